"""The knots of the path on the whole matrix, found on candidates and verified a batch at a time.

Correlations are linear in λ between knots. So a column outside the pool that keeps within its
bounds at two neighbouring knots does so between them, and scans at the knots verify the path.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._matrices.scans import Query, Scan, Shortlist, vectors_of
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._papers.pursuit import pools
from l1dist.methods._papers.pursuit.factor import ROUNDING
from l1dist.methods._papers.pursuit.segments import Knot, Segments

_BATCH = 32
# The vectors of a batch, and their correlations, stay within this many numbers.
_BATCH_ENTRIES = 2**24


class Verified(NamedTuple):
    """A knot with a fresh residual, and the scan that judges it as the Lasso at its λ."""

    lam: float
    x: Point
    residual: Array
    scan: Scan
    y: Array
    trimmed: int


def batch_size(model: Model) -> int:
    m, n = model.matrix.shape
    longest = max(m, n) if model.matrix.cheap_scans else m
    return int(np.clip(_BATCH_ENTRIES // max(longest, 1), 1, _BATCH))


def start(model: Model, lam_min: float) -> Segments:
    """The path at λ_max, which must be above `lam_min`."""
    matrix = model.matrix
    if pools.speculates(matrix):
        first = model.baseline.scan.found.best(pools.intake(matrix))
        pool = pools.gathered(matrix, model.penalty.pinned, first.columns)
    else:
        pool = pools.whole(matrix)
    return Segments(model, pool, model.lambda_max(), lam_min)


def knots(model: Model, lam_min: float) -> Iterator[Verified]:
    """The knots below λ_max, down to `lam_min`."""
    if model.lambda_max() <= lam_min:
        return
    matrix, pinned, path = model.matrix, model.penalty.pinned, start(model, lam_min)
    pool, listed = path.pool, path.pool.columns
    good, size = path.knot(), batch_size(model)
    while good.lam > lam_min:
        batch = [path.advance()]
        while len(batch) < size and path.lam > lam_min:
            batch.append(path.advance())
        points = [knot.x for knot in batch]
        residuals = model.b - pool.products(points)
        wanted = 1 if pool.complete else good.columns.size + size + pools.intake(matrix)
        queries = [
            _query(model, *each, wanted) for each in zip(batch, points, residuals, strict=True)
        ]
        scans = _tops(model, queries) if pool.complete and path.lam else matrix.scan(queries)
        for knot, x, residual, scan in zip(batch, points, residuals, scans, strict=True):
            if not pool.complete and _violated(model, pool, knot, scan):
                # Without progress the pool only grows, so the rounds end.
                kept = pool.columns if knot is batch[0] else good.columns
                lists = listed, scan.found.columns, scans[-1].found.columns
                pool = _widened(model, np.concatenate([pinned, kept, *lists]))
                path.resume(pool, good)
                break
            good, listed = knot, scan.found.columns
            yield Verified(knot.lam, x, residual, scan, knot.y, path.trimmed)


def _tops(model: Model, queries: list[Query]) -> list[Scan]:
    """Scans that list no column: to certify a knot, the top score is enough."""
    if not model.matrix.cheap_scans:
        return model.matrix.scan(queries)
    correlations = model.matrix.correlate(vectors_of(queries))
    tops = model.penalty.ranking.scores(correlations).max(axis=1, initial=0.0).tolist()
    return [Scan(q.vector, Shortlist.empty(top)) for q, top in zip(queries, tops, strict=True)]


def _widened(model: Model, columns: Array) -> pools.Pool:
    matrix, columns = model.matrix, np.unique(columns)
    if matrix.cheap_scans and 8 * columns.size > 7 * matrix.shape[1]:
        columns = np.arange(matrix.shape[1])
    return pools.gathered(matrix, columns)


def _query(model: Model, knot: Knot, x: Point, residual: Array, count: int) -> Query:
    """λy is the residual too, but keeps its digits as λ falls."""
    if not knot.lam:
        return Lasso(model, 0.0).query(x, residual, count)
    floor = knot.lam / 2 if count > 1 else 0.99 * knot.lam
    return Query(model.dual_direction(x, knot.lam * knot.y), model.penalty.ranking, count, floor)


def _violated(model: Model, pool: pools.Pool, knot: Knot, scan: Scan) -> bool:
    limit = (1 + 1e-11) * knot.lam or 100 * ROUNDING * model.b_norm
    return scan.found.top > limit and bool((pool.outsiders(scan.found).scores > limit).any())
