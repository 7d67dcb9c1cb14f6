"""Fixed-point continuation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._options import check_between, check_positive
from l1dist.methods._shared.lasso_state import LassoState, PublishedLasso, Stages, is_short

_ARMIJO = 1e-3
_MEMORY = 0.85  # the weight of the past in the mean of objectives


@dataclass(frozen=True, kw_only=True)
class FPC(PublishedLasso):
    """Shrinkage x⁺ = shrink(x + τAᵀr, τλ) for falling values of λ (Hale, Yin and Zhang, 2008).

    Parameters
    ----------
    barzilai_borwein : bool
        Take τ = ‖s‖²/‖As‖² for the last step s, with a nonmonotone line search.
    step : float, optional
        The fixed τ·‖A‖², below 2. The default is 1 + 1.665(1 − m/n), kept within [1, 1.999].
    norm : float, optional
        ‖A‖₂, for the fixed step. By default it is estimated.
    continuation : bool
        Without it, this is plain iterative shrinkage.
    factor : float
        Each stage's λ over the last one's.
    stage_tol, gradient_tol : float
        A stage ends on a step below `stage_tol`·√(λ/λ_final)·‖x‖, if no correlation is
        above (1 + `gradient_tol`)·λ.
    step_tol, target_objective : float, optional
        Stop once ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖ and the zeros pass the test of `gradient_tol`, or
        once the objective is down to the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="fpc").x.round(2)
    array([2., 0.])
    """

    barzilai_borwein: bool = False
    step: float | None = None
    norm: float | None = None
    continuation: bool = True
    factor: float = 0.25
    stage_tol: float = 1e-4
    gradient_tol: float = 0.2

    name = "fpc"
    proximal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "norm")
        if self.step is not None:
            check_between("step", self.step, 0, 2)
        for name in ("factor", "stage_tol"):
            check_between(name, getattr(self, name), 0, 1)
        check_between("gradient_tol", self.gradient_tol)
        self._check_switches("barzilai_borwein", "continuation")

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state, (m, n) = LassoState(problem, run.start, self), problem.matrix.shape
        stages = Stages(state, self.factor if self.continuation else None)
        step = self.step or float(np.clip(1 + 1.665 * (1 - m / n), 1, 1.999))
        shrink = (
            SearchedShrinkage(state)
            if self.barzilai_borwein
            else _FixedShrinkage(state, state.squared_norm(self.norm) / step)
        )
        while True:
            shrink(stages.lam)
            looser = np.sqrt(stages.lam / (problem.lam or stages.lam or 1.0))
            share = self.step_tol if stages.final else self.stage_tol * looser
            settled = is_short(state.last.step, state.x, share) and (
                not stages.lam or self._gradient_is_small(state, stages.lam)
            )
            yield state.report(may_stop=stages.final and settled)
            if stages.final and not state.last.length:
                return
            if settled or not state.last.length:
                stages.advance()

    def _gradient_is_small(self, state: LassoState, lam: float) -> bool:
        """Of the zeros; before the last stage, of all entries, unless bounds or l2 raise theirs."""
        penalty = state.penalty
        of_all = penalty.homogeneous and lam > state.problem.lam
        top = penalty.ranking.top(state.correlations) if of_all else state.entering_score()
        return top <= (1 + self.gradient_tol) * lam


class _FixedShrinkage:
    """Steps of length 1/curvature, shortened for good if one shows that ‖A‖ was underrated."""

    def __init__(self, state: LassoState, curvature: float) -> None:
        self._state, self._curvature = state, curvature

    def __call__(self, lam: float) -> None:
        move = self._state.shrinkage(self._curvature, lam)
        while move.curvature > 1.9995 * self._curvature:  # from 2 on, the iteration diverges
            self._curvature = move.curvature / 1.9
            move = self._state.shrinkage(self._curvature, lam)
        self._state.go(move)


class SearchedShrinkage:
    """Barzilai-Borwein shrinkage, with Zhang and Hager's search against a mean of objectives."""

    def __init__(self, state: LassoState) -> None:
        self._state, self._curvature = state, state.rough_curvature()
        self._lam, self._mass, self._slack = -1.0, 1.0, 0.0  # slack: the mean less the objective

    def __call__(self, lam: float) -> float:
        """Take a step, and return the rise of the objective."""
        state = self._state
        if lam != self._lam:
            self._lam, self._mass, self._slack = lam, 1.0, 0.0
        move = whole = state.shrinkage(self._curvature, lam)
        rise, share = state.rise(move, lam), 1.0
        slope = rise - move.image / 2
        # The second test ends the search where the first must hold but for rounding.
        while rise > self._slack + _ARMIJO * share * slope and (
            share * whole.curvature > self._curvature
        ):
            share /= 2
            move = state.shortened(whole, share)
            rise = state.rise(move, lam)
        state.go(move)
        past = _MEMORY * self._mass
        self._mass, self._slack = past + 1, max(0.0, self._slack - rise) * past / (past + 1)
        self._curvature = whole.curvature or self._curvature
        return rise
