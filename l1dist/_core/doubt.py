"""Why a small gap may still hide a wrong x, in tests that cost O(m + support).

A gap is a share of the objective, and a constraint's excess a share of ‖b‖. Where a few terms make
up nearly all of that size, the rest of the problem could be quite wrong within the tolerance. So
the same error is measured again, against the *bulk*: the size without those terms.
"""

from math import sqrt

import numpy as np

from l1dist._core.model import Model
from l1dist._point import Point
from l1dist._typing import Array

EPS = float(np.finfo(float).eps)
SLACK = 30.0
"""An error may be `tol` times this many bulks, so only a lopsided problem is held to more."""

_FEW = 3
_SAMPLE = 1024


def typical(sizes: Array) -> float:
    """The lower quartile of the entries that are not zero, from a sample of a long array."""
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 0.0
    sizes = sizes[:: 1 + sizes.size // _SAMPLE]
    return float(np.partition(sizes, sizes.size // 4)[sizes.size // 4])


def bulk_norm(vector: Array) -> float:
    """‖vector‖, with its outliers brought down to `SLACK` times the typical entry."""
    sizes, square = np.abs(vector), float(vector @ vector)
    if float(sizes.sum()) ** 2 >= 0.55 * sizes.size * square and sizes.size > 16:
        return sqrt(square)  # as evenly spread as Gaussian noise
    return _length(np.minimum(sizes, SLACK * typical(sizes)))


def _length(vector: Array) -> float:
    return sqrt(vector @ vector)


def bulk_sum(terms: Array) -> float:
    """Σ terms, less the largest few if they dwarf all the others."""
    total = float(terms.sum())
    if (_FEW + 0.5) * terms.max(initial=0.0) < total:
        return total
    rising = np.sort(terms)
    below = np.append(0.0, np.cumsum(rising))[:-1]
    dwarfing = np.flatnonzero(rising[-_FEW:] > SLACK * below[-_FEW:])
    return float(below[-_FEW:][dwarfing[0]]) if dwarfing.size else total


def lopsided(vector: Array, ratio: float) -> bool:
    """Whether the largest entry is over `ratio` times the typical one."""
    sizes = np.abs(vector)
    return bool(sizes.max(initial=0.0) > ratio * typical(sizes))


def bulk_share(terms: Array) -> float:
    total = float(terms.sum())
    return bulk_sum(terms) / total if total else 1.0


def share(error: float, size: float) -> float:
    return 0.0 if error <= 0 else error / size if size > 0 else np.inf


def overshoot(primal: float, dual: float) -> float:
    """How far P is below its own lower bound D, as a share of it. That is never proof."""
    return share(dual - primal - 16 * EPS * dual, dual) if dual > primal else 0.0


def off_centre(model: Model, residual: Array) -> float:
    """The share of ‖r‖² that a better intercept would remove, were there one in float64."""
    if not model.centred:
        return 0.0
    roots = model.frame and model.frame.roots
    along = residual.sum() if roots is None else roots @ residual
    mass = residual.size if roots is None else roots @ roots
    shift = abs(float(along)) / sqrt(mass) - 1e3 * EPS * model.b_norm
    return 0.0 if shift <= 0 else share(shift**2, float(residual @ residual))


def of_centring(model: Model, residual: Array) -> float:
    """The doubt that no precision removes, as centring has rounded the data."""
    if not (model.centred and misfit_beyond_rounding(residual, model.b)):
        return 0.0
    return share(EPS * model.b_norm, _length(residual)) ** 2


def intercept_column(model: Model) -> Array | None:
    if not model.centred:
        return None
    roots = model.frame and model.frame.roots
    return np.ones(model.b.size) if roots is None else roots


def penalty_terms(model: Model, x: Point) -> Array:
    """Each wⱼ|xⱼ| of the support."""
    return model.penalty.contributions(x, 1.0)


def of_the_bulk(primal: float, dual: float, bulk: float) -> float:
    """|P − D|, with its rounding, as a share of `SLACK` bulks; zero where the gap says as much."""
    if SLACK * bulk >= primal:
        return 0.0
    return share(abs(primal - dual) + 4 * EPS * primal, SLACK * bulk)


def beyond_rounding(residual: Array, b: Array, rounding: float = 64 * EPS) -> Array:
    """The residual, with zeros where it is within the rounding of bᵢ, or of a typical entry."""
    sizes = np.abs(b)
    return residual * (np.abs(residual) > rounding * np.maximum(sizes, 4 * typical(sizes)))


def misfit_beyond_rounding(residual: Array, b: Array, rounding: float = 64 * EPS) -> bool:
    return bool(beyond_rounding(residual, b, rounding).any())


def rounding_of(b: Array) -> float:
    """The relative error of a computed b: that of float32, if it bears the marks of one."""
    with np.errstate(over="ignore"):
        single = bool((b.astype(np.float32) == b).all() and (np.round(8 * b) != 8 * b).any())
    return 8 * float(np.finfo(np.float32).eps) if single else 64 * EPS
