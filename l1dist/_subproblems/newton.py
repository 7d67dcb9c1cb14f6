"""The Lasso on a Gram matrix: coordinate descent finds the face, and Newton steps solve on it."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.gram import copy_submatrix, sweep_gram
from l1dist._kernels.newton import DONE, UNFINISHED, WANTS_FACTOR, newton_rounds
from l1dist._matrices.columns import Columns
from l1dist._subproblems.cholesky import Cholesky
from l1dist._typing import Array, Indices

_FIRST_SWEEPS = 12
_EXACT = 1e-7  # of the slack
_MAX_CALLS = 100
# Up to this many free coefficients, an exact answer costs too little to leave out.
_ALWAYS_EXACT = 400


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
        gram, cholesky = self._gram, self._cholesky
        # A factor that fits x predicts the new solution better than sweeps, which would spoil it.
        if not 0 < cholesky.members.size == np.count_nonzero(x) or cholesky.l2 != terms.l2:
            worst = sweep_gram(gram, terms, slack, _FIRST_SWEEPS, x, correlations)
            if worst <= 1 and np.count_nonzero(x) <= _ALWAYS_EXACT:
                # Sweeps that got this far so soon will finish as fast as a factorisation would.
                worst = sweep_gram(gram, terms, _EXACT * slack, 2 * _FIRST_SWEEPS, x, correlations)
            if worst <= 1:
                return
        code = WANTS_FACTOR if cholesky.l2 != terms.l2 else UNFINISHED
        for _ in range(_MAX_CALLS):
            if code == WANTS_FACTOR:
                free, curvatures = terms.free(x), self.curvatures
                free = free[curvatures[free] + terms.l2 > 0]
                cholesky.match(gram, terms.l2, free[np.argsort(-(x[free] ** 2) * curvatures[free])])
            size, members = cholesky.members.size, np.empty(x.size, np.int64)
            members[:size] = cholesky.members
            size, code = newton_rounds(
                gram, cholesky.factor, members, size, terms, slack, x, correlations
            )
            cholesky.members = members[:size]
            if code == DONE or expired():
                return

    def learn(self, step: Array, change: Array) -> None:
        """Correct an estimated G by the formula of BFGS, so that G·step = change."""
        gram = self._gram[: self._size, : self._size]
        expected = gram @ step
        if step @ change > 0 and step @ expected > 0:
            gram += np.outer(change / (step @ change), change)
            gram -= np.outer(expected / (step @ expected), expected)
            self._cholesky = Cholesky()

    def solve_on(self, free: Indices, l2: float, vector: Array) -> Array:
        """The d that is zero off `free`, and on it solves (G + l2·I)d = vector."""
        self._cholesky.match(self._gram, l2, free)
        solution = np.zeros(self._size)
        solution[self._cholesky.members] = self._cholesky.solve(vector[self._cholesky.members])
        return solution
