"""Cutting each kind of source into the column blocks of a store."""

import mmap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from l1dist._api import checks
from l1dist._api.sources import is_complex, is_dask_array, is_operator, with_real_rows
from l1dist._errors import InputError
from l1dist._execution.progress import reporting
from l1dist._execution.runners import Runner, ThreadRunner, serially
from l1dist._execution.threads import map_threads
from l1dist._store.destination import Destination
from l1dist._store.encoding import Seal
from l1dist._store.locations import check_sendable
from l1dist._store.matrix import MatrixStore
from l1dist._store.spill import Spill
from l1dist._store.writing import DenseWriter, Draft, write_sparse
from l1dist._typing import Array

Output = TypeVar("Output")

_BLOCK_BYTES = 32_000_000
_SPARSE_BLOCK_ENTRIES = 1_000_000
_SPARSE_BLOCK_COLUMNS = 250_000
_LEAST_BLOCKS = 8
_INHERITED = {"target_name", "index_base", "table_encoding"}
_PAGE_RUN = 16_384  # bytes; shorter runs of a row-major file are not worth seeking to


@dataclass(frozen=True)
class Options:
    overwrite: bool = False
    sketch: bool | None = None
    compress: bool = False
    block_columns: int | None = None
    progress: bool = False
    client: Any = None
    storage_options: dict[str, Any] | None = None
    people: Array | None = None
    variants: Array | None = None
    """Masks of the genotypes to keep."""


def each_reported(
    label: str, function: Callable[[int], Output], items: Sequence[int], shown: bool
) -> list[Output]:
    with reporting(label, len(items), shown) as progress:

        def work(item: int) -> Output:
            output = function(item)
            progress.advance()
            return output

        return map_threads(work, items)


class StoreWriter:
    def __init__(
        self, destination: Destination, spill: Spill, runner: Runner, options: Options
    ) -> None:
        self._destination, self._runner = destination, runner
        self.spill, self.options = spill, options

    def write(
        self,
        data: Any,
        b: Any,
        names: Sequence[Any] | None,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        """`attributes` say how a file was read; a store that is the source passes on its own."""
        if is_operator(data):
            raise InputError("an operator has no entries to store; solve on it directly")
        m, n = data.shape
        if not m or not n:
            raise InputError(f"a store needs at least one row and one column, not {m} x {n}")
        if names is not None and len(names) != n:
            raise InputError(f"there are {len(names)} names, but A has {n} columns")
        b = None if b is None else checks.targets(b, m, complex_too=True)
        if is_complex(data):
            attributes, m = {**(attributes or {}), "complex": True}, 2 * m
            data = _RealRows(data) if isinstance(data, np.ndarray) else with_real_rows(data)
            self.options = replace(self.options, sketch=False)  # which no scan of it would use
        data = self._by_columns(data)
        sparse = scipy.sparse.issparse(data) or getattr(data, "sparse", False)
        if sparse and self.options.sketch:
            raise InputError("only a dense matrix can have a sketch")
        if isinstance(data, MatrixStore):
            data.disregard_seals()  # this is how an edited store is made sound again
        draft = Draft(self._destination, (m, n), self.options.compress)
        (self._write_sparse if sparse else self._write_dense)(draft, data)
        if isinstance(data, MatrixStore):
            data.check_not_replaced()
            inherited = {
                name: data.attributes[name] for name in _INHERITED & data.attributes.keys()
            }
            attributes = {**inherited, **(attributes or {})}
        draft.finish("sparse" if sparse else "dense", b, names, attributes or {})

    def _step(self, data: Any) -> int:
        """The width of a dense block. Zarr pads the last, so the blocks are made even."""
        m, n = data.shape
        blocks = max(_LEAST_BLOCKS, -(-m * n * data.dtype.itemsize // _BLOCK_BYTES))
        return int(min(n, self.options.block_columns or -(-n // blocks)))

    def _by_columns(self, data: Any) -> Any:
        """`data`, or its copy in the spill file if its column blocks are dear to read."""
        if is_dask_array(data):
            if data.numblocks[0] == 1 and isinstance(data._meta, np.ndarray):
                return data
            self._spill_chunks(data)
            return self.spill
        if isinstance(data, np.memmap) and not data.flags.f_contiguous:
            height = max(1, _BLOCK_BYTES // (data.shape[1] * data.itemsize))
            if self._step(data) * data.itemsize < _PAGE_RUN or data.nbytes > 32 * _BLOCK_BYTES:

                def add(top: int) -> None:
                    self.spill.add(top, 0, data[top : top + height])
                    _unmap(data)

                tops = range(0, data.shape[0], height)
                each_reported("transposing", add, tops, self.options.progress)
                return self.spill
        return data

    def _spill_chunks(self, array: Any) -> None:
        from l1dist._matrices.tiled import plain_tile

        tiles, (tops, lefts) = array.to_delayed(), (np.cumsum([0, *c]) for c in array.chunks)
        places = list(np.ndindex(tiles.shape))
        size = int(np.prod(array.chunksize)) * array.dtype.itemsize
        batch = max(self._runner.slots(), min(1000, 2 * _BLOCK_BYTES // size))
        with reporting("transposing", len(places), self.options.progress) as progress:
            for first in range(0, len(places), batch):
                chosen = places[first : first + batch]
                computed = self._runner.compute(lambda _, c=chosen: [tiles[p] for p in c])  # type: ignore[misc]
                for (i, j), tile in zip(chosen, computed, strict=True):
                    self.spill.add(int(tops[i]), int(lefts[j]), plain_tile(tile))
                progress.advance(len(chosen))

    def _write_dense(self, draft: Draft, data: Any) -> None:
        dtype, step, n = _stored_type(data.dtype), self._step(data), data.shape[1]
        sketch = dtype.kind == "f" if self.options.sketch is None else self.options.sketch
        writer, starts = DenseWriter(draft, dtype, step, sketch), range(0, n, step)

        def write(start: int) -> list[Seal]:
            seals = writer.write(start, _block(data, start, min(start + step, n)))
            _unmap(data)
            return seals

        if is_dask_array(data):
            blocks = data.rechunk({1: step}).to_delayed()[0]
            writer.seal(draft, self._write_on_workers(writer, blocks, starts))
        else:
            writer.seal(draft, each_reported("writing", write, starts, self.options.progress))

    def _write_on_workers(
        self, writer: DenseWriter, blocks: Any, starts: range
    ) -> list[list[Seal]]:
        import dask

        if not isinstance(self._runner, ThreadRunner):
            check_sendable(self._destination.claim.objects.options)
        seals = []
        write = dask.delayed(serially, "l1dist-write")
        tasks = [write(_write_tile, writer, *pair) for pair in zip(starts, blocks, strict=True)]
        batch = 16 * self._runner.slots()
        with reporting("writing", len(tasks), self.options.progress) as progress:
            for first in range(0, len(tasks), batch):
                done = self._runner.compute(lambda _, k=first: tasks[k : k + batch], writes=True)  # type: ignore[misc]
                seals += done
                progress.advance(len(done))
        return seals

    def _write_sparse(self, draft: Draft, data: Any) -> None:
        n, dtype = data.shape[1], _stored_type(data.dtype)
        if scipy.sparse.issparse(data):
            data = scipy.sparse.csc_array(data, dtype=dtype)
            if not data.has_canonical_format:
                parts = data.data.astype(float), data.indices.copy(), data.indptr.copy()
                data = scipy.sparse.csc_array(parts, data.shape)  # where repeats cannot overflow
                data.sum_duplicates()
        edges = self._sparse_edges(data)

        def blocks() -> Iterator[Any]:
            with reporting("writing", n, self.options.progress) as progress:
                for start, stop in pairwise(edges.tolist()):
                    yield _block(data, start, stop)
                    progress.advance(stop - start)

        write_sparse(draft, blocks(), data.nnz, _stored_type(data.dtype))

    def _sparse_edges(self, data: Any) -> Array:
        n = data.shape[1]
        if self.options.block_columns:
            return np.append(np.arange(0, n, self.options.block_columns), n)
        if isinstance(data, MatrixStore):
            return data.edges
        entries = max(1, min(_SPARSE_BLOCK_ENTRIES, data.nnz // _LEAST_BLOCKS))
        columns = min(_SPARSE_BLOCK_COLUMNS, -(-n // _LEAST_BLOCKS))
        if isinstance(data, Spill):
            return data.edges(entries, columns)
        by_entries = np.searchsorted(data.indptr, np.arange(0, data.nnz, entries))
        # Only runs of nearly empty columns need cutting by their number.
        edges = np.unique([0, *by_entries, n]).tolist()
        return np.unique([n, *(e for pair in pairwise(edges) for e in range(*pair, columns))])


class _RealRows:
    """A complex array whose column blocks are interleaved as they are cut."""

    def __init__(self, array: Array) -> None:
        self._array, self.shape = array, (2 * array.shape[0], array.shape[1])
        self.dtype = self[:, :1].dtype

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        return with_real_rows(self._array[where])  # type: ignore[no-any-return]


def _stored_type(dtype: Any) -> Any:
    return np.dtype(float) if dtype.itemsize > 8 else dtype.newbyteorder("=")


def _block(data: Any, start: int, stop: int) -> Any:
    return data.block(start, stop) if isinstance(data, Spill | MatrixStore) else data[:, start:stop]


def _write_tile(writer: DenseWriter, start: int, tile: Any) -> list[Seal]:
    from l1dist._matrices.tiled import plain_tile

    return writer.write(start, plain_tile(tile))


def _unmap(data: Any) -> None:
    """Let go of the pages of a read-only memmap, which would count as this process's memory."""
    if isinstance(data, np.memmap) and data.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        while isinstance(data, np.ndarray):
            data = data.base
        data.madvise(mmap.MADV_DONTNEED)
