"""Columns gathered from a dense array, whose entries lie column by column."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from l1dist._execution.threads import even_slices, map_threads, shares
from l1dist._kernels import dense as kernels
from l1dist._kernels.coordinate import Terms
from l1dist._matrices.columns import Columns, Moments, RowFrame, Usage
from l1dist._matrices.dense_lines import TILE, add_lines, dot_lines, dot_lines_with_each, read_only
from l1dist._plans import EXACT, GramPlan, Layout
from l1dist._typing import Array, Indices

# Rows are sampled in runs of this many, which are cheap to read and to multiply.
_SAMPLE_RUN = 384
_FEW_VECTORS = 8  # for which the BLAS would not repay packing the columns
_LEAST_SINGLE = 1e-25  # below it, sums of squares lose digits in float32
SINGLE_SHIFT = 1e-5  # of the diagonal: more than float32 can take from an eigenvalue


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
    def of(cls, lines: Array, index: Indices, usage: Usage) -> Self:
        index = np.array(index, np.int64)
        return cls(read_only(lines), index, usage, np.zeros(index.size), np.ones(index.size))

    def __post_init__(self) -> None:
        self.shape = self.lines.shape[1], self.index.size

    @property
    def layout(self) -> Layout:
        (m, count), (across, along) = self.shape, self.lines.strides
        return Layout(m, count, m * count, self.lines.itemsize, abs(along) > abs(across))

    def matvec(self, x: Array) -> Array:
        used = x.nonzero()[0]
        self.usage.count_columns(used.size)
        factors = self.factors[used] * x[used]
        return self._weighted(add_lines(self.lines, self.index[used], self.means[used], factors))

    def images(self, points: Array) -> Array:
        used = np.flatnonzero(points.any(axis=0))
        self.usage.count_columns(used.size * len(points))
        chosen, out = self.take(used), np.empty((len(points), self.shape[0]))
        scaled = points[:, used] * chosen.factors

        def multiply(rows: slice) -> None:
            np.matmul(scaled, chosen.panel(rows), out=out[:, rows])

        map_threads(multiply, chosen.row_panels(1 + len(points) / 8))
        return self._weighted(out)

    def images_at(self, points: Array, rows: Indices) -> Array:
        span = slice(rows[0], rows[-1] + 1)
        roots = None if self.roots is None else self.roots[span]
        part = type(self)(
            self.lines[:, span], self.index, self.usage, self.means, self.factors, roots
        )
        return part.images(points)[:, rows - rows[0]]

    def _weighted(self, products: Array) -> Array:
        return products if self.roots is None else np.multiply(products, self.roots, out=products)

    def rmatvec(self, y: Array) -> Array:
        self.usage.count_columns(self.shape[1])
        y = plain(y) if self.roots is None else y * self.roots
        return self.factors * dot_lines(self.lines, self.index, self.means, y)

    def correlate(self, vectors: Array) -> Array:
        whole = 2 <= len(vectors) <= _FEW_VECTORS and self._is_every_line()
        if len(vectors) <= 2 and not whole:
            return super().correlate(vectors)
        vectors = vectors if self.roots is None else vectors * self.roots
        if whole:
            self.usage.count_columns(len(vectors) * self.shape[1])
            return self.factors * dot_lines_with_each(self.lines, plain(vectors))
        out, (m, count) = np.empty((len(vectors), self.shape[1])), self.shape
        self.usage.count_columns(out.size)

        def multiply(part: slice) -> None:
            out[:, part] = (
                vectors @ self.take(np.arange(part.start, part.stop)).panel(slice(0, m)).T
            )

        map_threads(multiply, even_slices(count, 1 + self.entries // max(4 * TILE, 64 * m)))
        return out * self.factors

    def _is_every_line(self) -> bool:
        """Whether the columns are the contiguous lines themselves, as those of a pool are."""
        as_given = self.lines.flags.c_contiguous and self.lines.shape == self.shape[::-1]
        return as_given and not self.means.any() and bool((np.diff(self.index) > 0).all())

    def gram(self, start: int = 0, plan: GramPlan = EXACT) -> Array:
        count = self.shape[1]
        self.usage.count_columns((count - start) * (count + start) / (2 * plan.thinning))
        runs, scale = self._sample(plan.thinning) if plan.thinning > 1 else (None, 1.0)
        dtype = np.float32 if plan.single else np.float64
        gram = self._scaled(self._sum_products(start, dtype, runs), start, scale)
        if plan.single:
            squares = gram.diagonal(start)
            unscaled = squares / np.maximum(self.factors[start:] ** 2, _LEAST_SINGLE**2)
            usable = (np.minimum(squares, unscaled) > _LEAST_SINGLE) & (squares < 1 / _LEAST_SINGLE)
            doubtful = np.flatnonzero(~usable)  # perhaps only constant
            if doubtful.size and self.take(start + doubtful).squared_norms().any():
                gram = self._scaled(self._sum_products(start, np.float64, runs), start, scale)
            gram.flat[start :: count + 1] *= 1 + SINGLE_SHIFT
        return gram

    def _scaled(self, gram: Array, start: int, scale: float) -> Array:
        if scale != 1 or (self.factors != 1).any():
            with np.errstate(over="ignore", invalid="ignore"):
                gram *= (scale * self.factors[start:, np.newaxis]).astype(gram.dtype)
                gram *= self.factors.astype(gram.dtype)
        return gram

    def _sum_products(self, start: int, dtype: Any, runs: list[slice] | None) -> Array:
        """The rows of AᵀA from `start` on, before the factors."""

        def products(rows: slice) -> Array:
            panel = self._weighted_panel(rows, dtype)
            if not start:
                return panel @ panel.T
            block = np.empty((len(panel) - start, len(panel)), dtype)
            np.matmul(panel[start:], panel[:start].T, out=block[:, :start])
            np.matmul(panel[start:], panel[start:].T, out=block[:, start:])
            return block

        return self.sum_over_panels(products, 2 + (self.shape[1] - start) / 8, runs)

    def _sample(self, thinning: int) -> tuple[list[slice], float]:
        """The runs of rows, and the factor that scales their sums up to all rows."""
        run = max(_SAMPLE_RUN, min(2 * self.shape[1], self.shape[0] // (8 * thinning)))
        runs = [slice(top, top + run) for top in range(0, self.shape[0] - run, thinning * run)]
        return runs, self.shape[0] / (len(runs) * run)

    def sampled_rmatvec(self, y: Array, thinning: int) -> Array:
        self.usage.count_columns(self.shape[1] / thinning)
        (runs, scale), y = self._sample(thinning), y if self.roots is None else y * self.roots
        sums = self.sum_over_panels(lambda rows: self.panel(rows) @ y[rows], 1, runs)
        return scale * self.factors * sums

    def squared_norms(self) -> Array:
        squares = np.empty(self.shape[1])

        def measure(part: slice) -> None:
            index, means = self.index[part], self.means[part]
            kernels.line_squares(self.lines, index, means, self.roots, squares[part])

        map_threads(measure, shares(squares.size, self.entries))
        return self.factors**2 * squares

    def dense(self) -> Array:
        panel = self._weighted_panel(slice(0, self.shape[0]))
        panel *= self.factors[:, np.newaxis]
        return panel.T

    def take(self, positions: Indices) -> "DenseColumns":
        index, means, factors = (a[positions] for a in (self.index, self.means, self.factors))
        return DenseColumns(self.lines, index, self.usage, means, factors, self.roots)

    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        self.usage.count_columns(order.size + np.count_nonzero(x[order]))
        frame = self.roots, self.means, self.factors
        kernels.sweep_lines(self.lines, self.index, *frame, curvatures, terms, order, x, r)

    def moments(self, weights: Array) -> Moments:
        count = self.shape[1]
        means, squares = np.zeros(count), np.zeros(count)

        def measure(part: slice) -> None:
            kernels.line_moments(self.lines, self.index[part], weights, means[part], squares[part])

        if self.shape[0]:
            map_threads(measure, shares(count, 2 * self.entries))
        return Moments(means, squares)

    def weighted_means(self, weights: Array | None) -> Array:
        # Measured from one of its own entries, a constant column has exactly its value as its mean.
        weights = np.ones(self.shape[0]) if weights is None else plain(weights)
        pivots = self.lines[self.index, weights.argmax()].astype(float)
        return pivots + self._dot(pivots, weights) / weights.sum()

    def _dot(self, offsets: Array, vector: Array) -> Array:
        return dot_lines(self.lines, self.index, offsets, vector)

    def transformed(self, frame: RowFrame, factors: Array, means: Array | None = None) -> Self:
        if not frame.centred:
            means = self.means
        elif means is None:
            means = self.weighted_means(frame.weights)
        return replace(self, means=means, factors=factors, roots=frame.roots)

    def panel(self, rows: slice, dtype: Any = float, spare: int = 0) -> Array:
        """Some rows of the centred columns as a new k x rows array, with `spare` lines more."""
        panel = np.empty((self.shape[1] + spare, rows.stop - rows.start), dtype)
        kernels.pack_lines(self.lines, self.index, self.means, rows.start, panel)
        return panel

    def _weighted_panel(self, rows: slice, dtype: Any = float) -> Array:
        panel = self.panel(rows, dtype)
        if self.roots is not None:
            panel *= self.roots[rows].astype(dtype, copy=False)
        return panel

    def row_panels(self, work_per_entry: float = 1, rows: slice | None = None) -> list[slice]:
        """Panels that fit a core's cache, unless they must be taller to outweigh a k x k sum."""
        first, end, _ = (rows or slice(None)).indices(self.shape[0])
        m, count = end - first, max(1, self.shape[1])
        threads = len(shares(m, m * count * work_per_entry))
        height = max(TILE // (2 * count), 512, min(3 * count, 64 * TILE // count))
        panels = even_slices(m, threads * -(-m // (threads * height)))
        return [slice(first + each.start, first + each.stop) for each in panels]

    def sum_over_panels(
        self,
        function: Callable[[slice], Array],
        work_per_entry: float = 1,
        panels: list[slice] | None = None,
    ) -> Array:
        chosen = panels or self.row_panels(work_per_entry)

        def add_up(part: slice) -> Array:
            first, *others = chosen[part]
            with np.errstate(over="ignore", invalid="ignore"):  # the caller sees it in the sum
                total = function(first)
                for rows in others:
                    total += function(rows)
            return total

        total, *others = map_threads(add_up, shares(len(chosen), self.entries * work_per_entry))
        for other in others:
            with np.errstate(over="ignore", invalid="ignore"):
                total += other
        return total


def plain(vector: Array) -> Array:
    """In the one form for which the kernels are compiled."""
    return vector if vector.flags.carray else vector.copy()
