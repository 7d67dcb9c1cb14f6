"""Hard problems on stores: pools between scans, memory budgets, and paths that resume."""

import subprocess
import sys

import dask
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp
import xarray as xr
from instances import dense_path
from test_paths import gaps

import l1dist
from l1dist._matrices.columns import Usage
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.memory import LineForm
from l1dist._matrices.pool import Pool

RANDOM = np.random.default_rng(0)
A = scipy.signal.lfilter([0.436], [1, -0.9], RANDOM.standard_normal((300, 12_000))).astype("f4")
B = A[:, RANDOM.choice(12_000, 40)] @ RANDOM.standard_normal(40) + 2 * RANDOM.standard_normal(300)
A8 = np.round(A).astype(np.int8)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pools")
    return {m.dtype.name: (m, l1dist.ingest(m, folder / f"{m.dtype}.zarr", B)) for m in (A, A8)}


def budget(matrix):
    """Room for a pool of a sixth of the columns."""
    return dask.config.set({"l1dist.coordinator-memory": matrix.nbytes // 3})


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"fit_intercept": True, "standardize": True, "sample_weight": np.arange(300) % 3},
        {"positive": True, "penalty_weights": np.r_[0, 0, np.inf, np.ones(11_997)]},
        {"l2": 30.0, "bounds": (-0.3, 0.2)},
    ],
    ids=["plain", "weighted", "positive", "bounded"],
)
@pytest.mark.parametrize("dtype", ["float32", "int8"])
def test_a_pool_gives_the_answers_of_the_array(stores, dtype, model):
    matrix, store = stores[dtype]
    with budget(matrix):
        result = l1dist.lasso(store, lam_ratio=0.05, **model)
        path = l1dist.lasso_path(store, n_lams=12, lam_min_ratio=0.05, **model)
    expected = l1dist.lasso_path(matrix, B, path.lam, **model)
    assert result.converged and path.converged.all()
    np.testing.assert_allclose(path.objective, expected.objective, rtol=2e-6)
    assert result.objective == pytest.approx(expected.objective.values[-1], rel=2e-6)


def test_a_hard_problem_takes_few_scans_and_is_proved_for_all_of_a(stores, client):
    store = stores["float32"][1]
    with budget(A):
        result = l1dist.lasso(store, lam_ratio=0.03, client=client)
        path = l1dist.lasso_path(store, n_lams=40, lam_min_ratio=0.03, client=False)
    assert result.support.size > 200 and result.bytes_read < 2 * A.nbytes
    assert np.abs(A.T @ result.dual).max() <= result.lam * (1 + 1e-12)
    assert gaps(A, B, path).max() <= 1.01e-6 and path.attrs["bytes_read"] < 3 * A.nbytes


def test_a_support_that_fills_the_pool_goes_on_beyond_it(tmp_path):
    random = np.random.default_rng(2)
    tall = random.standard_normal((4000, 2000), np.float32)
    b = tall @ random.standard_normal(2000)
    store = l1dist.ingest(tall, tmp_path / "tall.zarr", b)
    with dask.config.set({"l1dist.coordinator-memory": 2100 * tall[:, 0].nbytes}):  # 1050 slots
        result = l1dist.lasso(store, lam_ratio=0.002, client=False)
        path = l1dist.lasso_path(store, n_lams=3, lam_min_ratio=0.1, client=False)
    assert result.converged and result.support.size > 1900
    assert path.converged.all() and path.nnz[-1] > 1050
    assert result.objective == pytest.approx(l1dist.lasso(tall, b, result.lam).objective, rel=2e-6)


@pytest.mark.parametrize("rule", ["cv", "ebic"])
@pytest.mark.filterwarnings("ignore:the best λ")
def test_selection_on_a_pool(stores, rule):
    options = {"n_lams": 15, "lam_min_ratio": 0.05, "cv": 3, "max_nonzero": 100, "patience": 8}
    with budget(A):
        found = l1dist.select(stores["float32"][1], rule=rule, **options)
    expected = l1dist.select(A, B, rule, **options)
    assert found.converged and found.objective == pytest.approx(expected.objective, rel=2e-6)
    curves = (each.extras["selection"].criterion for each in (found, expected))
    xr.testing.assert_allclose(*curves, rtol=1e-4)


def test_a_pool_never_overwrites_columns_that_are_in_use():
    pool, usage, random = (
        Pool(LineForm(300, A.dtype, DenseColumns.of), 40),
        Usage(12_000),
        np.random.default_rng(1),
    )
    in_use = []
    for _ in range(200):
        columns = random.choice(100, random.integers(1, 30), replace=False)
        in_use = [*in_use[-1:], (columns, pool.gather(columns, lambda j: A[:, j], usage))]
        new = np.setdiff1d(random.choice(100, 9), pool.columns)
        pool.admit(new, np.sort(2 * random.random(new.size))[::-1], 25, lambda j: A[:, j])
        assert np.unique(pool.columns).size == pool.columns.size <= 40
        np.testing.assert_array_equal(pool.lines.T, A[:, pool.columns])
        for own, gathered in in_use:
            np.testing.assert_array_equal(gathered.dense(), A[:, own])


def test_workers_keep_the_columns_of_parallel_bcd(stores, client):
    options = {"lam_ratio": 0.5, "method": l1dist.methods.ParallelBCD(40), "max_iter": 30}
    kept, reread = (l1dist.lasso(stores["int8"][1], client=c, **options) for c in (client, False))
    assert kept.converged and kept.objective == pytest.approx(reread.objective, rel=2e-6)
    beyond_scans = [r.bytes_read - (r.iterations + 1) * A8.nbytes for r in (kept, reread)]
    assert beyond_scans[0] < beyond_scans[1] / 3


def test_parallel_bcd_keeps_a_column_that_momentum_brings_back(monkeypatch):
    monkeypatch.setattr("l1dist._matrices.base.PIECE_BYTES", 8 * 2200 * 20)  # some fifty blocks
    random = np.random.default_rng(0)
    tall = scipy.signal.lfilter([0.954], [1, -0.3], random.standard_normal((2200, 1050)))
    signal = tall[:, random.choice(1050, 220, replace=False)] @ random.standard_normal(220)
    b = signal + signal.std() / 2 * random.standard_normal(2200)
    model = {"lam_ratio": 0.001, "fit_intercept": True, "standardize": True}
    # The first blocks are one for each thread, so it takes 17 to 23 iterations by the machine.
    result = l1dist.lasso(tall, b, method="parallel-bcd", max_iter=40, **model)
    assert result.objective == pytest.approx(l1dist.lasso(tall, b, **model).objective, rel=2e-6)
    assert result.converged


@pytest.mark.parametrize("kind", ["array", "sparse", "store"])
def test_a_path_resumes_from_its_checkpoint(stores, kind, tmp_path):
    matrix = {"array": A, "sparse": sp.csc_array(A8), "store": stores["float32"][1]}[kind]
    b, options = np.column_stack([B, B[::-1]]), {"n_lams": 20, "lam_min_ratio": 0.1}
    options |= {"checkpoint": tmp_path / "kept.zarr"}
    l1dist.lasso_path(matrix, b, max_nonzero=60, **options)
    resumed, again = (l1dist.lasso_path(matrix, b, **options) for _ in range(2))
    fresh = l1dist.lasso_path(matrix, b, **{**options, "checkpoint": None})
    for path in resumed, again:
        assert path.converged.all()
        np.testing.assert_allclose(path.objective, fresh.objective, rtol=2e-6)
    assert again.attrs["products"] < fresh.attrs["products"]
    with pytest.raises(l1dist.InputError, match="another problem"):
        l1dist.lasso_path(matrix, b + 1, **options)


def test_a_checkpoint_is_proved_again_on_the_matrix_in_hand(tmp_path):
    options = {"lams": [400.0, 300, 200], "checkpoint": tmp_path / "kept.zarr"}
    l1dist.lasso_path(A, B, **options)
    changed = A.copy()
    changed[:, 5] = B
    path = l1dist.lasso_path(changed, B, **options)
    assert dense_path(path, 12_000)[:, 5].all() and gaps(changed, B, path).max() <= 1.01e-6


KILLED = """
import os, sys, l1dist
from l1dist._paths import checkpoint

def save_and_die(*arguments, save=checkpoint.save_checkpoint):
    save(*arguments)
    os._exit(9)

checkpoint.save_checkpoint = save_and_die
l1dist.select(sys.argv[1], rule="cv", cv=2, n_lams=10, lam_min_ratio=0.2, checkpoint=sys.argv[2])
"""


@pytest.mark.filterwarnings("ignore:the best λ")
def test_folds_resume_after_a_kill(stores, tmp_path):
    store, kept = stores["float32"][1], tmp_path / "kept.zarr"
    assert subprocess.call([sys.executable, "-c", KILLED, store, kept]) == 9 and kept.exists()
    options = {"rule": "cv", "cv": 2, "n_lams": 10, "lam_min_ratio": 0.2}
    resumed, fresh = (l1dist.select(store, checkpoint=c, **options) for c in (kept, None))
    xr.testing.assert_allclose(*(r.extras["selection"] for r in (resumed, fresh)), rtol=1e-4)


def test_progress_gives_lambda_nonzeros_and_bytes(stores, monkeypatch, capsys):
    monkeypatch.setattr("l1dist._execution.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("l1dist._execution.progress._LOG_EVERY_SECONDS", 0)
    path = l1dist.lasso_path(stores["float32"][1], n_lams=5, lam_min_ratio=0.3, progress=True)
    last = capsys.readouterr().err.splitlines()[-1]
    assert (
        f"100% done, about 0 s left, λ {path.lam.values[-1]:.3g}, {int(path.nnz[-1])} nonzeros"
        in last
    )
    assert last.endswith("GB read")
