"""Coordinate descent and Newton steps on a Gram matrix G = AᵀA.

`correlations` is Aᵀ(b − Ax), and is kept in step with x.
"""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import kernel
from l1dist._typing import Array, Indices


@kernel
def sweep_gram(
    gram: Array, terms: Terms, slack: Array, sweeps: int, x: Array, correlations: Array
) -> float:
    """Up to `sweeps` passes; returns the last one's largest step, as a slope over its slack."""
    worst = np.inf
    for _ in range(sweeps):
        worst = 0.0
        for j in range(x.size):
            row = gram[j]
            best = minimiser(x[j], correlations[j], row[j], terms, j)
            if best != x[j]:
                step, x[j] = best - x[j], best
                worst = max(worst, abs(step) * (row[j] + terms.l2) / slack[j])
                for i in range(x.size):
                    correlations[i] -= step * row[i]
        if worst <= 1:
            break
    return worst


@kernel
def copy_submatrix(source: Array, index: Indices, out: Array) -> None:
    """out[i, j] = source[index[i], index[j]]; `out` may be `source` where `index` rises."""
    for i in range(index.size):
        row, target = source[index[i]], out[i]
        for j in range(index.size):
            target[j] = row[index[j]]


@kernel
def projected_search(
    gram: Array,
    shifts: Array,
    members: Indices,
    face: tuple[Array, Array],
    direction: Array,
    x: Array,
    slopes: Array,
) -> Array:
    """Follow clip(x + t·direction) to its first minimiser in t ≤ 1; returns who met a bound.

    The Hessian is G + diag(shifts) on `members`. It maps `direction` to `slopes`, the negative
    gradient there. `x` and `slopes` hold the members' entries, and both are updated.
    """
    size = members.size
    lower, upper = face
    limits = np.full(size, np.inf)
    for i in range(size):
        if direction[i] != 0:
            limits[i] = ((upper[i] if direction[i] > 0 else lower[i]) - x[i]) / direction[i]
    curved = slopes.copy()
    stopped = np.zeros(size, np.bool_)
    t = 0.0
    while True:
        first, gain, curvature = 0, 0.0, 0.0
        for i in range(size):
            gain += slopes[i] * direction[i]
            curvature += curved[i] * direction[i]
        for i in range(size):
            if limits[i] < limits[first]:
                first = i
        if not (gain > 0 and curvature > 0):
            return stopped
        step = min(gain / curvature, 1 - t)
        blocked = limits[first] - t <= step
        if blocked:
            step = limits[first] - t
        t += step
        for i in range(size):
            x[i] = min(max(x[i] + step * direction[i], lower[i]), upper[i])
            slopes[i] -= step * curved[i]
        if not blocked:
            return stopped
        x[first] = upper[first] if direction[first] > 0 else lower[first]
        row, lost = gram[members[first]], direction[first]
        for i in range(size):
            curved[i] -= lost * row[members[i]]
        curved[first] -= lost * shifts[first]
        direction[first], limits[first], stopped[first] = 0.0, np.inf, True
