"""Scan, certify, gather, solve."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core import working_set
from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.working_set import NEAR, Outgrown
from l1dist._errors import InputError

# No round aims at a λ below this share of the largest score: the few columns in hand would be
# made to explain what belongs to the others.
_DEEPEST_STEP = 0.05
# Up to this many columns, an exact solve is cheaper than the scan that a rough one may cost.
_SMALL = 512


@dataclass(frozen=True)
class WorkingSet(Method):
    """Solve exactly on a few columns, and scan the rest for those that should join them.

    Each iteration is one pass over A, which yields both the certificate and the candidates. The
    small problems are solved by coordinate descent and Newton steps on their Gram matrix, or by
    coordinate descent and conjugate gradients where the columns are sparse or many.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method=l1dist.methods.WorkingSet()).x
    array([2., 0.])
    """

    name = "working-set"
    solves = ("lasso",)
    max_iter = 1000
    patience = 30

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        try:
            yield from rounds(problem, run)
        except Outgrown:
            raise InputError(
                "the working set has outgrown this process's memory; use method='auto' or "
                "'parallel-bcd', or raise l1dist.coordinator-memory in Dask's configuration"
            ) from None


def rounds(problem: Lasso, run: Run) -> Iterator[Iterate]:
    """The iterations of `WorkingSet`; raises `Outgrown`."""
    lam, matrix, found = problem.entry_score, problem.matrix, run.start.scan.found
    held = working_set.WorkingSet(problem.model, run.start.x, problem.pinned, run.expired)
    stalls = 0  # rounds in a row that had no column to add, and still were not the last
    while stalls < 4:
        target = max(lam, _DEEPEST_STEP * found.top) if lam and _one_level(problem) else lam
        missing = held.outsiders(found, target)
        held.refresh(found, NEAR * target)
        accuracy: float | None = 0.1 * run.tol * 1e-3**stalls
        if missing > held.columns.size // 100 and held.columns.size > _SMALL and matrix.cheap_scans:
            accuracy = max(0.1 * run.tol, min(0.01, 0.03 * (found.top / target - 1) if lam else 0))
        exact = stalls >= 2 or (stalls and not problem.has_dual_bound)
        held.solve(target, None if exact else accuracy)

        query = problem.query(held.x, held.residual, held.wanted, NEAR * lam)
        scan = matrix.scan([query])[0]
        scan = problem.model.sharpened(scan, query) if stalls else scan
        found = scan.found
        noise = 0.0 if problem.has_dual_bound else 4 * held.restricted.rounding()
        complete = target == lam and not held.outsiders(found, max(lam, noise))
        solved = accuracy is not None and accuracy <= 0.1 * run.tol
        stalls = stalls + 1 if complete and solved else 0
        # Without a dual bound a small violation proves little, so only exact steps end the run.
        settled = problem.has_dual_bound or (complete and bool(exact or found.top <= noise))
        yield Iterate(held.x, held.residual, scan, free=held.columns.size, provisional=not settled)
        if not np.isfinite(held.residual).all():
            return


def _one_level(problem: Lasso) -> bool:
    """Whether a solution's scores are at most its λ, so that the top score measures progress."""
    return problem.model.penalty.homogeneous
