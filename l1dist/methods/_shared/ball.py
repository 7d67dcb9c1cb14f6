"""Least squares on the ball Σ wⱼ|xⱼ| ≤ τ: what the methods for the constrained problems share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from l1dist._core.method import Iterate
from l1dist._core.model import Start
from l1dist._core.problem import Problem
from l1dist._point import Point
from l1dist._typing import Array


class Direction(NamedTuple):
    """A dual direction y, with what the dual objectives need of it."""

    vector: Array
    correlations: Array | None
    gain: float
    """bᵀy."""
    length: float
    top: float
    """The dual norm of Aᵀy."""

    @classmethod
    def of(cls, problem: Problem, x: Array, y: Array, correlations: Array) -> "Direction":
        """Costs a product only where unpenalised columns make y itself infeasible."""
        model, known = problem.model, None if problem.projects else correlations
        ranking = model.penalty.ranking
        if known is None:
            scan = problem.scan(Point.of(x), y)
            y, top = scan.vector, scan.found.top
        else:
            top = ranking.top(known)
        return cls(y, known, float(model.b @ y), float(np.linalg.norm(y)), max(0.0, float(top)))

    def least_norm(self, sigma: float) -> float:
        """A lower bound on ‖x‖₁ wherever ‖Ax − b‖ ≤ σ."""
        return max(0.0, self.gain - sigma * self.length) / self.top if self.top else 0.0

    def least_residual(self, tau: float) -> float:
        """A lower bound on ‖Ax − b‖ wherever ‖x‖₁ ≤ τ."""
        return max(0.0, self.gain - tau * self.top) / self.length if self.length else 0.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A point, its residual r and Aᵀr, and the step length that a method would take next."""

    problem: Problem
    x: Array
    residual: Array
    correlations: Array
    step: float

    @classmethod
    def first(cls, problem: Problem, start: Start) -> "Fit":
        r, correlations = start.residual, start.scan.correlations
        if correlations is None or problem.projects:
            correlations = problem.matrix.rmatvec(r)
        # ‖Aᵀr‖/‖r‖ estimates ‖A‖ from below, at no cost; near least squares it is far too low.
        square, length = float(correlations @ correlations), float(r @ r)
        if start.x.columns.size or not square:
            square, length = problem.model.spectral_norm**2 or 1.0, 1.0
        return cls(problem, start.x.dense(correlations.size), r, correlations, length / square)

    @classmethod
    def at(cls, problem: Problem, x: Array, step: float, residual: Array | None = None) -> "Fit":
        if residual is None:
            residual = problem.model.b - problem.matrix.matvec(x)
        return cls(problem, x, residual, problem.matrix.rmatvec(residual), step)

    @cached_property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.residual))

    @cached_property
    def direction(self) -> Direction:
        return Direction.of(self.problem, self.x, self.residual, self.correlations)

    def gap(self, tau: float) -> float:
        """η: how far ‖r‖ can be above its least value on the ball."""
        return self.misfit - self.direction.least_residual(tau)

    def ahead(self, step: float) -> Array:
        """x − step·∇f(x)."""
        v = step * self.correlations
        v += self.x
        return v

    def iterate(self, rule_met: bool = False) -> Iterate:
        return Iterate(self.x, self.residual, correlations=self.correlations, rule_met=rule_met)


def project(problem: Problem, v: Array, tau: float) -> Array:
    return problem.model.penalty.project(v, tau)
