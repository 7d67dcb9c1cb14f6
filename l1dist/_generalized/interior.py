"""A primal-dual interior method for the generalized Lasso, with an active-set finish.

With Bx = rise − fall, the optimality conditions are

    Aᵀ(b − Ax) = Bᵀu,    rise∘(λ − u) = 0,    fall∘(λ + u) = 0,

with all four factors non-negative. Mehrotra's predictor and corrector follow the path on which the
products equal μ. Near its end the rows of B fall into two sets, those with (Bx)ᵢ = 0 and those with
uᵢ = ±λ, and the finish solves the equations of that face.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from l1dist._core.method import Iterate, Method, Run
from l1dist._core.point import Point
from l1dist._generalized.newton import Newton
from l1dist._generalized.problem import ROUNDING, GeneralizedLasso
from l1dist._typing import Array

_TO_BOUNDARY = 0.99
_FINISH_BELOW = 1e-6  # of the objective, for the sum of the products
_MOST_FINISHES = 5
_FINISH_STEPS = 3
_BALANCING_STEPS = 4


class _State(NamedTuple):
    """A point, or a step. Row 0 of the last two is for u ≤ λ, and row 1 for −u ≤ λ."""

    x: Array
    u: Array
    parts: Array
    """rise and fall."""
    room: Array
    """λ − u and λ + u, kept apart from u so that they can be far smaller than its rounding."""

    @property
    def d(self) -> Array:
        return np.sum(self.parts / self.room, axis=0)

    @property
    def products(self) -> float:
        return float(np.vdot(self.parts, self.room))

    def moved(self, step: "_State", share: float) -> "_State":
        """After all of `step`, or `share` of the way to the boundary if that is less."""
        fastest = -min((step.parts / self.parts).min(), (step.room / self.room).min())
        length = share / max(fastest, share)
        return _State(*(here + length * change for here, change in zip(self, step, strict=True)))


@dataclass(frozen=True)
class InteriorPoint(Method):
    """Serves any A and B, in a few dozen factorisations."""

    name = "interior-point"
    solves = ("generalized_lasso",)
    max_iter = 300
    patience = 30

    def _iterate(self, problem: GeneralizedLasso, run: Run) -> Iterator[Iterate]:
        path = _Path(problem, Newton(problem, run.expired))
        state, finishes = path.start(run.start.x.dense(problem.matrix.shape[1])), 0
        while np.isfinite(state.products) and state.products > 0:
            last, state = state, path.advance(state)
            if not np.isfinite(state.products):
                return
            share = state.products / (path.objective(state.x) or np.inf)
            near = share <= max(run.tol, _FINISH_BELOW)
            # Balancing by conjugate gradients costs more than the step, so it waits until near.
            iterate = path.iterate(state.x, state.u, balance=near or path.newton.direct)
            if near:
                finishes += 1
                finished = path.finish(last, state)
                if path.gap(finished) <= max(run.tol, path.gap(iterate) / 2):
                    iterate = finished
                elif finishes < _MOST_FINISHES:  # a few more steps usually settle the face
                    iterate = replace(iterate, provisional=True)
            yield iterate
            if share < 1e-17:
                return
        yield path.iterate(state.x, state.u)


class _Path:
    """The steps, all on one `Newton` system."""

    def __init__(self, problem: GeneralizedLasso, newton: Newton) -> None:
        self.problem, self.newton = problem, newton
        self.A, self.B, self.b, self.lam = newton.A, problem.B, problem.model.b, problem.lam

    def residual(self, x: Array) -> Array:
        return self.b - self.A.matvec(x)

    def objective(self, x: Array) -> float:
        return float(0.5 * np.sum(self.residual(x) ** 2) + self.lam * np.abs(self.B @ x).sum())

    def gap(self, iterate: Iterate) -> float:
        assert iterate.scan is not None and not isinstance(iterate.x, Point)
        return self.problem.certify(Point.of(iterate.x), iterate.residual, iterate.scan).gap

    def defect(self, x: Array, u: Array) -> Array:
        return self.A.rmatvec(self.residual(x)) - self.B.T @ u

    def start(self, x: Array) -> _State:
        """A ridge fit, which sets the scale of Bx in any units."""
        u, d = np.zeros(self.B.shape[0]), self.newton.balanced
        self.newton.factor(np.where(d > 0, d, np.inf))
        x = x + self.newton.solve(self.defect(x, u), -(self.B @ x))[0]
        z = self.B @ x
        margin = np.abs(z).mean() + ROUNDING * (self.problem.magnitudes @ np.abs(x)).mean()
        return _State(x, u, np.maximum([z, -z], 0) + margin, np.full((2, z.size), self.lam))

    def advance(self, state: _State) -> _State:
        self.newton.factor(state.d)
        defect, z = self.defect(state.x, state.u), self.B @ state.x

        def towards(products: Array) -> _State:
            aims = products / state.room
            dx, du = self.newton.solve(defect, aims[0] - aims[1] - z)
            room = np.array([-du, du])
            return _State(dx, du, aims - state.parts * (1 + room / state.room), room)

        predictor = towards(np.zeros_like(state.parts))
        centring = (state.moved(predictor, 1.0).products / state.products) ** 3
        mu = centring * state.products / state.parts.size
        return state.moved(towards(mu - predictor.parts * predictor.room), _TO_BOUNDARY)

    def iterate(self, x: Array, u: Array, *, balance: bool = True) -> Iterate:
        """x, with a dual pair near (b − Ax, u) that the factors in hand bring to Aᵀy = Bᵀu."""
        y = self.residual(x)
        for _ in range(_BALANCING_STEPS if balance and not self.problem.identity else 0):
            correlations = self.A.rmatvec(y)
            if self.problem.imbalance(correlations, y, u) <= 0.02 * ROUNDING:
                break
            dx, du = self.newton.solve(correlations - self.B.T @ u, np.zeros(u.size))
            y, u = y - self.A.matvec(dx), u + du
        return self.problem.iterate(x, y, u)

    def finish(self, last: _State, state: _State) -> Iterate:
        """Solve on the face that the last step points to, by the method of multipliers."""
        # Of each product's two factors, the one that is bound for zero shrinks faster.
        at_bound = (state.room / last.room < state.parts / last.parts) & (state.room < self.lam)
        fused, x = ~at_bound.any(axis=0), state.x
        u = np.where(fused, state.u, self.lam * np.sign(state.u))
        # With a smaller d, the rounding error in Bx would push redundant rows' u out of bounds.
        least = ROUNDING * (self.problem.magnitudes @ np.abs(x)) / self.lam
        self.newton.factor(np.where(fused, np.maximum(1e-3 * state.d, least), np.inf))
        for _ in range(_FINISH_STEPS):
            dx, du = self.newton.solve(self.defect(x, u), -(self.B @ x))
            x, u = x + dx, u + du
        return self.iterate(_tied(x, self.B[fused]), u)


def _tied(x: Array, rows: Any) -> Array:
    """x with rows·x = 0 made exact for the rows that say xⱼ = 0 or xⱼ = xₖ."""
    counts = np.diff(rows.indptr)
    pairs = rows[counts == 2]
    ends = pairs.indices.reshape(-1, 2)[pairs.data[::2] == -pairs.data[1::2]]
    links = scipy.sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (x.size, x.size))
    groups = connected_components(links, directed=False)[1]
    levels = x[np.unique(groups, return_index=True)[1]]
    levels[groups[rows[counts == 1].indices]] = 0
    return levels[groups]
