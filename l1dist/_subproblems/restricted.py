"""The Lasso restricted to a changing set of gathered columns, by the cheapest solver for them."""

from collections.abc import Callable

import numpy as np

from l1dist._budget import Room, may_hold
from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._matrices.columns import Columns
from l1dist._plans import (
    EXACT,
    FACTOR_BYTES,
    MOST_SWEEPS,
    ROUGH_SWEEPS,
    GramPlan,
    gram_fits,
    gram_in_newton_steps,
    gram_in_sweeps,
    gram_plan,
)
from l1dist._subproblems.descent import OnColumns, conjugate_gradients, descend
from l1dist._subproblems.exact import solve_exactly
from l1dist._subproblems.newton import GramSolver
from l1dist._typing import Array, Indices

ROUNDING = 4 * float(np.finfo(float).eps)
ROUGH = 1e-3
"""An accuracy from this up asks only for progress, not for an answer."""

_TRUSTED = 2e-3  # the share of the slopes below which an inexact Gram matrix is asked no more
_LARGEST_EXACT = 20_000_000  # entries
_TINY = float(np.finfo(float).tiny)


class Restricted:
    """min ½‖Ax − b‖² + terms(x) over the columns last given to `follow`, always warm.

    `x` and `residual` are replaced by each solve, never changed, so they may be handed out. With
    `reused`, many solves will follow on much the same columns, so a Gram matrix pays sooner.
    """

    x: Array
    residual: Array
    numbers: Indices
    """Those of the columns in A, which a working set keeps in step."""
    _correlations: Array | None

    def __init__(
        self,
        columns: Columns,
        b: Array,
        x: Array,
        expired: Callable[[], bool] = lambda: False,
        *,
        reused: bool = False,
        gram: Array | None = None,
        room: Room = may_hold,
    ) -> None:
        """`gram` holds the columns' exact Gram matrix in its top left corner, if that is known."""
        self.columns, self.b, self._expired = columns, b, expired
        self.move_to(x)
        self._gram = None if gram is None else GramSolver(EXACT, gram, x.size, room)
        self._in_gram: Indices | None = None  # where the leading columns stand in a stale Gram
        self._reused, self._exact_gram, self._room = reused, False, room
        self._norms: Array | None = None
        self._b_square = float(b @ b)
        self.last_plan: GramPlan | None = None
        """The Gram matrix of the last solve, or None if descent made it."""

    def follow(self, columns: Columns, kept: Indices, correlations: Array | None = None) -> None:
        """Move to `columns`: first those now at the rising positions `kept`, then new ones at 0.

        `correlations` are theirs with `residual`, if a scan has left them at hand.
        """
        self.columns, self._correlations, self._norms = columns, correlations, None
        self.x = np.concatenate([self.x[kept], np.zeros(columns.shape[1] - kept.size)])
        stale = self._in_gram
        self._in_gram = kept if stale is None else stale[kept[kept < stale.size]]

    def move_to(self, x: Array, correlations: Array | None = None) -> None:
        """`correlations` are those with the residual at x, if they are known."""
        self.x = x
        self.residual, found = self.columns.misfit(self.b, x) if x.any() else (self.b, None)
        self._correlations = correlations if found is None else found

    def propose(
        self, terms: Terms, accuracy: float, x: Array, residual: Array, correlations: Array
    ) -> Array:
        """A better point than x for the b that leaves it this residual and these correlations.

        It takes no true gradient, so with an inexact Gram matrix the caller must refine.
        """
        self.x, self.residual, self._correlations = x, residual, correlations
        self._b_square, self.last_plan = float(residual @ residual), None
        self.x, ended = self._descended(terms, accuracy)
        if not ended:
            gram, self.last_plan = self._current_gram(), self._current_gram().plan
            pull = correlations.copy() if self.x is x else self.columns.rmatvec(self.residual)
            self.x, gram.polishes = self.x.copy(), False
            gram.solve(terms, self._slack(terms, accuracy), self.x, pull, self._expired)
        return self.x

    def gram_in_steps(self) -> float:
        """How many calls of `propose` cost what its Gram matrix did; zero if it has none."""
        return gram_in_newton_steps(self.columns.layout, self._gram.plan) if self._gram else 0.0

    @property
    def correlations(self) -> Array:
        if self._correlations is None:
            self._correlations = self.columns.rmatvec(self.residual)
        return self._correlations

    @property
    def curvatures(self) -> Array:
        """Each ‖aⱼ‖²; only an estimate while the Gram matrix is inexact."""
        if self._gram is not None and self._in_gram is None:
            return self._gram.curvatures
        if self._norms is None:
            self._norms = self.columns.squared_norms()
        return self._norms

    def solve(self, terms: Terms, accuracy: float) -> None:
        """Bring each slope below `accuracy` times its threshold, or to the level of rounding."""
        self.last_plan = None
        x, ended = self._descended(terms, accuracy)
        if x is not self.x:
            self.move_to(x)
        if ended:
            return
        plan = self._current_gram().plan
        enough = plan.exact or (plan.thinning == 1 and accuracy >= ROUGH)
        if enough:
            self._newton(terms, accuracy)
        elif not self._refine(terms, accuracy):
            self.insist_on_exact_gram()
            return self.solve(terms, accuracy)
        self.last_plan = plan

    def solve_each(
        self, terms: Terms, lams: Array, accuracy: float, most: int, ridge: float = 0.0
    ) -> Array:
        """The solutions, a row each, with the thresholds scaled by each of `lams` in turn.

        l2 gains `ridge` times λ. It stops early after one that has more than `most` nonzeros.
        """
        if self._gram_cost() < 2 * ROUGH_SWEEPS and (gram := self._current_gram()).plan.exact:
            x, correlations = self.x.copy(), self.correlations.copy()  # no step needs the columns
            floors = self._slack(terms._replace(thresholds=lams[-1] * terms.thresholds), accuracy)
            solutions = gram.solve_each(
                terms, lams, accuracy, floors, most, x, correlations, self._expired, ridge
            )
            self.move_to(solutions[-1])
            return solutions
        found = []
        for lam in lams:
            self.solve(Terms(lam * terms.thresholds, *terms[1:3], terms.l2 + ridge * lam), accuracy)
            found.append(self.x)
            if np.count_nonzero(self.x) > most or self._expired():
                break
        return np.array(found)

    def solve_exactly(self, terms: Terms) -> None:
        """Solve as well as float64 allows, even where the columns are nearly dependent."""
        self.insist_on_exact_gram()
        self.solve(terms, 0.0)
        affordable = self.columns.shape[0] * self.x.size <= _LARGEST_EXACT
        # Where Ax is far smaller than its terms, small slopes may hide a long way still to go.
        cancels = self.rounding() > 1e3 * ROUNDING * np.linalg.norm(self.b)
        if affordable and (cancels or self._excess(terms, 0.0) > 4):
            self.move_to(solve_exactly(self.columns.dense(), self.b, terms, self.x, self._expired))

    def solve_on(self, free: Indices, vector: Array) -> Array:
        """The d that is zero off `free`, and on it solves AᵀAd = vector."""
        self.insist_on_exact_gram()
        if self._gram_cost() < 200 and self._room(FACTOR_BYTES * free.size**2):
            gram = self._current_gram()
            return gram.solve_on(free[gram.curvatures[free] > 0], 0.0, vector)
        free, solution = free[self.curvatures[free] > 0], np.zeros(self.x.size)
        block = self.columns.take(free)
        solution[free] = conjugate_gradients(block, self.curvatures[free], vector[free])
        return solution

    def lacks_cheap_gram(self) -> bool:
        """Whether exact solves on these columns take many sweeps, or a dear factorisation."""
        return gram_in_sweeps(self.columns.layout, EXACT, 0, False) > 10 * ROUGH_SWEEPS

    def rounding(self) -> float:
        """The size of the rounding error in a residual."""
        return ROUNDING * float(np.sqrt(self._b_square + self.curvatures @ self.x**2))

    @property
    def _whole(self) -> bool:
        return self.columns.shape[1] == self.columns.usage.width

    @property
    def gram_bytes(self) -> int:
        return 0 if self._gram is None else self._gram.nbytes

    def forget_gram(self) -> None:
        self._gram = None

    def _gram_plan(self) -> GramPlan:
        """That of the Gram matrix in hand, unless the columns have outgrown it."""
        plan = (
            EXACT if self._exact_gram else gram_plan(self.columns.layout, self._reused, self._room)
        )
        held = None if self._gram is None else self._gram.plan
        if held is None or plan.thinning < held.thinning:
            return plan
        doubled = self._in_gram is not None and 2 * self._in_gram.size < self.x.size
        cramped = not gram_fits(self.x.size, held, self._room)
        return plan if plan.single and held.exact and (doubled or cramped or self._reused) else held

    def _gram_cost(self) -> float:
        """What a solve through the Gram matrix would cost from here, in sweeps over the columns."""
        gram, stale = self._gram, self._in_gram
        if gram is not None and stale is None:
            return 0.0
        plan = self._gram_plan()
        if not gram_fits(self.x.size, plan, self._room):
            return np.inf
        known = stale.size if gram and stale is not None and gram.plan == plan else 0
        return gram_in_sweeps(self.columns.layout, plan, known, self._reused)

    def _descended(self, terms: Terms, accuracy: float) -> tuple[Array, bool]:
        """x after descent has cost what the Gram matrix would, and whether that ends the solve."""
        cost, rough = self._gram_cost(), accuracy >= ROUGH
        if cost < (1 if rough else 2) * ROUGH_SWEEPS:
            return self.x, False
        if cost == np.inf:
            self._gram = None
        sweeps = ROUGH_SWEEPS if rough else min(cost, MOST_SWEEPS)
        x, smooth = self.x.copy(), OnColumns(self.columns, self.curvatures, self.residual.copy())
        spent = descend(smooth, terms, self._slack(terms, accuracy), x, sweeps, self._expired)
        self.residual = smooth.state
        return x, spent is not None or rough or cost == np.inf

    def _current_gram(self) -> GramSolver:
        if self._gram is not None and self._in_gram is None:
            return self._gram
        plan, kept = self._gram_plan(), self._in_gram
        if self._gram is None or kept is None or plan != self._gram.plan:
            self._gram, kept = GramSolver(plan, room=self._room), np.empty(0, np.int64)
        self._gram.follow(self.columns, kept)
        self._in_gram = None
        return self._gram

    def insist_on_exact_gram(self) -> None:
        self._exact_gram = True
        if self._gram is not None and not self._gram.plan.exact:
            self._gram = None

    def _newton(self, terms: Terms, accuracy: float) -> None:
        x, gram = self.x.copy(), self._current_gram()
        gram.polishes = accuracy < ROUGH
        # From zero, the sample's own solution is off by the noise, and not by a share of x.
        if gram.plan.thinning > 1 and self._whole and not x.any():
            pull = self.columns.sampled_rmatvec(self.b, gram.plan.thinning)
        else:
            pull = self.correlations.copy()
        gram.solve(terms, self._slack(terms, accuracy), x, pull, self._expired)
        self.move_to(x)

    def _refine(self, terms: Terms, accuracy: float) -> bool:
        """Solve with an inexact Gram matrix and true gradients, while that converges quickly."""
        slow_steps, excess = 0, self._excess(terms, accuracy)
        while slow_steps < 3:
            if excess <= 1 or self._expired():
                return True
            x, correlations = self.x, self.correlations
            descending = self._current_gram().descending
            aim = min(max(accuracy / 2, _TRUSTED * excess * accuracy), ROUGH / 2)
            self._newton(terms, max(aim * descending, accuracy / 10))
            step, change = self.x - x, correlations - self.correlations
            gain = step @ (correlations - change / 2) + terms.decrease(x, self.x)
            if not gain > -self.rounding() * np.sqrt(self._b_square):
                self.move_to(x, correlations)
                break
            if accuracy >= ROUGH and not self._whole and step.any():
                return True  # the next scan will change the columns anyway
            if self._current_gram().plan.thinning > 1:
                self._current_gram().learn(step, change)
            last, excess = excess, self._excess(terms, accuracy)
            slow_steps += excess > last / 2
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
        return np.maximum(accuracy * scale, self.rounding() * norms) + _TINY
