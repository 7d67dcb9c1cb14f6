"""Out of core and on a cluster: the `huge` workloads, on Linux.

    python -m pipelines.benchmarks.scale FOLDER                        # every part, at 3.2 GB
    python -m pipelines.benchmarks.scale FOLDER cold --columns 2000000  # 32 GB; needs 37 GB of disk
    python -m pipelines.benchmarks.scale FOLDER checks                 # the cost of the checksums
    python -m pipelines.benchmarks.scale FOLDER s3                     # on a slow local S3 server

The stores are written under FOLDER and deleted afterwards. "Cold" means that the store's pages have
been dropped from the page cache with posix_fadvise. Workers have one thread and 1 GB each, and
have compiled their kernels on a small store before anything is timed.
"""

import argparse
import os
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
import psutil
import scipy.sparse
from distributed import get_task_stream

import l1dist
from l1dist._api.sources import opened, recognise
from l1dist._execution.cluster import local_cluster
from l1dist._matrices.scans import Query, Ranking
from l1dist._store.chunks import EncodedChunks
from l1dist._store.encoding import CHECKSUM_BYTES
from l1dist._store.local_chunks import LocalChunks
from l1dist._store.matrix import MatrixStore
from l1dist._store.objects import Objects, results
from pipelines.harness.local_s3 import LocalS3
from pipelines.harness.page_cache import drop_from_cache, files
from pipelines.peers.lasso import GAP, worst_gap

ROWS, SPIKES, BLOCK = 2000, 40, 2000


def dense_block(number):
    lines = np.random.default_rng([0, number]).standard_normal((BLOCK, ROWS))
    lines /= np.sqrt(np.einsum("ij,ij->i", lines, lines))[:, np.newaxis]
    return lines.T


def write_huge(store, columns):
    random = np.random.default_rng(0)
    spikes = zip(
        random.choice(columns, SPIKES, replace=False), random.choice([-1, 1], SPIKES), strict=True
    )
    b = sum(sign * dense_block(j // BLOCK)[:, j % BLOCK] for j, sign in spikes)
    chunks = (ROWS,), (BLOCK,) * (columns // BLOCK)
    A = da.map_blocks(
        lambda block_id: dense_block(block_id[1]), chunks=chunks, meta=np.empty((0, 0))
    )
    l1dist.ingest(A, store, b + 1e-3 * random.standard_normal(ROWS), block_columns=BLOCK)


def write_huge_sparse(store, columns):
    random, m = np.random.default_rng(0), 100_000
    # One entry in each fifth of the rows, so that a column's five are distinct.
    rows = random.integers(0, m // 5, (columns, 5), np.int32) + np.arange(0, m, m // 5, np.int32)
    values = random.standard_normal((columns, 5))
    values /= np.sqrt(np.einsum("ij,ij->i", values, values))[:, np.newaxis]
    pointers = np.arange(0, 5 * columns + 1, 5, np.int32)
    A = scipy.sparse.csc_array((values.ravel(), rows.ravel(), pointers), (m, columns))
    b = A[:, random.choice(columns, 200, replace=False)] @ random.choice([-1.0, 1.0], 200)
    l1dist.ingest(A, store, b + 1e-3 * random.standard_normal(m))


def elsewhere(function, *arguments):
    """Run in another process, so that this one's memory is the coordinator's alone."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(function, repeats=1, before=lambda: None):
    times = []
    for _ in range(repeats):
        before()
        started = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - started)
    return min(times), value


@contextmanager
def peak_memory():
    """Yields a list whose one entry ends as this process's largest resident size, in GB."""
    peak, done = [0.0], threading.Event()

    def watch():
        while not done.wait(0.02):
            peak[0] = max(peak[0], psutil.Process().memory_info().rss / 1e9)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


@contextmanager
def workers(count, small_store):
    with local_cluster(count, threads_per_worker=1, memory_limit="1GB") as client:
        l1dist.lasso(small_store, lam_ratio=0.1, client=client)
        yield client


def read_files(paths):
    def read(share):
        buffer = bytearray(2**23)
        for path in share:
            with path.open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(read, [paths[::2], paths[1::2]]))


def cold(store, small, options):
    size, repeats = 8 * ROWS * options.columns, 3 if options.columns <= 500_000 else 1
    reading, _ = timed(
        lambda: read_files(files(f"{store}/AT")), repeats, lambda: drop_from_cache(store)
    )
    with workers(2, small) as client, peak_memory() as peak:
        disk = psutil.disk_io_counters().read_bytes
        seconds, result = timed(
            lambda: l1dist.lasso(store, lam_ratio=0.1, client=client),
            repeats,
            lambda: drop_from_cache(store),
        )
        disk = (psutil.disk_io_counters().read_bytes - disk) / repeats
        with get_task_stream(client) as stream:
            warm, _ = timed(lambda: l1dist.lasso(store, lam_ratio=0.1, client=client))
    scans = [task for task in stream.data if "scan" in task["key"][0]]
    print(f"{size / 1e9:g} GB, two workers: {result}")
    print(
        f"  cold solve {seconds:.2f} s; cold read of A's files on two threads {reading:.2f} s; "
        f"cached solve {warm:.2f} s"
    )
    print(
        f"  read {result.bytes_read / size:.3f} of A's bytes ({disk / size:.3f} by the disk's "
        f"count); coordinator {peak[0]:.2f} GB"
    )
    print(
        f"  {result.iterations + 1} scans in {len(scans)} tasks, "
        f"{len(stream.data) - len(scans)} gather tasks; "
        f"a scan task returns {max(task['nbytes'] for task in scans)} bytes"
    )


def set_checks(enabled):
    """The library has no switch for its checks, so they are taken out of it, in this process."""
    mock.patch.stopall()
    if enabled:
        return

    def decoded(chunks, chunk, stored):
        return chunks._encoding.rows(stored[:-CHECKSUM_BYTES])[: chunks._rows_in(chunk)]

    def lines(store, columns):
        return store.entries.read_ranges(columns, columns + 1, check=False)

    mock.patch.object(EncodedChunks, "_decoded", decoded).start()
    mock.patch.object(MatrixStore, "_lines", lines).start()
    mock.patch.object(LocalChunks, "check_unchanged", lambda *_: None).start()
    mock.patch.object(MatrixStore, "check_not_replaced", lambda _: None).start()


def checks(store, small, options):
    """The same solves with and without the checks, in turn; the median of each."""
    times = {(cached, enabled): [] for cached in (False, True) for enabled in (False, True)}
    with workers(2, small) as client:
        for _ in range(9):
            for cached, enabled in times:
                set_checks(enabled)
                client.run(set_checks, enabled)
                if not cached:
                    drop_from_cache(store)
                seconds, _ = timed(lambda: l1dist.lasso(store, lam_ratio=0.1, client=client))
                times[cached, enabled].append(seconds)
    print("| Solve on two workers | Unchecked | Checked | Share of the checks |\n|---|---|---|---|")
    for cached, name in enumerate(("cold", "cached")):
        bare, checked = (np.median(times[cached, enabled]) for enabled in (False, True))
        print(f"| {name} | {bare:.3f} s | {checked:.3f} s | {1 - bare / checked:.0%} |")


def serve_slowly(root, pipe):
    with LocalS3(root, latency=0.02, bytes_per_second=50e6) as server:
        pipe.send(server.options)
        while pipe.recv():
            pipe.send((len(server.log), sum(request.size for request in server.log)))
            server.log.clear()


def download(objects):
    """Every object, in ranges of 8 MB, which are thrown away."""

    def fetch(key, start):
        objects.get(key, start, start + 8_000_000)

    sizes = objects.sizes().items()
    ranges = [(key, start) for key, size in sizes for start in range(0, size, 8_000_000)]
    results([objects.submit(fetch, *each) for each in ranges])


def s3(store, small, options):
    """20 ms a request and 50 MB/s a connection, from a server in another process."""
    folder, context = Path(store).parent, get_context("spawn")
    pipe, far_end = context.Pipe()
    server = context.Process(target=serve_slowly, args=(folder.parent, far_end), daemon=True)
    server.start()
    keys, url = pipe.recv(), f"s3://{folder.name}/{Path(store).name}"
    keywords = {"storage_options": keys, "client": False}
    l1dist.lasso(f"s3://{folder.name}/{Path(small).name}", lam_ratio=0.1, **keywords)

    def row(name, connections, work):
        pipe.send(True)
        pipe.recv()
        with dask.config.set({"l1dist.connections": connections}):
            seconds, outcome = timed(work)
        assert outcome is None or np.all(outcome.converged)
        pipe.send(True)
        requests, sent = pipe.recv()
        print(f"| {name} | {connections} | {seconds:.2f} s | {requests} | {sent / 1e9:.2f} GB |")

    print("| | Connections | Time | Requests | Fetched |\n|---|---|---|---|---|")
    for count in (10, 32):
        row("download", count, lambda count=count: download(Objects(url, keys, count)))
        row("solve", count, lambda: l1dist.lasso(url, lam_ratio=0.1, **keywords))
    row("path", 32, lambda: l1dist.lasso_path(url, n_lams=20, lam_min_ratio=0.05, **keywords))
    pipe.send(False)
    server.join()


def fista_on_dask(A, b, lam, limit):
    """FISTA with backtracking and restarts; the seconds to the gap, or None at the time limit."""
    started = time.perf_counter()
    x = last_x = np.zeros(A.shape[1])
    r = last_r = b
    z = last_z = (A.T @ b).compute()
    curvature, run = 1.0, 0
    while time.perf_counter() - started < limit:
        momentum = run / (run + 3)
        y, r_y, z_y = (
            now + momentum * (now - last) for now, last in ((x, last_x), (r, last_r), (z, last_z))
        )
        v = y + z_y / curvature
        trial = v - np.clip(v, -lam / curvature, lam / curvature)
        residual = b - (A @ trial).compute()
        if np.sum((r_y - residual) ** 2) > curvature * np.sum((trial - y) ** 2):
            curvature *= 2
            continue
        run, curvature = 0 if (y - trial) @ (trial - x) > 0 else run + 1, 0.8 * curvature
        last_x, last_r, last_z, x, r, z = x, r, z, trial, residual, (A.T @ residual).compute()
        dual, primal = r * min(1, lam / np.abs(z).max()), r @ r / 2 + lam * np.abs(x).sum()
        if primal - (b @ dual - dual @ dual / 2) <= GAP * primal:
            return time.perf_counter() - started
    return None


def as_memmap(store, folder):
    source = recognise(store).data
    A = np.lib.format.open_memmap(f"{folder}/A.npy", "w+", float, source.shape, fortran_order=True)
    for start in range(0, source.shape[1], BLOCK):
        A[:, start : start + BLOCK] = source.block(start, start + BLOCK)
    A.flush()
    return np.load(f"{folder}/A.npy", mmap_mode="r"), source.b


def peers(store, small, options):
    from skglm import Lasso

    A, b = as_memmap(store, Path(store).parent)
    lam = 0.1 * l1dist.lambda_max(store)
    with workers(2, small) as client:
        ours, _ = timed(lambda: l1dist.lasso(store, lam=lam, client=client), 4)
    threads, _ = timed(lambda: l1dist.lasso(store, lam=lam), 4)
    print(f"cached: l1dist {ours:.2f} s on two workers, {threads:.2f} s on two threads")
    warnings.simplefilter("ignore")
    Lasso(lam / ROWS, fit_intercept=False).fit(A[:, :BLOCK], b)
    for exponent in range(-5, -14, -1):
        model = Lasso(lam / ROWS, tol=10.0**exponent, fit_intercept=False)
        seconds, _ = timed(lambda model=model: model.fit(A, b))
        if worst_gap(A, b, np.array([lam]), model.coef_[:, np.newaxis]) <= GAP:
            break
    print(
        f"  skglm on the memmap {seconds:.2f} s at tol=1e{exponent}: {seconds / ours:.1f}x the "
        "workers' time"
    )
    seconds = fista_on_dask(da.from_array(A, (ROWS, 10 * BLOCK), name=False), b, lam, options.limit)
    shown, ratio = ("", seconds / ours) if seconds else ("> ", options.limit / ours)
    print(
        f"  FISTA on dask.array over the memmap {shown}{seconds or options.limit:.1f} s: "
        f"{shown}{ratio:.0f}x"
    )


def scan(store, small, options):
    source = recognise(store).data
    query = Query(source.b, Ranking(np.ones(1), np.ones(1)), 256)

    def exact_scan(client):
        with opened(source, client) as matrix:
            matrix._use_sketch = False
            return timed(lambda: matrix.scan([query]), 12)[0]

    drop_from_cache(store)
    l1dist.lasso(store, lam_ratio=0.1)
    fragmented = exact_scan(False)  # scattered reads have broken the cache into small pages
    drop_from_cache(store)
    exact_scan(False)
    A = np.empty(source.shape, order="F")
    for start in range(0, A.shape[1], BLOCK):
        A[:, start : start + BLOCK] = source.block(start, start + BLOCK)
    product, _ = timed(lambda: A.T @ query.vector, 12)
    on_threads = exact_scan(False)
    print(
        f"cached exact scan {on_threads:.3f} s; Aᵀr in memory {product:.3f} s: "
        f"{on_threads / product:.2f}x"
    )
    print(f"  where a sketched solve came first {fragmented:.3f} s: {fragmented / product:.2f}x")
    times = []
    for count in (1, 2):
        with workers(count, small) as client:
            times.append(exact_scan(client))
    print(f"  one worker {times[0]:.3f} s, two {times[1]:.3f} s: {times[0] / times[1]:.2f}x")


def paths(store, small, options):
    size = 8 * ROWS * options.columns
    path = l1dist.lasso_path(store, lam_min_ratio=0.05)
    chosen = l1dist.select(store, rule="cv", lam_min_ratio=0.05)
    assert path.converged.all() and chosen.converged
    print(f"path of 100 values: {path.bytes_read / size:.2f} of A's bytes, {path.seconds:.1f} s")
    print(
        f"  5-fold cross-validation: {chosen.bytes_read / path.bytes_read:.2f}x the path's "
        f"bytes, {chosen.seconds:.1f} s"
    )


def sparse(folder):
    small, times = f"{folder}/small-sparse.zarr", []
    elsewhere(write_huge_sparse, small, 50_000)
    for columns in (5_000_000, 50_000_000):
        store = f"{folder}/sparse-{columns}.zarr"
        elsewhere(write_huge_sparse, store, columns)
        with workers(2, small) as client, peak_memory() as peak:
            seconds, result = timed(
                lambda store=store: l1dist.lasso(store, lam_ratio=0.2, client=client), 2
            )
        times.append(seconds)
        print(
            f"huge-sparse, {columns:,} columns: {seconds:.2f} s, {result.iterations + 1} scans, "
            f"coordinator {peak[0]:.2f} GB\n  {result}"
        )
    print(f"  ten times the columns: {times[1] / times[0]:.1f}x the time")


DENSE_PARTS = {
    "cold": cold,
    "checks": checks,
    "s3": s3,
    "paths": paths,
    "scan": scan,
    "peers": peers,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder")
    parser.add_argument("parts", nargs="*", help=f"of: sparse, {', '.join(DENSE_PARTS)}")
    parser.add_argument("--columns", type=int, default=200_000, help=f"a multiple of {BLOCK}")
    parser.add_argument("--limit", type=float, default=30, help="seconds for FISTA")
    options = parser.parse_args()
    parts = options.parts or ["sparse", *DENSE_PARTS]
    os.makedirs(options.folder, exist_ok=True)
    if "sparse" in parts:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            sparse(folder)
    if parts != ["sparse"]:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            store, small = f"{folder}/huge.zarr", f"{folder}/small.zarr"
            elsewhere(write_huge, small, 4 * BLOCK)
            seconds, _ = timed(lambda: elsewhere(write_huge, store, options.columns))
            print(f"generated and ingested in {seconds:.0f} s")
            for part in parts:
                if part != "sparse":
                    DENSE_PARTS[part](store, small, options)


if __name__ == "__main__":
    main()
