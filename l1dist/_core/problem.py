"""What every problem offers to methods and to the driver: a start, a scan and a verdict."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import StrEnum
from typing import ClassVar, NamedTuple

import numpy as np

from l1dist._core.model import Model, Start
from l1dist._matrices.base import Matrix
from l1dist._matrices.scans import Query, Scan, shortlist
from l1dist._point import Point
from l1dist._typing import Array


class GapKind(StrEnum):
    """What `Result.gap` measures."""

    DUALITY = "duality"
    """max(0, P − D)/P: a proof of how far the objective is from its minimum."""
    RESIDUAL = "residual"
    """‖r‖/‖b‖, where the optimum is an exact fit."""
    OPTIMALITY = "optimality"
    """The largest violation of the optimality conditions over ‖aⱼ‖‖b‖; weaker than a gap."""
    NONE = "none"
    """The method has no certificate, and `gap` is NaN."""


class Certificate(NamedTuple):
    """The verdict on a point."""

    objective: float
    gap: float
    kind: GapKind
    dual: Array
    residual_norm: float
    lam: float
    """The problem's λ, or the one at which the Lasso has the same solution."""
    infeasibility: float = 0.0
    """The relative excess over the problem's constraint."""
    doubt: float = 0.0
    """The error again, where a few terms inflate the size that the gap is a share of."""
    discord: float = 0.0
    """How far the figures contradict each other, as when P is below D."""
    loose: bool = False
    """What should vanish, such as the residual of an exact fit, is more than rounding error."""

    @property
    def shortfall(self) -> float:
        """The error by the reported figures alone."""
        return max(self.gap, self.infeasibility)

    @property
    def error(self) -> float:
        """What must fall to `tol`."""
        return max(self.gap, self.infeasibility, self.doubt, self.discord)


class Finished(NamedTuple):
    """The exact solution rounded to float64, with its verdict."""

    x: Point
    residual: Array
    certificate: Certificate
    infeasible: bool = False


QUICK, PATIENT = 2e7, 4e9
"""Budgets of an exact finish, in entries visited: a fraction of a second, and tens of seconds."""


def relative_gap(primal: float, dual: float) -> float:
    if np.isnan(primal - dual):
        return np.inf
    return max(0.0, primal - dual) / primal if primal else 0.0


class Problem(ABC):
    """A model with an objective. Points and residuals are in the model's coordinates."""

    name: ClassVar[str]
    """The public function that poses it."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def matrix(self) -> Matrix:
        return self.model.matrix

    @abstractmethod
    def certify(self, x: Point, residual: Array, scan: Scan) -> Certificate:
        """Judge x, whose residual is given, by the dual point in the direction of `scan.vector`."""

    def examined(
        self, x: Point, residual: Array, scan: Scan, certificate: Certificate, tol: float
    ) -> Certificate:
        """A certificate whose figures meet `tol`, with its doubt settled by dearer tests."""
        return certificate

    def finished(self, x: Point, budget: float, expired: Callable[[], bool]) -> Finished | None:
        """Solve again in double-double, from near x; None if that takes more than `budget`."""
        from l1dist._core.finish import finish

        return finish(self, x, budget, expired)

    def lacks_minimum(self, x: Point) -> bool:
        """Whether a run that got no further than x failed because the objective falls forever."""
        return False

    def verdict(self, x: Point, residual: Array, scan: Scan, tol: float) -> Certificate:
        """`certify`, and then `examined` if that could make x optimal."""
        certificate = self.certify(x, residual, scan)
        if certificate.shortfall <= tol:
            return self.examined(x, residual, scan, certificate, tol)
        return certificate

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """What tells this problem from others of its kind on the same model."""

    def better(self, candidate: Certificate, best: Certificate) -> bool:
        """Which of two points a run that ends early returns."""
        return candidate.shortfall < best.shortfall

    def query(self, x: Point, vector: Array, count: int = 1, floor: float = 0.0) -> Query:
        """The scan that judges x by the dual direction nearest to `vector`, with `count` listed."""
        return Query(self.model.dual_direction(x, vector), self.model.penalty.ranking, count, floor)

    def scan(self, x: Point, vector: Array, count: int = 1, floor: float = 0.0) -> Scan:
        return self.matrix.scan([self.query(x, vector, count, floor)])[0]

    @property
    def projects(self) -> bool:
        """Whether a method's own Aᵀr cannot stand in for a scan."""
        return self.model.projects

    def scan_from(self, x: Point, vector: Array, correlations: Array) -> Scan:
        """`scan` without a product, from correlations = Aᵀvector; only where not `projects`."""
        found = self.matrix.checked(shortlist(correlations, self.query(x, vector, 0)))
        return Scan(vector, found, correlations)

    def feasible(self, x: Point) -> Point:
        """A point near x from which a method may start."""
        return self.model.penalty.feasible(x)

    def start(self, x0: Point | None) -> Start:
        if x0 is None and self.model.penalty.penalises:
            return self.model.baseline
        return self.start_at(Point.of(np.zeros(0)) if x0 is None else x0)

    def start_at(self, x0: Point) -> Start:
        x = self.feasible(x0)
        with np.errstate(invalid="ignore"):  # the scan names a bad entry of A
            residual = self.model.residual(x)
        return Start(x, residual, self.scan(x, residual, self.model.batch + x.columns.size))
