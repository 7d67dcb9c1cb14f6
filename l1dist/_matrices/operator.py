"""Matrices known only by their products: SciPy's, PyLops's and our own linear operators."""

from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._execution.threads import even_slices
from l1dist._matrices.adjoint import check_adjoint
from l1dist._matrices.base import Matrix, Output, Visitor
from l1dist._matrices.cache import ColumnCache
from l1dist._matrices.columns import Columns
from l1dist._matrices.memory import all_columns, side_by_side
from l1dist._typing import Array, Indices

_GATHER_BYTES = 1_000_000_000
_UNIT_ENTRIES = 2_000_000


class Operator(Matrix):
    """Column j is the product with eⱼ. Calls are made from one thread: the operator is not ours."""

    cheap_columns = False

    def __init__(self, operator: Any, shape: tuple[int, int] | None = None) -> None:
        super().__init__(shape or operator.shape)
        self._operator = operator
        self._cache = ColumnCache(self.usage)
        self.orthonormal_rows = bool(getattr(operator, "orthonormal_rows", False))
        self.foreign = not type(operator).__module__.startswith("l1dist.")
        if self.foreign or operator._wraps_foreign:
            check_adjoint(self.matvec, self.rmatvec, self.shape)
            self.usage.products = 0.0  # a check of the input is no work of a method's

    def fits(self, count: int) -> bool:
        return 8 * self.shape[0] * count <= _GATHER_BYTES

    def matvec(self, x: Array) -> Array:
        return self._product(self._operator.matvec, x)

    def rmatvec(self, y: Array) -> Array:
        try:
            return self._product(self._operator.rmatvec, y)
        except NotImplementedError:
            raise InputError("the operator has no rmatvec, the product with Aᵀ") from None

    def _product(self, apply: Any, vector: Array) -> Array:
        self.usage.products += 1
        product = np.asarray(apply(vector))
        if product.dtype.kind == "c":
            raise InputError("the operator returns complex numbers, but its dtype is not complex")
        return np.array(
            product, float, copy=self.foreign or None
        ).ravel()  # it may reuse its output

    def correlate(self, vectors: Array) -> Array:
        if len(vectors) == 1:
            return self.rmatvec(vectors[0])[np.newaxis]
        return np.array([self.rmatvec(vector) for vector in vectors])

    def combine(self, columns: Indices, values: Array) -> Array:
        if not columns.size:
            return np.zeros(self.shape[0])
        x = np.zeros(self.shape[1])
        x[columns] = values
        return self.matvec(x)

    def gather(self, columns: Indices) -> Columns:
        if not columns.size:
            return all_columns(np.empty((self.shape[0], 0)), self.usage)
        return self._cache.gather(columns, self._fetch, self.fits)

    def _one_by_one(self, columns: Indices) -> Array:
        lines = [self.combine(np.array([column]), np.ones(1)) for column in columns]
        return np.reshape(lines, (columns.size, self.shape[0])).T

    def _fetch(self, columns: Indices) -> Array:
        if self.foreign:
            return self._one_by_one(columns)
        self.usage.products += columns.size
        parts = []  # our own operators multiply many vectors at once
        for part in even_slices(columns.size, 1 + columns.size * self.shape[1] // _UNIT_ENTRIES):
            units = np.zeros((self.shape[1], part.stop - part.start), order="F")
            units[columns[part], np.arange(units.shape[1])] = 1
            parts.append(self._operator.matmat(units))
        return side_by_side(parts)

    def visit(
        self, visitor: Visitor[Output], columns: Indices, own: Any, shared: Any = None
    ) -> list[Output]:
        return [
            visitor(all_columns(self._fetch(columns[piece]), self.usage), own(piece), shared)
            for piece in even_slices(columns.size, self._pieces(columns.size))
        ]

    def column_norms(self) -> Array:
        known = getattr(self._operator, "column_norms", None)
        return super().column_norms() if known is None else np.asarray(known(), float)
