"""Columns gathered from a dense array."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from l1dist._execution.threads import even_slices, map_threads, shares
from l1dist._kernels import dense as kernels
from l1dist._kernels.coordinate import Terms
from l1dist._matrices.columns import Columns, Moments, RowFrame, Usage
from l1dist._matrices.dense_lines import TILE, add_lines, dot_lines, read_only
from l1dist._typing import Array, Indices

# Rows are sampled in runs of this many, which are cheap to read and to multiply.
_SAMPLE_RUN = 384
_LEAST_SINGLE = 1e-25  # below it, sums of squares lose digits in float32


@dataclass(eq=False)
class DenseColumns(Columns):
    """Column k is  factors[k] · roots∘(lines[index[k]] − means[k]);  `lines` is only viewed."""

    lines: Array
    index: Indices
    usage: Usage
    means: Array
    factors: Array
    roots: Array | None = None

    @classmethod
    def of(cls, lines: Array, index: Indices, usage: Usage) -> "DenseColumns":
        index = np.array(index, np.int64)
        return cls(read_only(lines), index, usage, np.zeros(index.size), np.ones(index.size))

    def __post_init__(self) -> None:
        self.shape = self.lines.shape[1], self.index.size
        self._contiguous = abs(self.lines.strides[1]) <= abs(self.lines.strides[0])

    @property
    def entries(self) -> int:
        return self.shape[0] * self.shape[1]

    def matvec(self, x: Array) -> Array:
        used = np.flatnonzero(x)
        self.usage.count_columns(used.size)
        factors = self.factors[used] * x[used]
        if self._contiguous:
            product = add_lines(self.lines, self.index[used], self.means[used], factors)
        else:
            product, chosen = np.empty(self.shape[0]), self.take(used)
            chosen._each_panel(lambda rows, panel: np.dot(factors, panel, out=product[rows]))
        return product if self.roots is None else product * self.roots

    def images(self, points: Array) -> Array:
        used = np.flatnonzero(points.any(axis=0))
        self.usage.count_columns(used.size * len(points))
        scaled, out = points[:, used] * self.factors[used], np.empty((len(points), self.shape[0]))
        self.take(used)._each_panel(lambda rows, panel: np.matmul(scaled, panel, out=out[:, rows]))
        return out if self.roots is None else out * self.roots

    def rmatvec(self, y: Array) -> Array:
        self.usage.count_columns(self.shape[1])
        y = np.require(y, requirements=("C", "W")) if self.roots is None else y * self.roots
        if self._contiguous:
            return self.factors * dot_lines(self.lines, self.index, self.means, y)
        return self.factors * self._sum_panels(lambda rows, panel: np.dot(panel, y[rows]))

    def gram(self, start: int = 0, thinning: int = 1) -> Array:
        count = self.shape[1]
        self.usage.count_columns((count - start) * (count + start) / (2 * thinning))
        if thinning == 1:
            gram = self._sum_panels(partial(self._products, start, float), (count - start) / 8)
        else:
            gram = self._sampled_gram(start, thinning)
        if (self.factors != 1).any():
            gram *= self.factors[start:, np.newaxis]
            gram *= self.factors
        return gram

    def _sample(self, thinning: int) -> tuple[list[slice], float]:
        """The runs of rows, and the factor that scales their sums up to all rows."""
        tops = range(0, self.shape[0] - _SAMPLE_RUN, thinning * _SAMPLE_RUN)
        runs = [slice(top, top + _SAMPLE_RUN) for top in tops]
        return runs, self.shape[0] / (len(runs) * _SAMPLE_RUN)

    def sampled_rmatvec(self, y: Array, thinning: int) -> Array:
        self.usage.count_columns(self.shape[1] / thinning)
        (runs, scale), y = self._sample(thinning), y if self.roots is None else y * self.roots
        sums = self._sum_panels(lambda rows, panel: np.dot(panel, y[rows]), 1, runs)
        return scale * self.factors * sums

    def _sampled_gram(self, start: int, thinning: int) -> Array:
        """The sampling error dwarfs that of single precision, which is twice as fast."""
        (runs, scale), count = self._sample(thinning), self.shape[1]
        new = np.arange(count - start)
        diagonal = new, start + new
        gram = self._sum_panels(partial(self._products, start, np.float32), count, runs)
        if not np.isfinite(gram).all() or gram[diagonal].min() < _LEAST_SINGLE:
            gram = self._sum_panels(partial(self._products, start, float), count, runs)
        gram = np.multiply(gram, scale, dtype=float)
        gram[diagonal] *= 1 + 1e-5  # or rounding would make it indefinite on dependent columns
        return gram

    def _products(self, start: int, dtype: Any, rows: slice, panel: Array) -> Array:
        """A panel's part of the rows of AᵀA from `start` on, before the factors."""
        if self.roots is not None:
            panel *= self.roots[rows]
        block = np.empty((len(panel) - start, len(panel)), dtype)
        panel = panel.astype(dtype, copy=False)
        np.matmul(panel[start:], panel[:start].T, out=block[:, :start])
        np.matmul(panel[start:], panel[start:].T, out=block[:, start:])
        return block

    def squared_norms(self) -> Array:
        if self._contiguous and self.roots is None and self.entries > TILE // 8:
            means, squares = self.moments(np.ones(self.shape[0]))
            return self.factors**2 * (squares + self.shape[0] * (means - self.means) ** 2)

        def sum_squares(rows: slice, panel: Array) -> Array:
            if self.roots is not None:
                panel *= self.roots[rows]
            return np.einsum("ki,ki->k", panel, panel)

        return self.factors**2 * self._sum_panels(sum_squares)

    def dense(self) -> Array:
        panel = self._panel(slice(None))
        panel *= self.factors[:, np.newaxis]
        if self.roots is not None:
            panel *= self.roots
        return panel.T

    def take(self, positions: Indices) -> "DenseColumns":
        picked = {name: getattr(self, name)[positions] for name in ("index", "means", "factors")}
        return replace(self, **picked)

    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        self.usage.count_columns(order.size + np.count_nonzero(x[order]))
        roots = np.ones(self.shape[0]) if self.roots is None else self.roots
        frame = roots, self.means, self.factors
        kernels.sweep_lines(self.lines, self.index, frame, curvatures, terms, order, x, r)

    def moments(self, weights: Array) -> Moments:
        count = self.shape[1]
        means, squares = np.zeros(count), np.zeros(count)

        def measure(part: slice) -> None:
            lines, index = self.lines, self.index[part]
            if not self._contiguous:
                lines, index = read_only(np.ascontiguousarray(lines[index])), np.arange(index.size)
            kernels.line_moments(lines, index, weights, means[part], squares[part])

        if self.shape[0]:
            map_threads(measure, even_slices(count, min(count // 8, self.entries // (4 * TILE))))
        return Moments(means, squares)

    def transformed(self, frame: RowFrame, factors: Array) -> Columns:
        means = self.moments(frame.weights).means if frame.centred else self.means
        roots = None if (frame.roots == 1).all() else frame.roots
        return replace(self, means=means, factors=factors, roots=roots)

    def _panel(self, rows: slice) -> Array:
        """Some rows of the centred columns, as a new k x rows array."""
        panel = self.lines[self.index, rows].astype(float, copy=False)
        if self.means.any():
            panel -= self.means[:, np.newaxis]
        return panel

    def _row_panels(self, work_per_entry: float = 1) -> list[slice]:
        m, count = self.shape
        threads = len(shares(m, self.entries * work_per_entry))
        height = max(1024, TILE // max(1, count))
        return even_slices(m, threads * -(-m // (threads * height)))

    def _each_panel(self, function: Callable[[slice, Array], object]) -> None:
        map_threads(lambda rows: function(rows, self._panel(rows)), self._row_panels())

    def _sum_panels(
        self,
        function: Callable[[slice, Array], Array],
        work_per_entry: float = 1,
        panels: list[slice] | None = None,
    ) -> Array:
        chosen = panels or self._row_panels(work_per_entry)

        def add_up(part: slice) -> Array:
            first, *others = chosen[part]
            with np.errstate(over="ignore", invalid="ignore"):  # the caller sees it in the sum
                total = function(first, self._panel(first))
                for rows in others:
                    total += function(rows, self._panel(rows))
            return total

        total, *others = map_threads(add_up, shares(len(chosen), self.entries * work_per_entry))
        with np.errstate(over="ignore", invalid="ignore"):
            for other in others:
                total += other
        return total
