"""Running batches: here, or as Dask tasks that outlive their workers.

Records come back through a queue as they finish, so a task's death loses only its running cell.
Dask would run such a task again from its start. Instead the second attempt returns at once, and
the driver reruns what is left carefully, so that a second death has a cell to blame.
"""

import pickle
import threading
import time
import uuid
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import dask.config
from dask.delayed import delayed
from distributed import Client, Event, Future, KilledWorker, LocalCluster, Queue, get_client

from l1dist._errors import ClusterError, InputError
from l1dist._execution.cluster import compute_threads
from l1dist._sweeps.batch import Batch, run_batch
from l1dist._sweeps.ledger import Ledger
from l1dist._sweeps.timing import keep_freed_memory
from l1dist._sweeps.variables import failure

_POLL_SECONDS = 0.01
_COLLECT_SECONDS = 0.25
_ROSTER_SECONDS = _WRITE_SECONDS = 1.0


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


def _task(grid: bytes, batch: bytes, queue_name: str, name: str) -> float | None:
    """The seconds that the batch took, or None if an earlier attempt had begun it."""
    client = get_client()
    begun, queue = Event(name, client), Queue(queue_name, client)
    if begun.is_set():
        return None
    begun.set()
    keep_freed_memory()
    arguments = pickle.loads(grid), pickle.loads(batch)
    started = time.monotonic()
    run_batch(*arguments, lambda news: queue.put((name, *news)))
    return time.monotonic() - started


@dataclass
class _Flight:
    batch: Batch
    future: Future
    starting: list[int] = field(default_factory=list)


class OnCluster:
    def __init__(self, ledger: Ledger, client: Client) -> None:
        self.ledger, self.client = ledger, client
        try:
            self.grid = cloudpickle.dumps(ledger.grid)
        except Exception as error:
            raise InputError(f"the specification cannot be sent to workers: {error}") from error
        self.queue = Queue(f"sweep-{uuid.uuid4().hex}", client)
        self.flights: dict[str, _Flight] = {}
        self.suspects: deque[list[int]] = deque()
        self.threads = compute_threads(client)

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
            with suppress(OSError, RuntimeError):  # the scheduler may be what failed
                if self.flights and self.client.status == "running":
                    self.client.cancel([flight.future for flight in self.flights.values()])
                    self._collect()
                self.queue.close()

    def _loop(self) -> None:
        collected = counted = time.monotonic()
        self._fill()
        while self.flights:
            time.sleep(_POLL_SECONDS)
            now = time.monotonic()
            if self.client.status != "running":
                raise ClusterError("the connection to the Dask scheduler was lost")
            # In this order: a task has sent all its news by the time that it is done.
            landed = [name for name, flight in self.flights.items() if flight.future.done()]
            if not landed and now < collected + _COLLECT_SECONDS:
                continue
            self._collect()
            collected = now
            for name in landed:
                self._land(name)
            if now > counted + _ROSTER_SECONDS:
                self.ledger.write(when_due=True)
                self.threads, counted = compute_threads(self.client), now
            self._fill()
            self.ledger.write(when_due=True)

    def _fill(self) -> None:
        slots = sum(self.threads.values())
        # Where tasks share a process, a suspect runs alone, lest it be blamed for another's crash.
        shared = max(self.threads.values()) > 1
        while len(self.flights) < slots:
            if shared and any(flight.batch.careful for flight in self.flights.values()):
                return
            if self.suspects and not (shared and self.flights):
                if rows := self.ledger.unfinished(self.suspects.popleft()):
                    self._submit(self.ledger.batch_of(rows, careful=True))
            elif batch := self.ledger.next_batch(slots):
                self._submit(batch)
            else:
                return

    def _submit(self, batch: Batch) -> None:
        name = f"sweep-{uuid.uuid4().hex}"
        arguments = self.grid, pickle.dumps(batch), self.queue.name, f"begun-{name}"
        task = delayed(_task)(*arguments, dask_key_name=name)
        self.flights[f"begun-{name}"] = _Flight(batch, self.client.compute(task))

    def _collect(self) -> None:
        for name, records, starting in self.queue.get(batch=True):
            self.ledger.enter(records)
            if name in self.flights:
                self.flights[name].starting = list(starting)

    def _land(self, name: str) -> None:
        flight = self.flights.pop(name)
        seconds = self._result(flight.future)
        self._collect()  # fetching the result may have run the task anew
        Event(name, self.client).clear()
        if seconds is not None and not flight.batch.careful:
            self.ledger.close_batch(flight.batch, seconds)
            return
        if seconds is None and flight.batch.careful:
            death = failure("crashed", "its worker died: a crash, too little memory, or a kill")
            cells = [cell for row in flight.batch.rows for cell in self.ledger.grid.cells(row)]
            blamed = flight.starting or (cells if flight.future.status == "error" else [])
            self.ledger.enter((cell, death) for cell in blamed)
        self.suspects.append(flight.batch.rows)

    @staticmethod
    def _result(future: Future) -> Any:
        try:
            return future.result()
        except KilledWorker:
            return None
        except Exception as error:  # not a cell's, which would have become a record
            raise ClusterError(f"a worker could not run the sweep: {error!r}") from error
