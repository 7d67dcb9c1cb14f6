"""Keeping the BLAS libraries to one thread while solves run, and giving back the user's limits.

Some libraries have one limit for the process (OpenBLAS from PyPI), and others one for each thread
(MKL, and OpenBLAS on OpenMP). The first kind is restored by the last thread to leave, and the
second by each thread for itself.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Library:
    def __init__(self, controller: Any) -> None:
        self._controller = controller
        self._process_wide: bool | None = None
        self._saved: dict[threading.Thread | None, int] = {}
        """The limits to give back: each thread's own, or under None the process's."""

    def allowed(self) -> int:
        own = self._saved.get(threading.current_thread())
        return own or self._saved.get(None) or self._controller.num_threads or 0

    def lower(self) -> None:
        limit = self._controller.num_threads or 1
        if limit == 1:
            return
        if self._process_wide is None:
            # That depends on the build and on threadpoolctl's version, so try from another thread.
            other = threading.Thread(target=self._set, args=(1,))
            other.start()
            other.join()
            self._process_wide = self._controller.num_threads == 1
        self._saved[None if self._process_wide else threading.current_thread()] = limit
        self._set(1)

    def restore(self, *, last: bool) -> None:
        owner = None if self._process_wide else threading.current_thread()
        if owner in self._saved and (last or not self._process_wide):
            self._set(self._saved[owner])
            del self._saved[owner]

    def _set(self, limit: int) -> None:
        # threadpoolctl 3.8 gives OpenBLAS to the first thread that sets it, and silently drops the
        # calls of others. Any thread may be the last to leave, and none may keep it from the user.
        release = getattr(self._controller, "clear_controlling_thread", lambda force: None)
        release(force=True)
        self._controller.set_num_threads(limit)
        release(force=False)


_lock = threading.Lock()
_inside: set[threading.Thread] = set()


@cache
def _libraries() -> list[_Library]:
    import scipy.linalg  # noqa: F401  (loads both libraries, so that the controller sees them)

    controllers = ThreadpoolController().select(user_api="blas").lib_controllers
    return [_Library(controller) for controller in controllers]


def allowed() -> int | None:
    """The limit that the user set, whether or not we have lowered it since."""
    with _lock:
        # A local cluster sets OMP_NUM_THREADS=1 here too, for whichever library loads after it.
        return max((library.allowed() for library in _libraries()), default=0) or None


def is_lowered() -> bool:
    """Whether this thread is inside `lowered`."""
    return threading.current_thread() in _inside


@contextmanager
def lowered() -> Iterator[None]:
    """One BLAS thread for the caller. Safe to nest, and to enter and leave threads in any order."""
    if is_lowered():
        yield
        return
    try:
        with _lock:
            _inside.add(threading.current_thread())
            for library in _libraries():
                library.lower()
        yield
    finally:
        with _lock:
            _inside.discard(threading.current_thread())
            # A thread that was interrupted just here, or lost in a fork, never signs out.
            _inside.difference_update([thread for thread in _inside if not thread.is_alive()])
            for library in _libraries():
                library.restore(last=not _inside)
