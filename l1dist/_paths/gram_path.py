"""A path solved and certified from the Gram matrix of [A, b], with no further pass over A."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.optimality import tops_and_slopes
from l1dist._paths.verdicts import Figures, Verdicts, judge
from l1dist._penalties.separable import Penalty
from l1dist._plans import EXACT
from l1dist._subproblems.newton import GramSolver
from l1dist._subproblems.restricted import ROUNDING
from l1dist._typing import Array

# The rounding error of an entry of the Gram matrix, over the norms of its two columns.
_GRAM_ROUNDING = 64 * float(np.finfo(float).eps)


class GramPath:
    """‖r‖² and Aᵀr follow from G by cancellation, so each verdict allows for G's rounding.

    Near an exact fit that leaves nothing certified, and the caller turns to A itself.
    """

    def __init__(self, gram: Array, norms: Array, penalty: Penalty, ridge: float = 0.0) -> None:
        """`norms` are those of the vectors whose products were summed into `gram`.

        l2 is the penalty's own, plus `ridge` times λ.
        """
        n = len(gram) - 1
        self._gram, self._norms, self._ridge = gram, norms, ridge
        self._terms = penalty.terms(np.arange(n), 1.0)
        self._solver, self._x = GramSolver(EXACT, gram, n), np.zeros(n)

    def solve(
        self, lams: Array, tol: float, most: int, expired: Callable[[], bool]
    ) -> tuple[Array, Verdicts]:
        """The solutions at the next falling, positive `lams`, until one has over `most` columns."""
        gram, pull, b_square = self._gram[:-1, :-1], self._gram[-1, :-1], self._gram[-1, -1]
        norms, b_norm, terms = self._norms[:-1], self._norms[-1], self._terms
        floors = ROUNDING * b_norm * norms + np.finfo(float).tiny
        state = self._x, pull - gram @ self._x if self._x.any() else pull.copy()
        points = self._solver.solve_each(
            terms, lams, 0.3 * tol, floors, most, *state, expired, self._ridge
        )
        # From λ_max up the solution is zero; a solve might leave rounding error in its place.
        points[np.abs(points) * norms <= _GRAM_ROUNDING * b_norm] = 0
        used, lams = np.flatnonzero(points.any(axis=0)), lams[: len(points)].copy()
        lean = 2 * used.size < pull.size
        correlations = pull - (points[:, used] @ gram[used] if lean else points @ gram)
        along = b_square - points @ pull
        squares = along - np.einsum("kj,kj->k", points, correlations)
        sizes, l2s = b_norm + np.abs(points) @ norms, terms.l2 + self._ridge * lams
        noise = _GRAM_ROUNDING * sizes
        tops, slopes = tops_and_slopes(points, correlations, terms, lams, l2s, norms, noise)
        figures = Figures(along, squares, tops, slopes)
        return points, judge(points, terms.thresholds, lams, l2s, figures, noise * sizes)
