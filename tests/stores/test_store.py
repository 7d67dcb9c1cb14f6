"""Ingest, the stored format, the sketch, damage, checkpoints and object stores."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from instances import wide
from oracle import assert_honest

import l1dist
from l1dist._api import store_writer as blocks
from l1dist._cli import run
from l1dist._kernels.sketch import quantise
from l1dist._matrices.sketch import Estimator
from l1dist._store import writing
from l1dist._store.matrix import MatrixStore

A, B = wide(40, 300, 4)
SPARSE = sp.csc_array(A * (np.abs(A) > 0.2))
FORMAT_1 = Path(__file__).parents[1] / "format-1"


def stored_matrix(location):
    """The matrix as plain Zarr gives it."""
    group = zarr.open_group(location, mode="r")
    if "AT" in group:
        return group["AT"][:].T
    parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
    return sp.csc_array(parts, group.attrs["shape"]).toarray()


def memmap(folder, array):
    np.save(folder / "A.npy", array)
    return np.load(folder / "A.npy", mmap_mode="r")


def unknown_chunks(array):
    chunked = da.from_array(array, chunks=(15, 100))
    return chunked[chunked[:, 0] < np.inf]


SOURCES = {
    "fortran": lambda folder: A,
    "c-order": lambda folder: np.ascontiguousarray(A),
    "c-memmap": lambda folder: memmap(folder, np.ascontiguousarray(A)),
    "npy": lambda folder: memmap(folder, np.ascontiguousarray(A)).filename,
    "dask-columns": lambda folder: da.from_array(A, chunks=(-1, 70)),
    "dask-rows": lambda folder: da.from_array(A, chunks=(7, -1)),
    "dask-unknown": lambda folder: unknown_chunks(A),
    "zarr-tiles": lambda folder: zarr.create_array(folder / "plain.zarr", data=A, chunks=(9, 50)),
    "store": lambda folder: l1dist.ingest(A, folder / "first.zarr", compress=True),
    "big-endian": lambda folder: A.astype(">f8"),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_dense_source_gives_the_same_store(source, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 10_000)
    store = l1dist.ingest(SOURCES[source](tmp_path), tmp_path / "A.zarr", B)
    np.testing.assert_array_equal(stored_matrix(store), A)
    statistics = zarr.open_array(f"{store}/statistics")[:]
    np.testing.assert_allclose(statistics[:, :2].T, [A.mean(0), A.std(0) * np.sqrt(40)], atol=1e-14)
    assert not list(tmp_path.glob("*partial*"))


@pytest.mark.parametrize("form", ["csc", "csr", "repeats", "dask", "svmlight", "store"])
@pytest.mark.parametrize("compress", [False, True])
def test_every_sparse_source_gives_the_same_store(form, compress, tmp_path, monkeypatch):
    from sklearn.datasets import dump_svmlight_file

    monkeypatch.setattr(writing, "_VECTOR_CHUNK_BYTES", 3000)
    monkeypatch.setattr("l1dist._store.spill._MARK_EVERY", 16)
    halves = sp.csc_array(
        (np.repeat(SPARSE.data / 2, 2), np.repeat(SPARSE.indices, 2), 2 * SPARSE.indptr), A.shape
    )
    dump_svmlight_file(SPARSE.toarray(), B, str(tmp_path / "A.svm"))
    source = {
        "csc": lambda: SPARSE,
        "csr": SPARSE.tocsr,
        "repeats": lambda: halves,
        "dask": lambda: da.from_array(A * (np.abs(A) > 0.2), chunks=(9, 130)).map_blocks(
            sp.csr_array
        ),
        "svmlight": lambda: tmp_path / "A.svm",
        "store": lambda: l1dist.ingest(SPARSE, tmp_path / "first.zarr"),
    }[form]()
    store = l1dist.ingest(source, tmp_path / "A.zarr", B, compress=compress)
    np.testing.assert_allclose(stored_matrix(store), SPARSE.toarray(), rtol=1e-15)
    result = l1dist.lasso(store, lam=0.05, fit_intercept=True, standardize=True)
    assert result.converged
    assert_honest("lasso", result, SPARSE, B, 0.05, fit_intercept=True, standardize=True)


def test_a_table_brings_its_target_and_names(tmp_path):
    frame = pd.DataFrame(A[:, :5], columns=list("vwxuz")).assign(out=B, note="text")
    frame.to_csv(tmp_path / "A.csv", index=False)
    store = l1dist.ingest(tmp_path / "A.csv", tmp_path / "A.zarr", target="out", drop=["note"])
    dataset = xr.open_zarr(store)
    assert dataset.AT.dims == ("feature", "sample")
    np.testing.assert_array_equal(dataset.AT.values.T, A[:, :5])
    np.testing.assert_array_equal(dataset.b, B)
    for source in (store, dataset, zarr.open_group(store)):
        result = l1dist.lasso(source, lam_ratio=0.1)
        assert result.feature_names == list("vwxuz")
        assert_honest("lasso", result, A[:, :5], B, result.lam)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool, np.float16, np.float32, np.int64])
def test_types_are_kept(dtype, tmp_path):
    genotypes = np.random.default_rng(0).integers(0, 3, (40, 300)).astype(dtype)
    store = l1dist.ingest(genotypes, tmp_path / "A.zarr", B)
    group = zarr.open_group(store)
    assert group["AT"].dtype == dtype and ("sketch" in group) == (np.dtype(dtype).kind == "f")
    result = l1dist.lasso(store, lam_ratio=0.2, fit_intercept=True)
    assert result.converged
    assert_honest("lasso", result, genotypes, B, result.lam, fit_intercept=True)


def test_nothing_is_overwritten_unasked_or_lost_to_a_failure(tmp_path):
    store = l1dist.ingest(A, tmp_path / "A.zarr", B)
    with pytest.raises(l1dist.InputError, match="overwrite=True"):
        l1dist.ingest(2 * A, store)
    spoilt = A.copy()
    spoilt[7, 250] = np.inf
    for source in (spoilt, sp.csr_array(spoilt)):
        with pytest.raises(l1dist.InputError, match="infinity at row 7, column 250"):
            l1dist.ingest(source, store, overwrite=True)
    np.testing.assert_array_equal(stored_matrix(store), A)
    before = l1dist.lambda_max(store)
    l1dist.ingest(2 * A, store, B, overwrite=True)
    assert l1dist.lambda_max(store) == pytest.approx(2 * before)
    (tmp_path / "papers").mkdir()
    (tmp_path / "papers" / "thesis.txt").write_text("years of work")
    with pytest.raises(l1dist.InputError, match="not a Zarr store"):
        l1dist.ingest(A, tmp_path / "papers", overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["A.zarr", "papers"]


KILLED_INGEST = """
import os, signal, sys, dask.array as da, l1dist
def read(block, block_id=None):
    if block_id[1] == 39:
        os.kill(os.getpid(), signal.SIGKILL)
    return block
source = da.ones((5, 40), chunks=(5, 1))
l1dist.ingest(source.map_blocks(read, meta=source._meta), sys.argv[1], block_columns=1)
"""


def test_a_killed_ingest_leaves_nothing_that_opens(tmp_path):
    target = tmp_path / "A.zarr"
    killed = subprocess.run([sys.executable, "-c", KILLED_INGEST, target], check=False)
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(l1dist.InputError, match="no store"):
        l1dist.lasso(target, np.ones(5), 1)
    with pytest.raises(l1dist.StoreError, match="incomplete"):
        l1dist.lasso(f"{target}.partial", np.ones(5), 1)
    l1dist.ingest(A, target)
    assert [path.name for path in tmp_path.iterdir()] == ["A.zarr"]


def damage(store, key, how):
    chunk = Path(store) / key
    if how == "missing":
        chunk.unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[: chunk.stat().st_size // 2])


@pytest.mark.parametrize("how", ["missing", "cut"])
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("matrix", "key"),
    [(A, f"{name}/c/1/0") for name in ("AT", "sketch", "statistics")]
    + [(A, "b/c/0"), (A, "feature_name/c/0")]
    + [(SPARSE, f"{name}/c/0") for name in ("data", "indices", "indptr", "block_start")],
)
def test_damage_is_an_error_that_names_the_chunk(matrix, key, compress, how, tmp_path):
    store = l1dist.ingest(matrix, tmp_path / "A.zarr", B, names=range(300), compress=compress)
    damage(store, key, how)
    with pytest.raises(l1dist.StoreError, match=key):
        l1dist.lasso(store, lam_ratio=0.1)


def test_damage_found_by_a_worker_reaches_the_user(tmp_path, client):
    store = l1dist.ingest(A, tmp_path / "A.zarr", B)
    damage(store, "AT/c/5/0", "missing")
    with pytest.raises(l1dist.StoreError, match="AT/c/5/0 is missing"):
        l1dist.lasso(store, lam_ratio=0.1, client=client)


def test_a_block_of_zeros_is_not_damage(tmp_path):
    padded = np.hstack([np.zeros((40, 100)), A])
    store = l1dist.ingest(padded, tmp_path / "A.zarr", B, block_columns=50, sketch=False)
    assert_honest("lasso", l1dist.lasso(store, lam=0.1), padded, B, 0.1)


def test_verify_finds_one_changed_bit(tmp_path, capsys):
    store = l1dist.ingest(A, tmp_path / "A.zarr", B)
    assert run(["info", store, "--verify"]) == 0
    chunk = Path(store) / "AT/c/2/0"
    changed = bytearray(chunk.read_bytes())
    changed[100] ^= 1
    chunk.write_bytes(changed)
    assert run(["info", store, "--verify"]) == 2
    assert "AT/c/2/0 fails its checksum" in capsys.readouterr().err


def test_newer_formats_and_false_metadata_are_refused(tmp_path):
    store = l1dist.ingest(A, tmp_path / "A.zarr", B)
    record = Path(store) / "zarr.json"
    original = record.read_text()
    for change, message in (
        ({"format_version": 3}, "upgrade l1dist"),
        ({"shape": [40, 10**15]}, "does not fit"),
    ):
        metadata = json.loads(original)
        metadata["attributes"] |= change
        record.write_text(json.dumps(metadata))
        with pytest.raises(l1dist.StoreError, match=message):
            l1dist.lasso(store, lam=1)
    record.write_text(original.replace("300", str(10**15)))
    with pytest.raises(l1dist.StoreError, match="is missing"):
        l1dist.lasso(store, lam=1)
    record.write_text(original[:50])
    with pytest.raises(l1dist.StoreError, match="damaged"):
        l1dist.lasso(store, lam=1)


@pytest.mark.parametrize("name", ["dense.zarr", "sparse.zarr"])
def test_stores_of_format_1_open_for_good(name):
    matrix = np.array([[2.0, 0, 0, 1, 0], [0, 1, 0, 1, 0], [0, 0, 4, 0, 0]])
    np.testing.assert_array_equal(stored_matrix(FORMAT_1 / name), matrix)
    result = l1dist.lasso(FORMAT_1 / name, lam=1.0)
    np.testing.assert_allclose(result.x, [1.25, 0, -0.4375, 0, 0], atol=1e-9)
    assert result.feature_names == list("abcde")
    assert run(["info", str(FORMAT_1 / name), "--verify"]) == 0


def test_results_paths_and_checkpoints_of_format_1_open_for_good(tmp_path):
    np.testing.assert_allclose(xr.open_zarr(FORMAT_1 / "result.zarr").x, [1.25, 0, -0.4375, 0, 0])
    np.testing.assert_allclose(xr.open_zarr(FORMAT_1 / "path.zarr").x.sel(lam=1.0), [1.25, -0.4375])
    checkpoint = shutil.copytree(FORMAT_1 / "checkpoint.zarr", tmp_path / "checkpoint.zarr")
    resumed = l1dist.lasso(FORMAT_1 / "dense.zarr", lam=1.0, checkpoint=checkpoint, history=True)
    assert resumed.converged and resumed.history["iteration"].tolist() == [1]


@given(
    seed=st.integers(0, 10**6),
    m=st.sampled_from([1, 7, 300, 5000]),
    tail=st.sampled_from(["normal", "cauchy", "spike", "integers"]),
    exponent=st.integers(-120, 120),
    offset=st.sampled_from([0, 1e7]),
    count=st.sampled_from([1, 5]),
)
def test_the_sketch_bound_holds(seed, m, tail, exponent, offset, count):
    random = np.random.default_rng(seed)
    lines = {
        "normal": lambda: random.standard_normal((9, m)),
        "cauchy": lambda: random.standard_cauchy((9, m)) ** 3,
        "spike": lambda: random.standard_normal((9, m)) + 1e9 * (np.arange(m) == 0),
        "integers": lambda: 127.0 * (-1) ** (np.arange(m) + np.zeros((9, 1))),  # quantised exactly
    }[tail]()
    lines = (lines + offset) * 10.0 ** (exponent + random.integers(-6, 6, (9, 1)))
    codes, statistics = np.empty((9, m), np.int8), np.zeros((4, 9))
    statistics[0] = lines.mean(axis=1)
    quantise(lines, statistics[0], codes, statistics[2], statistics[3])
    vectors = random.standard_normal((count, m)) * 10.0 ** random.integers(-30, 30, (count, 1))
    # The worst vector for a column is its own quantisation error.
    worst = lines[0] - statistics[0, 0] - statistics[2, 0] * codes[0]
    vectors[0] = worst if tail != "integers" else vectors[0]
    estimator = Estimator(vectors)
    estimates, margins = estimator.estimate(codes, statistics.T)
    exact = vectors.astype(np.longdouble) @ lines.T.astype(np.longdouble)
    assert (np.abs(exact - estimates) <= np.outer(estimator.norms, margins)).all()


@pytest.mark.parametrize("keywords", ["plain", "intercept", "everything"])
@pytest.mark.parametrize("columns", ["normal", "heavy", "badly scaled"])
def test_a_sketched_solve_is_certified_on_the_true_matrix(columns, keywords, tmp_path):
    matrix, b = wide(400, 12_000, 8)
    random = np.random.default_rng(1)
    if columns == "heavy":
        matrix = matrix * np.abs(random.standard_t(2, matrix.shape))
    if columns == "badly scaled":
        matrix = (matrix + 30) * 10.0 ** random.uniform(-6, 6, 12_000)
    keywords = {
        "plain": {},
        "intercept": {"fit_intercept": True, "sample_weight": random.exponential(size=400)},
        "everything": {
            "fit_intercept": True,
            "standardize": True,
            "positive": True,
            "penalty_weights": np.append(0, random.uniform(0.5, 2, 11_999)),
        },
    }[keywords]
    store = l1dist.ingest(matrix, tmp_path / "A.zarr", b)
    result = l1dist.lasso(store, lam_ratio=0.3, **keywords)
    assert result.converged
    assert_honest("lasso", result, matrix, b, result.lam, **keywords)
    assert result.lam == pytest.approx(0.3 * l1dist.lambda_max(matrix, b, **keywords), rel=1e-9)
    if columns == "normal":
        assert 0 < result.bytes_read < 0.7 * matrix.nbytes


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"lam": 0.2}, "lam"),
        ({"b": -B}, "b"),
        ({"A": A[:, ::-1]}, "A"),
        ({"A": A[:, :200]}, "shape"),
        ({"positive": True}, "penalty"),
        ({"l2": 1.0}, "l2"),
        ({"standardize": True}, "A"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(change, named, tmp_path):
    call = {"A": A, "b": B, "lam": 0.1, "checkpoint": tmp_path / "checkpoint.zarr"}
    first = l1dist.lasso(**call)
    with pytest.raises(l1dist.InputError, match=f"another problem .*{named}"):
        l1dist.lasso(**{**call, **change})
    assert l1dist.lasso(**call).objective == pytest.approx(first.objective)


def test_a_checkpoint_never_replaces_other_data_and_shows_damage(tmp_path):
    store = l1dist.ingest(A, tmp_path / "A.zarr", B)
    with pytest.raises(l1dist.InputError, match="not a checkpoint"):
        l1dist.lasso(A, B, 0.1, checkpoint=store)
    l1dist.lasso(A, B, 0.1, checkpoint=tmp_path / "saved")
    for chunk in (tmp_path / "saved").glob("values_*/c/0"):
        chunk.unlink()
    with pytest.raises(l1dist.StoreError, match="damaged"):
        l1dist.lasso(A, B, 0.1, checkpoint=tmp_path / "saved")


@pytest.fixture
def s3(monkeypatch):
    """Options for a bucket on a moto server on this machine."""
    import boto3
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
    bucket = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
    bucket.create_bucket(Bucket="matrices")
    options = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
    yield {**options, "client_kwargs": {"region_name": "us-east-1"}}, bucket
    server.stop()


@pytest.mark.parametrize("matrix", [A, SPARSE], ids=["dense", "sparse"])
def test_a_store_on_s3(matrix, s3, client):
    options, bucket = s3
    url, key = (
        ("s3://matrices/dense.zarr", "AT/c/1/0")
        if matrix is A
        else ("s3://matrices/sparse.zarr", "data/c/0")
    )
    assert l1dist.ingest(matrix, url, B, block_columns=100, storage_options=options) == url
    with pytest.raises(l1dist.InputError, match="overwrite"):
        l1dist.ingest(matrix, url, storage_options=options)
    for where in (False, client):
        result = l1dist.lasso(url, lam=0.1, storage_options=options, client=where)
        assert result.converged
        assert_honest("lasso", result, matrix, B, 0.1)
    store = MatrixStore(zarr.open_group(url, mode="r", storage_options=options), url, options)
    picked = store.columns(np.array([3, 4, 150]))
    assert not abs(picked - matrix[:, [3, 4, 150]]).sum()
    bucket.delete_object(Bucket="matrices", Key=f"{url.split('/')[-1]}/{key}")
    with pytest.raises(l1dist.StoreError, match=f"{key} is missing"):
        l1dist.lasso(url, lam=0.1, storage_options=options)


def test_a_store_at_a_url_survives_a_bad_source():
    url = l1dist.ingest(A, "memory://survivor/A.zarr", B)
    for source, b in (url, None), ("absent.csv", None), (A, B[1:]):
        with pytest.raises(l1dist.InputError):
            l1dist.ingest(source, url, b, overwrite=True)
    np.testing.assert_array_equal(stored_matrix(url), A)


@pytest.mark.parametrize("shape", [(3, 10**9), (10**6, 10**6)])
def test_a_plain_array_that_only_declares_its_size_is_refused(shape, tmp_path):
    zarr.create_array(tmp_path / "hollow.zarr", shape=shape, chunks=(3, 1000), dtype=float)
    with pytest.raises(l1dist.InputError, match="declares"):
        l1dist.lasso(tmp_path / "hollow.zarr", np.ones(shape[0]), 1)
    with pytest.raises(l1dist.InputError, match="declares"):
        l1dist.ingest(tmp_path / "hollow.zarr", tmp_path / "A.zarr")
