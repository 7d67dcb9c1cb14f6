"""A model of complex data, joint targets or groups.

Methods see it as real vectors and a real matrix, with a `BlockPenalty`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from l1dist._core.centring import standardising
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.covariates import Covariates
from l1dist._core.model import Model
from l1dist._matrices.base import Matrix
from l1dist._matrices.channels import Channels
from l1dist._matrices.columns import Moments, RowFrame
from l1dist._matrices.scans import Query, Scan
from l1dist._matrices.transformed import Transformed
from l1dist._penalties.blocks import BlockPenalty
from l1dist._plans import batch
from l1dist._point import Point
from l1dist._subproblems.block_restricted import BlockRestricted
from l1dist._typing import Array, Indices


class Form(NamedTuple):
    """Where the user's entries lie in real vectors. Arrays may have further axes in front."""

    parts: int
    """2 for a complex A, whose real form takes both parts of an entry; else 1."""
    is_complex: bool
    targets: tuple[int, ...]
    """The last axis of b and x, if they have one."""

    @property
    def run(self) -> int:
        """How many real numbers a row of x or b has."""
        return (1 + self.is_complex) * int(np.prod(self.targets))

    @property
    def channels(self) -> int:
        return self.run // self.parts

    def flat_x(self, x: Array) -> Array:
        x = x.reshape(*x.shape[: x.ndim - len(self.targets)], *(self.targets or [1]))
        real = np.stack([x.real, x.imag], -2) if self.is_complex else x
        return real.reshape(*x.shape[:-2], x.shape[-2] * self.run)

    def user_x(self, flat: Array) -> Array:
        shape = *flat.shape[:-1], flat.shape[-1] // self.run
        real = flat.reshape(*shape, 1 + self.is_complex, *(self.targets or [1]))
        x = real[..., 0, :] + 1j * real[..., 1, :] if self.is_complex else real
        return x.reshape(*shape, *self.targets)

    def flat_rows(self, b: Array) -> Array:
        real = self.flat_x(b).reshape(len(b) * self.parts, self.channels)
        return real.T.flatten()

    def user_rows(self, flat: Array) -> Array:
        real = flat.reshape(*flat.shape[:-1], self.channels, flat.shape[-1] // self.channels)
        return self.user_x(real.swapaxes(-1, -2).reshape(flat.shape))


class BlockModel(Model):
    matrix: Channels
    penalty: BlockPenalty

    def __init__(
        self,
        form: Form,
        matrix: Matrix,
        b: Array,
        penalty: BlockPenalty,
        *,
        row_weights: Array | None = None,
        fit_intercept: bool = False,
        standardize: bool = False,
        covariates: Array | None = None,
        names: Sequence[Any] | None = None,
        moments: Moments | None = None,
    ) -> None:
        """`matrix` is A, or its real form. b is as the user gave it."""
        self.form, self.targets, self.run, self._user_b = form, form.targets, form.run, b
        self._rows, factors = RowFrame.of(row_weights, fit_intercept), None
        fitted, base = b, matrix
        if len(b) and (fit_intercept or standardize or not (row_weights is covariates is None)):
            if covariates is not None:
                self.covariates = Covariates.of(covariates, row_weights, fit_intercept)
                self._rows = self._rows._replace(basis=self.covariates.basis(self._rows.roots))
            if standardize:
                scales, factors = self._standardising(matrix, moments)
            base = Transformed(matrix, self._real_frame(), factors)
            fitted, self._mean_of_b, _ = self._left_of(b)
            if covariates is not None and np.linalg.norm(fitted) <= EXACT_FIT * np.linalg.norm(b):
                fitted = 0 * fitted
        super().__init__(
            Channels(base, form.channels), form.flat_rows(fitted), penalty, names=names
        )
        self._scales = None if factors is None else np.repeat(scales, form.channels)

    def _standardising(self, matrix: Matrix, moments: Moments | None) -> tuple[Array, Array]:
        weights, centred = self._rows.weights, self._rows.centred
        counts = np.ones(len(self._user_b)) if weights is None else weights
        if self.form.parts == 1:
            return standardising(moments or matrix.moments(weights), counts.sum(), centred)
        # In its even rows, the real form has the real parts of aⱼ and of i·aⱼ.
        means, squares = matrix.moments(np.kron(counts, [1, 0]))
        whole = Moments(np.hypot(means[::2], means[1::2]), squares[::2] + squares[1::2])
        scales, factors = standardising(whole, counts.sum(), centred)
        return np.repeat(scales, 2), np.repeat(factors, 2)

    def _real_frame(self) -> RowFrame:
        """For a complex A the intercept is two more covariates, one for each part."""
        weights, roots, centred, basis = self._rows
        if self.form.parts == 1:
            return self._rows
        rows = [] if basis is None else [*basis]
        if centred:
            ones = np.ones(len(self._user_b)) if roots is None else roots
            rows.append(ones / np.linalg.norm(ones))
        frame = RowFrame.of(None if weights is None else np.repeat(weights, 2), False)
        return frame._replace(basis=np.kron(rows, np.eye(2)) if rows else None)

    def _left_of(self, b: Array) -> tuple[Array, Array, Array | None]:
        """What the intercept and the covariates leave of b, weighted; and their coefficients."""
        weights, roots, centred, basis = self._rows
        mean = np.zeros(b.shape[1:], b.dtype)
        if centred and len(b):
            pivot = b[0 if weights is None else weights.argmax()]  # so that a constant leaves zero
            shift = np.average(b := b - pivot, 0, weights)
            b, mean = b - shift, pivot + shift
        b = b if roots is None else (roots * b.T).T
        if basis is None or self.covariates is None:
            return b, mean, None
        along = basis @ b
        b, gamma = b - basis.T @ along, self.covariates.mixing @ along
        return b - basis.T @ (basis @ b), mean - self.covariates.means @ gamma, gamma

    @property
    def batch(self) -> int:
        features = max(batch(self.matrix.base.layout), 3 * self.penalty.blocks.sizes.mean())
        return int(features) * self.run

    def restricted(
        self, columns: Indices, x: Array, expired: Callable[[], bool], *, reused: bool = False
    ) -> BlockRestricted:
        matrix = self.matrix
        posed = self.penalty.blocks, matrix.count, columns, matrix.gather(columns), self.b, x
        return BlockRestricted(*posed, expired, matrix.has_room, reused=reused)

    def sharpened(self, scan: Scan, query: Query) -> Scan:
        if not (self._rows.centred and self.matrix.cheap_columns and scan.found.columns.size):
            return scan
        assert scan.correlations is not None
        correlations, columns = scan.correlations.copy(), scan.found.columns
        correlations[columns] = self.matrix.gather(columns).rmatvec(scan.vector)
        return Scan(scan.vector, query.ranking.shortlist(correlations, query), correlations)

    def nonzeros(self, x: Point) -> int:
        return np.unique(x.columns // self.run).size

    def from_user(self, x: Array) -> Point:
        return super().from_user(self.form.flat_x(x))

    def coefficients(self, points: Sequence[Point]) -> tuple[Indices, Array]:
        columns, x = super().coefficients(points)
        features, places = np.unique(columns // self.run, return_inverse=True)
        flat = np.zeros((len(points), features.size * self.run))
        flat[:, places * self.run + columns % self.run] = x
        return features, self.form.user_x(flat)

    def dense_for_user(self, x: Point) -> Array:
        return self.form.user_x(super().dense_for_user(x))

    def dual_to_user(self, y: Array) -> Array:
        y, (weights, roots, centred, _) = self.form.user_rows(y), self._rows
        y = y if roots is None else (roots * y.T).T
        shares = np.ones(len(y)) if weights is None else weights
        return y - np.multiply.outer(shares / shares.sum(), y.sum(axis=0)) if centred else y

    def predictions(self, features: Indices, x: Array, rows: Indices) -> Array:
        columns = (self.run * features[:, np.newaxis] + np.arange(self.run)).ravel()
        images = self._images(self.matrix.root, columns, self.form.flat_x(x))
        return self.form.user_rows(images)[:, rows]

    def unpenalised_parts(self, columns: Indices, x: Array) -> tuple[Array, Array | None]:
        if not ((self._rows.centred and self.b.size) or self.covariates):
            return np.zeros((len(x), *self.targets), x.dtype), None
        base = self.matrix.base
        assert isinstance(base, Transformed)
        if self._rows.basis is None and self.form.parts == 1:
            means = base.known_means(columns)
            if means is not None:
                return self._mean_of_b - np.tensordot(x, means, (1, 0)), None
        misfits = self._user_b - self.predictions(columns, x, np.arange(len(self._user_b)))
        _, intercepts, gammas = zip(*map(self._left_of, misfits), strict=True)
        return np.array(intercepts), np.array(gammas) if self.covariates else None
