"""The protocol through which every method sees its matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np

from l1dist._budget import may_hold
from l1dist._errors import InputError, non_finite
from l1dist._execution.threads import even_slices, map_threads, thread_count
from l1dist._matrices.columns import Columns, Moments, Usage
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.scans import Query, Scan, Shortlist, shortlist, vectors_of
from l1dist._plans import Layout
from l1dist._typing import Array, Indices

Output = TypeVar("Output")
Visitor = Callable[[Columns, Any, Any], Output]
"""Called as `visitor(columns, own, shared)` where the columns live; see `Matrix.visit`."""

PIECE_BYTES = 128_000_000
"""The most that a visit gathers at once."""


class Matrix(ABC):
    """A real m x n matrix, however it is held. No call changes its arguments."""

    cheap_columns = True
    """False where a column costs a whole product, as for an operator."""
    cheap_scans = True
    """False where each scan reads a disk or crosses a network, so that few should be made."""
    partial = False
    """True where scans see only some of the columns; see `pooled`."""
    orthonormal_rows = False
    """True where AAᵀ = I is known."""
    parts = 1
    """2 where it is the real form of a complex matrix; see `realified`."""
    foreign = False
    """True where products run the user's code, which should keep the BLAS's threads."""

    def __init__(self, shape: tuple[int, int], usage: Usage | None = None) -> None:
        self.shape = int(shape[0]), int(shape[1])
        self.usage = usage or Usage(self.shape[1])

    @abstractmethod
    def correlate(self, vectors: Array) -> Array:
        """The q x n array whose row k is Aᵀvectors[k]."""

    @abstractmethod
    def gather(self, columns: Indices) -> Columns:
        """These distinct columns, in this order, in this process."""

    @property
    def column_entries(self) -> float:
        """The mean number of stored entries of a column."""
        return self.shape[0]

    @property
    def layout(self) -> Layout:
        """What its products and columns cost."""
        (m, n), entries = self.shape, self.column_entries
        return Layout(m, n, n * entries, sparse=4 * entries < m)

    @property
    def whole(self) -> DenseColumns | None:
        """Every column, where a dense array in memory offers them with no copy."""
        return None

    def fits(self, count: int) -> bool:
        """Whether this process has room for `count` columns in float64, and for their factors."""
        return True

    def holds(self, count: int) -> bool:
        """Whether it has room to gather that many as they are stored, which may be far more."""
        return self.fits(count)

    def pooled(self) -> "Matrix | None":
        """The same matrix with scans that see only a pool of columns in memory, if it keeps one."""
        return None

    def has_room(self, nbytes: float) -> bool:
        """Whether the memory budget allows so much beside the gathered columns."""
        return may_hold(nbytes)

    def matvec(self, x: Array) -> Array:
        """Ax."""
        columns = np.flatnonzero(x)
        return self.combine(columns, x[columns])

    def rmatvec(self, y: Array) -> Array:
        """Aᵀy."""
        return self.correlate(y[np.newaxis])[0]

    def combine(self, columns: Indices, values: Array) -> Array:
        """A[:, columns] @ values."""
        if not columns.size:
            return np.zeros(self.shape[0])
        if self.holds(columns.size):
            return self.gather(columns).matvec(values)
        return self._combine_in_place(columns, values)

    def _combine_in_place(self, columns: Indices, values: Array) -> Array:
        order = np.argsort(columns)
        ordered = values[order]
        return np.sum(self.visit(_combine, columns[order], lambda piece: ordered[piece]), axis=0)

    def scan(self, queries: Sequence[Query]) -> list[Scan]:
        """Answer all `queries` in one pass over the matrix."""
        return self._scan_by_correlations(queries, keep=len(queries) == 1)

    def _scan_by_correlations(self, queries: Sequence[Query], *, keep: bool) -> list[Scan]:
        scans, group = [], max(1, PIECE_BYTES // (32 * self.shape[1] + 1))
        for first in range(0, len(queries), group):
            asked = queries[first : first + group]
            correlations = self.correlate(vectors_of(asked))
            for query, row in zip(asked, correlations, strict=True):
                found = self.checked(shortlist(row, query))
                scans.append(Scan(query.vector, found, row if keep else None))
        return scans

    def visit(
        self,
        visitor: Visitor[Output],
        columns: Indices,
        own: Callable[[slice], Any],
        shared: Any = None,
    ) -> list[Output]:
        """Run `visitor` on pieces of the rising `columns`, in parallel and where they live.

        The pieces are consecutive slices of `columns`, and the outputs come in their order. A
        piece's visitor gets its gathered columns, `own(slice)` and `shared`.
        """
        pieces = even_slices(columns.size, max(thread_count(), self._pieces(columns.size)))
        return map_threads(
            lambda piece: visitor(self._gather_piece(columns[piece]), own(piece), shared), pieces
        )

    def _gather_piece(self, columns: Indices) -> Columns:
        """`gather`, for columns that are not worth keeping."""
        return self.gather(columns)

    def _pieces(self, count: int) -> int:
        return 1 + int(8 * self.column_entries * count // PIECE_BYTES)

    def moments(self, weights: Array | None = None) -> Moments:
        """Every column's mean and sum of squares about it, under these row weights."""
        return self.moments_under([np.ones(self.shape[0]) if weights is None else weights])[0]

    def moments_under(self, weightings: Sequence[Array]) -> list[Moments]:
        """`moments` for several row weights, in one pass."""
        parts = self.visit(_moments, np.arange(self.shape[1]), lambda piece: None, weightings)
        joined = np.concatenate(parts, axis=-1)
        if not np.isfinite(joined).all():
            self.refuse_non_finite()
        return [Moments(*each) for each in joined]

    def column_norms(self) -> Array:
        """Every ‖aⱼ‖."""
        means, squares = self.moments()
        return np.sqrt(squares + self.shape[0] * means**2)

    def checked(self, found: Shortlist) -> Shortlist:
        """Scans double as the check of the entries: NaN and infinity spread to a correlation."""
        if not np.isfinite(found.ceiling) or not np.isfinite(found.scores).all():
            self.refuse_non_finite()
        return found

    def refuse_non_finite(self) -> NoReturn:
        """Raise the error that says why a product was not finite."""
        with np.errstate(all="ignore"):
            survivors = np.flatnonzero(~np.isfinite(self.rmatvec(np.zeros(self.shape[0]))))
            column = self.gather(survivors[:1]).dense().ravel()
        rows = np.flatnonzero(~np.isfinite(column))
        if rows.size:
            raise non_finite("A", column[rows[0]], rows[0], survivors[0])
        raise InputError("products with A are not finite in float64; rescale A and b")

    # Wrappers share the scans of the matrix beneath them through these three.

    @property
    def root(self) -> "Matrix":
        return self

    def query_root(self, query: Query) -> Query:
        return query

    def from_root(self, query: Query, scan: Scan) -> Scan:
        return scan

    def close(self) -> None:  # noqa: B027
        """Release what the matrix holds on a cluster."""


def scan_together(requests: Sequence[tuple[Matrix, Query]]) -> list[Scan]:
    """Answer queries to several wrappers of one matrix in a single pass over it."""
    scans = requests[0][0].root.scan([matrix.query_root(query) for matrix, query in requests])
    return [
        matrix.from_root(query, scan) for (matrix, query), scan in zip(requests, scans, strict=True)
    ]


def _combine(columns: Columns, values: Array, _: None) -> Array:
    return columns.matvec(values)


def _moments(columns: Columns, _: None, weightings: Sequence[Array]) -> Array:
    return np.array([columns.moments(weights) for weights in weightings])
