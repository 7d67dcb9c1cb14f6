"""Dense arrays in memory, of any real type and layout, used where they lie."""

import numpy as np

from l1dist._execution.threads import even_slices, map_threads, shares
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Usage
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.dense_lines import (
    TILE,
    add_lines,
    add_lines_with_each,
    compilable,
    dot_lines,
    dot_lines_with_each,
    read_only,
)
from l1dist._typing import Array, Indices

_FEW_VECTORS = 4
_LONG = 2048  # rows


class Dense(Matrix):
    """A NumPy array or memmap, never copied whole."""

    def __init__(self, array: Array, usage: Usage | None = None) -> None:
        super().__init__((array.shape[0], array.shape[1]), usage)
        self.array = read_only(array)
        self._by_columns = array.shape[1] == 1 or abs(array.strides[0]) <= abs(array.strides[1])

    def correlate(self, vectors: Array) -> Array:
        self.usage.products += len(vectors)
        m, n = self.shape
        # The BLAS wins on many vectors, and on short columns; for a few it would copy A as it goes.
        short = m < _LONG and self.array.dtype == np.float64 and self.array.flags.f_contiguous
        if len(vectors) > _FEW_VECTORS or short or not compilable(self.array):
            return self._correlate_by_tiles(vectors)
        vectors = np.require(vectors, requirements=("C", "W"))
        if self._by_columns and len(vectors) == 1:
            return dot_lines(self.array.T, np.arange(n), np.zeros(n), vectors[0])[np.newaxis]
        if self._by_columns:
            return dot_lines_with_each(self.array.T, vectors)
        if len(vectors) == 1:
            return add_lines(self.array, np.arange(m), np.zeros(m), vectors[0])[np.newaxis]
        return add_lines_with_each(self.array, vectors)

    def _correlate_by_tiles(self, vectors: Array) -> Array:
        m, n = self.shape
        out = np.zeros((len(vectors), n))
        as_it_is = self.array.dtype == np.float64 and 8 in self.array.strides
        height = max(1, m if as_it_is else min(m, 2048))
        width = max(1, n if as_it_is else TILE // height)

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
        if self._by_columns or not compilable(self.array) or 16 * np.count_nonzero(x) < n:
            return super().matvec(x)
        self.usage.products += 1
        return dot_lines(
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
        if compilable(self.array) and not few:
            return DenseColumns.of(self.array.T, columns, self.usage)
        dtype = self.array.dtype if compilable(self.array) else np.float64
        lines = np.empty((columns.size, self.shape[0]), dtype)

        def copy(rows: slice) -> None:
            lines[:, rows] = self.array[rows, columns].T

        map_threads(copy, even_slices(self.shape[0], 1 + lines.size // TILE))
        return DenseColumns.of(lines, np.arange(columns.size), self.usage)
