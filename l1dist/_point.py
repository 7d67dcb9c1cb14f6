"""A point given by its nonzeros, so that nothing in the loop need be as long as n."""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.lookup import positions_in
from l1dist._typing import Array, Indices


class Point(NamedTuple):
    """x[columns] = values, with distinct columns in any order, and zero elsewhere."""

    columns: Indices
    values: Array

    @classmethod
    def of(cls, x: Array, columns: Indices | None = None) -> "Point":
        """The nonzeros of x, whose entries belong to `columns` (by default 0, 1, ...)."""
        used = np.flatnonzero(x != 0)
        return cls(used if columns is None else columns[used], x[used])

    def dense(self, length: int) -> Array:
        x = np.zeros(length)
        x[self.columns] = self.values
        return x

    def at(self, columns: Indices) -> Array:
        """x[columns]."""
        return np.append(self.values, 0.0)[positions_in(self.columns, columns)]
