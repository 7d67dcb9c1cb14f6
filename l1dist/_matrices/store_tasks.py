"""What one thread or worker does with its own blocks of a store. Each returns the bytes it read."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from l1dist._execution.threads import stop_if_abandoned
from l1dist._matrices.columns import Usage
from l1dist._matrices.memory import all_columns, in_memory, side_by_side, stored_bytes
from l1dist._matrices.scans import Query, Ranking, Shortlist, merge, shortlist, vectors_of
from l1dist._matrices.sketch import Estimator, Suspects
from l1dist._store.matrix import WHOLE_BLOCK_SHARE, Address, MatrixStore
from l1dist._typing import Array, Indices


def _spans(store: MatrixStore, blocks: slice) -> list[tuple[int, int]]:
    return list(pairwise(store.edges[blocks.start : blocks.stop + 1].tolist()))


def _read_blocks(store: MatrixStore, blocks: slice, usage: Usage) -> Iterator[tuple[int, Any]]:
    for span in _spans(store, blocks):
        stop_if_abandoned()
        block = store.block(*span)
        usage.bytes_read += stored_bytes(block)
        yield span[0], block


def _read_columns(
    store: MatrixStore, columns: Indices, usage: Usage
) -> Iterator[tuple[Indices, Any]]:
    """Rising `columns` in runs of bounded size, each read by ranges or cut from its whole block."""
    cuts = np.searchsorted(columns, store.edges)
    counts, widths = np.diff(cuts), np.diff(store.edges)
    share = WHOLE_BLOCK_SHARE / (32 if store.sparse else 1)  # a short range costs a whole call
    crowded = (counts > share * widths) & (counts > 16)
    done = 0
    for block in [*np.flatnonzero(crowded).tolist(), None]:
        upto, run = (columns.size if block is None else cuts[block]), int(widths.max())
        for first in range(done, upto, run):
            picked = columns[first : min(first + run, upto)]
            array = store.columns(picked)
            usage.bytes_read += stored_bytes(array)
            yield picked, array
        if block is not None:
            done = cuts[block + 1]
            for start, array in _read_blocks(store, slice(block, block + 1), usage):
                picked = columns[upto:done]
                yield picked, array if picked.size == array.shape[1] else array[:, picked - start]


def fetch(_: None, address: Address, columns: Indices) -> tuple[Any, Usage]:
    store = address.open()
    usage = Usage(store.shape[1])
    if not columns.size:
        return store.columns(columns), usage
    return side_by_side([array for _, array in _read_columns(store, columns, usage)]), usage


def visit(
    shared: tuple[Any, Any], address: Address, columns: Indices, own: Any
) -> tuple[Any, Usage]:
    array, usage = fetch(None, address, columns)
    return shared[0](all_columns(array, usage), own, shared[1]), usage


def correlate(vectors: Array, address: Address, blocks: slice) -> tuple[Array, Usage]:
    store = address.open()
    usage = Usage(store.shape[1])
    parts = [in_memory(block).correlate(vectors) for _, block in _read_blocks(store, blocks, usage)]
    return np.concatenate(parts, axis=1), usage


def scan(
    unranked: Sequence[Query], address: Address, blocks: slice, use_sketch: bool, *rankings: Ranking
) -> tuple[list[Shortlist], Usage]:
    """`rankings` hold one for each query, and cover just the columns of `blocks`."""
    store = address.open()
    usage, first = Usage(store.shape[1]), int(store.edges[blocks.start])
    queries = [q._replace(ranking=ranking) for q, ranking in zip(unranked, rankings, strict=True)]
    if use_sketch:
        suspects = _screen(store, blocks, queries, usage)
        columns = np.unique(np.concatenate([each.columns() for each in suspects]))
        found = [[Shortlist.empty(each.ceiling)] for each in suspects]
        runs: Iterator[tuple[Any, Any]] = _read_columns(store, columns, usage)
    else:
        found = [[Shortlist.empty(0.0)] for _ in queries]
        runs = (
            (np.arange(start, start + block.shape[1]), block)
            for start, block in _read_blocks(store, blocks, usage)
        )
    vectors, floors = vectors_of(queries), [query.floor for query in queries]
    for columns, array in runs:
        for k, correlations in enumerate(in_memory(array).correlate(vectors)):
            ranking, count = queries[k].ranking.take(columns - first), queries[k].count
            part = shortlist(correlations, Query(vectors[k], ranking, count, floors[k]))
            best = merge([*found[k], part._replace(columns=columns[part.columns])], count)
            found[k] = [best]
            if best.columns.size >= max(1, count):
                floors[k] = max(floors[k], float(best.scores.min()))
    return [parts[0] for parts in found], usage


def _screen(
    store: MatrixStore, blocks: slice, queries: Sequence[Query], usage: Usage
) -> list[Suspects]:
    arrays = store.arrays["sketch"], store.arrays["statistics"]
    spans, estimator = _spans(store, blocks), Estimator(vectors_of(queries))
    suspects, first = [Suspects(query) for query in queries], spans[0][0]
    for start, stop in spans:
        stop_if_abandoned()
        codes, statistics = (array.read(start, stop) for array in arrays)
        usage.bytes_read += codes.nbytes + statistics.nbytes
        estimates, margins = estimator.estimate(codes, statistics)
        for each, query, row, norm in zip(
            suspects, queries, estimates, estimator.norms, strict=True
        ):
            each.add(
                start, query.ranking.take(slice(start - first, stop - first)), row, norm * margins
            )
    return suspects
