"""Store an edge list of 200 million edges, and rank 10,000 seeds on it, in little memory.

    python -m pipelines.benchmarks.pagerank_large --folder /big/disk

It needs about 10 GB in the folder, and deletes what it wrote. Each step is a run of the `l1dist`
command. Its memory is the peak of what it holds less mapped files, sampled every 10 ms from
/proc, so this runs on Linux. Exits with 1 if a step needs 1.5 GB.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
from pyarrow import csv

from pipelines.workloads.graphs import power_law_ends

BLOCK = 2**22


def write_edges(path, nodes, edges, rng):
    """In no order. Returns some sources, to be the seeds."""
    labels = rng.permutation(nodes)
    options = csv.WriteOptions(include_header=False, delimiter="\t")
    with path.open("wb") as file:
        for first in range(0, edges, BLOCK):
            count = min(BLOCK, edges - first)
            sources = labels[power_law_ends(rng, nodes, count, 3.0)]
            targets = labels[power_law_ends(rng, nodes, count, 2.5)]
            csv.write_csv(pa.table({"source": sources, "target": targets}), file, options)
    return np.unique(sources)


def measured(*arguments):
    """The seconds that the command took, its peak in GB, and the JSON that it printed."""
    command = [sys.executable, "-m", "l1dist", "pagerank", "--json", *map(str, arguments)]
    peak, start = 0, time.perf_counter()
    with tempfile.TemporaryFile() as printed, subprocess.Popen(command, stdout=printed) as process:
        while process.poll() is None:
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = max(peak, int(status.split("RssAnon:")[1].split()[0]))
            time.sleep(0.01)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed")
        printed.seek(0)
        return time.perf_counter() - start, peak * 1024 / 1e9, json.load(printed)


@click.command(help=__doc__)
@click.option("--edges", default=200_000_000, show_default=True)
@click.option("--nodes", default=10_000_000, show_default=True)
@click.option("--seeds", default=10_000, show_default=True)
@click.option("--folder", type=click.Path(exists=True, file_okay=False))
def main(edges, nodes, seeds, folder):
    rng, peaks = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory(dir=folder) as name:
        listed, store, chosen = (Path(name) / part for part in ("g.txt", "g.zarr", "seeds.txt"))
        sources = write_edges(listed, nodes, edges, rng)
        np.savetxt(chosen, rng.choice(sources, seeds, replace=False), "%d")
        few = Path(name) / "few.txt"  # among these hubs, the sparse form costs far more a seed
        np.savetxt(few, rng.choice(sources, max(1, seeds // 20), replace=False), "%d")
        ranking = (store, "--top-k", 32, "--out", Path(name) / "ranks.csv", "--seeds-file")
        steps = {
            "store the edge list": (listed, "--save-graph", store),
            f"{seeds:,} seeds, `--eps 1e-6`": (*ranking, chosen, "--eps", 1e-6),
            f"{max(1, seeds // 20):,} seeds, `--lam 1e-4`": (*ranking, few, "--lam", 1e-4),
        }
        print(f"{edges:,} edges\n\n| Step | Nodes | Seconds | Peak, GB |\n|---|---|---|---|")
        for step, arguments in steps.items():
            seconds, peak, record = measured(*arguments)
            peaks.append(peak)
            print(f"| {step} | {record['n_nodes']:,} | {seconds:.0f} | {peak:.2f} |", flush=True)
    sys.exit(0 if max(peaks) < 1.5 else 1)


if __name__ == "__main__":
    main()
