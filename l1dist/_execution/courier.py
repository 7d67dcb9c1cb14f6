"""Taking one task and its data to one worker, and bringing its result back.

Everything here waits on the client's event loop, apart from all else, so a frozen worker holds up
only what was addressed to it.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import random
import uuid
from collections.abc import Callable, Hashable, Sequence
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

from l1dist._errors import ClusterError
from l1dist._execution.roster import TICK_SECONDS, Roster, event_loop, in_background
from l1dist._execution.tasks import Broadcast, unwrapped

if TYPE_CHECKING:
    from distributed import Client, Future

MOST_LOSSES = 4
"""Work that has lost this many workers is probably what kills them."""
FROM_PEERS_BYTES = 8_000_000
"""Larger data leaves this process once; further workers copy it from one another."""
_BYTES_PER_SECOND = 100e6  # a modest network


class Lost(Exception):
    """The task did not fail, but its worker or its data is gone."""


def transfer_seconds(nbytes: float) -> float:
    return nbytes / _BYTES_PER_SECOND


async def ended(future: Future) -> None:
    """Wait for a task without fetching its result; raise its error, or `Lost`."""
    from distributed import KilledWorker

    error = await future.exception(asynchronous=True)
    if isinstance(error, KilledWorker):
        raise Lost(f"its worker died: {error}")
    if error is not None:
        raise error.with_traceback(await future.traceback(asynchronous=True))
    if future.status != "finished":
        raise Lost("its input was lost with a worker")


async def fetched(client: Client, futures: Sequence[Future]) -> list[Any]:
    """The results of finished tasks.

    `Client.gather` merges concurrent requests and allows five at once, so those that hang on a
    frozen worker would block the rest, and every later use of the client.
    """
    try:
        reply = await client.scheduler.gather(keys=[future.key for future in futures])
    except OSError as error:
        raise Lost(f"its result did not arrive: {error!r}") from error
    if reply["status"] != "OK":
        raise Lost("its result was lost with its worker")
    return [reply["data"][future.key] for future in futures]


async def scattered(client: Client, key: str, value: Any, worker: str) -> Future:
    """Put `value` on one worker. Never cancel this: the scheduler would keep the data for good."""
    try:
        futures = await client.scatter({key: value}, [worker], asynchronous=True)
    except (OSError, KeyError, RuntimeError) as error:  # a dying worker fails in several ways
        raise Lost(f"its data did not reach {worker}: {error!r}") from error
    future: Future = futures[key]
    return future


def data_key() -> str:
    return f"l1dist-data-{uuid.uuid4().hex}"


def placed(client: Client, cut: Callable[[int], Sequence[Any]]) -> list[Future]:
    """Deal the values that `cut` makes for a number of threads out to the workers, in runs."""
    with closing(Roster(client)) as roster:
        slots = [worker for worker, threads in roster.current().items() for _ in range(threads)]
        values, futures = cut(len(slots)), []
        for number, value in enumerate(values):  # in turn, as each passes through the scheduler
            futures.append(put(roster, value, slots[number * len(slots) // len(values)]))
        return futures


def put(roster: Roster, value: Any, worker: str) -> Future:
    """Put `value` on `worker` or, should that one fail or fall silent, on another."""
    failed: list[str] = []
    while len(failed) < MOST_LOSSES:
        responsive = roster.current()
        if worker in failed or worker not in responsive:
            worker = random.choice([w for w in responsive if w not in failed] or list(responsive))
        sending = in_background(roster.client, scattered(roster.client, data_key(), value, worker))
        # While no other responds either, this one is as good as any.
        while not sending.done() and (worker in roster.responsive or not roster.responsive):
            concurrent.futures.wait([sending], TICK_SECONDS)
            roster.watch()
        with suppress(Lost):
            if sending.done():
                return sending.result()
        failed.append(worker)
    raise ClusterError(f"{len(failed)} workers failed to take data; do they have the memory?")


class Courier:
    """Each worker has its own copy of a `Broadcast`, so that no task depends on another worker."""

    def __init__(self, roster: Roster) -> None:
        self._roster, self._client = roster, roster.client
        # Changed only on the event loop. A dropped Dask future releases its data.
        self._copies: dict[Broadcast, dict[str, asyncio.Task[Future]]] = {}

    def send(
        self, worker: str, key: Hashable, function: Callable[..., Any], *arguments: Any
    ) -> concurrent.futures.Future[Any]:
        """Run a task on `worker` alone. Cancelling what is returned cancels the task."""
        return in_background(self._client, self._run(worker, key, function, arguments))

    def delay(self, worker: str, arguments: Sequence[Any]) -> float:
        """About the seconds that it takes to bring `worker` what it lacks of `arguments`."""
        kept = [each for each in arguments if isinstance(each, Broadcast)]
        lacking = [each for each in kept if worker not in self._copies.get(each, ())]
        return transfer_seconds(sum(each.nbytes for each in lacking))

    def forget(self, arguments: Sequence[Any], but_on: str | None = None) -> None:
        """Release the workers' copies of `arguments`."""

        def drop() -> None:
            for each in kept:
                copies = self._copies.pop(each, {})
                if but_on in copies:
                    self._copies[each] = {but_on: copies[but_on]}

        if kept := [each for each in arguments if isinstance(each, Broadcast)]:
            self._soon(drop)

    def close(self) -> None:
        self._soon(self._copies.clear)

    def _soon(self, call: Callable[[], None]) -> None:
        if self._client.status == "running":
            event_loop(self._client).call_soon_threadsafe(call)

    async def _run(
        self, worker: str, key: Hashable, function: Callable[..., Any], arguments: Sequence[Any]
    ) -> Any:
        copies = {
            each: self._copy(each, worker) for each in arguments if isinstance(each, Broadcast)
        }
        future, data = None, []
        try:
            for each in arguments:
                data.append(
                    await asyncio.shield(copies[each]) if isinstance(each, Broadcast) else each
                )
            # With no `fifo_timeout`, a worker runs its tasks in the order of their submission.
            future = self._client.submit(function, *data, key=key, workers=[worker], fifo_timeout=0)
            await ended(future)
            return (await fetched(self._client, [future]))[0]
        except Lost:
            for each in copies:
                self._copies.get(each, {}).pop(worker, None)
            raise
        finally:
            copies.clear()  # or an error's traceback would keep the data on the cluster
            data.clear()
            if future is not None:
                future.release()

    def _copy(self, kept: Broadcast, worker: str) -> asyncio.Task[Future]:
        copies = self._copies.setdefault(kept, {})
        if worker not in copies:
            peers = {peer: copy for peer, copy in copies.items() if peer in self._roster.responsive}
            copies[worker] = asyncio.ensure_future(self._deliver(kept, worker, peers))
            copies[worker].add_done_callback(_heed)
        return copies[worker]

    async def _deliver(
        self, kept: Broadcast, worker: str, peers: dict[str, asyncio.Task[Future]]
    ) -> Future:
        if peers and kept.nbytes > FROM_PEERS_BYTES:
            copying = asyncio.ensure_future(self._from_peer(next(iter(peers.values())), worker))
            # Dask may fetch from any peer that has the data, and would wait on a frozen one.
            while not copying.done() and self._all_respond(kept, peers):
                await asyncio.wait([copying], timeout=0.25)
            if not copying.cancel():
                with suppress(Lost):
                    return copying.result()
        return await scattered(self._client, data_key(), kept, worker)

    def _all_respond(self, kept: Broadcast, peers: dict[str, asyncio.Task[Future]]) -> bool:
        return kept in self._copies and peers.keys() <= self._roster.responsive.keys()

    async def _from_peer(self, source: asyncio.Task[Future], worker: str) -> Future:
        original = await asyncio.shield(source)
        future: Future = self._client.submit(_copied, original, key=data_key(), workers=[worker])
        await ended(future)
        return future


def _copied(kept: Broadcast) -> Broadcast:
    return Broadcast(unwrapped(kept))


def _heed(task: asyncio.Task[Any]) -> None:
    """asyncio logs an error that nobody has looked at, and nobody waits for an abandoned copy."""
    if not task.cancelled():
        task.exception()
