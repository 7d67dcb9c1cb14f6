"""Row weights, centring and column scaling, applied around the products and never to A."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, NoReturn

import numpy as np

from l1dist._matrices.base import Matrix, Output, Visitor, scan_together
from l1dist._matrices.columns import Columns, Moments, RowFrame
from l1dist._matrices.projected import ProjectedColumns, project, squares_left
from l1dist._matrices.scans import Query, Ranking, Scan
from l1dist._plans import Layout
from l1dist._typing import Array, Indices


class Transformed(Matrix):
    """P·D·A·C, with D = diag(roots), C = diag(factors), and P the frame's projection."""

    def __init__(
        self, base: Matrix, frame: RowFrame, factors: Array | None, moments: Moments | None = None
    ) -> None:
        super().__init__(base.shape, base.usage)
        self.cheap_columns, self.cheap_scans = base.cheap_columns, base.cheap_scans
        self._base, self.frame, self.factors, self._moments = base, frame, factors, moments
        self._mass = float(base.shape[0] if frame.weights is None else frame.weights.sum())
        self._rankings: dict[Ranking, Ranking] = {}
        # Each mean is measured once. Entries that are never set take no memory.
        self._means, self._measured = np.zeros(base.shape[1]), np.zeros(base.shape[1], bool)
        if moments is not None:
            self.remember_means(slice(None), moments.means)

    @property
    def column_entries(self) -> float:
        return self._base.column_entries

    @property
    def layout(self) -> Layout:
        return self._base.layout

    def fits(self, count: int) -> bool:
        return self._base.fits(count)

    def holds(self, count: int) -> bool:
        return self._base.holds(count)

    def has_room(self, nbytes: float) -> bool:
        return self._base.has_room(nbytes)

    def pooled(self) -> Matrix | None:
        if (base := self._base.pooled()) is None:
            return None
        pooled = copy(self)  # which shares the means
        pooled._base, pooled.cheap_scans, pooled.partial = base, True, True
        return pooled

    def known_means(self, columns: Indices) -> Array | None:
        return self._means[columns] if self._measured[columns].all() else None

    def remember_means(self, columns: Indices | slice, means: Array) -> None:
        self._means[columns], self._measured[columns] = means, True

    def scale_gram(self, gram: Array, norms: Array) -> None:
        """Apply C, in place, to the Gram matrix of [P·D·A, b] and to norms of its columns."""
        if self.factors is not None:
            gram[:-1] *= self.factors[:, np.newaxis]
            gram[:, :-1] *= self.factors
            norms[:-1] *= self.factors

    def reframed(self, frame: RowFrame) -> "Transformed":
        """The same scaled columns under other row weights."""
        return Transformed(self._base, frame, self.factors)

    def project(self, vectors: Array) -> Array:
        """P, for a vector or for each row."""
        _, roots, centred, basis = self.frame
        if centred and roots is None:
            vectors = vectors - vectors.sum(axis=-1, keepdims=True) / self._mass
        elif centred and roots is not None:
            vectors = vectors - np.multiply.outer(vectors @ roots / self._mass, roots)
        return vectors if basis is None else project(vectors, basis)

    def to_root(self, vectors: Array) -> Array:
        """D·P, which leaves the vectors that A's own columns are to meet."""
        return self.frame.weighted(self.project(vectors))

    def _factors_of(self, columns: Indices) -> Array:
        return np.ones(columns.size) if self.factors is None else self.factors[columns]

    def _scaled(self, array: Array) -> Array:
        return array if self.factors is None else array * self.factors

    def correlate(self, vectors: Array) -> Array:
        return self._scaled(self._base.correlate(self.to_root(vectors)))

    def matvec(self, x: Array) -> Array:
        return self.project(self.frame.weighted(self._base.matvec(self._scaled(x))))

    def combine(self, columns: Indices, values: Array) -> Array:
        if self.cheap_columns:
            return super().combine(columns, values)
        product = self._base.combine(columns, values * self._factors_of(columns))
        return self.project(self.frame.weighted(product))

    def gather(self, columns: Indices) -> Columns:
        gathered, means = self._base.gather(columns), None
        if self.frame.centred:
            new = (~self._measured[columns]).nonzero()[0]
            if new.size:
                fresh = gathered if 2 * new.size > columns.size else gathered.take(new)
                measured = columns if fresh is gathered else columns[new]
                with np.errstate(invalid="ignore"):  # a scan names a bad entry of A
                    self.remember_means(measured, fresh.weighted_means(self.frame.weights))
            means = self._means[columns]
        return _transform(gathered, self.frame, self._factors_of(columns), means)

    def visit(
        self,
        visitor: Visitor[Output],
        columns: Indices,
        own: Callable[[slice], Any],
        shared: Any = None,
    ) -> list[Output]:
        return self._base.visit(
            partial(_visit_transformed, visitor),
            columns,
            lambda piece: (self._factors_of(columns[piece]), own(piece)),
            (self.frame, shared),
        )

    def column_norms(self) -> Array:
        if self._moments is None:
            self._moments = self._base.moments(self.frame.weights)
        means, squares = self._moments
        squares = squares + (0 if self.frame.centred else self._mass * means**2)
        if self.frame.basis is not None:
            along = self._base.correlate(self.frame.weighted(self.frame.basis))
            squares = squares_left(squares, along, self.frame.basis, self._unprojected)
        return self._scaled(np.sqrt(squares))

    def _unprojected(self, columns: Indices) -> Columns:
        return self._base.gather(columns).transformed(self.frame, np.ones(columns.size))

    def scan(self, queries: Sequence[Query]) -> list[Scan]:
        return scan_together([(self, query) for query in queries])

    def refuse_non_finite(self) -> NoReturn:
        self._base.refuse_non_finite()

    @property
    def root(self) -> Matrix:
        return self._base

    def query_root(self, query: Query) -> Query:
        ranking = query.ranking
        if self.factors is not None:
            # The same object each time, so that a cluster receives its n-vectors only once.
            if ranking not in self._rankings:
                self._rankings[ranking] = ranking.scaled(self.factors)
            ranking = self._rankings[ranking]
        return Query(self.to_root(query.vector), ranking, *query[2:])

    def from_root(self, query: Query, scan: Scan) -> Scan:
        return scan.rescaled(query.vector, self.factors)


def _transform(
    columns: Columns, frame: RowFrame, factors: Array, means: Array | None = None
) -> Columns:
    columns = columns.transformed(frame, factors, means)
    return columns if frame.basis is None else ProjectedColumns(columns, frame.basis)


def _visit_transformed(
    visitor: Visitor[Output], columns: Columns, own: tuple[Array, Any], shared: tuple[RowFrame, Any]
) -> Output:
    return visitor(_transform(columns, shared[0], own[0]), own[1], shared[1])
