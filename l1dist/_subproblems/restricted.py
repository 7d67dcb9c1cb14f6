"""The Lasso restricted to a changing set of gathered columns, by the cheapest solver for them."""

from collections.abc import Callable

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._matrices.columns import LARGEST_GRAM, Columns
from l1dist._subproblems.descent import conjugate_gradients, descend
from l1dist._subproblems.exact import solve_exactly
from l1dist._subproblems.newton import GramSolver
from l1dist._typing import Array, Indices

ROUNDING = 4 * float(np.finfo(float).eps)
ROUGH = 1e-3
"""An accuracy from this up asks only for progress, not for an answer."""

_LARGEST_EXACT = 20_000_000  # entries
_ROUGH_SWEEPS = 16
_MOST_SWEEPS = 2000
_USES = 30  # how many solves share a Gram matrix that is reused
# A sample of this many rows a column has a Gram matrix within about a fifth of the true one.
_SAMPLE_ROWS_PER_COLUMN = 24
# With fewer columns, the true Gram matrix costs less than the passes that correct a sampled one:
# all of them, or those that are left when the set is complete.
_LEAST_SAMPLED, _LEAST_STILL_SAMPLED = 240, 140


class Restricted:
    """min ½‖Ax − b‖² + terms(x) over the columns last given to `follow`, always warm.

    `x` and `residual` are replaced by each solve, never changed, so they may be handed out. With
    `reused`, many solves will follow on much the same columns, so an exact Gram matrix pays.
    """

    x: Array
    residual: Array
    _correlations: Array | None

    def __init__(
        self,
        columns: Columns,
        b: Array,
        x: Array,
        expired: Callable[[], bool] = lambda: False,
        *,
        reused: bool = False,
    ) -> None:
        self.columns, self.b, self._expired = columns, b, expired
        self.move_to(x)
        self._gram: GramSolver | None = None
        self._in_gram: Indices | None = None  # where the leading columns stand in a stale Gram
        self._may_sample, self._uses = not reused, _USES if reused else 1
        self._norms: Array | None = None
        self._b_square = float(b @ b)

    def follow(self, columns: Columns, kept: Indices, correlations: Array | None = None) -> None:
        """Move to `columns`: first those now at the rising positions `kept`, then new ones at 0.

        `correlations` are theirs with `residual`, if a scan has left them at hand.
        """
        self.columns, self._correlations, self._norms = columns, correlations, None
        self.x = np.concatenate([self.x[kept], np.zeros(columns.shape[1] - kept.size)])
        stale = self._in_gram
        self._in_gram = kept if stale is None else stale[kept[kept < stale.size]]

    def move_to(self, x: Array) -> None:
        self.x, self.residual = x, self.b - self.columns.matvec(x) if x.any() else self.b
        self._correlations = None

    @property
    def correlations(self) -> Array:
        if self._correlations is None:
            self._correlations = self.columns.rmatvec(self.residual)
        return self._correlations

    @property
    def known_correlations(self) -> Array | None:
        """`correlations`, if they cost no product."""
        return self._correlations

    @property
    def curvatures(self) -> Array:
        """Each ‖aⱼ‖²; only an estimate while the Gram matrix is that of a sample."""
        if self._gram is not None:
            return self._current_gram().curvatures
        if self._norms is None:
            self._norms = self.columns.squared_norms()
        return self._norms

    def solve(self, terms: Terms, accuracy: float) -> None:
        """Bring each slope below `accuracy` times its threshold, or to the level of rounding."""
        (m, count), rough = self.columns.shape, accuracy >= ROUGH
        if count > LARGEST_GRAM or (rough and count > max(400, m // 2)):
            self._gram = None
        if not rough and count < _LEAST_STILL_SAMPLED and self._gram and self._gram.thinning > 1:
            self._stop_sampling()
        if self._gram is None and self._descend(terms, accuracy):
            return
        if self._current_gram().thinning == 1 or not self._refine(terms, accuracy):
            self._newton(terms, accuracy)

    def solve_each(self, terms: Terms, lams: Array, accuracy: float, most: int) -> Array:
        """The solutions, a row each, with the thresholds scaled by each of `lams` in turn.

        It stops early after one that has more than `most` nonzeros.
        """
        with_gram = self.x.size <= LARGEST_GRAM and self._gram_cost() < 2 * _ROUGH_SWEEPS
        if with_gram:  # then no step needs the columns themselves
            gram, x, correlations = self._current_gram(), self.x.copy(), self.correlations.copy()
            slack = self._slack(terms._replace(thresholds=lams[-1] * terms.thresholds), accuracy)
        solutions = []
        for lam in lams:
            scaled = Terms(lam * terms.thresholds, *terms[1:])
            if with_gram:
                gram.solve(scaled, slack, x, correlations, self._expired)
            else:
                self.solve(scaled, accuracy)
            solutions.append(x.copy() if with_gram else self.x)
            if np.count_nonzero(solutions[-1]) > most or self._expired():
                break
        self.move_to(solutions[-1])
        return np.array(solutions)

    def solve_exactly(self, terms: Terms) -> None:
        """Solve as well as float64 allows, even where the columns are nearly dependent."""
        self._stop_sampling()
        self.solve(terms, 0.0)
        affordable = self.columns.shape[0] * self.x.size <= _LARGEST_EXACT
        # Where Ax is far smaller than its terms, small slopes may hide a long way still to go.
        cancels = self.rounding() > 1e3 * ROUNDING * np.linalg.norm(self.b)
        if affordable and (cancels or self._excess(terms, 0.0) > 4):
            self.move_to(solve_exactly(self.columns.dense(), self.b, terms, self.x, self._expired))

    def solve_on(self, free: Indices, vector: Array) -> Array:
        """The d that is zero off `free`, and on it solves AᵀAd = vector."""
        self._stop_sampling()
        if self._gram is not None or self._gram_cost() < 200:
            gram = self._current_gram()
            return gram.solve_on(free[gram.curvatures[free] > 0], 0.0, vector)
        free, solution = free[self.curvatures[free] > 0], np.zeros(self.x.size)
        block = self.columns.take(free)
        solution[free] = conjugate_gradients(block, self.curvatures[free], vector[free])
        return solution

    def lacks_cheap_gram(self) -> bool:
        """Whether exact solves on these columns take many sweeps, or a dear factorisation."""
        return self._gram_cost() * self._uses > 10 * _ROUGH_SWEEPS

    def rounding(self) -> float:
        """The size of the rounding error in a residual."""
        return ROUNDING * float(np.sqrt(self._b_square + self.curvatures @ self.x**2))

    @property
    def _whole(self) -> bool:
        return self.columns.shape[1] == self.columns.usage.width

    def _gram_cost(self) -> float:
        """The cost of a Gram matrix and its factor, in sweeps over the columns."""
        (m, count), entries = self.columns.shape, self.columns.entries
        if count > LARGEST_GRAM:
            return np.inf
        if entries >= m * count / 2:
            return 0.0  # the BLAS beats sweeps, wherever these would have to converge
        return (count / 40 + count**3 / (60 * (entries + 100_000))) / self._uses

    def _descend(self, terms: Terms, accuracy: float) -> bool:
        """Descend until that has cost what the Gram matrix would; True if it ends the solve."""
        (m, count), cost = self.columns.shape, self._gram_cost()
        rough = accuracy >= ROUGH and (cost > 0 or count > max(400, m // 2))
        if not rough and cost < 2 * _ROUGH_SWEEPS:
            return False
        sweeps = _ROUGH_SWEEPS if rough else min(cost, _MOST_SWEEPS)
        x, residual, slack = self.x.copy(), self.residual.copy(), self._slack(terms, accuracy)
        met = descend(
            self.columns, self.curvatures, terms, slack, x, residual, sweeps, self._expired
        )
        self.move_to(x)
        return met or rough or cost == np.inf

    def _current_gram(self) -> GramSolver:
        if self._gram is None:
            m, count = self.columns.shape
            thinning = m // (_SAMPLE_ROWS_PER_COLUMN * max(1, count))
            samples = self._may_sample and count >= _LEAST_SAMPLED and thinning >= 4
            self._gram = GramSolver(thinning if samples and not self._gram_cost() else 1)
            self._in_gram = np.empty(0, np.int64)
        if self._in_gram is not None:
            self._gram.follow(self.columns, self._in_gram)
            self._in_gram = None
        return self._gram

    def _stop_sampling(self) -> None:
        self._may_sample = False
        if self._gram is not None and self._gram.thinning > 1:
            self._gram = None

    def _newton(self, terms: Terms, accuracy: float) -> None:
        x, gram = self.x.copy(), self._current_gram()
        # From zero, the sample's own solution is off by the noise, and not by a share of x.
        if gram.thinning > 1 and self._whole and not x.any():
            pull = self.columns.sampled_rmatvec(self.b, gram.thinning)
        else:
            pull = self.correlations.copy()
        gram.solve(terms, self._slack(terms, accuracy), x, pull, self._expired)
        self.move_to(x)

    def _refine(self, terms: Terms, accuracy: float) -> bool:
        """Solve with a sampled Gram matrix and true gradients, while that converges quickly."""
        slow_steps, excess = 0, self._excess(terms, accuracy)
        while slow_steps < 3:
            if excess <= 1 or self._expired():
                return True
            x, residual, correlations = self.x, self.residual, self.correlations
            self._newton(terms, accuracy / 10)
            gain = (residual - self.residual) @ (residual + self.residual) / 2
            if not gain + terms.decrease(x, self.x) > -self.rounding() * np.linalg.norm(residual):
                self.move_to(x)
                break
            if accuracy >= ROUGH and not self._whole and (x != self.x).any():
                return True  # the next scan will change the columns anyway
            self._current_gram().learn(self.x - x, correlations - self.correlations)
            last, excess = excess, self._excess(terms, accuracy)
            slow_steps += excess > last / 2
        self._stop_sampling()
        return False

    def _excess(self, terms: Terms, accuracy: float) -> float:
        slopes = descent_slopes(self.x, self.correlations, terms)
        with np.errstate(over="ignore"):
            return float((np.abs(slopes) / self._slack(terms, accuracy)).max(initial=0.0))

    def _slack(self, terms: Terms, accuracy: float) -> Array:
        norms = np.sqrt(np.maximum(self.curvatures, 0))
        # A column with no threshold is held to a share of the largest correlation it could have.
        scale = terms.thresholds
        if not scale.all():
            scale = np.where(scale > 0, scale, 1e-3 * np.linalg.norm(self.residual) * norms)
        return np.maximum(accuracy * scale, self.rounding() * norms) + np.finfo(float).tiny
