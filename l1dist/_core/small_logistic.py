"""The logistic Lasso on a small array, at one λ or along a path, by one call of a kernel.

The verdict is at least as strict as the driver's.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from l1dist._core.doubt import SLACK
from l1dist._core.problem import Certificate, GapKind
from l1dist._kernels import small_logistic as kernels
from l1dist._kernels.small import by_lines
from l1dist._losses import LOSSES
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
    A: Array,
    signs: Array,
    lams: Array,
    *,
    relative: bool = False,
    centred: bool,
    positive: bool,
    tol: float,
) -> Solved | None:
    """None where the usual way costs less. With `relative`, the one λ is a share of λ_max."""
    (m, n), by_rows, lams = A.shape, A.flags.c_contiguous, np.array(lams, float)
    sizes = newton_in_one_kernel(Layout(m, n, A.size, A.itemsize, by_rows), lams.size)
    if sizes is None or not A.flags.forc:
        return None
    points, residuals = np.empty((lams.size, n)), np.empty((lams.size, m))
    figures, posed = np.empty((lams.size, kernels.FIGURES)), (by_lines(A), by_rows, signs, lams)
    model = relative, centred, 0.0 if positive else -inf, tol
    count, scans = kernels.solve_small_logistic(*posed, *model, *sizes, points, residuals, figures)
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
