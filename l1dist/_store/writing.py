"""Writing the arrays of a matrix store, a column block at a time."""

import uuid
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from l1dist._errors import InputError, StoreError, non_finite
from l1dist._execution.threads import map_threads
from l1dist._kernels import dense, sparse
from l1dist._kernels.sketch import quantise
from l1dist._store.groups import consolidate, create_group, open_node
from l1dist._store.matrix import STATISTICS
from l1dist._store.stamp import stamp
from l1dist._typing import Array

_VECTOR_CHUNK_BYTES = 16_000_000


class Draft:
    """A store that is being written. It does not open as a matrix until `finish`."""

    def __init__(
        self, location: str, shape: tuple[int, int], compress: bool, options: dict[str, Any] | None
    ) -> None:
        self.shape, self._compress = shape, compress
        self._location, self._options = location, options
        self._identity = uuid.uuid4().hex
        attributes = {**stamp("matrix"), "complete": False, "id": self._identity, "shape": shape}
        self._group = create_group(location, attributes, options)
        self._names: list[str] = []

    def array(
        self, name: str, dimensions: dict[str, int], dtype: Any, step: int | None = None
    ) -> Any:
        """A new array, chunked by `step` along its first dimension only."""
        from zarr.codecs import Crc32cCodec, ZstdCodec

        length, *rest = dimensions.values()
        if step is None:
            row_bytes = 16 if dtype is str else np.dtype(dtype).itemsize * int(np.prod(rest))
            chunks = max(1, -(-length * row_bytes // _VECTOR_CHUNK_BYTES))
            step = -(-length // chunks)  # Zarr pads the last chunk, so make them even
        self._names.append(name)
        return self._group.create_array(
            name,
            shape=(length, *rest),
            chunks=(max(1, step), *rest),
            dtype=dtype,
            compressors=[ZstdCodec(level=1)] * self._compress + [Crc32cCodec()],
            dimension_names=list(dimensions),
            config={"write_empty_chunks": True},  # so that a missing chunk always means damage
        )

    def finish(self, layout: str, b: Array | None, names: Sequence[Any] | None) -> None:

        m, n = self.shape
        if b is not None:
            dimensions = dict(zip(("sample", "target"), b.shape, strict=False))
            self.array("b", dimensions, float, step=m)[:] = b
        if names is not None:
            self.array("feature_name", {"feature": n}, str)[:] = np.array(
                [*map(str, names)], object
            )
        if open_node(self._location, self._options).attrs.get("id") != self._identity:
            raise StoreError(f"another ingest has written to {self._location} meanwhile")
        self._group.update_attributes({"layout": layout, "arrays": self._names, "complete": True})
        consolidate(self._group.store)


def _refuse_entry(value: float, row: int, column: int) -> None:
    if np.isfinite(value):
        raise InputError(f"column {column} of A is too large to square in float64; rescale it")
    raise non_finite("A", value, row, column)


class DenseWriter:
    """Writes whole blocks, in any order and from any thread or worker."""

    def __init__(self, draft: Draft, dtype: Any, step: int, sketch: bool) -> None:
        m, n = draft.shape
        dimensions = {"feature": n, "sample": m}
        self._dtype = np.dtype(dtype)
        self._entries = draft.array("AT", dimensions, dtype, step)
        self._sketch = draft.array("sketch", dimensions, np.int8, step) if sketch else None
        width = len(STATISTICS) if sketch else 2
        self._statistics = draft.array(
            "statistics", {"feature": n, "statistic": width}, float, step
        )

    def write(self, start: int, block: Array) -> None:
        lines = np.ascontiguousarray(block.T, self._dtype)
        count, m = lines.shape
        compilable = lines.astype(float) if lines.dtype in (bool, np.float16) else lines.view()
        compilable.flags.writeable = False
        statistics = np.empty((self._statistics.shape[1], count))
        dense.line_moments(compilable, np.arange(count), np.ones(m), statistics[0], statistics[1])
        for k in np.flatnonzero(~np.isfinite(statistics[1]))[:1]:
            row = int(np.argmin(np.isfinite(lines[k])))
            _refuse_entry(lines[k, row], row, start + k)
        np.sqrt(statistics[1], out=statistics[1])
        self._entries[start : start + count] = lines
        if self._sketch is not None:
            codes = np.empty(lines.shape, np.int8)
            quantise(compilable, statistics[0], codes, statistics[2], statistics[3])
            self._sketch[start : start + count] = codes
        self._statistics[start : start + count] = statistics.T


class _Appender:
    """Fills an array from its start, in whole chunks."""

    def __init__(self, array: Any) -> None:
        self._array, self._written = array, 0
        self._pending: list[Array] = []

    def add(self, rows: Array, last: bool = False) -> None:
        self._pending.append(rows)
        held, step = sum(map(len, self._pending)), self._array.chunks[0]
        ready = held if last else held - held % step
        if ready:
            rows = np.concatenate(self._pending)
            self._array[self._written : self._written + ready] = rows[:ready]
            self._pending, self._written = [rows[ready:].copy()], self._written + ready


def write_sparse(draft: Draft, blocks: Iterable[Any], nnz: int, dtype: Any) -> None:
    """Write consecutive CSC blocks with no repeated entry, which hold `nnz` entries in all."""
    m, n = draft.shape
    arrays = (
        draft.array("data", {"entry": nnz}, dtype),
        draft.array("indices", {"entry": nnz}, np.int32 if m < 2**31 else np.int64),
        draft.array("indptr", {"boundary": n + 1}, np.int64),
        draft.array("statistics", {"feature": n, "statistic": 2}, float),
    )
    appenders = [_Appender(array) for array in arrays]
    appenders[2].add(np.zeros(1, np.int64))
    edges, entries, weights = [0], 0, np.ones(m)
    for block in blocks:
        count = block.shape[1]
        statistics, full = np.empty((2, count)), np.empty(count, bool)
        sparse.line_moments(sparse.Lines.of(block), weights, statistics[0], statistics[1], full)
        for k in np.flatnonzero(~np.isfinite(statistics[1]))[:1]:
            span = slice(*block.indptr[k : k + 2])
            place = np.argmin(np.isfinite(block.data[span]))
            _refuse_entry(block.data[span][place], block.indices[span][place], edges[-1] + k)
        np.sqrt(statistics[1], out=statistics[1])
        edges.append(edges[-1] + count)
        parts = block.data, block.indices, block.indptr[1:].astype(np.int64) + entries, statistics.T
        map_threads(
            lambda pair: pair[0].add(pair[1], last=edges[-1] == n),
            list(zip(appenders, parts, strict=True)),
        )
        entries += block.nnz
    assert (edges[-1], entries) == (n, nnz)
    draft.array("block_start", {"block_boundary": len(edges)}, np.int64)[:] = edges
