"""Making a residual dual feasible for the unpenalised columns, which no scaling can do."""

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._matrices.columns import Columns
from l1dist._penalties.separable import without_far_bounds
from l1dist._typing import Array

_LARGEST_BASIS = 20_000_000  # entries


class Projector:
    """A dual point y needs aⱼᵀy ≤ 0 where xⱼ may rise freely, and aⱼᵀy ≥ 0 where it may fall."""

    def __init__(self, columns: Columns, terms: Terms) -> None:
        self._columns, self._terms = columns, terms
        self._norms = np.sqrt(columns.squared_norms())
        self._basis_of: bytes | None = None
        self._basis = np.empty((0, 0))

    def __call__(self, x: Array, residual: Array) -> Array:
        """`residual`, projected off the columns that x leaves free, and any that still object."""
        inside = (self._terms.lower < x) & (x < self._terms.upper)
        terms = without_far_bounds(self._terms, x)
        rises, falls = np.isinf(terms.upper), np.isinf(terms.lower)
        chosen, present = inside & (rises | falls), self._norms > 0
        while True:
            y = self._project(residual, chosen & present)
            z = self._columns.rmatvec(y)
            objecting = ((z > 0) & rises | (z < 0) & falls) & ~chosen
            if not objecting.any():
                orthogonal = np.abs(z) <= 1e-11 * self._norms * np.linalg.norm(y)
                return y if orthogonal[chosen & present].all() else np.zeros_like(y)
            chosen = chosen | objecting

    def _project(self, vector: Array, chosen: Array) -> Array:
        positions = np.flatnonzero(chosen)
        if not positions.size:
            return vector
        norms = self._norms[positions]
        if vector.size * positions.size > _LARGEST_BASIS:
            return _project_iteratively(self._columns.take(positions), norms, vector)
        if self._basis_of != chosen.tobytes():
            unit = self._columns.take(positions).dense() / norms
            left, singular, _ = np.linalg.svd(unit, full_matrices=False)
            self._basis = left[:, singular > 1e-15 * np.sqrt(max(unit.shape)) * singular[0]]
            self._basis_of = chosen.tobytes()
        for _ in range(2):  # the second pass removes the rounding error of the first
            vector = vector - self._basis @ (self._basis.T @ vector)
        return vector


def _project_iteratively(columns: Columns, norms: Array, vector: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, lsmr

    unit = LinearOperator(
        columns.shape,
        matvec=lambda x: columns.matvec(x / norms),
        rmatvec=lambda y: columns.rmatvec(y) / norms,
        dtype=float,
    )
    for _ in range(2):
        vector = vector - unit @ lsmr(unit, vector, atol=1e-15, btol=0, conlim=0)[0]
    return vector
