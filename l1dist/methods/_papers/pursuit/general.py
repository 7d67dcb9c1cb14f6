"""BPdual with bounds ℓ ≤ Aᵀy ≤ u that need not be those of a 1-norm, and its certificate."""

import numpy as np

from l1dist._core.driver import Controls, Outcome
from l1dist._core.model import Model
from l1dist._core.problem import Certificate, GapKind
from l1dist._core.result import Status
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._papers.pursuit import pools
from l1dist.methods._papers.pursuit.dual import Basis, Bounds, Dual

_TINY = 1.5e-8, 1.5e-11  # the shares of the scale of λ that stand for λ = 0, in turn
_FEASIBLE = 1e-9  # of ‖aⱼ‖‖y‖


def solve_general(model: Model, low: Array, high: Array, lam: float, controls: Controls) -> Outcome:
    pool, b, free = pools.whole(model.matrix), model.b, np.full(low.size, np.inf)
    sizes = np.abs(np.concatenate([low, high]))
    price = sizes.max(initial=0.0, where=np.isfinite(sizes)) or 1.0
    norm = model.column_norms.max(initial=0.0) or 1.0
    basis, iterations, limit = Basis.cold(b.size), 0, None
    for aim in [lam] if lam else [share * norm * (model.b_norm or 1.0) / price for share in _TINY]:
        penalty = (model.b_norm + aim * price / norm) / norm
        dual = Dual(pool, b, Bounds(low, high, -free, free), aim, basis, penalty)
        for _ in dual.steps():
            iterations += 1
            if controls.expired() or iterations >= (controls.max_iter or np.inf):
                limit = Status.MAX_TIME if controls.expired() else Status.MAX_ITER
                break
        basis, active = dual.basis, dual.active
        active.trim(dual.target(lam), 30 * dual.noise)
        x = Point.of(active.x.copy(), pool.columns[active.columns])
        certificate, violated = _judged(model, low, high, lam, x, dual.y)
        if limit or certificate.error <= controls.tol:
            break
    status = limit or Status.PRECISION_LIMIT
    if certificate.error <= controls.tol:
        status = Status.OPTIMAL
    elif not limit and violated and not dual.solved:
        status = Status.NO_MINIMUM
    elif not limit and dual.solved and certificate.infeasibility > controls.tol:
        status = Status.INFEASIBLE
    return Outcome(x, certificate, status, "bpdual", iterations)


def _judged(
    model: Model, low: Array, high: Array, lam: float, x: Point, y: Array
) -> tuple[Certificate, bool]:
    """The verdict, and whether y is outside its bounds."""
    residual, z = model.residual(x), model.matrix.rmatvec(y)
    slack = _FEASIBLE * model.column_norms * np.linalg.norm(y)
    violated = bool(((z > high + slack) | (z < low - slack)).any())
    terms = x.values * np.where(x.values > 0, high[x.columns], low[x.columns])
    norm = float(np.linalg.norm(residual))
    if lam:
        terms, y = np.append(lam * terms, norm**2 / 2), lam * y
    primal, dual = float(terms.sum()), float(model.b @ y - bool(lam) * y @ y / 2)
    size, excess = float(np.abs(terms).sum()), 0.0 if lam else norm / (model.b_norm or 1.0)
    gap = np.inf if violated or size == np.inf else abs(primal - dual) / size if size else 0.0
    return Certificate(primal, gap, GapKind.DUALITY, y, norm, lam, excess), violated
