"""A matrix store as a matrix. Each slot of the runner owns one run of consecutive blocks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from l1dist._errors import InputError, StoreError
from l1dist._execution.runners import Broadcast, Job, Runner, ThreadRunner
from l1dist._execution.threads import even_slices
from l1dist._matrices import store_tasks
from l1dist._matrices.base import Matrix, Output, Visitor
from l1dist._matrices.columns import Columns, Moments
from l1dist._matrices.memory import LineForm, side_by_side
from l1dist._matrices.pool import Pool
from l1dist._matrices.pooled import Pooled, scan_pool
from l1dist._matrices.remote import Remote, unranked
from l1dist._matrices.scans import Query, Ranking, Shortlist
from l1dist._matrices.sketch import Survivors
from l1dist._matrices.store_tasks import Screening, Surveying
from l1dist._matrices.survey import Survey
from l1dist._plans import Layout
from l1dist._store.genotypes import ColumnStore
from l1dist._store.locations import check_sendable
from l1dist._store.matrix import MatrixStore
from l1dist._store.statistics import MEAN, SPREAD
from l1dist._typing import Array, Indices

# A sketched scan that reads more than this share of A has cleared too little to be worth it.
_SKETCH_PAYS_BELOW = 0.8
_JOB_BYTES = 2_000_000_000
# Shares of the coordinator's budget: for columns that are only promising, and for all of them.
_POOL_FILLS, _POOL_HOLDS = 0.5, 0.75
_LEAST_POOL = 1024  # columns, for scans of a pool to be worth making
_ADMITTED_PER_LISTED, _PATH_SHARE = 16, 8
_NEARLY = 1 + 1e-4


class Stored(Remote):
    def __init__(self, store: ColumnStore, runner: Runner) -> None:
        super().__init__(store.shape, runner)
        self._store, self._address, self._bytes = store, store.address, store.nbytes
        self._rankings: dict[tuple[Ranking, int, int], Broadcast] = {}
        self._use_sketch = isinstance(store, MatrixStore) and "sketch" in store.arrays
        self._audited = not isinstance(store, MatrixStore) or store.sealed
        if not isinstance(runner, ThreadRunner):
            check_sendable(store.address.options)
        self._pool: Pool | None = None
        if form := LineForm.of(store):
            capacity = min(self.shape[1], int(_POOL_HOLDS * self._budget / form.nbytes))
            self._pool = Pool(form, capacity)
        self._pool_limit = self._sketch_failures = 0

    @property
    def layout(self) -> Layout:
        store = self._store
        itemsize = 8 if store.sparse else store.nbytes // store.nnz
        return Layout(*self.shape, store.nnz, itemsize, False, store.sparse)

    @property
    def _column_bytes(self) -> float:
        return super()._column_bytes if self._pool is None else self._pool.form.nbytes

    @property
    def _columns_held_bytes(self) -> float:
        if self._pool is None:
            return super()._columns_held_bytes
        return self._column_bytes * max(self._pool.columns.size, self._pool_limit)

    def _has(self, columns: Indices) -> bool:
        return (self._pool or self._cache).holds(columns)

    def gather(self, columns: Indices) -> Columns:
        if self._pool is None or not columns.size:
            return super().gather(columns)
        return self._pool.gather(columns, self._fetch, self.usage)

    def pooled(self) -> Matrix | None:
        limit = int(_POOL_FILLS * self._budget / self._column_bytes)
        if self._pool is None or limit < _LEAST_POOL:
            return None
        self._pool_limit = min(limit, self.shape[1])
        return Pooled(self, self._pool)

    @property
    def column_entries(self) -> float:
        return (1.5 if self._store.sparse else 1) * self._store.nnz / self.shape[1] + 1

    def _owned_blocks(self, slots: int) -> list[slice]:
        return even_slices(self._store.edges.size - 1, slots)

    def _owned_pieces(self, columns: Indices, slots: int) -> Iterator[tuple[int, slice]]:
        """Consecutive slices of the rising `columns`, each of bounded size, with its owner."""
        for slot, blocks in enumerate(self._owned_blocks(slots)):
            first, last = np.searchsorted(columns, self._store.edges[[blocks.start, blocks.stop]])
            if first < last or (slot == 0 and not columns.size):
                for piece in even_slices(last - first, self._pieces(last - first)):
                    yield slot, slice(first + piece.start, first + piece.stop)

    def _runs_of_blocks(self, slots: int) -> Iterator[tuple[int, slice]]:
        """Each slot's blocks, in runs short enough for an idle worker to take some over."""
        block_bytes = self._bytes / (self._store.edges.size - 1)
        for slot, owned in enumerate(self._owned_blocks(slots)):
            count = owned.stop - owned.start
            for run in even_slices(count, 1 + int(count * block_bytes // _JOB_BYTES)):
                yield slot, slice(owned.start + run.start, owned.start + run.stop)

    def _plan_by_blocks(self, slots: int) -> list[Job]:
        return [Job(slot, (self._address, blocks)) for slot, blocks in self._runs_of_blocks(slots)]

    def _run(self, name: str, plan: Callable[[int], list[Job]], shared: Any) -> list[Any]:
        try:
            return self._counted(self._runner.run(name, getattr(store_tasks, name), plan, shared))
        except (StoreError, InputError):
            self._store.check_not_replaced()  # the better explanation, where it holds
            raise

    def correlate(self, vectors: Array) -> Array:
        self.usage.products += len(vectors)
        parts = self._run("correlate", self._plan_by_blocks, vectors)
        self._store.check_not_replaced()
        return np.concatenate(parts, axis=1)

    def _shortlists(self, queries: Sequence[Query]) -> list[list[Shortlist]]:
        before = self.usage.bytes_read
        surveys = self._pool_limit and all(query.bar for query in queries)
        if self._pool and surveys:
            parts = self._survey(self._pool, queries)
        else:
            parts = self._screen(queries)
        self._store.check_not_replaced()
        failed = self._audited and self.usage.bytes_read - before > _SKETCH_PAYS_BELOW * self._bytes
        self._sketch_failures = self._sketch_failures + 1 if failed else 0
        if self._sketch_failures > bool(surveys):  # what one survey read stays in the pool
            self._use_sketch = False
        elif self._use_sketch:
            self._audited = True
        return parts

    def _survey(self, pool: Pool, queries: Sequence[Query]) -> list[list[Shortlist]]:
        """Refill the pool by the estimates, and read for proof only where a proof may follow."""

        def plan(slots: int) -> list[Job]:
            return [
                Job(slot, (self._address, blocks, *self._ranked(queries, blocks)))
                for slot, blocks in self._runs_of_blocks(slots)
            ]

        listed = {query.ranking: query.count for query in sorted(queries, key=lambda q: q.count)}
        # A path goes far on one pool, and loses its work from where the pool first falls short.
        least = self.shape[1] // _PATH_SHARE if len(queries) > 1 else 0
        most = min(self._pool_limit, max(least, _ADMITTED_PER_LISTED * sum(listed.values())))
        asked = Surveying(unranked(queries), np.sort(pool.columns), self._use_sketch, most)
        survey = Survey.joined(self._run("survey", plan, asked), most)
        held = scan_pool(pool, queries, self.usage)
        candidates, priorities = survey.candidates(most)
        # A pool that the working set has filled admits none, yet a lone solve needs them to go on.
        entering = candidates[priorities > 1][: queries[0].count]
        crowded = len(queries) == 1 and pool.idle_slots(self._pool_limit) < entering.size
        slots = pool.admit(candidates, priorities, self._pool_limit, self._fetch)
        admitted, bars = scan_pool(pool, queries, self.usage, slots), [q.bar for q in queries]
        pairs = zip(queries, admitted, strict=True)
        provable = np.array([not q.rough and found.top <= _NEARLY * q.bar for q, found in pairs])
        wanted = np.union1d(survey.survivors(provable), entering if crowded else entering[:0])
        unread = np.setdiff1d(wanted, pool.columns[slots], assume_unique=True)
        ceilings = np.where(provable, np.minimum(survey.tops, bars), survey.tops)
        return [held, admitted, *self._read(queries, unread), [*map(Shortlist.empty, ceilings)]]

    def _screen(self, queries: Sequence[Query]) -> list[list[Shortlist]]:
        def plan(slots: int) -> list[Job]:
            runs = list(self._runs_of_blocks(slots))
            # A second round of tasks pays where each task would read its own best, or by requests.
            screening = Screening(self._use_sketch, len(runs) > 2 or self._store.remote)
            return [
                Job(slot, (self._address, blocks, screening, *self._ranked(queries, blocks)))
                for slot, blocks in runs
            ]

        replies = self._run("scan", plan, unranked(queries))
        parts = [reply for reply in replies if not isinstance(reply[0], Survivors)]
        if deferred := [reply for reply in replies if isinstance(reply[0], Survivors)]:
            # Each task's survivors may rule out those of the others.
            joined = [Survivors(query) for query in queries]
            for reply in deferred:
                for each, survivors in zip(joined, reply, strict=True):
                    each.absorb(survivors)
            parts += self._read(queries, store_tasks.to_read(joined))
            parts.append([Shortlist.empty(each.ceiling) for each in joined])
        return parts

    def _read(self, queries: Sequence[Query], columns: Indices) -> list[list[Shortlist]]:
        """The exact answers among some rising columns."""

        def rankings(picked: Indices) -> list[Ranking]:
            taken = {each: each.take(picked) for each in {query.ranking for query in queries}}
            return [taken[query.ranking] for query in queries]

        def plan(slots: int) -> list[Job]:
            return [
                Job(slot, (self._address, columns[piece], rankings(columns[piece])))
                for slot, piece in self._owned_pieces(columns, slots)
            ]

        return self._run("examine", plan, unranked(queries)) if columns.size else []

    def _ranked(self, queries: Sequence[Query], blocks: slice) -> Iterator[Ranking | Broadcast]:
        start, stop = self._store.edges[[blocks.start, blocks.stop]].tolist()
        for query in queries:
            ranking = query.ranking
            if ranking.up.size == ranking.down.size == 1:
                yield ranking
                continue
            if (ranking, start, stop) not in self._rankings:
                self._rankings[ranking, start, stop] = Broadcast(ranking.take(slice(start, stop)))
            yield self._rankings[ranking, start, stop]

    def _fetch(self, columns: Indices) -> Any:
        def plan(slots: int) -> list[Job]:
            pieces = self._owned_pieces(columns, slots)
            return [Job(slot, (self._address, columns[piece])) for slot, piece in pieces]

        return side_by_side(self._run("fetch", plan, None))

    def visit(
        self,
        visitor: Visitor[Output],
        columns: Indices,
        own: Callable[[slice], Any],
        shared: Any = None,
    ) -> list[Output]:
        def plan(slots: int) -> list[Job]:
            pieces = self._owned_pieces(columns, slots)
            return [
                Job(slot, (self._address, columns[piece], own(piece))) for slot, piece in pieces
            ]

        # A visit to a few of the columns is likely to be repeated. Threads have the page cache.
        keeps = 2 * columns.size < self.shape[1] and not isinstance(self._runner, ThreadRunner)
        return self._run("visit", plan, (visitor, shared, keeps))

    def moments(self, weights: Array | None = None) -> Moments:
        if weights is not None or not isinstance(self._store, MatrixStore):
            return super().moments(weights)
        if not self._audited:
            self._run("audit", self._plan_by_blocks, None)
            self._audited = True
        statistics = self._store.whole("statistics")
        self.usage.bytes_read += statistics.nbytes
        return Moments(statistics[:, MEAN].copy(), statistics[:, SPREAD] ** 2)
