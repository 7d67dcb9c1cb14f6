"""A matrix store as a matrix. Each slot of the runner owns one run of consecutive blocks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from l1dist._execution.runners import Job, Kept, Runner
from l1dist._execution.threads import even_slices
from l1dist._matrices import store_tasks
from l1dist._matrices.base import Output, Visitor
from l1dist._matrices.columns import Moments
from l1dist._matrices.memory import side_by_side
from l1dist._matrices.remote import Remote, unranked
from l1dist._matrices.scans import Query, Ranking, Shortlist
from l1dist._store.matrix import MatrixStore
from l1dist._typing import Array, Indices

# A sketched scan that reads more than this share of A has cleared too little to be worth it.
_SKETCH_PAYS_BELOW = 0.8


class Stored(Remote):
    def __init__(self, store: MatrixStore, runner: Runner) -> None:
        super().__init__(store.shape, runner)
        self._store, self._address = store, store.address
        self._rankings: dict[tuple[Ranking, int, int], Kept] = {}
        self._use_sketch = "sketch" in store.arrays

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

    def _run(self, name: str, plan: Callable[[int], list[Job]], shared: Any) -> list[Any]:
        return self._counted(self._runner.run(name, getattr(store_tasks, name), plan, shared))

    def correlate(self, vectors: Array) -> Array:
        def plan(slots: int) -> list[Job]:
            owned = enumerate(self._owned_blocks(slots))
            return [Job(slot, (self._address, blocks)) for slot, blocks in owned]

        self.usage.products += len(vectors)
        return np.concatenate(self._run("correlate", plan, vectors), axis=1)

    def _shortlists(self, queries: Sequence[Query]) -> list[list[Shortlist]]:
        def plan(slots: int) -> list[Job]:
            return [
                Job(slot, (self._address, blocks, self._use_sketch, *self._ranked(queries, blocks)))
                for slot, blocks in enumerate(self._owned_blocks(slots))
            ]

        before = self.usage.bytes_read
        parts = self._run("scan", plan, unranked(queries))
        if (
            self.usage.bytes_read - before
            > _SKETCH_PAYS_BELOW * self._store.nnz * self._store.dtype.itemsize
        ):
            self._use_sketch = False
        return parts

    def _ranked(self, queries: Sequence[Query], blocks: slice) -> Iterator[Ranking | Kept]:
        start, stop = self._store.edges[[blocks.start, blocks.stop]].tolist()
        for query in queries:
            ranking = query.ranking
            if ranking.up.size == ranking.down.size == 1:
                yield ranking
                continue
            if (ranking, start, stop) not in self._rankings:
                self._rankings[ranking, start, stop] = Kept(ranking.take(slice(start, stop)))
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

        return self._run("visit", plan, (visitor, shared))

    def moments(self, weights: Array | None = None) -> Moments:
        if weights is not None:
            return super().moments(weights)
        statistics = self._store.arrays["statistics"].read(0, self.shape[1])
        self.usage.bytes_read += statistics.nbytes
        return Moments(statistics[:, 0].copy(), statistics[:, 1] ** 2)
