"""An interior method for the ℓ₁-ℓ₁ problem with few columns and many rows.

There nearly every slack is nonzero, so basis pursuit would solve on about m columns. Here a step
costs one weighted n x n Gram matrix. The objective is a sum of terms in z = (Ax + c − b, x), and
each term is  tiltᵢ·zᵢ + boundᵢ·|zᵢ|;  the tilt is zero unless x must be non-negative.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from l1dist._core.doubt import SLACK, typical
from l1dist._core.method import Iterate, Method, Run
from l1dist._matrices.columns import RowFrame
from l1dist._matrices.row_sizes import row_sizes
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._generalized.absolute import AbsoluteLoss
from l1dist.methods._generalized.central_path import EXHAUSTED, FINISH_BELOW, MOST_FINISHES, State
from l1dist.methods._generalized.newton import LARGEST_DENSE

_SHIFT = 1e-14  # on a unit diagonal; dependent columns would make it singular
_FINISH_STEPS = 3


@dataclass(frozen=True)
class TallInteriorPoint(Method):
    """Mehrotra's method on the normal equations, with a finish on the optimal face."""

    name = "interior-point"
    solves = ("basis_pursuit",)
    max_iter = 300
    patience = 100
    exact = True

    def _objection(self, problem: AbsoluteLoss) -> str | None:
        n = problem.design.shape[1]
        if n <= LARGEST_DENSE and problem.design.fits(n):
            return None
        return f"needs all of A in memory, and at most {LARGEST_DENSE} columns"

    def _iterate(self, problem: AbsoluteLoss, run: Run) -> Iterator[Iterate]:
        for weights in _capped_weights(problem):
            yield from self._follow(problem, _Terms(problem, weights), run)
        yield from self._follow(problem, _Terms(problem), run)

    def _follow(self, problem: AbsoluteLoss, terms: "_Terms", run: Run) -> Iterator[Iterate]:
        state, finishes = terms.start(), 0
        while np.isfinite(state.products) and state.products > 0:
            last, state = state, terms.advance(state)
            if not np.isfinite(state.products):
                return
            iterate = terms.iterate(state.x, state.u)
            verdict = problem.judge(iterate)
            share = state.products / (verdict.objective or np.inf)
            if min(share, verdict.gap) <= max(run.tol, FINISH_BELOW):
                finishes += 1
                finished = terms.finish(last, state)
                if problem.judge(finished).error <= max(run.tol, verdict.gap / 2):
                    iterate = finished
                elif finishes < MOST_FINISHES:
                    iterate = replace(iterate, provisional=True)
            yield iterate
            if share < EXHAUSTED:
                return


def _capped_weights(problem: AbsoluteLoss) -> Iterator[Array]:
    """Lower weights to try, rising, for any rows that outweigh all the others together.

    Such a row is met exactly, unless it is at odds with another like it. Then any weight that is
    enough gives the same solution, and a greater one only takes the digits of the Gram matrix.
    """
    loads = problem.row_weights * row_sizes(problem.design, thorough=True)
    rest = float(np.minimum(loads, SLACK * typical(loads)).sum())
    if loads.max(initial=0.0) > 100 * rest:
        for cap in (max(rest / 30, SLACK * typical(loads)), rest, 30 * rest):
            yield problem.row_weights * cap / np.maximum(loads, cap)


class _Terms:
    """Its x is the coefficients of the columns that can be nonzero, and then the intercept."""

    def __init__(self, problem: AbsoluteLoss, capped: Array | None = None) -> None:
        self._problem, self._centred = problem, problem.model.centred
        every = np.arange(problem.design.shape[1])
        terms, weights = problem.model.penalty.terms(every, 1.0), problem.row_weights
        # No feasible y has a larger |aⱼᵀy|. So a dearer column stays at zero, and twice this is a
        # price on xⱼ < 0 that is never paid.
        reach = problem.design.column_norms() * np.linalg.norm(weights)
        self._columns = np.flatnonzero((terms.lower < terms.upper) & (terms.thresholds < reach))
        self._A = problem.design.gather(self._columns)
        self._lower, rising = terms.lower[self._columns], terms.thresholds[self._columns]
        reach = reach[self._columns]
        if capped is not None:
            weights, frame = capped, RowFrame(capped**2, capped, False)
            squares = self._A.transformed(frame, np.ones(reach.size)).squared_norms()
            reach = np.maximum(np.sqrt(weights.size * squares), rising)
        falling = np.where(self._lower == 0, 2 * reach, rising)
        bounds = np.append(weights, (rising + falling) / 2)
        self._present = bounds > 0
        self._bounds = bounds[self._present]
        self._tilts = np.append(np.zeros(weights.size), (rising - falling) / 2)[self._present]
        self._b = problem.model.b
        self._targets = np.append(self._b, np.zeros(rising.size))[self._present]

    def _split(self, values: Array) -> list[Array]:
        """A value for each term, as one for each row and one for each column."""
        whole = np.zeros(self._present.size)
        whole[self._present] = values
        return np.split(whole, [self._b.size])

    def _forward(self, x: Array) -> Array:
        return np.append(self._A.matvec(x[:-1]) + x[-1], x[:-1])[self._present]

    def _backward(self, values: Array) -> Array:
        of_rows, of_columns = self._split(values)
        return np.append(self._A.rmatvec(of_rows) + of_columns, of_rows.sum())

    def _factor(self, weights: Array, held: Array | None = None) -> Callable[[Array], Array]:
        """Solves the weighted normal equations, with the coefficients `held` left as they are."""
        of_rows, of_columns = self._split(weights)
        frame = RowFrame(of_rows, np.sqrt(of_rows), self._centred)
        columns = self._A.transformed(frame, np.ones(of_columns.size))
        gram = columns.gram() + np.diag(of_columns)
        free = np.flatnonzero((gram.diagonal() > 0) & (True if held is None else ~held))
        scales, shift = gram.diagonal()[free] ** -0.5, _SHIFT
        gram = gram[np.ix_(free, free)] * np.outer(scales, scales)
        while (factor := lapack.dpotrf(gram + shift * np.eye(free.size)))[1] and shift < 1:
            shift *= 10

        def solve(rhs: Array) -> Array:
            step = np.zeros(rhs.size)
            if free.size:
                reduced = scales * (rhs[:-1] - rhs[-1] * columns.means)[free]
                step[free] = scales * lapack.dpotrs(factor[0], reduced)[0]
            if self._centred:
                step[-1] = rhs[-1] / of_rows.sum() - columns.means @ step[:-1]
            return step

        return solve

    def start(self) -> State:
        """A least-squares fit, with all products of about one size."""
        weights = self._bounds**2
        x = self._factor(weights)(self._backward(weights * self._targets))
        z = self._forward(x) - self._targets
        margin = np.mean(self._bounds * (np.abs(z) + 1e-8 * np.abs(self._targets))) / self._bounds
        return State(
            x, np.zeros(z.size), np.maximum([z, -z], 0) + margin, np.tile(self._bounds, (2, 1))
        )

    def advance(self, state: State) -> State:
        weights = 1 / state.d
        solve = self._factor(weights)

        def newton(g: Array) -> tuple[Array, Array]:
            dx, du = np.zeros(state.x.size), -weights * g
            for _ in range(2):  # the second pass refines
                more = solve(-self._backward(self._tilts + state.u + du))
                dx, du = dx + more, du + weights * self._forward(more)
            return dx, du

        return state.advanced(self._forward(state.x) - self._targets, newton)

    def finish(self, last: State, state: State) -> Iterate:
        """Zero the coefficients and the residuals that are heading for zero."""
        vanishing, x = state.vanishing(last), state.x.copy()
        held = self._split(vanishing)[1] > 0
        x[:-1][held] = 0
        # The other rows keep a faint weight, which decides what the vanishing ones leave open.
        weights = np.where(vanishing, 1.0, 1e-6) / state.d
        solve = self._factor(weights, held)
        for _ in range(_FINISH_STEPS):
            x += solve(self._backward(vanishing * weights * (self._targets - self._forward(x))))
        return self.iterate(x, state.u)

    def iterate(self, x: Array, u: Array) -> Iterate:
        coefficients = np.maximum(x[:-1], self._lower)
        misfit = self._b - self._A.matvec(coefficients) - x[-1]
        point = self._problem.with_slacks(Point.of(coefficients, self._columns), misfit)
        scan = self._problem.scan(point, self._problem.balanced(-self._split(u)[0]))
        return Iterate(point, np.zeros(misfit.size), scan)
