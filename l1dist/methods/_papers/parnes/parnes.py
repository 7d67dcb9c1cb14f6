"""ParNes: Algorithm 4 of Gu, Lim and Wu."""

from collections.abc import Iterator
from dataclasses import dataclass

from l1dist._core.constrained import BasisPursuitDenoise
from l1dist._core.method import Iterate, Run
from l1dist._options import check_positive
from l1dist.methods._papers.parnes.nesta_lasso import NestaLasso
from l1dist.methods._shared.pareto import ParetoMethod


@dataclass(frozen=True, kw_only=True)
class ParNes(ParetoMethod):
    """Newton's method on the Pareto curve, with NESTA-LASSO for each τ.

    `Result.extras["pareto"]` holds the points visited, as arrays "tau" and "residual_norm".

    Parameters
    ----------
    restart, lipschitz, decrease
        As for `NestaLasso`.
    inner_tol : float
        τ moves once the gap in ‖r‖ is below this share of |‖r‖ − σ|.
    stall_tol : float
        Until the root is first passed, τ also moves when a step changes ‖r‖ by less than this
        share of ‖r‖ − σ. 0 turns that off.
    inner_gap : float, optional
        The paper's fixed η, in the units of b. Until the root is first reached, τ then moves once
        the gap in ‖r‖ is below this, and on no other test.
    stop_tol : float, optional
        The paper's rule: stop once |‖r‖ − σ| ≤ stop_tol·max(1, ‖r‖), in the units of b.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.bpdn(np.eye(2), [5.0, 3.0], 2.0, method="parnes").x.round(3)
    array([3.586, 1.586])
    """

    restart: str | int | None = "optimal"
    lipschitz: float | None = None
    decrease: float = 0.7
    inner_gap: float | None = None

    name = "parnes"
    proximal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._inner()  # checks its options
        check_positive(self, "inner_gap")

    def _fixed_gap(self) -> float | None:
        return self.inner_gap

    def _inner(self) -> NestaLasso:
        return NestaLasso(self.restart, self.lipschitz, self.decrease)

    def _iterate(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        return self._find_root(problem, run, self._inner()._steps)
