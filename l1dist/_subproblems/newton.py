"""The Lasso on a Gram matrix: coordinate descent finds the face, and Newton steps solve on it."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.gram import copy_submatrix
from l1dist._kernels.newton import DONE, IN_KERNEL, WANTS_FACTOR, solve_along
from l1dist._matrices.columns import Columns
from l1dist._plans import EXACT, GramPlan, sweeps_before_factor
from l1dist._subproblems.cholesky import Cholesky
from l1dist._typing import Array, Indices

_MAX_CALLS = 100  # of the kernel for one λ
_WORK_BETWEEN_CHECKS = 20_000_000  # entries of G times values of λ
_ONE = np.ones(1)


class GramSolver:
    """Keeps G = AᵀA and a factor of its free part from one working set, and one λ, to the next."""

    def __init__(self, plan: GramPlan = EXACT, gram: Array | None = None, size: int = 0) -> None:
        """`gram`, which is left as it is, holds the first columns' G in its corner of `size`."""
        self.plan = plan
        self._gram = np.empty((0, 0)) if gram is None else gram  # G is its top left corner
        self._size, self._borrowed = size, gram is not None
        self._cholesky = Cholesky()

    @property
    def factored(self) -> int:
        return self._cholesky.members.size

    @property
    def curvatures(self) -> Array:
        return self._gram.diagonal()[: self._size]

    def follow(self, columns: Columns, kept: Indices) -> None:
        """Move to `columns`, which begin with those that were at the rising positions `kept`."""
        old, size = kept.size, columns.shape[1]
        if not old:
            self._gram, self._cholesky = columns.gram(0, self.plan), Cholesky()
            self._size, self._borrowed = size, False
            return
        in_place = size <= len(self._gram) and not self._borrowed
        gram = self._gram if in_place else np.empty((size + size // 2,) * 2)
        if old < self._size or not in_place:
            copy_submatrix(self._gram, kept, gram)
        numbers = np.full(self._size, -1)
        numbers[kept] = np.arange(old)
        self._cholesky.renumber(numbers)
        if old < size:
            gram[old:size, :size] = columns.gram(old, self.plan)
            gram[:old, old:size] = gram[old:size, :old].T
        self._gram, self._size, self._borrowed = gram, size, False

    def solve(
        self, terms: Terms, slack: Array, x: Array, correlations: Array, expired: Callable[[], bool]
    ) -> None:
        """Update x until no slope exceeds its slack, or rounding stops the descent."""
        self.solve_each(terms, _ONE, 0.0, slack, x.size, x, correlations, expired)

    def solve_each(
        self,
        terms: Terms,
        lams: Array,
        accuracy: float,
        floors: Array,
        most: int,
        x: Array,
        correlations: Array,
        expired: Callable[[], bool],
        ridge: float = 0.0,
    ) -> Array:
        """The solutions, a row each, with the thresholds scaled by each of `lams` in turn.

        l2 gains `ridge` times λ. It stops early after a solution that has more than `most`
        nonzeros, or when time is up.
        """
        if ridge:  # then no two values share a factor
            found, rest = [], (accuracy, floors, most, x, correlations, expired)
            for k, lam in enumerate(lams):
                ridged = terms._replace(l2=terms.l2 + ridge * lam)
                found.append(self.solve_each(ridged, lams[k : k + 1], *rest)[0])
                if np.count_nonzero(x) > most or expired():
                    break
            return np.array(found)
        if self._cholesky.l2 != terms.l2:
            self._cholesky = Cholesky(terms.l2)
        lams = lams.copy()  # in the one form for which the kernel is compiled
        gram, cholesky, members = self._gram, self._cholesky, np.empty(x.size, np.int64)
        solutions, solved, calls = np.empty((lams.size, x.size)), 0, 0
        sweeps = sweeps_before_factor(x.size, reused=lams.size > 1)
        stride = 1 + _WORK_BETWEEN_CHECKS // (1 + x.size**2)
        cholesky.reserve(min(x.size, IN_KERNEL), x.size)
        while True:
            size, asked = cholesky.members.size, lams[solved : solved + stride]
            members[:size] = cholesky.members
            problem = terms, asked, accuracy, floors, sweeps, most
            state = x, correlations, solutions[solved:], calls > 0
            count, size, code = solve_along(gram, cholesky.factor, members, size, *problem, *state)
            cholesky.members, solved = members[:size].copy(), solved + count
            calls = 0 if code == DONE else 1 if count else calls + 1
            late = (calls or solved < lams.size) and expired()
            if calls and (late or calls == _MAX_CALLS):
                solutions[solved], solved, calls = x, solved + 1, 0
            if late or solved == lams.size or (not calls and np.count_nonzero(x) > most):
                return solutions[:solved]
            if calls and code == WANTS_FACTOR:
                free, curvatures = terms.free(x), self.curvatures
                free = free[curvatures[free] + terms.l2 > 0]
                cholesky.match(gram, terms.l2, free[np.argsort(-(x[free] ** 2) * curvatures[free])])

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
