"""Workers that are frozen, paused, stuck, killed or yet to start.

A fault lasts until the call has returned, so a call that waited for it to pass would hang.
"""

import gc
import os
import signal
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
import xarray
from distributed import Event
from instances import wide
from oracle import assert_honest

import l1dist
from l1dist._execution.cluster import COORDINATOR_RESOURCE, local_cluster, worker_roster
from l1dist._execution.roster import Roster
from l1dist._execution.runners import Broadcast, ClusterRunner, Job

A, B = wide(200, 6000, 40)
LAM = 0.01 * np.abs(A.T @ B).max()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return l1dist.ingest(A, tmp_path_factory.mktemp("faults") / "A.zarr", B, block_columns=500)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2, threads_per_worker=1) as client:
        yield client


@pytest.fixture
def client(cluster):
    """Two healthy workers, on which the test must leave nothing behind."""
    # One that the last test froze counts as silent until its next heartbeat.
    until(lambda: len(Roster(cluster).current()) == 2)
    gc.disable()  # an idle program may never collect a cycle
    try:
        yield cluster
        until(lambda: not keys(cluster))
    finally:
        gc.enable()


def keys(client):
    return client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_solves(source, client, **keywords):
    result = l1dist.lasso(source, B, LAM, client=client, **keywords)
    assert result.converged
    assert_honest("lasso", result, A, B, LAM)


def pids(client):
    return dict(sorted(client.run(os.getpid).items()))


@contextmanager
def frozen(client, count=1):
    victims = list(pids(client).values())[:count]
    try:
        for pid in victims:
            os.kill(pid, signal.SIGSTOP)
        yield victims
    finally:
        for pid in victims:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)


@contextmanager
def paused(client, count=1):
    """Dask's own pause, at a share of the memory that is always in use."""
    victims = sorted(worker_roster(client))[:count]

    def limit(fraction, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = fraction

    def statuses():
        return {worker_roster(client)[victim]["status"] for victim in victims}

    client.run(limit, 1e-9, workers=victims)
    try:
        until(lambda: statuses() == {"paused"})
        yield
    finally:
        client.run(limit, 0.8, workers=victims)
        until(lambda: statuses() == {"running"})


@contextmanager
def stuck(client):
    """The extreme of slow: the worker's heart beats, but its thread never comes free."""
    begun, over = Event(client=client), Event(client=client)
    victim = min(worker_roster(client))
    hog = client.submit(lambda: (begun.set(), over.wait()), workers=[victim], pure=False)
    try:
        begun.wait()
        yield
    finally:
        over.set()
        hog.result()
        hog.release()


@pytest.mark.parametrize("fault", [frozen, paused, stuck])
def test_no_kind_of_matrix_waits_for_one_worker(fault, store, client):
    with fault(client):
        assert_solves(store, client)
        assert_solves(A, client)
        assert_solves(da.from_array(A, chunks=(-1, 3000)), client)


def test_a_peer_to_peer_rechunk_starts_again_without_a_frozen_worker(client):
    with client.as_current():
        shuffled = da.from_array(A, chunks=(50, -1)).rechunk((-1, 3000), method="p2p")
    with frozen(client):
        result = l1dist.lasso(shuffled, B, lam_ratio=0.9, client=client)
    assert_honest("lasso", result, A, B, result.lam)


def test_an_error_in_a_chunk_is_raised_though_its_first_worker_is_frozen(client):
    def fail(block):
        raise ZeroDivisionError("in the chunk")

    broken = da.from_array(A, chunks=-1).map_blocks(fail, meta=A[:0, :0])
    with frozen(client), pytest.raises(ZeroDivisionError, match="in the chunk"):
        l1dist.lasso(broken, B, LAM, client=client)


def test_nor_does_any_other_work(store, client, tmp_path):
    lams, ring = LAM * np.array([30, 10]), sp.csr_array(np.roll(np.eye(50), 1, axis=1))
    spec = {
        "problem": "nlcgs",
        "methods": ["auto"],
        "repeats": 4,
        "grid": {"n": 64, "density": 0.1},
    }
    targets, seeds = np.column_stack([B, -B]), list(range(40))
    with frozen(client):
        cube = l1dist.sweep(spec, client=client)
        path = l1dist.lasso_path(store, lams=lams, client=client)
        fanned = l1dist.lasso_path(A, targets, lams=lams, fan_out=True, client=client)
        ranks = l1dist.pagerank(ring, seeds, client=client)
        copy = l1dist.ingest(da.from_array(A, chunks=(-1, 750)), tmp_path / "A.zarr", client=client)
        spread = l1dist.spread(A, client=client)
        assert_solves(spread, client)
    del spread
    assert cube.solved.all()
    objectives = [l1dist.lasso(A, B, lam).objective for lam in lams]
    assert path.objective.values == pytest.approx(objectives, rel=2e-6)
    assert fanned.objective.sum("target").values / 2 == pytest.approx(objectives, rel=2e-6)
    alone = l1dist.pagerank(ring, seeds, client=False)
    assert abs(ranks.scores - alone.scores).max() < 1e-9
    assert np.array_equal(xarray.open_zarr(copy).AT.values, A.T)


def test_a_write_that_wakes_after_its_ingest_harms_nothing(client, tmp_path):
    marker, location = tmp_path / "frozen", tmp_path / "stores" / "A.zarr"
    location.parent.mkdir()

    def freeze_once(block):
        with suppress(FileExistsError), open(marker, "x") as file:
            print(os.getpid(), file=file, flush=True)
            os.kill(os.getpid(), signal.SIGSTOP)
        return block

    source = da.from_array(A, chunks=(-1, 750)).map_blocks(freeze_once, meta=A[:0, :0])
    try:
        l1dist.ingest(source, location, client=client)
        l1dist.ingest(-A, location, overwrite=True)
    finally:
        os.kill(int(marker.read_text()), signal.SIGCONT)
    until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()))
    assert np.array_equal(xarray.open_zarr(location).AT.values, -A.T)
    assert list(location.parent.iterdir()) == [location]


def test_a_worker_that_is_overtaken_twice_rests_and_then_returns(client, monkeypatch):
    monkeypatch.setattr("l1dist._execution.roster.SILENT_SECONDS", 90.0)  # on a busy machine too

    def run():
        return runner.run("pid", lambda _: os.getpid(), one_each, None)

    def one_each(slots):
        return [Job(slot, ()) for slot in range(slots)]

    slow, fast = pids(client).values()
    with closing(ClusterRunner(client)) as runner:
        with stuck(client):
            assert [run(), run(), run()] == [[fast, fast], [fast, fast], [fast]]
        until(lambda: run() == [slow, fast])


def test_large_data_leaves_the_client_once(client):
    def scatters():
        events = client.get_events(client.id)
        return sum(event.get("action") == "scatter" for _, event in events)

    before, large = scatters(), Broadcast(np.arange(2e6))
    with dask.config.set({"l1dist.overdue-after": "1h"}), closing(ClusterRunner(client)) as runner:
        for _ in range(2):
            sums = runner.run("sum", np.sum, lambda _: [Job(0, ()), Job(1, ())], large)
            assert sums == [large.value.sum()] * 2
    assert scatters() == before + 1


def test_a_host_that_cannot_read_is_passed_over_but_an_error_everywhere_is_raised(client):
    def read(blind):
        if os.getpid() in blind:
            raise FileNotFoundError("no such store")
        return os.getpid()

    first, second = pids(client).values()
    with closing(ClusterRunner(client)) as runner:
        assert runner.run("read", read, lambda _: [Job(0, ())], [first]) == [second]
        with pytest.raises(FileNotFoundError, match="no such store"):
            runner.run("read", read, lambda _: [Job(0, ())], [first, second])


def test_nothing_waits_past_max_time_or_the_worker_timeout(store, client):
    with paused(client, 2):
        with (
            dask.config.set({"l1dist.worker-timeout": "0.3s"}),
            pytest.raises(l1dist.ClusterError, match="2 paused"),
        ):
            l1dist.lasso(store, lam=LAM, client=client)
        with pytest.raises(l1dist.ClusterError, match="max_time is up"):
            l1dist.lasso(store, lam=LAM, client=client, max_time=0.1)
    with (
        dask.config.set({"l1dist.worker-timeout": "soon"}),
        pytest.raises(l1dist.InputError, match="worker-timeout"),
    ):
        l1dist.lasso(store, lam=LAM, client=client)


def test_max_time_gives_the_best_point_when_all_workers_freeze_part_way(store, client):
    assert_solves(store, client)  # so that the time below does not go on compiling
    with dask.config.set({"l1dist.worker-timeout": "1h"}), ExitStack() as faults:

        def freeze(step):
            faults.enter_context(frozen(client, 2))

        with pytest.warns(l1dist.ConvergenceWarning, match="max_time"):
            result = l1dist.lasso(store, lam=LAM, client=client, max_time=3, callback=freeze)
    assert result.status == "max_time"
    assert_honest("lasso", result, A, B, LAM)


@contextmanager
def interrupted_when(condition):
    """Expect Ctrl-C, which comes once `condition` holds."""

    def press():
        until(condition)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    presser = threading.Thread(target=press, daemon=True)
    try:
        with pytest.raises(KeyboardInterrupt):
            presser.start()
            yield
    finally:
        signal.signal(signal.SIGINT, before)


def running(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())


def test_ctrl_c_stops_the_tasks_that_are_running(client):
    def endless(_):
        from l1dist._execution.threads import stop_if_abandoned

        while True:
            stop_if_abandoned()
            time.sleep(0.01)

    with closing(ClusterRunner(client)) as runner, interrupted_when(lambda: running(client) == 2):
        runner.run("endless", endless, lambda _: [Job(k % 2, ()) for k in range(6)], np.ones(9999))
    until(lambda: not running(client))


def test_a_worker_that_is_stopped_and_then_killed_holds_up_no_solve(store, client):
    tall, b = wide(5000, 40, 3)  # its residual is too large to go inside a task
    with dask.config.set({"l1dist.overdue-after": "1h"}), frozen(client) as (victim,):
        killer = threading.Timer(1, os.kill, (victim, signal.SIGKILL))
        killer.start()
        first = l1dist.lasso(da.from_array(tall, chunks=(-1, 20)), b, lam_ratio=0.1, client=client)
        killer.join()
    assert_honest("lasso", first, tall, b, first.lam)
    assert_solves(store, client)


def test_blocks_that_only_a_frozen_worker_holds_are_not_waited_for(client):
    spread = l1dist.spread(A, client=client)
    with (
        dask.config.set({"l1dist.worker-timeout": "0.5s"}),
        frozen(client),
        pytest.raises(l1dist.ClusterError, match="silent"),
    ):
        l1dist.lasso(spread, B, LAM, client=client)
    assert_solves(spread, client)
    for future in spread.dask.values():
        future.release()


def test_the_blocks_of_an_array_are_sent_again_but_not_those_that_were_spread(client):
    spread = l1dist.spread(A, client=client)
    victim = next(iter(pids(client).values()))

    def kill(step):
        if step.iteration == 1:
            os.kill(victim, signal.SIGKILL)

    assert_solves(A, client, callback=kill)
    until(lambda: not psutil.pid_exists(victim))
    with pytest.raises(l1dist.ClusterError, match="spread or persist A again"):
        l1dist.lasso(spread, B, LAM, client=client)
    for future in spread.dask.values():
        future.release()


def test_an_adaptive_cluster_and_its_coordinator(store, tmp_path):
    """It gains a worker and loses it again; the coordinator obeys, stops and stays."""
    beats = tmp_path / "beats"

    def endless(step):
        beats.touch()
        time.sleep(0.05)

    with local_cluster(1, threads_per_worker=1, resources={COORDINATOR_RESOURCE: 1}) as client:
        (coordinator,), cluster = worker_roster(client), client.cluster
        cluster.new_spec = {**cluster.new_spec, "options": {**cluster.new_spec["options"]}}
        cluster.new_spec["options"].pop("resources")
        there = {"client": client, "coordinator": "scheduler"}
        with pytest.raises(l1dist.InputError, match="must be"):
            l1dist.lasso(store, lam=LAM, tol=-1, **there)
        adaptive = cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=10)
        assert_solves(store, **there)
        until(lambda: list(worker_roster(client)) == [coordinator])
        adaptive.stop()
        cluster.scale(2)
        with (
            dask.config.set({"l1dist.coordinator-memory": "1kB"}),
            pytest.raises(l1dist.InputError, match="outgrown"),
        ):
            l1dist.lasso(store, lam=LAM, method="working-set", **there)
        with interrupted_when(beats.exists):
            l1dist.lasso(store, lam=LAM / 100, method="fista", tol=1e-15, callback=endless, **there)
        until(lambda: not running(client))
        until(lambda: not keys(client))


def test_an_adaptive_cluster_with_no_worker_scales_up(store):
    with local_cluster(1, threads_per_worker=1) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=10)
        until(lambda: not worker_roster(client))
        assert_solves(store, client)
