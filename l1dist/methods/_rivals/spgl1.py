"""SPGL1: van den Berg and Friedlander, "Probing the Pareto frontier" (2008)."""

from collections.abc import Iterator
from dataclasses import dataclass

from l1dist._core.constrained import BasisPursuitDenoise
from l1dist._core.method import Iterate, Run
from l1dist.methods._shared.pareto import ParetoMethod
from l1dist.methods._shared.spg import SPG


@dataclass(frozen=True, kw_only=True)
class SPGL1(ParetoMethod):
    """Newton's method on the Pareto curve, with spectral projected gradients for each τ.

    `Result.extras["pareto"]` holds the points visited, as arrays "tau" and "residual_norm".

    Parameters
    ----------
    memory, sufficient_decrease
        As for `SPG`.
    inner_tol : float
        τ moves once the gap in ‖r‖ is below this share of |‖r‖ − σ|.
    stall_tol : float
        Until the root is first passed, τ also moves when a step changes ‖r‖ by less than this
        share of ‖r‖ − σ. 0 turns that off.
    stop_tol : float, optional
        The paper's rule: stop once |‖r‖ − σ| ≤ stop_tol·max(1, ‖r‖), in the units of b.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.bpdn(np.eye(2), [5.0, 3.0], 2.0, method="spgl1").x.round(3)
    array([3.586, 1.586])
    """

    memory: int = 10
    sufficient_decrease: float = 1e-4

    name = "spgl1"
    proximal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._inner()  # checks its options

    def _inner(self) -> SPG:
        return SPG(self.memory, self.sufficient_decrease)

    def _iterate(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        return self._find_root(problem, run, self._inner()._steps)
