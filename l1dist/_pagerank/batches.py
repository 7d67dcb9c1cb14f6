"""Cutting a batch of seeds into tasks, and running them on threads or on a cluster, in order."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from itertools import islice
from typing import TYPE_CHECKING

from l1dist._execution.threads import map_threads, thread_count
from l1dist._kernels.lanes import WIDTH
from l1dist._pagerank.graph import Graph
from l1dist._pagerank.job import Answers, Job
from l1dist._pagerank.links import Links
from l1dist._pagerank.seeds import Seeds
from l1dist._pagerank.task import solve_task

if TYPE_CHECKING:
    from distributed import Client

_LARGEST_TASK = 256
_SCORES_PER_TASK = 4_000_000
_TASKS_PER_THREAD = 4  # in flight; this bounds the answers that wait in memory
_LARGEST_PUSH_TASK = 8192
_LEAST_LINKS_PER_TASK, _LINKS_PER_TASK = 2_000_000, 400_000_000
_MOST_ALONE = 4  # from here on a block of seeds is the cheaper


def solve_all(
    graph: Graph, job: Job, seeds: Seeds, client: Client | None
) -> Generator[Answers, None, None]:
    """The answers, a task's worth at a time, in the order of `seeds`."""
    links, alone = graph._links, len(seeds) <= _MOST_ALONE

    def tasks(window: int) -> Iterator[Seeds]:
        size = 1 if alone else _task_size(job, links.size, -(-len(seeds) // window))
        return (seeds.part(first, first + size) for first in range(0, len(seeds), size))

    if not len(seeds):
        return
    if client is not None:
        with graph._residences.on(client) as (_, runner, kept):
            window = _TASKS_PER_THREAD * runner.slots()
            arguments = ((job, task, alone) for task in tasks(window))
            yield from runner.stream("pagerank", _solve_packed, arguments, kept, window)
    elif len(seeds) == 1:
        yield solve_task(links, job, seeds, alone)
    else:
        window = _TASKS_PER_THREAD * thread_count()
        waiting = tasks(window)
        while wave := list(islice(waiting, window)):
            yield from map_threads(lambda task: solve_task(links, job, task, alone), wave)


def _task_size(job: Job, n: int, share: int) -> int:
    """About `share` seeds: enough to repay a task, but so few that its scores are small."""
    if job.eps is not None:
        most_links = 1 / (job.eps * (1 - job.alpha))  # that one seed can read
        budget = _LINKS_PER_TASK if job.top_k else _SCORES_PER_TASK
        wanted = max(share, _LEAST_LINKS_PER_TASK / most_links)
        return int(max(1, min(wanted, _LARGEST_PUSH_TASK, budget / most_links)))
    size = min(share, _LARGEST_TASK)
    if job.lam is not None:
        return size
    return WIDTH * max(1, min(size, _SCORES_PER_TASK // n) // WIDTH)


def _solve_packed(links: Links, job: Job, seeds: Seeds, alone: bool) -> Answers:
    """Dask moves a few arrays much faster than many small ones."""
    return solve_task(links, job, seeds, alone).in_one_piece()
