"""Scanning the int8 sketch, to prove that most columns need not be read.

With a = μ·1 + s·q + ε and e = ‖ε‖, Cauchy-Schwarz gives |aᵀr − (μ·Σr + s·qᵀr)| ≤ e‖r‖. The product
qᵀr is taken in float32, in runs of at most RUN terms, whatever their order; its error is then at
most γ·‖q‖‖r‖ ≤ γ·127√m·‖r‖ with γ = (RUN + 8)·2⁻²⁴. That margin also covers the rounding of r to
float32 and of the stored s and e. The error of μ·Σr is far below 64·2⁻⁵²·|μ|·√m·‖r‖.
"""

import numpy as np

from l1dist._kernels.sketch import RUN, dot_codes
from l1dist._matrices.scans import Query, Ranking
from l1dist._typing import Array, Indices

_GAMMA = (RUN + 8) * 2.0**-24
_TILE = 2**18


class Estimator:
    """Correlations of fixed vectors with sketched columns, each within a proven margin."""

    def __init__(self, vectors: Array) -> None:
        # Scaled to a largest entry of 1, nothing that matters overflows or underflows in float32.
        sizes = np.abs(vectors).max(axis=1, initial=0.0)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        scaled = vectors / self._sizes[:, np.newaxis]
        self._singles, self._sums = scaled.astype(np.float32), vectors.sum(axis=1)
        self.norms = self._sizes * np.linalg.norm(scaled, axis=1) * (1 + 1e-9)

    def estimate(self, codes: Array, statistics: Array) -> tuple[Array, Array]:
        """Estimates z and margins d, with |aⱼᵀvectors[k] − z[k, j]| ≤ d[j]·norms[k]."""
        means, _, scales, errors = statistics.T[:4]
        estimates = self._products(codes)
        estimates *= scales
        estimates *= self._sizes[:, np.newaxis]
        estimates += np.multiply.outer(self._sums, means)
        rounding = 127 * _GAMMA * scales + 64 * 2.0**-52 * np.abs(means)
        return estimates, errors + np.sqrt(codes.shape[1]) * rounding

    def _products(self, codes: Array) -> Array:
        (count, m), singles = codes.shape, self._singles
        products = np.zeros((len(singles), count))
        if len(singles) <= 3:
            for single, row in zip(singles, products, strict=True):
                dot_codes(codes, single, row)
            return products
        width = _TILE // min(m, RUN)
        for left in range(0, count, width):
            for top in range(0, m, RUN):
                tile = codes[left : left + width, top : top + RUN].astype(np.float32)
                products[:, left : left + width] += (tile @ singles[:, top : top + RUN].T).T
        return products


class Survivors:
    """The columns that the sketch cannot rule out of one query's answer.

    A column is ruled out if it scores at most the query's floor, or below `count` others.
    """

    def __init__(self, query: Query) -> None:
        self._count, self._bar, self._rough = (
            max(1, query.count),
            query.floor,
            query.rough,
        )
        self._held: list[tuple[Indices, Array, Array]] = []
        self._size, self._prune_at = 0, 2 * self._count
        self.ceiling = 0.0
        """A bound on the scores of the columns ruled out."""

    def add(self, first: int, ranking: Ranking, estimates: Array, margins: Array) -> None:
        up, down = ranking.up * estimates, -ranking.down * estimates
        rise, fall = ranking.up * margins, ranking.down * margins
        highs = np.maximum(up + rise, down + fall)
        self._hold(first + np.arange(highs.size), np.maximum(up - rise, down - fall), highs)
        if self._size > self._prune_at:
            self._prune()

    def __len__(self) -> int:
        self._prune()
        return self._size

    def absorb(self, other: "Survivors") -> None:
        """Take in the survivors among other columns, so that each set may rule out the other's."""
        self._held += other._held
        self._bar, self.ceiling = max(self._bar, other._bar), max(self.ceiling, other.ceiling)

    def columns(self) -> Indices:
        """Those to read: for a rough query, the best by estimate and any that may be the top."""
        self._prune()
        columns, lows, highs = self._held[0]
        if not self._rough or columns.size <= self._count:
            return columns
        estimates = lows + highs
        rival = np.partition(estimates, -self._count)[-self._count]
        passed_over = (estimates < rival) & (highs < lows.max())
        self.ceiling = float(highs.max(where=passed_over, initial=self.ceiling))
        return columns[~passed_over]

    def _hold(self, columns: Indices, lows: Array, highs: Array) -> None:
        cleared = highs <= self._bar  # false for NaN, so a doubtful column is read
        self.ceiling = float(highs.max(where=cleared, initial=self.ceiling))
        kept = np.flatnonzero(~cleared)
        self._held.append((columns[kept], lows[kept], highs[kept]))
        self._size += kept.size

    def _prune(self) -> None:
        columns, lows, highs = map(np.concatenate, zip(*self._held, strict=True))
        if lows.size > self._count:
            rival = np.partition(lows, -self._count)[-self._count]
            self._bar = max(self._bar, float(np.nextafter(rival, 0)))
        self._held, self._size = [], 0
        self._hold(columns, lows, highs)
        self._prune_at = 2 * max(self._count, self._size)
