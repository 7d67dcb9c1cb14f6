"""Blocks of columns that count together by their 2-norm, and how a scan ranks them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1dist._kernels.blocks import pressed_squares
from l1dist._matrices.scans import Query, Ranking, Shortlist
from l1dist._typing import Array, Indices

_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each feature is a `run` of consecutive columns, and a block is a group of features."""

    features: int
    run: int
    groups: Indices | None = None
    """Each feature's block, numbered from 0; None if each is one by itself."""

    @cached_property
    def sizes(self) -> Indices:
        """The number of features in each block."""
        return np.ones(self.features, np.int64) if self.groups is None else np.bincount(self.groups)

    @cached_property
    def _listing(self) -> tuple[Indices, Indices]:
        assert self.groups is not None
        return np.argsort(self.groups, kind="stable"), np.cumsum(self.sizes) - self.sizes

    def of(self, columns: Indices) -> Indices:
        features = columns // self.run
        return features if self.groups is None else self.groups[features]

    def columns(self, blocks: Indices) -> Indices:
        """All those of some blocks, block by block."""
        features = blocks
        if self.groups is not None:
            (order, starts), sizes = self._listing, self.sizes[blocks]
            shifts = np.repeat(starts[blocks] - (np.cumsum(sizes) - sizes), sizes)
            features = order[shifts + np.arange(shifts.size)]
        return (self.run * features[:, np.newaxis] + np.arange(self.run)).ravel()

    def squares(self, v: Array, up: Array = _ONE, down: Array = _ONE) -> Array:
        """Each block's squared norm of max(up·v, −down·v)."""
        squares = pressed_squares(np.ascontiguousarray(v), up, down, self.run)
        return squares if self.groups is None else np.bincount(self.groups, squares)

    def norms(self, v: Array, up: Array = _ONE, down: Array = _ONE) -> Array:
        return np.sqrt(squares := self.squares(v, up, down), out=squares)

    def spread(self, values: Array) -> Array:
        """For each column, its block's value."""
        return np.repeat(values if self.groups is None else values[self.groups], self.run)


@dataclass(frozen=True, eq=False)
class BlockRanking(Ranking):
    """A column scores the 2-norm of its block's plain scores. It needs every correlation."""

    blocks: Blocks

    def take(self, columns: Indices | slice) -> Ranking:
        raise TypeError("blocks are ranked only among all columns")

    def scaled(self, factors: Array) -> "BlockRanking":
        return BlockRanking(self.up * factors, self.down * factors, self.blocks)

    def block_scores(self, correlations: Array) -> Array:
        return self.blocks.norms(correlations, self.up, self.down)

    def scores(self, correlations: Array) -> Array:
        return self.blocks.spread(self.block_scores(correlations))

    def top(self, correlations: Array) -> float:
        return float(self.blocks.squares(correlations, self.up, self.down).max(initial=0.0) ** 0.5)

    def shortlist(self, correlations: Array, query: Query) -> Shortlist:
        """The fewest of the best blocks that have the number of columns asked for."""
        if not query.count:
            return Shortlist.empty(self.top(correlations))
        scores, blocks = self.block_scores(correlations), self.blocks
        if not np.isfinite(scores.max(initial=0.0)):
            return Shortlist.empty(np.nan)
        best, most = np.flatnonzero(scores > query.floor), -(-query.count // blocks.run)
        if best.size > most:
            best = best[np.argpartition(-scores[best], most)[:most]]
        best = best[np.argsort(-scores[best])]
        best = best[: np.searchsorted(np.cumsum(blocks.sizes[best]), most) + 1]
        columns = blocks.columns(best)
        listed, scores[best] = scores[blocks.of(columns)], 0.0
        return Shortlist(columns, correlations[columns], listed, float(scores.max(initial=0.0)))
