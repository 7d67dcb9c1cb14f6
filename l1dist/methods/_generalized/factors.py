"""Banded, sparse and dense factorisations of  [[H, Cᵀ], [C, −I]].

H is positive semidefinite with a diagonal of about one, and C = diag(weights)·B. Eliminating a row
of C adds its outer product to H, which drowns H if the row is long. So long rows stay, and pivoting
deals with them: the condition number is then about the square root of that of H + CᵀC.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from l1dist._typing import Array

Solver = Callable[[Array], Array]

_WIDEST_BAND = 40
_LONGEST_ELIMINATED = 1e4
_EPSILON = 1e-7


class Singular(Exception):
    """A pivot was exactly zero."""


class Banded:
    """For a pattern that some ordering makes narrow. No row is eliminated."""

    def __init__(self, H: Any, B: Any) -> None:
        self._n = H.shape[0]
        whole = scipy.sparse.block_array([[H, B.T], [B, None]], format="csr")
        self._order = reverse_cuthill_mckee(whole, symmetric_mode=True)
        self._place, self._entries = np.argsort(self._order), whole.tocoo()
        rows, self._columns = self._place[self._entries.row], self._place[self._entries.col]
        self._diagonals = rows - self._columns
        self._width = int(np.abs(self._diagonals).max(initial=0))
        self.narrow = self._width <= _WIDEST_BAND

    def factor(self, weights: Array, shift: float) -> Solver:
        width, entries = self._width, self._entries
        scales = np.append(np.ones(self._n), weights)
        band = np.zeros((3 * width + 1, scales.size), order="F")
        values = entries.data * scales[entries.row] * scales[entries.col]
        band[2 * width + self._diagonals, self._columns] = values
        band[2 * width] += np.where(self._order < self._n, shift, -1.0)
        lu, pivots, info = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        if info:
            raise Singular
        return lambda rhs: lapack.dgbtrs(lu, width, width, rhs[self._order], pivots)[0][self._place]


class Reduced:
    """Eliminates the short rows, and factorises the rest as H is held: sparse or dense."""

    def __init__(self, H: Any, B: Any) -> None:
        self._H, self._B, self._dense = H, B, isinstance(H, np.ndarray)
        self._lengths = np.sqrt(B.multiply(B).sum(axis=1))

    def factor(self, weights: Array, shift: float) -> Solver:
        n, lengths = self._H.shape[0], weights * self._lengths
        stays = lengths > _LONGEST_ELIMINATED
        if self._dense:  # bounds the cost where B has very many rows
            stays[np.argsort(-lengths)[max(2 * n, 2000) :]] = False
        C = scipy.sparse.diags_array(weights) @ self._B
        long, short = C[stays], C[~stays]
        shifts = shift * (1 + 0.01 * short.multiply(short).sum(axis=0))
        inner = (_dense_lu if self._dense else _sparse_lu)(self._H, shifts, short, long)

        def solve(rhs: Array) -> Array:
            f, g = rhs[:n], rhs[n:]
            found = inner(np.append(f + short.T @ g[~stays], g[stays]))
            v = np.empty(g.size)
            v[stays], v[~stays] = found[n:], short @ found[:n] - g[~stays]
            return np.append(found[:n], v)

        return solve


class FewRows:
    """For H = RᵀR with a short, dense R: Woodbury's identity on the factors for H = εI.

    ε makes those regular; its error, like that of the identity, is for refinement to remove.
    """

    def __init__(self, rows: Array, B: Any) -> None:
        self._rows = rows
        self._rest = factors_for(_EPSILON * scipy.sparse.eye_array(rows.shape[1]), B)

    def factor(self, weights: Array, shift: float) -> Solver:
        rest, (m, n) = self._rest.factor(weights, shift), self._rows.shape
        images = np.array([rest(np.append(row, np.zeros(weights.size))) for row in self._rows])
        lu, pivots, info = lapack.dgetrf(np.eye(m) + self._rows @ images[:, :n].T)
        if info:
            raise Singular

        def solve(rhs: Array) -> Array:
            found = rest(rhs)
            return found - lapack.dgetrs(lu, pivots, self._rows @ found[:n])[0] @ images

        return solve


def factors_for(H: Any, B: Any) -> Banded | Reduced:
    if scipy.sparse.issparse(H) and (banded := Banded(H, B)).narrow:
        return banded
    return Reduced(H, B)


def is_crowded(matrix: Any) -> bool:
    """Whether the BLAS would multiply a sparse matrix faster as a dense one."""
    return bool(matrix.nnz > 0.05 * matrix.shape[0] * matrix.shape[1])


def _dense_lu(H: Array, shifts: Array, short: Any, long: Any) -> Solver:
    short, long = short.toarray() if is_crowded(short) else short, long.toarray()
    top = H + np.diag(shifts) + short.T @ short
    whole = np.block([[top, long.T], [long, -np.eye(len(long))]])
    lu, pivots, info = lapack.dgetrf(whole.T, overwrite_a=True)
    if info:
        raise Singular
    return lambda rhs: lapack.dgetrs(lu, pivots, rhs)[0]


def _sparse_lu(H: Any, shifts: Array, short: Any, long: Any) -> Solver:
    top = H + scipy.sparse.diags_array(shifts) + short.T @ short
    corner = -scipy.sparse.eye_array(long.shape[0])
    whole = scipy.sparse.block_array([[top, long.T], [long, corner]], format="csc")
    # With no long row the matrix is definite: it needs no pivoting, and fills in far less.
    definite = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.0,
        "options": {"SymmetricMode": True},
    }
    try:
        solve: Solver = splu(whole, **({} if long.shape[0] else definite)).solve
    except RuntimeError:
        raise Singular from None
    return solve
