"""The Lasso on many or sparse columns, without their Gram matrix."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._kernels.face import cut_to_face, turn
from l1dist._matrices.columns import Columns
from l1dist._typing import Array

_MAX_CONJUGATE_STEPS = 500
_STEP_COST = 0.7  # in sweeps, which are serial where the products are not
_QUICK = 0.3  # sweeps beat conjugate gradients while each gains under this share of the last
# A face is given up once its misfit is this many times what is left to gain on it.
_WRONG_FACE = 3
_MOST_HALVINGS = 10
_NULL = 1e-14  # a direction that bends less than this share of its diagonal terms


def descend(
    columns: Columns,
    curvatures: Array,
    terms: Terms,
    slack: Array,
    x: Array,
    residual: Array,
    budget: float,
    expired: Callable[[], bool],
) -> bool:
    """Sweeps pick a face, and conjugate gradients solve on it; True if that meets `slack` in time.

    It works in place, at the cost of about `budget` sweeps at most. Sweeps alone crawl where the
    columns share a direction, as counts do; conjugate gradients lose only one step to it.
    """
    while budget > 0:
        budget -= _sweep_while_quick(columns, curvatures, terms, slack, x, residual)
        correlations = columns.rmatvec(residual)
        if (np.abs(descent_slopes(x, correlations, terms)) <= slack).all():
            return True
        trial, image, direction = x.copy(), np.zeros(residual.size), np.zeros(x.size)
        state = terms, curvatures, slack, x, trial, correlations
        energy, budget = turn(*state, np.inf, direction)[0], budget - _STEP_COST / 2
        while energy > 0 and budget > 0 and not expired():
            moved, squares = columns.matvec(direction), direction * direction
            bending = moved @ moved + terms.l2 * squares.sum()
            length = energy / max(bending, _NULL * (curvatures @ squares), np.finfo(float).tiny)
            trial += length * direction
            image += length * moved
            correlations -= length * columns.rmatvec(moved)
            (energy, misfit), budget = turn(*state, energy, direction), budget - _STEP_COST
            if not misfit <= _WRONG_FACE * energy:
                break
        _move_towards(columns, terms, trial, image, x, residual)
        if expired():
            return True
    return False


def _sweep_while_quick(
    columns: Columns, curvatures: Array, terms: Terms, slack: Array, x: Array, residual: Array
) -> int:
    """Returns the number of sweeps."""
    order, last_gain, sweeps = np.arange(x.size), np.inf, 0
    while True:
        before = x.copy()
        columns.sweep(curvatures, terms, order, x, residual)
        slopes = (curvatures + terms.l2) * (x - before)
        gain, sweeps = slopes @ (x - before), sweeps + 1
        if not gain < _QUICK * last_gain or (np.abs(slopes) <= slack).all():
            return sweeps
        last_gain = gain


def _move_towards(
    columns: Columns, terms: Terms, trial: Array, image: Array, x: Array, residual: Array
) -> None:
    """Search back from `trial`, cut to the face of x, for a descent. `image` is A(trial − x)."""
    for _ in range(_MOST_HALVINGS):
        point = trial.copy()
        correction = cut_to_face(terms, x, point)
        uncut = not correction.any()  # then it descends, though rounding may hide so small a gain
        change = image if uncut else image + columns.matvec(correction)
        if uncut or (residual - change / 2) @ change + terms.decrease(x, point) > 0:
            x[:] = point
            residual -= change
            return
        trial, image = (x + trial) / 2, image / 2


def conjugate_gradients(columns: Columns, curvatures: Array, vector: Array) -> Array:
    """The solution of AᵀAd = vector, to ten digits if a few hundred steps allow."""
    remainder, solution = vector.copy(), np.zeros(vector.size)
    direction = remainder / curvatures
    energy = first_energy = remainder @ direction
    for _ in range(_MAX_CONJUGATE_STEPS):
        curved = columns.rmatvec(columns.matvec(direction))
        curvature = direction @ curved
        if not curvature > _NULL * (curvatures @ direction**2):  # the columns are dependent
            break
        solution += energy / curvature * direction
        remainder -= energy / curvature * curved
        scaled = remainder / curvatures
        energy, last = remainder @ scaled, energy
        if energy <= 1e-20 * first_energy:
            break
        direction = scaled + energy / last * direction
    return solution
