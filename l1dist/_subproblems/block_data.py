"""A in memory, as a growing set of blocks sees it: dense, sparse, or by its whole Gram matrix.

Each takes over B. That, x, the residual and the correlations have a row for each channel. The
columns given to `hold` begin with those given before, and x is on them.
"""

from dataclasses import replace

import numpy as np

from l1dist._kernels import block_columns
from l1dist._kernels.small import by_lines, centre_lines, gather, scan
from l1dist._kernels.sparse import Lines
from l1dist._matrices.columns import Columns, Usage
from l1dist._matrices.cross_products import pivots_of
from l1dist._matrices.dense import Dense
from l1dist._matrices.dense_columns import SINGLE_SHIFT, DenseColumns
from l1dist._matrices.sparse import SparseColumns
from l1dist._matrices.sparse_lines import dot_lines
from l1dist._plans import Layout
from l1dist._typing import Array, Indices

_FEW_CHANNELS = 4  # whose scans of float32 cost less than a float64 copy for the BLAS


class _Scanned:
    """Its correlations come from a scan of A."""

    layout: Layout
    """Of the columns held."""
    single = False

    def __init__(self, B: Array, centred: bool) -> None:
        self.b, self.offsets = B, centre_lines(B) if centred else np.zeros(len(B))
        self._centred, self._gram = centred, np.empty((0, 0))

    @property
    def known(self) -> int:
        """How many columns have their Gram matrix."""
        return len(self._gram)

    def _extended(self, rows: Array) -> Array:
        old, size = self.known, rows.shape[1]
        gram = np.empty((size, size))
        gram[:old, :old], gram[old:], gram[:old, old:] = self._gram, rows, rows[:, :old].T
        self._gram = gram
        return gram

    def misfit(self, x: Array) -> tuple[Array, Array]:
        """The residual and the true correlations of the last point, given with all its zeros."""
        return self._residual, self._z

    def _scan(self, residual: Array) -> Array:
        raise NotImplementedError

    def _measure(self, residual: Array) -> Array:
        if self._centred:
            residual -= residual.sum(axis=1, keepdims=True) / residual.shape[1]
        self._residual, self._z = residual, self._scan(residual)
        return self._z


class Gathered(_Scanned):
    """It keeps a centred copy of each column that it holds."""

    def __init__(self, A: Array, B: Array, centred: bool) -> None:
        super().__init__(B, centred)
        self._A = A if len(B) <= _FEW_CHANNELS else A.astype(float, copy=False)
        self.means, self._room = np.zeros(A.shape[1]), np.empty(A.shape[::-1])
        self._lines = self._room[:0]

    def _scan(self, residual: Array) -> Array:
        A, n = self._A, self.means.size
        if A.dtype == residual.dtype:
            return residual @ A
        z = np.empty((len(residual), n))
        for own, out in zip(residual, z, strict=True):
            scan(by_lines(A), A.flags.c_contiguous, np.arange(n), np.zeros(n), own, out)
        return z

    def hold(self, columns: Indices) -> None:
        (old, m), self._lines = self._lines.shape, self._room[: columns.size]
        gather(by_lines(self._A), self._A.flags.c_contiguous, columns[old:], self._lines[old:])
        self.means[columns[old:]] = centre_lines(self._lines[old:]) if self._centred else 0.0
        self.layout = Layout(m, columns.size, self._lines.size)

    @property
    def columns(self) -> Columns:
        return DenseColumns.of(self._lines, np.arange(len(self._lines)), Usage(self.means.size))

    def gram(self) -> Array:
        old, new = self._lines[: self.known], self._lines[self.known :]
        return self._extended(np.concatenate([new @ old.T, new @ new.T], axis=1))

    def correlations(self, x: Array) -> Array:
        return self._measure(self.b - x @ self._lines)


class GatheredSparse(_Scanned):
    def __init__(self, lines: Lines, B: Array, centred: bool) -> None:
        super().__init__(B, centred)
        m, self._lines = B.shape[1], lines
        self._roots = np.ones(m) if centred else None
        self.means = (
            dot_lines(lines, np.ones(m)) / m if centred else np.zeros(lines.starts.size - 1)
        )

    def _scan(self, residual: Array) -> Array:
        every, image = block_columns.Offset(self._lines, self.means, 0.0), residual.T.copy()
        return block_columns.correlate_sparse(every, image, np.zeros(len(residual)))

    def hold(self, columns: Indices) -> None:
        taken = SparseColumns.taken(self._lines, self.b.shape[1], columns, Usage(self.means.size))
        self.columns = replace(taken, offsets=self.means[columns], roots=self._roots)
        self.layout = taken.layout

    def gram(self) -> Array:
        return self._extended(self.columns.gram(self.known))

    def correlations(self, x: Array) -> Array:
        return self._measure(self.b - (self.columns.images(x) if x.size else 0.0))


class Crossed:
    """All from one pass over A, with no copy. True residuals correct it if it is `single`."""

    def __init__(self, A: Array, B: Array, centred: bool, *, single: bool) -> None:
        whole, (m, n) = Dense(A).whole, A.shape
        assert whole is not None
        self.b, self.offsets = B, centre_lines(B) if centred else np.zeros(len(B))
        shifted = replace(whole, means=pivots_of(whole, None)) if centred else whole

        def products(rows: slice) -> Array:
            panel = shifted.panel(rows, np.float32 if single else np.float64, spare=len(B) + 1)
            panel[n:-1], panel[-1] = B[:, rows], 1.0
            return panel @ panel.T

        sums = shifted.sum_over_panels(products, 2 + n / 8).astype(float, copy=False)
        shifts = sums[-1, :-1] / m * centred
        self._sums = sums[:-1, :n] - np.multiply.outer(m * shifts, shifts[:n])
        if single:
            self._sums.flat[: n * n : n + 1] *= 1 + SINGLE_SHIFT
        self.means, self.single, self._centred = shifted.means + shifts[:n], single, centred
        self._columns, self._held = replace(whole, means=self.means), self._sums[:0]
        self._numbers, self._means_of_b = np.empty(0, np.int64), self.offsets

    def hold(self, columns: Indices) -> None:
        self._held, self._numbers = self._sums[columns], columns

    def gram(self) -> Array:
        return np.take(self._held, self._numbers, 1)

    def correlations(self, x: Array) -> Array:
        return self._sums[-len(x) :] - x @ self._held

    def misfit(self, x: Array) -> tuple[Array, Array]:
        """Afterwards, `correlations` are true at x."""
        columns, residual = self._columns, np.empty(self.b.shape)

        def correlate(rows: slice) -> Array:
            panel = columns.panel(rows)
            return np.subtract(self.b[:, rows], x @ panel, out=residual[:, rows]) @ panel.T

        if len(x) == 1:
            residual[0], own = columns.misfit(self.b[0], x[0])
            z = (columns.rmatvec(residual[0]) if own is None else own)[np.newaxis]
        else:
            z = columns.sum_over_panels(correlate, 2 + len(x) / 4)
        if self._centred:  # the means have the sums' rounding, which reaches z only squared
            self.offsets = self._means_of_b + centre_lines(residual)
        self._sums[-len(x) :] = z + x[:, self._numbers] @ self._held
        return residual, z
