"""Newton's method on the Pareto curve φ(τ) = min{‖Ax − b‖ : ‖x‖₁ ≤ τ}, to find φ(τ) = σ.

From van den Berg and Friedlander (2008); the slope is φ′ = −‖Aᵀr‖∞/‖r‖. Inexact steps can pass the
root, and beyond an exact fit the curve is flat and says nothing. So once one has, steps go to the
best dual bound on the root instead: the same Newton step, from a lower bound on φ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise
from l1dist._core.method import Iterate, Method, Run
from l1dist._options import check_between, check_positive
from l1dist.methods._shared.ball import Fit, project
from l1dist.methods._shared.feasibility import watched

_CAUTION = 0.01  # once steps go to the dual bound, each τ is solved this much more accurately

Steps = Callable[[Fit, float], Iterator[Fit]]
"""Minimises ‖r‖ on the ball of radius τ, from a point within it."""


@dataclass(frozen=True, kw_only=True)
class ParetoMethod(Method):
    """The root finder; a subclass gives the solver for each τ, and documents the options."""

    inner_tol: float = 0.5
    stall_tol: float = 1e-3
    stop_tol: float | None = None

    solves = ("bpdn", "basis_pursuit")

    def __post_init__(self) -> None:
        check_between("inner_tol", self.inner_tol, 0, 1)
        if self.stall_tol != 0:
            check_between("stall_tol", self.stall_tol, 0, 1)
        check_positive(self, "stop_tol")

    def _find_root(self, problem: BasisPursuitDenoise, run: Run, steps: Steps) -> Iterator[Iterate]:
        return watched(problem, run, self._newton(problem, run, steps))

    def _newton(self, problem: BasisPursuitDenoise, run: Run, steps: Steps) -> Iterator[Iterate]:
        sigma, norm = problem.sigma, problem.model.penalty.norm
        fit = Fit.first(problem, run.start)
        origin = Fit.first(problem, problem.model.baseline) if norm(fit.x) else fit
        best = max(fit.direction, origin.direction, key=lambda each: each.least_norm(sigma))
        bound, cautious = best.least_norm(sigma), False
        taus, misfits = [0.0], [origin.misfit]
        tau = max(bound, norm(fit.x))
        # Aiming a little past the bound spends half of tol on reaching the constraint sooner.
        margin = 1 + min(run.tol, 1e-4) / 2 if sigma else 1.0
        flat = max(run.tol, 1e-8)  # below this share of ‖b‖, r is taken for an exact fit
        while tau > 0:
            if norm(fit.x) > tau:
                fit = Fit.at(problem, project(problem, fit.x, tau), fit.step)
            last, solved = fit.misfit, True
            share = self.inner_tol * (_CAUTION if cautious else 1)
            for fit in steps(fit, tau):  # noqa: B020
                if fit.direction.least_norm(sigma) > bound:
                    best, bound = fit.direction, fit.direction.least_norm(sigma)
                curve = {"tau": np.array([*taus, tau])}
                curve["residual_norm"] = np.array([*misfits, fit.misfit])
                yield Iterate(
                    fit.x,
                    fit.residual,
                    dual=best.vector,
                    correlations=best.correlations,
                    rule_met=self._rule_met(fit.misfit, sigma),
                    extras={"pareto": curve},
                )
                distance, change, last = fit.misfit - sigma, abs(last - fit.misfit), fit.misfit
                fixed = None if cautious else self._fixed_gap()
                ready = fit.gap(tau) <= (share * abs(distance) if fixed is None else fixed)
                excess = problem.infeasibility(fit.misfit)
                if not sigma and excess <= flat and tau > bound * (1 + flat):
                    ready = cautious = True
                elif excess <= run.tol:
                    ready &= tau > bound * (1 + run.tol)
                elif not cautious and fixed is None:
                    ready |= change <= self.stall_tol * distance
                if ready:
                    solved = False
                    break
            taus.append(tau)
            misfits.append(fit.misfit)
            bound, best = max(
                (bound, best), (fit.direction.least_norm(sigma), fit.direction), key=lambda p: p[0]
            )
            cautious |= problem.infeasibility(fit.misfit) <= run.tol
            previous, tau, slope = tau, margin * bound, fit.direction.top
            if not cautious and slope:
                tau = max(tau, previous + (fit.misfit - sigma) * fit.direction.length / slope)
            # A ball that does not bind cannot be what keeps ‖r‖ above σ.
            if tau > previous > 2 * norm(fit.x):
                tau = previous
            if solved and tau <= previous * (1 + 1e-15) and norm(fit.x) <= tau * (1 + 1e-15):
                return

    def _fixed_gap(self) -> float | None:
        """The gap in ‖r‖ to which each τ is solved, if that does not follow ‖r‖ − σ."""
        return None

    def _rule_met(self, misfit: float, sigma: float) -> bool:
        return self.stop_tol is not None and abs(misfit - sigma) <= self.stop_tol * max(1, misfit)
