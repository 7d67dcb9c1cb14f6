"""Writing the arrays of a matrix store, a column block at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1dist._errors import InputError, non_finite
from l1dist._execution.threads import map_threads, stop_if_abandoned
from l1dist._store.destination import ROOT_DOCUMENT, Claim, Destination
from l1dist._store.encoding import Encoding, Seal, row_checksums
from l1dist._store.groups import consolidate
from l1dist._store.stamp import stamp
from l1dist._store.statistics import MEAN, SPREAD, means_and_spreads, sketch_of
from l1dist._typing import Array

_VECTOR_CHUNK_BYTES = 16_000_000


@dataclass(frozen=True)
class ChunkWriter:
    """Writes the chunks of one array, from any thread or worker."""

    name: str
    encoding: Encoding
    separator: str
    claim: Claim

    @property
    def step(self) -> int:
        return self.encoding.chunk_shape[0]

    def key(self, chunk: int) -> str:
        across = ["0"] * (len(self.encoding.chunk_shape) - 1)
        return self.separator.join([f"{self.name}/c", str(chunk), *across])

    def write(self, start: int, rows: Array) -> list[Seal]:
        """Write rows from the start of a chunk to the end of one, or of the array."""
        seals = []
        for first in range(0, len(rows), self.step):
            parts, seal = self.encoding.encode(rows[first : first + self.step])
            stop_if_abandoned()
            self.claim.check()
            self.claim.objects.put(self.key((start + first) // self.step), *parts)
            seals.append(seal)
        return seals


class Draft:
    """A store that is being written. Its metadata stays in memory until `finish`."""

    def __init__(self, destination: Destination, shape: tuple[int, int], compress: bool) -> None:
        import zarr

        self.shape, self._compress, self._destination = shape, compress, destination
        identity = destination.claim.identity
        attributes = {**stamp("matrix", 2), "complete": False, "id": identity, "shape": shape}
        self._buffers: dict[str, Any] = {}
        self._group = zarr.create_group(self._buffers, attributes=attributes, zarr_format=3)
        self._names: list[str] = []
        self._chunk_keys: list[str] = []
        self._sealed: list[tuple[str, int]] = []
        self._seals: list[Seal] = []
        destination.begin(self._buffers[ROOT_DOCUMENT].to_bytes())

    def _declare(self, name: str, dimensions: dict[str, int], dtype: Any, step: int | None) -> Any:
        from zarr.codecs import Crc32cCodec, ZstdCodec

        length, *rest = dimensions.values()
        if step is None:
            row_bytes = 16 if dtype is str else np.dtype(dtype).itemsize * int(np.prod(rest))
            chunks = max(1, -(-length * row_bytes // _VECTOR_CHUNK_BYTES))
            step = -(-length // chunks)  # Zarr pads the last chunk, so make them even
        self._names.append(name)
        keys: Any = {"name": "default", "separator": self._destination.free_separator(name)}
        return self._group.create_array(
            name,
            shape=(length, *rest),
            chunks=(max(1, step), *rest),
            dtype=dtype,
            compressors=[ZstdCodec(level=1)] * self._compress + [Crc32cCodec()],
            chunk_key_encoding=keys,
            dimension_names=list(dimensions),
            config={"write_empty_chunks": True},  # so that a missing chunk always means damage
        )

    def array(
        self, name: str, dimensions: dict[str, int], dtype: Any, step: int | None = None
    ) -> ChunkWriter:
        """A new array of numbers, chunked by `step` along its first dimension only."""
        array = self._declare(name, dimensions, dtype, step)
        encoding, separator = Encoding.of(array), array.metadata.chunk_key_encoding.separator
        assert encoding is not None
        writer = ChunkWriter(name, encoding, separator, self._destination.claim)
        self._chunk_keys += map(writer.key, range(-(-array.shape[0] // writer.step)))
        return writer

    def texts(self, name: str, dimension: str, values: Sequence[Any] | Array) -> None:
        texts = np.array([*map(str, values)], object)
        self._declare(name, {dimension: texts.size}, str, None)[:] = texts

    def seal(self, writer: ChunkWriter, seals: Iterable[Seal]) -> None:
        """Record the seals of all the chunks of an array, which may then not be edited."""
        self._sealed.append((writer.name, writer.step))
        self._seals += seals

    def finish(
        self,
        layout: str,
        b: Array | None,
        names: Sequence[Any] | None,
        attributes: Mapping[str, Any],
    ) -> None:
        seals = np.array(self._seals, np.uint32)
        self.array("seals", {"chunk": len(seals), "seal": 2}, np.uint32).write(0, seals)
        if b is not None:
            dimensions = dict(zip(("sample", "target"), b.shape, strict=False))
            self.array("b", dimensions, b.dtype, step=len(b)).write(0, b)
        if names is not None:
            self.texts("feature_name", "feature", names)
        own = {"layout": layout, "arrays": self._names, "sealed": self._sealed, "complete": True}
        self._group.update_attributes({**attributes, **own})
        consolidate(self._group.store)
        documents = {key: buffer.to_bytes() for key, buffer in self._buffers.items()}
        for key in [key for key in documents if not key.endswith(ROOT_DOCUMENT)]:  # the names
            self._destination.claim.objects.put(key, documents.pop(key))
            self._chunk_keys.append(key)
        self._destination.commit(documents, self._chunk_keys)


def _refuse_entry(value: float, row: int, column: int) -> None:
    if np.isfinite(value):
        raise InputError(f"column {column} of A is too large to square in float64; rescale it")
    raise non_finite("A", value, row, column)


class DenseWriter:
    """Writes whole blocks, in any order and from any thread or worker."""

    def __init__(self, draft: Draft, dtype: Any, step: int, sketch: bool) -> None:
        m, n = draft.shape
        dimensions, width = {"feature": n, "sample": m}, 5 if sketch else 3
        self._dtype, self._sketch = np.dtype(dtype), sketch
        self._writers = [
            draft.array("AT", dimensions, dtype, step),
            *([draft.array("sketch", dimensions, np.int8, step)] if sketch else []),
            draft.array("statistics", {"feature": n, "statistic": width}, float, step),
        ]

    def write(self, start: int, block: Array) -> list[Seal]:
        """Returns the block's seal in each array, for `seal`."""
        lines = np.ascontiguousarray(block.T, self._dtype)
        figures, contents = means_and_spreads(lines.T), [lines]
        for k in np.flatnonzero(~np.isfinite(figures[SPREAD]))[:1]:
            row = int(np.argmin(np.isfinite(lines[k])))
            _refuse_entry(lines[k, row], row, start + k)
        if self._sketch:
            codes, more = sketch_of(lines.T, figures[MEAN])
            figures, contents = np.vstack([figures, more]), [lines, codes]
        contents.append(np.column_stack([*figures, row_checksums(lines)]))
        pairs = zip(self._writers, contents, strict=True)
        return [writer.write(start, rows)[0] for writer, rows in pairs]

    def seal(self, draft: Draft, of_blocks: Sequence[Sequence[Seal]]) -> None:
        for k, writer in enumerate(self._writers):
            draft.seal(writer, [seals[k] for seals in of_blocks])


class PackedWriter(DenseWriter):
    """Its blocks are bytes of calls, a column for each variant."""

    def __init__(self, draft: Draft, step: int) -> None:
        m, n = draft.shape
        self._writers = [
            draft.array("calls", {"feature": n, "byte": -(-m // 4)}, np.uint8, step),
            draft.array("statistics", {"feature": n, "statistic": 1}, float, step),
        ]

    def write(self, start: int, block: Array) -> list[Seal]:
        lines = np.ascontiguousarray(block.T)
        pairs = zip(self._writers, (lines, row_checksums(lines)[:, np.newaxis]), strict=True)
        return [writer.write(start, rows)[0] for writer, rows in pairs]


class _Appender:
    """Fills an array from its start, in whole chunks."""

    def __init__(self, writer: ChunkWriter) -> None:
        self._writer, self._written = writer, 0
        self._pending: list[Array] = []
        self.seals: list[Seal] = []

    def add(self, rows: Array, last: bool = False) -> None:
        self._pending.append(rows)
        held = sum(map(len, self._pending))
        ready = held if last else held - held % self._writer.step
        if ready:
            rows = np.concatenate(self._pending)
            self.seals += self._writer.write(self._written, rows[:ready])
            self._pending, self._written = [rows[ready:].copy()], self._written + ready


def write_sparse(draft: Draft, blocks: Iterable[Any], nnz: int, dtype: Any) -> None:
    """Write consecutive CSC blocks with no repeated entry, which hold `nnz` entries in all."""
    m, n = draft.shape
    writers = (
        draft.array("data", {"entry": nnz}, dtype),
        draft.array("indices", {"entry": nnz}, np.int32 if m < 2**31 else np.int64),
        draft.array("indptr", {"boundary": n + 1}, np.int64),
        draft.array("statistics", {"feature": n, "statistic": 2}, float),
    )
    appenders = [_Appender(writer) for writer in writers]
    appenders[2].add(np.zeros(1, np.int64))
    edges, entries = [0], 0
    for block in blocks:
        figures = means_and_spreads(block)
        for k in np.flatnonzero(~np.isfinite(figures[SPREAD]))[:1]:
            span = slice(*block.indptr[k : k + 2])
            place = np.argmin(np.isfinite(block.data[span]))
            _refuse_entry(block.data[span][place], block.indices[span][place], edges[-1] + k)
        edges.append(edges[-1] + block.shape[1])
        parts = block.data, block.indices, block.indptr[1:].astype(np.int64) + entries, figures.T
        map_threads(
            lambda pair: pair[0].add(pair[1], last=edges[-1] == n),
            list(zip(appenders, parts, strict=True)),
        )
        entries += block.nnz
    assert (edges[-1], entries) == (n, nnz)
    for writer, appender in zip(writers, appenders, strict=True):
        draft.seal(writer, appender.seals)
    starts = draft.array("block_start", {"block_boundary": len(edges)}, np.int64)
    draft.seal(starts, starts.write(0, np.array(edges)))
