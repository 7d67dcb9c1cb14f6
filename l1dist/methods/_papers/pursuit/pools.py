"""The columns among which a pursuit chooses: all of A, or candidates that a scan then verifies."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from l1dist._errors import InputError
from l1dist._execution.threads import map_threads, shares
from l1dist._kernels.lookup import positions_in
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Usage
from l1dist._matrices.scans import Shortlist
from l1dist._point import Point
from l1dist._typing import Array, Indices

# Up to this many entries, a plain copy in the cache beats any cleverness.
_SMALL = 2**19


class Pool(ABC):
    """Position p of a pool is column `columns[p]` of A; `columns` rises."""

    def __init__(self, columns: Indices, width: int) -> None:
        self.columns, self.complete = columns, columns.size == width

    @abstractmethod
    def correlate(self, y: Array) -> Array:
        """Aᵀy."""

    @abstractmethod
    def combine(self, positions: Indices, values: Array) -> Array:
        """The sum of these columns, times `values`."""

    def column(self, position: int) -> Array:
        return self.combine(np.array([position]), np.ones(1))

    def products(self, points: Sequence[Point]) -> Array:
        """Ax for each point, as rows."""
        return np.array([self.combine(self.positions(x.columns), x.values) for x in points])

    def positions(self, columns: Indices) -> Indices:
        return columns if self.complete else np.searchsorted(self.columns, columns)

    def outsiders(self, found: Shortlist) -> Shortlist:
        """The listed columns that the pool lacks."""
        out = positions_in(self.columns, found.columns) < 0
        return Shortlist(found.columns[out], found.values[out], found.scores[out], found.ceiling)


class WholePool(Pool):
    """A itself, through its products."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(np.arange(matrix.shape[1]), matrix.shape[1])
        self._matrix = matrix

    def correlate(self, y: Array) -> Array:
        return self._matrix.rmatvec(y)

    def combine(self, positions: Indices, values: Array) -> Array:
        return self._matrix.combine(positions, values)


class SparsePool(Pool):
    """Gathered columns that stay as they came."""

    def __init__(self, columns: Indices, gathered: Columns) -> None:
        super().__init__(columns, gathered.usage.width)
        self._gathered = gathered

    def correlate(self, y: Array) -> Array:
        return self._gathered.rmatvec(y)

    def combine(self, positions: Indices, values: Array) -> Array:
        return self._gathered.matvec(Point(positions, values).dense(self.columns.size))


class DensePool(Pool):
    """A copy of the columns, one in each row of `lines`."""

    def __init__(self, columns: Indices, lines: Array, usage: Usage) -> None:
        super().__init__(columns, usage.width)
        self.lines, self._usage = np.ascontiguousarray(lines), usage
        self._parts = shares(columns.size, lines.size)

    def correlate(self, y: Array) -> Array:
        self._usage.count_columns(self.columns.size)
        if len(self._parts) == 1:
            return self.lines @ y
        # `@` would keep the GIL, for an output this short.
        return np.concatenate(map_threads(lambda part: np.dot(self.lines[part], y), self._parts))

    def combine(self, positions: Indices, values: Array) -> Array:
        self._usage.count_columns(positions.size)
        return values @ self.lines[positions]

    def column(self, position: int) -> Array:
        line: Array = self.lines[position]
        return line

    def products(self, points: Sequence[Point]) -> Array:
        x = np.zeros((len(points), self.columns.size))
        for row, point in zip(x, points, strict=True):
            row[self.positions(point.columns)] = point.values
        used = np.flatnonzero(x.any(axis=0))
        self._usage.count_columns(len(points) * used.size)
        return x[:, used] @ self.lines[used]


def is_dense(matrix: Matrix) -> bool:
    return matrix.cheap_columns and matrix.column_entries >= matrix.shape[0]


def is_small(matrix: Matrix) -> bool:
    return matrix.cheap_columns and matrix.shape[0] * matrix.shape[1] <= _SMALL


def speculates(matrix: Matrix) -> bool:
    """Whether steps on candidates, verified by one scan of many vectors, beat a product a step."""
    return not matrix.cheap_scans or (is_dense(matrix) and not is_small(matrix))


def intake(matrix: Matrix) -> int:
    """How many candidates to take from a scan: fewer make steps cheap, more make scans rare."""
    return int(np.clip(matrix.shape[1] // 10, 64, 256)) if matrix.cheap_scans else 512


def whole(matrix: Matrix) -> Pool:
    if is_dense(matrix) and is_small(matrix):
        return gathered(matrix, np.arange(matrix.shape[1]))
    return WholePool(matrix)


def gathered(matrix: Matrix, *groups: Indices) -> Pool:
    """The pool of all the columns in `groups`."""
    columns = np.unique(np.concatenate(groups))
    if not matrix.fits(columns.size):
        raise InputError(
            f"the {columns.size} candidate columns have outgrown this process's memory; raise "
            "l1dist.coordinator-memory in Dask's configuration, or use lasso with method='auto'"
        )
    held = matrix.gather(columns)
    if is_dense(matrix):
        return DensePool(columns, held.dense().T, matrix.usage)
    return SparsePool(columns, held)
