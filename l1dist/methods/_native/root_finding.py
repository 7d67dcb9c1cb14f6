"""The constrained problems as Lassos, with λ found on the working set.

While the free coefficients F and their signs stay the same, the Lasso's solution is linear in λ:
x(λ − t) = x + t·d and r(λ − t) = r − t·u, where G_FF·d = w∘sign(x) and u = Ad. So the λ that meets
the constraint on this face is a root of a quadratic, and a few faces reach the right one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise, ConstrainedLasso
from l1dist._core.method import Iterate, Run
from l1dist._core.working_set import NEAR, WorkingSet
from l1dist._point import Point
from l1dist._subproblems.restricted import ROUGH, Restricted
from l1dist._typing import Array

Constrained = BasisPursuitDenoise | ConstrainedLasso

_DEEPEST_STEP = 0.1  # as for the Lasso, no round aims below this share of the top score
_MAX_FACES = 30
# Where exact solves are dear, rough ones go first until the set and λ change by less than this.
_NEARLY_COMPLETE = 0.02
_MOST_ROUGH_ROUNDS = 25


class _Face(NamedTuple):
    """Where the constraint would be met if the face did not change, or else its end at λ = 0."""

    lam: float
    x: Array
    slope: Array
    """u = −dr/dλ."""


def rounds(problem: Constrained, run: Run) -> Iterator[Iterate]:
    """One iterate a scan; raises `Outgrown`."""
    model, scan = problem.model, run.start.scan
    found = scan.found
    working = WorkingSet(model, run.start.x, model.penalty.pinned, run.expired, reused=True)
    # From a warm start that already fits b, the scores say nothing about λ.
    top = model.lambda_max()
    lam, stalls = top and max(found.top, 1e-6 * top), 0
    rough_rounds = 0
    if not lam:  # no column correlates with what the unpenalised ones leave of b
        yield Iterate(*model.baseline, infeasible=isinstance(problem, BasisPursuitDenoise))
    while stalls < 4 and lam > 0:
        # The scores of columns in the set say nothing new, and may be rounding error.
        level = found.top if working.outsiders(found, lam) else lam
        least = min(lam, _DEEPEST_STEP * level)
        unsettled = working.outsiders(found, lam) > _NEARLY_COMPLETE * working.columns.size
        working.refresh(scan, NEAR * least)
        if rough_rounds < _MOST_ROUGH_ROUNDS and working.restricted.lacks_cheap_gram():
            guess = _guess(problem, working, lam, least)
            if unsettled or abs(np.log(guess / lam)) > _NEARLY_COMPLETE:
                lam, rough_rounds = guess, rough_rounds + 1
                working.solve(lam, ROUGH)
                found = (scan := problem.scan(working.x, working.residual, working.wanted)).found
                yield Iterate(working.x, working.residual, scan, free=working.columns.size)
                continue
        accuracy = None if stalls >= 2 else 0.01 * run.tol * 1e-3**stalls
        lam, face = _find_lam(problem, working, lam, least, accuracy)
        x, residual = working.x, working.residual
        end = Point.of(face.x, working.columns)
        end_residual = model.b - working.restricted.columns.matvec(face.x)
        exact_fit = np.linalg.norm(end_residual) <= 1e-3 * run.tol * model.unexplained
        # Near an exact fit r = λu is mostly rounding error, and u is the better dual direction.
        vector = lam * face.slope if exact_fit and face.slope.any() else residual
        query = problem.query(x, vector, working.wanted, 0.0)
        scan = model.matrix.scan([query])[0]
        found = (scan := model.sharpened(scan, query) if stalls else scan).found
        verdict = problem.certify(end, end_residual, scan)
        if verdict.loose and verdict.shortfall <= run.tol:
            end, end_residual = _refitted(problem, working, face.x, end_residual)
            verdict = problem.certify(end, end_residual, scan)
        if verdict.shortfall <= run.tol:
            x, residual = end, end_residual
        complete = not working.outsiders(found, lam)
        at_noise = lam * np.linalg.norm(face.slope) <= working.restricted.rounding()
        stalls = stalls + 1 if complete and (lam > least or at_noise) else 0
        infeasible = isinstance(problem, BasisPursuitDenoise) and problem.disproved_by(scan)
        # What is left of b, though within tol, may be the work of coefficients still to come.
        unsettled = verdict.loose and not (stalls or infeasible)
        free = working.columns.size
        yield Iterate(x, residual, scan, free=free, provisional=unsettled, infeasible=infeasible)


def _refitted(
    problem: Constrained, working: WorkingSet, x: Array, residual: Array
) -> tuple[Point, Array]:
    """A face's exact fit, after a step that removes the error of extrapolating to λ = 0."""
    restricted, terms = working.restricted, problem.model.penalty.terms(working.columns, 1.0)
    assert isinstance(restricted, Restricted)
    step = restricted.solve_on(terms.free(x), restricted.columns.rmatvec(residual))
    x = np.clip(x + step, *terms.face(x))
    return Point.of(x, working.columns), problem.model.b - restricted.columns.matvec(x)


def _guess(problem: Constrained, working: WorkingSet, lam: float, least: float) -> float:
    """A better λ, from the point in hand alone; only good enough to find the columns."""
    norm = float(np.linalg.norm(working.residual))
    if isinstance(problem, ConstrainedLasso):  # Newton's step on ‖r‖ against ‖x‖₁, as in SPGL1
        wanted = norm - (problem.tau - problem.model.penalty.norm(working.x)) * lam / (norm or 1.0)
    else:
        wanted = problem.sigma
    return float(
        np.clip(lam * (max(wanted, 0.0) / (norm or 1.0)) ** 2, max(least, lam / 5), 2 * lam)
    )


def _find_lam(
    problem: Constrained, working: WorkingSet, lam: float, least: float, accuracy: float | None
) -> tuple[float, _Face]:
    """Solve at the λ ≥ least that comes nearest to meeting the constraint; bisection safeguards."""
    low, high = 0.0, np.inf
    if not working.restricted.x.any():
        lam = max(least, lam / 2)
    for _ in range(_MAX_FACES):
        working.solve(lam, accuracy)
        face, solved = _follow_face(problem, working, lam), lam
        if abs(face.lam - lam) <= max(1e-9, accuracy or 0) * lam or (
            lam == least and face.lam < lam
        ):
            break
        low, high = (low, lam) if face.lam < lam else (lam, high)
        lam = max(face.lam, least, lam / 4)
        if not low < lam < high:
            lam = np.sqrt(low * high) if low and high < np.inf else 4 * low or high / 4
    return solved, face


def _follow_face(problem: Constrained, working: WorkingSet, lam: float) -> _Face:
    restricted = working.restricted
    assert isinstance(restricted, Restricted)
    terms, x, r = (
        problem.model.penalty.terms(working.columns, 1.0),
        restricted.x,
        restricted.residual,
    )
    pull = terms.thresholds * np.sign(x)
    d = restricted.solve_on(terms.free(x), pull)
    u = restricted.columns.matvec(d)
    square = float(u @ u)
    if not square:  # nothing is in yet
        return _Face(lam / 2, x, u)
    if isinstance(problem, ConstrainedLasso):
        step = min(lam, (problem.tau - float(pull @ x)) / square)
    else:
        # r = r₀ + λu with r₀ ⊥ u, so ‖r(λ)‖² = ‖r₀‖² + λ²‖u‖².
        rest = r - lam * u
        step = lam - np.sqrt(max(0.0, problem.sigma**2 - float(rest @ rest)) / square)
    end = np.clip(x + step * d, *terms.face(x))
    # A coefficient that was only on its way to zero arrives as rounding error.
    end[(np.abs(end) <= 1e-7 * np.abs(step * d)) & (terms.thresholds > 0)] = 0
    return _Face(lam - step, end, u)
