"""Certified paths straight from a .bed, on simulated cohorts.

    python -m pipelines.benchmarks.genotypes FOLDER cohort --adelie PYTHON    # 0.5 GB, both losses
    python -m pipelines.benchmarks.genotypes FOLDER biobank                   # 5 GB

`cohort` has 50 values of λ down to 0.12·λ_max, with an intercept. The logistic loss takes the
trait's upper half as cases. adelie runs on two threads at its default tolerance, and its conversion
of the file is not counted. It needs NumPy 1, so PYTHON is that of an environment of its own.
`biobank` goes down the default grid until it has 10,000 nonzeros. The files are kept under FOLDER.
"""

import argparse
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from pipelines.benchmarks.hard import private_memory
from pipelines.workloads.genotypes import read_counts, read_trait, simulate

SIZES = {"cohort": (20_000, 100_000, 1000), "biobank": (100_000, 200_000, 10_000)}
GRIDS = {"cohort": {"n_lams": 50, "lam_min_ratio": 0.12}, "biobank": {"max_nonzero": 11_000}}


def target(prefix, loss):
    trait = read_trait(prefix)
    return trait if loss == "squared" else 1.0 * (trait > 0)


def adelie_seconds(prefix, loss, lams):
    import adelie

    y, file = target(prefix, loss), adelie.io.snp_unphased(f"{prefix}.adelie")
    if not os.path.exists(f"{prefix}.adelie"):
        file.write(read_counts(prefix, y.size), n_threads=2)
    file.read()
    started = time.perf_counter()
    state = adelie.grpnet(
        adelie.matrix.snp_unphased(file, n_threads=2),
        (adelie.glm.gaussian if loss == "squared" else adelie.glm.binomial)(y),
        lmda_path=np.array(lams) / y.size,
        **{"early_exit": False, "progress_bar": False, "n_threads": 2},
    )
    assert state.betas.shape[0] == len(lams)
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("workload", choices=SIZES)
    parser.add_argument("--adelie", metavar="PYTHON")
    parser.add_argument(
        "--loss", choices=["squared", "logistic"], help="by default, both for cohort"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lams", help=argparse.SUPPRESS)
    options = parser.parse_args()
    workload, prefix = options.workload, options.folder / f"{options.workload}-{options.seed}"
    if options.lams:
        return print(adelie_seconds(prefix, options.loss, json.loads(options.lams)))
    import l1dist

    options.folder.mkdir(parents=True, exist_ok=True)
    warm = options.folder / "warm-up"
    for name, sizes in (prefix, SIZES[workload]), (warm, (3000, 6000, 600)):
        if not os.path.exists(f"{name}.fam"):
            simulate(name, *sizes, options.seed)
    header = [
        "loss",
        "seconds",
        "nonzeros",
        "certified",
        "file reads",
        "peak GB",
        "adelie (s)",
        "speed-up",
    ]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    both = ["squared", "logistic"][: 1 + (workload == "cohort")]
    for loss in [options.loss] if options.loss else both:
        model, peak, times = {"loss": loss, "fit_intercept": True}, [0], []
        l1dist.lasso_path(f"{warm}.bed", target(warm, loss), **GRIDS["cohort"], **model)
        threading.Thread(target=private_memory, args=(peak,), daemon=True).start()
        for _ in range(2 if workload == "cohort" else 1):
            y, started = target(prefix, loss), time.perf_counter()
            path = l1dist.lasso_path(f"{prefix}.bed", y, **GRIDS[workload], **model)
            times.append(time.perf_counter() - started)
        reads = path.attrs["bytes_read"] / os.path.getsize(f"{prefix}.bed")
        cells = [loss, f"{min(times):.3g}", int(path.nnz[-1]), bool(path.converged.all())]
        cells += [f"{reads:.1f}", f"{peak[0] / 1e9:.2f}", "", ""]
        if options.adelie:
            command = [
                options.adelie,
                *("-m", __spec__.name, *sys.argv[1:]),
                "--loss",
                loss,
                "--lams",
                str(path.lam.values.tolist()),
            ]
            theirs = float(subprocess.check_output(command, text=True).split()[-1])
            cells[-2:] = f"{theirs:.3g}", f"{theirs / min(times):.1f}x"
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
