"""Telling an unreachable σ from slow progress."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise
from l1dist._core.method import Iterate, Run
from l1dist._point import Point
from l1dist.methods._shared.ball import Fit
from l1dist.methods._shared.spg import spectral_steps


def watched(
    problem: BasisPursuitDenoise, run: Run, iterates: Iterator[Iterate], patience: int = 100
) -> Iterator[Iterate]:
    """Pass on a method's iterates; if they stall outside the constraint, see if it can be met.

    That happens once at most. If it can, the method goes on from where it was.
    """
    least, waited = np.inf, 0
    latest = Iterate(run.start.x, run.start.residual)
    for latest in iterates:
        yield latest
        excess = problem.infeasibility(float(np.linalg.norm(latest.residual)))
        if excess <= run.tol:
            break
        least, waited = (excess, 0) if excess < least / 2 else (least, waited + 1)
        if waited >= patience:
            yield from _least_squares(problem, run, latest)
            break
    else:
        yield from _least_squares(problem, run, latest)
    yield from iterates


def _least_squares(
    problem: BasisPursuitDenoise, run: Run, latest: Iterate
) -> Generator[Iterate, None, None]:
    """Lower ‖r‖ within the bounds until it meets σ, or r proves that it cannot."""
    model, x = problem.model, latest.x
    x = x.dense(problem.matrix.shape[1]) if isinstance(x, Point) else x
    first = Fit.at(problem, x, 1 / (model.spectral_norm**2 or 1.0))
    steps = spectral_steps(first, model.b, lambda v, step: model.penalty.prox(v, step, 0.0))
    for fit in chain([first], steps):
        if problem.infeasibility(fit.misfit) <= max(run.tol, 1e-12):
            return
        point = Point.of(fit.x)
        if problem.projects:
            scan = problem.scan(point, fit.residual)
        else:
            scan = problem.scan_from(point, fit.residual, fit.correlations)
        # With unpenalised columns the scan is of a projection of r, which may be done before x is.
        settled = np.linalg.norm(scan.vector) >= (1 - 1e-12) * fit.misfit
        infeasible = bool(settled) and problem.disproved_by(scan)
        yield replace(fit.iterate(), infeasible=infeasible, extras=latest.extras)
