"""The fast iterative shrinkage-thresholding algorithm."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._options import check_between, check_positive
from l1dist.methods._shared.lasso_state import LassoState, PublishedLasso, Stages


@dataclass(frozen=True, kw_only=True)
class FISTA(PublishedLasso):
    """Shrinkage with Nesterov's momentum and backtracking (Beck and Teboulle, 2009).

    x⁺ = shrink(y + Aᵀ(b − Ay)/L, λ/L),  t⁺ = (1 + √(1 + 4t²))/2,  y⁺ = x⁺ + (t − 1)/t⁺·(x⁺ − x).

    Parameters
    ----------
    norm : float, optional
        ‖A‖₂, whose square is the first L. By default it is estimated.
    growth : float
        A step whose curvature exceeds L is taken again, with L this factor above that curvature.
    restart : bool
        Drop the momentum whenever it points uphill (O'Donoghue and Candès, 2015).
    continuation, factor, stage_tol
        As for `SpaRSA`.
    step_tol, target_objective : float, optional
        Stop once ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖, or once the objective is down to the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="fista").x.round(2)
    array([2., 0.])
    """

    norm: float | None = None
    growth: float = 1.1
    restart: bool = False
    continuation: bool = False
    factor: float = 0.2
    stage_tol: float = 1e-2

    name = "fista"
    proximal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "norm")
        check_between("growth", self.growth, 1)
        for name in ("factor", "stage_tol"):
            check_between(name, getattr(self, name), 0, 1)
        self._check_switches("restart", "continuation")

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state = LassoState(problem, run.start, self)
        stages = Stages(state, self.factor if self.continuation else None)
        lipschitz, t = state.squared_norm(self.norm), 1.0
        # The residual and the correlations are affine in x, so those of y cost no product.
        ahead = here = state.x, state.residual, state.correlations
        while True:
            y, residual, correlations = ahead
            x = state.penalty.prox(y + correlations / lipschitz, 1 / lipschitz, stages.lam)
            move = state.towards(x)
            from_y = state.between(y, residual, x, move.residual)
            if from_y.curvature > lipschitz * (1 + 1e-9):
                lipschitz = self.growth * from_y.curvature
                continue
            state.go(move)
            yield state.report(may_stop=stages.final)
            if stages.advance_if_settled(self.stage_tol):
                t = 1.0
            elif not move.length and not from_y.length:
                return
            elif self.restart and from_y.step @ move.step < 0:
                t = 1.0
            last_t, t = t, (1 + np.sqrt(1 + 4 * t**2)) / 2
            before, here = here, (state.x, state.residual, state.correlations)
            y, residual, correlations = (
                new + (last_t - 1) / t * (new - old) for new, old in zip(here, before, strict=True)
            )
            ahead = y, residual, correlations
