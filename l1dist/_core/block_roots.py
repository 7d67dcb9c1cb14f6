"""The constrained problems with blocks, as Lassos whose λ is found by secant steps.

The path is not piecewise linear, so no face gives the root outright. Where the root is at λ = 0,
the least correction that fits b on the support leaves a gap of only O(λ²).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise, ConstrainedLasso
from l1dist._core.doubt import SLACK
from l1dist._core.method import Iterate, Run
from l1dist._core.problem import Finished
from l1dist._core.working_set import NEAR, Outgrown, WorkingSet
from l1dist._matrices.scans import Scan, Shortlist
from l1dist._penalties.blocks import BlockPenalty
from l1dist._point import Point
from l1dist._subproblems.descent import conjugate_gradients
from l1dist._typing import Array

Constrained = BasisPursuitDenoise | ConstrainedLasso

_DEEPEST_STEP, _LEAST_RATIO = 0.1, 1e-13
_MOST_SOLVES = 40
_ROUGHLY, _NEARLY, _FINISHED = 1e-2, 1e-5, 1e-10
_TINY = 1e-300


def rounds(problem: Constrained, run: Run) -> Iterator[Iterate]:
    """One iterate a scan; raises `Outgrown`."""
    model, scan, top = problem.model, run.start.scan, problem.model.lambda_max()
    working = WorkingSet(model, run.start.x, model.penalty.pinned, run.expired, reused=True)
    lam, stalls = max(scan.found.top, 1e-3 * top), 0
    if not top:
        yield Iterate(*model.baseline, infeasible=isinstance(problem, BasisPursuitDenoise))
    while top and stalls < 4:
        outsiders = working.outsiders(scan.found, lam)
        least = max(
            min(lam, _DEEPEST_STEP * (scan.found.top if outsiders else lam)), _LEAST_RATIO * top
        )
        working.refresh(scan, NEAR * least)
        rough = outsiders > _ROUGHLY * working.columns.size
        lam = _find_lam(problem, working, lam, least, None if rough else run.tol * 1e-2**stalls)
        x, residual = working.x, working.residual
        scan = problem.scan(x, residual, working.wanted)
        complete = not working.outsiders(scan.found, lam)
        falling = lam == least > _LEAST_RATIO * top
        stalls = stalls + 1 if complete and not (rough or falling) else 0
        iterate = Iterate(x, residual, scan, free=working.columns.size)
        if complete and lam == least:
            iterate = _at_the_end(problem, working, scan, run.tol) or iterate
        yield iterate


def _miss(problem: Constrained, working: WorkingSet) -> float:
    """The logarithm of the constrained quantity over its bound, signed to rise with λ."""
    if isinstance(problem, ConstrainedLasso):
        return float(np.log(problem.tau) - np.log(problem.model.penalty.norm(working.x) + _TINY))
    return float(np.log(np.linalg.norm(working.residual) + _TINY) - np.log(problem.sigma + _TINY))


def _find_lam(
    problem: Constrained, working: WorkingSet, lam: float, least: float, tol: float | None
) -> float:
    """Solve at the λ ≥ least that best meets the constraint; without `tol`, roughly."""
    low, high, slope, last = 0.0, np.inf, 1.0, None
    for _ in range(_MOST_SOLVES):
        working.solve(lam, _ROUGHLY / 10 if tol is None else tol / 100)
        miss, solved = _miss(problem, working), lam
        if (miss > 0 and lam == least) or not miss:
            break
        if abs(miss) < _ROUGHLY / 10 and (tol is None or _is_met(problem, working, lam, tol)):
            break
        if last is not None and (miss - last[1]) * np.log(lam / last[0]) > 0:
            slope = (miss - last[1]) / np.log(lam / last[0])
        last, (low, high) = (lam, miss), (low, lam) if miss > 0 else (lam, high)
        lam = max(least, lam * float(np.exp(np.clip(-miss / slope, -1.2, 1.2))))
        lam = lam if low < lam < high or not low or high == np.inf else float(np.sqrt(low * high))
        if lam == solved:
            break
    return solved


def _is_met(problem: Constrained, working: WorkingSet, lam: float, tol: float) -> bool:
    """Whether the point would be certified if no other column belonged."""
    scan = Scan(working.residual, Shortlist.empty(lam))
    return problem.certify(working.x, working.residual, scan).error <= tol / 4


def finish(
    problem: Constrained, x: Point, budget: float, expired: Callable[[], bool]
) -> Finished | None:
    """Solve again from near x, where another method has left a doubt; None if that is too dear."""
    m, support = problem.matrix.shape[0], problem.model.penalty.whole_blocks(x.columns).size
    if min(m, support) * support**2 > 100 * budget:
        return None
    best, run = None, Run(problem.start_at(x), _FINISHED, np.inf, False)
    with suppress(Outgrown):
        for iterate in islice(rounds(problem, run), _MOST_SOLVES):
            assert isinstance(iterate.x, Point) and iterate.scan is not None
            verdict = problem.verdict(iterate.x, iterate.residual, iterate.scan, _FINISHED)
            if best is None or iterate.infeasible or verdict.error < best.certificate.error:
                best = Finished(iterate.x, iterate.residual, verdict, iterate.infeasible)
            if verdict.error <= _FINISHED or iterate.infeasible or expired():
                break
    return best


def _at_the_end(
    problem: Constrained, working: WorkingSet, scan: Scan, tol: float
) -> Iterate | None:
    """Least squares on the support, if that settles the problem or comes near."""
    for values in _supports(problem, working):
        x, residual = _least_squares(problem, working, values)
        if problem.verdict(x, residual, scan, tol).error <= max(tol, _NEARLY):
            return Iterate(x, residual, scan, free=working.columns.size)
    if not _is_far(problem.model.unexplained, residual, working.residual):
        return None
    scan = problem.scan(x, residual)
    infeasible = isinstance(problem, BasisPursuitDenoise) and problem.disproved_by(scan)
    if infeasible or problem.verdict(x, residual, scan, tol).error <= tol:
        return Iterate(x, residual, scan, free=working.columns.size, infeasible=infeasible)
    return None


def _supports(problem: Constrained, working: WorkingSet) -> Iterator[Array]:
    """The point without the blocks that seem to vanish with λ, if any do; then with them."""
    penalty, values = problem.model.penalty, working.restricted.x
    assert isinstance(penalty, BlockPenalty)
    blocks = penalty.blocks.of(working.columns)
    sizes = np.sqrt(np.bincount(blocks, values**2))[blocks]
    sizes *= penalty.terms(working.columns, 1.0).thresholds
    rising = np.unique(sizes[sizes > 0])
    if (steps := rising[1:] / rising[:-1]).max(initial=0.0) > SLACK:
        yield values * ((sizes == 0) | (sizes > rising[steps.argmax()]))
    yield values.copy()


def _least_squares(problem: Constrained, working: WorkingSet, values: Array) -> tuple[Point, Array]:
    """The point near `values`, on its support, that fits b best."""
    model, free = problem.model, np.flatnonzero(values)
    columns = working.restricted.columns.take(free)
    residual = model.b - columns.matvec(values[free])
    curvatures = np.maximum(columns.squared_norms(), _TINY)
    for _ in range(3):
        values[free] += conjugate_gradients(columns, curvatures, columns.rmatvec(residual))
        values = np.clip(values, *model.penalty.terms(working.columns, 0.0)[1:3])
        residual = model.b - columns.matvec(values[free])
    return Point.of(values, working.columns), residual


def _is_far(size: float, fitted: Array, penalised: Array) -> bool:
    """Whether most of the residual is what no λ would remove."""
    return bool(np.linalg.norm(fitted) > max(0.5 * np.linalg.norm(penalised), 1e-13 * size))
