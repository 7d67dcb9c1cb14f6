"""Running batches: here, or as Dask tasks that outlive their workers.

Records come back through a queue as they finish, so a task's death loses only its running cell.
The driver reruns what is left carefully, so that a second death has a cell to blame. A batch whose
worker is paused or silent is repeated on one that has nothing else to do; a cell's first record
counts.
"""

import concurrent.futures
import pickle
import threading
import time
import uuid
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

import cloudpickle
import dask.config
from distributed import Client, LocalCluster, Queue, get_client

from l1dist._errors import ClusterError, InputError
from l1dist._execution.courier import MOST_LOSSES, Courier, Lost
from l1dist._execution.roster import Roster
from l1dist._execution.tasks import Broadcast, packed, stoppably
from l1dist._sweeps.batch import Batch, run_batch
from l1dist._sweeps.ledger import Ledger
from l1dist._sweeps.timing import keep_freed_memory
from l1dist._sweeps.variables import failure

_POLL_SECONDS = 0.01
_COLLECT_SECONDS = 0.25
_WRITE_SECONDS = 1.0
# Cells differ widely, and a user's solver cannot be stopped, so slowness alone is long borne.
_OVERDUE_SECONDS, _OVERDUE_FACTOR = 30.0, 4


def run_here(ledger: Ledger) -> None:
    over = threading.Event()

    def write_meanwhile() -> None:  # or records would wait for the end of a long cell
        while not over.wait(_WRITE_SECONDS):
            ledger.write(when_due=True)

    with ThreadPoolExecutor(1, "l1dist-cube") as pool:
        writer = pool.submit(write_meanwhile)
        try:
            while not writer.done() and (batch := ledger.next_batch(1)):
                started = time.monotonic()
                run_batch(ledger.grid, batch, lambda news: ledger.enter(news.records))
                ledger.close_batch(batch, time.monotonic() - started)
        finally:
            over.set()
        writer.result()


def _task(grid: bytes, batch: Batch, queue_name: str, name: str) -> float:
    """The seconds that the batch took."""
    keep_freed_memory()
    unpickled, queue = pickle.loads(grid), Queue(queue_name, get_client())
    try:
        started = time.monotonic()
        run_batch(unpickled, batch, lambda news: queue.put((name, *news)))
        return time.monotonic() - started
    finally:
        queue.close()


@dataclass
class _Flight:
    batch: Batch
    worker: str
    outcome: concurrent.futures.Future[float]
    sent: float = field(default_factory=time.monotonic)
    starting: list[int] = field(default_factory=list)
    repeated: bool = False
    """Its rows have since been given to another worker too."""


class OnCluster:
    def __init__(self, ledger: Ledger, client: Client) -> None:
        self.ledger, self.client = ledger, client
        try:
            self.grid = Broadcast(cloudpickle.dumps(ledger.grid))
        except Exception as error:
            raise InputError(f"the specification cannot be sent to workers: {error}") from error
        self.roster = Roster(client)
        self.courier = Courier(self.roster)
        self.roster.current()
        self.queue = Queue(f"sweep-{uuid.uuid4().hex}", client)
        self.flights: dict[str, _Flight] = {}
        self.survivors: deque[list[int]] = deque()
        self.unannounced_deaths: Counter[int] = Counter()
        """By the first row of a careful batch."""
        self.shunned_until: dict[str, float] = {}
        self.longest = 0.0

    def run(self) -> None:
        # A local cluster retires a worker for good if it is absent 15 s after it died, as it may
        # well be when it dies twice.
        local = isinstance(self.client.cluster, LocalCluster)
        try:
            with dask.config.set(
                {"distributed.deploy.lost-worker-timeout": "8760h"} if local else {}
            ):
                self._loop()
        finally:
            for flight in self.flights.values():
                flight.outcome.cancel()
            self.courier.close()
            self.roster.close()
            with suppress(OSError, RuntimeError):  # the scheduler may be what failed
                if self.flights and self.client.status == "running":
                    self._collect(patience=2)
                self.queue.close()

    def _loop(self) -> None:
        # A user's solver may hold the GIL for long, and so keep back its worker's heartbeats.
        foreign = any(entry.solver for entry in self.ledger.grid.spec.entries)
        collected = time.monotonic()
        self._fill()
        while self.ledger.to_run.any():
            time.sleep(_POLL_SECONDS)
            self.roster.watch(trusted=self.roster.silent if foreign else ())
            # In this order: a task has sent all its news by the time that it is done.
            landed = [
                name
                for name, flight in self.flights.items()
                if flight.outcome.done() or flight.worker not in self.roster.present
            ]
            if not landed and time.monotonic() < collected + _COLLECT_SECONDS:
                continue
            self._collect(self.roster.timeout)
            collected = time.monotonic()
            for name in landed:
                self._land(name)
            self._fill()
            self.ledger.write(when_due=True)

    def _fill(self) -> None:
        threads, now = self.roster.responsive, time.monotonic()
        busy = Counter(flight.worker for flight in self.flights.values())
        # A suspect has its process to itself, lest it be blamed for another's crash.
        closed = {flight.worker for flight in self.flights.values() if flight.batch.careful}
        closed |= {worker for worker, until in self.shunned_until.items() if now < until}
        while free := [w for w in threads if w not in closed and busy[w] < threads[w]]:
            worker = min(free, key=busy.__getitem__)
            if self.survivors and not busy[worker]:
                if not (rows := self.ledger.unfinished(self.survivors.popleft())):
                    continue
                batch: Batch | None = self.ledger.batch_of(rows, careful=True)
            else:
                batch = self.ledger.next_batch(sum(threads.values()))
                batch = batch or self._overdue(worker, alone=not busy[worker])
            if batch is None:
                return
            self._submit(batch, worker)
            busy[worker] += 1
            if batch.careful:
                closed.add(worker)

    def _overdue(self, worker: str, alone: bool) -> Batch | None:
        """What is left of a batch that `worker` should repeat."""
        late = time.monotonic() - _OVERDUE_SECONDS - _OVERDUE_FACTOR * self.longest
        for flight in self.flights.values():
            stuck = flight.worker not in self.roster.responsive or flight.sent < late
            careful = flight.batch.careful
            if stuck and not flight.repeated and flight.worker != worker and (alone or not careful):
                flight.repeated = True
                if rows := self.ledger.unfinished(flight.batch.rows):
                    return self.ledger.batch_of(rows, careful=careful)
        return None

    def _submit(self, batch: Batch, worker: str) -> None:
        name = f"sweep-{uuid.uuid4().hex}"
        parcel = packed(batch)
        arguments = _task, self.grid, parcel, self.queue.name, packed(name)
        outcome = self.courier.send(worker, name, stoppably, *arguments)
        outcome.add_done_callback(lambda _: self.courier.forget([parcel]))
        self.flights[name] = _Flight(batch, worker, outcome)

    def _collect(self, patience: float) -> None:
        try:
            news = self.queue.get(batch=True, callback_timeout=patience)
        except OSError as error:
            raise ClusterError(f"the scheduler does not answer: {error!r}") from None
        for name, records, starting, compiling in news:
            self.ledger.progress.leave_out(compiling / max(1, len(self.flights)))
            self.ledger.enter(records)
            if name in self.flights:
                self.flights[name].starting = list(starting)

    def _land(self, name: str) -> None:
        flight = self.flights.pop(name)
        flight.outcome.cancel()  # if its worker is gone
        try:
            seconds = flight.outcome.result()
        except (Lost, concurrent.futures.CancelledError):
            self.shunned_until[flight.worker] = time.monotonic() + 1  # until the roster knows
            if flight.batch.careful:
                self._blame(flight)
        except Exception as error:  # not a cell's, which would have become a record
            raise ClusterError(f"a worker could not run the sweep: {error!r}") from error
        else:
            self.longest = max(self.longest, seconds)
            if not flight.batch.careful:
                self.ledger.close_batch(flight.batch, seconds)
                return
        self.survivors.append(flight.batch.rows)

    def _blame(self, flight: _Flight) -> None:
        rows, blamed = flight.batch.rows, flight.starting
        if not blamed:
            self.unannounced_deaths[rows[0]] += 1
            if self.unannounced_deaths[rows[0]] >= MOST_LOSSES:
                blamed = [cell for row in rows for cell in self.ledger.grid.cells(row)]
        death = failure("crashed", "its worker died: a crash, too little memory, or a kill")
        self.ledger.enter((cell, death) for cell in blamed)
