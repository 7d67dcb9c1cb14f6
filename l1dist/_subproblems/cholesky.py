"""A Cholesky factor of part of a Gram matrix, updated as columns come and go."""

import numpy as np

from l1dist._kernels import triangular
from l1dist._kernels.gram import copy_submatrix
from l1dist._kernels.newton import DAMPING
from l1dist._typing import Array, Indices

_BLOCK = 12  # from this many columns on, the BLAS appends them faster


class Cholesky:
    """RᵀR = G[members][:, members] + diag(shifts), where shifts = l2 + DAMPING·diag(G)."""

    def __init__(self, l2: float = 0.0) -> None:
        self.members = np.empty(0, np.int64)
        self.factor = np.empty((0, 0))
        self.l2 = l2

    def shifts(self, gram: Array, members: Indices) -> Array:
        return self.l2 + DAMPING * gram.diagonal()[members].astype(float)

    def solve(self, vector: Array) -> Array:
        solution = vector.copy()
        triangular.solve_transposed(self.factor, solution)
        triangular.solve_upper(self.factor, solution)
        return solution

    def keep(self, kept: Array) -> None:
        """Remove the members where the mask `kept` is false."""
        if not kept.all():
            triangular.delete_columns(self.factor, kept)
            self.members = self.members[kept]

    def renumber(self, numbers: Indices) -> None:
        """Follow G's columns to their new numbers; −1 marks one that is gone."""
        self.keep(numbers[self.members] >= 0)
        self.members = numbers[self.members]

    def reserve(self, size: int, most: int) -> None:
        """Make room for `size` members, and for more to come, up to `most`."""
        if len(self.factor) < size:
            grown, used = np.empty((min(most, size + size // 2),) * 2), self.members.size
            grown[:used, :used] = self.factor[:used, :used]
            self.factor = grown

    def match(self, gram: Array, l2: float, wanted: Indices) -> None:
        """Make `wanted` the members. List likely leavers last, where removal is cheap."""
        is_wanted = np.zeros(len(gram), bool)
        is_wanted[wanted] = True
        staying = is_wanted[self.members]
        is_wanted[self.members] = False
        joining = wanted[is_wanted[wanted]]
        leaving = self.members.size - np.count_nonzero(staying)
        self.reserve(wanted.size, len(gram))
        if l2 != self.l2 or joining.size + 6 * leaving > max(32, wanted.size // 2):
            self.l2 = l2
            if self._refactorise(gram, wanted):
                return
            staying, joining = np.zeros(self.members.size, bool), wanted
        self.keep(staying)
        if joining.size:
            self._append(gram, joining)

    def _refactorise(self, gram: Array, members: Indices) -> bool:
        matrix = np.empty((members.size, members.size))
        copy_submatrix(gram, members, matrix)
        matrix.flat[:: members.size + 1] += self.shifts(gram, members)
        try:
            self.factor[: members.size, : members.size] = np.linalg.cholesky(matrix, upper=True)
        except np.linalg.LinAlgError:
            return False
        self.members = members
        return True

    def _append(self, gram: Array, joining: Indices) -> None:
        size, shifts = self.members.size, self.shifts(gram, joining)
        self.members = np.concatenate([self.members, joining])
        borders = gram[joining[:, np.newaxis], self.members].astype(float, copy=False)
        borders.flat[size :: self.members.size + 1] += shifts
        if joining.size < _BLOCK or size < _BLOCK or not self._append_block(size, borders):
            triangular.append_columns(self.factor, size, borders, shifts)

    def _append_block(self, size: int, borders: Array) -> bool:
        from scipy.linalg.blas import dtrsm

        end = self.members.size
        above = dtrsm(1.0, self.factor[:size, :size].T, borders[:, :size].T, lower=True)
        try:
            corner = np.linalg.cholesky(borders[:, size:] - above.T @ above, upper=True)
        except np.linalg.LinAlgError:
            return False
        self.factor[:size, size:end], self.factor[size:end, size:end] = above, corner
        return True
