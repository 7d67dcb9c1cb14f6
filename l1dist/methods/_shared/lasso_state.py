"""What the published Lasso methods share: the current point, stopping rules and stages of λ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method
from l1dist._core.model import Start
from l1dist._errors import InputError
from l1dist._matrices.scans import Scan
from l1dist._options import check_positive
from l1dist._point import Point
from l1dist._subproblems.restricted import ROUNDING
from l1dist._typing import Array

LEAST_LAM_RATIO = 1e-10
"""Continuation goes straight to its end from this share of its first λ, so that it reaches 0."""

_FIRST_STAGE = 0.8  # of λ_max, as in GPSR and SpaRSA
_STAGE_VIOLATION = 0.2  # of λ, as in FPC


@dataclass(frozen=True, kw_only=True)
class PublishedLasso(Method):
    """A Lasso method with the two stopping rules of the papers, both off by default."""

    step_tol: float | None = None
    target_objective: float | None = None

    solves = ("lasso",)

    def __post_init__(self) -> None:
        check_positive(self, "step_tol", "target_objective")

    def _check_switches(self, *names: str) -> None:
        for name in names:
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}")


def is_short(step: Array, x: Array, share: float | None) -> bool:
    """‖step‖ ≤ share·‖x‖; never without a share."""
    return share is not None and bool(step @ step <= share**2 * (x @ x))


def reaches(problem: Lasso, x: Point, residual: Array, target: float | None) -> bool:
    return target is not None and problem.objective(x, residual) <= target


class Move(NamedTuple):
    """A point that a method may go to, and the step that leads there."""

    x: Array
    residual: Array
    step: Array
    length: float
    """‖step‖²."""
    image: float
    """‖A·step‖², less what rounding could explain."""
    fresh: bool = True
    """Whether `residual` comes from a product with x."""

    @property
    def curvature(self) -> float:
        """‖A·step‖²/‖step‖², which is also the inverse of the Barzilai-Borwein step length."""
        return self.image / self.length if self.length else 0.0


class LassoState:
    """The current point of a run. Arrays are replaced, never changed, so they may be handed out."""

    def __init__(self, problem: Lasso, start: Start, rules: PublishedLasso) -> None:
        self.problem, self.penalty, self._rules = problem, problem.model.penalty, rules
        x = start.x.dense(problem.matrix.shape[1])
        self.last = Move(x, start.residual, np.zeros(x.size), 0.0, 0.0)
        self._scan: Scan = start.scan
        self._correlations = (
            start.scan.correlations if start.scan.vector is start.residual else None
        )

    @property
    def x(self) -> Array:
        return self.last.x

    @property
    def residual(self) -> Array:
        return self.last.residual

    @property
    def correlations(self) -> Array:
        """Aᵀr, which is minus the gradient of ½‖r‖²."""
        if self._correlations is None:
            self._correlations = self.problem.matrix.rmatvec(self.residual)
        return self._correlations

    def rough_curvature(self) -> float:
        """‖Aᵀr‖²/‖r‖², a guess at ‖A‖² from below that costs no product."""
        pull = float(self.correlations @ self.correlations)
        return pull / float(self.residual @ self.residual) if pull else self.squared_norm(None)

    def squared_norm(self, norm: float | None) -> float:
        """‖A‖², from the user's `norm` or else estimated; 1 for a zero matrix."""
        return (norm or self.problem.model.spectral_norm or 1.0) ** 2

    def leading_column(self) -> tuple[int, float]:
        """The column j that correlates most, and ‖aⱼ‖² (1 if that is zero)."""
        column = np.argmax(np.abs(self.correlations), keepdims=True)
        entries = self.problem.matrix.combine(column, np.ones(1))
        return int(column[0]), float(entries @ entries) or 1.0

    def entering_score(self) -> float:
        """The λ below which a coefficient that is now zero would move."""
        scores = self.penalty.ranking.scores(self.correlations)
        return float(scores.max(initial=0.0, where=self.x == 0))

    def towards(self, x: Array, residual: Array | None = None) -> Move:
        if residual is None:
            residual = self.problem.model.b - self.problem.matrix.matvec(x)
        return self.between(self.x, self.residual, x, residual)

    def between(self, origin: Array, origin_residual: Array, x: Array, residual: Array) -> Move:
        step = x - origin
        noise = 4 * ROUNDING * (self.problem.model.b_norm + np.linalg.norm(residual))
        image = max(0.0, float(np.linalg.norm(origin_residual - residual) - noise)) ** 2
        return Move(x, residual, step, float(step @ step), image)

    def shrinkage(self, curvature: float, lam: float) -> Move:
        """The proximal gradient step of length 1/curvature."""
        pulled = self.correlations / curvature
        pulled += self.x
        return self.towards(self.penalty.prox(pulled, 1 / curvature, lam))

    def shortened(self, move: Move, share: float) -> Move:
        """That share of a move, with no product."""
        step = share * move.step
        x = self.x + step
        if self.penalty.bounded:
            np.clip(x, self.penalty.lower, self.penalty.upper, out=x)
        residual = self.residual + share * (move.residual - self.residual)
        return Move(x, residual, step, share**2 * move.length, share**2 * move.image, False)

    def rise(self, move: Move, lam: float) -> float:
        """The change of the objective, without the cancellation of forming it twice."""
        rise = lam * self.penalty.growth(self.x, move.x)
        if self.penalty.l2:
            rise += self.penalty.l2 * (move.step @ self.x + move.length / 2)
        return float(rise - self.correlations @ move.step + move.image / 2)

    def go(self, move: Move) -> None:
        if move.length or move.fresh != self.last.fresh:
            self._correlations = None
        self.last = move

    def report(self, free: int | None = None, *, may_stop: bool = True) -> Iterate:
        """The point with all its correlations. Without `may_stop`, a short step proves nothing."""
        problem, x, residual = self.problem, Point.of(self.x), self.residual
        scan = None
        if self.last.fresh and not problem.projects:
            scan = self._scan = problem.scan_from(x, residual, self.correlations)
        elif self.last.fresh and not self.last.length:  # the last chance to be judged
            scan = self._scan = problem.scan(x, residual)
        met = may_stop and is_short(self.last.step, self.x, self._rules.step_tol)
        met = met or reaches(problem, x, residual, self._rules.target_objective)
        return Iterate(
            x,
            residual,
            scan,
            correlations=self.correlations,
            free=x.columns.size if free is None else free,
            rule_met=met,
        )

    def report_unscanned(self, free: int) -> Iterate:
        """The point at no product: the last dual point still bounds the objective from below."""
        problem, x = self.problem, Point.of(self.x)
        lasting = problem.has_dual_bound and not problem.projects and self.last.fresh
        met = reaches(problem, x, self.residual, self._rules.target_objective)
        return Iterate(x, self.residual, self._scan if lasting else None, free=free, rule_met=met)


class Stages:
    """Continuation: each λ is `factor` times the level that the last stage reached.

    Given a `count`, there are so many, geometric from 0.8·λ_max.
    """

    def __init__(self, state: LassoState, factor: float | None, count: int | None = None) -> None:
        self._state, self._factor, self._end = state, factor or 0.0, state.problem.lam
        self.lam, self._fixed = state.entering_score() if factor else 0.0, count is not None
        self._floor = max(self._end, LEAST_LAM_RATIO * self.lam) * (1 + 1e-9)
        if count and count > 1 and _FIRST_STAGE * self.lam > self._floor:
            self.lam *= _FIRST_STAGE
            self._factor = (self._floor / (1 + 1e-9) / self.lam) ** (1 / (count - 1))
        else:
            self._factor *= count is None
            self.advance()

    @property
    def final(self) -> bool:
        return self.lam == self._end

    def advance(self, level: float = np.inf) -> None:
        lam = self._factor * (self.lam if self._fixed else min(level, self.lam))
        self.lam = lam if lam > self._floor else self._end

    def advance_if_settled(self, share: float) -> bool:
        """Begin the next stage if the last step was below `share` of x, and x nearly optimal."""
        state = self._state
        if self.final or not is_short(state.last.step, state.x, share):
            return False
        # Beside its largest coefficients every step is short, however far the small ones are off.
        violation = state.penalty.slopes(state.x, state.correlations, self.lam).max()
        largest = self.lam * state.penalty.weights.max()
        if state.last.length and violation > _STAGE_VIOLATION * largest:
            return False
        self.advance(state.entering_score())
        return True
