"""What one solve has fetched from an object store, and how far ahead of its needs it fetches."""

import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from l1dist._errors import InputError
from l1dist._execution.cluster import setting, settings_of_caller
from l1dist._execution.threads import current_worker
from l1dist._files.limits import memory_bytes
from l1dist._store.objects import DEFAULT_CONNECTIONS
from l1dist._typing import Array

Item = TypeVar("Item")
Started = TypeVar("Started")

Piece = tuple[int, Array]
"""Consecutive rows of a chunk, after the number of the first."""

_CACHE_SHARE = 0.25
_MOST_AHEAD_BYTES = 128_000_000


def memory_limit() -> float:
    """That of this Dask worker, or else of the machine."""
    worker = current_worker()
    return float((worker and worker.memory_manager.memory_limit) or memory_bytes())


@dataclass(frozen=True)
class ReadSettings:
    """The caller's settings, which go to the workers with the store's address."""

    connections: int = DEFAULT_CONNECTIONS
    request_bytes: int = 1_000_000
    """What a connection carries in the time that a request takes: 50 MB/s for 20 ms."""
    cache_bytes: int | None = None

    @classmethod
    def configured(cls) -> "ReadSettings":
        from dask.utils import parse_bytes

        def size(name: str, default: int | None) -> int | None:
            value = setting(name, default)
            try:
                return None if value is None else max(0, parse_bytes(value))
            except (ValueError, TypeError, AttributeError):
                raise InputError(f"l1dist.{name} must be a number or size, not {value!r}") from None

        return cls(
            size("connections", cls.connections) or 1,
            size("request-cost", cls.request_bytes) or 0,
            size("read-cache", None),
        )


def reading_once() -> AbstractContextManager[None]:
    """Stores that are opened in this context keep nothing that they fetch."""
    return settings_of_caller({"read-cache": 0})


class ReadCache:
    """Keeps what comes first, while there is room. All caches of a process share that room.

    Scans are cyclic, so to evict the least recently used would be to lose each chunk just before
    its turn. Only the caches of earlier solves give way.
    """

    _all: ClassVar["weakref.WeakSet[ReadCache]"] = weakref.WeakSet()
    _lock = threading.Lock()

    def __init__(self, room: int | None) -> None:
        self._room = _CACHE_SHARE * memory_limit() if room is None else room
        self._pieces: dict[Hashable, list[Piece]] = {}
        self._size, self._made = 0, time.monotonic()
        self._used = self._made
        with self._lock:
            self._all.add(self)

    def pieces(self, key: Hashable) -> list[Piece]:
        self._used = time.monotonic()
        return self._pieces.get(key, [])

    def has_room(self, size: int) -> bool:
        with self._lock:
            return self._make_room(size)

    def keep(self, key: Hashable, first: int, rows: Array) -> bool:
        """Hold these rows, in place of any pieces within them, if there is room."""
        with self._lock:
            held, end = self._pieces.get(key, []), first + len(rows)
            others = [(at, part) for at, part in held if at < first or at + len(part) > end]
            growth = rows.nbytes + _bytes_of(others) - _bytes_of(held)
            if not self._make_room(growth):
                return False
            self._pieces[key], self._size = [*others, (first, rows)], self._size + growth
            return True

    def _make_room(self, size: int) -> bool:
        caches = sorted(self._all, key=lambda cache: cache._used)
        excess = sum(cache._size for cache in caches) + size - self._room
        for cache in caches:
            if excess > 0 and cache._used < self._made:
                excess, cache._pieces, cache._size = excess - cache._size, {}, 0
        return excess <= 0

    @classmethod
    def _after_fork(cls) -> None:
        cls._all, cls._lock = weakref.WeakSet(), threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=ReadCache._after_fork)


def _bytes_of(pieces: list[Piece]) -> int:
    return sum(rows.nbytes for _, rows in pieces)


def ahead(items: Iterable[Item], start: Callable[[Item], tuple[Started, int]]) -> Iterator[Started]:
    """What `start` gives for each item, having been called for as many later ones as fit.

    `start` begins an item's requests, and also returns the bytes that their replies will take.
    """
    window = min(_MOST_AHEAD_BYTES, memory_limit() / (8 * (os.cpu_count() or 1)))
    started: deque[tuple[Started, int]] = deque()
    awaited = 0
    for item in items:
        started.append(start(item))
        awaited += started[-1][1]
        while awaited > window and len(started) > 1:
            first, size = started.popleft()
            awaited -= size
            yield first
    while started:
        yield started.popleft()[0]
