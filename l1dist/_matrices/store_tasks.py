"""What one thread or worker does with its own blocks of a store. Each returns the bytes it read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from l1dist._execution.threads import stop_if_abandoned
from l1dist._matrices.columns import Estimates, Usage
from l1dist._matrices.memory import (
    Correlator,
    all_columns,
    correlations,
    side_by_side,
    stored_bytes,
)
from l1dist._matrices.scans import Query, Ranking, Shortlist, merge, vectors_of
from l1dist._matrices.screening import screened
from l1dist._matrices.sketch import Estimator, Survivors
from l1dist._matrices.survey import Survey
from l1dist._matrices.worker_columns import WORKER_COLUMNS
from l1dist._store.genotypes import ColumnStore, StoreAddress
from l1dist._store.matrix import WHOLE_BLOCK_SHARE, Address, MatrixStore
from l1dist._typing import Array, Indices

# With more survivors than this, a task does not send them away to be compared with others'.
_MOST_DEFERRED = 65_536


def _numbers(blocks: slice) -> range:
    return range(blocks.start, blocks.stop)


def _read_blocks(
    store: ColumnStore, blocks: Sequence[int], usage: Usage
) -> Iterator[tuple[int, Any]]:
    for number in store.in_turn(blocks):
        stop_if_abandoned()
        start, stop = store.span(number)
        block = store.block(start, stop)
        usage.bytes_read += stored_bytes(block)
        yield start, block


def _read_columns(
    store: ColumnStore, columns: Indices, usage: Usage
) -> Iterator[tuple[Indices, Any]]:
    """Rising `columns` in runs of bounded size, each read by ranges or cut from its whole block."""
    cuts = np.searchsorted(columns, store.edges)
    counts, widths = np.diff(cuts), np.diff(store.edges)
    share = WHOLE_BLOCK_SHARE / (32 if store.sparse else 1)  # a short range costs a whole call
    crowded = np.flatnonzero((counts > share * widths) & (counts > 16)).tolist()
    done, whole_blocks = 0, _read_blocks(store, crowded, usage)
    for block in [*crowded, None]:
        upto, run = (columns.size if block is None else cuts[block]), int(widths.max())
        for first in range(done, upto, run):
            stop_if_abandoned()
            picked = columns[first : min(first + run, upto)]
            array = store.columns(picked)
            usage.bytes_read += stored_bytes(array)
            yield picked, array
        if block is not None:
            done = cuts[block + 1]
            (start, array), picked = next(whole_blocks), columns[upto:done]
            yield picked, array if picked.size == array.shape[1] else array[:, picked - start]


def fetch(_: None, address: StoreAddress, columns: Indices) -> tuple[Any, Usage]:
    store = address.open()
    usage = Usage(store.shape[1])
    if not columns.size:
        return store.columns(columns), usage
    return side_by_side([array for _, array in _read_columns(store, columns, usage)]), usage


def visit(
    shared: tuple[Any, Any, bool], address: StoreAddress, columns: Indices, own: Any
) -> tuple[Any, Usage]:
    (visitor, common, keeps), store = shared, address.open()
    if not (keeps and columns.size):
        array, usage = fetch(None, address, columns)
        return visitor(all_columns(array, usage), own, common), usage
    usage = Usage(store.shape[1])

    def read(missing: Indices) -> Any:
        return side_by_side([array for _, array in _read_columns(store, missing, usage)])

    return visitor(WORKER_COLUMNS.gather(store, columns, read, usage), own, common), usage


def correlate(vectors: Array, address: StoreAddress, blocks: slice) -> tuple[Array, Usage]:
    store = address.open()
    usage = Usage(store.shape[1])
    read = _read_blocks(store, _numbers(blocks), usage)
    return np.concatenate([correlations(block, vectors) for _, block in read], axis=1), usage


def audit(_: None, address: Address, blocks: slice) -> tuple[None, Usage]:
    store = address.open()
    usage = Usage(store.shape[1])
    for block in store.in_turn([*filter(store.needs_audit, _numbers(blocks))]):
        stop_if_abandoned()
        usage.bytes_read += stored_bytes(store.audit(block))
    return None, usage


class Screening(NamedTuple):
    """How a scan uses the sketch."""

    enabled: bool
    deferred: bool
    """Return the survivors unread, as those of other blocks may rule out most of them."""


def scan(
    unranked: Sequence[Query],
    address: StoreAddress,
    blocks: slice,
    screening: Screening,
    *rankings: Ranking,
) -> tuple[list[Shortlist] | list[Survivors], Usage]:
    """`rankings` hold one for each query, and cover just the columns of `blocks`."""
    store = address.open()
    usage, first = Usage(store.shape[1]), int(store.edges[blocks.start])
    queries = _ranked(unranked, rankings)
    if not screening.enabled:
        runs = (
            (np.arange(start, start + block.shape[1]), block)
            for start, block in _read_blocks(store, _numbers(blocks), usage)
        )
        return _shortlists(queries, runs, lambda columns: columns - first), usage
    survivors = _screen(store, blocks, queries, usage)
    if screening.deferred and sum(map(len, survivors)) <= _MOST_DEFERRED:
        return survivors, usage
    read = _read_columns(store, to_read(survivors), usage)
    found = _shortlists(queries, read, lambda columns: columns - first)
    return [
        merge([part, Shortlist.empty(each.ceiling)], query.count)
        for part, each, query in zip(found, survivors, queries, strict=True)
    ], usage


def to_read(survivors: Iterable[Survivors]) -> Indices:
    return np.unique(np.concatenate([each.columns() for each in survivors]))


def examine(
    unranked: Sequence[Query], address: StoreAddress, columns: Indices, rankings: Sequence[Ranking]
) -> tuple[list[Shortlist], Usage]:
    """The exact answers among some rising columns, which are those that `rankings` cover."""
    store = address.open()
    usage = Usage(store.shape[1])
    runs = _read_columns(store, columns, usage)
    return _shortlists(_ranked(unranked, rankings), runs, columns.searchsorted), usage


def _ranked(unranked: Sequence[Query], rankings: Sequence[Ranking]) -> list[Query]:
    return [q._replace(ranking=ranking) for q, ranking in zip(unranked, rankings, strict=True)]


def _shortlists(
    queries: Sequence[Query],
    runs: Iterable[tuple[Indices, Any]],
    places_in_ranking: Callable[[Indices], Indices],
) -> list[Shortlist]:
    found = [Shortlist.empty(0.0) for _ in queries]
    vectors, floors = vectors_of(queries), [query.floor for query in queries]
    correlate = Correlator(vectors)
    for columns, array in runs:
        places = places_in_ranking(columns)
        held, estimates = correlate(array)
        for k, query in enumerate(queries):
            ranking, count = query.ranking.take(places), query.count
            part = screened(held, estimates, k, Query(vectors[k], ranking, count, floors[k]))
            found[k] = best = merge([found[k], part._replace(columns=columns[part.columns])], count)
            if best.columns.size >= max(1, count):
                floors[k] = max(floors[k], float(best.scores.min()))
    return found


def _sketched(
    store: ColumnStore, blocks: slice, vectors: Array, usage: Usage
) -> Iterator[tuple[int, Estimates]]:
    """Each block's first column, with the estimates from its sketch."""
    assert isinstance(store, MatrixStore)
    arrays, estimator = (store.arrays["sketch"], store.arrays["statistics"]), Estimator(vectors)
    for block in store.in_turn(_numbers(blocks), sketches=True):
        stop_if_abandoned()
        if store.needs_audit(block):
            usage.bytes_read += stored_bytes(store.audit(block))
        start, stop = store.span(block)
        codes, statistics = (array.read(start, stop) for array in arrays)
        usage.bytes_read += codes.nbytes + statistics.nbytes
        yield start, Estimates(*estimator.estimate(codes, statistics), estimator.norms)
    # The columns ruled out are never read, so nothing else would show that one was edited.
    store.entries.check_unchanged(_numbers(blocks))


def _screen(
    store: ColumnStore, blocks: slice, queries: Sequence[Query], usage: Usage
) -> list[Survivors]:
    survivors, first = [Survivors(query) for query in queries], int(store.edges[blocks.start])
    for start, (estimates, margins, norms) in _sketched(store, blocks, vectors_of(queries), usage):
        own = slice(start - first, start - first + margins.size)
        for each, query, row, norm in zip(survivors, queries, estimates, norms, strict=True):
            each.add(start, query.ranking.take(own), row, norm * margins)
    return survivors


class Surveying(NamedTuple):
    unranked: Sequence[Query]
    pooled: Indices
    """The rising columns to leave out."""
    sketched: bool
    most: int


def survey(
    asked: Surveying, address: StoreAddress, blocks: slice, *rankings: Ranking
) -> tuple[Survey, Usage]:
    """`rankings` are as for `scan`."""
    store, queries = address.open(), _ranked(asked.unranked, rankings)
    usage, first, parts = Usage(store.shape[1]), int(store.edges[blocks.start]), []
    vectors, whole = vectors_of(queries), _read_blocks(store, _numbers(blocks), usage)
    correlate = Correlator(vectors)
    direct = ((start, correlate(block)[1]) for start, block in whole)
    read = _sketched(store, blocks, vectors, usage) if asked.sketched else direct
    for start, (values, margins, norms) in read:
        outside = np.ones(margins.size, bool)
        low, high = np.searchsorted(asked.pooled, [start, start + margins.size])
        outside[asked.pooled[low:high] - start] = False
        others = Estimates(values[:, outside], margins[outside], norms)
        parts.append(Survey.of(queries, first, start + np.flatnonzero(outside), others))
    return Survey.joined(parts, asked.most), usage
