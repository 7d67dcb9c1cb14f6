"""The data and the model keywords, in the coordinates in which methods work.

There the model is plain: ½‖Ax − b‖² and a separable penalty, with no intercept, row weight or
column scale. `Coordinates` carries points between these coordinates and the user's.
"""

from collections.abc import Sequence

import numpy as np

from l1dist._core.centring import centred, on_scale, standardising
from l1dist._core.covariates import Covariates
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Moments, RowFrame
from l1dist._matrices.projected import project
from l1dist._matrices.transformed import Transformed
from l1dist._penalties.separable import Penalty
from l1dist._point import Point
from l1dist._typing import Array, Indices

EXACT_FIT = 1e-13
"""A residual below this share of ‖b‖ is rounding error."""


class Coordinates:
    """A matrix, a target and a penalty as methods see them, and the way back to the user's."""

    covariates: Covariates | None = None

    def __init__(
        self,
        matrix: Matrix,
        b: Array,
        penalty: Penalty,
        row_weights: Array | None,
        fit_intercept: bool,
        standardize: bool,
        moments: Moments | None,
        covariates: Array | None,
    ) -> None:
        self.matrix, self.b, self.penalty = matrix, b, penalty
        self._user_penalty, self._offset, self._unweighted_b = penalty, 0.0, b
        self._frame: RowFrame | None = None
        self._scales: Array | None = None
        plain = not (fit_intercept or standardize) and row_weights is None and covariates is None
        if b.size and not plain:
            self._transform(row_weights, fit_intercept, standardize, moments, covariates)

    def _transform(
        self,
        weights: Array | None,
        centre: bool,
        standardize: bool,
        moments: Moments | None,
        covariates: Array | None,
    ) -> None:
        self._frame, factors = RowFrame.of(weights, centre), None
        if standardize:
            moments = moments or self.matrix.moments(weights)
            mass = self.b.size if weights is None else weights.sum()
            self._scales, factors = standardising(moments, mass, centre)
            self.penalty = on_scale(self.penalty, self._scales)
        if centre:
            self._unweighted_b, self._offset = centred(self.b, weights)
        self.b = self._frame.weighted(self._unweighted_b)
        if covariates is not None:
            self.covariates = Covariates.of(covariates, weights, centre)
            basis, whole = self.covariates.basis(self._frame.roots), self.b
            self._frame = self._frame._replace(basis=basis)
            self.b = project(project(whole, basis), basis)
            if np.linalg.norm(self.b) <= EXACT_FIT * np.linalg.norm(whole):
                self.b = np.zeros(whole.size)
        self.matrix = Transformed(self.matrix, self._frame, factors, moments)

    @property
    def frame(self) -> RowFrame | None:
        return self._frame

    @property
    def centred(self) -> bool:
        return self._frame is not None and self._frame.centred

    def from_user(self, x: Array) -> Point:
        return self.penalty.feasible(Point.of(x if self._scales is None else x * self._scales))

    def to_user(self, x: Point) -> Point:
        if self._scales is None:
            return x
        # Rescaling may miss a bound by a rounding error; what was on a bound stays on it.
        ours, theirs = (each.terms(x.columns, 0) for each in (self.penalty, self._user_penalty))
        values = np.clip(x.values / self._scales[x.columns], theirs.lower, theirs.upper)
        values = np.where(x.values == ours.lower, theirs.lower, values)
        return Point(x.columns, np.where(x.values == ours.upper, theirs.upper, values))

    def nonzeros(self, x: Point) -> int:
        """How many of the user's columns it uses."""
        return x.columns.size

    def dense_for_user(self, x: Point) -> Array:
        return self.to_user(x).dense(self.matrix.shape[1])

    def coefficients(self, points: Sequence[Point]) -> tuple[Indices, Array]:
        """The user's columns that are nonzero somewhere, and each point's coefficients of those."""
        points = [self.to_user(point) for point in points]
        columns = np.concatenate([np.empty(0, np.int64), *(point.columns for point in points)])
        features, places = np.unique(columns, return_inverse=True)
        rows = np.repeat(np.arange(len(points)), [point.columns.size for point in points])
        x = np.zeros((len(points), features.size))
        x[rows, places] = np.concatenate([np.empty(0), *(point.values for point in points)])
        return features, x

    def predictions(self, features: Indices, x: Array, rows: Indices) -> Array:
        """Ax in some rows, for each point of `coefficients`."""
        matrix = self.matrix.root
        if matrix.cheap_columns and matrix.holds(features.size):
            return matrix.gather(features).images_at(x, rows)
        return self._images(matrix, features, x)[:, rows]

    def dual_to_user(self, y: Array) -> Array:
        if self._frame is None:
            return y
        weights, y = self._frame.weights, self._frame.weighted(y)
        if not self._frame.centred:
            return y
        # Aᵀy multiplies whatever rounding has left of Σy by the columns' means.
        return y - y.sum() / y.size if weights is None else y - weights * (y.sum() / weights.sum())

    def unpenalised_parts(self, columns: Indices, x: Array) -> tuple[Array, Array | None]:
        """The best intercept and γ for each row of x, the coefficients of `columns` as given."""
        intercepts, frame = np.full(len(x), self._offset), self._frame
        if frame is None or frame.basis is None:
            return self._in_user_units(columns, x, intercepts, None)
        assert isinstance(self.matrix, Transformed)
        scaled = x if self._scales is None else x * self._scales[columns]
        images = self._images(self.matrix.reframed(frame._replace(basis=None)), columns, scaled)
        along = (frame.weighted(self._unweighted_b) - images) @ frame.basis.T
        return self._in_user_units(columns, x, intercepts, along)

    @staticmethod
    def _images(matrix: Matrix, columns: Indices, x: Array) -> Array:
        if matrix.cheap_columns and matrix.holds(columns.size):
            return matrix.gather(columns).images(x)
        return np.reshape([matrix.combine(columns, row) for row in x], (len(x), matrix.shape[0]))

    def _in_user_units(
        self, columns: Indices, x: Array, intercepts: Array, along: Array | None
    ) -> tuple[Array, Array | None]:
        """From intercepts beside centred columns, and coefficients of the covariates' basis."""
        if self._frame and self.centred and columns.size:
            intercepts = intercepts - x @ self._means(columns, self._frame.weights)
        if self.covariates is None or along is None:
            return intercepts, None
        gamma = along @ self.covariates.mixing.T
        return intercepts - gamma @ self.covariates.means, gamma

    def _means(self, columns: Indices, weights: Array | None) -> Array:
        assert isinstance(self.matrix, Transformed)
        if (known := self.matrix.known_means(columns)) is not None:
            return known
        if not self.matrix.cheap_columns:
            weights = np.ones(self.b.size) if weights is None else weights
            return self.matrix.root.rmatvec(weights / weights.sum())[columns]
        if self.matrix.holds(columns.size):
            return self.matrix.gather(columns).means
        means, order = np.empty(columns.size), np.argsort(columns)
        pieces = self.matrix.visit(_means_of_piece, columns[order], lambda piece: None)
        means[order] = np.concatenate(pieces)
        return means


def _means_of_piece(columns: Columns, own: None, shared: None) -> Array:
    return columns.means
