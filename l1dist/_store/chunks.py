"""Reading ranges along the first axis of a stored array, in the fastest way that it allows.

Zarr reads a missing chunk as zeros. Here a chunk that is missing or cut is always an error.
"""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from typing import Any

import numpy as np

from l1dist._errors import StoreError
from l1dist._store.groups import filesystem, is_url
from l1dist._typing import Array, Indices

CHECKSUM_BYTES = 4
# Below this size a copy is cheaper than a mapping.
_MAP_BYTES = 262_144


def open_chunks(array: Any, location: str, options: dict[str, Any] | None) -> "Chunks":
    """The reader for a Zarr array that is chunked along its first axis only."""
    codecs = [codec.to_dict() for codec in array.metadata.codecs]
    endian = codecs[0].get("configuration", {}).get("endian", "little")
    if [codec["name"] for codec in codecs] != ["bytes", "crc32c"] or endian != "little":
        return Chunks(array, location, options)
    direct = _RemoteChunks if is_url(location) or not hasattr(os, "preadv") else _LocalChunks
    return direct(array, location, options)


class Chunks:
    """Reads through Zarr's codecs, which serve every array. A row is an entry of the first axis."""

    def __init__(self, array: Any, location: str, options: dict[str, Any] | None) -> None:
        self.array, self._location, self._options = array, location, options
        self.length, self.step = array.shape[0], array.chunks[0]
        self.count = -(-self.length // self.step)
        self._row_shape = array.shape[1:]
        self._suffix = "/0" * len(self._row_shape)
        self._name = array.basename

    def key(self, chunk: int) -> str:
        return f"{self._name}/c/{chunk}{self._suffix}"

    def damaged(self, chunk: int, fault: str) -> StoreError:
        return StoreError(f"{self._location} is damaged: chunk {self.key(chunk)} {fault}")

    def read(self, start: int, stop: int) -> Array:
        """Rows start to stop; possibly a read-only mapping, which goes when it is dropped."""
        parts = [self._read_span(*span) for span in self._spans(start, stop)]
        return parts[0] if len(parts) == 1 else self._joined(parts)

    def read_ranges(self, starts: Indices, stops: Indices) -> Array:
        """Several rising ranges of rows, one after another."""
        parts = []
        for chunk, spans in self._by_chunk(starts, stops).items():
            whole = self.decode(chunk)
            parts += [whole[low:high].copy() for low, high in spans]
        return self._joined(parts)

    def decode(self, chunk: int) -> Array:
        """A chunk through the codecs, which check its checksum."""
        system, root = filesystem(self._location, self._options)
        if not system.exists(f"{root}/{self.key(chunk)}"):
            raise self.damaged(chunk, "is missing")
        try:
            return np.asarray(self.array[chunk * self.step : (chunk + 1) * self.step])
        except (ValueError, RuntimeError, TypeError) as error:
            fault = "fails its checksum" if "checksum" in str(error) else f"cannot be read: {error}"
            raise self.damaged(chunk, fault) from None

    def _read_span(self, chunk: int, low: int, high: int) -> Array:
        return self.decode(chunk)[low:high]

    def _joined(self, parts: list[Array]) -> Array:
        return np.concatenate(parts) if parts else np.empty((0, *self._row_shape), self.array.dtype)

    def _spans(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        if not 0 <= start <= stop <= self.length:
            raise StoreError(f"{self._location} is damaged: it points outside its {self._name}")
        while start < stop:
            chunk, low = divmod(start, self.step)
            high = min(self.step, low + stop - start)
            yield chunk, low, high
            start += high - low

    def _by_chunk(self, starts: Indices, stops: Indices) -> dict[int, list[tuple[int, int]]]:
        """The ranges within each chunk, with those that touch made one."""
        spans: dict[int, list[tuple[int, int]]] = {}
        apart = starts[1:] != stops[:-1]
        first, last = np.append(True, apart)[: starts.size], np.append(apart, True)[: starts.size]
        for start, stop in zip(starts[first].tolist(), stops[last].tolist(), strict=True):
            for chunk, low, high in self._spans(start, stop):
                spans.setdefault(chunk, []).append((low, high))
        return spans


class _RawChunks(Chunks):
    """A chunk is its rows' bytes and then a checksum, so any row can be read on its own."""

    def __init__(self, array: Any, location: str, options: dict[str, Any] | None) -> None:
        super().__init__(array, location, options)
        self._dtype = np.dtype(array.dtype).newbyteorder("<")
        self._row_bytes = self._dtype.itemsize * prod(self._row_shape)
        self._chunk_bytes = self.step * self._row_bytes + CHECKSUM_BYTES

    def _rows(self, buffer: Any, skip: int = 0) -> Array:
        return np.frombuffer(buffer, self._dtype, offset=skip).reshape(-1, *self._row_shape)


class _LocalChunks(_RawChunks):
    @contextmanager
    def _opened(self, chunk: int) -> Iterator[int]:
        try:
            descriptor = os.open(f"{self._location}/{self.key(chunk)}", os.O_RDONLY)
        except FileNotFoundError:
            raise self.damaged(chunk, "is missing") from None
        try:
            size = os.fstat(descriptor).st_size
            if size != self._chunk_bytes:
                raise self.damaged(chunk, f"has {size} bytes, not {self._chunk_bytes}")
            yield descriptor
        finally:
            os.close(descriptor)

    def _read_span(self, chunk: int, low: int, high: int) -> Array:
        offset, size = low * self._row_bytes, (high - low) * self._row_bytes
        with self._opened(chunk) as descriptor:
            if size < _MAP_BYTES:
                return self._rows(os.pread(descriptor, size, offset))
            _forget_fragments(descriptor, offset, size)
            skip = offset % mmap.ALLOCATIONGRANULARITY
            mapped = mmap.mmap(descriptor, size + skip, prot=mmap.PROT_READ, offset=offset - skip)
        # Linux then reads ahead into large pages, which later scans map at almost no cost.
        for advice in ("MADV_SEQUENTIAL", "MADV_HUGEPAGE"):
            with suppress(AttributeError, OSError):
                mapped.madvise(getattr(mmap, advice))
        return self._rows(mapped, skip)

    def read_ranges(self, starts: Indices, stops: Indices) -> Array:
        by_chunk = self._by_chunk(starts, stops)
        for chunk, spans in by_chunk.items():  # the disk then serves all the ranges at once
            self._advise(chunk, spans)
        out = np.empty(int((stops - starts).sum()) * self._row_bytes, np.uint8)
        filled = 0
        for chunk, spans in by_chunk.items():
            with self._opened(chunk) as descriptor:
                for low, high in spans:
                    target = out[filled : filled + (high - low) * self._row_bytes]
                    if os.preadv(descriptor, [target.data], low * self._row_bytes) < target.size:
                        raise self.damaged(chunk, "was cut while it was read")
                    filled += target.size
        return self._rows(out)

    def _advise(self, chunk: int, spans: list[tuple[int, int]]) -> None:
        if hasattr(os, "posix_fadvise"):
            with suppress(StoreError), self._opened(chunk) as descriptor:
                for low, high in spans:
                    size = (high - low) * self._row_bytes
                    os.posix_fadvise(
                        descriptor, low * self._row_bytes, size, os.POSIX_FADV_WILLNEED
                    )


def _forget_fragments(descriptor: int, offset: int, size: int) -> None:
    """Drop what gathers left in the page cache of a span that is otherwise not there.

    Around those few small pages Linux would cache the whole span in small pages, which take three
    times as long to scan ever after.
    """
    with suppress(AttributeError, OSError):
        try:
            os.preadv(descriptor, [bytearray(1)], offset + size - 1, os.RWF_NOWAIT)
        except BlockingIOError:
            os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_DONTNEED)


class _RemoteChunks(_RawChunks):
    def _read_span(self, chunk: int, low: int, high: int) -> Array:
        return self._fetch([(chunk, low, high)])[0]

    def read_ranges(self, starts: Indices, stops: Indices) -> Array:
        by_chunk = self._by_chunk(starts, stops)
        return self._joined(self._fetch([(c, *span) for c in by_chunk for span in by_chunk[c]]))

    def _fetch(self, spans: list[tuple[int, int, int]]) -> list[Array]:
        if not spans:
            return []
        system, root = filesystem(self._location, self._options)
        chunks, lows, highs = np.array(spans).T
        paths = [f"{root}/{self.key(chunk)}" for chunk in chunks]
        starts, ends = (lows * self._row_bytes).tolist(), (highs * self._row_bytes).tolist()
        replies = system.cat_ranges(paths, starts, ends, on_error="return")
        for chunk, start, end, reply in zip(chunks, starts, ends, replies, strict=True):
            if isinstance(reply, FileNotFoundError):
                raise self.damaged(chunk, "is missing")
            if isinstance(reply, Exception):
                raise StoreError(
                    f"cannot read chunk {self.key(chunk)} of {self._location}: {reply}"
                )
            if len(reply) != end - start:
                raise self.damaged(chunk, "is cut short")
        return [self._rows(reply) for reply in replies]
