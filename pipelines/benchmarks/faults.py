"""Solves on a cluster on 127.0.0.1 whose workers fail, and scans on one with a slow worker."""

import asyncio
import faulthandler
import logging
import multiprocessing
import os
import signal
import statistics
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress

import click
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, Worker

import l1dist
from l1dist._api.sources import opened, recognise
from l1dist._execution.cluster import worker_roster
from l1dist._matrices.scans import Query, Ranking

FAULTS = ("kill", "stop", "stop, then kill", "pause", "join")
HANG_SECONDS = 120


def serve(address, gate, folder):
    async def work():
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        options = {"nthreads": 1, "name": os.getpid(), "local_directory": folder, **local}
        async with Worker(address, **options) as worker:
            await worker.finished()

    logging.disable(logging.CRITICAL)
    faulthandler.enable()
    gate.recv()
    asyncio.run(work())


def set_pause_fraction(fraction, dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = fraction
    dask_worker.memory_manager._maybe_pause_or_unpause(dask_worker, 10**6)


class Workers:
    """Worker processes, forked from one that has done its imports, so that they join at once."""

    def __init__(self, client, folder):
        self.client, self.folder, self.processes = client, folder, []
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(["distributed", "l1dist._api.penalised", "zarr"])

    def prepare(self):
        """A worker, and the call that makes it join."""
        ours, theirs = self.context.Pipe()
        arguments = self.client.scheduler.address, theirs, self.folder
        self.processes.append(self.context.Process(target=serve, args=arguments, daemon=True))
        self.processes[-1].start()
        return lambda: ours.send(None)

    def restore(self, count):
        """Leave just `count` workers, the oldest."""
        for process in self.processes:
            if process.exitcode not in (None, -signal.SIGKILL):
                click.echo(f"  a worker ended unasked, with status {process.exitcode}", err=True)
        self.processes = [process for process in self.processes if process.is_alive()]
        for process in self.processes[count:]:
            process.kill()
            process.join()
        del self.processes[count:]
        while len(self.processes) < count:
            self.prepare()()
        while self.addresses().keys() != {process.pid for process in self.processes}:
            time.sleep(0.05)

    def addresses(self):
        return {worker["name"]: at for at, worker in worker_roster(self.client).items()}

    def close(self):
        for process in self.processes:
            process.kill()
            process.join()


@contextmanager
def cluster(folder):
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
            silence_logs=logging.CRITICAL,
        ) as scheduler,
        Client(scheduler, set_as_default=False) as client,
        closing(Workers(client, folder)) as workers,
    ):
        yield client, workers


@contextmanager
def disturbance(workers, fault, victim, delay):
    """`fault` befalls `victim` after `delay`, and lasts to the end. Yields whether it has begun."""
    begun, over, address = threading.Event(), threading.Event(), workers.addresses()[victim.pid]
    join = workers.prepare() if fault == "join" else None

    def strike():
        if over.wait(delay):
            return
        if fault == "join":
            join()
        elif fault == "pause":
            workers.client.run(set_pause_fraction, 1e-9, workers=[address])
        else:
            os.kill(victim.pid, signal.SIGKILL if fault == "kill" else signal.SIGSTOP)
        begun.set()
        if fault == "stop, then kill":
            over.wait(2)
            victim.kill()

    striker = threading.Thread(target=strike)
    striker.start()
    try:
        yield begun
    finally:
        over.set()
        striker.join()
        if begun.is_set() and "kill" in fault:
            victim.join()
        elif not victim.is_alive():
            pass  # `restore` reports it
        elif fault == "stop":
            os.kill(victim.pid, signal.SIGCONT)
        elif fault == "pause":
            workers.client.run(set_pause_fraction, 0.8, workers=[address])


class Hang(BaseException):
    pass


@contextmanager
def alarm():
    def ring(*_):
        raise Hang

    signal.signal(signal.SIGALRM, ring)
    signal.alarm(HANG_SECONDS)
    try:
        yield
    finally:
        signal.alarm(0)


def relative_gap(A, b, lam, x):
    """The duality gap, computed here and from x alone."""
    residual = b - A @ x
    primal = residual @ residual / 2 + lam * np.abs(x).sum()
    dual = residual * min(1, lam / np.abs(A.T @ residual).max())
    return 1 - (b @ dual - dual @ dual / 2) / primal


def outcome(A, source, b, lam, client):
    try:
        with alarm():
            result = l1dist.lasso(source, b, lam, tol=1e-8, client=client)
    except Hang:
        return "hung"
    except Exception as error:
        click.echo(f"  {error!r}", err=True)
        return "raised"
    return "right" if result.converged and relative_gap(A, b, lam, result.x) < 1e-6 else "wrong"


def problem(A, random):
    spikes = random.choice(A.shape[1], 40, replace=False)
    b = A[:, spikes] @ random.standard_normal(40) + 0.1 * random.standard_normal(len(A))
    return b, 0.02 * np.abs(A.T @ b).max()


@click.group(help=__doc__)
def main():
    pass


@main.command()
@click.option("--solves", default=100, show_default=True)
@click.option("--seed", default=0, show_default=True)
def chaos(solves, seed):
    """Solves on three workers, each with a random fault at a random moment.

    A solve that ends before its fault is judged too, and is then run again with an earlier one.
    """
    lazy = da.random.default_rng(seed).standard_normal((200, 12_000), chunks=(-1, 2000))
    A, tally = lazy.compute(scheduler="synchronous"), Counter()
    with tempfile.TemporaryDirectory() as folder, cluster(folder) as (client, workers):
        store = l1dist.ingest(A, f"{folder}/A.zarr", client=False)
        sources, seconds = {"store": store, "Dask array": lazy, "array": A}, {}
        workers.restore(3)
        for kind in [*sources, *sources]:  # the first round compiles
            started = time.perf_counter()
            outcome(A, sources[kind], *problem(A, np.random.default_rng(seed)), client)
            seconds[kind] = time.perf_counter() - started
        for number in range(solves):
            random = np.random.default_rng([seed, number])
            fault, kind = str(random.choice(FAULTS)), str(random.choice(list(sources)))
            victim, delay = random.integers(3), random.uniform(0, seconds[kind])
            b, lam = problem(A, random)
            verdict, struck = "right", False
            while verdict == "right" and not struck:
                workers.restore(3)
                with disturbance(workers, fault, workers.processes[victim], delay) as begun:
                    verdict = outcome(A, sources[kind], b, lam, client)
                    struck, delay = begun.is_set(), delay / 2
            tally.update([(fault, verdict), ("all", verdict)])
            click.echo(f"{number}: {kind}, {fault}: {verdict}", err=True)
        workers.restore(3)
        time.sleep(2)
        left = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    verdicts = "right", "wrong", "raised", "hung"
    print(f"| Fault | {' | '.join(verdicts)} |\n|---|---|---|---|---|")
    for fault in (*FAULTS, "all"):
        print(f"| {fault} | {' | '.join(str(tally[fault, each]) for each in verdicts)} |")
    print(f"\nKeys left on the scheduler: {left}")
    raise SystemExit(tally["all", "right"] < solves)


@contextmanager
def slowed(process, factor):
    """Let `process` run for only one part in `factor` of every 50 ms."""
    over = threading.Event()

    def throttle():
        with suppress(ProcessLookupError):
            while not over.wait(0.05 / factor):
                os.kill(process.pid, signal.SIGSTOP)
                over.wait(0.05 - 0.05 / factor)
                os.kill(process.pid, signal.SIGCONT)

    throttler = threading.Thread(target=throttle)
    throttler.start()
    try:
        yield
    finally:
        over.set()
        throttler.join()


def scan_seconds(store, client, queries, solves=3, scans=6):
    """The median time of a solve's first scan, which knows no worker's pace, and of its mean."""
    times = np.empty((solves, scans))
    for row in times:
        with opened(recognise(store).data, client) as matrix:
            for number in range(scans):
                started = time.perf_counter()
                matrix.scan(queries)
                row[number] = time.perf_counter() - started
    return statistics.median(times[:, 0]), statistics.median(times.mean(axis=1))


@main.command()
@click.option("--columns", default=100_000, show_default=True, help="Each of 16 kB.")
@click.option("--vectors", default=16, show_default=True, help="As for a path with as many folds.")
def slow(columns, vectors):
    """A scan on one worker, on two, and on two of which one is ten times slower."""
    A = da.random.default_rng(0).standard_normal((2000, columns), chunks=(-1, 2000))
    plain, random = Ranking(np.ones(1), np.ones(1)), np.random.default_rng(1)
    queries = [Query(vector, plain, 256) for vector in random.standard_normal((vectors, 2000))]
    with tempfile.TemporaryDirectory() as folder, cluster(folder) as (client, workers):
        store, rows = l1dist.ingest(A, f"{folder}/A.zarr", sketch=False, client=False), {}
        for count, label in (1, "the fast one alone"), (2, "two fast"):
            workers.restore(count)
            scan_seconds(store, client, queries, solves=1)  # which loads the kernels
            rows[label] = scan_seconds(store, client, queries)
        with slowed(workers.processes[1], 10):
            rows["one fast, one ten times slower"] = scan_seconds(store, client, queries)
    alone = rows["the fast one alone"]
    print(
        "| Workers | First scan, s | Ratio | Mean of six scans, s | Ratio |\n|---|---|---|---|---|"
    )
    for label, times in rows.items():
        cells = (f"{each:.2f} | {each / base:.2f}" for each, base in zip(times, alone, strict=True))
        print(f"| {label} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
