"""Exact minimisation over one or two coordinates at a time, for FAST-BCDA and PDAS."""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import kernel
from l1dist._typing import Array

_PARALLEL = 1e-12  # two columns count as parallel when the squared sine of their angle is less


@kernel
def minimisers(x: Array, correlations: Array, curvatures: Array, terms: Terms) -> Array:
    """The best value of each coordinate, were it alone to move."""
    best = np.empty(x.size)
    for j in range(x.size):
        best[j] = minimiser(x[j], correlations[j], curvatures[j], terms, j)
    return best


@kernel
def sweep_pairs(gram: Array, terms: Terms, x: Array, correlations: Array) -> None:
    """Minimise over coordinates (0, 1), (2, 3), ... in turn, updating x and Aᵀr in place."""
    for i in range(0, x.size - 1, 2):
        first, second = _best_pair(gram, terms, x, correlations, i, i + 1)
        correlations -= (first - x[i]) * gram[i] + (second - x[i + 1]) * gram[i + 1]
        x[i], x[i + 1] = first, second
    if x.size % 2:
        i = x.size - 1
        best = minimiser(x[i], correlations[i], gram[i, i], terms, i)
        correlations -= (best - x[i]) * gram[i]
        x[i] = best


@kernel
def _best_pair(
    gram: Array, terms: Terms, x: Array, z: Array, i: int, j: int
) -> tuple[float, float]:
    """The minimiser is inside one of four orthants, or has a coordinate at zero or at a bound."""
    hii, hjj, hij = gram[i, i] + terms.l2, gram[j, j] + terms.l2, gram[i, j]
    determinant = hii * hjj - hij * hij
    if determinant > _PARALLEL * hii * hjj:
        for si, sj in ((1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)):
            pi = z[i] - terms.l2 * x[i] - si * terms.thresholds[i]
            pj = z[j] - terms.l2 * x[j] - sj * terms.thresholds[j]
            u = x[i] + (hjj * pi - hij * pj) / determinant
            v = x[j] + (hii * pj - hij * pi) / determinant
            inside = terms.lower[i] <= u <= terms.upper[i] and terms.lower[j] <= v <= terms.upper[j]
            if inside and si * u >= 0 and sj * v >= 0:
                return u, v
    least, first, second = np.inf, x[i], x[j]
    for held, other in ((i, j), (j, i)):
        # Holding a coordinate where it is serves parallel columns that have no kink or bound.
        for u in (0.0, terms.lower[held], terms.upper[held], x[held]):
            if not (np.isfinite(u) and terms.lower[held] <= u <= terms.upper[held]):
                continue
            pull = z[other] - hij * (u - x[held])
            v = minimiser(x[other], pull, gram[other, other], terms, other)
            rise = _rise(x[held], u, z[held], gram[held, held], terms, held)
            rise += _rise(x[other], v, pull, gram[other, other], terms, other)
            if rise < least:
                least = rise
                first, second = (u, v) if held == i else (v, u)
    return first, second


@kernel
def _rise(old: float, new: float, z: float, curvature: float, terms: Terms, j: int) -> float:
    step = new - old
    smooth = step * (curvature * step / 2 - z + terms.l2 * (old + new) / 2)
    return float(smooth + terms.thresholds[j] * (abs(new) - abs(old)))
