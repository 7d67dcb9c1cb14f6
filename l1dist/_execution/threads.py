"""One pool of threads for all parallel work in this process.

NumPy and SciPy each bring a BLAS whose idle threads spin, and on small matrices the two pools and
ours would fight over the cores. So solves run under `serial_blas`, and split large products here.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from functools import cache
from itertools import count, pairwise
from typing import Any, TypeVar

from l1dist._execution import blas

Item = TypeVar("Item")
Output = TypeVar("Output")

# Waking a thread costs about as much as this many multiply-adds.
WORK_PER_THREAD = 1_000_000

_local = threading.local()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="l1dist")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


def current_worker() -> Any | None:
    """The Dask worker whose task is running in this thread, if any."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not hasattr(distributed, "get_worker"):
        return None
    try:
        return distributed.get_worker()
    except ValueError:
        return None


def thread_count() -> int:
    """How many threads the caller may use.

    A Dask task has one, as its worker runs a task on each of its threads. Elsewhere the limit is
    that of the BLAS, so `OMP_NUM_THREADS` and `threadpoolctl` govern l1dist as they do NumPy.
    """
    pinned: int | None = getattr(_local, "threads", None)
    if pinned is not None:
        return pinned
    if current_worker() is not None:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, blas.allowed() or sys.maxsize))


@contextmanager
def pinned_threads(threads: int) -> Iterator[None]:
    """Fix `thread_count` for the calling thread."""
    before = getattr(_local, "threads", None)
    _local.threads = threads
    try:
        yield
    finally:
        _local.threads = before


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep the BLAS to the calling thread. Safe to nest, and to enter from several threads."""
    with pinned_threads(thread_count()), blas.lowered():
        yield


def even_slices(length: int, parts: int) -> list[slice]:
    """Cut `range(length)` into at most `parts` slices of about one size; always at least one."""
    parts = max(1, min(parts, length))
    edges = [length * part // parts for part in range(parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def shares(length: int, work: float) -> list[slice]:
    """A slice of `range(length)` for each thread that `work` multiply-adds can keep busy."""
    if work < 2 * WORK_PER_THREAD:
        return [slice(0, length)]
    return even_slices(length, min(thread_count(), int(work // WORK_PER_THREAD)))


class Abandoned(BaseException):
    """Nobody waits for this work any more. No `except Exception` records it as a failure."""


def stop_if_abandoned() -> None:
    """For long work to call now and then, so that it ends once nobody waits for it."""
    failed, unwanted = getattr(_local, "failed", None), getattr(_local, "unwanted", None)
    if (failed is not None and failed.is_set()) or (unwanted is not None and unwanted()):
        raise Abandoned


@contextmanager
def abandoned_when(unwanted: Callable[[], bool]) -> Iterator[None]:
    """Make `stop_if_abandoned` raise in this thread once `unwanted()` is true."""
    before, _local.unwanted = getattr(_local, "unwanted", None), unwanted
    try:
        yield
    finally:
        _local.unwanted = before


def map_threads(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """`[function(item) for item in items]`, on the caller's threads. Nested calls are serial."""
    threads = min(len(items), thread_count()) if len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    outputs: list[Any] = [None] * len(items)
    tickets = count()
    failed = threading.Event()
    as_the_caller = blas.lowered if blas.is_lowered() else nullcontext  # limits may be per thread

    def drain() -> None:
        outer, _local.failed = getattr(_local, "failed", None), failed
        with pinned_threads(1), as_the_caller():
            try:
                while not failed.is_set() and (ticket := next(tickets)) < len(items):
                    outputs[ticket] = function(items[ticket])
            except Abandoned:
                if not failed.is_set():  # else the thread that failed has the error to report
                    failed.set()
                    raise
            except BaseException:
                failed.set()
                raise
            finally:
                _local.failed = outer

    helpers = [_pool().submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        try:
            wait(started)
        finally:
            failed.set()  # matters only if the wait was interrupted
    for helper in started:
        helper.result()
    return outputs
