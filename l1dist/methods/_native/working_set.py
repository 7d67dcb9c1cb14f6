"""Scan, certify, gather, solve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from l1dist._core import block_roots, working_set
from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.model import Start
from l1dist._core.penalised import lasso_on
from l1dist._core.problem import Problem
from l1dist._core.working_set import NEAR, Outgrown
from l1dist._errors import InputError
from l1dist._matrices.scans import Scan
from l1dist._plans import worth_roughness
from l1dist._point import Point
from l1dist._subproblems.restricted import ROUGH, ROUNDING
from l1dist.methods._native import root_finding as _root_finding

# No round aims at a λ below this share of the largest score: the few columns in hand would be
# made to explain what belongs to the others.
_DEEPEST_STEP = 0.05
# While more than this share of the set is still to join, a rough solve finds the next columns as
# well as an exact one.
_NEARLY_COMPLETE = 0.05
_NEARLY_LEVEL = 1.15
_MOST_ROUGH_ROUNDS = 20
# After a rough solve the scores are rough too, so the net for candidates is cast wider.
_ROUGHLY_NEAR = 0.8
_ROUGHLY, _FROM_A_SAMPLE = 0.02, 0.2  # of the thresholds
# With more than this share of the set still to join, the next scan of a store will not be the last.
_MANY, ROUGH_GAP = 0.1, 0.01
_MOST_POOL_ROUNDS = 60


@dataclass(frozen=True)
class WorkingSet(Method):
    """Solve exactly on a few columns, and scan the rest for those that should join them.

    Each iteration is one pass over A, which yields both the certificate and the candidates. The
    small problems are solved by coordinate descent and Newton steps on their Gram matrix, or by
    coordinate descent and conjugate gradients where the columns are sparse or many. For the
    constrained problems, λ is found by root finding on the working set.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method=l1dist.methods.WorkingSet()).x
    array([2., 0.])
    """

    name = "working-set"
    proximal = True
    solves = ("lasso", "bpdn", "basis_pursuit", "constrained_lasso")
    max_iter = 1000
    patience = 30
    exact = any_loss = True
    looks_ahead = True

    def _iterate(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        try:
            yield from rounds(problem, run)
        except Outgrown:
            raise InputError(
                "the working set has outgrown this process's memory; "
                + "use method='auto' or 'parallel-bcd', or " * problem.model.loss.quadratic
                + "raise l1dist.coordinator-memory in Dask's configuration"
            ) from None


def rounds(problem: Any, run: Run) -> Iterator[Iterate]:
    """The iterations of `WorkingSet`; raises `Outgrown`."""
    if not isinstance(problem, Lasso):
        roots = _root_finding if problem.model.penalty.separable else block_roots
        return roots.rounds(problem, run)
    pooled = problem.model.pooled() if problem.entry_score else None
    working = working_set.WorkingSet(
        pooled or problem.model, run.start.x, problem.pinned, run.expired
    )
    return (
        _rounds(problem, run, working) if pooled is None else _rounds_on_pool(problem, run, working)
    )


def _rounds_on_pool(problem: Lasso, run: Run, working: working_set.WorkingSet) -> Iterator[Iterate]:
    """Each scan of A refills the pool, and the rounds between two of them see only that."""
    lam, scan, stalls = problem.lam, run.start.scan, 0
    while stalls < 3:
        levelled = problem.model.penalty.homogeneous
        target = max(lam, _DEEPEST_STEP * scan.found.top) if levelled else lam
        many = working.outsiders(scan.found, lam) > _MANY * working.columns.size
        rough = target > lam or (many and working.restricted.lacks_cheap_gram())
        tol = ROUGH_GAP if rough else run.tol * 1e-3**stalls
        x = converge(working, lasso_on(working.model, target), scan, replace(run, tol=tol))
        query = problem.query(x, working.residual, working.wanted, NEAR * lam)
        scan = problem.matrix.scan([query._replace(bar=lam, rough=rough)])[0]
        complete = not rough and not working.outsiders(scan.found, lam)
        stalls, extras = stalls + 1 if complete else 0, {"plan": working.plan}
        unsettled = not (levelled or complete)
        yield Iterate(
            x,
            working.residual,
            scan,
            free=working.columns.size,
            provisional=unsettled,
            extras=extras,
        )


def converge(working: working_set.WorkingSet, problem: Lasso, scan: Scan, run: Run) -> Point:
    """Rounds from `scan` until they meet the run's tolerance, with no driver to judge them."""
    start = Start(working.x, working.residual, scan)
    for step in islice(_rounds(problem, replace(run, start=start), working), _MOST_POOL_ROUNDS):
        assert isinstance(step.x, Point) and step.scan is not None
        met = (
            not step.provisional
            and problem.certify(step.x, step.residual, step.scan).gap <= run.tol
        )
        if met or run.expired():
            break
    return working.x


def _rounds(problem: Lasso, run: Run, working: working_set.WorkingSet) -> Iterator[Iterate]:
    lam, matrix, scan = problem.entry_score, problem.matrix, run.start.scan
    # Only then are a solution's scores at most its λ, so that the top score measures progress.
    levelled = lam > 0 and problem.model.penalty.homogeneous
    stalls = 0  # rounds in a row that were meant to be the last, and had no column to add
    near, rough_rounds, exact_below = NEAR, 0, 8 * ROUNDING * problem.model.b_norm
    while stalls < 4:
        found = scan.found
        target = max(lam, _DEEPEST_STEP * found.top) if levelled else lam
        far = (
            target > lam or working.outsiders(found, lam) > working.columns.size * _NEARLY_COMPLETE
        )
        far = far or (
            levelled and found.top > _NEARLY_LEVEL * lam and working.outsiders(found, lam) > 0
        )
        rough = far and lam > 0 and matrix.cheap_scans and rough_rounds < _MOST_ROUGH_ROUNDS
        exact = stalls >= 2 or (stalls > 0 and not problem.has_dual_bound)
        rough_rounds += rough
        working.refresh(scan, near * target, lam)
        if working.whole:  # no column is left to find
            target, rough = lam, False
        rough = rough and worth_roughness(matrix.layout, working.restricted.columns.layout)
        rough, roughly = (True, _FROM_A_SAMPLE) if working.shrinks else (rough, _ROUGHLY)
        accuracy = roughly if rough else _slope_accuracy(problem, working, run.tol) * 1e-3**stalls
        working.solve(target, None if exact else accuracy)

        near = _ROUGHLY_NEAR if rough else NEAR
        x = working.x
        query = problem.query(x, working.residual, working.wanted, near * lam)
        scan = working.scan(query)
        scan = problem.model.sharpened(scan, query) if stalls else scan
        noise = 0.0 if problem.has_dual_bound else 4 * working.restricted.rounding()
        complete = target == lam and not working.outsiders(scan.found, max(lam, noise))
        stalls = stalls + 1 if complete and not rough else 0
        if problem.has_dual_bound:  # with l2 or bounds, a small gap still allows x a large error
            settled = levelled or (complete and not rough)
        else:  # a small violation proves little, so only exact steps end the run
            settled = complete and (exact or scan.found.top <= exact_below)
        free, extras = working.columns.size, {"plan": working.plan}
        yield Iterate(x, working.residual, scan, free=free, provisional=not settled, extras=extras)


def _slope_accuracy(problem: Lasso, working: working_set.WorkingSet, tol: float) -> float:
    """Slopes within δ of their bounds leave a gap of about 2δ times the penalty's share of P."""
    x, penalty = working.x, problem.model.penalty
    if not (x.columns.size and problem.entry_score and penalty.homogeneous):
        return 0.3 * tol
    share = penalty.value(x, problem.lam) / (problem.objective(x, working.residual) or 1.0)
    return max(0.3 * tol, min(0.3 * tol / max(share, 0.02), ROUGH / 10))
