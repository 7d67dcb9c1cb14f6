"""A matrix as its pool shows it: scans that see only the columns in memory, and so cost little."""

from collections.abc import Sequence

import numpy as np

from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Moments, Usage
from l1dist._matrices.pool import Pool
from l1dist._matrices.scans import Query, Scan, Shortlist, vectors_of
from l1dist._matrices.screening import screened
from l1dist._plans import Layout
from l1dist._typing import Array, Indices


def scan_pool(
    pool: Pool, queries: Sequence[Query], usage: Usage, slots: Indices | None = None
) -> list[Shortlist]:
    """The answers among the pool's columns, or those in `slots`. Bars renew their priorities."""
    columns, vectors = pool.columns if slots is None else pool.columns[slots], vectors_of(queries)
    if not columns.size:
        return [Shortlist.empty(0.0) for _ in queries]
    slots_read = np.arange(columns.size) if slots is None else slots
    held = pool.form.columns(pool.lines, slots_read, usage)
    found, priorities, estimates = [], np.zeros(columns.size), held.estimate(vectors)
    rankings = {ranking: ranking.take(columns) for ranking in {each.ranking for each in queries}}
    for k, (query, row) in enumerate(zip(queries, estimates.values, strict=True)):
        own = screened(held, estimates, k, query._replace(ranking=rankings[query.ranking]))
        found.append(own._replace(columns=columns[own.columns]))
        if query.bar:
            np.maximum(priorities, rankings[query.ranking].scores(row) / query.bar, out=priorities)
    if slots is None and queries[0].bar:
        pool.priorities = priorities
    return found


class Pooled(Matrix):
    """Its scans prove nothing about the other columns. All else is the base's."""

    partial = True

    def __init__(self, base: Matrix, pool: Pool) -> None:
        super().__init__(base.shape, base.usage)
        self._base, self._pool = base, pool

    @property
    def layout(self) -> Layout:
        return self._base.layout.narrowed(max(1, self._pool.columns.size))

    def scan(self, queries: Sequence[Query]) -> list[Scan]:
        answers = zip(queries, scan_pool(self._pool, queries, self.usage), strict=True)
        return [Scan(query.vector, self._base.checked(found)) for query, found in answers]

    def correlate(self, vectors: Array) -> Array:
        return self._base.correlate(vectors)

    def gather(self, columns: Indices) -> Columns:
        return self._base.gather(columns)

    def combine(self, columns: Indices, values: Array) -> Array:
        return self._base.combine(columns, values)

    def moments(self, weights: Array | None = None) -> Moments:
        return self._base.moments(weights)

    def fits(self, count: int) -> bool:
        return self._base.fits(count)

    def holds(self, count: int) -> bool:
        return self._base.holds(count)

    def has_room(self, nbytes: float) -> bool:
        return self._base.has_room(nbytes)
