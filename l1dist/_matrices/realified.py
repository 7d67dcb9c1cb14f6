"""A complex matrix as a real one of twice the size.

Entries 2i and 2i + 1 of a vector are the parts of complex entry i, as they lie in memory. So column
2j is aⱼ and column 2j + 1 is i·aⱼ, and the transpose is A's conjugate transpose.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from l1dist._errors import InputError, non_finite
from l1dist._execution.threads import pinned_threads
from l1dist._matrices.base import Matrix
from l1dist._matrices.cache import ColumnCache
from l1dist._matrices.columns import Columns
from l1dist._matrices.memory import all_columns
from l1dist._matrices.operator import Operator
from l1dist._matrices.sparse import SparseColumns
from l1dist._plans import Layout
from l1dist._store.matrix import MatrixStore
from l1dist._typing import Array, Indices


def as_complex(vectors: Array) -> Array:
    return np.ascontiguousarray(vectors, float).view(complex)


def as_real(vectors: Array) -> Array:
    return np.ascontiguousarray(vectors, complex).view(float)


def interleaved(block: Any) -> Any:
    """A dense or sparse complex block with two real rows for each of its own."""
    if not scipy.sparse.issparse(block):
        lines = np.ascontiguousarray(np.asarray(block).T, _standard(block.dtype))
        return lines.view(lines.real.dtype).T
    block = scipy.sparse.csc_array(block)
    values = np.ascontiguousarray(block.data, _standard(block.dtype))
    rows = (2 * block.indices.astype(np.int64)[:, np.newaxis] + [0, 1]).ravel()
    parts = values.view(values.real.dtype), rows, 2 * block.indptr.astype(np.int64)
    return scipy.sparse.csc_array(parts, (2 * block.shape[0], block.shape[1]))


def _standard(dtype: Any) -> Any:
    return np.complex64 if dtype.itemsize == 8 else np.complex128


@dataclass(frozen=True)
class Interleaved:
    """A complex matrix, held as any kind of real one with the rows of `interleaved`."""

    real: Any
    dtype = np.dtype(complex)

    @property
    def shape(self) -> tuple[int, int]:
        return self.real.shape[0] // 2, self.real.shape[1]

    def __reduce__(self) -> tuple[Any, ...]:
        stored = isinstance(self.real, MatrixStore)
        return (_reopened, (self.real.address,)) if stored else (Interleaved, (self.real,))


def _reopened(address: Any) -> Interleaved:
    return Interleaved(address.open())


class Realified(Matrix):
    """`base` has the parts of each entry in adjacent rows, or if `by_rows` in adjacent columns."""

    parts = 2

    def __init__(self, base: Matrix, *, by_rows: bool = False) -> None:
        m, n = base.shape
        super().__init__((2 * m, n) if by_rows else (m, 2 * n), base.usage)
        self._base, self._by_rows, self._cache = base, by_rows, ColumnCache(base.usage)
        self.cheap_scans = base.cheap_scans

    @property
    def column_entries(self) -> float:
        return self._base.column_entries * (1 + self._by_rows)

    @property
    def layout(self) -> Layout:
        layout = self._base.layout
        return layout._replace(
            rows=self.shape[0], columns=self.shape[1], entries=2 * layout.entries
        )

    def fits(self, count: int) -> bool:
        return self._base.fits(count)

    def holds(self, count: int) -> bool:
        return self.has_room(24 * self.column_entries * count)

    def has_room(self, nbytes: float) -> bool:
        return self._base.has_room(nbytes)

    def correlate(self, vectors: Array) -> Array:
        q, values = len(vectors), as_complex(vectors)
        if self._by_rows:
            found = as_complex(self._base.correlate(np.vstack([values.real, values.imag]))).conj()
        else:
            found = self._base.correlate(np.vstack([vectors, as_real(-1j * values)]))
        with np.errstate(invalid="ignore"):  # a scan names a bad entry
            return as_real(found[:q] + 1j * found[q:])

    def matvec(self, x: Array) -> Array:
        values = as_complex(x)
        if self._by_rows:
            first, second = (self._base.matvec(as_real(f * values.conj())) for f in (1, 1j))
        else:
            parts = values.real.copy(), values.imag.copy()
            first, second = (as_complex(self._base.matvec(part)) for part in parts)
        return as_real(first + 1j * second)

    def combine(self, columns: Indices, values: Array) -> Array:
        if self.holds(columns.size):
            return super().combine(columns, values)
        return self.matvec(np.bincount(columns, values, self.shape[1]))

    def gather(self, columns: Indices) -> Columns:
        if not columns.size:
            return all_columns(np.empty((self.shape[0], 0)), self.usage)
        return self._cache.gather(columns, self._fetch, self.holds)

    def _gather_piece(self, columns: Indices) -> Columns:
        return all_columns(self._fetch(columns), self.usage)

    def visit(self, visitor: Any, columns: Indices, own: Any, shared: Any = None) -> list[Any]:
        with pinned_threads(1):  # the base may not serve gathers from several threads
            return super().visit(visitor, columns, own, shared)

    def _fetch(self, columns: Indices) -> Any:
        features, places = np.unique(columns // 2, return_inverse=True)
        wanted = (2 * features[:, np.newaxis] + [0, 1]).ravel() if self._by_rows else features
        held, turns = self._base.gather(wanted), np.where(columns % 2, 1j, 1)
        real = held.matrix if isinstance(held, SparseColumns) else held.dense()
        with np.errstate(invalid="ignore"):
            values = (
                real[:, ::2] + 1j * real[:, 1::2] if self._by_rows else real[::2] + 1j * real[1::2]
            )
            return interleaved(values[:, places] * turns)

    def refuse_non_finite(self) -> NoReturn:
        try:
            self._base.refuse_non_finite()
        except InputError as error:
            if not hasattr(error, "entry"):
                raise
            (row, column), value = error.entry, np.nan if "NaN" in str(error) else np.inf
        raise non_finite("A", value, *((row, column // 2) if self._by_rows else (row // 2, column)))

    def close(self) -> None:
        self._base.close()


class RealifiedOperator(Operator):
    """The same for an operator, whose `rmatvec` is its conjugate transpose."""

    parts = 2

    def __init__(self, operator: Any) -> None:
        super().__init__(operator, (2 * operator.shape[0], 2 * operator.shape[1]))

    def _product(self, apply: Any, vector: Array) -> Array:
        return super()._product(lambda v: as_real(np.ravel(apply(as_complex(v)))), vector)

    def _fetch(self, columns: Indices) -> Array:
        return self._one_by_one(columns)

    def column_norms(self) -> Array:
        known = getattr(self._operator, "column_norms", None)
        return Matrix.column_norms(self) if known is None else np.repeat(known(), 2).astype(float)
