"""Fixed-point continuation with minimisation on the active set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._options import check_between, check_count
from l1dist.methods._rivals.fpc import SearchedShrinkage
from l1dist.methods._shared.lasso_state import LassoState, PublishedLasso, Stages
from l1dist.methods._shared.subspace import minimise_on_face

# The share of its first slopes that a subspace phase leaves, before the last stage and in it.
_ROUGH, _FINE = 1e-1, 1e-4


@dataclass(frozen=True, kw_only=True)
class FPCAS(PublishedLasso):
    """Shrinkage to find the support, conjugate gradients on it (Wen, Yin, Goldfarb, Zhang, 2010).

    Barzilai-Borwein shrinkage with a nonmonotone search runs until the signs s of x settle. Then
    ½‖Ax − b‖² + λsᵀx is minimised on the support, and λ is lowered.

    Parameters
    ----------
    support_tol, objective_tol : float
        The subspace phase begins when a step changes at most that share of the signs on the
        support, or of the objective.
    subspace_steps : int
        The most conjugate gradient steps in a phase.
    continuation : bool
        Solve roughly for falling values of λ first.
    factor : float
        A stage's λ is this times the last one, or times the largest correlation off the support
        if that is less.
    step_tol, target_objective : float, optional
        Stop once a shrinkage step has ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖, or once the objective is down
        to the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="fpc-as").x.round(2)
    array([2., 0.])
    """

    support_tol: float = 0.02
    objective_tol: float = 1e-6
    subspace_steps: int = 50
    continuation: bool = True
    factor: float = 0.1

    name = "fpc-as"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("support_tol", "objective_tol", "factor"):
            check_between(name, getattr(self, name), 0, 1)
        check_count("subspace_steps", self.subspace_steps)
        self._check_switches("continuation")

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state = LassoState(problem, run.start, self)
        stages = Stages(state, self.factor if self.continuation else None)
        shrink, signs = SearchedShrinkage(state), np.sign(state.x)
        while True:
            rise = shrink(stages.lam)
            iterate = state.report(may_stop=stages.final)
            yield iterate
            if stages.final and not state.last.length:
                return
            before, signs = signs, np.sign(state.x)
            objective = state.residual @ state.residual / 2
            objective += state.penalty.value(iterate.x, stages.lam)
            if (
                np.count_nonzero(signs != before) > self.support_tol * (iterate.free or 0)
                and abs(rise) > self.objective_tol * objective
            ):
                continue
            accuracy = _FINE if stages.final else _ROUGH
            if minimise_on_face(state, stages.lam, self.subspace_steps, accuracy):
                signs = np.sign(state.x)
                yield state.report(may_stop=False)
            if not stages.final:
                stages.advance(state.entering_score())
