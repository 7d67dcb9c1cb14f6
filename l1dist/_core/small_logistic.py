"""The logistic Lasso on a small matrix, at one λ or along a path, by one call of a kernel.

The verdict is at least as strict as the driver's.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from l1dist._core.doubt import SLACK
from l1dist._core.problem import Certificate, GapKind
from l1dist._kernels.logistic_steps import FIGURES
from l1dist._kernels.small import by_lines
from l1dist._kernels.small_logistic import solve_small_logistic
from l1dist._kernels.sparse_logistic import solve_sparse_logistic
from l1dist._losses import LOSSES
from l1dist._matrices.sparse_lines import for_a_kernel
from l1dist._plans import Layout, newton_in_one_kernel
from l1dist._typing import Array

_MOST_CANCELLATION = 1e7  # of the intercept's terms


class Solved(NamedTuple):
    """The certified beginning of the path, and then a point from which to go on if there is one."""

    points: Array
    certificates: list[Certificate]
    intercepts: Array
    scans: int


def solve_logistic(
    A: Any,
    signs: Array,
    lams: Array,
    *,
    relative: bool = False,
    centred: bool,
    positive: bool,
    tol: float,
) -> Solved | None:
    """None where the usual way costs less. With `relative`, the one λ is a share of λ_max."""
    (m, n), lams, dense = A.shape, np.array(lams, float), isinstance(A, np.ndarray)
    by_rows = A.flags.c_contiguous if dense else A.format == "csr"
    layout = Layout(m, n, A.size, A.itemsize if dense else 8, by_rows, not dense)
    if (sizes := newton_in_one_kernel(layout, lams.size)) is None or (dense and not A.flags.forc):
        return None
    points, residuals = np.zeros((lams.size, n)), np.empty((lams.size, m))
    figures = np.empty((lams.size, FIGURES))
    model = signs, lams, relative, centred, 0.0 if positive else -inf, tol
    out = points, residuals, figures
    if dense:
        count, scans = solve_small_logistic(by_lines(A), by_rows, *model, *sizes, *out)
    elif columns := for_a_kernel(A, centred):
        count, scans = solve_sparse_logistic(columns, *model, sizes[0], *out)
    else:
        return None
    loss, penalty, top, slope, square, intercepts, terms = figures[:count].T
    lams, primal = lams[:count], loss + penalty
    with np.errstate(all="ignore"):
        duals = residuals[:count] * (lams / np.maximum(top, lams))[:, np.newaxis]
        gaps = 1 + np.array([LOSSES["logistic"].conjugate(signs, y).sum() for y in duals]) / primal
        doubts = np.maximum(np.maximum(slope, top - lams) / (SLACK * lams), -gaps)
    good = (np.maximum(gaps, doubts) <= tol) & (terms <= _MOST_CANCELLATION) & (square > 1e-200)
    rows = zip(primal.tolist(), gaps.tolist(), duals, square.tolist(), lams.tolist(), strict=True)
    certificates = [
        Certificate(objective, max(gap, 0.0), GapKind.DUALITY, y, squared**0.5, lam)
        for objective, gap, y, squared, lam in rows
    ][: count if good.all() else good.argmin()]
    ahead = len(certificates) < len(points) and np.isfinite(points[len(certificates)]).all()
    return Solved(points[: len(certificates) + ahead], certificates, intercepts, scans)
