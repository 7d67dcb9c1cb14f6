"""Dask arrays and plain Zarr arrays as matrices, in whatever chunks they come."""

import uuid
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import dask
import dask.array
import numpy as np
import scipy.sparse

from l1dist._execution.runners import Broadcast, Runner, serially
from l1dist._execution.threads import even_slices
from l1dist._matrices.base import Output, Visitor
from l1dist._matrices.columns import Usage
from l1dist._matrices.memory import all_columns, in_memory, side_by_side, stored_bytes
from l1dist._matrices.remote import Remote, unranked
from l1dist._matrices.scans import Query, Ranking, Shortlist, shortlist, vectors_of
from l1dist._matrices.sent import by_columns, column_blocks
from l1dist._typing import Array, Indices

_TASK_BYTES = 64_000_000
_FAN_IN = 8


def from_zarr(array: Any) -> Any:
    """A Zarr array as a Dask array, with many small chunks to a task."""
    chunks = dask.array.core.normalize_chunks(
        "auto", array.shape, _TASK_BYTES, array.dtype, previous_chunks=array.chunks
    )
    return dask.array.from_array(array, chunks, name=f"l1dist-read-{uuid.uuid4().hex}")


def scattered(array: Any, client: Any) -> Any:
    """An array in memory as a Dask array whose column blocks the workers hold."""
    from l1dist._execution.courier import placed

    array = by_columns(array)
    blocks: list[slice] = []

    def cut(slots: int) -> list[Any]:
        blocks.extend(column_blocks(array, slots))
        return [array[:, block] for block in blocks]

    futures, name = placed(client, cut), f"l1dist-block-{uuid.uuid4().hex}"
    chunks = (array.shape[0],), tuple(block.stop - block.start for block in blocks)
    graph = {(name, 0, k): future for k, future in enumerate(futures)}
    return dask.array.Array(graph, name, chunks, meta=array[:0, :0].copy())


def measured(array: Any, runner: Runner) -> Any:
    """A Dask array whose chunks have unknown sizes, as one that knows them."""
    tiles = array.to_delayed()
    edges = [
        np.moveaxis(tiles, axis, 0).reshape(tiles.shape[axis], -1) for axis in range(tiles.ndim)
    ]
    firsts = [tile for edge in edges for tile in edge[:, 0]]
    shapes = iter(runner.compute(lambda _: [_task("measure", np.shape, tile) for tile in firsts]))
    chunks = tuple(tuple(next(shapes)[axis] for _ in edge) for axis, edge in enumerate(edges))
    return dask.array.Array(array.dask, array.name, chunks, meta=array._meta)


def plain_tile(tile: Any) -> Any:
    """A chunk as a NumPy or SciPy array. A masked entry becomes NaN, and so an error."""
    if hasattr(tile, "to_scipy_sparse"):
        tile = tile.to_scipy_sparse()
    if scipy.sparse.issparse(tile):
        return tile if tile.format in ("csc", "csr") else tile.tocsc()
    if np.ma.is_masked(tile):
        return tile.astype(np.result_type(tile.dtype, float)).filled(np.nan)
    return np.asarray(tile)


def _task(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    key = f"l1dist-{name}-{uuid.uuid4().hex}"
    return dask.delayed(serially, "l1dist-task")(function, *arguments, dask_key_name=key)


class Tiled(Remote):
    """Each pass is a Dask graph over the array's own chunks, which is never rechunked or kept."""

    def __init__(self, array: Any, runner: Runner) -> None:
        super().__init__(array.shape, runner)
        self._tiles = array.to_delayed()
        self._edges = [np.cumsum([0, *sizes]).tolist() for sizes in array.chunks]
        self._rankings: dict[Ranking, Broadcast] = {}
        self._column_entries = float(self.shape[0])

    @property
    def column_entries(self) -> float:
        return self._column_entries

    def _correlations(self, vectors: Any, j: int) -> Any:
        """The delayed correlations of column chunk j: a tree of sums over its row chunks."""
        parts = [
            _task("correlate", _correlate_tile, tile, vectors, top, bottom)
            for tile, (top, bottom) in zip(self._tiles[:, j], pairwise(self._edges[0]), strict=True)
        ]
        while len(parts) > 1:
            starts = range(0, len(parts), _FAN_IN)
            parts = [_task("add", _add, *parts[start : start + _FAN_IN]) for start in starts]
        return parts[0]

    def correlate(self, vectors: Array) -> Array:
        def build(share: Callable[[Any], Any]) -> list[Any]:
            sent = share(vectors)
            return [self._correlations(sent, j) for j in range(self._tiles.shape[1])]

        self.usage.products += len(vectors)
        return np.concatenate(self._counted(self._runner.compute(build)), axis=1)

    def _shortlists(self, queries: Sequence[Query]) -> list[list[Shortlist]]:
        kept = [
            self._rankings.setdefault(query.ranking, Broadcast(query.ranking)) for query in queries
        ]
        limits = Broadcast([query._replace(vector=np.empty(0)) for query in unranked(queries)])

        def build(share: Callable[[Any], Any]) -> list[Any]:
            vectors, rankings = share(vectors_of(queries)), [share(each) for each in kept]
            return [
                _task("scan", _rank, self._correlations(vectors, j), limits, left, *rankings)
                for j, left in enumerate(self._edges[1][:-1])
            ]

        before = self.usage.bytes_read
        parts = self._counted(self._runner.compute(build))
        stored = (self.usage.bytes_read - before) / self.shape[1]  # sparse chunks are far smaller
        self._column_entries = min(float(self.shape[0]), 1 + stored)
        return parts

    def _picked(self, columns: Indices, sent: Any, first: int) -> Any:
        """The delayed array of `columns`, which begin at position `first` of those `sent`."""
        cuts = np.searchsorted(columns, self._edges[1]) + first
        stacks = []
        for j in np.flatnonzero(np.diff(cuts)):
            place = int(cuts[j]), int(cuts[j + 1]), self._edges[1][j]
            parts = [_task("pick", _pick, tile, sent, *place) for tile in self._tiles[:, j]]
            stacks.append(_task("stack", _join, True, *parts) if len(parts) > 1 else parts[0])
        return _task("gather", _join, False, *stacks)

    def _fetch(self, columns: Indices) -> Any:
        replies = self._runner.compute(lambda share: [self._picked(columns, share(columns), 0)])
        return self._counted(replies)[0]

    def visit(
        self,
        visitor: Visitor[Output],
        columns: Indices,
        own: Callable[[slice], Any],
        shared: Any = None,
    ) -> list[Output]:
        if not columns.size:
            return [visitor(self.gather(columns), own(slice(0, 0)), shared)]
        pieces = even_slices(columns.size, max(self._runner.slots(), self._pieces(columns.size)))

        def build(share: Callable[[Any], Any]) -> list[Any]:
            sent = share(columns)
            work = share((visitor, [own(piece) for piece in pieces], shared, self.shape[1]))
            return [
                _task("visit", _visit, self._picked(columns[piece], sent, piece.start), work, k)
                for k, piece in enumerate(pieces)
            ]

        return self._counted(self._runner.compute(build))


Reply = tuple[Any, Usage]


def _usage(*replies: Reply) -> Usage:
    return Usage(0, bytes_read=sum(usage.bytes_read for _, usage in replies))


def _correlate_tile(tile: Any, vectors: Array, top: int, bottom: int) -> Reply:
    tile = plain_tile(tile)
    return in_memory(tile).correlate(vectors[:, top:bottom]), Usage(0, 0, stored_bytes(tile))


def _add(*replies: Reply) -> Reply:
    with np.errstate(invalid="ignore"):
        return sum(part for part, _ in replies), _usage(*replies)


def _rank(reply: Reply, queries: list[Query], left: int, *rankings: Ranking) -> Reply:
    own = slice(left, left + reply[0].shape[1])
    found = [
        shortlist(row, query._replace(ranking=ranking.take(own)), left)
        for row, query, ranking in zip(reply[0], queries, rankings, strict=True)
    ]
    return found, reply[1]


def _pick(tile: Any, columns: Indices, first: int, last: int, left: int) -> Reply:
    tile = plain_tile(tile)
    return tile[:, columns[first:last] - left], Usage(0, 0, stored_bytes(tile))


def _join(vertically: bool, *replies: Reply) -> Reply:
    parts = [part.T if vertically else part for part, _ in replies]
    joined = side_by_side(parts)
    return joined.T if vertically else joined, _usage(*replies)


def _visit(reply: Reply, work: tuple[Any, list[Any], Any, int], piece: int) -> Reply:
    visitor, owns, shared, width = work
    usage = Usage(width, bytes_read=reply[1].bytes_read)
    return visitor(all_columns(reply[0], usage), owns[piece], shared), usage
