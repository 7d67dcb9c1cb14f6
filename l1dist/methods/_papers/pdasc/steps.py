"""One primal-dual active set step, on gathered columns or by products. "Active" means nonzero.

PDAS is not a descent method, so a step may raise the objective, but only to below the largest of
its last few values. That rules out cycles, and the huge steps that a singular Gram matrix gives.
In place of any other step, a safeguard descends.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate
from l1dist._core.model import Start
from l1dist._core.working_set import Outgrown
from l1dist._kernels.coordinate import Terms
from l1dist._kernels.lookup import positions_in
from l1dist._kernels.pairs import minimisers
from l1dist._matrices.columns import LARGEST_GRAM
from l1dist._matrices.scans import Scan
from l1dist._point import Point
from l1dist._subproblems.newton import GramSolver
from l1dist._subproblems.restricted import ROUNDING
from l1dist._typing import Array, Indices
from l1dist.methods._rivals.fpc import SearchedShrinkage
from l1dist.methods._shared.lasso_state import LassoState
from l1dist.methods._shared.subspace import Submatrix

_FINE = 1e-3  # the share of the slopes at which conjugate gradients end early
_MOST_CG_STEPS = 128
_MEMORY = 5
_SHARE = 0.9  # of the way back up; a cycle would go all of it, give or take rounding


class Guess(NamedTuple):
    """The active sets (19), and the point from which the Newton step (22) is measured."""

    active: Indices
    signs: Array
    x: Array
    """Inactive coefficients at zero or on their bounds, and the active ones as they were."""

    @classmethod
    def of(cls, x: Array, dual: Array, curvatures: Array, terms: Terms) -> "Guess":
        # Without bounds, a coordinate's minimiser is nonzero just where |‖aⱼ‖²xⱼ + dⱼ| > λ.
        best = minimisers(x, dual, curvatures, terms)
        active = terms.free(best)
        active = active[curvatures[active] + terms.l2 > 0]
        signs = np.sign(best[active])
        best[active] = x[active]
        return cls(active, signs, best)

    def slopes(self, dual: Array, terms: Terms) -> Array:
        """The right side of the Newton system, given Aᵀr at `x` on the active set."""
        return dual - terms.l2 * self.x[self.active] - self.signs * terms.thresholds[self.active]


class Steps(ABC):
    """A point that PDAS steps move, for one λ after another."""

    def __init__(self, problem: Lasso, objective: float) -> None:
        self.problem = problem
        # The last objectives, less the current one. The first steps may double it.
        self._recent, self._lam = np.array([objective]), 0.0
        self.active = 0
        self.safeguarded = 0
        """How many steps the safeguard has replaced."""
        self.misled: Indices = np.empty(0, np.int64)
        """The columns that the last step gave the wrong sign, which the next would drop."""
        self._tried: tuple[float, bytes, bytes] | None = None

    @abstractmethod
    def step(self, lam: float, next_lam: float) -> bool:
        """Take a step for `lam`, and prepare for one at `next_lam` or above.

        False says that x has not moved, and that further steps for `lam` would not move it.
        """

    @property
    @abstractmethod
    def point(self) -> tuple[Point, Array]:
        """x and b − Ax."""

    @abstractmethod
    def report(self) -> Iterate:
        """The point, with what judging it needs."""

    def _allowance(self, lam: float) -> float:
        """The rise of the objective that the next step must stay below."""
        if lam < self._lam:
            self._recent += (self._lam - lam) * self.problem.model.penalty.norm(self.point[0])
        self._lam = lam
        return _SHARE * float(self._recent.max())

    def _remember(self, rise: float) -> None:
        self._recent = np.append(0.0, self._recent[:_MEMORY] - rise)

    def _repeats(self, lam: float, columns: Indices, signs: Array) -> bool:
        """The stopping rule of Algorithm 1. At the problem's own λ, the certificate decides."""
        order = np.argsort(columns)
        last, self._tried = self._tried, (lam, columns[order].tobytes(), signs[order].tobytes())
        return lam > self.problem.lam and last == self._tried


class CholeskySteps(Steps):
    """Scans find the columns that join, and a Cholesky factor follows the active set."""

    def __init__(self, problem: Lasso, start: Start, expired: Callable[[], bool]) -> None:
        super().__init__(problem, problem.objective(start.x, start.residual))
        self._x, self._residual, self._expired = start.x, start.residual, expired
        self._scan: Scan = start.scan
        self._scanned_for = np.inf
        self._held, self._gram = np.empty(0, np.int64), GramSolver()

    @property
    def point(self) -> tuple[Point, Array]:
        return self._x, self._residual

    def report(self) -> Iterate:
        return Iterate(self._x, self._residual, self._scan, free=self.active)

    def step(self, lam: float, next_lam: float) -> bool:
        """Raises `Outgrown`, with the point unchanged, if the Gram matrix would be too large."""
        problem, score = self.problem, lam if self.problem.entry_score else 0.0
        if self._scanned_for > lam and self._scan.found.ceiling > score:
            self._rescan(lam)
        found = self._scan.found
        wanted = np.union1d(found.columns[found.scores > score], self._x.columns)
        wanted = np.union1d(wanted, problem.pinned)
        if not wanted.size:
            return False
        if wanted.size > LARGEST_GRAM or not problem.matrix.fits(wanted.size):
            raise Outgrown
        kept = np.flatnonzero(positions_in(wanted, self._held) >= 0)
        held = np.concatenate([self._held[kept], wanted[positions_in(self._held, wanted) < 0]])
        self._held, columns = held, problem.matrix.gather(held)
        self._gram.follow(columns, kept)
        x, dual = self._x.at(held), columns.rmatvec(self._residual)
        terms, curvatures = problem.model.penalty.terms(held, lam), self._gram.curvatures
        guess = Guess.of(x, dual, curvatures, terms)
        if self._repeats(lam, held[guess.active], guess.signs):
            return False

        new, self.active = x, guess.active.size
        if guess.active.size <= problem.matrix.shape[0] or terms.l2:
            slopes, moved = np.zeros(x.size), (guess.x != x).any()
            pull = dual - columns.rmatvec(columns.matvec(guess.x - x)) if moved else dual
            slopes[guess.active] = guess.slopes(pull[guess.active], terms)
            new = guess.x + self._gram.solve_on(guess.active, terms.l2, slopes)
            np.clip(new, terms.lower, terms.upper, out=new)

        def rise() -> float:
            image = columns.matvec(new - x)
            return float(image @ image / 2 - dual @ (new - x) - terms.decrease(x, new))

        allowance, risen = self._allowance(lam), rise()
        if (new == x).all() or not risen < allowance:
            noise = ROUNDING * np.sqrt(problem.model.b_norm**2 + curvatures @ x**2)
            new, slack = x.copy(), noise * np.sqrt(curvatures) + np.finfo(float).tiny
            self._gram.solve(terms, slack, new, dual.copy(), self._expired)
            if (new == x).all():
                return False
            self.safeguarded, risen = self.safeguarded + 1, rise()
        self._remember(risen)
        self.misled = held[guess.active[new[guess.active] * guess.signs < 0]]
        self._x, self._residual = Point.of(new, held), problem.model.b - columns.matvec(new)
        self._rescan(next_lam)
        return True

    def _rescan(self, lam: float) -> None:
        problem = self.problem
        # More than m joining columns would make the Gram matrix singular.
        count = self._x.columns.size + min(problem.matrix.shape[0], LARGEST_GRAM // 2)
        query = problem.query(self._x, self._residual, count)
        if problem.entry_score:
            query = query._replace(floor=lam)
        self._scan, self._scanned_for = problem.matrix.scan([query])[0], lam


class GradientSteps(Steps):
    """A few conjugate gradient steps, begun from x, stand in for the Newton step."""

    def __init__(self, state: LassoState, cg_steps: int) -> None:
        super().__init__(state.problem, state.problem.objective(state.x, state.residual))
        self._state, self._cg_steps = state, cg_steps
        # Each ‖aⱼ‖² would cost a product, and any scale has the same fixed point.
        self._curvature = state.leading_column()[1]

    @property
    def point(self) -> tuple[Point, Array]:
        return Point.of(self._state.x), self._state.residual

    def report(self) -> Iterate:
        return self._state.report(self.active, may_stop=False)

    def step(self, lam: float, next_lam: float) -> bool:
        state, penalty, matrix = self._state, self._state.penalty, self.problem.matrix
        near = (state.x != 0) | (np.abs(state.correlations) > lam * penalty.weights)
        held = np.flatnonzero(near)
        x, dual, terms = state.x[held], state.correlations[held], penalty.terms(held, lam)
        guess = Guess.of(x, dual, np.full(held.size, self._curvature), terms)
        if not held.size or self._repeats(lam, held[guess.active], guess.signs):
            return False
        self.active, steps = guess.active.size, self._cg_steps
        if lam == self.problem.lam:  # restarts would spoil the convergence that is now needed
            self._cg_steps = max(steps, min(2 * steps, _MOST_CG_STEPS))

        allowance = self._allowance(lam)
        if guess.active.size <= matrix.shape[0] or terms.l2:
            new, active = np.zeros(state.x.size), Submatrix(matrix, held[guess.active])
            new[held], pull = guess.x, dual[guess.active]
            if (guess.x != x).any():
                pull = active.rmatvec(state.towards(new).residual)
            new[active.columns] += active.solve(guess.slopes(pull, terms), terms.l2, steps, _FINE)
            new[held] = np.clip(new[held], terms.lower, terms.upper)
            move = state.towards(new)
            if move.length and (rise := state.rise(move, lam)) < allowance:
                state.go(move)
                self._remember(rise)
                self.misled = active.columns[new[active.columns] * guess.signs < 0]
                return True
        before, shrink = state.x, SearchedShrinkage(state)
        self._remember(sum(shrink(lam) for _ in range(steps)))
        moved = bool((state.x != before).any())
        self.safeguarded += moved
        return moved
