"""The homotopy as a method for one problem."""

from collections.abc import Iterator
from dataclasses import dataclass

from l1dist._core.constrained import BasisPursuit
from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist.methods._papers.pursuit import pools
from l1dist.methods._papers.pursuit.dual_runs import unreachable
from l1dist.methods._papers.pursuit.knots import knots, start


@dataclass(frozen=True)
class Homotopy(Method):
    """Follow the exact path from λ_max down to λ, or to zero for basis pursuit.

    An iteration is a knot, where a column enters or leaves. The answer is exact up to rounding,
    whatever `tol` is. The path always begins at λ_max, so `x0` does not shorten it. `l2` and
    bounds other than zero are not served. `l1dist.homotopy` returns all the knots.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> result = l1dist.lasso(np.eye(3), [3.0, 0.5, -2.0], 1.0, method="homotopy")
    >>> result.x.round(9), result.iterations
    (array([ 2.,  0., -1.]), 2)
    """

    name = "homotopy"
    exact = True
    solves = ("lasso", "basis_pursuit")
    max_iter = patience = 1_000_000  # λ falls strictly, so there is always progress

    def _objection(self, problem: Lasso | BasisPursuit) -> str | None:
        homogeneous = problem.model.penalty.homogeneous
        return None if homogeneous else "takes neither l2 nor bounds other than zero"

    def _iterate(self, problem: Lasso | BasisPursuit, run: Run) -> Iterator[Iterate]:
        model = problem.model
        lam = problem.lam if isinstance(problem, Lasso) else 0.0
        # The optimality measure of λ = 0 judges by the residual, and not by y.
        by_dual = isinstance(problem, BasisPursuit) or problem.has_dual_bound
        x, residual = model.baseline[:2]
        y, trimmed = residual, 0
        if pools.speculates(model.matrix):
            for knot in knots(model, lam):
                x, residual, y, trimmed = knot.x, knot.residual, knot.y, knot.trimmed
                if knot.lam > lam:
                    scan = knot.scan if by_dual else problem.scan(x, residual)
                    yield Iterate(x, residual, scan, provisional=True)
        elif model.lambda_max() > lam:  # the steps see all of A, so nothing needs verifying
            path = start(model, lam)
            while (step := path.advance()).lam > lam:
                z = step.lam * path.z
                yield Iterate(step.x, step.lam * step.y, correlations=z, provisional=True)
            x, residual, y, trimmed = step.x, model.residual(step.x), step.y, path.trimmed
        yield Iterate(
            x,
            residual,
            problem.scan(x, y if by_dual else residual),
            infeasible=unreachable(problem, x, residual),
            extras={"trimmed": trimmed},
        )
