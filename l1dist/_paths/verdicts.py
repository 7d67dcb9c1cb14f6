"""The verdicts on many points of a path at once, from a few figures of each.

This is the certificate of `_core.lasso` for a penalty that is a weighted norm, with or without l2.
The l2 term counts as further rows of A, which can only overstate the gap. A point that fails here
may still pass there, where each has its own, dearer examination.
"""

from typing import NamedTuple

import numpy as np

from l1dist._core.doubt import SLACK
from l1dist._core.problem import Certificate, GapKind
from l1dist._penalties.separable import Penalty
from l1dist._typing import Array

_NO_DUAL = np.empty(0)


def is_norm(penalty: Penalty) -> bool:
    """Whether every column that may move is penalised, and no bound but zero is finite."""
    return penalty.separable and penalty.conic and penalty.penalises and not penalty.pinned.size


class Figures(NamedTuple):
    """Each has an entry for each point. r is the residual, and the dual point a multiple of it."""

    along: Array
    """bᵀr."""
    squares: Array
    """‖r‖²."""
    tops: Array
    """A bound on the scores of Aᵀr − l2·x."""
    slopes: Array
    """A bound on the slopes of the support, as shares of their thresholds."""


class Verdicts(NamedTuple):
    lams: Array
    objectives: Array
    gaps: Array
    doubts: Array
    residual_norms: Array

    def passed(self, tol: float) -> int:
        """How many are certified before the first that is not."""
        failing = ~(np.maximum(self.gaps, self.doubts) <= tol)
        return int(failing.argmax()) if failing.any() else failing.size

    def certificates(self, count: int) -> list[Certificate]:
        """The first `count`, without their dual points."""
        rows = zip(*(figure[:count].tolist() for figure in self), strict=True)
        return [
            Certificate(objective, gap, GapKind.DUALITY, _NO_DUAL, norm, lam, doubt=doubt)
            for lam, objective, gap, doubt, norm in rows
        ]


def judge(
    points: Array,
    weights: Array,
    lams: Array,
    l2s: Array,
    figures: Figures,
    blur: Array | float = 0.0,
) -> Verdicts:
    """`points` has a row for each λ. `along` and `squares` may be off by `blur`."""
    squares = figures.squares + l2s * np.einsum("kj,kj->k", points, points)
    primal = squares / 2 + lams * (np.abs(points) @ weights)
    scales = lams / np.maximum(figures.tops, lams)
    shortfall = primal - scales * (figures.along - scales * squares / 2)
    size = np.maximum(primal, 1e-100 * (np.abs(shortfall) + blur) + np.finfo(float).tiny)
    gaps = (np.maximum(shortfall, 0) + 2 * blur) / size
    # No large term can inflate a column's own threshold, and P below D is never proof.
    uneven = np.maximum(figures.slopes, figures.tops / lams - 1) / SLACK
    doubts = np.maximum(uneven, -shortfall / size)
    return Verdicts(lams, primal, gaps, doubts, np.sqrt(np.maximum(figures.squares, 0)))
