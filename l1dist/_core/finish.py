"""The exact finish: a problem solved again in double-double, where float64 fails or is in doubt.

The path is followed on a pool of columns, from the support of the method's point. Scans by its dual
point, whose every entry is right to its last digit, widen the pool until no other column belongs.
"""

from collections.abc import Callable, Iterator

import numpy as np

from l1dist._core import block_roots
from l1dist._core.constrained import BasisPursuitDenoise, ConstrainedLasso
from l1dist._core.doubt import EPS, intercept_column, of_centring
from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._core.problem import PATIENT, Finished, Problem
from l1dist._matrices.scans import Query, Scan, Shortlist, merge
from l1dist._point import Point
from l1dist._subproblems.precise import PrecisePath, Segment, Solution, Unfinished, affordable
from l1dist._typing import Indices

_FEW_COLUMNS = 32
_NEAR = 1 - 1e-9


def finish(
    problem: Problem, x: Point, budget: float, expired: Callable[[], bool]
) -> Finished | None:
    """Solve `problem` from the support of x; None if that takes more than `budget`."""
    assert isinstance(problem, Lasso | BasisPursuitDenoise | ConstrainedLasso)
    if not problem.model.penalty.separable:  # its path is not piecewise linear
        return (
            None if isinstance(problem, Lasso) else block_roots.finish(problem, x, budget, expired)
        )
    penalised = not isinstance(problem, Lasso) or problem.entry_score > 0
    pool = _Pool(problem.model, _leading(problem.model, x), budget, expired)
    try:
        while True:
            path = pool.path(penalised)
            segment, lam = next(_stops(problem, path))
            solution = path.solution(segment, lam)
            scan = pool.scan(solution, solution.lam)
            if scan and penalised and not lam and not isinstance(problem, ConstrainedLasso):
                limit = path.solution(segment, lam, limit=True)
                limiting = pool.scan(limit, 1.0)
                if limiting is None:
                    continue
                if isinstance(problem, BasisPursuitDenoise) and not problem.sigma:
                    scan = limiting
            if scan:
                return pool.judged(problem, solution, scan)
    except Unfinished:
        return None


def exact_knots(model: Model, lam_min: float, most: int | None) -> list[Finished] | None:
    """The Lasso's solutions at the knots from λ_max down to `lam_min`; None if too dear."""
    pool = _Pool(model, np.arange(model.matrix.shape[1]), PATIENT, lambda: False)
    knots: list[Finished] = []
    try:
        path = pool.path(model.penalty.penalises)
        for segment in path.segments():
            lam = max(segment.end, lam_min)
            solution = path.solution(segment, complex(lam))
            scan = pool.scan(solution, lam)
            assert scan is not None
            knots.append(pool.judged(Lasso(model, lam), solution, scan))
            if lam == lam_min or len(knots) == most:
                break
    except Unfinished:
        return None
    return knots


def _leading(model: Model, x: Point) -> Indices:
    """The first pool: all of a narrow matrix, or the support without a method's dust."""
    m, n = model.matrix.shape
    if n <= _FEW_COLUMNS:
        return np.arange(n)
    sizes = np.abs(x.values)
    kept = np.flatnonzero(np.isfinite(sizes) & (sizes > EPS * sizes.max(initial=0.0)))
    if not model.penalty.l2 and not model.penalty.bounded:
        kept = kept[np.argsort(-sizes[kept])[:m]]
    return np.union1d(x.columns[kept], model.penalty.pinned)


def _stops(
    problem: Lasso | BasisPursuitDenoise | ConstrainedLasso, path: PrecisePath
) -> Iterator[tuple[Segment, complex]]:
    """The segments that reach the problem's λ, with that λ."""
    for segment in path.segments():
        if isinstance(problem, Lasso):
            lam = complex(problem.entry_score)
        elif isinstance(problem, ConstrainedLasso):
            lam = segment.lam_at_norm(problem.tau)
        else:
            lam = segment.lam_at_misfit(problem.sigma)
        if lam.real >= segment.end:
            yield segment, lam


class _Pool:
    """The columns in hand, and the work that is left to spend on them."""

    def __init__(
        self, model: Model, columns: Indices, budget: float, expired: Callable[[], bool]
    ) -> None:
        self._model, self._columns, self._left, self._expired = model, columns, budget, expired
        self._path: PrecisePath | None = None

    def path(self, penalised: bool) -> PrecisePath:
        model, count = self._model, self._columns.size
        self._left -= self._path.tableau.work if self._path else 0.0
        rows = model.b.size + (count if model.penalty.l2 else 0)
        if not (affordable(rows, count, self._left) and model.matrix.fits(count)):
            raise Unfinished
        A = model.matrix.gather(self._columns).dense()
        terms = model.penalty.terms(self._columns, float(penalised))
        # An intercept's own column takes up what rounding has left of the means.
        ones = intercept_column(model)
        self._path = PrecisePath(
            A, model.b, terms, ones, lambda work: work > self._left or self._expired()
        )
        return self._path

    def scan(self, solution: Solution, lam: float) -> Scan | None:
        """A scan by the solution's dual point; or None, having taken in the columns it wants."""
        model, columns, y = self._model, self._columns, solution.dual
        ranking = model.penalty.ranking if lam else model.ranking_by_angle
        outside = Shortlist.empty(0.0)
        if columns.size < model.matrix.shape[1] and y.any():
            intake = max(_FEW_COLUMNS // 2, columns.size // 2)
            found = model.matrix.scan([Query(y, ranking, columns.size + intake, lam / 2)])[0].found
            new = ~np.isin(found.columns, columns)
            outside = Shortlist(
                found.columns[new], found.values[new], found.scores[new], found.ceiling
            )
            if (outside.scores > _NEAR * lam).any():
                self._columns = np.union1d(columns, outside.best(intake).columns)
                return None
        ranked = ~np.isin(columns, model.penalty.pinned)
        own, z = columns[ranked], solution.correlations[ranked]
        inside = Shortlist(own, z, model.penalty.ranking.take(own).scores(z), 0.0)
        return Scan(y, merge([inside, outside], model.matrix.shape[1]))

    def judged(self, problem: Problem, solution: Solution, scan: Scan) -> Finished:
        model, residual = self._model, solution.residual
        x = Point.of(solution.x, self._columns)
        if isinstance(problem, Lasso) and not problem.has_dual_bound:
            scan = problem.scan(x, residual)
        certificate = problem.certify(x, residual, scan)
        if isinstance(problem, ConstrainedLasso) and certificate.loose and not solution.fits:
            certificate = problem.certify(x, residual, scan, may_fit=False)
        blur = 0.0 if solution.fits else of_centring(model, residual)
        unreached = isinstance(problem, BasisPursuitDenoise) and not (solution.lam or solution.fits)
        return Finished(x, residual, certificate._replace(doubt=blur, loose=False), unreached)
