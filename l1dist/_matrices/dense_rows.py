"""The columns of a row-major array: all of them where they lie, or some of them copied out."""

import threading
from typing import Any

import numpy as np

from l1dist._budget import may_hold
from l1dist._execution.threads import map_threads, shares
from l1dist._kernels import rows as kernels
from l1dist._matrices.columns import Moments, Usage
from l1dist._matrices.dense_columns import DenseColumns, plain
from l1dist._typing import Array, Indices


class DenseRows(DenseColumns):
    """Every column of a row-major array, in order. Each product streams the rows once."""

    def _parts(self) -> list[slice]:
        return shares(self.shape[0], self.entries)

    def matvec(self, x: Array) -> Array:
        if 16 * np.count_nonzero(x) < x.size:  # then most cache lines are not needed
            return super().matvec(x)
        self.usage.count_columns(x.size)
        rows, scaled, out = self.lines.T, self.factors * x, np.empty(self.shape[0])
        map_threads(lambda p: kernels.dot_rows(rows[p], self.means, scaled, out[p]), self._parts())
        return self._weighted(out)

    def misfit(self, b: Array, x: Array) -> tuple[Array, Array]:
        self.usage.count_columns(2 * x.size)
        rows, scaled, b, residual = self.lines.T, self.factors * x, plain(b), np.empty(b.size)

        def correlate(part: slice) -> Array:
            roots, z = None if self.roots is None else self.roots[part], np.zeros(x.size)
            kernels.misfit(rows[part], self.means, roots, b[part], scaled, residual[part], z)
            return z

        first, *others = map_threads(correlate, self._parts())
        return residual, self.factors * sum(others, first)

    def rmatvec(self, y: Array) -> Array:
        self.usage.count_columns(self.shape[1])
        y = plain(y) if self.roots is None else y * self.roots
        return self.factors * self._dot(self.means, y)

    def _dot(self, offsets: Array, vector: Array, add: Any = kernels.add_rows) -> Array:
        def add_part(part: slice) -> Array:
            out = np.zeros(self.shape[1])
            add(self.lines.T[part], offsets, vector[part], out)
            return out

        first, *others = map_threads(add_part, self._parts())
        return sum(others, first)

    def squared_norms(self) -> Array:
        weights = np.ones(self.shape[0]) if self.roots is None else self.roots**2
        return self.factors**2 * self._dot(self.means, weights, kernels.add_squares)

    def moments(self, weights: Array) -> Moments:
        means = self.weighted_means(weights)
        return Moments(means, self._dot(means, plain(weights), kernels.add_squares))

    def panel(self, rows: slice, dtype: Any = float, spare: int = 0) -> Array:
        panel = np.empty((rows.stop - rows.start, self.shape[1] + spare), dtype)
        kernels.pack_rows(self.lines.T[rows], self.means, panel)
        return panel.T


def copy_columns(rows: Array, columns: Indices, lines: Array) -> None:
    """lines[k] = rows[:, columns[k]]."""
    columns = np.array(columns, np.int64)
    parts = shares(len(rows), 8 * lines.size)
    map_threads(lambda part: kernels.copy_columns(rows[part], columns, part.start, lines), parts)


class CopiedColumns:
    """The columns that have been copied out of a row-major array, each only once.

    Copies that were handed out stay valid, as none is ever overwritten.
    """

    def __init__(self, rows: Array, usage: Usage) -> None:
        self._rows, self._usage = rows, usage
        self._lock = threading.Lock()  # folds gather from several threads
        self._forget()

    def _forget(self) -> None:
        self._slots, self._used = np.full(self._rows.shape[1], -1), 0
        self._lines = np.empty((0, len(self._rows)), self._rows.dtype)

    @property
    def nbytes(self) -> int:
        return self._lines[: self._used].nbytes

    def gather(self, columns: Indices) -> DenseColumns | None:
        """None if the memory budget has no room for them."""
        with self._lock:
            missing = np.sort(columns[self._slots[columns] < 0])
            if not self._make_room(self._used + missing.size):
                self._forget()
                missing = np.sort(columns)
                if not self._make_room(missing.size):
                    return None
            if missing.size:
                first, self._used = self._used, self._used + missing.size
                copy_columns(self._rows, missing, self._lines[first : self._used])
                self._slots[missing] = np.arange(first, self._used)
            return DenseColumns.of(self._lines, self._slots[columns], self._usage)

    def _make_room(self, count: int) -> bool:
        (m, n), held = self._rows.shape, self._lines
        if count <= len(held):
            return True
        for capacity in min(n, 3 * count), count:  # spare lines cost nothing until they are used
            if may_hold(held.nbytes + capacity * m * held.itemsize, held.nbytes):
                self._lines = np.empty((capacity, m), held.dtype)
                self._lines[: self._used] = held[: self._used]
                return True
        return False
