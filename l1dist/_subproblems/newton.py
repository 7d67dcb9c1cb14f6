"""The Lasso on a Gram matrix: coordinate descent finds the face, and Newton steps solve on it."""

from collections.abc import Callable

import numpy as np

from l1dist._budget import Room, may_hold
from l1dist._execution.threads import even_slices
from l1dist._kernels.coordinate import Terms
from l1dist._kernels.gram import copy_submatrix, mirror
from l1dist._kernels.newton import DONE, IN_KERNEL, WANTS_FACTOR, solve_along
from l1dist._matrices.columns import Columns
from l1dist._plans import (
    EXACT,
    FACTOR_BYTES,
    FIRST_DESCENT_SWEEPS,
    MOST_SWEEPS,
    GramPlan,
    factor_in_sweeps,
    sweeps_before_factor,
)
from l1dist._subproblems.cholesky import Cholesky
from l1dist._subproblems.descent import OnGram, descend
from l1dist._typing import Array, Indices

_MAX_CALLS = 100  # of the kernel for one λ
_SLAB_ENTRIES = 6_000_000
_WORK_BETWEEN_CHECKS = 20_000_000  # entries of G times values of λ
_ONE = np.ones(1)


class GramSolver:
    """Keeps G = AᵀA and a factor of its free part from one working set, and one λ, to the next."""

    def __init__(
        self,
        plan: GramPlan = EXACT,
        gram: Array | None = None,
        size: int = 0,
        room: Room = may_hold,
    ) -> None:
        """`gram`, which is left as it is, holds the first columns' G in its corner of `size`."""
        self.plan, self._room = plan, room
        self._gram = np.empty((0, 0)) if gram is None else gram  # G is its top left corner
        self._size, self._borrowed = size, gram is not None
        self._cholesky = Cholesky()
        self._descent_cost = FIRST_DESCENT_SWEEPS  # what the last one took
        self.descending = False
        """Whether it last solved by conjugate gradients, for which each digit costs alike."""
        self.polishes = True
        """Whether a small solution is made exact, however loose the slack."""

    @property
    def gram(self) -> Array:
        """G is its top left corner."""
        return self._gram

    @property
    def factored(self) -> int:
        return self._cholesky.members.size

    @property
    def nbytes(self) -> int:
        return self._gram.nbytes + self._cholesky.factor.nbytes

    @property
    def curvatures(self) -> Array:
        return self._gram.diagonal()[: self._size].astype(float)

    def follow(self, columns: Columns, kept: Indices) -> None:
        """Move to `columns`, which begin with those that were at the rising positions `kept`."""
        old, size = kept.size, columns.shape[1]
        numbers = np.full(self._size, -1)
        numbers[kept] = np.arange(old)
        self._cholesky.renumber(numbers)
        # Slabs keep the threads' partial sums small beside G.
        slab = max(_SLAB_ENTRIES // max(1, size), 512)
        if not old and size <= slab:
            self._gram, self._size, self._borrowed = columns.gram(0, self.plan), size, False
            return
        dtype = self._gram.dtype if old else np.float32 if self.plan.single else np.float64
        in_place = size <= len(self._gram) and not self._borrowed and dtype == self._gram.dtype
        capacity = min(size + size // 4, max(size, columns.usage.width))
        gram = self._gram if in_place else np.empty((capacity, capacity), dtype)
        if old and (old < self._size or not in_place):
            copy_submatrix(self._gram, kept, gram)
        self._gram, self._size, self._borrowed = gram, size, False
        for part in even_slices(size - old, -(-(size - old) // slab)) if old < size else ():
            first, end = old + part.start, old + part.stop
            rows = (columns if end == size else columns.take(np.arange(end))).gram(first, self.plan)
            if rows.itemsize > self._gram.itemsize:
                with np.errstate(invalid="ignore"):  # the spare part holds anything
                    self._gram = self._gram.astype(rows.dtype)
            self._gram[first:end, :end] = rows
            mirror(self._gram, first, end)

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
            count, code = 0, WANTS_FACTOR
            if not self.descending:
                members[:size] = cholesky.members
                problem = terms, asked, accuracy, floors, sweeps, most, IN_KERNEL, self.polishes
                state = x, correlations, solutions[solved:], calls > 0
                count, size, code = solve_along(
                    gram, cholesky.factor, members, size, *problem, *state
                )
                cholesky.members, solved = members[:size].copy(), solved + count
            calls = 0 if code == DONE else 1 if count else calls + 1
            ends = calls == _MAX_CALLS or (calls > 0 and expired())
            if code == WANTS_FACTOR and not ends:
                scaled = terms._replace(thresholds=lams[solved] * terms.thresholds)
                slack = np.maximum(accuracy * scaled.thresholds, floors)
                ends = self._descend_or_factorise(scaled, slack, x, correlations, expired)
            if ends:
                solutions[solved], solved, calls = x, solved + 1, 0
            if not calls and (solved == lams.size or np.count_nonzero(x) > most or expired()):
                return solutions[:solved]

    def _descend_or_factorise(
        self, terms: Terms, slack: Array, x: Array, correlations: Array, expired: Callable[[], bool]
    ) -> bool:
        """Finish by conjugate gradients (True), or fit the factor to x: whichever is cheaper."""
        cholesky, curvatures, free = self._cholesky, self.curvatures, terms.free(x)
        leaving = int(np.count_nonzero(x[cholesky.members] == 0))
        changes = free.size - cholesky.members.size + leaving, leaving
        budget = factor_in_sweeps(x.size, self._gram.itemsize, free.size, *changes)
        factor_fits = self._room(self._gram.nbytes + FACTOR_BYTES * free.size**2)
        if budget > self._descent_cost or not factor_fits:
            smooth = OnGram(self._gram, curvatures, correlations)
            cost = descend(smooth, terms, slack, x, budget if factor_fits else MOST_SWEEPS, expired)
            self._descent_cost = 2 * budget if cost is None else cost
            if cost is not None or not factor_fits:
                self.descending = True
                cholesky.keep(np.zeros(cholesky.members.size, bool))
                return True
            free = terms.free(x)
        self.descending, free = False, free[curvatures[free] + terms.l2 > 0]
        cholesky.match(self._gram, terms.l2, free[np.argsort(-(x[free] ** 2) * curvatures[free])])
        return False

    def learn(self, step: Array, change: Array) -> None:
        """Correct an estimated G by the formula of BFGS, so that G·step = change."""
        self.descending = False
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
