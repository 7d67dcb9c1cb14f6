"""Active-set steps on the columns themselves, for problems too ill-conditioned for AᵀA."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._typing import Array

_EPS = float(np.finfo(float).eps)


def solve_exactly(A: Array, b: Array, terms: Terms, x: Array, expired: Callable[[], bool]) -> Array:
    """Descend from a feasible x in the manner of Lawson and Hanson, with an SVD on each face."""
    if terms.l2:
        A, b = np.vstack([A, np.sqrt(terms.l2) * np.eye(x.size)]), np.append(b, np.zeros(x.size))
        terms = terms._replace(l2=0.0)
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = 1
    if A.shape[0] > x.size:
        basis, A = np.linalg.qr(A)
        b = basis.T @ b
    x, refused = x.copy(), np.zeros(x.size, bool)
    _minimise_on_face(A, norms, b, terms, x, np.zeros(x.size))
    for _ in range(3 * x.size):
        slopes = descent_slopes(x, A.T @ (b - A @ x), terms) / norms
        slopes[terms.free(x)] = slopes[refused] = 0
        entering = int(np.argmax(np.abs(slopes)))
        if abs(slopes[entering]) <= 4 * _EPS * np.linalg.norm(b) or expired():
            break
        before, nudge = x[entering], np.zeros(x.size)
        nudge[entering] = np.sign(slopes[entering])
        _minimise_on_face(A, norms, b, terms, x, nudge)
        refused[entering] = x[entering] == before  # its slope was rounding error
    return x


def _minimise_on_face(
    A: Array, norms: Array, b: Array, terms: Terms, x: Array, nudge: Array
) -> None:
    """`nudge` is ±1 for a coefficient that is to leave its kink or bound in that direction."""
    signs = np.where(x == 0, nudge, np.sign(x))
    lower, upper = terms.face(signs)
    free = np.union1d(terms.free(x), np.flatnonzero(nudge))
    while free.size:
        linear = (terms.thresholds * signs / norms)[free]
        direction, reach = _newton_direction(A[:, free] / norms[free], b - A @ x, linear)
        direction /= norms[free]
        ends = np.where(direction > 0, upper[free], lower[free])
        moving = direction != 0
        limits = np.full(free.size, np.inf)
        limits[moving] = (ends - x[free])[moving] / direction[moving]
        step = min(reach, limits.min())
        if not np.isfinite(step):
            return
        stopped = limits <= step
        moved = np.clip(x[free] + step * direction, lower[free], upper[free])
        x[free] = np.where(stopped, ends, moved)
        if not stopped.any():
            return
        free = free[~stopped]


def _newton_direction(A: Array, residual: Array, linear: Array) -> tuple[Array, float]:
    """The d that minimises ½‖Ad − residual‖² + linearᵀd, and 1; or a ray of descent, and ∞."""
    left, singular, right = np.linalg.svd(A, full_matrices=False)
    rank = np.count_nonzero(singular > 4 * _EPS * np.sqrt(max(A.shape)) * singular[0])
    left, singular, right = left[:, :rank], singular[:rank], right[:rank]
    seen = right @ linear
    unseen = linear - right.T @ seen
    if np.linalg.norm(unseen) > 1e-9 * np.linalg.norm(linear):
        return -unseen, np.inf
    return right.T @ ((left.T @ residual - seen / singular) / singular), 1.0
