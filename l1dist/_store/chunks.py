"""Checked reads of ranges along the first axis of a stored array.

No row is handed out unchecked. A chunk must be there, pass its own checksum and match its seal:
the one that ingest recorded or, failing that, the one it had when this reader first saw it.
"""

import threading
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

from l1dist._errors import StoreError
from l1dist._store.encoding import Encoding, Seal, as_bytes, crc32c
from l1dist._store.objects import Objects
from l1dist._typing import Array, Indices

Span = tuple[int, int]

REINGEST = "`l1dist ingest OLD NEW` makes a sound store of the entries as they are now"
_RECENT_CHUNKS = 2
_NO_TRAILER = -1


class Chunks:
    """Reads through Zarr's codecs, which serve every array. A row is an entry of the first axis."""

    def __init__(self, array: Any, objects: Objects) -> None:
        self.array, self._objects, self._name = array, objects, array.basename
        self._chunk_shape = array.shards or array.chunks
        self.length, self.step = array.shape[0], self._chunk_shape[0]
        self.count = -(-self.length // self.step)
        self.recorded_seals: Array | None = None
        self._seen_seals: dict[int, Seal] = {}
        self._thread = threading.local()

    def key(self, chunk: int, across: tuple[int, ...] | None = None) -> str:
        place = (chunk, *(across or (0,) * (self.array.ndim - 1)))
        return f"{self._name}/{self.array.metadata.encode_chunk_key(place)}"

    def damaged(self, chunk: int, fault: str) -> StoreError:
        return StoreError(f"{self._objects.location} is damaged: chunk {self.key(chunk)} {fault}")

    def read(self, start: int, stop: int) -> Array:
        """Rows start to stop; possibly a read-only mapping, which goes when it is dropped."""
        parts = [self._read_span(*span) for span in self._spans(start, stop)]
        return parts[0] if len(parts) == 1 else self._joined(parts)

    def read_ranges(self, starts: Indices, stops: Indices, *, check: bool = True) -> Array:
        """Several rising ranges of rows, one after another.

        A caller that has checksums of the rows themselves may waive the check of their chunks.
        """
        parts = []
        for chunk, spans in self._by_chunk(starts, stops).items():
            whole = self.load(chunk)
            parts += [whole[low:high].copy() for low, high in spans]
        return self._joined(parts)

    def expect(self, start: int, stop: int) -> int:
        """Begin to fetch rows that `read` will be asked for; returns the bytes that this takes."""
        return 0

    def load(self, chunk: int) -> Array:
        """A whole chunk, read afresh and checked."""
        self.check_present(chunk)
        try:
            rows = np.asarray(self.array[chunk * self.step : (chunk + 1) * self.step])
        except (ValueError, RuntimeError, TypeError) as error:
            fault = "fails its checksum" if "checksum" in str(error) else f"cannot be read: {error}"
            raise self.damaged(chunk, fault) from None
        if rows.dtype.kind in "biuf":
            self._check_seal(chunk, Seal(crc32c(as_bytes(rows)), _NO_TRAILER))
        return rows

    def check_present(self, chunk: int) -> None:
        """Zarr would read a missing chunk as zeros."""
        sizes = zip(self.array.shape[1:], self._chunk_shape[1:], strict=True)
        for across in product(*(range(-(-size // step)) for size, step in sizes)):
            if self._objects.get(self.key(chunk, across), 0, 1) is None:
                raise self.damaged(chunk, "is missing")

    def check_unchanged(self, chunks: Iterable[int]) -> None:
        """See that chunks still match their seals, reading as little of them as will show it."""
        for chunk in chunks:
            if not self.has_checked(chunk):
                self.load(chunk)

    def has_checked(self, chunk: int) -> bool:
        return chunk in self._seen_seals

    def _seal(self, chunk: int) -> Seal | None:
        if chunk in self._seen_seals or self.recorded_seals is None:
            return self._seen_seals.get(chunk)
        return Seal(*self.recorded_seals[chunk].tolist())

    def _check_seal(self, chunk: int, found: Seal) -> None:
        seal = self._seal(chunk)
        if seal is not None and seal.content != found.content:
            raise StoreError(
                f"{self._objects.location} was edited: chunk {self.key(chunk)} has changed since "
                f"the store's sketch and statistics were computed; {REINGEST}"
            )
        self._seen_seals[chunk] = found

    def _rows_in(self, chunk: int) -> int:
        return int(min(self.step, self.length - chunk * self.step))

    def _whole(self, chunk: int) -> Array:
        return self.load(chunk)

    def _read_span(self, chunk: int, low: int, high: int) -> Array:
        """The next block of a sparse store is likely to begin in the chunk where this one ends."""
        recent = self._recent_chunks()
        rows = recent.pop(chunk) if chunk in recent else self._whole(chunk)
        if high - low < len(rows):
            recent[chunk] = rows
            if len(recent) > _RECENT_CHUNKS:
                del recent[next(iter(recent))]
        return rows[low:high]

    def _recent_chunks(self) -> dict[int, Array]:
        return vars(self._thread).setdefault("recent", {})

    def _joined(self, parts: list[Array]) -> Array:
        if not parts:
            return np.empty((0, *self.array.shape[1:]), self.array.dtype)
        return np.concatenate(parts)

    def _spans(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        if not 0 <= start <= stop <= self.length:
            raise StoreError(
                f"{self._objects.location} is damaged: it points outside its {self._name}"
            )
        while start < stop:
            chunk, low = divmod(start, self.step)
            high = min(self.step, low + stop - start)
            yield chunk, low, high
            start += high - low

    def _by_chunk(self, starts: Indices, stops: Indices) -> dict[int, list[Span]]:
        """The ranges within each chunk, with those that touch made one."""
        spans: dict[int, list[Span]] = {}
        apart = starts[1:] != stops[:-1]
        first, last = np.append(True, apart)[: starts.size], np.append(apart, True)[: starts.size]
        for start, stop in zip(starts[first].tolist(), stops[last].tolist(), strict=True):
            for chunk, low, high in self._spans(start, stop):
                spans.setdefault(chunk, []).append((low, high))
        return spans


class EncodedChunks(Chunks):
    """Chunks as ingest writes them, which are decoded without Zarr."""

    def __init__(self, array: Any, objects: Objects, encoding: Encoding) -> None:
        super().__init__(array, objects)
        self._encoding = encoding

    def _decoded(self, chunk: int, stored: Array) -> Array:
        try:
            rows, seal = self._encoding.decode(stored, self._rows_in(chunk))
        except ValueError as fault:
            raise self.damaged(chunk, str(fault)) from None
        self._check_seal(chunk, seal)
        return rows

    def _check_trailer(self, chunk: int, trailer: int) -> None:
        """Another trailer may yet mean the same rows, saved anew with other padding or codecs."""
        seal = self._seal(chunk)
        if seal is None or seal.trailer != trailer:
            self.load(chunk)
