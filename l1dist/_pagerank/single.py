"""The accurate form for a query on its own, which would waste most of a block."""

from l1dist._kernels import pagerank_single as kernels
from l1dist._kernels.pagerank_local import EPSILON
from l1dist._kernels.pagerank_sweeps import TILE
from l1dist._pagerank.job import Job, Row, Seed
from l1dist._pagerank.links import Links
from l1dist._pagerank.local import score_error

# Past this many sweeps the graph mixes slowly, and a block's extrapolation is worth its width.
_MOST_SWEEPS = 400


def solve_alone(graph: Links, job: Job, seed: Seed) -> Row:
    layout = graph.condensed()
    columns, scores, norm, net, mass, rounded, _ = kernels.solve(
        layout, job.alpha, *seed, job.tol, min(job.max_iter, _MOST_SWEEPS)
    )
    # The sums of the residual run over all nodes, and the last sweep read both old and new x.
    rounding = EPSILON * (rounded + 4 + norm * (graph.size + layout.most_roundings))
    error = score_error(job.alpha, norm, net, mass, rounding, TILE + graph.size // TILE)
    if 2 * len(scores) < graph.size:  # views would hold on to much unused room
        columns, scores = columns.copy(), scores.copy()
    return Row(columns, scores, error, error <= job.tol)
