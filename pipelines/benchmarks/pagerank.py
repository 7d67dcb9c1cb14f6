"""Personalized PageRank beside igraph, NetworKit and a plain push (pip install igraph networkit).

    python -m pipelines.benchmarks.pagerank                  # every part but `cluster`
    python -m pipelines.benchmarks.pagerank --part eps --sizes 5000 --exponent 2.2

The parts `single`, `eps` and `lam` give the CPU time of one thread, on power-law graphs and on the
two real graphs in L1DIST_DATA, each prepared beforehand for every contestant.

The others run batches on the `web` graph. Their times are those of whole calls, best of
`--repeats`, after a warm-up. Ours include checking and preparing the graph; igraph's leave out
building it. Exits with 1 if a target is missed. pagerank_large.py tries a graph beyond memory.
"""

import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import click
import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from l1dist._execution.cluster import local_cluster
from l1dist._execution.threads import thread_count
from l1dist._pagerank import pagerank
from pipelines.benchmarks.pagerank_queries import TABLES
from pipelines.workloads.graphs import graphs

BATCH = 128
PARTS = (*TABLES, "peer", "scaling", "cluster")


def web(n, seed=0):
    """Sites of 100 pages. A tenth of the pages dangle; the rest have Poisson(8) links.

    95% of links go to place ⌊100u²⌋ of their own site, the others to page ⌊n·u³⌋.
    """
    rng = np.random.default_rng(seed)
    sources = np.repeat(np.arange(n, dtype=np.int32), rng.poisson(8, n) * (rng.random(n) >= 0.1))
    u = rng.random(len(sources))
    near = np.minimum(sources // 100 * 100 + (100 * u**2).astype(np.int32), n - 1)
    targets = np.where(rng.random(len(u)) < 0.95, near, (n * u**3).astype(np.int32))
    return sp.csr_array((np.ones(len(u)), (sources, targets)), shape=(n, n))


def draw_seeds(graph, count):
    return np.random.default_rng(1).choice(graph.shape[0], count, replace=count > graph.shape[0])


def best_time(run, repeats):
    times = []
    for _ in range(repeats + 1):
        answer = None  # free the last one first
        start = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - start)
    return min(times[1:]), answer


def verdict(text, met):
    print(f"  {text}: {'met' if met else 'MISSED'}", flush=True)
    return bool(met)


def peer(graph, repeats):
    import igraph

    seeds, edges = draw_seeds(graph, BATCH), graph.tocoo()
    pairs = np.repeat(np.c_[edges.row, edges.col], edges.data.astype(int), axis=0)
    network = igraph.Graph(graph.shape[0], pairs, directed=True)  # faster than with weights
    # The sample has the batch's share of dangling seeds, on which igraph may be quicker.
    sample = np.argsort(np.diff(graph.indptr)[seeds], kind="stable")[6::13]
    theirs, exact = best_time(
        lambda: [network.personalized_pagerank(reset_vertices=int(seeds[k])) for k in sample], 1
    )
    theirs /= len(sample)
    print(f"igraph {igraph.__version__}: {1e3 * theirs:.1f} ms a seed, over {len(sample)} seeds")
    met = True
    for settings, target in [({"tol": 1e-6}, 5), ({"lam": 1e-4}, 100)]:
        seconds, result = best_time(lambda s=settings: pagerank(graph, seeds, **s), repeats)
        ours = seconds / BATCH
        print(f"{settings}: {1e3 * ours:.2f} ms and {result.scores.nnz // BATCH} nonzeros a seed")
        met &= verdict(f"{theirs / ours:.0f}x igraph, target {target}x", theirs >= target * ours)
        met &= verdict("every seed converged", result.converged.all())
        if "tol" in settings:
            distance = np.abs(result.scores[sample].toarray() - exact).sum(axis=1)
            text = f"distance from igraph {distance.max():.1e}, bound {result.error.max():.1e}"
            met &= verdict(text, (distance <= result.error[sample] + 1e-9).all())
    return met


def scaling(graph, repeats):
    met, graphs = True, (graph, web(10 * graph.shape[0]))
    for count in (BATCH, 2048):
        small, large = (
            best_time(lambda g=g, s=seeds: pagerank(g, s, lam=1e-4), repeats)[0] / count
            for g, seeds in ((g, draw_seeds(g, count)) for g in graphs)
        )
        print(f"lam=1e-4, {count} seeds: {1e3 * small:.2f} ms a seed, {1e3 * large:.2f} ms at 10n")
        met &= verdict(f"ratio {large / small:.2f}, target 2", large <= 2 * small)
    return met


def cluster(graph, count):
    import psutil
    import zarr

    seeds, settings = draw_seeds(graph, count), {"lam": 1e-4, "top_k": 50}
    peaks, killed, finished = {}, [], threading.Event()

    def watch(client, out):
        """Sample the workers' memory, and kill one when a tenth of the seeds are stored."""
        while not finished.wait(0.1):
            for pid in [nanny.pid for nanny in client.cluster.workers.values() if nanny.pid]:
                with suppress(psutil.NoSuchProcess):
                    peaks[pid] = max(peaks.get(pid, 0), psutil.Process(pid).memory_info().rss)
            stored = zarr.open_group(out, mode="r").attrs["seeds_done"] if out.exists() else 0
            if not killed and count / 10 <= stored < count:
                killed.append(next(iter(peaks)))
                os.kill(killed[0], signal.SIGKILL)

    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(2, threads_per_worker=1, memory_limit="2GB") as client,
    ):
        out = Path(folder) / "ranks.zarr"
        watcher = threading.Thread(target=watch, args=(client, out))
        watcher.start()
        start = time.perf_counter()
        try:
            result = pagerank(graph, seeds, **settings, out=out, client=client, progress=True)
        finally:
            finished.set()
            watcher.join()
        print(f"{count} seeds on two workers, to Zarr: {time.perf_counter() - start:.1f} s")
        step = max(1, count // 1000)
        alone = pagerank(graph, seeds[::step], **settings, client=False)
        same = result.converged.all() and (result.scores[::step] != alone.scores).nnz == 0
    peak = max(peaks.values()) / 1e9
    met = verdict(f"largest worker {peak:.2f} GB, target 2 GB", peak < 2)
    return met & verdict(f"{len(killed)} worker killed, answers unchanged", killed and same)


def table(measure, title, columns, named, seed):
    print(f"\n{title}\n\n| {' | '.join(columns)} | Target |\n{'|---' * (len(columns) + 1)}|")
    all_met = True
    for name, adjacency in named:
        for *cells, met in measure(name, adjacency, np.random.default_rng(seed)):
            word = "none" if met is None else "met" if met else "MISSED"
            print(f"| {' | '.join(map(str, cells))} | {word} |", flush=True)
            all_met &= word != "MISSED"
    return all_met


@click.command(help=__doc__)
@click.option("--part", "parts", type=click.Choice(PARTS), multiple=True, default=PARTS[:-1])
@click.option("--nodes", default=281_000, show_default=True)
@click.option("--seeds", default=100_000, show_default=True, help="For the cluster part.")
@click.option("--repeats", default=3, show_default=True)
@click.option("--sizes", default="5000,100000,1000000", show_default=True)
@click.option("--exponent", type=float, help="Use Chung-Lu graphs with this exponent, above 2.")
@click.option("--directed", is_flag=True, help="Make the power-law graphs directed.")
@click.option("--seed", default=0, show_default=True, help="Of those graphs and their queries.")
def main(parts, nodes, seeds, repeats, sizes, exponent, directed, seed):
    met = []
    if tables := [part for part in parts if part in TABLES]:
        named = list(graphs(map(int, sizes.split(",")), exponent, seed, directed))
        with threadpool_limits(1):
            met += [table(*TABLES[part], named, seed) for part in tables]
    runs = {"peer": (peer, repeats), "scaling": (scaling, repeats), "cluster": (cluster, seeds)}
    if batches := [runs[part] for part in parts if part in runs]:
        graph = web(nodes)
        print(f"\nweb: {nodes} nodes, {graph.nnz} distinct links; {thread_count()} threads")
        met += [part(graph, size) for part, size in batches]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
