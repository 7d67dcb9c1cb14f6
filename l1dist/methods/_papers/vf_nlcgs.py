"""The two-block nonlinear constrained Gauss-Seidel method, and its variable-fixing version.

Equation numbers are those of Porcelli and Rinaldi (2013).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._kernels.coordinate import descent_slopes
from l1dist._options import check_between, check_choice, check_positive
from l1dist._typing import Array, Indices
from l1dist.methods._shared.lasso_state import LassoState, Move, PublishedLasso, is_short
from l1dist.methods._shared.subspace import Submatrix

_LONGEST_FIXING = 50  # iterations; slow progress is a stall too


@dataclass(frozen=True, kw_only=True)
class NLCGS(PublishedLasso):
    """Gauss-Seidel steps on an exact penalty function (Porcelli and Rinaldi, 2013, Algorithm 1).

    Both blocks have closed forms, which together give z⁺ = shrink(z + Aᵀr/c, λ/c).

    Parameters
    ----------
    adaptive : bool
        Multiply c by `growth` after each step d with ‖Ad‖² > c‖d‖², as in (44).
    penalty : float, optional
        c/‖A‖². The default is 0.5 to begin with if `adaptive`, else 1.1; a fixed one exceeds 1.
    growth : float
        The factor of (44).
    norm : float, optional
        ‖A‖₂. By default it is estimated, which takes a few products.
    step_tol, target_objective : float, optional
        Stop once ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖, which with 1e-4 is the paper's rule (40), or once
        the objective is down to the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="nlcgs").x.round(2)
    array([2., 0.])
    """

    adaptive: bool = True
    penalty: float | None = None
    growth: float = 1.001
    norm: float | None = None

    name = "nlcgs"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_switches("adaptive")
        check_positive(self, "norm")
        check_between("growth", self.growth, 1)
        if self.penalty is not None:
            check_between("penalty", self.penalty, 0 if self.adaptive else 1)

    def _first_penalty(self, state: LassoState) -> float:
        return (self.penalty or (0.5 if self.adaptive else 1.1)) * state.squared_norm(self.norm)

    def _next_penalty(self, c: float, move: Move) -> float:
        if _overshoots(move, c):
            return move.curvature / 1.5
        return c * self.growth if self.adaptive and move.curvature > c else c

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state = LassoState(problem, run.start, self)
        c = self._first_penalty(state)
        while True:
            move = state.shrinkage(c, problem.lam)
            refused, c = _overshoots(move, c), self._next_penalty(c, move)
            if not refused:
                state.go(move)
                yield state.report(free=move.x.size)
                if not move.length:
                    return


def _overshoots(move: Move, c: float) -> bool:
    """Whether steps like this one diverge, or oscillate for longer than (44) can be waited for."""
    return move.curvature > 1.95 * c


@dataclass(frozen=True, kw_only=True)
class VFNLCGS(NLCGS):
    """`NLCGS` with variables fixed at zero, whose gradients are not worked out (Algorithm 2).

    Rule (27) fixes variable j while |zⱼ| ≤ ξ and ‖aⱼ‖‖r‖ ≤ λ + δ. The first step fixes nothing, and
    nor does the one after each stall, which frees the variables that were fixed wrongly.

    Parameters
    ----------
    schedule : {"geometric", "identification"}
        Multiply ξ and δ by `decay` at each iteration (43), or set both to the identification
        function (41, 42), which needs the whole gradient.
    xi, delta : float
        The first ξ and δ, in units of s and of s‖A‖², where s is the size of the largest
        coefficient as the starting point suggests it.
    decay : float
        The factor of (43).
    stall : float
        Progress has stalled when a step is this share of the last one that fixed nothing.
    adaptive, penalty, growth, norm
        As for `NLCGS`.
    step_tol, target_objective : float, optional
        As for `NLCGS`; a short step counts only if the next one, with nothing fixed, is short too.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="vf-nlcgs").x.round(2)
    array([2., 0.])
    """

    schedule: str = "geometric"
    xi: float = 1e-3
    delta: float = 10.0
    decay: float = 0.99
    stall: float = 0.03

    name = "vf-nlcgs"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("schedule", self.schedule, ("geometric", "identification"))
        for name, high in ("xi", np.inf), ("delta", np.inf), ("decay", 1), ("stall", 1):
            check_between(name, getattr(self, name), 0, high)

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state, (_, n) = LassoState(problem, run.start, self), problem.matrix.shape
        c, fixing = self._first_penalty(state), _Fixing(state, self)
        free = everything = Submatrix(problem.matrix, np.arange(n))
        always_whole = self.schedule == "identification" or not problem.matrix.cheap_columns
        whole, reference, streak = True, 0.0, 0
        while True:
            columns = free.columns
            pull = state.correlations[columns] if whole else free.rmatvec(state.residual)
            pulled = np.zeros(n)
            pulled[columns] = state.x[columns] + pull / c
            z = state.penalty.prox(pulled, 1 / c, problem.lam)
            residual = None if columns.size == n else problem.model.b - free.matvec(z[columns])
            move = state.towards(z, residual)
            refused, c = _overshoots(move, c), self._next_penalty(c, move)
            if refused:
                continue
            fixing.tighten()
            state.go(move)
            reference, streak = (move.length, 0) if columns.size == n else (reference, streak + 1)
            short = is_short(move.step, z, self.step_tol)
            if short or move.length <= self.stall**2 * reference or streak >= _LONGEST_FIXING:
                free = everything
            elif not np.array_equal(unfixed := fixing.free(), columns):
                free = Submatrix(problem.matrix, unfixed, free)
            whole = always_whole or free.columns.size == n
            if not whole:
                yield state.report_unscanned(columns.size)
                continue
            if short and streak:
                ahead = state.penalty.prox(z + state.correlations / c, 1 / c, problem.lam)
                short = is_short(ahead - z, z, self.step_tol)
            yield state.report(columns.size, may_stop=short)
            if not move.length and not streak:
                return


class _Fixing:
    """Rule (27), with ξ and δ in the paper's units, where ‖A‖ and the spikes are 1."""

    def __init__(self, state: LassoState, options: VFNLCGS) -> None:
        self._state, self._options, problem = state, options, state.problem
        self._xi, self._delta = options.xi, options.delta
        self._squared_norm = state.squared_norm(options.norm)
        self._size = max(float(np.abs(state.x).max()), _largest_coordinate_step(state)) or 1.0
        self._thresholds = problem.lam * state.penalty.weights
        # A variable is rounded to zero only once, or a small true coefficient would come and go
        # until ξ fell below it.
        self._rounded = np.zeros(state.x.size, bool)

    def free(self) -> Indices:
        state = self._state
        nonzero = state.x != 0
        fixed = (np.abs(state.x) <= self._xi * self._size) & ~(self._rounded & nonzero)
        misfit = np.linalg.norm(state.residual)
        allowed = self._thresholds + self._delta * self._size * self._squared_norm
        # ‖A‖ bounds each ‖aⱼ‖, so these are measured only when it matters, and only if cheap.
        passes = np.sqrt(self._squared_norm) * misfit <= allowed
        if not passes.all():
            model = state.problem.model
            fixed &= (
                model.column_norms * misfit <= allowed if model.matrix.cheap_columns else passes
            )
        fixed[state.penalty.pinned] = False
        self._rounded |= fixed & nonzero
        return np.flatnonzero(~fixed)

    def tighten(self) -> None:
        if self._options.schedule == "geometric":
            self._xi *= self._options.decay
            self._delta *= self._options.decay
        else:
            self._xi = self._delta = self._identification()

    def _identification(self) -> float:
        """ρ of (41), with the least subgradient for |g| − λ, so that it serves every model."""
        state = self._state
        terms = state.penalty.terms(np.arange(state.x.size), state.problem.lam)
        x: Array = np.abs(state.x) / self._size
        violations = np.abs(descent_slopes(state.x, state.correlations, terms))
        violations /= self._size * self._squared_norm
        counted = (x > self._xi) | (np.abs(state.correlations) >= terms.thresholds)
        worst = violations.max(initial=0.0, where=counted)
        return float(np.sqrt(worst + np.linalg.norm(x * violations)))


def _largest_coordinate_step(state: LassoState) -> float:
    """|aⱼᵀr|/‖aⱼ‖² for the column that correlates most."""
    column, square = state.leading_column()
    return float(abs(state.correlations[column]) / square)
