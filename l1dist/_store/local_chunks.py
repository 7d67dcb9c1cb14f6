"""Chunks that are files: mapped for scans, and read by ranges for gathers."""

import mmap
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from l1dist._store.chunks import EncodedChunks, Span
from l1dist._store.encoding import CHECKSUM_BYTES, Encoding, trailer_of
from l1dist._store.objects import Objects
from l1dist._typing import Array, Indices

# Below this size a copy is cheaper than a mapping.
_MAP_BYTES = 262_144


class LocalChunks(EncodedChunks):
    """A chunk is checked when first read, when its file changes, and when a scan rereads the disk.

    So repeated scans of a store that fits in the page cache pay for one check.
    """

    def __init__(self, array: Any, objects: Objects, encoding: Encoding) -> None:
        super().__init__(array, objects, encoding)
        self._mappable = not encoding.compressed and encoding.raw_bytes >= _MAP_BYTES
        self._checked_versions: dict[int, tuple[int, ...]] = {}

    @contextmanager
    def _opened(self, chunk: int) -> Iterator[tuple[int, os.stat_result]]:
        try:
            descriptor = os.open(f"{self._objects.location}/{self.key(chunk)}", os.O_RDONLY)
        except (FileNotFoundError, NotADirectoryError):
            raise self.damaged(chunk, "is missing") from None
        try:
            status, size = os.fstat(descriptor), self._encoding.raw_bytes
            if status.st_size != size and not self._encoding.compressed:
                raise self.damaged(chunk, f"has {status.st_size} bytes, not {size}")
            yield descriptor, status
        finally:
            os.close(descriptor)

    def load(self, chunk: int) -> Array:
        with self._opened(chunk) as (descriptor, status):
            return self._load(chunk, descriptor, status)

    def _load(self, chunk: int, descriptor: int, status: os.stat_result) -> Array:
        if not _is_cached(descriptor, status.st_size // 2):
            _forget_fragments(descriptor)
        rows = self._decoded(chunk, _bytes(descriptor, 0, status.st_size))
        self._checked_versions[chunk] = _version(status)
        return rows

    def _read_span(self, chunk: int, low: int, high: int) -> Array:
        if not self._mappable:
            return super()._read_span(chunk, low, high)
        row_bytes = self._encoding.row_bytes
        offset, size = low * row_bytes, (high - low) * row_bytes
        with self._opened(chunk) as (descriptor, status):
            checked = self._checked_versions.get(chunk) == _version(status)
            if checked and _is_cached(descriptor, offset + size // 2):
                return self._encoding.rows(_bytes(descriptor, offset, size))
            return self._load(chunk, descriptor, status)[low:high]

    def read_ranges(self, starts: Indices, stops: Indices, *, check: bool = True) -> Array:
        if self._encoding.compressed or (check and not self._mappable):
            return super().read_ranges(starts, stops)
        by_chunk, row_bytes = self._by_chunk(starts, stops), self._encoding.row_bytes
        for chunk, spans in by_chunk.items():  # the disk then serves all the ranges at once
            self._advise(chunk, [(low * row_bytes, high * row_bytes) for low, high in spans])
        out = np.empty(int((stops - starts).sum()) * row_bytes, np.uint8)
        filled = 0
        for chunk, spans in by_chunk.items():
            with self._opened(chunk) as (descriptor, status):
                if check and self._checked_versions.get(chunk) != _version(status):
                    self._load(chunk, descriptor, status)
                for low, high in spans:
                    target = out[filled : filled + (high - low) * row_bytes]
                    if os.preadv(descriptor, [target.data], low * row_bytes) < target.size:
                        raise self.damaged(chunk, "was cut while it was read")
                    filled += target.size
        return self._encoding.rows(out)

    def check_present(self, chunk: int) -> None:
        with self._opened(chunk):
            pass

    def check_unchanged(self, chunks: Iterable[int]) -> None:
        chunks = list(chunks)
        if not self._encoding.compressed:
            end = self._encoding.raw_bytes
            for chunk in chunks:
                self._advise(chunk, [(end - CHECKSUM_BYTES, end)])
        for chunk in chunks:
            with self._opened(chunk) as (descriptor, status):
                last = os.pread(descriptor, CHECKSUM_BYTES, max(0, status.st_size - CHECKSUM_BYTES))
            self._check_trailer(chunk, trailer_of(last))

    def _advise(self, chunk: int, byte_spans: list[Span]) -> None:
        if hasattr(os, "posix_fadvise"):
            with self._opened(chunk) as (descriptor, _):
                for begin, end in byte_spans:
                    os.posix_fadvise(descriptor, begin, end - begin, os.POSIX_FADV_WILLNEED)


def _version(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _bytes(descriptor: int, offset: int, size: int) -> Array:
    if size < _MAP_BYTES:
        return np.frombuffer(os.pread(descriptor, size, offset), np.uint8)
    skip = offset % mmap.ALLOCATIONGRANULARITY
    mapped = mmap.mmap(descriptor, size + skip, prot=mmap.PROT_READ, offset=offset - skip)
    # Linux then reads ahead into large pages, which later scans map at almost no cost.
    for advice in ("MADV_SEQUENTIAL", "MADV_HUGEPAGE"):
        with suppress(AttributeError, OSError):
            mapped.madvise(getattr(mmap, advice))
    return np.frombuffer(mapped, np.uint8, offset=skip)


def _is_cached(descriptor: int, offset: int) -> bool:
    """Whether this byte is in the page cache; true where the system cannot tell."""
    with suppress(AttributeError, OSError):
        try:
            os.preadv(descriptor, [bytearray(1)], offset, os.RWF_NOWAIT)
        except BlockingIOError:
            return False
    return True


def _forget_fragments(descriptor: int) -> None:
    """Drop what gathers left in the page cache of a file that is otherwise not there.

    Around those few small pages Linux would cache the whole file in small pages, which take three
    times as long to scan ever after.
    """
    with suppress(AttributeError, OSError):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
