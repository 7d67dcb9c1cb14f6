"""Algorithm 2 of Fan, Jiao and Lu: one continuation, with the rule checked at each λ."""

from dataclasses import replace

import numpy as np

from l1dist._core.driver import Controls, Outcome, drive
from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._core.problem import Certificate, GapKind
from l1dist._paths.rules import DISCREPANCY, Rule
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._papers.pdasc.pdasc import PDASC
from l1dist.methods._shared.subspace import Submatrix

_MOST_STEPS = 200
_RISES, _EXPLAINED = 2, 0.15


def follow(
    method: PDASC, model: Model, lams: Array, rule: Rule, most: int | None, controls: Controls
) -> tuple[int, Outcome] | None:
    """The number of the chosen λ, and the certified Lasso there; None if no λ has few nonzeros."""
    points: list[Point] = []
    rule.refitted_norm = lambda x, residual: _refitted_norm(model, x, residual, rule.sigma)
    steps = method._along(model, lams, controls.expired)
    for lam, (x, residual, misled) in zip(lams, steps, strict=False):
        if rule.name not in DISCREPANCY:  # a criterion is not to pay for them
            x = Point.of(x.values * ~np.isin(x.columns, misled), x.columns)
        if most is not None and x.columns.size > most:
            break
        points.append(x)
        norm = float(np.linalg.norm(residual))
        figures = Certificate(np.nan, 0.0, GapKind.NONE, residual, norm, lam)
        if rule(x, figures, residual) or controls.expired() or _is_past_its_least(rule, norm):
            break
    if not points:
        return None
    best, plain = rule.choice(), replace(method, continuation=False, max_active=None)
    outcome = drive(Lasso(model, lams[best]), plain, controls, points[best])
    # A discrepancy has to hold for the certified point, which may differ from the one on the way.
    while rule.met and rule.name in DISCREPANCY:
        rule.criterion.pop()
        full = rule(outcome.x, outcome.certificate, model.residual(outcome.x))
        if rule.met or full or best + 1 == lams.size or outcome.certificate.error > controls.tol:
            break
        best += 1
        outcome = drive(Lasso(model, lams[best]), plain, controls, outcome.x)
        rule.criterion.append(0.0)
    return best, outcome._replace(iterations=len(points) + outcome.iterations)


def _is_past_its_least(rule: Rule, norm: float) -> bool:
    """Whether noise is being fitted: most of b is explained, and the criterion keeps rising."""
    if rule.name in DISCREPANCY or rule.patience is not None or len(rule.criterion) <= _RISES:
        return False
    rising = (np.diff(rule.criterion[-_RISES - 1 :]) > 0).all()
    return bool(rising and norm < _EXPLAINED * rule.model.b_norm)


def _refitted_norm(model: Model, x: Point, residual: Array, sigma: float) -> float:
    """‖r‖ of least squares on the support, from above, and only as well as the rule needs it."""
    support = Submatrix(model.matrix, x.columns)
    square, direction, energy = float(residual @ residual), np.zeros(x.columns.size), np.inf
    for _ in range(_MOST_STEPS if x.columns.size else 0):
        slopes = support.rmatvec(residual)
        energy, last = float(slopes @ slopes), energy
        direction = slopes + energy / last * direction
        image = support.matvec(direction)
        if not image.any():
            break
        residual = residual - energy / (image @ image) * image
        square, gain = float(residual @ residual), square - float(residual @ residual)
        if square <= sigma**2 or 4 * gain < square - sigma**2:
            break
    return square**0.5
