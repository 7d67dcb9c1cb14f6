"""The small steps of Anderson extrapolation."""

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.jit import kernel
from l1dist._typing import Array


@kernel
def anderson(overlaps: Array, size: int) -> Array:
    """The c with Σc = 1 that minimises cᵀUc, for U the corner of `overlaps`, slightly damped."""
    system = np.ones((size, size + 1))
    for i in range(size):
        for j in range(size):
            system[i, j] = overlaps[i, j]
        system[i, i] = system[i, i] * (1 + 1e-10) + 1e-300
    for i in range(size):  # Gauss-Jordan; U is positive definite, so no pivoting
        for k in range(size):
            ratio = system[k, i] / system[i, i] if k != i else 0.0
            for j in range(i, size + 1):
                system[k, j] -= ratio * system[i, j]
    weights, total = np.empty(size), 0.0
    for i in range(size):
        weights[i] = system[i, size] / system[i, i]
        total += weights[i]
    for i in range(size):
        weights[i] /= total
    return weights


@kernel
def cut_to_face(terms: Terms, x: Array, trial: Array) -> Array:
    """Clip `trial` to the bounds and to the signs of x, in place; returns what was added to it."""
    correction = np.zeros(x.size)
    for j in range(x.size):
        value = 0.0 if terms.thresholds[j] > 0 and trial[j] * x[j] <= 0 else trial[j]
        value = min(max(value, terms.lower[j]), terms.upper[j])
        correction[j], trial[j] = value - trial[j], value
    return correction
