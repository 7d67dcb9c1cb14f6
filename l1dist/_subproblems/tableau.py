"""Least squares on a changing set of columns, in double-double arithmetic."""

from typing import NamedTuple

import numpy as np

from l1dist._kernels import twofold
from l1dist._typing import Array, Indices

_EPS = float(np.finfo(float).eps)
_OWN_ROUNDING = 1e-29
# What is left of b, or of a column, is taken for the rounding of the data below these shares of
# the terms of each row.
_FITS, _DEPENDS = 16 * _EPS, 1e-13


class Face(NamedTuple):
    """While the basis stands, its coefficients are fit − λ·drift, and Aᵀr = pull + λ·slope."""

    fit: Array
    drift: Array
    pull: Array
    slope: Array
    misfit: complex
    """‖r‖² at λ = 0."""
    curvature: complex
    """‖r‖² is misfit + λ²·curvature."""


class Tableau:
    """Qᵀ[A b], with Q such that the columns of `basis` are upper triangular.

    Arrays of complex type hold the double-double numbers of `twofold`. `held` has the coefficients
    outside the basis, and zeros within it.
    """

    def __init__(self, A: Array, b: Array, held: Array) -> None:
        self.held, self.basis = held, np.empty(0, np.int64)
        self._data = np.ascontiguousarray(np.column_stack([A, b]), complex)
        self._sizes, self._width = np.abs(self._data.real), A.shape[1]
        self._row_sizes = self._sizes[:, :-1].max(axis=1, initial=0.0)
        self.norms = np.linalg.norm(A, axis=0)
        self._rotated = self._data.copy()
        self.work = 0.0
        """The entries visited so far."""
        if len(A) > 2 * self._width:
            for column in range(self._width + 1):
                twofold.eliminate(self._rotated, column, column)
            self._rotated = self._rotated[: self._width + 1].copy()
            self.work += self._data.size * self._width

    def enter(self, column: int) -> bool:
        """Take a column into the basis, unless it depends on those that are there."""
        size, entries = self.basis.size, self._rotated[:, column].copy()
        left = np.linalg.norm(entries[size:].real)
        if not left:
            return False
        weights = twofold.solve_upper(self._rotated, self.basis, entries)
        terms = self.norms[column] + self.norms[self.basis] @ np.abs(weights.real)
        if left <= _OWN_ROUNDING * terms:
            return False
        if left <= _DEPENDS * terms:
            columns, values = np.append(self.basis, column), np.append(-weights, 1)
            remainder = twofold.combination(self._data, columns, values)
            if (np.abs(remainder.real) <= _DEPENDS * self._terms(columns, values)).all():
                return False
        twofold.eliminate(self._rotated, size, column)
        self.basis, self.held[column] = np.append(self.basis, column), 0.0
        return True

    def leave(self, column: int, value: float) -> None:
        place = int(np.flatnonzero(self.basis == column)[0])
        self.basis, self.held[column] = np.delete(self.basis, place), value
        for row in range(place, self.basis.size):
            twofold.eliminate(self._rotated, row, self.basis[row])

    def face(self, costs: Array) -> Face:
        """The minimisers of ½‖r‖² + λ·costsᵀx over the coefficients of the basis."""
        rotated, basis, size = self._rotated, self.basis, self.basis.size
        self.work += 3 * rotated.size
        target = twofold.combination(rotated, *self._residual_terms(np.zeros(size, complex)))
        fit, rest = twofold.solve_upper(rotated, basis, target), target[size:]
        columns, values = self._residual_terms(fit)
        terms = np.linalg.norm(rotated[:, columns].real, axis=0) @ np.abs(values.real)
        left = float(np.linalg.norm(rest.real))
        if left <= _FITS * terms and (self._round_off(fit) or left <= _OWN_ROUNDING * terms):
            rest, left = np.zeros_like(rest), 0.0
        fit[np.abs(fit.real) * self.norms[basis] <= _OWN_ROUNDING * terms] = 0
        pull = twofold.correlations(rotated[size:], rest)[:-1]
        remainders = np.linalg.norm(rotated[size:, :-1].real, axis=0)
        pull[np.abs(pull.real) <= _OWN_ROUNDING * (self.norms * left + remainders * terms)] = 0
        bend = twofold.solve_lower(rotated, basis, costs.astype(complex))
        drift = twofold.solve_upper(rotated, basis, bend)
        drift[np.abs(drift.real) * self.norms[basis] <= _OWN_ROUNDING * np.linalg.norm(bend)] = 0
        return Face(
            fit,
            drift,
            pull,
            twofold.correlations(rotated[:size], bend)[:-1],
            twofold.inner(rest, rest),
            twofold.inner(bend, bend),
        )

    def dual(self, face: Face, costs: Array, lam: complex, *, limit: bool) -> Array:
        """The residual at λ in the rows of A; with `limit`, its derivative in λ instead."""
        data, basis = self._data, self.basis
        self.work += 4 * data.size
        dual, level = np.zeros(len(data), complex), 1 + 0j if limit else lam
        if face.misfit and not limit:
            dual = twofold.combination(data, *self._residual_terms(face.fit))
        # A heavy row's residual is far below its terms, and gets its digits by refinement.
        for _ in range(3):
            defect = twofold.moved(self.correlations(dual)[basis], -level, costs.astype(complex))
            half = twofold.solve_lower(self._rotated, basis, defect)
            step = twofold.solve_upper(self._rotated, basis, half)
            dual = twofold.moved(dual, -1 + 0j, twofold.combination(data, basis, step))
        return dual

    def correlations(self, vector: Array) -> Array:
        return twofold.correlations(self._data, vector)[:-1]

    def residual(self, x: Array) -> Array:
        """b − Ax for an x of float64, correctly rounded."""
        columns, values = np.arange(self._width + 1), np.append(-x, 1).astype(complex)
        return twofold.combination(self._data, columns, values).real.copy()

    def _residual_terms(self, fit: Array) -> tuple[Indices, Array]:
        """The columns of [A b], and their factors, that add up to the residual."""
        held = np.flatnonzero(self.held)
        columns = np.concatenate([self.basis, held, [self._width]])
        return columns, np.concatenate([-fit, -self.held[held], [1]])

    def _terms(self, columns: Indices, values: Array) -> Array:
        """The size of the terms of each row of a combination, whose last column is its target.

        A fit spreads rounding error over its rows, so none counts as much below the usual.
        """
        terms = self._sizes[:, columns] @ np.abs(values.real)
        touched = self._sizes[:, columns[:-1]].any(axis=1)
        if touched.any():
            sizes = self._row_sizes[touched]
            usual = np.sort(terms[touched] / sizes)[(sizes.size - 1) // 2]
            terms[touched] = np.maximum(terms[touched], usual * sizes)
        return terms

    def _round_off(self, fit: Array) -> bool:
        """If `fit` explains b up to its rounding, make that exact, and drop what only fits that."""
        self.work += self._data.size
        columns, values = self._residual_terms(fit)
        noise = _FITS * self._terms(columns, values)
        if (np.abs(twofold.combination(self._data, columns, values).real) > noise).any():
            return False
        shares = self._sizes[:, self.basis] * np.abs(fit.real)
        fit[(shares <= noise[:, np.newaxis]).all(axis=0)] = 0
        columns, values = self._residual_terms(fit)
        self._rotated[:, -1] = twofold.combination(self._rotated, columns[:-1], -values[:-1])
        return True
