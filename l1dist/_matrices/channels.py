"""One matrix for several targets at once: joint ones, or the two parts of a complex one.

With d channels, column j·d + c is column j of A, placed in the rows of channel c. The channels'
rows follow one another. So x is a row-major X, and Ax the columns of AX end to end.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Moments, RowFrame
from l1dist._matrices.scans import Query, Ranking, Scan
from l1dist._matrices.transformed import Transformed
from l1dist._plans import EXACT, GramPlan, Layout, gram_fits
from l1dist._typing import Array, Indices

_FEW = 4  # channels, for which products one by one beat packing the columns for the BLAS


class Channels(Matrix):
    """Its scans bring every correlation here, so a block may span chunks and workers."""

    def __init__(self, base: Matrix, count: int) -> None:
        super().__init__((count * base.shape[0], count * base.shape[1]), base.usage)
        self.base, self.count = base, count
        self.cheap_columns, self.cheap_scans = base.cheap_columns, base.cheap_scans
        self.orthonormal_rows, self.foreign = base.orthonormal_rows, base.foreign
        self._rankings: dict[Ranking, Ranking] = {}

    @property
    def column_entries(self) -> float:
        return self.base.column_entries

    @property
    def layout(self) -> Layout:
        layout = self.base.layout
        return layout._replace(columns=self.shape[1], entries=self.count * layout.entries)

    def fits(self, count: int) -> bool:
        return self.base.fits(count)

    def holds(self, count: int) -> bool:
        count = -(-count // self.count)
        frame = self.base.frame if isinstance(self.base, Transformed) else None
        needs_gram = self.base.layout.packed or (frame is not None and frame.basis is not None)
        return self.base.holds(count) and (not needs_gram or gram_fits(count, EXACT, self.has_room))

    def has_room(self, nbytes: float) -> bool:
        return self.base.has_room(nbytes)

    def correlate(self, vectors: Array) -> Array:
        (m, n), q = self.base.shape, len(vectors)
        found = self.base.correlate(vectors.reshape(q * self.count, m))
        return found.reshape(q, self.count, n).transpose(0, 2, 1).reshape(q, self.shape[1])

    def matvec(self, x: Array) -> Array:
        if self.cheap_columns and self.count > _FEW and self.holds(int(np.count_nonzero(x))):
            return super().matvec(x)
        each = np.ascontiguousarray(x.reshape(-1, self.count).T)
        return np.concatenate([self.base.matvec(own) for own in each])

    def combine(self, columns: Indices, values: Array) -> Array:
        if self.cheap_columns and self.holds(columns.size):
            return super().combine(columns, values)
        (own, channels), count = np.divmod(columns, self.count), range(self.count)
        parts = [self.base.combine(own[channels == c], values[channels == c]) for c in count]
        return np.concatenate(parts)

    def gather(self, columns: Indices) -> Columns:
        if self.count == 1:
            return self.base.gather(columns)
        own, channels = np.divmod(columns, self.count)
        runs = np.ones(own.size, bool)
        runs[1:] = own[1:] != own[:-1]
        distinct, places = own[runs], np.cumsum(runs) - 1
        if np.unique(distinct).size < distinct.size:
            distinct, places = np.unique(own, return_inverse=True)
        return ChannelColumns(self.base.gather(distinct), self.count, places, channels)

    def column_norms(self) -> Array:
        return np.repeat(self.base.column_norms(), self.count)

    def scan(self, queries: Sequence[Query]) -> list[Scan]:
        return self._scan_by_correlations(queries, keep=True)

    def refuse_non_finite(self) -> NoReturn:
        self.base.refuse_non_finite()

    @cached_property
    def _root(self) -> "Channels":
        return Channels(self.base.root, self.count)

    @property
    def root(self) -> Matrix:
        return self._root if isinstance(self.base, Transformed) else self

    def _factors(self) -> Array | None:
        factors = self.base.factors if isinstance(self.base, Transformed) else None
        return None if factors is None else np.repeat(factors, self.count)

    def query_root(self, query: Query) -> Query:
        if not isinstance(self.base, Transformed):
            return query
        if query.ranking not in self._rankings:
            factors, ranking = self._factors(), query.ranking
            self._rankings[ranking] = ranking if factors is None else ranking.scaled(factors)
        vectors = self.base.to_root(query.vector.reshape(self.count, -1))
        return query._replace(vector=vectors.ravel(), ranking=self._rankings[query.ranking])

    def from_root(self, query: Query, scan: Scan) -> Scan:
        return scan.rescaled(query.vector, self._factors())


class ChannelColumns(Columns):
    """Column k is column places[k] of `inner`, in channel channels[k] of `count`."""

    def __init__(self, inner: Columns, count: int, places: Indices, channels: Indices) -> None:
        self.inner, self._count, self._places, self._channels = inner, count, places, channels
        self.shape, self.usage = (count * inner.shape[0], places.size), inner.usage
        self.means = inner.means[places]

    @property
    def layout(self) -> Layout:
        return self.inner.layout.narrowed(self.shape[1])._replace(rows=self.shape[0])

    def matvec(self, x: Array) -> Array:
        return self.images(x[np.newaxis])[0]

    def images(self, points: Array) -> Array:
        each: Array = np.zeros((len(points), self._count, self.inner.shape[1]))
        each[:, self._channels, self._places] = points
        each = each.reshape(len(points) * self._count, self.inner.shape[1])
        few = len(each) <= _FEW
        images = np.array([*map(self.inner.matvec, each)]) if few else self.inner.images(each)
        return images.reshape(len(points), self.shape[0])

    def rmatvec(self, y: Array) -> Array:
        each = y.reshape(self._count, self.inner.shape[0])
        found = (Columns if self._count <= _FEW else type(self.inner)).correlate(self.inner, each)
        return found[self._channels, self._places]

    def gram(self, start: int = 0, plan: GramPlan = EXACT) -> Array:
        gram = self.inner.gram(0, plan)[np.ix_(self._places[start:], self._places)]
        return gram * (self._channels[start:, np.newaxis] == self._channels)

    def squared_norms(self) -> Array:
        return self.inner.squared_norms()[self._places]

    def dense(self) -> Array:
        array = np.zeros((self._count, self.inner.shape[0], self.shape[1]))
        array[self._channels, :, np.arange(self.shape[1])] = self.inner.dense().T[self._places]
        return array.reshape(self.shape)

    def take(self, positions: Indices) -> Columns:
        used, places = np.unique(self._places[positions], return_inverse=True)
        return ChannelColumns(self.inner.take(used), self._count, places, self._channels[positions])

    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        for channel, residual in enumerate(r.reshape(self._count, -1)):
            own = order[self._channels[order] == channel]
            columns, values = self.inner.take(self._places[own]), x[own]
            columns.sweep(curvatures[own], terms.take(own), np.arange(own.size), values, residual)
            x[own] = values

    def moments(self, weights: Array) -> Moments:
        raise TypeError("channels are transformed already")

    def transformed(self, frame: RowFrame, factors: Array, means: Array | None = None) -> Columns:
        raise TypeError("channels are transformed already")
