"""Running the tasks of a pass over a matrix, on threads or on a cluster, behind one interface."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, NamedTuple

from l1dist._errors import ClusterError
from l1dist._execution.cluster import compute_threads, wait_for
from l1dist._execution.threads import map_threads, pinned_threads, serial_blas, thread_count

if TYPE_CHECKING:
    from distributed import Client, Future

_ATTEMPTS = 4
# Larger arguments go to the worker as data, not inside a task.
_INLINE_BYTES = 16_384


class Kept:
    """An argument that many passes use, and that a cluster should therefore receive only once."""

    def __init__(self, value: Any) -> None:
        self.value = value


class Job(NamedTuple):
    """A task's own arguments, and which of the runner's slots is to run it."""

    slot: int
    arguments: tuple[Any, ...]


Plan = Callable[[int], Sequence[Job]]
"""Makes the jobs for a number of slots. It is asked again if workers come or go."""

Build = Callable[[Callable[[Any], Any]], list[Any]]
"""Makes Dask delayed objects, given the function that turns a shared value into an argument."""


class Runner(ABC):
    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def run(self, name: str, function: Callable[..., Any], plan: Plan, shared: Any) -> list[Any]:
        """`function(shared, *job.arguments)` for each job."""

    @abstractmethod
    def compute(self, build: Build) -> list[Any]:
        """The values of delayed objects, for a matrix that is itself a Dask graph."""

    def close(self) -> None:  # noqa: B027
        """Release all that was kept."""


def make_runner(client: Client | None) -> Runner:
    return ThreadRunner() if client is None else ClusterRunner(client)


def _unwrapped(value: Any) -> Any:
    return value.value if isinstance(value, Kept) else value


def serially(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` on one core, as suits a task among others. `Kept` values are unwrapped."""
    with pinned_threads(1), serial_blas():
        return function(*map(_unwrapped, arguments))


class ThreadRunner(Runner):
    def slots(self) -> int:
        return thread_count()

    def run(self, name: str, function: Callable[..., Any], plan: Plan, shared: Any) -> list[Any]:
        return map_threads(
            lambda job: function(shared, *map(_unwrapped, job.arguments)), plan(self.slots())
        )

    def compute(self, build: Build) -> list[Any]:
        import dask

        def share(value: Any) -> Any:
            return dask.delayed(Kept(_unwrapped(value)), f"l1dist-shared-{uuid.uuid4().hex}")

        scheduler = "threads" if self.slots() > 1 else "synchronous"
        return list(dask.compute(*build(share), scheduler=scheduler, num_workers=self.slots()))


class _WorkerLost(Exception):
    pass


class ClusterRunner(Runner):
    """A slot is one thread of one worker. While the workers stay, so do their slots.

    Tasks are pinned to their slot's worker, whose page cache holds their blocks. They keep no
    state, so when a worker is lost the pass is simply planned and run again.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._kept: dict[tuple[Kept, str | None], Future] = {}

    def slots(self) -> int:
        return sum(compute_threads(self._client).values())

    def run(self, name: str, function: Callable[..., Any], plan: Plan, shared: Any) -> list[Any]:
        def submit(threads: dict[str, int]) -> tuple[list[Future], set[str]]:
            slots = [address for address, count in threads.items() for _ in range(count)]
            jobs, token = plan(len(slots)), uuid.uuid4().hex
            workers = {slots[job.slot] for job in jobs}
            sent = self._send(shared, sorted(workers)) if jobs and shared is not None else None
            futures = [
                self._client.submit(
                    serially,
                    function,
                    sent,
                    *(self._argument(argument, slots[job.slot]) for argument in job.arguments),
                    key=(f"l1dist-{name}-{token}", number),
                    workers=[slots[job.slot]],
                )
                for number, job in enumerate(jobs)
            ]
            return futures, workers

        return self._with_retries(submit)

    def compute(self, build: Build) -> list[Any]:
        def submit(threads: dict[str, int]) -> tuple[list[Future], set[str]]:
            def share(value: Any) -> Future:
                if not isinstance(value, Kept):
                    return self._send(value, list(threads))
                if (value, None) not in self._kept:
                    self._kept[value, None] = self._send(value, list(threads))
                return self._kept[value, None]

            return self._client.compute(build(share), workers=list(threads)), set(threads)

        return self._with_retries(submit)

    def close(self) -> None:
        self._kept.clear()

    def _send(self, value: Any, workers: list[str]) -> Future:
        # In a wrapper, as scatter would take a list or a tuple apart.
        parcel = value if isinstance(value, Kept) else Kept(value)
        return self._client.scatter(parcel, workers, broadcast=len(workers) > 1, hash=False)

    def _argument(self, value: Any, worker: str) -> Any:
        from dask.sizeof import sizeof

        if not isinstance(value, Kept):
            return Kept(value) if sizeof(value) < _INLINE_BYTES else self._send(value, [worker])
        if (value, worker) not in self._kept:
            self._kept[value, worker] = self._send(value, [worker])
        return self._kept[value, worker]

    def _with_retries(
        self, submit: Callable[[dict[str, int]], tuple[list[Future], set[str]]]
    ) -> list[Any]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        failure: BaseException | None = None
        for _ in range(_ATTEMPTS):
            threads = compute_threads(self._client)
            futures: list[Future] = []
            try:
                futures, workers = submit(threads)
                wait_for(self._client, futures, watch=lambda now, w=workers: _check(w, now))  # type: ignore[misc]
                return list(self._client.gather(futures))
            except (_WorkerLost, CancelledError, KilledWorker, CommClosedError) as error:
                failure = error
            except (OSError, KeyError, RuntimeError) as error:
                # Sending data to a worker that is dying fails in several ways.
                if futures:
                    raise
                failure = error
            finally:
                for future in futures:
                    future.release()
            self._kept.clear()
        raise ClusterError(
            f"a pass over the matrix failed {_ATTEMPTS} times, as workers or their data were lost "
            f"({failure!r}); they may be running out of memory"
        )


def _check(needed: set[str], present: dict[str, int]) -> None:
    if not needed <= present.keys():
        raise _WorkerLost
