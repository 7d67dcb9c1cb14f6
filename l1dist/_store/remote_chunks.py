"""Chunks that are objects: few, large, concurrent requests, whose replies are kept.

A request costs as much as `request_bytes` of a reply, so ranges closer than that are merged. Once
the ranges of a chunk have cost half of what all of it would, it is fetched whole, to be kept.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

import numpy as np

from l1dist._execution.threads import even_slices
from l1dist._store.chunks import EncodedChunks, Span
from l1dist._store.encoding import CHECKSUM_BYTES, Encoding, row_checksums, trailer_of
from l1dist._store.objects import Objects, results
from l1dist._store.read_cache import Piece, ReadCache, ahead
from l1dist._typing import Array, Indices

Requests = list[Future[bytes]]

# A connection is slow, so a longer range is shared among several.
_LONGEST_REPLY_BYTES = 8_000_000
_PAGE_BYTES = 65_536


def merged(spans: list[Span], gap: float) -> list[Span]:
    """Rising spans, with those that are at most `gap` apart made one."""
    joined: list[Span] = []
    for low, high in spans:
        if joined and low - joined[-1][1] <= gap:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return joined


class RemoteChunks(EncodedChunks):
    """A checked chunk that cannot be kept leaves a checksum of each page, for its ranges."""

    def __init__(
        self, array: Any, objects: Objects, encoding: Encoding, cache: ReadCache, request_bytes: int
    ) -> None:
        super().__init__(array, objects, encoding)
        self._cache, self._request_bytes = cache, request_bytes
        self._serves_ranges = True
        self._arriving: dict[int, Requests] = {}
        self._lock = threading.Lock()
        self._turns: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)
        self._spent: Counter[int] = Counter()
        self._unchanged: set[int] = set()
        self._page_rows = max(1, _PAGE_BYTES // encoding.row_bytes)
        self._page_checksums: dict[int, Array] = {}

    def expect(self, start: int, stop: int) -> int:
        for chunk, _, _ in self._spans(start, stop):
            if chunk not in self._recent_chunks():
                self._expect(chunk)
        return (stop - start) * self._encoding.row_bytes

    def load(self, chunk: int) -> Array:
        return self._received(chunk, self._request_whole(chunk))

    def check_present(self, chunk: int) -> None:
        self._trailer(chunk)

    def check_unchanged(self, chunks: Iterable[int]) -> None:
        """Once in a solve; a chunk that is edited later fails its checks if it is read."""
        doubtful = [c for c in chunks if c not in self._unchanged and c not in self._seen_seals]
        trailers = results([self._objects.submit(self._trailer, chunk) for chunk in doubtful])
        for chunk, trailer in zip(doubtful, trailers, strict=True):
            self._check_trailer(chunk, trailer)
            self._unchanged.add(chunk)

    def read_ranges(self, starts: Indices, stops: Indices, *, check: bool = True) -> Array:
        by_chunk = self._by_chunk(starts, stops)
        plans = ahead(by_chunk.items(), lambda item: self._plan(*item, check))
        parts = []
        for spans, receive in zip(by_chunk.values(), plans, strict=True):
            pieces = receive()
            parts.append(np.concatenate([_cut(pieces, *span) for span in spans]))
        return self._joined(parts)

    def _plan(
        self, chunk: int, spans: list[Span], check: bool
    ) -> tuple[Callable[[], list[Piece]], int]:
        """Begin the requests for some spans: what awaits pieces that hold them, and their bytes."""
        encoding, held = self._encoding, self._cache.pieces((self._name, chunk))
        wanted = [span for span in spans if _cut(held, *span) is None]
        if not wanted:
            return lambda: held, 0
        if check:
            page, rows = self._page_rows, self._rows_in(chunk)
            wanted = [(low - low % page, min(rows, high + -high % page)) for low, high in wanted]
        wanted = merged(wanted, self._request_bytes / encoding.row_bytes)
        size = sum(high - low for low, high in wanted) * encoding.row_bytes
        self._spent[chunk] += size + len(wanted) * self._request_bytes
        must = encoding.compressed or not self._serves_ranges
        if must or (check and chunk not in self._page_checksums) or self._pays_whole(chunk):
            self._expect(chunk)
            return lambda: [(0, self._whole(chunk))], encoding.raw_bytes
        requests = [
            self._request(chunk, low * encoding.row_bytes, high * encoding.row_bytes)
            for low, high in wanted
        ]

        def receive() -> list[Piece]:
            pairs = zip(wanted, requests, strict=True)
            return [*held, *(self._piece(chunk, low, each, check) for (low, _), each in pairs)]

        return receive, size

    def _pays_whole(self, chunk: int) -> bool:
        size = self._encoding.raw_bytes
        cost = size + self._request_bytes * -(-size // _LONGEST_REPLY_BYTES)
        awaited = size * (1 + len(self._arriving))
        return 2 * self._spent[chunk] >= cost and self._cache.has_room(awaited)

    def _piece(self, chunk: int, low: int, requests: Requests, check: bool) -> Piece:
        rows = self._encoding.rows(b"".join(results(requests)))
        if check:
            found, first = row_checksums(rows, self._page_rows), low // self._page_rows
            if (found != self._page_checksums[chunk][first : first + found.size]).any():
                raise self.damaged(chunk, "has changed since it was first read")
        self._cache.keep((self._name, chunk), low, rows)
        return low, rows

    def _kept_whole(self, chunk: int) -> Array | None:
        return _cut(self._cache.pieces((self._name, chunk)), 0, self._rows_in(chunk))

    def _expect(self, chunk: int) -> None:
        with self._lock:
            if chunk not in self._arriving and self._kept_whole(chunk) is None:
                self._arriving[chunk] = self._request_whole(chunk)

    def _whole(self, chunk: int) -> Array:
        with self._lock:
            turn = self._turns[chunk]
        with turn:  # of threads that need one chunk, the later find it kept
            rows = self._kept_whole(chunk) if chunk in self._seen_seals else None
            with self._lock:
                if rows is None and chunk not in self._arriving:
                    self._arriving[chunk] = self._request_whole(chunk)
            try:
                if rows is None:
                    rows = self._received(chunk, self._arriving[chunk])
                    self._remember(chunk, rows)
                return rows
            finally:
                with self._lock:
                    self._arriving.pop(chunk, None)

    def _remember(self, chunk: int, rows: Array) -> None:
        kept = self._cache.keep((self._name, chunk), 0, rows)
        if not kept and not self._encoding.compressed and chunk not in self._page_checksums:
            self._page_checksums[chunk] = row_checksums(rows, self._page_rows)

    def _received(self, chunk: int, requests: Requests) -> Array:
        return self._decoded(chunk, np.frombuffer(b"".join(results(requests)), np.uint8))

    def _request_whole(self, chunk: int) -> Requests:
        if self._encoding.compressed or not self._serves_ranges:
            return [self._objects.submit(self._get, chunk)]
        return self._request(chunk, 0, self._encoding.raw_bytes)

    def _request(self, chunk: int, begin: int, end: int) -> Requests:
        parts = even_slices(end - begin, -(-(end - begin) // _LONGEST_REPLY_BYTES))
        return [
            self._objects.submit(self._get_range, chunk, begin + part.start, begin + part.stop)
            for part in parts
        ]

    def _get(self, chunk: int, begin: int = 0, end: int | None = None) -> bytes:
        reply = self._objects.get(self.key(chunk), begin, end)
        if reply is None:
            raise self.damaged(chunk, "is missing")
        return reply

    def _get_range(self, chunk: int, begin: int, end: int) -> bytes:
        size = self._encoding.raw_bytes
        reply = self._get(chunk, begin, end + (end == size))  # one more shows a longer object
        if len(reply) == size > end - begin:
            self._serves_ranges = False
            return reply[begin:end]
        if len(reply) != end - begin:
            raise self.damaged(chunk, f"does not have its {size} bytes")
        return reply

    def _trailer(self, chunk: int) -> int:
        if self._encoding.compressed:
            return trailer_of(self._get(chunk, -CHECKSUM_BYTES))
        size = self._encoding.raw_bytes
        return trailer_of(self._get_range(chunk, size - CHECKSUM_BYTES, size))


def _cut(pieces: list[Piece], low: int, high: int) -> Any:
    """Rows low to high from a piece that holds them all; None if there is none."""
    for first, rows in pieces:
        if first <= low and high <= first + len(rows):
            return rows[low - first : high - first]
    return None
