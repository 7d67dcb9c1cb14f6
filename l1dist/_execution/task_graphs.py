"""A pass as a Dask graph, for a matrix that is one. Dask places and steals its tasks.

Dask runs each key once, so a task that is stuck stays stuck. What is still missing is then
submitted again under new keys, to other workers, and the first result for each output counts.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import queue
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from l1dist._errors import ClusterError
from l1dist._execution.cluster import OutOfTime, overtime
from l1dist._execution.courier import (
    FROM_PEERS_BYTES,
    MOST_LOSSES,
    Lost,
    data_key,
    ended,
    fetched,
    put,
    scattered,
    transfer_seconds,
)
from l1dist._execution.roster import SILENT_SECONDS, TICK_SECONDS, Roster, in_background
from l1dist._execution.shares import Pace
from l1dist._execution.tasks import Broadcast, Inline, packed

if TYPE_CHECKING:
    from distributed import Future

Build = Callable[[Callable[[Any], Any]], list[Any]]
"""Makes Dask delayed objects, given the function that turns a shared value into an argument."""

_MOST_BACKUPS = 2
# A write is repeated only as a last resort, as the slower copy would outlive the call.
_WRITE_PATIENCE_SECONDS = 30.0
_LOOK_SECONDS = 0.1


@dataclass(eq=False)
class _Copy:
    """One submission of the outputs that were missing at the time."""

    workers: set[str]
    futures: dict[int, Future]
    collecting: concurrent.futures.Future[None]
    sent: float


class GraphPass:
    def __init__(
        self, roster: Roster, pace: Pace, kept: dict[Broadcast, Future], build: Build, writes: bool
    ) -> None:
        self._roster, self._client, self._pace = roster, roster.client, pace
        self._kept, self._build, self._writes = kept, build, writes
        self._name, self._count = "", 0
        self._results: dict[int, Any] = {}
        self._copies: list[_Copy] = []
        self._arrivals: queue.SimpleQueue[dict[int, Any]] = queue.SimpleQueue()
        self._missing: dict[int, Any] = {}
        self._sent: list[Future] = []
        self._raced: set[str] = set()
        """The workers that were still busy when idle ones were set to race them."""
        self._given_up: set[str] = set()
        self._losses = self._backups = 0
        self._started = self._progressed = self._looked = time.monotonic()
        self._looking: concurrent.futures.Future[Any] | None = None
        self._idle_since: float | None = None
        self._stranded_since: float | None = None

    def results(self) -> list[Any]:
        try:
            workers = self._pace.preferred(self._roster.current())
            self._submit(workers)
            while len(self._results) < self._count:
                with suppress(queue.Empty):
                    self._results = self._arrivals.get(timeout=TICK_SECONDS) | self._results
                    self._progressed = time.monotonic()
                if len(self._results) < self._count:
                    self._review(time.monotonic())
            self._pace.seconds[self._name] = time.monotonic() - self._started
            beaten = any(not f.done() for copy in self._copies[:1] for f in copy.futures.values())
            self._pace.record(self._name, set(workers), self._raced if beaten else set())
            return [self._results[number] for number in range(self._count)]
        finally:
            for copy in list(self._copies):
                self._drop(copy)
            self._missing, self._sent = {}, []
            self._roster.close()

    def _submit(self, addresses: Iterable[str]) -> None:
        from dask.utils import key_split

        workers, again = set(addresses), bool(self._name)
        if again:
            self._kept.clear()  # its only replica may be with the worker that is in trouble
        outputs = self._build(lambda value: self._share(value, workers))
        if not outputs:
            return
        missing = self._missing = {k: v for k, v in enumerate(outputs) if k not in self._results}
        if not again:
            self._name, self._count = key_split(outputs[0].key), len(outputs)
            submitted = self._client.compute(outputs, workers=sorted(workers))
        elif self._shuffles():
            for copy in list(self._copies):
                self._drop(copy)
            # Keys are released on the client's loop. Were they asked for again before that, their
            # tasks would stay where they are stuck.
            in_background(self._client, asyncio.sleep(0)).result()
            submitted = self._client.compute(list(missing.values()), workers=sorted(workers))
        else:
            graph, keys = _renamed(list(missing.values()))
            submitted = self._client.get(graph, keys, sorted(workers), sync=False)
        futures = dict(zip(missing, submitted, strict=True))
        collecting = in_background(self._client, self._collect(futures))
        self._copies.append(_Copy(workers, futures, collecting, time.monotonic()))
        self._idle_since = None

    def _inputs(self) -> list[Any]:
        """The keys of the workers' data from which the graph starts, such as spread blocks."""
        graph = _tasks(list(self._missing.values()))
        needed = {key for task in graph.values() for key in task.dependencies}
        return list(needed - graph.keys() - {future.key for future in self._sent})

    def _shuffles(self) -> bool:
        """A peer-to-peer rechunk has state on the workers, which two copies must not share."""
        tasks = _tasks(list(self._missing.values()))
        return any(isinstance(key, str) and key.startswith("shuffle-barrier") for key in tasks)

    def _share(self, value: Any, workers: set[str]) -> Future | Inline:
        parcel = packed(value)
        if isinstance(parcel, Inline):
            return parcel
        future = self._kept.get(parcel)
        if future is None or future.status != "finished":
            future = self._broadcast(parcel, workers)
        if parcel is value:
            self._kept[parcel] = future
        self._sent.append(future)
        return future

    def _broadcast(self, parcel: Broadcast, workers: set[str]) -> Future:
        """Send `parcel` to `workers`, from which those that do not take it in time are removed.

        Dask's own broadcast retries a frozen worker for good, under a lock that all others need.
        """
        roster, key, started = self._roster, data_key(), time.monotonic()
        sending = {
            worker: in_background(self._client, scattered(self._client, key, parcel, worker))
            for worker in (workers if parcel.nbytes <= FROM_PEERS_BYTES else ())
        }
        while not _arrived(sending):
            pending = [s for w, s in sending.items() if not s.done() and w in roster.responsive]
            if not pending and not _arrived(sending):
                return put(roster, parcel, min(workers))  # from which the others fetch it
            concurrent.futures.wait(pending, TICK_SECONDS, concurrent.futures.FIRST_COMPLETED)
            roster.watch()
        allowed = self._pace.overdue_after(self._name, time.monotonic() - started)
        allowed += transfer_seconds(parcel.nbytes * len(sending))
        concurrent.futures.wait(sending.values(), min(allowed, SILENT_SECONDS))
        workers.intersection_update(_arrived(sending))
        return sending[min(workers)].result()

    async def _collect(self, futures: dict[int, Future]) -> None:
        """Fetch the outputs as they finish, all that are ready in one request."""
        waits = {asyncio.ensure_future(ended(future)): k for k, future in futures.items()}
        endings: asyncio.Queue[asyncio.Task[None]] = asyncio.Queue()
        for each in waits:
            each.add_done_callback(endings.put_nowait)
        try:
            left = len(waits)
            while left:
                done = [await endings.get()]
                done += [endings.get_nowait() for _ in range(endings.qsize())]
                left -= len(done)
                for each in done:
                    each.result()
                numbers = [waits[each] for each in done]
                values = await fetched(self._client, [futures[k] for k in numbers])
                self._arrivals.put(dict(zip(numbers, values, strict=True)))
        finally:
            for each in waits:
                if not each.cancel() and not each.cancelled():
                    each.exception()  # or asyncio logs it

    def _drop(self, copy: _Copy) -> None:
        copy.collecting.cancel()
        for future in copy.futures.values():
            future.release()
        self._copies.remove(copy)

    def _review(self, now: float) -> None:
        roster = self._roster
        roster.watch()
        self._pace.check_progress(self._name, now - self._progressed)
        for copy in list(self._copies):
            self._check(copy)
        using = {worker for copy in self._copies for worker in copy.workers}
        troubled = (using & roster.present.keys()) - roster.responsive.keys() - self._given_up
        if roster.responsive and (troubled or not using & roster.responsive.keys()):
            # The earlier copies stay: a worker may be silent because it is hard at work.
            self._given_up |= troubled
            self._submit(roster.responsive)
        elif self._looking is None:
            # The reply lists every task, so a long pass asks less often.
            if now > self._looked + max(_LOOK_SECONDS, min(2, (now - self._started) / 20)):
                inputs = self._inputs() if roster.paused or roster.silent else []
                self._looking = in_background(self._client, self._look(inputs))
        elif self._looking.done():
            looking, self._looking, self._looked = self._looking, None, now
            with suppress(OSError, concurrent.futures.CancelledError):
                processing, holders = looking.result()
                self._check_inputs(holders, now)
                fit = self._pace.preferred(roster.responsive)
                self._back_up([worker for worker in fit if not processing.get(worker)], now)

    def _check(self, copy: _Copy) -> None:
        """Raise the error of a task, and drop a copy that can no longer finish."""
        try:
            if copy.collecting.done():
                copy.collecting.result()
            elif not copy.workers & self._roster.present.keys():
                raise Lost("its workers died")
        except (Lost, concurrent.futures.CancelledError) as error:
            self._drop(copy)
            self._losses += 1
            if self._losses < MOST_LOSSES:
                return
            advice = "the workers may be running out of memory"
            if self._inputs():
                advice = (
                    "if a worker that held blocks of A is gone, spread or persist A again, or give "
                    "the array itself with client=, whose blocks are sent again when they are lost"
                )
            raise ClusterError(
                f"a pass over the matrix was lost {self._losses} times, the last because {error}; "
                + advice
            ) from None
        except Exception:
            if copy is self._copies[0] or self._given_up:
                raise
            self._drop(copy)  # an error of the graph's own will show in the first copy too
            self._backups = _MOST_BACKUPS

    async def _look(self, keys: list[Any]) -> tuple[dict[str, list[Any]], dict[Any, list[str]]]:
        """Each worker's tasks, and the holders of `keys`."""
        scheduler = self._client.scheduler
        holders = await scheduler.who_has(keys=keys) if keys else {}
        return await scheduler.processing(workers=None), holders

    def _check_inputs(self, holders: dict[Any, list[str]], now: float) -> None:
        silent = self._roster.present.keys() - self._roster.responsive.keys()
        stranded = [where for where in holders.values() if where and set(where) <= silent]
        if not stranded:
            self._stranded_since = None
            return
        self._stranded_since = self._stranded_since or now
        trouble = f"blocks of A are held only by {stranded[0][0]}, which is paused or silent"
        waited = now - max(self._stranded_since, self._progressed)
        if overtime() > 0 and waited > 1:
            raise OutOfTime(f"max_time is up, and {trouble}")
        if waited > self._roster.timeout:
            raise ClusterError(f"{trouble}, and has been for {self._roster.timeout:g} s")

    def _back_up(self, idle: list[str], now: float) -> None:
        """Let idle workers race for what is missing, once that is overdue."""
        if not idle or self._backups >= _MOST_BACKUPS or not self._copies:
            self._idle_since = None
            return
        sent, self._idle_since = self._copies[-1].sent, self._idle_since or now
        typical = max(self._idle_since, self._progressed) - sent if self._results else None
        allowed = self._pace.overdue_after(self._name, typical) * (1 + self._backups) ** 2
        if now > sent + allowed + _WRITE_PATIENCE_SECONDS * self._writes:
            self._backups += 1
            if self._shuffles():
                return
            self._raced = self._raced or self._copies[0].workers - set(idle)
            self._submit(idle)


def _arrived(sending: dict[str, concurrent.futures.Future[Future]]) -> list[str]:
    """A loss is looked at, not raised: its traceback would keep the others' data on the cluster."""
    arrived = []
    for worker, each in sending.items():
        if each.done() and not each.cancelled() and not isinstance(each.exception(), Lost):
            each.result()  # raises any other error
            arrived.append(worker)
    return arrived


def _tasks(outputs: list[Any]) -> dict[Any, Any]:
    """The tasks that delayed `outputs` need. Data that workers hold is no task."""
    from dask._task_spec import convert_legacy_graph, cull
    from dask.highlevelgraph import HighLevelGraph

    graph = convert_legacy_graph(dict(HighLevelGraph.merge(*(each.dask for each in outputs))))
    return cull(graph, [output.key for output in outputs])


def _renamed(outputs: list[Any]) -> tuple[dict[Any, Any], list[Any]]:
    """Those tasks under new keys, and the keys of the outputs among them."""
    graph, token = _tasks(outputs), uuid.uuid4().hex
    names: dict[Any, Any] = {
        key: (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"
        for key in graph
    }
    renamed = {names[key]: node.substitute(names, key=names[key]) for key, node in graph.items()}
    return renamed, [names.get(output.key, output.key) for output in outputs]
