"""The stores that are open in this process, so that a solve's tasks share one opening."""

import os
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Store = TypeVar("Store")

_MOST_HELD = 8
_IDLE_SECONDS = 120.0


class OpenStores:
    """A store lives as long as the solve that opened it.

    A worker is not told when a solve ends, so it holds the stores of its tasks until they are idle.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.RLock()
        self._live: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
        self._held: dict[str, tuple[Any, float]] = {}  # with the time of last use, oldest first
        self._timer: threading.Timer | None = None

    def add(self, opening: str, store: object) -> None:
        with self._lock:
            self._live[opening] = store

    def find(self, opening: str, reopen: Callable[[], Store]) -> Store:
        with self._lock:
            store = self._live.get(opening)
            if store is not None and opening not in self._held:
                return store
            store = reopen() if store is None else store
            self._live[opening] = store
            self._held.pop(opening, None)
            self._held[opening] = store, time.monotonic()
            self._release()
            return store

    def _release(self, *, timed: bool = False) -> None:
        with self._lock:
            for opening, (_, used) in list(self._held.items()):
                if len(self._held) > _MOST_HELD or time.monotonic() - used > _IDLE_SECONDS:
                    del self._held[opening]
            if timed:
                self._timer = None
            if self._held and self._timer is None:
                self._timer = threading.Timer(_IDLE_SECONDS / 4, lambda: self._release(timed=True))
                self._timer.daemon = True
                self._timer.start()


OPEN_STORES = OpenStores()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=OPEN_STORES.reset)
