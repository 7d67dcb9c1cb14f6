"""The public function."""

import os
import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1dist._errors import ConvergenceWarning, InputError
from l1dist._execution.cluster import connected
from l1dist._execution.progress import reporting
from l1dist._files.outputs import check_output
from l1dist._pagerank.batches import solve_all
from l1dist._pagerank.graph import Graph, as_graph, check_store_path
from l1dist._pagerank.job import Answers, Job
from l1dist._pagerank.result import PageRankResult, stack
from l1dist._pagerank.seeds import Seeds, as_resets, as_seeds
from l1dist._typing import Array


def pagerank(
    graph: Any,
    seeds: Any = None,
    alpha: float = 0.85,
    tol: float = 1e-6,
    lam: float | None = None,
    top_k: int | None = None,
    *,
    reset: Any = None,
    eps: float | None = None,
    undirected: bool | None = None,
    method: str = "auto",
    max_iter: int = 100_000,
    out: str | os.PathLike[str] | None = None,
    save_graph: str | os.PathLike[str] | None = None,
    progress: bool = False,
    client: Any = None,
) -> PageRankResult:
    """Personalized PageRank for one seed or a batch, with a proven bound on each one's error.

    Let H be the adjacency with each nonzero row scaled to sum to one, and v a seed's weights,
    which sum to one. The scores are x / Σx, where (I − αHᵀ)x = v. So a node with no out-edge
    sends its mass back to the seed. With `lam`, they are instead the sparse, unnormalised x that
    solves::

        minimise λ·Σx + ½‖(I − αHᵀ)x − v‖²  subject to  x ≥ 0

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, table, NetworkX or igraph graph, or path
        An adjacency (row = source), an edge list, a graph file or a Zarr store. A table is an
        edge list if it has the columns source and target, and else a labelled adjacency.
        Weights must not be negative; those of repeated edges add up. A `Graph` is read, checked
        and laid out only once.
    seeds : sequence
        Each seed is a node's label, a set of labels, or a ``{label: weight}``.
    alpha : float
        The probability of following a link, below 1.
    tol : float
        The ℓ₁ error allowed for each seed; with `lam`, the relative duality gap.
    lam : float, optional
        λ of the sparse form, whose work depends only on the nodes near the seed.
    top_k : int, optional
        Keep only this many scores for each seed. `error` then includes the rest.
    reset : vector, or dense or sparse matrix, optional
        In place of `seeds`: weights over all nodes, in their order, with a row for each query.
        pandas objects are matched by label.
    eps : float, optional
        Approximate the scores locally, as Andersen, Chung and Lang do: stop when no node's
        residual is above `eps` times its number of out-links. `tol` then plays no part.
    undirected : bool, optional
        Whether each edge runs both ways. The default is what the source declares, and directed
        where it declares nothing.
    method : {"auto", "bpdual"}
        "bpdual" solves the sparse form by the dual active-set method, on the whole graph.
    max_iter : int
        The most sweeps for a seed; with `lam` or `eps`, the most rounds of the solver.
    out : path, optional
        Stream the ranks to a ``.zarr`` store or a ``.csv`` file, and keep none in memory; or
        write an ``.npz`` file. The same call resumes an interrupted run.
    save_graph : path, optional
        Also write the graph to this ``.zarr`` store, which later calls and workers can map.
        An edge list in a file is then never held in memory.
    progress : bool
        Report long work on standard error.
    client : Dask client or address, optional
        Where to run. The default is the current client, else threads in this process.

    Returns
    -------
    PageRankResult

    Warns
    -----
    ConvergenceWarning
        If a seed reached `max_iter`, or the limit of float64, before `tol`.

    Examples
    --------
    >>> from l1dist import pagerank
    >>> result = pagerank([[0, 1, 1], [0, 0, 1], [0, 0, 0]], [0, {0: 1, 1: 3}], alpha=0.5)
    >>> result.scores.toarray().round(3)
    array([[0.615, 0.154, 0.231],
           [0.163, 0.531, 0.306]])
    >>> bool((result.error <= 1e-6).all())
    True
    """
    job = Job(alpha, tol, lam, top_k, method, max_iter, eps)
    if (seeds is None) == (reset is None):
        raise InputError("give the queries as seeds or as reset, and not both")
    check_outputs(out, save_graph, graph)
    graph = as_graph(graph, undirected, save_graph)
    queries = as_seeds(seeds, graph._labels) if reset is None else as_resets(reset, graph._labels)
    result = run(graph, *queries, job, out, progress, client)
    if not result.converged.all():
        warnings.warn(shortfall(result, job), ConvergenceWarning, stacklevel=2)
    return result


def check_outputs(out: Any, save_graph: Any, *inputs: Any) -> None:
    """Refuse paths that could not be written, before the graph is read."""
    if out is not None:
        check_output(out, (".zarr", ".csv", ".npz"), inputs)
    check_store_path(save_graph)
    both = out is not None and save_graph is not None
    if both and Path(out).resolve().is_relative_to(Path(save_graph).resolve()):
        raise InputError(f"cannot write {out}: the graph is to be stored there")


def run(
    graph: Graph, seeds: Seeds, names: Array, job: Job, out: Any, progress: bool, client: Any
) -> PageRankResult:
    """`pagerank` on checked input, without the warning."""

    def answers(first: int) -> Generator[Answers, None, None]:
        with (
            connected(client) as dask,
            reporting("pagerank", len(seeds) - first, progress) as bar,
            closing(solve_all(graph, job, seeds.part(first, len(seeds)), dask)) as tasks,
        ):
            for task in tasks:
                yield task
                bar.advance(len(task.counts))

    read: Callable[[], sp.csr_array]
    if out is None:
        whole = Answers.chain(list(answers(0)))
        facts, read = whole.facts, partial(_itself, stack(whole, len(graph.nodes)))
    else:
        from l1dist._pagerank.stream import fingerprint, stream

        identity = fingerprint(graph._links, graph.nodes, seeds, job)
        facts, read = stream(answers, out, identity, job, graph.nodes, names)
    return PageRankResult(
        graph.nodes, names, alpha=job.alpha, lam=job.lam, eps=job.eps, _read_scores=read, **facts
    )


def _itself(scores: sp.csr_array) -> sp.csr_array:
    return scores  # not a lambda, so that a result can be pickled


def shortfall(result: PageRankResult, job: Job) -> str:
    """Which seeds did not converge, and by how much."""
    missed = ~result.converged
    name, values = ("gap", result.gap) if job.lam else ("error", result.error - result.dropped)
    goal = f"tol={job.tol:g}" if job.eps is None else f"eps={job.eps:g}"
    return (
        f"{missed.sum()} of {len(missed)} seeds did not reach {goal}, the first being "
        f"{result.seeds[np.argmax(missed)]}; the largest {name} is {values[missed].max():.2g}. "
        f"Either max_iter={job.max_iter} or the precision of float64 is the limit"
    )
