"""From an edge list to a graph store by an external sort, in memory that follows the nodes alone.

The edges are spilled as they are read, while their labels are collected. Then they are numbered,
and written back as runs sorted by source. Last, each block of rows takes its stretch of each run.
"""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from l1dist._errors import InputError
from l1dist._files.edges import Edges, Numbering, adjacency_of
from l1dist._files.options import FilePath
from l1dist._files.text import reading
from l1dist._files.weights import usable_weights
from l1dist._store.graph import write_graph_store
from l1dist._typing import Array, Indices

_HELD_EDGES = 2**22


class _Span(NamedTuple):
    offset: int
    length: int
    dtype: Any


class _Scratch:
    """Vectors in a file that has no name, so that no failure leaves it behind."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file

    def put(self, values: Array) -> _Span:
        offset = self.file.seek(0, 2)
        self.file.write(np.ascontiguousarray(values).data)
        return _Span(offset, len(values), values.dtype)

    def get(self, span: _Span, start: int = 0, stop: int | None = None) -> Array:
        size = span.dtype.itemsize
        self.file.seek(span.offset + start * size)
        stop = span.length if stop is None else stop
        return np.frombuffer(self.file.read((stop - start) * size), span.dtype)


class _Spilled(NamedTuple):
    sources: _Span
    targets: _Span
    weights: _Span | None  # None where all are 1
    is_text: bool


class _Run(NamedTuple):
    keys: _Span  # source · 2³² + target
    weights: _Span | None


@contextmanager
def _scratch(folder: Path) -> Iterator[_Scratch]:
    with tempfile.TemporaryFile(dir=folder) as file:
        yield _Scratch(file)


def store_edge_list(
    path: FilePath, blocks: Iterator[Edges], undirected: bool | None, location: FilePath
) -> str:
    """Write the graph whose `blocks` are read from `path`; returns the store's full path."""
    folder, numbering = Path(location).absolute().parent, Numbering()
    try:
        with _scratch(folder) as runs_file:
            with _scratch(folder) as spill:
                spilled = list(_spill(_read(path, blocks), numbering, undirected, spill))
                with reading(path):
                    labels = numbering.finish()
                listed = np.zeros(len(labels), np.int64)
                runs = [
                    _sorted_run(batch, spill, numbering, listed, runs_file)
                    for batch in _batches(spilled)
                ]
            bounds = _row_bounds(listed)
            del numbering, listed
            return write_graph_store(location, _rows(runs, runs_file, bounds, labels), labels).path
    except OSError as error:
        raise InputError(f"cannot write {location}: {error.strerror or error}") from error


def _read(path: FilePath, blocks: Iterator[Edges]) -> Iterator[Edges]:
    """Errors of reading name the edge list; those of writing, which arise outside, must not."""
    with reading(path):
        yield from blocks


def _spill(
    blocks: Iterable[Edges], numbering: Numbering, undirected: bool | None, spill: _Scratch
) -> Iterator[_Spilled]:
    def narrow(ends: Array) -> Array:
        return ends.astype(np.int32) if ends.min() >= 0 and ends.max() < 2**31 else ends

    for block in blocks:
        if len(block.weights):
            sources, targets, weights, is_text = numbering.code(block, undirected)
            kept = None if (weights == 1).all() else spill.put(weights)
            yield _Spilled(spill.put(narrow(sources)), spill.put(narrow(targets)), kept, is_text)


def _batches(spilled: list[_Spilled]) -> Iterator[list[_Spilled]]:
    first = size = 0
    for stop, part in enumerate(spilled, 1):
        size += part.sources.length
        if size >= _HELD_EDGES or stop == len(spilled):
            yield spilled[first:stop]
            first, size = stop, 0


def _sorted_run(
    batch: list[_Spilled], spill: _Scratch, numbering: Numbering, listed: Indices, out: _Scratch
) -> _Run:
    """Also counts each node's edges in `listed`."""

    def numbers(span: _Span, is_text: bool) -> Array:
        return numbering.numbers(spill.get(span).astype(np.int64), is_text).astype(np.int64)

    keys = np.concatenate(
        [numbers(p.sources, p.is_text) << 32 | numbers(p.targets, p.is_text) for p in batch]
    )
    weights = None
    if all(part.weights is None for part in batch):
        keys.sort()
    else:
        order = np.argsort(keys)
        pieces = [_weights(spill, part.weights, 0, part.sources.length) for part in batch]
        keys, weights = keys[order], out.put(np.concatenate(pieces)[order])
    np.add.at(listed, keys >> 32, 1)
    return _Run(out.put(keys), weights)


def _weights(scratch: _Scratch, span: _Span | None, start: int, stop: int) -> Array:
    return np.ones(stop - start) if span is None else scratch.get(span, start, stop)


def _row_bounds(listed: Indices) -> Indices:
    """Blocks of rows of about `_HELD_EDGES` edges. No row is split."""
    ends = np.cumsum(listed, out=listed)
    cuts = np.searchsorted(ends, np.arange(_HELD_EDGES, ends[-1], _HELD_EDGES), side="right")
    return np.unique([0, *cuts, len(listed)])


def _rows(
    runs: list[_Run], scratch: _Scratch, bounds: Indices, labels: Array
) -> Iterator[tuple[Array, Array, Array]]:
    cuts = np.array([np.searchsorted(scratch.get(run.keys), bounds << 32) for run in runs])
    for block, (first, stop) in enumerate(pairwise(bounds.tolist())):
        stretches = list(zip(runs, cuts[:, block], cuts[:, block + 1], strict=True))
        keys = np.concatenate([scratch.get(run.keys, a, b) for run, a, b in stretches])
        weights = np.concatenate([_weights(scratch, run.weights, a, b) for run, a, b in stretches])
        sources, targets = ((keys >> 32) - first).astype(np.int32), keys.astype(np.int32)
        del keys
        rows = adjacency_of(sources, targets, weights, (stop - first, len(labels)))
        yield rows.indptr, rows.indices, usable_weights(rows, labels, first)
