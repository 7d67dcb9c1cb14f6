"""The Lasso on many or sparse columns, without their Gram matrix."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.extrapolation import anderson, cut_to_face
from l1dist._matrices.columns import Columns
from l1dist._typing import Array

_MEMORY = 12
_MAX_CONJUGATE_STEPS = 500


def descend(
    columns: Columns,
    curvatures: Array,
    terms: Terms,
    slack: Array,
    x: Array,
    residual: Array,
    sweeps: int,
    expired: Callable[[], bool],
) -> bool:
    """Coordinate descent with Anderson extrapolation, in place; True if it met `slack` in time.

    The extrapolated point is a combination of the last few, and so is its residual. It costs no
    product, and is taken only if it lowers the objective.
    """
    count = x.size
    states, steps = np.empty((_MEMORY, count + residual.size)), np.empty((_MEMORY, count))
    overlaps, scales = np.empty((_MEMORY, _MEMORY)), np.sqrt(curvatures + terms.l2)
    everything, allowed = np.arange(count), slack / np.where(scales > 0, scales, 1)
    order = everything
    for sweep in range(sweeps):
        slot, known = sweep % _MEMORY, min(sweep + 1, _MEMORY)
        steps[slot] = x
        columns.sweep(curvatures, terms, order, x, residual)
        steps[slot] = (x - steps[slot]) * scales
        settled = (np.abs(steps[slot]) <= allowed).all()
        if (settled and order is everything) or expired():
            return True
        order = everything if settled or sweep % 4 == 3 else np.flatnonzero(x != 0)
        states[slot, :count], states[slot, count:] = x, residual
        overlaps[slot, :known] = overlaps[:known, slot] = steps[:known] @ steps[slot]
        if known > 1:
            state = anderson(overlaps, known) @ states[:known]
            trial, trial_residual = state[:count], state[count:]
            correction = cut_to_face(terms, x, trial)
            if correction.any():
                trial_residual -= columns.matvec(correction)
            gain = (residual - trial_residual) @ (residual + trial_residual) / 2
            if gain + terms.decrease(x, trial) > 0:
                x[:], residual[:] = trial, trial_residual
    return False


def conjugate_gradients(columns: Columns, curvatures: Array, vector: Array) -> Array:
    """The solution of AᵀAd = vector, to ten digits if a few hundred steps allow."""
    remainder, solution = vector.copy(), np.zeros(vector.size)
    direction = remainder / curvatures
    energy = first_energy = remainder @ direction
    for _ in range(_MAX_CONJUGATE_STEPS):
        curved = columns.rmatvec(columns.matvec(direction))
        curvature = direction @ curved
        if not curvature > 1e-14 * (curvatures @ direction**2):  # the columns are dependent
            break
        solution += energy / curvature * direction
        remainder -= energy / curvature * curved
        scaled = remainder / curvatures
        energy, last = remainder @ scaled, energy
        if energy <= 1e-20 * first_energy:
            break
        direction = scaled + energy / last * direction
    return solution
