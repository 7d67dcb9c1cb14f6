"""The dual active-set method of Friedlander and Saunders."""

from collections.abc import Iterator
from dataclasses import dataclass

from l1dist._core.constrained import BasisPursuit
from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._errors import InputError
from l1dist.methods._papers.pursuit.dual_runs import Pursuit


@dataclass(frozen=True)
class BPDual(Method):
    """An active-set method for the dual, min ½λ‖y‖² − bᵀy subject to |aⱼᵀy| ≤ wⱼ.

    An iteration adds or deletes one column, at the cost of a product with Aᵀ, so a very sparse
    solution takes about as many iterations as it has nonzeros. It runs to an optimal active set,
    however loose `tol` is. Bounds on x and warm starts use the elastic form. `l2` is not served.

    Parameters
    ----------
    trim : bool
        Delete the active columns whose coefficients are rounding error. `extras["trimmed"]`
        counts them.

    Examples
    --------
    >>> import l1dist
    >>> l1dist.basis_pursuit([[1.0, 2.0, 1.0]], [4.0], method="bpdual").x
    array([0., 2., 0.])
    """

    trim: bool = True

    name = "bpdual"
    exact = True
    solves = ("lasso", "basis_pursuit")
    # Only the dual objective is monotone, and the method detects cycles itself.
    max_iter = patience = 1_000_000

    def __post_init__(self) -> None:
        if self.trim not in (True, False):
            raise InputError(f"trim must be True or False, not {self.trim!r}")

    def _objection(self, problem: Lasso | BasisPursuit) -> str | None:
        return "does not take l2" if problem.model.penalty.l2 else None

    def _iterate(self, problem: Lasso | BasisPursuit, run: Run) -> Iterator[Iterate]:
        return Pursuit(problem, self.trim).iterates(run)
