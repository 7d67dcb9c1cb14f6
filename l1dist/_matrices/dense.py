"""Dense arrays in memory, of any real type and layout, used where they lie."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from l1dist._execution.threads import even_slices, map_threads, shares
from l1dist._kernels import dense as kernels
from l1dist._kernels.coordinate import Terms
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Moments, RowFrame, Usage
from l1dist._typing import Array, Indices

# Entries of a tile that is cast or packed for the BLAS: it should stay in a core's cache.
_TILE = 2**17
# Rows are sampled in runs of this many, which are cheap to read and to multiply.
_SAMPLE_RUN = 384


def _compilable(array: Array) -> bool:
    kind, size = array.dtype.kind, array.itemsize
    return array.dtype.isnative and (kind in "iu" or (kind == "f" and size in (4, 8)))


def _read_only(array: Array) -> Array:
    """A read-only view: the input is safe, and all inputs share one compilation."""
    view = array.view(np.uint8 if array.dtype == bool else array.dtype, np.ndarray)
    view.flags.writeable = False
    return view


def _dot_lines(lines: Array, index: Indices, offsets: Array, vector: Array) -> Array:
    out = np.empty(index.size)
    map_threads(
        lambda part: kernels.dot_lines(lines, index[part], offsets[part], vector, out[part]),
        shares(index.size, index.size * vector.size),
    )
    return out


def _add_lines(lines: Array, index: Indices, offsets: Array, factors: Array) -> Array:
    def add(part: slice) -> Array:
        out = np.zeros(lines.shape[1])
        kernels.add_lines(lines, index[part], offsets[part], factors[part], out)
        return out

    first, *others = map_threads(add, shares(index.size, index.size * lines.shape[1]))
    return sum(others, first)


class Dense(Matrix):
    """A NumPy array or memmap, never copied whole."""

    def __init__(self, array: Array, usage: Usage | None = None) -> None:
        super().__init__((array.shape[0], array.shape[1]), usage)
        self.array = _read_only(array)
        self._by_columns = array.shape[1] == 1 or abs(array.strides[0]) <= abs(array.strides[1])

    def correlate(self, vectors: Array) -> Array:
        self.usage.products += len(vectors)
        m, n = self.shape
        suits_blas = self.array.dtype == np.float64 and self.array.flags.f_contiguous
        if len(vectors) > 1 or suits_blas or not _compilable(self.array):
            return self._correlate_by_tiles(vectors)
        vector = np.require(vectors[0], requirements=("C", "W"))
        if self._by_columns:
            return _dot_lines(self.array.T, np.arange(n), np.zeros(n), vector)[np.newaxis]
        return _add_lines(self.array, np.arange(m), np.zeros(m), vector)[np.newaxis]

    def _correlate_by_tiles(self, vectors: Array) -> Array:
        m, n = self.shape
        out = np.zeros((len(vectors), n))
        as_it_is = self.array.dtype == np.float64 and 8 in self.array.strides
        height = max(1, m if as_it_is else min(m, 2048))
        width = max(1, n if as_it_is else _TILE // height)

        def multiply(part: slice) -> None:
            for left in range(part.start, part.stop, width):
                columns = slice(left, min(left + width, part.stop))
                for top in range(0, m, height):
                    tile = self.array[top : top + height, columns].astype(float, copy=not as_it_is)
                    with np.errstate(all="ignore"):
                        out[:, columns] += vectors[:, top : top + height] @ tile

        map_threads(multiply, shares(n, m * n * (1 + len(vectors) / 8)))
        return out

    def matvec(self, x: Array) -> Array:
        m, n = self.shape
        if self._by_columns or not _compilable(self.array) or 16 * np.count_nonzero(x) < n:
            return super().matvec(x)
        self.usage.products += 1
        return _dot_lines(
            self.array, np.arange(m), np.zeros(m), np.require(x, requirements=("C", "W"))
        )

    def column_norms(self) -> Array:
        if self.array.dtype != np.float64:
            return super().column_norms()
        squares = np.empty(self.shape[1])

        def measure(part: slice) -> None:
            block = self.array[:, part]
            np.einsum("ij,ij->j", block, block, out=squares[part])

        map_threads(measure, shares(squares.size, self.array.size))
        if not np.isfinite(squares).all():
            self.refuse_non_finite()
        return np.sqrt(squares)

    def gather(self, columns: Indices) -> Columns:
        # Scattered entries of rows are slow to read again, so a few columns are worth a copy.
        few = not self._by_columns and 8 * columns.size <= self.shape[1]
        if _compilable(self.array) and not few:
            return DenseColumns.of(self.array.T, columns, self.usage)
        dtype = self.array.dtype if _compilable(self.array) else np.float64
        lines = np.empty((columns.size, self.shape[0]), dtype)

        def copy(rows: slice) -> None:
            lines[:, rows] = self.array[rows, columns].T

        map_threads(copy, even_slices(self.shape[0], 1 + lines.size // _TILE))
        return DenseColumns.of(lines, np.arange(columns.size), self.usage)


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
        return cls(_read_only(lines), index, usage, np.zeros(index.size), np.ones(index.size))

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
            product = _add_lines(self.lines, self.index[used], self.means[used], factors)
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
            return self.factors * _dot_lines(self.lines, self.index, self.means, y)
        return self.factors * self._sum_panels(lambda rows, panel: panel @ y[rows])

    def gram(self, start: int = 0, thinning: int = 1) -> Array:
        count = self.shape[1]
        self.usage.count_columns((count - start) * (count + start) / (2 * thinning))

        def products(rows: slice, panel: Array) -> Array:
            if self.roots is not None:
                panel *= self.roots[rows]
            block, new = np.empty((count - start, count)), panel[start:]
            np.matmul(new, panel[:start].T, out=block[:, :start])
            np.matmul(new, new.T, out=block[:, start:])
            return block

        if thinning == 1:
            gram = self._sum_panels(products, (count - start) / 8)
        else:
            tops = range(0, self.shape[0] - _SAMPLE_RUN, thinning * _SAMPLE_RUN)
            runs = [slice(top, top + _SAMPLE_RUN) for top in tops]
            gram = (
                self._sum_panels(products, count, runs) * self.shape[0] / (len(runs) * _SAMPLE_RUN)
            )
        if (self.factors != 1).any():
            gram *= self.factors[start:, np.newaxis]
            gram *= self.factors
        return gram

    def squared_norms(self) -> Array:
        if self._contiguous and self.roots is None and self.entries > _TILE // 8:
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
                lines, index = _read_only(np.ascontiguousarray(lines[index])), np.arange(index.size)
            kernels.line_moments(lines, index, weights, means[part], squares[part])

        if self.shape[0]:
            map_threads(measure, even_slices(count, min(count // 8, self.entries // (4 * _TILE))))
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
        height = max(1024, _TILE // max(1, count))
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
            total = function(first, self._panel(first))
            for rows in others:
                total += function(rows, self._panel(rows))
            return total

        total, *others = map_threads(add_up, shares(len(chosen), self.entries * work_per_entry))
        for other in others:
            total += other
        return total
