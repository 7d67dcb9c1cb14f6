"""A growing set of blocks, on a small A or on the whole Gram matrix of a tall one.

x and the correlations have a row for each channel.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.blocks import Prices, Spectra
from l1dist._matrices.blocks import Blocks
from l1dist._plans import Layout, blocks_outgrow_scans, gram_fits, gram_in_block_sweeps
from l1dist._subproblems.block_data import Crossed, Gathered, GatheredSparse
from l1dist._subproblems.block_newton import BlockProblem
from l1dist._subproblems.block_quadratics import BlockQuadratic, OnGram, on_columns
from l1dist._typing import Array, Indices

Data = Gathered | GatheredSparse | Crossed

_MOST_ROUNDS, _MOST_IN_GRAM, _BATCH = 40, 1500, 64
_DEEPEST_STEP, _NEAR, _ROUGHLY, _EXACT = 0.05, 0.85, 0.03, 1e-11
_MOST_CHECKS = 5  # of a Gram matrix in float32, by true residuals
_FEWEST_SWEEPS = 6  # that could do a solve


class _Solver:
    """Sweeps on the columns, until in one solve they would cost more than their Gram matrix."""

    def __init__(self, data: Data, channels: int) -> None:
        self._data, self._channels, self._crawled = data, channels, False
        self.smooth: BlockQuadratic | None = None

    @property
    def _spectra(self) -> Spectra | None:
        return self.smooth.spectra if self.smooth else None

    def solve(self, starts: Indices, prices: Prices, slack: Array, x: Array, z: Array) -> bool:
        """False if the columns are not finite, or need a Gram matrix that is too large."""
        data, size = self._data, x.shape[1]
        grown = self.smooth is None or self.smooth.spectra.values.size < size
        fits = size <= _MOST_IN_GRAM and gram_fits(size)
        if not isinstance(data, Crossed) and (grown or not isinstance(self.smooth, OnGram)):
            sweeps = gram_in_block_sweeps(data.layout, self._channels, data.known)
            if not fits or (sweeps >= _FEWEST_SWEEPS and not self._crawled):
                self.smooth = on_columns(data.columns, starts, self._spectra)
                assert self.smooth is not None
                if not fits:
                    BlockProblem(self.smooth, prices).solve(slack, x, z, lambda: False)
                if not fits or self.smooth.sweep(prices, slack, sweeps, x, z):
                    return True
                grown = self._crawled = True
        if grown or not isinstance(self.smooth, OnGram):
            if not (fits and np.isfinite((gram := data.gram()).trace())):
                return False
            self.smooth = OnGram.of(gram, starts, self._spectra)
        assert self.smooth is not None
        BlockProblem(self.smooth, prices).solve(slack, x, z, lambda: False)
        return True


class Found(NamedTuple):
    x: Array
    residual: Array
    correlations: Array
    lam: float
    rounds: int
    held: int
    """The number of columns."""
    by_gram: bool


class OutgrewScans(Exception):
    """The whole Gram matrix would cost less."""


def _scores(z: Array, blocks: Blocks, weights: Array) -> Array:
    squares = np.einsum("cj,cj->j", z, z)
    return (
        np.sqrt(squares if blocks.groups is None else np.bincount(blocks.groups, squares)) / weights
    )


def solve_growing(
    data: Data,
    layout: Layout,
    blocks: Blocks,
    weights: Array,
    lam: float,
    relative: bool,
    tol: float,
) -> Found | None:
    """None if it gives up. With `relative`, λ is a share of λ_max."""
    (channels, m), n = data.b.shape, blocks.features
    held, columns, starts = np.empty(0, np.int64), np.empty(0, np.int64), np.zeros(1, np.int64)
    x, solver, settled = np.zeros((channels, 0)), _Solver(data, channels), False
    batch, checks = _BATCH * (8 if layout.sparse else 1), 0
    if relative and data.single:
        data.misfit(np.zeros((channels, n)))
    for rounds in range(_MOST_ROUNDS):
        z = data.correlations(x)
        scores = _scores(z, blocks, weights)
        lam *= scores.max() if relative and not rounds else 1.0
        scores[held] = 0
        if not (scores.max() < np.inf and lam > 0) or (not rounds and scores.max() <= lam):
            return None
        if (outside := scores.max()) <= lam and settled:
            solution, checks = np.zeros((channels, n)), checks + 1
            solution[:, columns] = x
            residual, true = data.misfit(solution)
            if not data.single or _scores(true - z, blocks, weights).max() <= lam * tol / 4:
                by_gram = isinstance(solver.smooth, OnGram)
                return Found(solution, residual, true, float(lam), rounds, columns.size, by_gram)
            if checks == _MOST_CHECKS:
                return None
            settled = False
            continue
        target = max(lam, _DEEPEST_STEP * outside if n > m else 0.0)
        best = np.flatnonzero(scores > _NEAR * target)
        best = best[np.argsort(-scores[best])]
        ends = np.cumsum(blocks.sizes[best])
        room = max(batch, int(np.count_nonzero(x[0]))) * (3 if isinstance(data, Crossed) else 1)
        count = min(int(np.searchsorted(ends, room)) + 1, best.size) if outside > lam else 0
        settled = target == lam and not (scores[best[count:]] > lam).any()
        growing = rounds and count and not settled and isinstance(data, Gathered)
        if growing and blocks_outgrow_scans(layout, channels, columns.size + ends[-1]):
            raise OutgrewScans
        if count:
            held = np.append(held, best[:count])
            starts = np.append(starts, starts[-1] + ends[:count])
            columns = np.append(columns, blocks.columns(best[:count]))
            data.hold(columns)
            x = np.concatenate([x, np.zeros((channels, columns.size - x.shape[1]))], axis=1)
        taus, exact = target * weights[held], min(_EXACT, tol) if x.size <= _BATCH else tol / 4
        slack = taus * (max(exact, 1e-13) if settled else _ROUGHLY)
        if not solver.solve(starts, Prices(taus, 0.0, False), slack, x, np.take(z, columns, 1)):
            return None
    return None
