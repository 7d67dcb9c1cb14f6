"""What a task is given, and how it runs wherever it lands."""

import pickle
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Any

from l1dist._execution.threads import abandoned_when, current_worker, pinned_threads, serial_blas

# Larger arguments go to the worker as data, not inside a task.
_INLINE_BYTES = 16_384


class Broadcast:
    """An argument that many passes use, and that a worker should therefore receive only once."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @cached_property
    def nbytes(self) -> int:
        return _size(self.value)

    def __sizeof__(self) -> int:  # by which a worker accounts for its memory
        from dask.sizeof import sizeof

        return int(sizeof(self.value))


class Inline:
    """A small argument inside a task. The scheduler unpickles tasks, but need not know its type."""

    def __init__(self, value: Any) -> None:
        from distributed.protocol.pickle import dumps

        self._pickled = dumps(value)

    @property
    def value(self) -> Any:
        return pickle.loads(self._pickled)


def packed(value: Any) -> Broadcast | Inline:
    """`value` in the wrapper that suits its size, in which Dask does not take it apart."""
    if isinstance(value, Broadcast):
        return value
    kept = Broadcast(value)
    return Inline(value) if kept.nbytes < _INLINE_BYTES else kept


def unwrapped(value: Any) -> Any:
    return value.value if isinstance(value, Broadcast | Inline) else value


def _size(value: Any) -> int:
    from dask.sizeof import sizeof
    from distributed.protocol.pickle import dumps

    if (size := int(sizeof(value))) >= _INLINE_BYTES:
        return size
    buffers: list[pickle.PickleBuffer] = []  # `sizeof` does not look inside objects
    head = dumps(value, buffer_callback=buffers.append)
    return len(head) + sum(memoryview(buffer).nbytes for buffer in buffers)


def stoppably(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` so that `stop_if_abandoned` ends it once its Dask task is cancelled.

    Dask cannot interrupt a thread: it lets a cancelled task run on, and drops the result.
    """
    worker = current_worker()
    task = worker and worker.state.tasks.get(worker.get_current_task())
    with abandoned_when(lambda: task.state == "cancelled") if task else nullcontext():
        return function(*map(unwrapped, arguments))


def serially(function: Callable[..., Any], *arguments: Any) -> Any:
    """`stoppably` on one core, as suits a task among others."""
    with pinned_threads(1), serial_blas():
        return stoppably(function, *arguments)
