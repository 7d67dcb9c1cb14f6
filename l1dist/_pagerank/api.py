"""The public function."""

import os
import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1dist._errors import ConvergenceWarning
from l1dist._execution.cluster import connected
from l1dist._execution.progress import reporting
from l1dist._files.outputs import check_output
from l1dist._pagerank.batches import solve_all
from l1dist._pagerank.graph import Graph, as_graph
from l1dist._pagerank.job import Job, Row
from l1dist._pagerank.result import PageRankResult, facts_of, stack
from l1dist._pagerank.seeds import as_seeds
from l1dist._typing import Array


def pagerank(
    graph: Any,
    seeds: Any,
    alpha: float = 0.85,
    tol: float = 1e-6,
    lam: float | None = None,
    top_k: int | None = None,
    *,
    undirected: bool = False,
    method: str = "auto",
    max_iter: int = 100_000,
    out: str | os.PathLike[str] | None = None,
    save_graph: str | os.PathLike[str] | None = None,
    progress: bool = False,
    client: Any = None,
) -> PageRankResult:
    """Personalized PageRank for a batch of seeds, with a proven bound on each one's error.

    Let H be the adjacency with each nonzero row scaled to sum to one, and v a seed's weights,
    which sum to one. The scores are x / Σx, where (I − αHᵀ)x = v. So a node with no out-edge
    sends its mass back to the seed. With `lam`, they are instead the sparse, unnormalised x that
    solves::

        minimise λ·Σx + ½‖(I − αHᵀ)x − v‖²  subject to  x ≥ 0

    Parameters
    ----------
    graph : sparse or dense matrix, NetworkX graph, DataFrame, or path
        An adjacency (row = source), an edge list, a Matrix Market or ``.mat`` file, or a Zarr
        store. A DataFrame is an edge list if it has the columns source and target.
        Weights must not be negative; those of repeated edges add up.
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
    undirected : bool
        Let each edge run both ways.
    method : {"auto", "bpdual"}
        "bpdual" solves the sparse form by the dual active-set method, on the whole graph.
    max_iter : int
        The most sweeps for a seed; with `lam`, the most rounds of the solver.
    out : path, optional
        Stream the ranks to a ``.zarr`` store or a ``.csv`` file, and keep none in memory; or
        write an ``.npz`` file. The same call resumes an interrupted run.
    save_graph : path, optional
        Also write the graph to this ``.zarr`` store, which later calls and workers can map.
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
    job = Job(alpha, tol, lam, top_k, method, max_iter)
    check_outputs(out, save_graph, graph)
    result = run(*as_graph(graph, undirected, save_graph), seeds, job, out, progress, client)
    if not result.converged.all():
        warnings.warn(shortfall(result, job), ConvergenceWarning, stacklevel=2)
    return result


def check_outputs(out: Any, save_graph: Any, *inputs: Any) -> None:
    """Refuse paths that could not be written, before the graph is read."""
    if out is not None:
        check_output(out, (".zarr", ".csv", ".npz"), inputs)
    if save_graph is not None:
        check_output(save_graph, (".zarr",))


def run(
    graph: Graph, labels: Array, seeds: Any, job: Job, out: Any, progress: bool, client: Any
) -> PageRankResult:
    """`pagerank` on a checked graph, without the warning."""
    matrix, names = as_seeds(seeds, labels)

    def answers(first: int) -> Generator[list[Row], None, None]:
        with (
            connected(client) as dask,
            reporting("pagerank", len(names) - first, progress) as bar,
            closing(solve_all(graph, job, matrix[first:], dask)) as tasks,
        ):
            for rows in tasks:
                yield rows
                bar.advance(len(rows))

    read: Callable[[], sp.csr_array]
    if out is None:
        rows = [row for task in answers(0) for row in task]
        facts, read = facts_of(rows), partial(sp.csr_array, stack(rows, graph.size))
    else:
        from l1dist._pagerank.stream import fingerprint, stream

        identity = fingerprint(graph, labels, matrix, job)
        facts, read = stream(answers, out, identity, job, labels, names)
    return PageRankResult(labels, names, alpha=job.alpha, lam=job.lam, _read_scores=read, **facts)


def shortfall(result: PageRankResult, job: Job) -> str:
    """Which seeds did not converge, and by how much."""
    missed = ~result.converged
    name, values = ("gap", result.gap) if job.lam else ("error", result.error - result.dropped)
    return (
        f"{missed.sum()} of {len(missed)} seeds did not reach tol={job.tol:g}, the first being "
        f"{result.seeds[np.argmax(missed)]}; the largest {name} is {values[missed].max():.2g}. "
        f"Either max_iter={job.max_iter} or the precision of float64 is the limit"
    )
