"""Sweeps on real workers, with the driver or a worker killed part-way."""

import subprocess
import sys
import time
from collections import Counter

import pytest
import xarray

from l1dist import InputError, sweep
from l1dist._execution.cluster import local_cluster

# Each call is logged. The file "orders" says at which call to hang, or to kill the process.
SOLVERS = """
import os, pathlib, time
import l1dist

def logged(A, b, lam, name):
    time.sleep(0.06)
    with open(FOLDER / "calls", "a") as log:
        print(name, b[0], file=log)
    orders = FOLDER / "orders"
    if name == "second" and orders.exists() and len((FOLDER / "calls").read_text().split()) > 16:
        order = orders.read_text()
        orders.unlink()
        (FOLDER / "victim").write_text(f"{name} {b[0]}")
        time.sleep(600) if order == "hang" else os._exit(1)
    return l1dist.lasso(A, b, lam)

def first(A, b, lam):
    return logged(A, b, lam, "first")

def second(A, b, lam):
    return logged(A, b, lam, "second")

def fatal(A, b, lam):
    os._exit(1)
"""
SPEC = """
problem = "nlcgs"
methods = ["solvers.py:first", "solvers.py:second", { method = "fista", stop_at = "first" }]
repeats = 4
grid = { n = 64, density = [0.05, 0.1] }
"""


@pytest.fixture
def folder(tmp_path):
    head = f"import pathlib\nFOLDER = pathlib.Path({str(tmp_path)!r})\n"
    (tmp_path / "solvers.py").write_text(head + SOLVERS)
    (tmp_path / "spec.toml").write_text(SPEC)
    return tmp_path


@pytest.fixture(scope="module")
def expendable():
    with local_cluster(1, threads_per_worker=1) as client:
        yield client


def take_calls(folder):
    calls = Counter((folder / "calls").read_text().splitlines())
    (folder / "calls").unlink()
    return calls


def assert_as_undisturbed(cube, folder):
    times = ["seconds", "cpu_seconds"]
    calm = sweep(folder / "spec.toml", client=False)
    assert calm.solved.all()
    xarray.testing.assert_identical(cube.drop_vars(times), calm.drop_vars(times))


def test_two_workers_give_the_cube_of_none(folder, client):
    cube = sweep(folder / "spec.toml", client=client)
    assert set(take_calls(folder).values()) == {1}
    assert_as_undisturbed(cube, folder)


def test_a_killed_worker_costs_only_its_running_cell(folder, expendable):
    (folder / "orders").write_text("die")
    cube = sweep(folder / "spec.toml", folder / "cube.zarr", client=expendable)
    again = [call for call, count in take_calls(folder).items() if count > 1]
    assert again == [(folder / "victim").read_text()]
    assert_as_undisturbed(cube, folder)


def test_a_killed_driver_resumes(folder, client):
    (folder / "orders").write_text("hang")
    spec, out = folder / "spec.toml", folder / "cube.zarr"
    code = "import sys, l1dist; l1dist.sweep(*sys.argv[1:])"
    with subprocess.Popen([sys.executable, "-c", code, spec, out]) as driver:
        try:
            while not (folder / "victim").exists():
                assert driver.poll() is None
                time.sleep(0.05)
            calls = sum(take_calls(folder).values())
            for _ in range(300):  # all but the hung call reach the cube while it hangs
                if (xarray.open_zarr(out).status[:, :2] != "pending").sum() == calls - 1:
                    break
                time.sleep(0.2)
            with pytest.raises(InputError, match="another sweep is writing"):
                sweep(spec, out)
        finally:
            driver.kill()
    before = xarray.open_zarr(out).load()
    finished = before.status.values != "pending"
    assert finished[:, :2].sum() == calls - 1
    cube = sweep(spec, out, client=client)
    assert sum(take_calls(folder).values()) == (~finished[:, :2]).sum() > 0
    assert (cube.seconds.values[finished] == before.seconds.values[finished]).all()
    assert_as_undisturbed(cube, folder)


def test_a_cell_that_kills_its_worker_is_blamed_and_can_be_retried(folder, expendable):
    methods = ["auto", f"{folder}/solvers.py:fatal", "fista"]
    spec = {"problem": "nlcgs", "methods": methods, "grid": {"n": 64, "density": 0.1}}
    cube = sweep(spec, folder / "cube.zarr", client=expendable)
    assert cube.status.values.ravel().tolist() == ["optimal", "crashed", "optimal"]
    (folder / "solvers.py").write_text(
        "import l1dist\ndef fatal(A, b, lam):\n    return l1dist.lasso(A, b, lam)\n"
    )
    assert sweep(spec, folder / "cube.zarr").identical(cube)
    mended = sweep(spec, folder / "cube.zarr", retry_failed=True)
    assert mended.converged.all() and mended.seconds[0] == cube.seconds[0]
