"""Cutting a batch of seeds into tasks, and running them on threads or on a cluster, in order."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from l1dist._errors import ClusterError
from l1dist._execution.cluster import compute_threads, wait_for
from l1dist._execution.threads import map_threads, thread_count
from l1dist._kernels.pagerank_lanes import WIDTH
from l1dist._pagerank.graph import Graph
from l1dist._pagerank.job import Job, Row, Seed, truncate
from l1dist._pagerank.local import Pushed, Workspace, nonzeros, solve_bpdual
from l1dist._pagerank.sweeps import Block

if TYPE_CHECKING:
    from distributed import Client, Future

_LARGEST_TASK = 256
_SCORES_PER_TASK = 4_000_000
_TASKS_PER_THREAD = 4  # in flight; this bounds the answers that wait in memory
_RESENDS = 3


def solve_task(graph: Graph, job: Job, matrix: sp.csr_array) -> list[Row]:
    """The answer for each row of `matrix`."""
    nodes = matrix.indices.astype(np.int32)
    seeds = [Seed(nodes[a:b], matrix.data[a:b].copy()) for a, b in pairwise(matrix.indptr)]
    if job.method == "bpdual":
        return [truncate(row, job.top_k) for row in solve_bpdual(graph, job, seeds)]
    workspace = Workspace(graph, job)
    if job.lam is not None:
        return [truncate(workspace.solve_sparse(seed, job.lam), job.top_k) for seed in seeds]
    rows: dict[int, Row] = {}
    spread: dict[int, tuple[Seed, Pushed]] = {}
    for number, seed in enumerate(seeds):
        pushed = workspace.push(seed)
        if pushed.error <= job.tol:
            row = Row(*nonzeros(pushed.nodes, pushed.x / pushed.mass), pushed.error, True)
            rows[number] = truncate(row, job.top_k)
        else:
            spread[number] = seed, pushed
        if len(spread) == WIDTH or (spread and number == len(seeds) - 1):
            solved = Block(graph, job, list(spread.values())).solve()
            rows.update(zip(spread, (truncate(row, job.top_k) for row in solved), strict=True))
            spread.clear()
    return [rows[number] for number in range(len(seeds))]


def solve_all(
    graph: Graph, job: Job, seeds: sp.csr_array, client: Client | None
) -> Generator[list[Row], None, None]:
    """The answers, a task's worth at a time, in the order of `seeds`."""
    if seeds.shape[0] == 0:
        return
    threads = thread_count() if client is None else sum(compute_threads(client).values())
    window = _TASKS_PER_THREAD * threads
    size = min(_LARGEST_TASK, -(-seeds.shape[0] // window))
    if job.lam is None:
        size = WIDTH * max(1, min(size, _SCORES_PER_TASK // graph.size) // WIDTH)
    tasks = (seeds[first : first + size] for first in range(0, seeds.shape[0], size))
    if client is not None:
        yield from _on_cluster(client, graph, job, tasks, window)
        return
    while wave := list(islice(tasks, window)):
        yield from map_threads(lambda task: solve_task(graph, job, task), wave)


def _on_cluster(
    client: Client, graph: Graph, job: Job, tasks: Iterator[sp.csr_array], window: int
) -> Iterator[list[Row]]:
    def submit(task: sp.csr_array) -> tuple[sp.csr_array, Future]:
        return task, client.submit(_solve_packed, shared, job, task, pure=False)

    shared, resends = _share(client, graph), 0
    pending: deque[tuple[sp.csr_array, Future]] = deque()
    try:
        while True:
            pending.extend(map(submit, islice(tasks, window - len(pending))))
            if not pending:
                return
            wait_for(client, [pending[0][1]])
            try:
                packed = pending[0][1].result()
            except CancelledError:
                # Dask reruns a lost task, but cannot remake the graph if no copy of it is left.
                if (resends := resends + 1) > _RESENDS:
                    raise ClusterError(
                        "the workers keep losing the graph; do they have the memory?"
                    ) from None
                shared = _share(client, graph)
                pending = deque(submit(task) for task, _ in pending)
                continue
            pending.popleft()
            resends = 0
            yield _unpack(*packed)
    finally:
        for _, future in pending:
            future.release()
        shared.release()


def _share(client: Client, graph: Graph) -> Future:
    """Put the graph on each worker: by its path, if they all see the store."""
    workers = list(compute_threads(client))
    if graph.store and not all(client.run(os.path.isdir, graph.store, workers=workers).values()):
        graph = Graph(graph.links)
    # One copy is sent; the others fetch it from their peers with their first task.
    future: Future = client.scatter(graph, workers=workers, hash=False)
    return future


def _solve_packed(graph: Graph, job: Job, matrix: sp.csr_array) -> tuple[Any, ...]:
    """`solve_task` as a few arrays, which Dask moves much faster than many small ones."""
    columns, scores, *facts = zip(*solve_task(graph, job, matrix), strict=True)
    ends = np.cumsum([len(part) for part in columns])[:-1]
    return ends, np.concatenate(columns), np.concatenate(scores), *map(np.array, facts)


def _unpack(ends: Any, columns: Any, scores: Any, *facts: Any) -> list[Row]:
    return list(map(Row, np.split(columns, ends), np.split(scores, ends), *facts))
