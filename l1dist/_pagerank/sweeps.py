"""The accurate form beyond the seed's neighbourhood: iterative refinement for a block of seeds.

Corrections are found in single precision, by Gauss-Seidel sweeps with extrapolation. The bound
rests only on the residual of the corrected x, which is computed in double precision.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from l1dist._kernels import pagerank_sweeps as kernels
from l1dist._kernels.lanes import CACHE_LINE, WIDTH
from l1dist._kernels.pagerank_local import EPSILON
from l1dist._pagerank.job import Job, Row, Seed
from l1dist._pagerank.links import Links
from l1dist._pagerank.local import Pushed, score_error
from l1dist._typing import Array

_NORM = 2.0**60  # residuals are scaled to this, far from float32's slow subnormal numbers
_PERIOD = 5  # sweeps between extrapolations


def _block(n: int, dtype: Any) -> Array:
    """Zeros, with each row of float32 on a single cache line."""
    size = n * WIDTH * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    offset = -raw.ctypes.data % CACHE_LINE
    return raw[offset : offset + size].view(dtype).reshape(n, WIDTH)


class Block:
    """Up to `WIDTH` seeds that are solved together. Spare columns stay zero."""

    def __init__(self, graph: Links, job: Job, starts: Sequence[tuple[Seed, Pushed]]) -> None:
        self.job, self.links, self.count = job, graph.in_links(job.alpha), len(starts)
        self.x, self.r = _block(graph.size, np.float64), _block(graph.size, np.float32)
        self.seeded = np.unique(np.concatenate([seed.nodes for seed, _ in starts]))
        self.v = np.zeros((len(self.seeded), WIDTH))
        self.mass, self.error, self.scale = np.ones(WIDTH), np.zeros(WIDTH), np.ones(WIDTH)
        self.sweeps = 0
        for lane, (seed, pushed) in enumerate(starts):
            self.v[np.searchsorted(self.seeded, seed.nodes), lane] = seed.weights
            self.mass[lane], self.error[lane] = pushed.mass, pushed.error
            self.scale[lane] = _NORM / max(np.abs(pushed.r).sum(), EPSILON)
            self.x[pushed.nodes, lane] = pushed.x
            self.r[pushed.nodes, lane] = pushed.r * self.scale[lane]

    def solve(self) -> Iterator[Row]:
        """Refine until each seed has its bound, or the bound has stopped falling."""
        unfinished = self.error > self.job.tol
        while unfinished.any() and self.sweeps < self.job.max_iter:
            before = self.error
            correction = self._correction(unfinished)
            kernels.correct(self.x, correction, (unfinished / self.scale)[None])
            del correction
            self._prove()
            unfinished &= self.error > self.job.tol
            if self.r.dtype == np.float64:
                unfinished &= self.error < 0.9 * before
            elif (unfinished & ~(self.error < 0.1 * before)).any():
                self._use_double_precision()
        del self.r
        shape = (self.count, len(self.x))
        columns, scores = np.empty(shape, np.int32), np.empty(shape)
        counts = kernels.compress(self.x, self.mass[: self.count], columns, scores)
        for lane, count in enumerate(counts):
            nodes, values = columns[lane, :count], scores[lane, :count]
            if 2 * counts.sum() < columns.size:  # views would hold on to much unused room
                nodes, values = nodes.copy(), values.copy()
            error = float(self.error[lane])
            yield Row(nodes, values, error, error <= self.job.tol)

    def _use_double_precision(self) -> None:
        """For α near 1, the rounding of a hub's sum in float32 can outweigh 1 − α."""
        self.links = self.links._replace(rough_shares=self.links.shares)
        self.r = _block(len(self.x), np.float64)
        self._prove()

    def _correction(self, unfinished: Array) -> Array:
        """d with Ad ≈ r, to the accuracy that `tol` needs or that its precision allows."""
        job = self.job
        d, older, newer = (_block(len(self.x), self.r.dtype) for _ in range(3))
        active, previous = unfinished.copy(), np.full(WIDTH, np.inf)
        noise = float(np.finfo(d.dtype).eps) / 8  # smaller steps are lost in the rounding of d
        first = None
        for sweep in range(job.max_iter - self.sweeps):
            to_go = _PERIOD - 1 - sweep % _PERIOD
            steps = older if to_go else newer
            norm, net, added = kernels.gauss_seidel(self.links, self.r, d, steps, to_go <= 1)
            self.sweeps += 1
            first = norm if first is None else first
            goal = 0.8 * job.tol * (1 - job.alpha) * (self.mass * self.scale + added)
            # In exact arithmetic each sweep shrinks `norm` by α at least.
            active &= (norm + abs(net) > goal) & (norm < previous)
            active &= norm > noise * np.maximum(abs(added), first)
            if not active.any():
                break
            previous = norm
            if to_go == 0 and _extrapolate(d, older, newer, active):
                previous = np.full(WIDTH, np.inf)
        return d

    def _prove(self) -> None:
        """Bound the error of x, and leave its residual in r for the next correction."""
        tiles = kernels.residual(self.links, self.x, self.seeded, self.v, self.r, self.scale[None])
        sums = [[math.fsum(lane) for lane in part.T.tolist()] for part in tiles]
        norm, net, mass, rounded = np.array(sums)
        mass[self.count :] = 1.0
        rounding = EPSILON * (rounded + 4 + norm * self.links.roundings.max())
        self.mass = mass
        self.error = score_error(self.job.alpha, norm, net, mass, rounding, kernels.TILE)


def _extrapolate(d: Array, older: Array, newer: Array, active: Array) -> bool:
    """Anderson's step of depth one, for the seeds whose next step it would at least halve."""
    square, cross, bend = kernels.step_products(older, newer)
    worthwhile = active & (cross**2 > 0.75 * square * bend)
    if not worthwhile.any():
        return False
    factors = np.divide(-cross, bend, out=np.zeros(WIDTH), where=worthwhile)
    kernels.add_scaled(d, newer, factors[None])
    return True
