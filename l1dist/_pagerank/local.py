"""Solvers that stay near the seed: the sparse form, and the push that starts the accurate form."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from l1dist._kernels import pagerank_local as local
from l1dist._kernels import pagerank_sparse as sparse
from l1dist._kernels.pagerank_hubs import UNUSED, Truth
from l1dist._kernels.pagerank_local import EPSILON, FULL, NODES, Patch
from l1dist._pagerank.job import Job, Row, Seed
from l1dist._pagerank.links import Links
from l1dist._typing import Array, Indices

Output = TypeVar("Output")

# A seed's share of the sweeps costs about one read of every link; pushing may add a little.
_PUSH_SHARE = 1 / 32
_LEAST_PUSH = 2000
_MOST_FIRST_ROOM = 2**16  # each seed clears the whole table


class Pushed(NamedTuple):
    """x and r = v − Ax where the push stopped."""

    nodes: Indices
    x: Array
    r: Array
    mass: float
    error: float


def score_error(alpha: float, norm: Any, net: Any, mass: Any, rounding: Any, terms: int) -> Any:
    """A bound on ‖x/Σx − p‖₁, from ‖r‖₁, Σr and Σx, each summed in runs of at most `terms`.

    With P the walk that restarts at dangling nodes, q = x/Σx has the residual
    (1 − α)v + αPᵀq − q = (r − v·Σr)/Σx, and ‖(I − αPᵀ)⁻¹‖₁ = 1/(1 − α).
    """
    slack = EPSILON * (terms + 8)
    return (norm + abs(net) + 2 * rounding) / (mass * (1 - alpha)) * (1 + 2 * slack) + slack


class Workspace:
    """A patch that is reused from seed to seed, and enlarged when one outgrows it."""

    def __init__(self, graph: Links, job: Job) -> None:
        self.graph, self.job = graph, job
        self.patch = local.empty_patch(graph.patch_room)

    def push(self, seed: Seed) -> Pushed:
        links, alpha = self.graph.out, self.job.alpha
        budget = _LEAST_PUSH + int(_PUSH_SHARE * (len(links.targets) + self.graph.size))
        self._run(seed, lambda patch: local.push(links, alpha, patch, self.job.tol, budget))
        rounding = local.refresh_residual(links, self.patch, seed.weights)
        nodes, x, r = (part.copy() for part in self._touched())
        mass = math.fsum(x[x > 0].tolist())
        if mass == 0:
            return Pushed(nodes, x, r, mass, math.inf)
        norm = np.abs(r).sum()
        # The long sums are those of r, so their rounding is in proportion to its norm.
        error = score_error(alpha, norm, r.sum(), mass, rounding + EPSILON * len(r) * norm, 1)
        return Pushed(nodes, x, r, mass, error)

    def solve_sparse(self, seed: Seed, lam: float) -> Row:
        job = self.job
        problem = (self.graph.out, job.alpha, lam)
        with self.graph.scratch() as scratch:
            truth = Truth(scratch.r, scratch.lists[0], np.array([UNUSED], np.int64))

            def solve(patch: Patch) -> tuple[float, float]:
                return sparse.solve(*problem, patch, truth, seed.weights, job.tol, job.max_iter)

            gap, norm = self._run(seed, solve)
        nodes, x, _ = self._touched()
        return Row(*nonzeros(nodes, x), _distance(job.alpha, norm), gap <= job.tol, gap)

    def _touched(self) -> tuple[Indices, Array, Array]:
        count = self.patch.used[NODES]
        return self.patch.nodes[:count], self.patch.x[:count], self.patch.r[:count]

    def _run(self, seed: Seed, solver: Callable[[Patch], Output]) -> Output:
        while True:
            if len(seed.nodes) <= len(self.patch.nodes):
                local.plant(self.patch, *seed)
                output = solver(self.patch)
                if not self.patch.used[FULL]:
                    return output
            self.patch = local.empty_patch(4 * len(self.patch.nodes))
            self.graph.patch_room = min(len(self.patch.nodes), _MOST_FIRST_ROOM)


def nonzeros(nodes: Indices, x: Array) -> tuple[Indices, Array]:
    """The nodes where x is positive, in increasing order, and x there."""
    support = np.flatnonzero(x > 0)
    support = support[np.argsort(nodes[support])]
    return nodes[support], x[support]


def _distance(alpha: float, norm: float) -> float:
    """A bound on ‖x − A⁻¹v‖₁ from one on ‖r‖₁, since ‖A⁻¹‖₁ ≤ 1/(1 − α)."""
    return norm / (1 - alpha) * (1 + 4 * EPSILON)


def solve_bpdual(graph: Links, job: Job, seeds: list[Seed]) -> list[Row]:
    """The sparse form as a nonnegative Lasso on the whole of A = I − αHᵀ."""
    from l1dist._api import lasso

    indptr, targets, weights = graph.out
    n, degrees = graph.size, np.diff(indptr)
    totals = np.repeat(np.bincount(np.repeat(np.arange(n), degrees), weights, n), degrees)
    shares = np.divide(weights, totals, out=np.zeros(len(weights)), where=totals > 0)
    H = sp.csr_array((shares, targets.copy(), indptr.copy()), shape=(n, n))
    A = sp.csc_array(sp.eye_array(n) - job.alpha * H.T)
    roundings = 2 * (degrees + np.bincount(targets, minlength=n).max()) + 12
    rows = []
    for seed in seeds:
        v = np.zeros(n)
        v[seed.nodes] = seed.weights
        result = lasso(
            A, v, job.lam, positive=True, method="bpdual", tol=job.tol, max_iter=job.max_iter,
            client=False,
        )  # fmt: skip
        norm = np.abs(v - A @ result.x).sum() * (1 + EPSILON * n)
        error = _distance(job.alpha, norm + EPSILON * (4 + roundings @ result.x))
        columns, x = nonzeros(np.arange(n, dtype=np.int32), result.x)
        rows.append(Row(columns, x, error, bool(result.converged), float(result.gap)))
    return rows
