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
from l1dist._core.problem import Certificate, GapKind
from l1dist._core.result import Result, Status
from l1dist._core.small_logistic import solve_logistic
from l1dist._kernels.small import by_lines, solve_small
from l1dist._kernels.small_sparse import solve_small_sparse
from l1dist._matrices.sparse_lines import for_a_kernel
from l1dist._plans import EXACT, Layout, describe, in_one_kernel
from l1dist._typing import Array

KEYWORDS = frozenset(("fit_intercept", "positive", "l2", "tol", "loss"))
FLOATS = np.dtype(np.float64), np.dtype(np.float32)
MOST_CANCELLATION = 1e7
"""Of the intercept's terms, over a typical residual."""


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
    loss: Any = "squared",
) -> Result | Array | None:
    """The certified result; else a point from which to go on, or None."""
    started = time.perf_counter()
    sparse = type(A) is not np.ndarray and issparse(A) and A.format in ("csr", "csc")
    if not (sparse or type(A) is np.ndarray) or type(b) is not np.ndarray:
        return None
    if not (A.ndim == 2 and b.shape == A.shape[:1] and b.dtype.kind in "fiub"):
        return None
    if not (type(fit_intercept) is type(positive) is bool and A.dtype in FLOATS and lam > 0):
        return None
    if not (isinstance(l2, float) and isinstance(tol, float) and 0 <= l2 < inf and 0 < tol < 1):
        return None
    if not isinstance(loss, str) or loss != "squared":
        plain = isinstance(loss, str) and loss == "logistic" and not l2
        options = {"relative": relative, "centred": fit_intercept, "positive": positive, "tol": tol}
        return _small_logistic(A, b, lam, started, options) if plain and b.size else None
    (m, n), by_rows = A.shape, A.format == "csr" if sparse else A.flags.c_contiguous
    sizes = in_one_kernel(Layout(m, n, A.size, A.itemsize if not sparse else 8, by_rows, sparse))
    if sizes is None or not (sparse or by_rows or A.flags.f_contiguous):
        return None
    (batch, room), x, y = sizes, np.zeros(n), np.empty(m)
    model = fit_intercept, 0.0 if positive else -inf, tol, batch
    if sparse:
        if (columns := for_a_kernel(A, fit_intercept)) is None:
            return None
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
    if not max(abs(gap), doubt) <= tol or terms > MOST_CANCELLATION * sqrt(square / m):
        return x if (sparse or gathered == room < n) and gap < 1 else None
    y = y if scale == 1 else scale * y
    certificate = Certificate(primal, max(gap, 0.0), GapKind.DUALITY, y, sqrt(square), lam)
    plan = describe(None if sparse else EXACT, whole=gathered == n, viewed=sparse and not by_rows)
    products = rounds + 1 + (rounds + gathered / 2) * gathered / n
    return certified_result(x, intercept, certificate, rounds, products, started, plan)


def _small_logistic(
    A: Any, b: Array, lam: float, started: float, options: dict[str, Any]
) -> Result | Array | None:
    classes = np.array([b.min(), b.max()])
    signs = np.where(b == classes[1], 1.0, -1.0)
    two = np.isfinite(classes).all() and ((b == classes[0]) == (signs < 0)).all()
    found = solve_logistic(A, signs, np.array([lam]), **options) if two else None
    if found is None or not found.certificates:
        return found.points[0] if found and len(found.points) and found.points.any() else None
    x, rounds = found.points[0], found.scans - 1
    plan = describe(None if issparse(A) else EXACT, whole=False, viewed=False)
    result = certified_result(
        x, found.intercepts[0], found.certificates[0], rounds, found.scans, started, plan
    )
    result.loss, result.classes = "logistic", classes
    return result


def certified_result(
    x: Array,
    intercept: Any,
    certificate: Certificate,
    rounds: int,
    products: float,
    started: float,
    plan: dict[str, str],
) -> Result:
    return Result(
        x=x,
        intercept=intercept if x.ndim > 1 else float(intercept),
        lam=certificate.lam,
        objective=certificate.objective,
        residual_norm=certificate.residual_norm,
        dual=certificate.dual,
        gap=certificate.gap,
        gap_kind=GapKind.DUALITY,
        status=Status.OPTIMAL,
        message=f"certified: the duality gap is {certificate.gap:.1e}",
        method="working-set",
        iterations=int(rounds),
        products=float(products),
        bytes_read=0,
        seconds=time.perf_counter() - started,
        extras={"plan": plan},
    )
