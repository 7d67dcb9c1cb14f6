"""The Lasso on many or sparse columns, without their Gram matrix."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._matrices.columns import Columns
from l1dist._typing import Array, Indices

_SWEEPS = 3
_MAX_ROUNDS = 200
_MAX_CONJUGATE_STEPS = 200


def descend(
    columns: Columns,
    curvatures: Array,
    terms: Terms,
    slack: Array,
    x: Array,
    residual: Array,
    expired: Callable[[], bool],
) -> None:
    """Alternate coordinate descent and Newton-CG, updating x and its residual in place."""
    everything = np.arange(x.size)
    for _ in range(_MAX_ROUNDS):
        columns.sweep(curvatures, terms, everything, x, residual)
        for _ in range(_SWEEPS):
            columns.sweep(curvatures, terms, terms.free(x), x, residual)
        slopes = descent_slopes(x, columns.rmatvec(residual), terms)
        if (np.abs(slopes) <= slack).all() or expired():
            return
        free = terms.free(x)
        free = free[curvatures[free] > 0]
        if free.size:
            _newton_cg(columns, curvatures, terms, x, residual, slopes, free)


def conjugate_gradients(
    columns: Columns, curvatures: Array, l2: float, vector: Array, reduction: float
) -> Array:
    """Solve (AᵀA + l2·I)d = vector, until the scaled remainder has shrunk by `reduction`."""
    diagonal = curvatures + l2
    remainder, solution = vector.copy(), np.zeros(vector.size)
    direction = remainder / diagonal
    energy = first_energy = remainder @ direction
    for _ in range(_MAX_CONJUGATE_STEPS):
        curved = columns.rmatvec(columns.matvec(direction)) + l2 * direction
        curvature = direction @ curved
        if not curvature > 1e-14 * (diagonal @ direction**2):  # the columns are dependent
            break
        solution += energy / curvature * direction
        remainder -= energy / curvature * curved
        scaled = remainder / diagonal
        energy, last = remainder @ scaled, energy
        if energy <= reduction**2 * first_energy:
            break
        direction = scaled + energy / last * direction
    return solution


def _newton_cg(
    columns: Columns,
    curvatures: Array,
    terms: Terms,
    x: Array,
    residual: Array,
    slopes: Array,
    free: Indices,
) -> None:
    block, terms, start = columns.take(free), terms.take(free), x[free]
    step = conjugate_gradients(block, curvatures[free], terms.l2, slopes[free], 0.1)
    lower, upper = terms.face(start)
    for length in 0.5 ** np.arange(8):
        trial = np.clip(start + length * step, lower, upper)
        change = trial - start
        image = block.matvec(change)
        if change @ slopes[free] > (image @ image + terms.l2 * change @ change) / 2:
            x[free] = trial
            residual -= image
            return
