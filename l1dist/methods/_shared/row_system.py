"""Solving (δI + AAᵀ)w = s from products, for a given δ or for the δ that leaves a misfit of σ."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.projection import NULL, toward_ball
from l1dist._matrices.base import Matrix
from l1dist._typing import Array

_MOST_LANCZOS_STEPS = 300

Gains = Callable[[Array, Array], Array]
"""From eigenvalues of AAᵀ and the coordinates of s, the coordinates of w."""


class RowSystem:
    """In closed form where AAᵀ = I, by eigenvectors of AAᵀ for few rows, and else by Lanczos.

    Each solve returns w and s − AAᵀw. The latter holds to rounding, however inexact w is.
    """

    def __init__(self, matrix: Matrix, factor_rows: int) -> None:
        self._matrix = matrix
        self._eigen: tuple[Array, Array] | None = None
        rows = matrix.shape[0]
        if not matrix.orthonormal_rows and rows <= factor_rows:
            self._eigen = np.linalg.eigh([self._gram(unit) for unit in np.eye(rows)])

    def shifted(self, s: Array, shift: float, accuracy: float) -> tuple[Array, Array]:
        return self._solve(s, lambda values, parts: parts / (values + shift), accuracy)

    def to_ball(self, s: Array, sigma: float, accuracy: float) -> tuple[Array, Array]:
        """Aᵀw is the shortest move that brings the residual s within σ, or nearest to it."""
        if np.linalg.norm(s) <= sigma:
            return np.zeros(s.size), s
        return self._solve(s, lambda values, parts: toward_ball(values, parts, sigma), accuracy)

    def _gram(self, y: Array) -> Array:
        return self._matrix.matvec(self._matrix.rmatvec(y))

    def _solve(self, s: Array, gains: Gains, accuracy: float) -> tuple[Array, Array]:
        size = float(np.linalg.norm(s))
        if not size:
            return s, s
        if self._matrix.orthonormal_rows:
            w = gains(np.ones(1), np.full(1, size))[0] / size * s
            return w, s - w
        if self._eigen is None:
            return self._lanczos(s, size, gains, accuracy)
        values, vectors = self._eigen
        parts = gains(values, s @ vectors)
        return vectors @ parts, s - vectors @ (values * parts)

    def _lanczos(self, s: Array, size: float, gains: Gains, accuracy: float) -> tuple[Array, Array]:
        from scipy.linalg import eigh_tridiagonal

        limit = min(s.size, _MOST_LANCZOS_STEPS)
        basis, diagonal, beside = np.empty((limit, s.size)), np.empty(limit), np.empty(limit)
        basis[0] = s / size
        for k in range(limit):
            known, v = basis[: k + 1], self._gram(basis[k])
            diagonal[k] = basis[k] @ v
            for _ in range(2):  # the second pass removes the rounding error of the first
                v = v - (known @ v) @ known
            beside[k] = np.linalg.norm(v)
            last = k + 1 == limit or beside[k] <= NULL * diagonal[: k + 1].max()
            if last or k % (1 + k // 8) == 0:
                values, vectors = eigh_tridiagonal(diagonal[: k + 1], beside[:k])
                parts = gains(values, size * vectors[0])
                tail = float(vectors[-1] @ parts)
                if last or beside[k] * abs(tail) <= accuracy * size:
                    break
            basis[k + 1] = v / beside[k]
        return (vectors @ parts) @ known, s - (vectors @ (values * parts)) @ known - tail * v
