"""Gathered columns less their parts along a few orthonormal vectors, such as covariates."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._matrices.columns import Columns, Moments, RowFrame
from l1dist._plans import EXACT, GramPlan, Layout
from l1dist._typing import Array, Indices

# With less than this share of its square left, a column is projected entry by entry, as
# subtracting squares would lose it; with less than the second, it is spanned but for rounding.
_NEARLY_SPANNED, _SPANNED = 1e-6, 1e-22
_AT_ONCE = 64


def project(vectors: Array, basis: Array) -> Array:
    """Each vector less its parts along the rows of `basis`."""
    return vectors - (vectors @ basis.T) @ basis


def squares_left(
    squares: Array, along: Array, basis: Array, take: Callable[[Indices], Columns]
) -> Array:
    """What projection leaves of columns with these squared norms, and these parts along a basis."""
    left = squares - (along**2).sum(axis=0)
    for positions, rests in _rests(left < _NEARLY_SPANNED * squares, basis, take):
        left[positions] = (rests**2).sum(axis=1)
    return np.where(left > _SPANNED * squares, left, 0.0)


def _rests(
    chosen: Array, basis: Array, take: Callable[[Indices], Columns]
) -> Iterator[tuple[Indices, Array]]:
    """The chosen columns, projected, a few at a time."""
    positions = np.flatnonzero(chosen)
    for start in range(0, positions.size, _AT_ONCE):
        some = positions[start : start + _AT_ONCE]
        yield some, project(project(take(some).dense().T, basis), basis)


class ProjectedColumns(Columns):
    """(I − QᵀQ)·inner, for the orthonormal rows Q. The columns themselves are left as they are."""

    def __init__(self, inner: Columns, basis: Array) -> None:
        self._inner, self._basis = inner, basis
        self.shape, self.usage, self.means = inner.shape, inner.usage, inner.means

    @property
    def layout(self) -> Layout:
        return self._inner.layout

    @cached_property
    def _along(self) -> Array:
        return self._inner.correlate(self._basis)

    @cached_property
    def _whole_squares(self) -> Array:
        return self._inner.squared_norms()

    @cached_property
    def _squares(self) -> Array:
        return squares_left(self._whole_squares, self._along, self._basis, self._inner.take)

    @cached_property
    def _left(self) -> Array:
        """1 for a column with a part outside the span, and else 0."""
        return np.sign(self.squared_norms())

    def matvec(self, x: Array) -> Array:
        return project(self._inner.matvec(x), self._basis)

    def images(self, points: Array) -> Array:
        return project(self._inner.images(points), self._basis)

    def rmatvec(self, y: Array) -> Array:
        return self._left * self._inner.rmatvec(project(y, self._basis))

    def gram(self, start: int = 0, plan: GramPlan = EXACT) -> Array:
        # A sample's Gram matrix would not match the exact parts that are taken from it.
        gram = self._inner.gram(start, plan._replace(thinning=1))
        gram -= (self._along[:, start:].T @ self._along).astype(gram.dtype, copy=False)
        slight = self._left * (self._squares < _NEARLY_SPANNED * self._whole_squares)
        for positions, rests in _rests(slight, self._basis, self._inner.take):
            rows = self._inner.correlate(rests)
            gram[:, positions] = rows[:, start:].T
            gram[positions[positions >= start] - start] = rows[positions >= start]
        gram[self._left[start:] == 0] = gram[:, self._left == 0] = 0
        return gram

    def squared_norms(self) -> Array:
        return self._squares

    def dense(self) -> Array:
        return self._left * project(project(self._inner.dense().T, self._basis), self._basis).T

    def take(self, positions: Indices) -> Columns:
        return ProjectedColumns(self._inner.take(positions), self._basis)

    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        """A sweep with the parts along Q held, and then the best step in those: both descend."""
        self._inner.sweep(self._whole_squares, terms, order, x, r)
        r[:] = project(r, self._basis)

    def moments(self, weights: Array) -> Moments:
        raise TypeError("projected columns are transformed already")

    def transformed(self, frame: RowFrame, factors: Array, means: Array | None = None) -> Columns:
        raise TypeError("projected columns are transformed already")
