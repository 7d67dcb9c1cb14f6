"""The commands `demo`, `solve`, `path`, `ingest` and `info`, and the figures."""

import json
import os
import signal
import subprocess
import sys
import time

import matplotlib.image
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.io
import scipy.sparse as sp
import xarray as xr
from instances import wide
from matplotlib.figure import Figure
from oracle import optimum
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import Lasso

import l1dist
from l1dist._cli import run
from l1dist._files.data import read_data

A, B = wide(20, 30, 3)
NAMES = ["=SUM(A1)", "$x_{", *(f"g{j}" for j in range(2, 30))]
B = B + 3 * A[:, 0] + 3 * A[:, 1]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(A, columns=NAMES).assign(y=B).to_csv("table.csv", index=False)
    return "table.csv"


@pytest.fixture
def command(capsys):
    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def solve(command):
    def call(*arguments):
        status, out, _ = command("solve", *arguments, "--json")
        assert status == 0
        return json.loads(out)

    return call


def test_demo(command):
    status, out, _ = command("demo")
    assert status == 0 and "Found 10 of the 10 spikes" in out and "Certificate" in out


def test_every_format_gives_the_same_answer(table, solve):
    np.save("A.npy", A), np.save("b.npy", B), np.savez("both.npz", A=A, b=B)
    scipy.io.savemat("both.mat", {"X": A, "Y": B}), scipy.io.mmwrite("A.mtx", sp.coo_array(A))
    dump_svmlight_file(A, B, "both.svm", zero_based=False)
    pd.read_csv(table).to_csv("table.tsv", sep="\t", index=False)
    best, x = optimum("lasso", A, B, 0.3)
    used = np.flatnonzero(np.abs(x) > 1e-5)
    for files in (
        [table],
        ["table.tsv"],
        ["A.npy", "b.npy"],
        ["both.npz"],
        ["both.mat"],
        ["A.mtx", "b.npy"],
        ["both.svm"],
    ):
        record = solve(*files, "--lam", 0.3)
        assert record["status"] == "optimal" and record["converged"] and record["shape"] == [20, 30]
        assert record["objective"] == pytest.approx(best, rel=1e-6) and record["gap"] <= 1e-6
        keys = [NAMES[j] if "table" in files[0] else str(j) for j in used]
        assert record["coefficients"] == pytest.approx(
            dict(zip(keys, x[used], strict=True)), abs=1e-5
        )


@pytest.mark.parametrize(
    ("name", "ratio", "flags"),
    [
        ("ALLAML.mat", 0.1, ["--fit-intercept"]),
        ("reuters.trn.bz2", 0.05, []),
        ("diabetes.data", 0.01, ["--fit-intercept", "--standardize"]),
    ],
)
def test_public_data_from_the_file_and_from_a_store_on_two_workers(
    name, ratio, flags, data, tmp_path, command, solve, client
):
    store, found = tmp_path / "A.zarr", read_data(data / name)
    assert command("ingest", data / name, store)[0] == 0
    from_file = solve(data / name, "--lam-ratio", ratio, *flags)
    from_store = solve(store, "--lam-ratio", ratio, *flags, "--scheduler", client.scheduler.address)
    keywords = {flag[2:].replace("-", "_"): True for flag in flags}
    lam = from_file["lam"]
    if sp.issparse(found.A):  # too large for CVXPY to be quick
        matrix = sp.csc_matrix(
            (found.A.data, found.A.indices.astype(np.int32), found.A.indptr.astype(np.int32)),
            found.A.shape,
        )
        x = Lasso(lam / found.b.size, fit_intercept=False, tol=1e-12).fit(matrix, found.b).coef_
        best = np.sum((found.A @ x - found.b) ** 2) / 2 + lam * np.abs(x).sum()
    else:
        best, _ = optimum("lasso", found.A, found.b, lam, **keywords)
    for record in from_file, from_store:
        assert record["gap"] <= 1e-6 and record["objective"] == pytest.approx(best, rel=1e-6)
    assert (
        from_store["bytes_read"]
        and from_store["coefficients"].keys() == from_file["coefficients"].keys()
    )


@pytest.mark.parametrize(
    ("flags", "call"),
    [
        ("--sigma 0.5", lambda: l1dist.bpdn(A, B, 0.5)),
        ("--sigma 0 --method bpdual", lambda: l1dist.basis_pursuit(A, B)),
        ("--tau 2 --positive", lambda: l1dist.constrained_lasso(A, B, 2, positive=True)),
        ("--select cv --cv 4", lambda: l1dist.select(A, B, "cv", cv=4)),
        ("--select mdp --sigma 0.5", lambda: l1dist.select(A, B, "mdp", 0.5)),
        (
            "--lam 0.1 --bounds -0.5 1 --l2 0.2",
            lambda: l1dist.lasso(A, B, 0.1, bounds=(-0.5, 1), l2=0.2),
        ),
        ("--lam 0.3 --method vf-nlcgs --option step-tol=1e-12", lambda: l1dist.lasso(A, B, 0.3)),
        ("--problem nnls", lambda: l1dist.nnls(A, B)),
        ("--problem l1l1 --lam 0.5", lambda: l1dist.l1l1(A, B, 0.5)),
        ("--n-nonzero 3", lambda: l1dist.omp(A, B, n_nonzero=3)),
        ("--problem reweighted-bp", lambda: l1dist.reweighted_bp(A, B)),
        (
            "--penalty-matrix D.npy --lam 0.3",
            lambda: l1dist.generalized_lasso(A, B, np.diff(np.eye(30), axis=0), 0.3),
        ),
    ],
)
def test_options_mirror_the_functions(flags, call, table, solve):
    np.save("D.npy", np.diff(np.eye(30), axis=0))
    assert solve(table, *flags.split())["objective"] == pytest.approx(
        call().objective, rel=2e-6, abs=1e-20
    )


def test_outputs(table, command):
    expected = l1dist.lasso(A, B, 0.3, fit_intercept=True)
    for name in ("x.csv", "x.npz", "x.zarr", "x.zarr"):
        status, out, err = command("solve", table, "--lam", 0.3, "--fit-intercept", "--out", name)
        assert status == 0 and "certified" in out and "20 rows x 30 columns; target 'y'" in err
    written = pd.read_csv("x.csv", index_col=0)["coefficient"]
    assert written.index[:2].tolist() == ["(intercept)", "'=SUM(A1)"]
    np.testing.assert_allclose(written, [expected.intercept, *expected.x[expected.support]])
    for saved in np.load("x.npz"), xr.open_zarr("x.zarr"):
        np.testing.assert_allclose(saved["x"], expected.x)
        assert np.asarray(saved["feature_name"]).tolist() == NAMES


def test_path(table, command):
    expected = l1dist.lasso_path(A, B, n_lams=7)
    for name in ("p.csv", "p.zarr"):
        status, out, _ = command("path", table, "--n-lams", 7, "--out", name)
        assert status == 0 and "7 of 7 points certified" in out
    np.testing.assert_allclose(xr.open_zarr("p.zarr").x, expected.x, atol=1e-9)
    np.testing.assert_allclose(
        pd.read_csv("p.csv")["'=SUM(A1)"], expected.x.sel(feature=0), atol=1e-9
    )
    record = json.loads(command("path", table, "--exact", "--lam-min", 0.3, "--json")[1])
    assert record["objective"][-1] == pytest.approx(optimum("lasso", A, B, 0.3)[0], rel=1e-6)
    assert command("path", table, "--lams", "0.1,0.01", "--max-iter", 0)[0] == 1


@pytest.mark.parametrize(
    "words",
    ["solve --sigma 0.5 --method parnes", "solve --select cv", "solve --select bic", "path"],
)
def test_plots_draw_names_as_text(words, table, command):
    name, *flags = words.split()
    assert command(name, table, *flags, "--plot", "figure.png")[0] == 0
    assert matplotlib.image.imread("figure.png").std() > 0.05


def test_figures_show_the_numbers():
    result, path = l1dist.select(A, B, "cv"), l1dist.lasso_path(A, B, n_lams=5)
    axes = Figure().subplots(3)
    np.testing.assert_array_equal(
        l1dist.plot.solution(result, ax=axes[0]).lines[0].get_xdata(), result.support
    )
    assert l1dist.plot.selection(result, ax=axes[1]).lines[1].get_xdata()[0] == result.lam
    assert len(l1dist.plot.path(path, ax=axes[2]).lines) == path.sizes["feature"]
    with pytest.raises(l1dist.InputError, match="history=True"):
        l1dist.plot.convergence(result, ax=axes[0])


def test_not_converged_is_exit_status_1(table, command):
    status, out, err = command(
        "solve", table, "--lam", 0.01, "--method", "fista", "--max-iter", 2, "--json"
    )
    assert status == 1 and json.loads(out)["status"] == "max_iter" and "not converged" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve absent.csv --lam 1", "absent.csv"),
        ("solve absent.zarr --lam 1", "no store"),
        ("solve nan.npy b.npy --lam 1", "NaN at row 2, column 3"),
        ("solve nan.npy short.npy --lam 1", "19"),
        ("solve table.csv", "give one of --lam"),
        ("solve table.csv --lam 1 --tau 1", "give one of --lam"),
        ("solve table.csv --lam -1", "non-negative"),
        ("solve table.csv --lam one", "not a valid float"),
        ("solve table.csv --lam 1 --method fisat", "did you mean 'fista'"),
        ("solve table.csv --lam 1 --method parnes", "use one of"),
        ("solve table.csv --lam 1 --method fista --option sped=1", "unknown option"),
        ("solve table.csv --sigma 1 --l2 1", "--l2 does not apply"),
        ("solve table.csv --problem l1l1", "lam"),
        ("solve table.csv --lam 1 --out nowhere/x.csv", "no folder"),
        ("solve table.csv --lam 1 --out table.csv", "also an input"),
        ("path table.csv --out ./table.csv", "also an input"),
        ("pagerank table.csv --seeds 1 --out table.csv", "also an input"),
        ("solve table.csv --lam 1 --plot x.doc", ".png"),
        ("path table.csv --lams 1,x", "not a valid float"),
        ("ingest nan.npy A.zarr", "NaN at row 2, column 3"),
        ("ingest absent.csv A.zarr", "absent.csv"),
        ("info table.csv", "not a Zarr store"),
    ],
)
def test_bad_input_is_one_line_and_status_2(words, message, table, command):
    spoilt = A.copy()
    spoilt[2, 3] = np.nan
    np.save("nan.npy", spoilt), np.save("b.npy", B), np.save("short.npy", B[1:])
    status, out, err = command(*words.split())
    *read, error = err.splitlines()
    assert status == 2 and not out and len(read) <= 1
    assert error.startswith("l1dist: error: ") and message in error


def test_ctrl_c_leaves_no_worker(tmp_path):
    matrix, b = wide(100, 2000, 30)
    store = l1dist.ingest(matrix, tmp_path / "A.zarr", b)
    words = f"solve {store} --lam 1e-6 --method fista --tol 0 --workers 2".split()
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    # A shell starts its background jobs with the signal ignored.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([sys.executable, "-m", "l1dist", *words], **options) as process:
        try:
            assert any("iteration" in line for line in process.stderr)
            children = psutil.Process(process.pid).children(recursive=True)
            os.killpg(process.pid, signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    assert len(children) >= 2
    deadline = time.monotonic() + 30
    while (
        alive := [c for c in children if c.is_running() and c.status() != "zombie"]
    ) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not alive


def test_a_result_replaces_a_result_but_never_a_matrix_store(table, command):
    l1dist.ingest(A, "A.zarr", B)
    for data in "A.zarr", table:
        status, _, err = command("solve", data, "--lam", 1, "--out", "A.zarr")
        assert status == 2 and "choose another name" in err
    assert l1dist.lasso("A.zarr", lam=1).converged
    for name, *options in ("solve", "--lam", 1), ("path", "--n-lams", 2):
        assert command(name, "A.zarr", *options, "--out", "x.zarr")[0] == 0
    with pytest.raises(l1dist.InputError, match=r"not 0\.1; where a store holds b"):
        l1dist.lasso("A.zarr", 0.1)
