"""A primal-dual interior method for the generalized Lasso, with an active-set finish.

It follows the central path of λ‖Bx‖₁ under the equation Aᵀ(b − Ax) = Bᵀu. Near the end the rows
of B fall into two sets, those with (Bx)ᵢ = 0 and those with uᵢ = ±λ, and the finish solves the
equations of that face.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from l1dist._core.method import Iterate, Method, Run
from l1dist._typing import Array
from l1dist.methods._generalized.central_path import EXHAUSTED, FINISH_BELOW, MOST_FINISHES, State
from l1dist.methods._generalized.differences import on_lattice, tied
from l1dist.methods._generalized.newton import Newton
from l1dist.methods._generalized.problem import ROUNDING, GeneralizedLasso

_FINISH_STEPS = 3
_BALANCING_STEPS = 4


@dataclass(frozen=True)
class InteriorPoint(Method):
    """Serves any A and B, in a few dozen factorisations."""

    name = "interior-point"
    solves = ("generalized_lasso",)
    max_iter = 300
    patience = 30
    exact = True

    def _iterate(self, problem: GeneralizedLasso, run: Run) -> Iterator[Iterate]:
        path = _Path(problem, Newton(problem, run.expired))
        state, finishes = path.start(run.start.x.dense(problem.matrix.shape[1])), 0
        while np.isfinite(state.products) and state.products > 0:
            last, state = state, path.advance(state)
            if not np.isfinite(state.products):
                return
            share = state.products / (path.objective(state.x) or np.inf)
            near = share <= max(run.tol, FINISH_BELOW)
            # Balancing by conjugate gradients costs more than the step, so it waits until near.
            iterate = path.iterate(state.x, state.u, balance=near or path.newton.direct)
            if near:
                finishes += 1
                finished = path.finish(last, state)
                if problem.judge(finished).error <= max(run.tol, problem.judge(iterate).gap / 2):
                    iterate = finished
                elif finishes < MOST_FINISHES:  # a few more steps usually settle the face
                    iterate = replace(iterate, provisional=True)
            yield iterate
            if share < EXHAUSTED:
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

    def defect(self, x: Array, u: Array) -> Array:
        return self.A.rmatvec(self.residual(x)) - self.B.T @ u

    def start(self, x: Array) -> State:
        """A ridge fit, which sets the scale of Bx in any units."""
        u, d = np.zeros(self.B.shape[0]), self.newton.balanced
        self.newton.factor(np.where(d > 0, d, np.inf))
        x = x + self.newton.solve(self.defect(x, u), -(self.B @ x))[0]
        z = self.B @ x
        margin = np.abs(z).mean() + ROUNDING * (self.problem.magnitudes @ np.abs(x)).mean()
        return State(x, u, np.maximum([z, -z], 0) + margin, np.full((2, z.size), self.lam))

    def advance(self, state: State) -> State:
        self.newton.factor(state.d)
        defect = self.defect(state.x, state.u)
        return state.advanced(self.B @ state.x, lambda g: self.newton.solve(defect, g))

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

    def finish(self, last: State, state: State) -> Iterate:
        """Solve on the face that the last step points to, by the method of multipliers."""
        fused, x = state.vanishing(last), state.x
        u = np.where(fused, state.u, self.lam * np.sign(state.u))
        # With a smaller d, the rounding error in Bx would push redundant rows' u out of bounds.
        least = ROUNDING * (self.problem.magnitudes @ np.abs(x)) / self.lam
        self.newton.factor(np.where(fused, np.maximum(1e-3 * state.d, least), np.inf))
        for _ in range(_FINISH_STEPS):
            dx, du = self.newton.solve(self.defect(x, u), -(self.B @ x))
            x, u = x + dx, u + du
        x = tied(x, self.B[fused])
        return self.iterate(min(x, on_lattice(x, self.B, fused), key=self.objective), u)
