"""Gradient projection for sparse reconstruction."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._options import check_between, check_count
from l1dist.methods._shared.lasso_state import LassoState, PublishedLasso, Stages


@dataclass(frozen=True, kw_only=True)
class GPSR(PublishedLasso):
    """The monotone GPSR-BB of Figueiredo, Nowak and Wright (2007).

    With x = u − v and z = (u, v) ≥ 0, the Lasso is a quadratic F(z) with Hessian B. Each iteration
    minimises F exactly on the segment from z to z + δ, where δ = (z − α∇F)₊ − z, and sets
    α = ‖δ‖²/δᵀBδ.

    Parameters
    ----------
    continuation, factor, stage_tol, stages
        As for `SpaRSA`.
    step_tol, target_objective : float, optional
        Stop once ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖, or once the objective is down to the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="gpsr").x.round(2)
    array([2., 0.])
    """

    continuation: bool = False
    factor: float = 0.2
    stage_tol: float = 1e-2
    stages: int | None = None

    name = "gpsr"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("factor", "stage_tol"):
            check_between(name, getattr(self, name), 0, 1)
        self._check_switches("continuation")
        if self.stages is not None:
            check_count("stages", self.stages)

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state, penalty = LassoState(problem, run.start, self), problem.model.penalty
        stages = Stages(state, self.factor if self.continuation else None, self.stages)
        alpha = 1 / (state.rough_curvature() + penalty.l2)
        u_range = np.maximum(penalty.lower, 0), np.maximum(penalty.upper, 0)
        v_range = np.maximum(-penalty.upper, 0), np.maximum(-penalty.lower, 0)
        while True:
            x, thresholds = state.x, stages.lam * penalty.weights
            pull = state.correlations - penalty.l2 * x if penalty.l2 else state.correlations
            u = np.maximum(x, 0)
            v, u_slope, v_slope = u - x, pull - thresholds, -thresholds - pull
            new_u = np.clip(u + alpha * u_slope, *u_range)
            new_v = np.clip(v + alpha * v_slope, *v_range)
            move, du, dv = state.towards(new_u - new_v), new_u - u, new_v - v
            gain, bending = du @ u_slope + dv @ v_slope, move.image + penalty.l2 * move.length
            state.go(state.shortened(move, gain / bending) if gain < bending else move)
            alpha = (du @ du + dv @ dv) / bending if bending else alpha
            # A step that the search cut short says little about the distance to the solution.
            yield state.report(may_stop=stages.final and gain >= bending)
            if not stages.advance_if_settled(self.stage_tol) and not move.length:
                return
