"""An array in this process's memory, whose column blocks go to whichever worker needs them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from l1dist._execution.runners import Broadcast, Job, Runner
from l1dist._execution.threads import even_slices
from l1dist._matrices.base import Output, Visitor
from l1dist._matrices.columns import Usage
from l1dist._matrices.memory import all_columns, in_memory, side_by_side, stored_bytes
from l1dist._matrices.remote import Remote, unranked
from l1dist._matrices.scans import Query, Ranking, Shortlist, shortlist, vectors_of
from l1dist._typing import Array, Indices

_BLOCK_BYTES = 256_000_000


def by_columns(array: Any) -> Any:
    return scipy.sparse.csc_array(array) if scipy.sparse.issparse(array) else np.asarray(array)


def column_blocks(array: Any, slots: int) -> list[slice]:
    """The same number of blocks for each slot."""
    return even_slices(array.shape[1], slots * (1 + stored_bytes(array) // (slots * _BLOCK_BYTES)))


class Sent(Remote):
    """A block stays with its worker, and is sent again if that worker is lost or falls behind."""

    def __init__(self, array: Any, runner: Runner) -> None:
        super().__init__(array.shape, runner)
        array = by_columns(array)
        self._spans = column_blocks(array, runner.slots())
        self._blocks = [Broadcast(array[:, span]) for span in self._spans]
        self._rankings: dict[Ranking, list[Broadcast]] = {}
        self._column_entries = float(self.shape[0])
        if scipy.sparse.issparse(array):
            self._column_entries = 1 + 1.5 * array.nnz / self.shape[1]

    @property
    def column_entries(self) -> float:
        return self._column_entries

    def _run(
        self, name: str, task: Callable[..., Any], own: list[tuple[Any, ...]], shared: Any
    ) -> list[Any]:
        """`own` holds the number of each task's block, and its further arguments."""

        def plan(slots: int) -> list[Job]:
            blocks = self._blocks
            return [Job(k * slots // len(blocks), (blocks[k], *rest)) for k, *rest in own]

        return self._counted(self._runner.run(name, task, plan, shared))

    def _pieces_by_block(self, columns: Indices) -> Iterator[tuple[int, slice, Indices]]:
        """Slices of the rising `columns`, with their block and their places in it."""
        for k, span in enumerate(self._spans):
            first, last = np.searchsorted(columns, [span.start, span.stop])
            if first < last or (k == 0 and not columns.size):
                for part in even_slices(last - first, self._pieces(last - first)):
                    piece = slice(first + part.start, first + part.stop)
                    yield k, piece, columns[piece] - span.start

    def correlate(self, vectors: Array) -> Array:
        self.usage.products += len(vectors)
        own = [(k,) for k in range(len(self._blocks))]
        return np.concatenate(self._run("correlate", _correlate, own, vectors), axis=1)

    def _shortlists(self, queries: Sequence[Query]) -> list[list[Shortlist]]:
        own = [
            (k, span.start, *(self._ranking(query.ranking, k) for query in queries))
            for k, span in enumerate(self._spans)
        ]
        return self._run("scan", _scan, own, unranked(queries))

    def _ranking(self, ranking: Ranking, block: int) -> Ranking | Broadcast:
        if ranking.up.size == ranking.down.size == 1:
            return ranking
        if ranking not in self._rankings:
            self._rankings[ranking] = [Broadcast(ranking.take(span)) for span in self._spans]
        return self._rankings[ranking][block]

    def _fetch(self, columns: Indices) -> Any:
        own = [(k, places) for k, _, places in self._pieces_by_block(columns)]
        return side_by_side(self._run("fetch", _pick, own, None))

    def visit(
        self,
        visitor: Visitor[Output],
        columns: Indices,
        own: Callable[[slice], Any],
        shared: Any = None,
    ) -> list[Output]:
        pieces = [(k, places, own(piece)) for k, piece, places in self._pieces_by_block(columns)]
        return self._run("visit", _visit, pieces, (visitor, shared, self.shape[1]))


def _correlate(vectors: Array, block: Any) -> tuple[Array, Usage]:
    return in_memory(block).correlate(vectors), Usage(0, 0, stored_bytes(block))


def _scan(
    queries: Sequence[Query], block: Any, first: int, *rankings: Ranking
) -> tuple[list[Shortlist], Usage]:
    correlations, usage = _correlate(vectors_of(queries), block)
    return [
        shortlist(row, query._replace(ranking=ranking), first)
        for row, query, ranking in zip(correlations, queries, rankings, strict=True)
    ], usage


def _pick(_: None, block: Any, places: Indices) -> tuple[Any, Usage]:
    picked = block[:, places]
    return picked, Usage(0, 0, stored_bytes(picked))


def _visit(
    shared: tuple[Any, Any, int], block: Any, places: Indices, own: Any
) -> tuple[Any, Usage]:
    visitor, common, width = shared
    picked = block[:, places]
    usage = Usage(width, bytes_read=stored_bytes(picked))
    return visitor(all_columns(picked, usage), own, common), usage
