"""`l1dist pagerank`."""

from __future__ import annotations

import csv
import sys
from typing import TYPE_CHECKING, Any

import click

from l1dist._cli.common import (
    cluster,
    cluster_options,
    json_option,
    print_json,
    progress_option,
    say,
    storage_option,
)
from l1dist._cli.reading import read_options, text_options
from l1dist._errors import InputError
from l1dist._files.outputs import csv_text

if TYPE_CHECKING:
    from l1dist._pagerank.result import PageRankResult

_SHOWN = 10


@click.command()
@click.argument("graph")
@click.option("--seeds", metavar="A,B", help="Node labels, each a seed; quote one with a comma.")
@click.option("--seeds-file", metavar="FILE", help="A file with one node label a line.")
@click.option("--top-k", type=int, metavar="K", help="Keep the K best nodes of each seed.")
@click.option("--alpha", default=0.85, show_default=True, help="The chance of following a link.")
@click.option("--tol", default=1e-6, show_default=True, help="The ℓ₁ error; with --lam, the gap.")
@click.option("--lam", type=float, help="Solve the sparse form, with this λ.")
@click.option("--eps", type=float, help="Approximate locally, to this residual for each link.")
@click.option("--method", default="auto", help="auto, or bpdual for the sparse form.")
@click.option("--max-iter", default=100_000, show_default=True, help="The most sweeps for a seed.")
@click.option(
    "--undirected/--directed",
    default=None,
    help="Whether each edge runs both ways.  [default: as the file declares, else directed]",
)
@click.option("--out", metavar="FILE", help="Write .csv, .zarr or .npz; run again to resume.")
@click.option("--save-graph", metavar="STORE.zarr", help="Store the graph, to map it next time.")
@text_options
@storage_option
@cluster_options
@json_option
@progress_option
def pagerank(**given: Any) -> int:
    """Rank the nodes of GRAPH for each seed, with a proven error bound.

    GRAPH is an edge list, an adjacency matrix, a GML, GraphML or Pajek file, or a store. Without
    --out, the ranks are printed as CSV: the ten best of each seed, unless --top-k says otherwise.
    With --save-graph and no seeds, the graph is only stored.
    """
    from l1dist._pagerank.api import check_outputs, run, shortfall
    from l1dist._pagerank.graph import as_graph
    from l1dist._pagerank.job import Job
    from l1dist._pagerank.seeds import as_seeds

    options, out = read_options(given), given["out"]
    top_k = _SHOWN if given["top_k"] is None and out is None else given["top_k"]
    names = ("alpha", "tol", "lam", "method", "max_iter", "eps")
    job, save = Job(top_k=top_k, **{name: given[name] for name in names}), given["save_graph"]
    check_outputs(out, save, given["graph"], given["seeds_file"])
    store_only = save and all(given[name] is None for name in ("seeds", "seeds_file", "out"))
    seeds = [] if store_only else _seeds(given["seeds"], given["seeds_file"], options)
    graph = as_graph(given["graph"], given["undirected"], save, options, given["storage_options"])
    if store_only:
        if given["as_json"]:
            print_json({"n_nodes": len(graph.nodes), "save_graph": save})
        say(f"wrote {graph} to {save}")
        return 0
    queries = as_seeds(seeds, graph._labels)
    with cluster(given["workers"], given["scheduler"]) as client:
        result = run(graph, *queries, job, out, given["progress"], client)

    if given["as_json"]:
        print_json(_record(result, out))
    elif out is None:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["seed", "rank", "node", "score"])
        for seed, rank, node, score in result.top(top_k or _SHOWN).itertuples(index=False):
            writer.writerow([csv_text(seed), rank, csv_text(node), score])
    say(_summary(result) + (f"; wrote {out}" if out else ""))
    if not result.converged.all():
        say(f"l1dist: {shortfall(result, job)}")
    return 0 if result.converged.all() else 1


def _seeds(listed: str | None, path: str | None, options: Any) -> list[str]:
    from l1dist._files.graphs import read_seeds

    if (listed is None) == (path is None):
        raise InputError("give the seeds with --seeds or with --seeds-file, and not both")
    if path is not None:
        return read_seeds(path, options)
    rows = csv.reader((listed or "").splitlines(), skipinitialspace=True)
    return [label.strip() for row in rows for label in row if label.strip()]


def _summary(result: PageRankResult) -> str:
    count, error = len(result.seeds), (result.error - result.dropped).max()
    gap = "" if result.lam is None else f", gap at most {result.gap.max():.2g}"
    return (
        f"{count} seed{'s' * (count > 1)} on {len(result.nodes)} nodes: ℓ₁ error of the scores "
        f"given at most {error:.2g} a seed{gap}"
    )


def _record(result: PageRankResult, out: str | None) -> dict[str, Any]:
    from l1dist._pagerank.job import FACTS
    from l1dist._pagerank.result import ranked_rows

    seeds = [
        {"seed": name, **{fact: getattr(result, fact)[row] for fact in FACTS}}
        for row, name in enumerate(result.seeds)
    ]
    if out is None:
        for seed, (columns, scores) in zip(seeds, ranked_rows(result.scores), strict=True):
            seed["scores"] = dict(zip(result.nodes[columns].tolist(), scores.tolist(), strict=True))
    return {
        "converged": result.converged.all(),
        "alpha": result.alpha,
        "lam": result.lam,
        "eps": result.eps,
        "n_nodes": len(result.nodes),
        "out": out,
        "seeds": seeds,
    }
