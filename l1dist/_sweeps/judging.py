"""The sweep's own verdict on an answer, from x and the instance, whoever solved it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._core.constrained import BasisPursuit, BasisPursuitDenoise, ConstrainedLasso
from l1dist._core.doubt import typical
from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._core.problem import PATIENT, Certificate, GapKind, Problem
from l1dist._errors import InputError
from l1dist._point import Point
from l1dist._sweeps.variables import Record
from l1dist._typing import Array

RECOVERED = 1e-3
"""The relative error up to which a signal counts as recovered."""

_RESIDUAL_ALLOWANCE = 1.05  # rule (19) of Gu, Lim and Wu


def pose(solve: str, model: Model, posed: dict[str, float]) -> Problem:
    if solve == "basis_pursuit":
        return BasisPursuit(model)
    kinds: dict[str, Any] = {"bpdn": BasisPursuitDenoise, "constrained_lasso": ConstrainedLasso}
    return kinds.get(solve, Lasso)(model, **posed)


def as_point(model: Model, x: Array) -> Point:
    """x in the model's coordinates. Converting it clips it, which must not hide a fault."""
    point = model.from_user(x)
    if _largest(model.to_user(point).dense(x.size) - x) > 1e-12 * _largest(x):
        raise InputError("the answer is outside the bounds")
    return point


def certify(problem: Problem, x: Point, dual: Any, tol: float) -> Certificate:
    """By the residual's dual point, or by the solver's if that does better. Either is a proof.

    Where the gap meets `tol` and leaves a doubt, x is compared with the exact solution.
    """
    model = problem.model
    residual = model.residual(x)
    certificate = problem.verdict(x, residual, problem.scan(x, residual), tol)
    if dual is not None and certificate.error > tol and certificate.kind is not GapKind.OPTIMALITY:
        direction = checks.vector("the answer's dual", dual, residual.size, "rows")
        other = problem.verdict(x, residual, problem.scan(x, direction), tol)
        certificate = min(certificate, other, key=lambda each: (each.error, each.gap))
    if certificate.shortfall <= tol < certificate.doubt and (
        exact := problem.finished(x, PATIENT, lambda: False)
    ):
        apart = max(_distance(x, exact.x) ** 2, exact.certificate.doubt)
        certificate = certificate._replace(doubt=min(certificate.doubt, apart))
    return certificate


def _distance(x: Point, exact: Point) -> float:
    """The worst error of a coefficient, as a share of itself and of a typical one."""
    columns = np.union1d(x.columns, exact.columns)
    if not exact.columns.size:
        return np.inf if columns.size else 0.0
    right = exact.at(columns)
    return _largest((x.at(columns) - right) / (np.abs(right) + typical(np.abs(right))))


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0))


def against_truth(x: Array, x_true: Any) -> Record:
    truth = checks.vector("x_true", x_true, x.size, "columns")
    error, size = x - truth, float(np.linalg.norm(truth))
    relative = float(np.linalg.norm(error)) / size if size else np.inf if error.any() else 0.0
    found, wanted = x != 0, truth != 0
    return {
        "rel_error": relative,
        "sq_rel_error": relative * relative,
        "max_error": _largest(error),
        "false_nonzeros": int(np.count_nonzero(found & ~wanted)),
        "missed_nonzeros": int(np.count_nonzero(wanted & ~found)),
        "recovered": float(relative <= RECOVERED),
    }


@dataclass(frozen=True)
class Target:
    """Another method's answer, and the rule by which a point is as good."""

    rule: str
    solve: str
    l1_norm: float
    residual_norm: float
    lam: float
    allowed_residual: float
    """What the constraint of BPDN or basis pursuit allows."""

    def met(self, l1_norm: float, residual_norm: float, slack: float = 1e-14) -> bool:
        sparse_enough = l1_norm <= self.l1_norm * (1 + slack)
        if self.rule == "norms":
            return sparse_enough and residual_norm <= _RESIDUAL_ALLOWANCE * self.residual_norm
        if self.rule == "penalised" or self.solve == "lasso":
            target = self.lam * self.l1_norm + self.residual_norm**2 / 2
            return self.lam * l1_norm + residual_norm**2 / 2 <= target * (1 + slack)
        if self.solve == "constrained_lasso":
            return residual_norm <= self.residual_norm * (1 + slack)
        return sparse_enough and residual_norm <= max(self.residual_norm, self.allowed_residual)

    def met_by(self, snapshot: Any) -> bool:
        """`met` for a callback, without forming x where the objective gives its norm."""
        if self.solve == "lasso" and self.lam:
            l1_norm = (snapshot.objective - snapshot.residual_norm**2 / 2) / self.lam
        elif self.solve in ("bpdn", "basis_pursuit"):
            l1_norm = snapshot.objective
        else:
            l1_norm = float(np.abs(snapshot.x).sum())
        return self.met(l1_norm, snapshot.residual_norm)
