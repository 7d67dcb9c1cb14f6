"""The short way for a plain Lasso on a small array, which people fit by the thousand.

One kernel solves it, and the verdict here is at least as strict as the driver's. Whatever it does
not certify at once, bad input included, goes the usual way.
"""

import time
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import issparse

from l1dist._core.doubt import SLACK
from l1dist._core.problem import GapKind
from l1dist._core.result import Result, Status
from l1dist._kernels.small import by_lines, solve_small
from l1dist._kernels.small_sparse import solve_small_sparse
from l1dist._kernels.sparse import Lines
from l1dist._matrices.sparse_lines import transposed
from l1dist._plans import EXACT, Layout, describe, in_one_kernel
from l1dist._typing import Array

KEYWORDS = frozenset(("fit_intercept", "positive", "l2", "tol"))

_FLOATS = np.dtype(np.float64), np.dtype(np.float32)
_MOST_CANCELLATION = 1e7  # of the intercept's terms, over a typical residual


def small_lasso(
    A: Any,
    b: Any,
    lam: float,
    *,
    relative: bool = False,
    fit_intercept: Any = False,
    positive: Any = False,
    l2: Any = 0.0,
    tol: Any = 1e-6,
) -> Result | Array | None:
    """The certified result; else a point from which to go on, or None."""
    started = time.perf_counter()
    sparse = type(A) is not np.ndarray and issparse(A) and A.format in ("csr", "csc")
    if not (sparse or type(A) is np.ndarray) or type(b) is not np.ndarray:
        return None
    if not (A.ndim == 2 and b.shape == A.shape[:1] and b.dtype.kind in "fiu"):
        return None
    if not (type(fit_intercept) is type(positive) is bool and A.dtype in _FLOATS and lam > 0):
        return None
    if not (isinstance(l2, float) and isinstance(tol, float) and 0 <= l2 < inf and 0 < tol < 1):
        return None
    (m, n), by_rows = A.shape, A.format == "csr" if sparse else A.flags.c_contiguous
    sizes = in_one_kernel(Layout(m, n, A.size, A.itemsize if not sparse else 8, by_rows, sparse))
    if sizes is None or not (sparse or by_rows or A.flags.f_contiguous):
        return None
    (batch, room), x, y = sizes, np.zeros(n), np.empty(m)
    model = fit_intercept, 0.0 if positive else -inf, tol, batch
    if sparse:
        columns = transposed(Lines.of(A), n) if by_rows else Lines.of(A)
        found = solve_small_sparse(columns, b.astype(float), lam, relative, l2, *model, x, y)
    else:
        posed = by_lines(A), by_rows, b.astype(float), np.array([lam]), relative, np.array([l2])
        scratch = np.empty((room, m)), np.empty(room, np.int64), np.empty((1, room + 1))
        found = solve_small(*posed, *model, *scratch, x, y)[1]
    lam, intercept, terms, along, square, penalty, conjugates, top, slope, rounds, gathered = found
    if not (1e-200 < square < 1e200 and lam > 0 and top < inf and gathered):
        return None
    primal, scale = square / 2 + penalty, 1.0 if l2 else lam / max(top, lam)
    gap = 1 - (scale * (along - scale * square / 2) - conjugates) / primal
    # No large term can inflate a column's own threshold, and P below D is never proof.
    doubt = max(slope, top - lam) / (SLACK * lam)
    if not max(abs(gap), doubt) <= tol or terms > _MOST_CANCELLATION * sqrt(square / m):
        return x if (sparse or gathered == room < n) and gap < 1 else None
    return Result(
        x=x,
        intercept=intercept,
        lam=lam,
        objective=primal,
        residual_norm=sqrt(square),
        dual=y if scale == 1 else scale * y,
        gap=max(gap, 0.0),
        gap_kind=GapKind.DUALITY,
        status=Status.OPTIMAL,
        message=f"certified: the duality gap is {max(gap, 0.0):.1e}",
        method="working-set",
        iterations=int(rounds),
        products=rounds + 1 + (rounds + gathered / 2) * gathered / n,
        bytes_read=0,
        seconds=time.perf_counter() - started,
        extras={
            "plan": describe(
                None if sparse else EXACT, whole=gathered == n, viewed=sparse and not by_rows
            )
        },
    )
