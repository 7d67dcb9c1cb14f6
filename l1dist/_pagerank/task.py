"""One task's worth of seeds, each by the solver that its form calls for."""

import numpy as np

from l1dist._execution.threads import stop_if_abandoned
from l1dist._kernels.lanes import WIDTH
from l1dist._kernels.pagerank_local import OutLinks
from l1dist._kernels.pagerank_push import push_seeds
from l1dist._pagerank.job import Answers, Job, Row, Seed, truncate
from l1dist._pagerank.links import Links
from l1dist._pagerank.local import Pushed, Workspace, nonzeros, solve_bpdual
from l1dist._pagerank.seeds import Seeds
from l1dist._pagerank.single import solve_alone
from l1dist._pagerank.sweeps import Block

# On fewer links, or from more nodes, trying to stay local costs a good part of the whole solve.
_LINKS_WORTH_A_PUSH = 500_000
_NODES_WORTH_A_PUSH = 100


def solve_task(graph: Links, job: Job, seeds: Seeds, alone: bool) -> Answers:
    """`alone` says that the whole call has too few seeds to fill a block."""
    if job.eps is not None:
        return _approximate(graph, job, job.eps, seeds)
    if job.method == "bpdual":
        rows = solve_bpdual(graph, job, list(seeds))
    elif job.lam is not None:
        workspace, rows = Workspace(graph, job), []
        for seed in seeds:
            stop_if_abandoned()
            rows.append(truncate(workspace.solve_sparse(seed, job.lam), job.top_k))
    elif alone:
        rows = [_single(graph, job, seed) for seed in seeds]
    else:
        rows = _in_blocks(graph, job, list(seeds))
    return Answers.of([truncate(row, job.top_k) for row in rows])


def _approximate(graph: Links, job: Job, eps: float, seeds: Seeds) -> Answers:
    rows = OutLinks(seeds.indptr, seeds.nodes, seeds.weights)
    top_k = min(job.top_k or graph.size, graph.size)
    with graph.scratch() as scratch:
        counts, columns, scores, error, dropped, converged = push_seeds(
            graph.out, graph.profile(), rows, job.alpha, eps, top_k, job.max_iter, scratch
        )
    gap = np.full(len(seeds), np.nan)
    facts = {"error": error, "dropped": dropped, "gap": gap, "converged": converged}
    return Answers(counts, [columns], [scores], facts)


def _single(graph: Links, job: Job, seed: Seed) -> Row:
    if len(graph.out.targets) >= _LINKS_WORTH_A_PUSH and len(seed.nodes) <= _NODES_WORTH_A_PUSH:
        pushed = Workspace(graph, job).push(seed)
        if pushed.error <= job.tol:
            return _row_of(pushed)
    row = solve_alone(graph, job, seed)
    if row.converged:
        return row
    return min(row, *_in_blocks(graph, job, [seed]), key=lambda each: each.error - each.dropped)


def _in_blocks(graph: Links, job: Job, seeds: list[Seed]) -> list[Row]:
    workspace = Workspace(graph, job)
    rows: dict[int, Row] = {}
    spread: dict[int, tuple[Seed, Pushed]] = {}
    for number, seed in enumerate(seeds):
        stop_if_abandoned()
        pushed = workspace.push(seed)
        if pushed.error <= job.tol:
            rows[number] = truncate(_row_of(pushed), job.top_k)
        else:
            spread[number] = seed, pushed
        if len(spread) == WIDTH or (spread and number == len(seeds) - 1):
            solved = Block(graph, job, list(spread.values())).solve()
            rows.update(zip(spread, (truncate(row, job.top_k) for row in solved), strict=True))
            spread.clear()
    return [rows[number] for number in range(len(seeds))]


def _row_of(pushed: Pushed) -> Row:
    return Row(*nonzeros(pushed.nodes, pushed.x / pushed.mass), pushed.error, True)
