"""The Lasso on a Gram matrix: coordinate descent finds the face, and Newton steps solve on it."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._kernels.gram import copy_submatrix, projected_search, sweep_gram
from l1dist._matrices.columns import Columns
from l1dist._subproblems.cholesky import Cholesky
from l1dist._typing import Array, Indices

_FIRST_SWEEPS = 12
_LATER_SWEEPS = 3
_MAX_ROUNDS = 500
# Up to this many free coefficients, an exact answer costs too little to leave out.
_ALWAYS_NEWTON = 400


class GramSolver:
    """Keeps G = AᵀA and a factor of its free part from one working set, and one λ, to the next."""

    def __init__(self, thinning: int = 1) -> None:
        self.thinning = thinning
        """G is estimated from one row in this many."""
        self._gram = np.empty((0, 0))  # G is its top left corner
        self._size = 0
        self._cholesky = Cholesky()

    @property
    def curvatures(self) -> Array:
        return self._gram.diagonal()[: self._size]

    def follow(self, columns: Columns, kept: Indices) -> None:
        """Move to `columns`, which begin with those that were at the rising positions `kept`."""
        old, size = kept.size, columns.shape[1]
        gram = self._gram if size <= len(self._gram) else np.empty((size + size // 2,) * 2)
        if old and (old < self._size or gram is not self._gram):
            copy_submatrix(self._gram, kept, gram)
        if self._size:
            numbers = np.full(self._size, -1)
            numbers[kept] = np.arange(old)
            self._cholesky.renumber(numbers)
        if old < size:
            gram[old:size, :size] = columns.gram(old, self.thinning)
            gram[:old, old:size] = gram[old:size, :old].T
        self._gram, self._size = gram, size

    def solve(
        self, terms: Terms, slack: Array, x: Array, correlations: Array, expired: Callable[[], bool]
    ) -> None:
        """Update x until no slope exceeds its slack, or rounding stops the descent."""
        worst = sweep_gram(self._gram, terms, slack, _FIRST_SWEEPS, x, correlations)
        if worst <= 1 and np.count_nonzero(x) > _ALWAYS_NEWTON:
            return
        for _ in range(_MAX_ROUNDS):
            before, correlations_before = x.copy(), correlations.copy()
            self._minimise_on_face(terms, x, correlations)
            if (np.abs(descent_slopes(x, correlations, terms)) <= slack).all() or expired():
                return
            sweep_gram(self._gram, terms, slack, _LATER_SWEEPS, x, correlations)
            gain = (x - before) @ (correlations + correlations_before) / 2
            if not gain + terms.decrease(before, x) > 0:
                return

    def solve_on(self, free: Indices, l2: float, vector: Array) -> Array:
        """The d that is zero off `free`, and on it solves (G + l2·I)d = vector."""
        self._cholesky.match(self._gram, l2, free)
        solution = np.zeros(self._size)
        solution[self._cholesky.members] = self._cholesky.solve(vector[self._cholesky.members])
        return solution

    def _minimise_on_face(self, terms: Terms, x: Array, correlations: Array) -> None:
        """Newton steps, each of which ends on the face's minimiser or on a smaller face."""
        gram, cholesky, curvatures = self._gram, self._cholesky, self.curvatures
        free = terms.free(x)
        free = free[curvatures[free] + terms.l2 > 0]
        cholesky.match(gram, terms.l2, free[np.argsort(-(x[free] ** 2) * curvatures[free])])
        before, (lower, upper) = x.copy(), terms.face(x)
        slopes = (correlations - terms.l2 * x - terms.thresholds * np.sign(x))[cholesky.members]
        while (members := cholesky.members).size:
            values, face = x[members], (lower[members], upper[members])
            shifts, direction = cholesky.shifts(gram, members), cholesky.solve(slopes)
            stopped = projected_search(gram, shifts, members, face, direction, values, slopes)
            x[members] = values
            if not stopped.any():
                break
            cholesky.keep(~stopped)
            slopes = slopes[~stopped]
        correlations -= (x - before) @ gram[: self._size, : self._size]
