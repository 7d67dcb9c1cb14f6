"""The Lasso restricted to a changing set of gathered columns."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._matrices.columns import Columns
from l1dist._subproblems.descent import conjugate_gradients, descend
from l1dist._subproblems.exact import solve_exactly
from l1dist._subproblems.newton import GramSolver
from l1dist._typing import Array, Indices

ROUNDING = 4 * float(np.finfo(float).eps)

_SMALL_GRAM = 400
_LARGEST_GRAM = 5000
_LARGEST_EXACT = 20_000_000  # entries


class Restricted:
    """min ½‖Ax − b‖² + terms(x) over the columns last given to `follow`, always warm.

    `x` and `residual` are replaced by each solve, never changed, so they may be handed out.
    """

    def __init__(
        self, columns: Columns, b: Array, x: Array, expired: Callable[[], bool] = lambda: False
    ) -> None:
        self.columns, self.b, self.x = columns, b, x
        self.residual = b - columns.matvec(x)
        self._expired = expired
        self._gram: GramSolver | None = None
        self._curvatures: Array | None = None
        self._kept = np.empty(0, np.int64)

    def follow(self, columns: Columns, kept: Indices) -> None:
        """Move to `columns`: first those now at the rising positions `kept`, then new ones at 0."""
        self.columns = columns
        self.x = np.concatenate([self.x[kept], np.zeros(columns.shape[1] - kept.size)])
        self._curvatures = None
        self._kept = self._kept[kept[kept < self._kept.size]]

    @property
    def curvatures(self) -> Array:
        """Each ‖aⱼ‖². Asking for them brings the Gram matrix up to date, where one pays."""
        if self._curvatures is None:
            count = self.x.size
            if count <= _SMALL_GRAM or (
                count <= _LARGEST_GRAM and count**2 <= 8 * self.columns.entries
            ):
                self._gram = self._gram or GramSolver()
                self._gram.follow(self.columns, self._kept)
                self._curvatures, self._kept = self._gram.curvatures, np.arange(count)
            else:
                self._gram, self._kept = None, np.empty(0, np.int64)
                self._curvatures = self.columns.squared_norms()
        return self._curvatures

    def solve(self, terms: Terms, accuracy: float) -> None:
        """Bring each slope below `accuracy` times its threshold, or to the level of rounding."""
        slack, x = self._slack(terms, accuracy), self.x.copy()
        if self._gram is not None:
            self._gram.solve(terms, slack, x, self.columns.rmatvec(self.residual), self._expired)
        else:
            residual = self.residual.copy()
            descend(self.columns, self.curvatures, terms, slack, x, residual, self._expired)
        self.move_to(x)

    def solve_exactly(self, terms: Terms) -> None:
        """Solve as well as float64 allows, even where the columns are nearly dependent."""
        self.solve(terms, 0.0)
        slopes = descent_slopes(self.x, self.columns.rmatvec(self.residual), terms)
        affordable = self.columns.shape[0] * self.x.size <= _LARGEST_EXACT
        if affordable and (np.abs(slopes) > 4 * self._slack(terms, 0.0)).any():
            self.move_to(solve_exactly(self.columns.dense(), self.b, terms, self.x, self._expired))

    def solve_on(self, free: Indices, vector: Array) -> Array:
        """The d that is zero off `free`, and on it solves AᵀAd = vector."""
        free = free[self.curvatures[free] > 0]
        if self._gram is not None:
            return self._gram.solve_on(free, 0.0, vector)
        solution, block = np.zeros(self.x.size), self.columns.take(free)
        solution[free] = conjugate_gradients(block, self.curvatures[free], 0.0, vector[free], 1e-10)
        return solution

    def move_to(self, x: Array) -> None:
        self.x, self.residual = x, self.b - self.columns.matvec(x)

    def rounding(self) -> float:
        """The size of the rounding error in a residual."""
        return ROUNDING * float(np.sqrt(self.b @ self.b + self.curvatures @ self.x**2))

    def _slack(self, terms: Terms, accuracy: float) -> Array:
        norms = np.sqrt(np.maximum(self.curvatures, 0))
        # A column with no threshold is held to a share of the largest correlation it could have.
        reach = 1e-3 * np.linalg.norm(self.residual) * norms
        scale = np.where(terms.thresholds > 0, terms.thresholds, reach)
        return np.maximum(accuracy * scale, self.rounding() * norms) + np.finfo(float).tiny
