"""λ·Σ w_g‖x_g‖₂ + ½·l2·‖x‖²: groups, the rows of a joint X and complex entries are all blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1dist._kernels.projection import project_l1
from l1dist._matrices.blocks import BlockRanking, Blocks
from l1dist._matrices.scans import Ranking
from l1dist._penalties.separable import Penalty, per_column
from l1dist._point import Point
from l1dist._typing import Array, Indices

_FREE = np.full(1, -np.inf), np.full(1, np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockPenalty(Penalty):
    """The weights and bounds are the same throughout a block, and each bound is 0 or infinite."""

    blocks: Blocks
    separable = False

    @cached_property
    def _block_weights(self) -> Array:
        if self.weights.size == 1:
            return self.weights
        weights = np.empty(self.blocks.sizes.size)
        weights[self.blocks.of(np.arange(self.width))] = self.weights
        return weights

    def _norms(self, x: Point | Array) -> tuple[Array, Array]:
        """The weights and the norms of x's blocks; for a point, of those that are not zero."""
        if not isinstance(x, Point):
            return self._block_weights, self.blocks.norms(x)
        squares = np.bincount(self.blocks.of(x.columns), x.values**2)
        used = np.flatnonzero(squares > 0)
        return per_column(self._block_weights, used), np.sqrt(squares[used])

    def norm(self, x: Point | Array) -> float:
        return float(np.multiply(*self._norms(x)).sum())

    def contributions(self, x: Point, lam: float, l2: float = 0.0) -> Array:
        weights, norms = self._norms(x)
        return lam * weights * norms + l2 / 2 * norms**2

    def growth(self, old: Array, new: Array) -> float:
        both, blocks = self.blocks.norms(old) + self.blocks.norms(new), self.blocks
        squares = ((new - old) * (new + old)).reshape(-1, blocks.run).sum(axis=1)
        squares = squares if blocks.groups is None else np.bincount(blocks.groups, squares)
        return float((self._block_weights * squares / np.where(both > 0, both, 1)).sum())

    def _within_bounds(self, v: Array) -> Array:
        return np.clip(v, self.lower, self.upper) if self.bounded else v

    def _resized(self, v: Array, norms: Array, wanted: Array) -> Array:
        return v * self.blocks.spread(wanted / np.maximum(norms, np.finfo(float).tiny))

    def prox(self, v: Array, step: float, lam: float) -> Array:
        norms = self.blocks.norms(v := self._within_bounds(v))
        shrunk = np.maximum(norms - step * lam * self._block_weights, 0)
        return self._resized(v, norms, shrunk / (1 + step * self.l2) if self.l2 else shrunk)

    def project(self, v: Array, tau: float) -> Array:
        norms = self.blocks.norms(v := self._within_bounds(v))
        return self._resized(v, norms, project_l1(norms, tau, self._block_weights, *_FREE))

    def clipped(self, x: Array, radius: float) -> Array:
        return self._resized(x, norms := self.blocks.norms(x), np.minimum(norms, radius))

    def slopes(self, x: Array, correlations: Array, lam: float) -> Array:
        """For each column, the norm of its block's least subgradient."""
        norms, taus = self.blocks.norms(x), lam * self._block_weights
        bends = np.divide(taus, norms, out=np.zeros(norms.size), where=norms > 0)
        smooth = correlations - (self.l2 + self.blocks.spread(bends)) * x
        sizes = self.blocks.norms(np.where(x == 0, self._within_bounds(smooth), smooth))
        return self.blocks.spread(np.where(norms > 0, sizes, np.maximum(sizes - taus, 0)))

    def conjugate(self, correlations: Array, lam: float) -> float:
        """Σ_g sup (z_gᵀx − term_g(x)), where there is an l2 term."""
        pressed = self.blocks.norms(self._within_bounds(correlations))
        return float(
            np.sum(np.maximum(pressed - lam * self._block_weights, 0) ** 2) / (2 * self.l2)
        )

    def whole_blocks(self, columns: Indices) -> Indices:
        return self.blocks.columns(np.unique(self.blocks.of(columns)))

    @cached_property
    def ranking(self) -> Ranking:
        plain = self.ranking_by(self.weights)
        return BlockRanking(plain.up, plain.down, self.blocks)
