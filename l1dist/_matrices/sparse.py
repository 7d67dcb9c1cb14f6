"""SciPy sparse matrices in memory, never made dense."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from l1dist._execution.threads import map_threads
from l1dist._kernels import sparse as kernels
from l1dist._kernels.coordinate import Terms
from l1dist._kernels.sparse import Lines
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Moments, RowFrame, Usage
from l1dist._matrices.sparse_lines import add_lines, balanced, dot_lines, take_lines, transposed
from l1dist._plans import EXACT, GramPlan, Layout, transposes
from l1dist._typing import Array, Indices


class Sparse(Matrix):
    """CSC and CSR are used as they are, with unsorted and repeated entries; the rest become CSC."""

    def __init__(self, matrix: Any, usage: Usage | None = None) -> None:
        super().__init__(matrix.shape, usage)
        self._by_rows = matrix.format == "csr"
        matrix = matrix if self._by_rows else matrix.tocsc()
        self.matrix = matrix.astype(float) if matrix.dtype == np.longdouble else matrix
        self._lines = Lines.of(self.matrix)
        self._entries = int(self._lines.starts[-1])
        self._columns = None if self._by_rows else self._lines
        self._last: tuple[Indices, Columns] | None = None
        self._gathers, self._lock = 0, threading.Lock()  # folds gather from several threads

    @property
    def column_entries(self) -> float:
        return 1 + 1.5 * self._entries / max(1, self.shape[1])

    @property
    def layout(self) -> Layout:
        return Layout(*self.shape, self._entries, 8, self._by_rows, True)

    def correlate(self, vectors: Array) -> Array:
        self.usage.products += len(vectors)
        if len(vectors) == 1:
            return self._correlate(vectors[0])[np.newaxis]
        return np.array(map_threads(self._correlate, list(vectors)))

    def _correlate(self, vector: Array) -> Array:
        if self._by_rows:
            return add_lines(self._lines, vector, self.shape[1], skip_zeros=False)
        return dot_lines(self._lines, vector)

    def matvec(self, x: Array) -> Array:
        if self._by_rows:
            self.usage.products += 1
            return dot_lines(self._lines, x)
        self.usage.count_columns(np.count_nonzero(x))
        return add_lines(self._lines, x, self.shape[0], skip_zeros=True)

    def gather(self, columns: Indices) -> Columns:
        if not columns.size:
            return SparseColumns.taken(self._lines, self.shape[0], columns, self.usage)
        last = self._last  # each Newton step of a smooth loss asks for the same again
        if last is None or not np.array_equal(last[0], columns):
            last = self._last = columns.copy(), self._taken(columns)
        return last[1]

    def _taken(self, columns: Indices) -> Columns:
        m, n = self.shape
        with self._lock:
            self._gathers += 1
            if self._columns is None and transposes(self.layout, self._gathers - 1):
                self._columns = transposed(self._lines, n)
        if self._columns is not None:
            return SparseColumns.taken(self._columns, m, columns, self.usage)
        picked = transposed(self._lines, n, columns)
        return SparseColumns.taken(picked, m, np.arange(columns.size), self.usage)


@dataclass(eq=False)
class SparseColumns(Columns):
    """Column k is  line k − offsets[k]·roots,  so centring leaves the entries sparse.

    The lines are float64, with no repeated place. `roots` is None unless the columns are centred.
    """

    lines: Lines
    rows: int
    usage: Usage
    means: Array
    offsets: Array
    roots: Array | None = None

    @classmethod
    def of(cls, copy: Any, usage: Usage) -> "SparseColumns":
        """Take over a sparse matrix that nobody else holds."""
        matrix = copy.tocsc()
        matrix.data = matrix.data.astype(float, copy=False)  # so that repeats add as in a scan
        matrix.sum_duplicates()
        zeros = np.zeros(matrix.shape[1])
        return cls(Lines.of(matrix), matrix.shape[0], usage, zeros, zeros)

    @classmethod
    def taken(cls, lines: Lines, rows: int, index: Indices, usage: Usage) -> "SparseColumns":
        """A copy of some columns, whose entries may be unsorted or repeated."""
        (copy, canonical), zeros = take_lines(lines, index), np.zeros(index.size)
        columns = cls(copy, rows, usage, zeros, zeros)
        return columns if canonical else cls.of(columns.matrix.copy(), usage)

    def __post_init__(self) -> None:
        self.shape = self.rows, self.lines.starts.size - 1
        self.mass = 0.0 if self.roots is None else float(self.roots @ self.roots)

    @cached_property
    def matrix(self) -> Any:
        """The lines as a SciPy array, which shares their read-only memory."""
        import scipy.sparse

        starts, places = (a.view(f"i{a.itemsize}") for a in self.lines[:2])
        return scipy.sparse.csc_array((self.lines.values, places, starts), self.shape)

    @property
    def layout(self) -> Layout:
        return Layout(*self.shape, int(self.lines.starts[-1]), 8, False, True)

    def matvec(self, x: Array) -> Array:
        self.usage.count_columns(np.count_nonzero(x))
        product = add_lines(self.lines, x, self.rows, skip_zeros=True)
        if self.roots is not None:
            product -= (self.offsets @ x) * self.roots
        return product

    def images(self, points: Array) -> Array:
        self.usage.count_columns(np.count_nonzero(points))
        images = np.zeros((len(points), self.rows))
        for x, image in zip(np.ascontiguousarray(points), images, strict=True):
            kernels.add_lines(self.lines, 0, x, True, image)
        if self.roots is not None:
            images -= np.multiply.outer(points @ self.offsets, self.roots)
        return images

    def images_at(self, points: Array, rows: Indices) -> Array:
        images: Array = (self.matrix[rows] @ points.T).T
        if self.roots is not None:
            images -= np.multiply.outer(points @ self.offsets, self.roots[rows])
        return images

    def rmatvec(self, y: Array) -> Array:
        self.usage.count_columns(self.shape[1])
        product = dot_lines(self.lines, y)
        if self.roots is not None:
            product -= (self.roots @ y) * self.offsets
        return product

    def gram(self, start: int = 0, plan: GramPlan = EXACT) -> Array:
        count = self.shape[1]
        self.usage.count_columns((count - start) * count)
        new = self.lines._replace(starts=self.lines.starts[start:])
        rows, gram = transposed(self.lines, self.rows), np.zeros((count - start, count))

        def cross(part: slice) -> None:
            if self.roots is not None:
                scaled = -self.mass * self.offsets[start:][part]
                np.multiply.outer(scaled, self.offsets, out=gram[part])
            kernels.cross_lines(new, part.start, rows, gram[part])

        map_threads(cross, balanced(new, 4) if not start else [slice(0, count - start)])
        return gram

    def squared_norms(self) -> Array:
        return np.maximum(kernels.line_squares(self.lines) - self.mass * self.offsets**2, 0)

    def dense(self) -> Array:
        array: Array = self.matrix.toarray(order="F")
        return array if self.roots is None else array - np.outer(self.roots, self.offsets)

    def take(self, positions: Indices) -> Columns:
        lines, means, offsets = take_lines(self.lines, positions)[0], self.means, self.offsets
        return SparseColumns(
            lines, self.rows, self.usage, means[positions], offsets[positions], self.roots
        )

    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        self.usage.count_columns(order.size + np.count_nonzero(x[order]))
        shift = kernels.sweep_lines(
            self.lines, self.offsets, self.mass, curvatures, terms, order, x, r
        )
        if self.roots is not None:
            r += shift * self.roots

    def moments(self, weights: Array) -> Moments:
        return self._measure(weights)[0]

    def _measure(self, weights: Array) -> tuple[Moments, Array]:
        count = self.shape[1]
        moments, full = Moments(np.zeros(count), np.zeros(count)), np.zeros(count, bool)
        if self.rows:
            kernels.line_moments(self.lines, weights, *moments, full)
        return moments, full

    def _may_be_full(self, weights: Array | None) -> bool:
        """Whether some column is long enough to have an entry in every row that counts."""
        counted = self.rows if weights is None else np.count_nonzero(weights)
        starts = self.lines.starts
        return bool((starts[1:] - starts[:-1]).max(initial=0) >= counted)

    def weighted_means(self, weights: Array | None) -> Array:
        if self._may_be_full(weights):
            return super().weighted_means(weights)
        weights = np.ones(self.rows) if weights is None else weights
        return dot_lines(self.lines, weights) / weights.sum()

    def transformed(self, frame: RowFrame, factors: Array, means: Array | None = None) -> Columns:
        lines, roots, shifts = self.lines, None, np.zeros(self.shape[1])
        if not frame.centred:
            means = self.means
        else:
            roots = np.ones(self.rows) if frame.roots is None else frame.roots
            if self._may_be_full(frame.weights):
                # A full column may have a mean far above its spread, so it is centred entrywise.
                (means, _), full = self._measure(roots if frame.weights is None else frame.weights)
                shifts[full] = means[full]
            elif means is None:
                means = self.weighted_means(frame.weights)
        if frame.roots is not None or shifts.any() or (factors != 1).any():
            values = np.empty(lines.values.size)
            kernels.transform_lines(lines, shifts, factors, frame.roots, values)
            lines = Lines.frozen(lines.starts, lines.places, values)
        return SparseColumns(lines, self.rows, self.usage, means, (means - shifts) * factors, roots)
