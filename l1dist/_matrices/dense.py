"""Dense arrays in memory, of any real type and layout, used where they lie."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from l1dist._budget import may_hold
from l1dist._execution.threads import even_slices, map_threads, shares
from l1dist._kernels.rows import add_rows_with_each
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Moments, Usage
from l1dist._matrices.dense_columns import DenseColumns, plain
from l1dist._matrices.dense_lines import TILE, compilable, dot_lines_with_each, read_only
from l1dist._matrices.dense_rows import CopiedColumns, DenseRows, copy_columns
from l1dist._plans import Layout
from l1dist._typing import Array, Indices

_FEW_VECTORS = 4
_LONG = 2048  # rows


class Dense(Matrix):
    """A NumPy array or memmap. Only gathered columns of a row-major one are ever copied."""

    def __init__(self, array: Array, usage: Usage | None = None) -> None:
        super().__init__((array.shape[0], array.shape[1]), usage)
        self.array = read_only(array)
        self._by_columns = array.shape[1] == 1 or abs(array.strides[0]) <= abs(array.strides[1])
        self._compilable = compilable(self.array)

    @property
    def layout(self) -> Layout:
        return Layout(*self.shape, self.array.size, self.array.itemsize, not self._by_columns)

    @cached_property
    def whole(self) -> DenseColumns | None:
        if not (self._compilable and self.array.size):
            return None
        kind = DenseColumns if self._by_columns else DenseRows
        return kind.of(self.array.T, np.arange(self.shape[1]), self.usage)

    def correlate(self, vectors: Array) -> Array:
        # The BLAS wins on many vectors, and on short columns; for a few it would copy A as it goes.
        short = self.shape[0] < _LONG and self.array.dtype == np.float64 and self._by_columns
        if len(vectors) > _FEW_VECTORS or short or self.whole is None:
            self.usage.products += len(vectors)
            return self._correlate_by_tiles(vectors)
        if len(vectors) == 1:
            return self.whole.rmatvec(vectors[0])[np.newaxis]
        self.usage.products += len(vectors)
        if self._by_columns:
            return dot_lines_with_each(self.array.T, plain(vectors))
        return self._correlate_by_rows(plain(vectors))

    def _correlate_by_rows(self, vectors: Array) -> Array:
        def add(part: slice) -> Array:
            out = np.zeros((len(vectors), self.shape[1]))
            add_rows_with_each(self.array[part], vectors[:, part].copy(), out)
            return out

        parts = shares(self.shape[0], self.array.size * len(vectors))
        first, *others = map_threads(add, parts)
        return sum(others, first)

    def _correlate_by_tiles(self, vectors: Array) -> Array:
        m, n = self.shape
        out = np.zeros((len(vectors), n))
        as_it_is = self.array.dtype == np.float64 and 8 in self.array.strides
        height = max(1, min(m, 2048 if self._by_columns else 256))
        width = max(1, min(n, TILE // (2 * height)))

        def multiply(part: slice) -> None:
            with np.errstate(all="ignore"):
                if as_it_is:
                    np.matmul(vectors, self.array[:, part], out=out[:, part])
                    return
                scratch = np.empty((height, width), order="F" if self._by_columns else "C")
                for left in range(part.start, part.stop, width):
                    columns = slice(left, min(left + width, part.stop))
                    for top in range(0, m, height):
                        source = self.array[top : top + height, columns]
                        tile = scratch[: len(source), : source.shape[1]]
                        tile[:] = source
                        out[:, columns] += vectors[:, top : top + height] @ tile

        map_threads(multiply, shares(n, m * n * (1 + len(vectors) / 8)))
        return out

    def matvec(self, x: Array) -> Array:
        return super().matvec(x) if self.whole is None else self.whole.matvec(plain(x))

    def column_norms(self) -> Array:
        if self.whole is None:
            return super().column_norms()
        squares = self.whole.squared_norms()
        if not np.isfinite(squares).all():
            self.refuse_non_finite()
        return np.sqrt(squares)

    def moments_under(self, weightings: Sequence[Array]) -> list[Moments]:
        if self._by_columns or self.whole is None:
            return super().moments_under(weightings)
        with np.errstate(all="ignore"):
            moments = [self.whole.moments(weights) for weights in weightings]
        if not np.isfinite(moments).all():
            self.refuse_non_finite()
        return moments

    def gather(self, columns: Indices) -> Columns:
        n = self.shape[1]
        if self.whole is None:
            return self._copy(columns)
        if columns.size == n and (columns == self.whole.index).all():
            return self.whole
        copied = None if self._by_columns else self._copies.gather(columns)
        return copied or DenseColumns.of(self.array.T, columns, self.usage)

    def has_room(self, nbytes: float) -> bool:
        copied = self._copies.nbytes if "_copies" in vars(self) else 0
        return may_hold(copied + nbytes, copied)

    @cached_property
    def _copies(self) -> CopiedColumns:
        return CopiedColumns(self.array, self.usage)

    def _gather_piece(self, columns: Indices) -> Columns:
        return self.gather(columns) if self._by_columns else self._copy(columns)

    def _copy(self, columns: Indices) -> Columns:
        dtype = self.array.dtype if self._compilable else np.float64
        lines = np.empty((columns.size, self.shape[0]), dtype)

        def convert(rows: slice) -> None:
            lines[:, rows] = self.array[rows, columns].T

        if self._compilable:
            copy_columns(self.array, columns, lines)
        else:
            map_threads(convert, even_slices(self.shape[0], 1 + lines.size // TILE))
        return DenseColumns.of(lines, np.arange(columns.size), self.usage)
