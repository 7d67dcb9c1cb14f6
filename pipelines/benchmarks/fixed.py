"""The peer benchmark: l1dist beside skglm, celer, scikit-learn and adelie, in one run.

    pip install skglm celer scikit-learn
    python -m venv .venv/adelie && .venv/adelie/bin/pip install adelie    # it needs NumPy 1
    L1DIST_DATA=... python -m pipelines.benchmarks.fixed --adelie .venv/adelie/bin/python [--paths]

Each peer runs at the loosest of its tolerances, in steps of ten, at which the gap recomputed from
its coefficients is at most 1e-6. A peer is given up once a solve takes twice the fastest
peer's, or the time limit; the table then shows that bound. adelie runs on all cores and on one,
which is faster on small problems.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
import scipy.sparse

import l1dist
from pipelines.peers.lasso import GAP
from pipelines.workloads import fixed as workloads

PEERS = ("skglm", "adelie", "adelie-serial", "celer", "sklearn")
# Running this peer first shortens the others' time limit, and changes nothing else.
LIKELY_FASTEST = {
    ("tall", False): "sklearn",
    **{(name, True): "adelie" for name in workloads.PATHS},
}


def race(python, solver, folder, limit, repeats):
    """The solver's best time, or None; and the text for the table."""
    command = [python, "-m", "pipelines.peers.lasso", solver, folder, str(limit), str(repeats)]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    runs = [json.loads(line) for line in ended.stdout.splitlines() if line.startswith("{")]
    passed = [(run["seconds"], run["tol"]) for run in runs if run["gap"] <= GAP]
    if passed:
        seconds, tol = min(passed)
        return seconds, f"{seconds:.3g}" + f" ({tol:.0e})" * (solver != "l1dist")
    if ended.returncode == -signal.SIGALRM:
        return None, f"> {limit:.3g}"
    if ended.returncode:
        print(f"{solver}: {ended.stderr.strip().splitlines()[-1:]}", file=sys.stderr)
    return None, "failed" if ended.returncode else "gap not met"


def one_product(A, b):
    """The floor of any solver: the time of Aᵀb."""
    times = []
    for _ in range(7):
        started = time.perf_counter()
        A.T @ b
        times.append(time.perf_counter() - started)
    return min(times)


def extra_memory(A, b, lam):
    """The peak of what a solve allocates, over the size of A."""
    l1dist.lasso(A, b, lam)
    tracemalloc.start()
    l1dist.lasso(A, b, lam)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / A.nbytes


def measure(name, options):
    A, b, lam = workloads.make(name, options.seed, options.size)
    lams = np.geomspace(np.abs(A.T @ b).max(), lam, 100) if options.paths else np.array([lam])
    with tempfile.TemporaryDirectory() as folder:
        sparse = scipy.sparse.issparse(A)
        if sparse:
            scipy.sparse.save_npz(f"{folder}/A.npz", A, compressed=False)
        for key, array in {"b": b, "lams": lams, **({} if sparse else {"A": A})}.items():
            np.save(f"{folder}/{key}.npy", array)
        ours, cell = race(sys.executable, "l1dist", folder, options.limit, options.repeats)
        cells, fastest = {"name": name, "l1dist": cell, **dict.fromkeys(PEERS)}, np.inf
        for peer in sorted(
            PEERS, key=lambda peer: peer != LIKELY_FASTEST.get((name, options.paths))
        ):
            python = options.adelie if "adelie" in peer else sys.executable
            limit = min(options.limit, max(1.0, 2 * fastest))
            seconds, cell = (
                race(python, peer, folder, limit, options.repeats) if python else (None, "not run")
            )
            cells[peer] = cell
            fastest = min(fastest, seconds or np.inf)
    cells = list(cells.values())
    ratio = min(fastest, options.limit) / ours if ours else np.nan
    cells.append(f"{'> ' * (fastest == np.inf)}{ratio:.1f}x")
    cells.append("" if sparse or not ours else f"{ours / one_product(A, b):.1f}")
    cells.append("" if sparse or options.paths else f"{extra_memory(A, b, lam):.0%}")
    return ratio, cells


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="workloads; by default all")
    parser.add_argument("--paths", action="store_true", help="100 values of λ in place of one")
    parser.add_argument("--adelie", metavar="PYTHON", help="the interpreter that has adelie")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one solve")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=float, default=1, help="scales the synthetic workloads")
    options = parser.parse_args()
    header = ["workload", "l1dist (s)", *PEERS, "speed-up", "time / Aᵀr", "memory / A"]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    ratios = []
    for name in options.names or (workloads.PATHS if options.paths else workloads.SINGLE):
        try:
            ratio, cells = measure(name, options)
        except workloads.MissingData as reason:
            print(f"{name} skipped: {reason}", file=sys.stderr)
            continue
        ratios.append(ratio)
        print("| " + " | ".join(cells) + " |", flush=True)
    mean = np.exp(np.log(ratios).mean())
    print(f"\nOver the fastest peer: {mean:.1f}x in geometric mean, {min(ratios):.1f}x at worst.")


if __name__ == "__main__":
    main()
