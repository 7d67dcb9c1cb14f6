"""SciPy sparse matrices in memory, never made dense."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from l1dist._execution.threads import map_threads, shares
from l1dist._kernels import sparse as kernels
from l1dist._kernels.coordinate import Terms
from l1dist._kernels.sparse import Lines
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Moments, RowFrame, Usage
from l1dist._typing import Array, Indices

# A scattered entry costs about as much as this many of a dense array.
_ENTRY_COST = 3


def _balanced(lines: Lines) -> list[slice]:
    """A slice of the lines for each thread, with about equal work in each."""
    count, entries = lines.starts.size - 1, int(lines.starts[-1])
    parts = len(shares(count, _ENTRY_COST * entries))
    if parts == 1:
        return [slice(0, count)]
    targets = (entries * np.arange(1, parts) // parts).astype(lines.starts.dtype)
    edges = [0, *np.searchsorted(lines.starts, targets).tolist(), count]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _dot_lines(lines: Lines, vector: Array) -> Array:
    out, vector = np.empty(lines.starts.size - 1), np.require(vector, requirements=("C", "W"))
    map_threads(
        lambda part: kernels.dot_lines(lines, part.start, vector, out[part]), _balanced(lines)
    )
    return out


def _add_lines(lines: Lines, factors: Array, length: int, *, skip_zeros: bool) -> Array:
    factors = np.require(factors, requirements=("C", "W"))

    def add(part: slice) -> Array:
        out = np.zeros(length)
        kernels.add_lines(lines, part.start, factors[part], skip_zeros, out)
        return out

    first, *others = map_threads(add, _balanced(lines))
    return sum(others, first)


class Sparse(Matrix):
    """CSC and CSR are used as they are, with unsorted and repeated entries; the rest become CSC."""

    def __init__(self, matrix: Any, usage: Usage | None = None) -> None:
        super().__init__(matrix.shape, usage)
        if matrix.format not in ("csc", "csr"):
            matrix = scipy.sparse.csc_array(matrix)
        if matrix.dtype == np.longdouble:
            matrix = matrix.astype(float)
        self.matrix = matrix
        self._lines = Lines.of(matrix)

    @property
    def column_entries(self) -> float:
        return float(1 + 1.5 * self.matrix.nnz / max(1, self.shape[1]))

    def correlate(self, vectors: Array) -> Array:
        self.usage.products += len(vectors)
        if len(vectors) == 1:
            return self._correlate(vectors[0])[np.newaxis]
        return np.array(map_threads(self._correlate, list(vectors)))

    def _correlate(self, vector: Array) -> Array:
        if self.matrix.format == "csc":
            return _dot_lines(self._lines, vector)
        return _add_lines(self._lines, vector, self.shape[1], skip_zeros=False)

    def matvec(self, x: Array) -> Array:
        if self.matrix.format == "csr":
            self.usage.products += 1
            return _dot_lines(self._lines, x)
        self.usage.count_columns(np.count_nonzero(x))
        return _add_lines(self._lines, x, self.shape[0], skip_zeros=True)

    def gather(self, columns: Indices) -> Columns:
        return SparseColumns.of(self.matrix[:, columns], self.usage)


@dataclass(eq=False)
class SparseColumns(Columns):
    """Column k is  matrix[:, k] − offsets[k]·roots,  so centring leaves the entries sparse."""

    matrix: Any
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
        return cls(matrix, usage, zeros, zeros)

    def __post_init__(self) -> None:
        self.shape = self.matrix.shape
        self._lines = Lines.of(self.matrix)
        self._mass = 0.0 if self.roots is None else float(self.roots @ self.roots)

    @property
    def entries(self) -> int:
        return int(self.matrix.nnz)

    def matvec(self, x: Array) -> Array:
        self.usage.count_columns(np.count_nonzero(x))
        product = _add_lines(self._lines, x, self.shape[0], skip_zeros=True)
        return product if self.roots is None else product - (self.offsets @ x) * self.roots

    def images(self, points: Array) -> Array:
        return np.array([self.matvec(x) for x in points])

    def rmatvec(self, y: Array) -> Array:
        self.usage.count_columns(self.shape[1])
        product = _dot_lines(self._lines, y)
        return product if self.roots is None else product - (self.roots @ y) * self.offsets

    def gram(self, start: int = 0, thinning: int = 1) -> Array:
        count = self.shape[1]
        self.usage.count_columns((count - start) * count)
        new_rows, transposed = (
            Lines.of(self.matrix[:, start:].tocsr()),
            np.zeros((count, count - start)),
        )
        kernels.cross_lines(self._lines, new_rows, transposed)
        gram = transposed.T
        if self.roots is not None:
            gram -= self._mass * np.outer(self.offsets[start:], self.offsets)
        return gram

    def squared_norms(self) -> Array:
        return np.maximum(kernels.line_squares(self._lines) - self._mass * self.offsets**2, 0)

    def dense(self) -> Array:
        array: Array = self.matrix.toarray(order="F")
        return array if self.roots is None else array - np.outer(self.roots, self.offsets)

    def take(self, positions: Indices) -> Columns:
        means, offsets = self.means[positions], self.offsets[positions]
        return replace(self, matrix=self.matrix[:, positions], means=means, offsets=offsets)

    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        self.usage.count_columns(order.size + np.count_nonzero(x[order]))
        shift = kernels.sweep_lines(
            self._lines, self.offsets, self._mass, curvatures, terms, order, x, r
        )
        if self.roots is not None:
            r += shift * self.roots

    def moments(self, weights: Array) -> Moments:
        return self._measure(weights)[0]

    def _measure(self, weights: Array) -> tuple[Moments, Array]:
        count = self.shape[1]
        moments, full = Moments(np.zeros(count), np.zeros(count)), np.zeros(count, bool)
        if self.shape[0]:
            kernels.line_moments(self._lines, weights, *moments, full)
        return moments, full

    def transformed(self, frame: RowFrame, factors: Array) -> Columns:
        matrix, lengths = self.matrix.copy(), np.diff(self.matrix.indptr)
        means = offsets = self.means
        if frame.centred:
            (means, _), full = self._measure(frame.weights)
            # A full column may have a mean far above its spread, so it is centred entry by entry.
            matrix.data -= np.repeat(np.where(full, means, 0), lengths)
            offsets = np.where(full, 0, means * factors)
        matrix.data *= np.repeat(factors, lengths) * frame.roots[matrix.indices]
        roots = frame.roots if frame.centred else None
        return SparseColumns(matrix, self.usage, means, offsets, roots)
