"""The Lasso by products alone: with the columns, or with a Gram matrix too large to factorise."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._kernels.face import advance, cut_to_face, inverses_on_face, turn
from l1dist._kernels.gram import sweep_gram
from l1dist._kernels.neighbours import Regressions, regress
from l1dist._matrices.columns import Columns
from l1dist._matrices.dense_lines import add_lines, read_only
from l1dist._typing import Array

_MAX_CONJUGATE_STEPS = 500
_STEP_COST = 0.7  # in sweeps, which are serial where the products are not
_QUICK = 0.3  # sweeps beat conjugate gradients while each gains under this share of the last
# A face is given up once its misfit is this many times what is left to gain on it.
_WRONG_FACE = 3
_MOST_HALVINGS = 10
_RELATED = 20  # neighbours are worth a look while one column in so many has them
_TINY = float(np.finfo(float).tiny)
_NULL = 1e-14  # a direction that bends less than this share of its diagonal terms


class Quadratic(Protocol):
    """½‖Ax − b‖², with a vector `state` that falls by `image(d)` when x moves by d."""

    curvatures: Array
    state: Array

    def sweep(self, terms: Terms, x: Array) -> None:
        """Minimise over each coordinate in turn, keeping the state in step."""

    def image(self, direction: Array) -> Array: ...

    def pull(self, image: Array) -> Array:
        """Aᵀr for the state, and so AᵀAd for the image of d."""

    def inner(self, direction: Array, image: Array, other: Array) -> float:
        """dᵀ·pull(other), for a direction with this image."""

    def preconditioner(self, inverses: Array) -> Regressions:
        """From the inverses of the diagonal on the face."""


def _diagonal(inverses: Array) -> Regressions:
    return Regressions(
        np.empty(0, np.int64), np.empty((0, 2), np.int64), np.empty((0, 2)), inverses
    )


class OnColumns:
    """The state is the residual."""

    def __init__(self, columns: Columns, curvatures: Array, residual: Array) -> None:
        self._columns, self.curvatures, self.state = columns, curvatures, residual
        self._order = np.arange(curvatures.size)
        self.image, self.pull = columns.matvec, columns.rmatvec

    def sweep(self, terms: Terms, x: Array) -> None:
        self._columns.sweep(self.curvatures, terms, self._order, x, self.state)

    def inner(self, direction: Array, image: Array, other: Array) -> float:
        return float(image @ other)

    def preconditioner(self, inverses: Array) -> Regressions:
        return _diagonal(inverses)


class OnGram:
    """The state is Aᵀr. The Gram matrix is the top left corner of `gram`."""

    def __init__(self, gram: Array, curvatures: Array, correlations: Array) -> None:
        self._gram, self.curvatures, self.state = gram, curvatures, correlations
        self._lines, self._ones = read_only(gram), np.ones(curvatures.size)
        self._chained = True  # until a look at the face finds few neighbours

    def sweep(self, terms: Terms, x: Array) -> None:
        sweep_gram(self._gram, terms, self._ones, 1, x, self.state)

    def image(self, direction: Array) -> Array:
        used = direction.nonzero()[0]
        return add_lines(self._lines, used, np.zeros(used.size), direction[used], direction.size)

    def pull(self, image: Array) -> Array:
        return image

    def inner(self, direction: Array, image: Array, other: Array) -> float:
        return float(direction @ other)

    def preconditioner(self, inverses: Array) -> Regressions:
        if not self._chained:
            return _diagonal(inverses)
        regressions = regress(self._lines, inverses)
        self._chained = _RELATED * regressions.own.size > int(np.count_nonzero(inverses))
        return regressions


def descend(
    smooth: Quadratic,
    terms: Terms,
    slack: Array,
    x: Array,
    budget: float,
    expired: Callable[[], bool],
) -> float | None:
    """Sweeps pick a face, and conjugate gradients solve on it, in place.

    Returns the cost in sweeps, or None if about `budget` of them do not meet `slack`. Sweeps alone
    crawl where columns share a direction, as counts do; conjugate gradients lose one step to it.
    """
    curvatures, spent = smooth.curvatures, 0.0
    while spent < budget:
        spent += _sweep_while_quick(smooth, terms, slack, x)
        correlations = smooth.pull(smooth.state).copy()
        if (np.abs(descent_slopes(x, correlations, terms)) <= slack).all():
            return spent
        trial, image, direction = x.copy(), np.zeros(smooth.state.size), np.zeros(x.size)
        regressions = smooth.preconditioner(inverses_on_face(terms, curvatures, x))
        state = terms, curvatures, regressions, slack, x, trial, correlations
        (energy, _, square, diagonal), spent = (
            turn(*state, np.inf, direction),
            spent + _STEP_COST / 2,
        )
        while energy > 0 and spent < budget and not expired():
            moved = smooth.image(direction)
            bending = smooth.inner(direction, moved, moved) + terms.l2 * square
            length = energy / max(bending, _NULL * diagonal, _TINY)
            advance(length, direction, trial, smooth.pull(moved), correlations, moved, image)
            energy, misfit, square, diagonal = turn(*state, energy, direction)
            spent += _STEP_COST
            if not misfit <= _WRONG_FACE * energy:
                break
        _move_towards(smooth, terms, trial, image, x)
        if expired():
            return spent
    return None


def _sweep_while_quick(smooth: Quadratic, terms: Terms, slack: Array, x: Array) -> int:
    """Returns the number of sweeps."""
    last_gain, sweeps = np.inf, 0
    while True:
        before = x.copy()
        smooth.sweep(terms, x)
        slopes = (smooth.curvatures + terms.l2) * (x - before)
        gain, sweeps = slopes @ (x - before), sweeps + 1
        if not gain < _QUICK * last_gain or (np.abs(slopes) <= slack).all():
            return sweeps
        last_gain = gain


def _move_towards(smooth: Quadratic, terms: Terms, trial: Array, image: Array, x: Array) -> None:
    """Search back from `trial`, cut to the face of x, to a descent. `image` is of trial − x."""
    for _ in range(_MOST_HALVINGS):
        point = trial.copy()
        correction = cut_to_face(terms, x, point)
        uncut = not correction.any()  # then it descends, though rounding may hide so small a gain
        change = image if uncut else image + smooth.image(correction)
        if (
            uncut
            or smooth.inner(point - x, change, smooth.state - change / 2) + terms.decrease(x, point)
            > 0
        ):
            x[:] = point
            smooth.state -= change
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
