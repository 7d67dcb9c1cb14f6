"""Out of core on a hard problem: correlated columns, thousands of nonzeros, whole paths.

    python -m pipelines.benchmarks.hard FOLDER [PART ...] [--workers 2]

The store is float32, an AR(1) chain of columns, with one normal effect for every ten rows and noise
of half the signal's norm. Each fit has an intercept and `standardize`, and runs in a process of its
own, whose peak memory less mapped pages is sampled. `cold` drops the store from the page cache at
every iteration, as one larger than memory would be.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import threading
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from pipelines.harness.page_cache import drop_from_cache

MODEL = {"fit_intercept": True, "standardize": True}
PARTS = ("0.3", "0.1", "0.03", "cold", "memory", "path", "resume", "cv", "logistic")


def build(options, store):
    import scipy.signal

    import l1dist

    random, (m, n), rho = np.random.default_rng(options.seed), options.shape, options.rho
    lines, state = np.empty((n, m), np.float32), rho * random.standard_normal((1, m))
    for first in range(0, n, 1000):
        fresh = random.standard_normal((min(1000, n - first), m), np.float32)
        block, state = scipy.signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], fresh, 0, state)
        lines[first : first + 1000] = block
    signal = random.standard_normal(m // 10) @ lines[random.choice(n, m // 10, replace=False)]
    l1dist.ingest(lines.T, store, signal + signal.std() / 2 * random.standard_normal(m))


def private_memory(peak):
    while True:
        _, resident, shared = map(int, Path("/proc/self/statm").read_text().split()[:3])
        peak[0] = max(peak[0], (resident - shared) * resource.getpagesize())
        time.sleep(0.01)


def fit(part, A, b, options, checkpoint):
    import zarr

    import l1dist

    if part in ("path", "resume", "logistic"):
        grid = {"lam_min_ratio": 0.03, "checkpoint": checkpoint}
        if part == "logistic":  # down to 0.1, with classes drawn from the model
            b, grid = zarr.open_group(A, mode="r")["b"][:], {"lam_min_ratio": 0.1, "loss": part}
            b = np.random.default_rng(options.seed).logistic(size=b.size) < 2 * b / b.std()
        path = l1dist.lasso_path(A, b, **grid, **MODEL)
        return path.attrs["bytes_read"], int(path.nnz[-1]), bool(path.converged.all())
    if part == "cv":
        result = l1dist.select(A, b, "cv", lam_min_ratio=0.03, **MODEL)
    else:
        ratio = options.ratio if part in ("cold", "memory") else float(part)
        callback = (lambda _: drop_from_cache(A)) if part == "cold" else None
        result = l1dist.lasso(A, b, lam_ratio=ratio, callback=callback, **MODEL)
    return result.bytes_read, result.support.size, result.converged


def measure(part, store, options):
    """Run one part in this process, and print its figures."""
    import dask
    import zarr

    from l1dist._execution.cluster import local_cluster

    A, b, peak = str(store), None, [0]
    warnings.filterwarnings("ignore", "the best λ")
    if part == "memory":
        group = zarr.open_group(store, mode="r")
        A, b = group["AT"][:].T, group["b"][:]
    else:
        dask.config.set({"l1dist.coordinator-memory": options.memory})
    with local_cluster(options.workers, threads_per_worker=1) if options.workers else nullcontext():
        fit("0.9", A, b, options, None)  # loads the kernels, here and on the workers
        if part == "cold":
            drop_from_cache(store)
        threading.Thread(target=private_memory, args=(peak,), daemon=True).start()
        print("started", flush=True)
        blocks, started = resource.getrusage(resource.RUSAGE_SELF).ru_inblock, time.perf_counter()
        checkpoint = store.with_name("checkpoint.zarr") if part == "resume" else None
        figures = fit(part, A, b, options, checkpoint)
        seconds = time.perf_counter() - started
        from_disk = 512 * (resource.getrusage(resource.RUSAGE_SELF).ru_inblock - blocks)
    print(json.dumps([seconds, *figures, peak[0], from_disk]))


def in_child(part, kill_after=None):
    command = [sys.executable, "-m", __spec__.name, *sys.argv[1:], "--measure", part]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        child.stdout.readline()
        if kill_after is None:
            return json.loads(child.stdout.readline())
        time.sleep(kill_after)
        child.kill()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the store is written, and kept")
    parser.add_argument(
        "parts", nargs="*", default=PARTS, help="a share of λ_max, or of: " + ", ".join(PARTS[3:])
    )
    parser.add_argument("--shape", type=int, nargs=2, default=(8000, 200_000))
    parser.add_argument("--rho", type=float, default=0.9)
    parser.add_argument("--ratio", type=float, default=0.03, help="for `cold` and `memory`")
    parser.add_argument("--memory", default="2GB", help="the solver's budget")
    parser.add_argument("--workers", type=int, default=0, help="by default, threads")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    (m, n), times = options.shape, {}
    store = options.folder / f"chain-{m}x{n}-{options.rho}-{options.seed}.zarr"
    if options.measure:
        return measure(options.measure, store, options)
    if not store.exists():
        options.folder.mkdir(parents=True, exist_ok=True)
        build(options, store)
    header = ["part", "seconds", "read / A", "from disk / A", "nonzeros", "certified", "peak GB"]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for part in options.parts:
        if part == "resume":  # after a kill at 80% of the path's time
            shutil.rmtree(store.with_name("checkpoint.zarr"), ignore_errors=True)
            in_child(part, 0.8 * (times.get("path") or in_child("path")[0]))
        times[part], read, nonzeros, certified, peak, from_disk = in_child(part)
        shares = (f"{count / (4 * m * n):.2f}" for count in (read, from_disk))
        cells = part, f"{times[part]:.3g}", *shares, nonzeros, certified, f"{peak / 1e9:.2f}"
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
