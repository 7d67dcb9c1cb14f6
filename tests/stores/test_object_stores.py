"""Stores at URLs: overwriting, options, the number of requests, and servers that misbehave."""

import multiprocessing
import shutil
import sys
import threading
import traceback
from collections import Counter
from itertools import count
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
import zarr
from instances import wide
from oracle import assert_honest

import l1dist
from l1dist._cli import run
from l1dist._store import objects, remote_chunks, writing
from l1dist._store.groups import locate, open_node
from l1dist._store.matrix import MatrixStore
from l1dist._store.plain_arrays import stored_size
from pipelines.harness.local_s3 import LocalS3

A, B = wide(40, 300, 4)
SPARSE = sp.csc_array(A * (np.abs(A) > 0.2))
URL = "s3://bucket/A.zarr"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with LocalS3(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def s3(server, tmp_path, monkeypatch):
    """The server, well behaved and with an empty bucket."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    # A client that loses its options then still comes nowhere but here, to the wrong bucket.
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{server.endpoint}/unasked")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "dummy")
    monkeypatch.setattr(objects, "_FIRST_PAUSE_SECONDS", 0.001)
    server.root, server.log, server.fault = tmp_path, [], lambda verb, key: None
    server.serves_ranges = server.allows_listing = True
    server.bucket = tmp_path / "bucket"
    server.bucket.mkdir()
    return server


def solved(s3, matrix, url=URL, **keywords):
    options = s3.options if url.startswith("s3") else None
    keywords = {"client": False, **keywords}
    result = l1dist.lasso(url, B, 0.1, storage_options=options, **keywords)
    assert result.converged
    assert_honest("lasso", result, matrix, B, 0.1)
    return result


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_store_that_is_its_own_source_survives(s3):
    l1dist.ingest(A, URL, B, names=range(300), block_columns=150, storage_options=s3.options)
    lazily = {
        "xarray": lambda: xr.open_zarr(URL, storage_options=s3.options),
        "dask": lambda: da.from_zarr(URL, "AT", storage_options=s3.options).T,
    }
    for source in lazily.values():
        l1dist.ingest(source(), URL, block_columns=99, overwrite=True, storage_options=s3.options)
        np.testing.assert_array_equal(zarr.open_array(s3.bucket / "A.zarr/AT")[:].T, A)
        assert len(contents(s3.bucket)) == 3 * 4 + 1 + 4 + 1 + 4 * (source is lazily["xarray"])
    solved(s3, A)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_plain_array_becomes_a_store_in_its_own_place(zarr_format):
    url = f"memory://plain/{zarr_format}.zarr"
    array = zarr.create_array(url, data=A, chunks=(9, 50), zarr_format=zarr_format)
    l1dist.ingest(array, url, B, overwrite=True)
    np.testing.assert_array_equal(xr.open_zarr(url).AT.T, A)


def test_an_overwrite_that_fails_at_any_write_leaves_one_whole_store(s3, recwarn):
    keywords = {"block_columns": 300, "overwrite": True, "storage_options": s3.options}
    l1dist.ingest(A, URL, B, **keywords)
    for allowed in count():
        writes = count()

        def refuse(verb, key, allowed=allowed, writes=writes):
            return "AccessDenied" if verb in ("PUT", "DELETE") and next(writes) >= allowed else None

        s3.fault = refuse
        try:
            l1dist.ingest(2 * A, URL, B, **keywords)
            break
        except l1dist.StoreError as error:
            assert "cannot write" in str(error)
        assert run(["info", str(s3.bucket / "A.zarr"), "--verify"]) == 0
        np.testing.assert_array_equal(xr.open_zarr(s3.bucket / "A.zarr").AT.T, A)
    assert allowed > 5 and any("the new store is whole" in str(w.message) for w in recwarn)
    solved(s3, 2 * A)
    s3.fault = lambda verb, key: None
    l1dist.ingest(SPARSE, URL, B, **keywords)
    solved(s3, SPARSE)
    assert not [path for path in contents(s3.bucket) if "AT" in path.parts]


def test_an_ingest_of_bad_entries_leaves_the_bucket_as_it_was(s3):
    l1dist.ingest(A, URL, B, block_columns=150, storage_options=s3.options)
    before, spoilt = contents(s3.bucket), A.copy()
    spoilt[0, -1] = np.nan
    for url in (URL, "s3://bucket/new.zarr"):
        with pytest.raises(l1dist.InputError, match="NaN"):
            l1dist.ingest(
                spoilt, url, block_columns=150, overwrite=True, storage_options=s3.options
            )
    assert contents(s3.bucket) == before


def test_an_ingest_that_is_overtaken_writes_no_more(s3):
    keywords = {"block_columns": 300, "overwrite": True, "storage_options": s3.options}

    def overtaken():
        l1dist.ingest(2 * A, URL, B, **keywords)
        return A

    source = da.from_delayed(dask.delayed(overtaken)(), A.shape, float)
    with pytest.raises(l1dist.StoreError, match="another ingest"):
        l1dist.ingest(source, URL, client=False, **keywords)
    solved(s3, 2 * A)


@pytest.mark.parametrize("name", ["run[12].zarr", "run*"])
def test_a_name_is_never_a_pattern(name, s3):
    for other in ("run1.zarr", "run2.zarr"):
        l1dist.ingest(A, s3.bucket / other, block_columns=300)
        l1dist.lasso(A, B, 0.1, checkpoint=s3.bucket / "saved" / other)
    before = contents(s3.bucket)
    for factor in (1, 2):
        url = f"s3://bucket/{name}"
        l1dist.ingest(
            factor * A, url, block_columns=300, overwrite=True, storage_options=s3.options
        )
    solved(s3, 2 * A, url, checkpoint=f"s3://bucket/saved/{name}")
    assert before.items() <= contents(s3.bucket).items()


def test_a_checkpoint_at_a_url_uses_the_options(s3):
    call = {"checkpoint": "s3://bucket/saved.zarr", "storage_options": s3.options, "history": True}
    assert l1dist.lasso(A, B, 0.1, **call).history["iteration"][0] == 0
    assert l1dist.lasso(A, B, 0.1, **call).history["iteration"][0] > 0
    assert zarr.open_group(s3.bucket / "saved.zarr").attrs["l1dist_kind"] == "checkpoint"


def test_a_cube_at_a_url_resumes():
    specification = {"problem": lambda: (A, B), "methods": ["auto"], "grid": {"lam": [0.1]}}
    first = l1dist.sweep(specification, out="memory://cubes/run[1].zarr", client=False)
    again = l1dist.sweep(specification, out="memory://cubes/run[1].zarr", client=False)
    assert first.solved.all() and again.identical(first)


def test_a_session_among_the_options(s3, client):
    from aiobotocore.session import AioSession

    options = {**s3.options, "session": AioSession()}
    l1dist.ingest(A, URL, B, block_columns=300, client=False, storage_options=options)
    assert l1dist.lasso(URL, lam=0.1, client=False, storage_options=options).converged
    options["session"].lock = threading.Lock()
    with pytest.raises(l1dist.InputError, match=r"'session'.* cannot be sent"):
        l1dist.lasso(URL, lam=0.1, client=client, storage_options=options)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("matrix", [A, SPARSE], ids=["dense", "sparse"])
def test_an_http_server_without_ranges(matrix, compress, s3):
    l1dist.ingest(matrix, s3.bucket / "A.zarr", names=range(300), compress=compress)
    s3.serves_ranges = False
    with dask.config.set({"l1dist.read-cache": 0, "l1dist.request-cost": 0}):
        solved(s3, matrix, f"{s3.endpoint}/bucket/A.zarr")


@pytest.mark.parametrize("password", ["hunter2", "hun%40ter2"])
def test_a_password_is_never_shown(password, s3, capsys):
    l1dist.ingest(A, s3.bucket / "A.zarr", B)
    (s3.bucket / "A.zarr/sketch/c/1/0").unlink()
    root = s3.endpoint.replace("://", f"://ann:{password}@")
    for name in ("A.zarr", "absent.zarr"):
        with pytest.raises((l1dist.InputError, l1dist.StoreError), match=r"ann:\*\*\*@") as raised:
            l1dist.lasso(f"{root}/bucket/{name}", lam=0.1)
        assert "ter2" not in "".join(traceback.format_exception(raised.value))
    assert run(["info", f"{root}/bucket/A.zarr"]) == 0
    assert "ter2" not in capsys.readouterr().out


def test_info_takes_storage_options(s3, capsys):
    l1dist.ingest(A, s3.bucket / "A.zarr", B, block_columns=300)
    options = [f"--storage-option={k}={v}" for k, v in s3.options.items() if isinstance(v, str)]
    assert run(["info", URL, "--verify", *options]) == 0
    assert "40 x 300" in capsys.readouterr().out


def test_a_solve_and_a_path_make_few_requests(s3):
    matrix, b = wide(500, 40_000, 20)
    l1dist.ingest(matrix, s3.bucket / "A.zarr", b)
    size = sum(path.stat().st_size for path in s3.bucket.rglob("*") if path.is_file())
    keywords = {"storage_options": s3.options, "client": False}
    result = l1dist.lasso(URL, lam_ratio=0.02, **keywords)
    assert result.converged and len(s3.log) <= 300
    assert_honest("lasso", result, matrix, b, result.lam)
    s3.log.clear()
    path = l1dist.lasso_path(URL, n_lams=20, **keywords)
    assert path.converged.all() and len(s3.log) <= 600
    assert sum(request.size for request in s3.log) < 1.5 * size
    shutil.rmtree(s3.bucket)


@pytest.mark.parametrize("where", ["threads", "workers"])
@pytest.mark.parametrize("kind", ["dense", "sparse", "plain"])
def test_what_was_fetched_is_not_fetched_again(kind, where, s3, request):
    if kind == "plain":
        zarr.create_array(s3.bucket / "A.zarr", data=A, chunks=(40, 100))
    else:
        l1dist.ingest(A if kind == "dense" else SPARSE, s3.bucket / "A.zarr", block_columns=100)
    client = where == "workers" and request.getfixturevalue("client")
    call = {"method": "fista", "callback": lambda state: state.iteration > 5, "client": client}
    assert l1dist.lasso(URL, B, 0.1, storage_options=s3.options, **call).products > 10
    fetched = Counter(each.key for each in s3.log if "/c/" in each.key and each.size > 4)
    assert max(n for key, n in fetched.items() if "seals" not in key) <= (3 if client else 1)


@pytest.mark.parametrize("matrix", [A, SPARSE], ids=["dense", "sparse"])
def test_ranges_are_right_and_checked_where_nothing_can_be_kept(matrix, s3, monkeypatch):
    monkeypatch.setattr(writing, "_VECTOR_CHUNK_BYTES", 5000)
    monkeypatch.setattr(remote_chunks, "_PAGE_BYTES", 256)
    monkeypatch.setattr(remote_chunks, "_LONGEST_REPLY_BYTES", 20_000)
    folder = Path(l1dist.ingest(matrix, s3.bucket / "A.zarr", block_columns=150))
    location, picked = locate(URL, s3.options), np.array([0, 1, 3, 90, 149, 150, 299])
    with dask.config.set({"l1dist.read-cache": 0, "l1dist.request-cost": 700}):
        solved(s3, matrix)
        store = MatrixStore(open_node(location), location)
    for _ in range(2):
        s3.log.clear()
        assert not abs(store.columns(picked) - matrix[:, picked]).sum()
    if matrix is A:  # 0, 1 and 3 make one request
        sizes = sorted(each.size for each in s3.log if "/AT/" in each.key)
        assert sizes == [320, 320, 320, 320, 4 * 320]
    chunk = folder / ("AT/c/0/0" if matrix is A else "data/c/0")
    chunk.write_bytes(b"?" + chunk.read_bytes()[1:])
    with pytest.raises(l1dist.StoreError, match="damaged"):
        store.columns(picked)


def test_later_blocks_are_requested_while_the_first_is_awaited(s3):
    l1dist.ingest(A, s3.bucket / "A.zarr", sketch=False, block_columns=50)
    together, asked = threading.Barrier(6, timeout=60), set()

    def hold(verb, key):
        if "/AT/c/" in key and key not in asked:
            asked.add(key)
            together.wait()

    s3.fault = hold
    solved(s3, A)
    assert len(asked) == 6 and not together.broken


@pytest.mark.parametrize("fault", ["SlowDown", "cut"])
@pytest.mark.parametrize("protocol", ["s3", "http"])
def test_throttling_and_cut_connections_are_retried(protocol, fault, s3):
    tries = Counter()

    def at_first(verb, key):
        tries[verb, key] += 1
        return fault if "/sketch/c/" in key and tries[verb, key] == 1 else None

    s3.fault = at_first
    l1dist.ingest(A, URL, block_columns=300, storage_options=s3.options)
    solved(s3, A, URL if protocol == "s3" else f"{s3.endpoint}/bucket/A.zarr")
    assert tries["GET", "bucket/A.zarr/sketch/c/0/0"] > 1


@pytest.mark.parametrize("fault", ["SlowDown", "cut", "AccessDenied"])
def test_a_server_that_keeps_failing_is_not_taken_for_damage(fault, s3):
    l1dist.ingest(A, s3.bucket / "A.zarr", block_columns=300)
    s3.fault = lambda verb, key: fault if "/sketch/" in key else None
    with pytest.raises(l1dist.StoreError, match=r"cannot read .*sketch/c/0/0"):
        solved(s3, A, f"{s3.endpoint}/bucket/A.zarr")


def test_an_overwrite_deletes_more_keys_than_one_listing_holds(s3):
    old = s3.bucket / "A.zarr"
    zarr.create_array(old, shape=(1100,), chunks=(1,), dtype="i1", compressors=None)
    (old / "c").mkdir()
    for number in range(1100):
        (old / "c" / str(number)).write_bytes(b"1")
    assert stored_size(open_node(URL, s3.options)) > 1100
    l1dist.ingest(A, URL, block_columns=300, overwrite=True, storage_options=s3.options)
    assert not list((old / "c").iterdir())
    solved(s3, A)


@pytest.mark.parametrize("kind", ["store", "zarr 2", "zarr 3"])
def test_listing_may_be_forbidden(kind, s3, monkeypatch):
    monkeypatch.setattr("l1dist._files.limits.FREE_DIMENSION", 100)  # so that its size is checked
    folder = s3.bucket / "A.zarr"
    if kind == "store":
        l1dist.ingest(A, folder, names=range(300))
    else:
        zarr.create_array(folder, data=A, chunks=(40, 150), zarr_format=int(kind[-1]))
        (folder / ".zattrs").unlink(missing_ok=True)
    s3.allows_listing = False
    solved(s3, A)
    with pytest.raises(l1dist.InputError, match=r"no store at .* that may be read"):
        solved(s3, A, "s3://bucket/absent.zarr")
    s3.fault = lambda verb, key: "AccessDenied" if key.endswith(("0.1", "0/1", "1/0")) else None
    with pytest.raises(l1dist.StoreError, match="cannot read"):
        solved(s3, A)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_after_a_solve_on_a_compressed_store(s3):
    l1dist.ingest(A, s3.bucket / "A.zarr", names=range(300), compress=True)
    solved(s3, A)
    child = multiprocessing.get_context("fork").Process(target=solved, args=(s3, A), daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0
