"""Sparse reconstruction by separable approximation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._options import check_between, check_count
from l1dist.methods._shared.lasso_state import LassoState, PublishedLasso, Stages


@dataclass(frozen=True, kw_only=True)
class SpaRSA(PublishedLasso):
    """Shrinkage with Barzilai-Borwein steps (Wright, Nowak and Figueiredo, 2009).

    x⁺ = shrink(x + Aᵀr/α, λ/α), where α begins at ‖As‖²/‖s‖² for the last step s, and grows until
    the objective is ½σα‖x⁺ − x‖² below the largest of its last M + 1 values.

    Parameters
    ----------
    memory : int
        M; 0 makes the method monotone.
    sufficient_decrease, growth : float
        σ, and the factor η by which α grows.
    continuation : bool
        Solve roughly for falling values of λ first.
    factor, stage_tol : float
        A stage's λ is `factor` times the largest correlation left by the last, and it ends on a
        step below `stage_tol`·‖x‖ that leaves no optimality violation above λ/5.
    stages : int, optional
        In place of `factor`: so many stages, geometric from 0.8·λ_max, as in the authors' code.
    step_tol, target_objective : float, optional
        Stop once ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖, or once the objective is down to the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="sparsa").x.round(2)
    array([2., 0.])
    """

    memory: int = 5
    sufficient_decrease: float = 0.01
    growth: float = 2.0
    continuation: bool = False
    factor: float = 0.2
    stage_tol: float = 1e-2
    stages: int | None = None

    name = "sparsa"
    proximal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("memory", self.memory, 0)
        check_between("growth", self.growth, 1)
        for name in ("sufficient_decrease", "factor", "stage_tol"):
            check_between(name, getattr(self, name), 0, 1)
        self._check_switches("continuation")
        if self.stages is not None:
            check_count("stages", self.stages)

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state = LassoState(problem, run.start, self)
        stages = Stages(state, self.factor if self.continuation else None, self.stages)
        alpha = state.rough_curvature()
        recent = np.zeros(1)  # the last objectives, less the current one
        while True:
            move = state.shrinkage(alpha, stages.lam)
            rise = state.rise(move, stages.lam)
            wanted = recent.max() - self.sufficient_decrease * alpha * move.length / 2
            # With α above the curvature the test holds, whatever rounding makes of it.
            if rise > wanted and move.curvature > alpha:
                alpha *= self.growth
                continue
            state.go(move)
            recent = np.append(0.0, recent[: self.memory] - rise)
            alpha = move.curvature or alpha
            yield state.report(may_stop=stages.final)
            if stages.advance_if_settled(self.stage_tol):
                recent = np.zeros(1)
            elif not move.length:
                return
