"""Timing a solve, and giving up on one."""

import ctypes
import platform
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from typing import Any, NamedTuple

from numba.core import event

from l1dist._execution.threads import pinned_threads, stop_if_abandoned


class Timed(NamedTuple):
    value: Any
    seconds: float
    cpu_seconds: float
    compiled: bool


class Overdue(BaseException):
    """A call passed its limit. No `except Exception` in the user's solver swallows this."""


class _ThreadClock(threading.local):
    depth = 0
    seconds = cpu_seconds = 0.0


class _Compiling(event.Listener):
    """Each thread's time in Numba, compiling kernels or loading them from its cache."""

    def __init__(self) -> None:
        self.clock = _ThreadClock()

    def on_start(self, event: Any) -> None:
        self.clock.depth += 1
        if self.clock.depth == 1:
            self._add(-1)

    def on_end(self, event: Any) -> None:
        self.clock.depth -= 1
        if self.clock.depth == 0:
            self._add(+1)

    def _add(self, sign: int) -> None:
        self.clock.seconds += sign * time.perf_counter()
        self.clock.cpu_seconds += sign * time.thread_time()


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


@cache
def keep_freed_memory() -> None:
    """Let glibc reuse freed vectors in this process; elsewhere it does nothing.

    Dask starts its workers so that each large array is mapped afresh. The page faults then take
    up to three quarters of the time of a method on long vectors, and more of some than of others.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt, top_pad, mmap_threshold = ctypes.CDLL(None).mallopt, -2, -3
        mallopt(top_pad, 2**26)
        mallopt(mmap_threshold, 2**25)


def timed(call: Callable[[], Any]) -> Timed:
    """Run `call` on one thread; its times leave out Numba's."""
    clock = _compiling.clock
    clock.seconds = clock.cpu_seconds = 0.0
    with pinned_threads(1):
        wall, cpu = time.perf_counter(), time.thread_time()
        value = call()
        wall, cpu = time.perf_counter() - wall, time.thread_time() - cpu
    return Timed(value, wall - clock.seconds, cpu - clock.cpu_seconds, clock.seconds > 0)


def within(seconds: float | None, call: Callable[[], Any]) -> Any:
    """`call()`, or `Overdue`. The call is then interrupted at its next line of Python."""
    if seconds is None:
        return call()
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="l1dist-cell", daemon=True)
    thread.start()
    try:
        deadline = time.monotonic() + seconds
        while thread.is_alive() and (left := deadline - time.monotonic()) > 0:
            thread.join(min(left, 0.25))
            stop_if_abandoned()
    finally:
        finished = outcome.done()
        if not finished:
            identity = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(Overdue))
    if not finished:
        raise Overdue
    return outcome.result()
