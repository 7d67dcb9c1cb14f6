"""Running the tasks of a pass over a matrix, on threads or on a cluster, behind one interface."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from l1dist._execution.tasks import Broadcast, serially, unwrapped
from l1dist._execution.threads import map_threads, thread_count

if TYPE_CHECKING:
    from distributed import Client, Future

    from l1dist._execution.shares import SharedPass
    from l1dist._execution.task_graphs import Build

__all__ = ["Broadcast", "ClusterRunner", "Job", "Runner", "ThreadRunner", "make_runner", "serially"]


class Job(NamedTuple):
    """A task's own arguments, and the slot that should run it, as its caches may hold the data."""

    slot: int
    arguments: tuple[Any, ...]


Plan = Callable[[int], Sequence[Job]]
"""Makes the jobs for a number of slots."""


class Runner(ABC):
    """Any task may run on another slot than it asks for, and more than once, even at one time."""

    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def run(
        self,
        name: str,
        function: Callable[..., Any],
        plan: Plan,
        shared: Any,
        *,
        uneven: bool = False,
    ) -> list[Any]:
        """`function(shared, *job.arguments)` for each job.

        `uneven` jobs differ in length by nature, so one that is late is long left alone.
        """

    @abstractmethod
    def compute(self, build: Build, *, writes: bool = False) -> list[Any]:
        """The values of delayed objects, for a matrix that is itself a Dask graph.

        With `writes`, tasks are repeated only where a worker seems lost, not where it is slow.
        """

    def close(self) -> None:  # noqa: B027
        """Release all that was kept."""


def make_runner(client: Client | None) -> Runner:
    return ThreadRunner() if client is None else ClusterRunner(client)


class ThreadRunner(Runner):
    def slots(self) -> int:
        return thread_count()

    def run(
        self,
        name: str,
        function: Callable[..., Any],
        plan: Plan,
        shared: Any,
        *,
        uneven: bool = False,
    ) -> list[Any]:
        return map_threads(
            lambda job: function(shared, *map(unwrapped, job.arguments)), plan(self.slots())
        )

    def compute(self, build: Build, *, writes: bool = False) -> list[Any]:
        import dask

        def share(value: Any) -> Any:
            return dask.delayed(Broadcast(unwrapped(value)), f"l1dist-shared-{uuid.uuid4().hex}")

        scheduler = "threads" if self.slots() > 1 else "synchronous"
        return list(dask.compute(*build(share), scheduler=scheduler, num_workers=self.slots()))


class ClusterRunner(Runner):
    """A slot is one thread of one worker. While the workers stay and keep up, so do their slots."""

    def __init__(self, client: Client) -> None:
        from l1dist._execution.courier import Courier
        from l1dist._execution.roster import Roster
        from l1dist._execution.shares import Pace

        self._roster = Roster(client)
        self._courier, self._pace = Courier(self._roster), Pace(self._roster.timeout)
        self._kept_for_graphs: dict[Broadcast, Future] = {}

    def slots(self) -> int:
        return len(self._slot_workers())

    def run(
        self,
        name: str,
        function: Callable[..., Any],
        plan: Plan,
        shared: Any,
        *,
        uneven: bool = False,
    ) -> list[Any]:
        workers = self._slot_workers()
        jobs = [(workers[job.slot], job.arguments) for job in plan(len(workers))]
        return list(self._pass(name, function, uneven).results(jobs, shared, len(jobs)))

    def stream(
        self,
        name: str,
        function: Callable[..., Any],
        arguments: Iterable[tuple[Any, ...]],
        shared: Any,
        window: int,
    ) -> Iterator[Any]:
        """`function(shared, *each)` in order, with at most `window` results under way or unread."""
        self._roster.current()
        jobs = ((None, each) for each in arguments)
        yield from self._pass(name, function).results(jobs, shared, window)

    def compute(self, build: Build, *, writes: bool = False) -> list[Any]:
        from l1dist._execution.task_graphs import GraphPass

        return GraphPass(self._roster, self._pace, self._kept_for_graphs, build, writes).results()

    def close(self) -> None:
        for future in self._kept_for_graphs.values():
            future.release()
        self._kept_for_graphs.clear()
        self._courier.close()
        self._roster.close()

    def _slot_workers(self) -> list[str]:
        workers = self._pace.preferred(self._roster.current())
        return [worker for worker, threads in workers.items() for _ in range(threads)]

    def _pass(self, name: str, function: Callable[..., Any], uneven: bool = False) -> SharedPass:
        from l1dist._execution.shares import SharedPass

        return SharedPass(self._roster, self._courier, self._pace, name, function, uneven)
