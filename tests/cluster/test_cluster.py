"""Real worker processes: manners, lost and added workers, the coordinator, and resuming."""

import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from distributed import Client, Security, get_task_stream
from instances import wide
from oracle import assert_honest

import l1dist
from l1dist._execution.cluster import local_cluster, worker_roster
from l1dist._execution.threads import thread_count

A, B = wide(200, 6000, 40)
LAM = 0.01 * np.abs(A.T @ B).max()
RECIPES = Path(__file__).parents[2] / "cluster"
PATIENT = {"l1dist.overdue-after": "1h"}  # so that no share moves, however busy the machine


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return l1dist.ingest(A, tmp_path_factory.mktemp("cluster") / "A.zarr", B, block_columns=500)


@pytest.fixture(scope="module")
def expected():
    result = l1dist.lasso(A, B, LAM)
    assert result.iterations >= 3  # so that there is a middle to disturb
    return result


def assert_same(result, expected):
    assert result.converged
    assert_honest("lasso", result, A, B, LAM)
    assert result.objective == pytest.approx(expected.objective, rel=2e-6)


def held_keys(client):
    return client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.tasks))


def test_manners(store, expected, client):
    before = held_keys(client)
    with dask.config.set(PATIENT), get_task_stream(client) as stream:
        result = l1dist.lasso(store, lam=LAM, client=client)
    assert_same(result, expected)
    kinds = [task["key"][0].split("-")[1] for task in stream.data]
    assert {"scan", "fetch"} <= set(kinds) <= {"scan", "survey", "examine", "fetch"}
    scans = [t for t, kind in zip(stream.data, kinds, strict=True) if kind in ("scan", "survey")]
    assert len(scans) == 2 * len({task["key"][0] for task in scans}) >= 4  # one for each thread
    assert len({(task["key"][1], task["worker"]) for task in scans}) == 2  # blocks stay put
    assert len({task["worker"] for task in scans}) == 2
    # Candidates, and no n-vector. Those for a pool may be thousands, as many as there are here.
    listing = [task["nbytes"] for task in scans if "scan" in task["key"][0]]
    assert max(listing) < 8 * A.shape[1] / 2
    deadline = time.monotonic() + 20
    while held_keys(client) - before and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not held_keys(client) - before


def test_no_array_travels_inside_a_task(tmp_path, client):
    tall, b = wide(20_000, 40, 3)
    store = l1dist.ingest(tall, tmp_path / "tall.zarr", b)
    threshold = {"distributed.admin.large-graph-warning-threshold": "40kB"}
    with dask.config.set(threshold), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = l1dist.lasso(store, lam_ratio=0.1, client=client, sample_weight=np.ones(b.size))
    assert result.converged


def test_the_current_client_serves_stores_but_not_arrays(store, client):
    def tasks_so_far():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    with client.as_current():
        before = tasks_so_far()
        l1dist.lasso(A, B, lam_ratio=0.5)
        assert tasks_so_far() == before
        l1dist.lasso(store, lam_ratio=0.5)
        assert tasks_so_far() > before


def test_solves_inside_tasks_use_one_core_and_do_not_deadlock(store, expected, client):
    assert client.submit(thread_count).result() == 1
    with client.as_current():
        futures = [client.submit(l1dist.lasso, store, lam=LAM, pure=False) for _ in range(3)]
    for future in futures:
        assert_same(future.result(timeout=120), expected)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_an_array_is_spread_once_and_reused(form, expected, client):
    spread = l1dist.spread(form(A), client=client)
    assert spread.shape == A.shape and spread.numblocks == (1, 2)
    for _ in range(2):
        assert_same(l1dist.lasso(spread, B, LAM, client=client), expected)


def test_an_array_or_a_dask_array_with_a_client_or_its_address(expected, client):
    assert_same(l1dist.lasso(A, B, LAM, client=client), expected)
    chunked = da.from_array(A, chunks=(120, 2500))
    assert_same(l1dist.lasso(chunked, B, LAM, client=client.scheduler.address), expected)


def test_workers_write_a_dask_array(tmp_path, expected, client):
    store = l1dist.ingest(da.from_array(A, chunks=(-1, 700)), tmp_path / "A.zarr", B, client=client)
    assert_same(l1dist.lasso(store, lam=LAM), expected)


def test_auto_moves_to_parallel_bcd_when_the_coordinator_is_too_small(store, client):
    lam = 10 * LAM
    with dask.config.set({"l1dist.coordinator-memory": "100kB"}):
        with get_task_stream(client) as stream:
            result = l1dist.lasso(store, lam=lam, client=client, history=True)
        with pytest.raises(l1dist.InputError, match="outgrown"):
            l1dist.lasso(store, lam=lam, method="working-set")
    assert result.method == "parallel-bcd" and result.converged
    assert_honest("lasso", result, A, B, lam)
    assert not [task for task in stream.data if "fetch" in task["key"][0]]  # no column travels


def test_an_intercept_needs_no_room_for_the_support(store, client):
    weights = np.linspace(0.5, 2, len(B))
    model = {"fit_intercept": True, "standardize": True, "sample_weight": weights}
    with dask.config.set({"l1dist.coordinator-memory": "1kB"}):
        result = l1dist.lasso(store, B + 3, lam_ratio=0.3, client=client, **model)
    assert result.method == "parallel-bcd" and result.converged and result.support.size > 1
    assert result.intercept == pytest.approx(np.average(B + 3 - A @ result.x, weights=weights))


def test_parallel_bcd_is_monotone_on_nearly_equal_blocks(tmp_path, client):
    random = np.random.default_rng(1)
    twins = np.hstack([A[:, :40] + 0.02 * random.standard_normal((200, 40)) for _ in range(2)])
    store = l1dist.ingest(twins, tmp_path / "twins.zarr", B, block_columns=40)
    method = l1dist.methods.ParallelBCD(steps_per_scan=1)
    result = l1dist.lasso(store, lam_ratio=0.1, method=method, history=True, client=client)
    assert result.converged and result.iterations > 5
    assert (np.diff(result.history["objective"]) <= 1e-13 * result.objective).all()


def test_workers_come_and_go(store, expected):
    with local_cluster(2, threads_per_worker=1) as client:

        def kill_one(step):
            if step.iteration == 1:
                os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)

        assert_same(l1dist.lasso(store, lam=LAM, client=client, callback=kill_one), expected)

        def add_one(step):
            if step.iteration == 1:
                client.cluster.scale(3)
                client.wait_for_workers(3)

        with (
            dask.config.set(PATIENT),
            get_task_stream(client) as stream,
            pytest.warns(l1dist.ConvergenceWarning),
        ):
            # Each of FISTA's steps is a pass, where a pool might leave none for the newcomer.
            steps = {"method": "fista", "max_iter": 30, "callback": add_one}
            l1dist.lasso(store, lam=LAM, client=client, **steps)
        assert len({task["worker"] for task in stream.data}) == 3
        assert_same(l1dist.lasso(store, lam=LAM, client=client), expected)

        def remove_all(step):
            client.cluster.scale(0)
            while worker_roster(client):
                time.sleep(0.05)

        with (
            dask.config.set({"l1dist.worker-timeout": "1s"}),
            pytest.raises(l1dist.ClusterError, match="no worker"),
        ):
            l1dist.lasso(store, lam=LAM, client=client, callback=remove_all)


def test_a_worker_killed_inside_a_pass(store, tmp_path):
    marker = tmp_path / "killed"

    def die_once(block):
        if not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    fragile = da.from_array(A, chunks=(-1, 3000)).map_blocks(die_once, meta=A[:0, :0])
    with local_cluster(2, threads_per_worker=1) as client:
        result = l1dist.lasso(fragile, B, lam_ratio=0.5, client=client)
    assert marker.exists() and result.converged
    assert_honest("lasso", result, A, B, result.lam)


KILLED_COORDINATOR = """
import os, signal, sys, l1dist
store, address, checkpoint, lam = sys.argv[1:]
def die(step):
    if step.iteration == 2:
        os.kill(os.getpid(), signal.SIGKILL)
l1dist.lasso(store, lam=float(lam), client=address, checkpoint=checkpoint, callback=die)
"""


def test_a_killed_coordinator_resumes(store, expected, client, tmp_path):
    checkpoint = tmp_path / "checkpoint.zarr"
    arguments = store, client.scheduler.address, checkpoint, str(LAM)
    killed = subprocess.run([sys.executable, "-c", KILLED_COORDINATOR, *arguments], check=False)
    assert killed.returncode == -signal.SIGKILL
    resumed = l1dist.lasso(store, lam=LAM, client=client, checkpoint=checkpoint, history=True)
    assert_same(resumed, expected)
    assert resumed.history["iteration"][0] == 2
    assert resumed.history["objective"][0] < B @ B / 4


@contextmanager
def started(*arguments):
    command = [sys.executable, RECIPES / "start.py", "--port", "0", "--workers", "2", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as script:
        try:
            address = script.stdout.readline().strip()
            yield address, psutil.Process(script.pid)
            children = psutil.Process(script.pid).children()
        finally:
            script.terminate()
    assert not psutil.wait_procs(children, timeout=30)[1]


def test_the_start_script_with_tls_and_a_coordinator(store, expected, tmp_path):
    keys = Security.temporary()
    pems = {"ca": keys.tls_ca_file, "cert": keys.tls_client_cert, "key": keys.tls_client_key}
    for name, text in pems.items():
        (tmp_path / f"{name}.pem").write_text(text)
    with (
        started("--tls", tmp_path) as (address, script),
        Client(address, security=keys, set_as_default=False) as client,
    ):
        assert address.startswith("tls://127.0.0.1:")
        client.wait_for_workers(3)
        sockets = [each for child in script.children(True) for each in child.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        (coordinator,) = (a for a, w in worker_roster(client).items() if w["name"] == "coordinator")
        with get_task_stream(client) as stream:
            result = l1dist.lasso(store, lam=LAM, client=client, coordinator="scheduler")
        assert_same(result, expected)
        there = {
            t["key"][0] if isinstance(t["key"], tuple) else t["key"]
            for t in stream.data
            if t["worker"] == coordinator
        }
        assert there and all(key.startswith("l1dist-coordinate") for key in there)
        assert result.debias().residual_norm < result.residual_norm
        with pytest.warns(l1dist.ConvergenceWarning):
            l1dist.lasso(store, lam=LAM, client=client, coordinator="scheduler", max_iter=1)
        with pytest.raises(l1dist.InputError, match="b has 3 entries"):
            l1dist.lasso(store, [1, 2, 3], LAM, client=client, coordinator="scheduler")
        spread = l1dist.spread(A, client=client)
        assert_same(l1dist.lasso(spread, B, LAM, client=client, coordinator="scheduler"), expected)
        path = l1dist.lasso_path(store, n_lams=5, client=client, coordinator="scheduler")
        assert path.converged.all()


def test_a_missing_coordinator_or_cluster_is_explained(store, client):
    with pytest.raises(l1dist.ClusterError, match="l1dist-coordinator=1"):
        l1dist.lasso(store, lam=LAM, client=client, coordinator="scheduler")
    with pytest.raises(l1dist.InputError, match="needs a Dask cluster"):
        l1dist.lasso(store, lam=LAM, coordinator="scheduler")
