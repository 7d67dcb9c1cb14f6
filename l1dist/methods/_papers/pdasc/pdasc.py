"""The primal-dual active set algorithm with continuation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._core.model import Model, Start
from l1dist._core.working_set import Outgrown
from l1dist._options import check_between, check_count, check_positive
from l1dist._point import Point
from l1dist._typing import Array, Indices
from l1dist.methods._papers.pdasc.steps import CholeskySteps, GradientSteps, Steps
from l1dist.methods._shared.lasso_state import (
    LEAST_LAM_RATIO,
    LassoState,
    PublishedLasso,
    is_short,
    reaches,
)

# One step overshoots the support, which would end a rule at m/2 nonzeros too soon.
_STEPS_WHEN_CROWDED = 3


@dataclass(frozen=True, kw_only=True)
class PDASC(PublishedLasso):
    """Newton steps on the optimality conditions, for falling values of λ (Fan, Jiao and Lu).

    With d = Aᵀ(b − Ax), the active set S holds the j with |‖aⱼ‖²xⱼ + dⱼ| > λ, and s their signs.
    A step solves A_SᵀA_S·x_S = A_Sᵀb − λs: by an updated Cholesky factor, or for an operator by
    conjugate gradients. `Result.extras["safeguarded_steps"]` counts the steps that were
    replaced by descent, because they were singular or could have cycled.

    In `select`, a rule other than cross-validation is checked along one such run.

    Parameters
    ----------
    continuation : bool
        Without it this is plain PDAS, which is meant for a start near the solution.
    factor : float
        ρ, the ratio of one λ to the last. The default spans ten decades in 100 steps.
    inner_steps : int
        J, the most steps for each λ on the way.
    cg_steps : int
        The conjugate gradient steps in each. At the last λ their number doubles from step to step.
    max_active : float, optional
        The paper's rule: stop once x has this share η of m nonzeros.
    step_tol, target_objective : float, optional
        Stop once ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖, or once the objective is down to the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="pdasc").x.round(2)
    array([2., 0.])
    """

    continuation: bool = True
    factor: float = 10**-0.1
    inner_steps: int = 1
    cg_steps: int = 2
    max_active: float | None = None

    name = "pdasc"
    max_iter = 10_000
    patience = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_switches("continuation")
        check_positive(self, "max_active")
        check_between("factor", self.factor, 0, 1)
        check_count("inner_steps", self.inner_steps)
        check_count("cg_steps", self.cg_steps)

    def _grid(self, top: float, end: float) -> list[float]:
        """top·ρ, top·ρ², ... while these are above `end` and within ten decades of `top`."""
        floor = max(end, LEAST_LAM_RATIO * top) * (1 + 1e-9)
        size = np.log(floor / top) / np.log(self.factor) if top > floor else 0
        return [top * self.factor**s for s in range(1, int(size) + 1)]

    def _crowded(self, x: Point, model: Model) -> bool:
        rows = model.matrix.shape[0]
        return self.max_active is not None and x.columns.size >= self.max_active * rows

    def _along(
        self, model: Model, lams: Array, expired: Callable[[], bool]
    ) -> Iterator[tuple[Point, Array, Indices]]:
        """x, its residual and `Steps.misled` at each of `lams`, by steps of at most `factor`."""
        problem, last = Lasso(model, lams[-1] / 2), model.lambda_max()
        stepper = _Stepper(problem, model.baseline, self, expired)
        for lam, next_lam in zip(lams, [*lams[1:], lams[-1]], strict=True):
            for level in [*self._grid(last, lam), lam] if lam < last else ():
                ahead = max(self.factor * level, next_lam)
                for step in range(self.inner_steps + _STEPS_WHEN_CROWDED):
                    crowded = 2 * stepper.steps.active >= model.matrix.shape[0]
                    if (step >= self.inner_steps and not crowded) or not stepper.step(level, ahead):
                        break
            last = min(last, lam)
            yield *stepper.steps.point, stepper.steps.misled

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        stepper, before = _Stepper(problem, run.start, self, run.expired), run.start.x
        descends = self.continuation and problem.entry_score > 0
        lams = [*self._grid(run.start.scan.found.top if descends else 0, problem.lam), problem.lam]
        for lam, next_lam in zip(lams, [*lams[1:], problem.lam], strict=True):
            final = lam == problem.lam
            for _ in count() if final else range(self.inner_steps):
                moved = stepper.step(lam, next_lam)
                if not moved and not final:
                    break
                iterate, (x, residual) = stepper.steps.report(), stepper.steps.point
                columns = np.union1d(x.columns, before.columns)
                step, before = x.at(columns) - before.at(columns), x
                met = final and is_short(step, x.values, self.step_tol)
                met = met or reaches(problem, x, residual, self.target_objective)
                yield replace(
                    iterate,
                    rule_met=met or self._crowded(x, problem.model),
                    extras={"safeguarded_steps": stepper.steps.safeguarded},
                )
                if not moved:
                    return


class _Stepper:
    """Cholesky steps while columns are cheap and their Gram matrix fits, else gradient steps."""

    def __init__(
        self, problem: Lasso, start: Start, options: PDASC, expired: Callable[[], bool]
    ) -> None:
        self._problem, self._options = problem, options
        cheap = problem.matrix.cheap_columns
        self.steps = CholeskySteps(problem, start, expired) if cheap else self._by_products(start)

    def _by_products(self, start: Start) -> Steps:
        return GradientSteps(
            LassoState(self._problem, start, self._options), self._options.cg_steps
        )

    def step(self, lam: float, next_lam: float) -> bool:
        try:
            return self.steps.step(lam, next_lam)
        except Outgrown:
            outgrown = self.steps
            self.steps = self._by_products(self._problem.start_at(outgrown.point[0]))
            self.steps.safeguarded = outgrown.safeguarded
            return self.steps.step(lam, next_lam)
