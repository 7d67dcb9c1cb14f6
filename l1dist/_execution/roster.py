"""Which workers can be given work now, learnt without ever blocking on the cluster."""

from __future__ import annotations

import asyncio
import concurrent.futures
import math
import time
import uuid
from collections.abc import Collection, Coroutine
from typing import TYPE_CHECKING, Any, TypeVar

from l1dist._errors import ClusterError
from l1dist._execution.cluster import COORDINATOR_RESOURCE, OutOfTime, overtime, seconds_setting
from l1dist._execution.threads import stop_if_abandoned

if TYPE_CHECKING:
    from distributed import Client, Future

Output = TypeVar("Output")

TICK_SECONDS = 0.02
"""How often a waiting caller looks round."""
SILENT_SECONDS = 3.0
"""Workers send a heartbeat twice a second. Dask itself gives up on one only after five minutes."""
_FRESH_SECONDS = 0.25
# Dask's adaptive target counts an unknown task as a tenth of what keeps a thread busy.
_REQUESTS_PER_THREAD = 10


def event_loop(client: Client) -> asyncio.AbstractEventLoop:
    return client.loop.asyncio_loop  # type: ignore[union-attr]


def in_background(
    client: Client, work: Coroutine[Any, Any, Output]
) -> concurrent.futures.Future[Output]:
    """Run `work` on the client's event loop. Its blocking calls wait for a frozen peer for good."""
    if client.status != "running":
        work.close()
        raise ClusterError("the connection to the Dask scheduler was lost")
    return asyncio.run_coroutine_threadsafe(work, event_loop(client))


class Roster:
    """The workers that take shares or, with `coordinators`, those reserved to coordinate."""

    def __init__(self, client: Client, *, coordinators: bool = False) -> None:
        self.client, self._coordinators = client, coordinators
        self.timeout = seconds_setting("worker-timeout", "60s")
        self.present: dict[str, int] = {}
        """The threads of each worker that the scheduler knows, by address."""
        self.responsive: dict[str, int] = {}
        """Those of them that are neither paused, retiring nor silent."""
        self.paused: set[str] = set()
        self.silent: set[str] = set()
        self._heard: dict[str, tuple[float, float]] = {}
        """Each one's last heartbeat, by the scheduler's clock and by ours."""
        self._all_threads = 0
        self._question: concurrent.futures.Future[Any] | None = None
        self._asked = self._answered = -math.inf
        self._unanswered_since: float | None = None
        self._empty_since: float | None = None
        self._requests: list[Future] = []

    def current(self) -> dict[str, int]:
        """The responsive workers, by a fresh roster; waits while there is none.

        A coordinator that does not exist is not waited for.
        """
        started, self._empty_since = time.monotonic(), None
        try:
            while True:
                self.watch()
                fresh = self._answered >= started - self._interval()
                if fresh and (self.responsive or (self._coordinators and not self.present)):
                    return self.responsive
                if self._question is None:
                    time.sleep(TICK_SECONDS)
                else:
                    concurrent.futures.wait([self._question], TICK_SECONDS)
        finally:
            self.close()

    def watch(self, trusted: Collection[str] = ()) -> None:
        """Catch up, for one who waits. Raises once that has been in vain for too long.

        It is not in vain while any worker responds, or is `trusted` to be at work all the same.
        """
        stop_if_abandoned()
        self._update()
        if self.responsive or (trusted and self._scheduler_silence() <= SILENT_SECONDS):
            self._empty_since = None
            self.close()
            return
        now = time.monotonic()
        if self._empty_since is None:
            self._empty_since = now
        known = self._answered > -math.inf
        if known and not self._requests and not self._coordinators:
            self._request_a_worker()
        waited = now - self._empty_since
        if not known and waited < SILENT_SECONDS:
            return
        if overtime() > 0 and waited > 2 * _FRESH_SECONDS:
            raise OutOfTime(f"max_time is up, and {self._trouble()}")
        if waited > self.timeout:
            raise ClusterError(
                f"for {self.timeout:g} s {self._trouble()}; to wait longer, raise "
                "l1dist.worker-timeout in Dask's configuration"
            )

    def close(self) -> None:
        """Withdraw the request for a worker, if there is one."""
        for request in self._requests:
            request.release()
        self._requests = []

    def _trouble(self) -> str:
        if self._scheduler_silence() > SILENT_SECONDS:
            return "the scheduler has not answered"
        if self._coordinators:
            return "the coordinator worker has been paused or silent"
        if not self.present:
            return "the cluster has had no worker"
        return (
            f"the cluster has had no worker that responds ({len(self.paused)} paused, as Dask does "
            f"when memory runs short, and {len(self.silent)} silent)"
        )

    def _request_a_worker(self) -> None:
        """An adaptive cluster grows only for waiting tasks; these wait for a name that none has."""
        count = 1 + _REQUESTS_PER_THREAD * min(self._all_threads, 256)
        key = f"l1dist-await-worker-{uuid.uuid4().hex}"
        keys = [(key, number) for number in range(count)]
        self._requests = self.client.map(int, range(count), key=keys, workers=[key])

    def _scheduler_silence(self) -> float:
        since = self._unanswered_since
        return 0.0 if since is None else time.monotonic() - since

    def _update(self) -> None:
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost")
        if self._question is not None and self._question.done():
            question, self._question = self._question, None
            if not question.cancelled() and question.exception() is None:
                self._unanswered_since = None
                self._enter(*question.result())
        now = time.monotonic()
        if self._question is None and now > self._asked + self._interval():
            self._asked, self._question = now, in_background(self.client, self._ask())
            self._unanswered_since = self._unanswered_since or now
        if self._scheduler_silence() > SILENT_SECONDS:
            self.responsive = {}

    def _interval(self) -> float:
        return _FRESH_SECONDS * max(1, len(self.present) / 50)  # the reply grows with the cluster

    async def _ask(self) -> tuple[dict[str, dict[str, Any]], float]:
        identity = await self.client.scheduler.identity(n_workers=-1)
        return identity["workers"], time.monotonic()

    def _enter(self, everyone: dict[str, dict[str, Any]], now: float) -> None:
        workers = {
            address: worker
            for address, worker in sorted(everyone.items())
            if (COORDINATOR_RESOURCE in worker.get("resources", {})) == self._coordinators
        }
        latest = max((worker["last_seen"] for worker in everyone.values()), default=0.0)
        before, self._heard = self._heard, {}
        for address, worker in workers.items():
            seen = worker["last_seen"]
            unchanged = address in before and before[address][0] == seen
            self._heard[address] = before[address] if unchanged else (seen, now - (latest - seen))
        # Dask spaces the heartbeats out as the cluster grows.
        allowed = SILENT_SECONDS * (1 + len(everyone) / 50)
        self._answered = now
        self._all_threads = sum(worker["nthreads"] for worker in everyone.values())
        self.present = {address: worker["nthreads"] for address, worker in workers.items()}
        self.paused = {a for a, worker in workers.items() if worker["status"] != "running"}
        self.silent = {a for a, (_, heard) in self._heard.items() if now - heard >= allowed}
        unfit = self.paused | self.silent
        self.responsive = {a: threads for a, threads in self.present.items() if a not in unfit}
