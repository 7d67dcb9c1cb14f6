"""Products with some of the columns, and the smooth problem that the Lasso becomes on them."""

import numpy as np

from l1dist._kernels.coordinate import descent_slopes
from l1dist._kernels.lookup import positions_in
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns
from l1dist._typing import Array, Indices
from l1dist.methods._shared.lasso_state import LassoState


class Submatrix:
    """A[:, columns], gathered where that is cheaper than whole products."""

    def __init__(self, matrix: Matrix, columns: Indices, wider: "Submatrix | None" = None) -> None:
        """Columns that `wider` has already gathered are not fetched again."""
        self.columns, self._matrix = columns, matrix
        self._gathered: Columns | None = None
        if wider is not None and wider._gathered is not None:
            positions = positions_in(wider.columns, columns)
            if (positions >= 0).all():
                self._gathered = wider._gathered.take(positions)
                return
        if matrix.cheap_columns and columns.size < matrix.shape[1] and matrix.fits(columns.size):
            self._gathered = matrix.gather(columns)

    def matvec(self, values: Array) -> Array:
        if self._gathered is None:
            return self._matrix.combine(self.columns, values)
        return self._gathered.matvec(values)

    def rmatvec(self, y: Array) -> Array:
        if self._gathered is None:
            return self._matrix.rmatvec(y)[self.columns]
        return self._gathered.rmatvec(y)

    def solve(self, vector: Array, l2: float, steps: int, accuracy: float) -> Array:
        """Conjugate gradients from 0 on (AᵀA + l2·I)d = vector, which may have no solution."""
        solution, remainder, direction = np.zeros(vector.size), vector, vector
        square, steepest = float(vector @ vector), 0.0
        goal = accuracy**2 * square
        for left in reversed(range(steps)):
            if square <= goal:
                break
            image, length = self.matvec(direction), float(direction @ direction)
            bending = float(image @ image) + l2 * length
            steepest = max(steepest, bending / length)
            if bending <= 1e-14 * steepest * length:  # a null direction of dependent columns
                break
            solution += square / bending * direction
            if left:
                remainder = remainder - square / bending * (self.rmatvec(image) + l2 * direction)
                last, square = square, float(remainder @ remainder)
                direction = remainder + square / last * direction
        return solution


def minimise_on_face(state: LassoState, lam: float, steps: int, accuracy: float) -> bool:
    """Descend with the signs of x held, by conjugate gradients; False if x stays where it is.

    The smooth problem's solution may lie outside the orthant. It is projected back, and if that
    does not lower the objective, the step ends where the first coefficient reaches the boundary.
    """
    penalty, matrix = state.penalty, state.problem.matrix
    support = np.flatnonzero(state.x != 0)
    free = support[penalty.terms(support, lam).free(state.x[support])]
    if not free.size or (free.size > matrix.shape[0] and not penalty.l2):
        return False
    terms, values = penalty.terms(free, lam), state.x[free]
    slopes = descent_slopes(values, state.correlations[free], terms)
    step = Submatrix(matrix, free).solve(slopes, penalty.l2, steps, accuracy)
    lower, upper = terms.face(values)
    ends = np.where(step > 0, upper, lower)
    reach = np.divide(ends - values, step, out=np.full(step.size, np.inf), where=step != 0)
    for share in sorted({1.0, min(1.0, float(reach.min()))}, reverse=True):
        x = state.x.copy()
        x[free] = np.where(reach <= share, ends, np.clip(values + share * step, lower, upper))
        move = state.towards(x)
        if state.rise(move, lam) < 0:
            state.go(move)
            return True
    return False
