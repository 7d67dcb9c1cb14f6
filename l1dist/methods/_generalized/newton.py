"""The linear system of every step on the generalized Lasso.

    AᵀA·dx + Bᵀdu = f,    B·dx − d∘du = g,    with d > 0

Where AᵀA is banded, diagonal or small it is factorised with B, and so are the rows of a short A.
Elsewhere its diagonal stands in, and conjugate gradients make up the difference from products.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from l1dist._matrices.columns import Columns
from l1dist._matrices.sparse import SparseColumns
from l1dist._typing import Array
from l1dist.methods._generalized.factors import (
    Banded,
    FewRows,
    Reduced,
    Singular,
    factors_for,
    is_crowded,
)
from l1dist.methods._generalized.problem import GeneralizedLasso

LARGEST_DENSE = 2000
"""The most columns for which AᵀA is held as a dense array."""

# Keeps the matrix regular where A and B share a null space. Steps are refined without it.
_SHIFT = 1e-13
_MOST_ROW_ENTRIES = 50_000_000
_REFINEMENTS = 2
_CG_ACCURACY = 1e-7
_MOST_CG_STEPS = 3000


class Newton:
    """`factor(d)`, and then `solve(f, g)` as often as needed. `A` serves the products."""

    def __init__(self, problem: GeneralizedLasso, expired: Callable[[], bool]) -> None:
        matrix = problem.matrix
        (m, n), self._B, self._expired = matrix.shape, problem.B, expired
        held = matrix.fits(n) and (matrix.cheap_columns or n <= LARGEST_DENSE)
        columns = matrix.gather(np.arange(n)) if held else None
        self.A = (
            matrix if columns is None or (matrix.cheap_columns and matrix.cheap_scans) else columns
        )
        self._scales = _column_scales(problem)
        scaling = scipy.sparse.diags_array(self._scales)
        B = (problem.B @ scaling).tocsr()
        self.balanced = B.multiply(B).sum(axis=1)
        """The d at which each row of B weighs as much as a column of A."""
        self._gram = _gram(columns, problem.B)
        self._factors: Banded | Reduced | FewRows
        if self._gram is not None:
            self._factors = factors_for(scaling @ self._gram @ scaling, B)
        elif m <= LARGEST_DENSE and m * sum(B.shape) <= _MOST_ROW_ENTRIES:
            rows = matrix.correlate(np.eye(m)) if columns is None else columns.dense()
            self._gram = aslinearoperator(rows.T) @ aslinearoperator(rows)
            self._factors = FewRows(rows * self._scales, B)
        else:
            self._factors = factors_for(scipy.sparse.eye_array(n), B)
        self.direct = self._gram is not None

    def factor(self, d: Array) -> None:
        """An infinite dᵢ leaves row i out, with duᵢ = 0."""
        self._weights, shift = 1 / np.sqrt(d), _SHIFT
        self._d = np.where(np.isinf(d), 0.0, d)
        while True:
            try:
                self._solver = self._factors.factor(self._weights, shift)
                return
            except Singular:
                shift *= 100

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        dx, du = self._approximate(f, g)
        if not self.direct:
            return self._conjugate_gradients(f, dx, du)
        for _ in range(_REFINEMENTS):
            more_x, more_u = self._approximate(
                f - self._gram @ dx - self._B.T @ du, g - self._B @ dx + self._d * du
            )
            dx, du = dx + more_x, du + more_u
        return dx, du

    def _approximate(self, f: Array, g: Array) -> tuple[Array, Array]:
        found = self._solver(np.append(self._scales * f, self._weights * g))
        return self._scales * found[: f.size], self._weights * found[f.size :]

    def _conjugate_gradients(self, f: Array, dx: Array, du: Array) -> tuple[Array, Array]:
        """The start meets the second equation, and no direction disturbs it."""

        def image(x: Array, u: Array) -> Array:
            return self.A.rmatvec(self.A.matvec(x)) + self._B.T @ u

        residual, zero = f - image(dx, du), np.zeros(du.size)
        along_x, along_u = self._approximate(residual, zero)
        size = first = least = float(residual @ along_x)
        best = dx, du
        for _ in range(_MOST_CG_STEPS):
            if size <= _CG_ACCURACY**2 * first or self._expired():
                break
            change = image(along_x, along_u)
            curvature = float(along_x @ change)
            if curvature <= _SHIFT * float(np.sum((along_x / self._scales) ** 2)):
                break  # only the null space that A and B share is left
            step = size / curvature
            dx, du, residual = dx + step * along_x, du + step * along_u, residual - step * change
            new_x, new_u = self._approximate(residual, zero)
            last, size = size, float(residual @ new_x)
            along_x, along_u = new_x + size / last * along_x, new_u + size / last * along_u
            if size < least:
                least, best = size, (dx, du)
        return best


def _column_scales(problem: GeneralizedLasso) -> Array:
    """1/‖aⱼ‖; a column that A lacks is scaled so that its part of B is like the others'."""
    of_A, of_B = problem.column_norms, problem.magnitudes.sum(axis=0)
    both = (of_A > 0) & (of_B > 0)
    ratio = np.median(of_A[both] / of_B[both]) if both.any() else 1.0
    sizes = np.where(of_A > 0, of_A, ratio * of_B)
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _gram(columns: Columns | None, B: Any) -> Any:
    """AᵀA, sparse or dense, where factorising it is affordable; else None."""
    if columns is None:
        return None
    n = columns.shape[1]
    if isinstance(columns, SparseColumns) and columns.roots is None and not is_crowded(B):
        A = columns.matrix
        longest_row = np.bincount(A.indices).max(initial=0)
        if longest_row <= 40:
            gram = scipy.sparse.csr_array(A.T @ A)
            if longest_row <= 1 or Banded(gram, B).narrow:
                return gram
    return columns.gram() if n <= LARGEST_DENSE or B.nnz > 0.05 * n * n else None
