"""Least squares on a solution's support."""

import numpy as np

from l1dist._core.doubt import intercept_column
from l1dist._core.driver import Outcome
from l1dist._core.least_squares import stiff_rows
from l1dist._core.model import Model
from l1dist._core.problem import PATIENT, Certificate, GapKind
from l1dist._core.result import Status
from l1dist._matrices.row_sizes import sizes_of
from l1dist._point import Point
from l1dist._subproblems.restricted import Restricted

# Past this many columns of an operator, iterating costs fewer products than gathering them.
_FEW_COLUMNS = 200


def refit(model: Model, x: Point) -> Point:
    """argmin ‖Az − b‖ over the z within the bounds that are zero where x is."""
    matrix, columns = model.matrix, x.columns
    if matrix.cheap_columns or columns.size <= _FEW_COLUMNS or model.penalty.bounded:
        fit = Restricted(matrix.gather(columns), model.b, x.values)
        fit.solve_exactly(model.penalty.terms(columns, 0.0)._replace(l2=0.0))
        return Point.of(fit.x, columns)
    from scipy.sparse.linalg import LinearOperator, lsmr

    part = LinearOperator(
        (matrix.shape[0], columns.size),
        matvec=lambda values: matrix.combine(columns, values),
        rmatvec=lambda y: matrix.rmatvec(y)[columns],
        dtype=float,
    )
    limit = 10 * columns.size
    values = lsmr(part, model.b, atol=1e-13, btol=1e-13, conlim=0, maxiter=limit, x0=x.values)[0]
    return Point.of(values, columns)


def _precise_refit(model: Model, x: Point) -> Point | None:
    """`refit` in double-double, where heavy rows call for it and that can be afforded."""
    count = x.columns.size
    gathers = model.matrix.cheap_columns or count <= _FEW_COLUMNS
    if not (count and gathers and model.penalty.separable and model.matrix.fits(count)):
        return None
    columns = model.matrix.gather(x.columns)
    if not stiff_rows(sizes_of(columns)):
        return None
    from l1dist._subproblems.precise import PrecisePath, Unfinished, affordable

    if not affordable(*columns.shape, PATIENT):
        return None
    terms, ones = model.penalty.terms(x.columns, 0.0)._replace(l2=0.0), intercept_column(model)
    path = PrecisePath(columns.dense(), model.b, terms, ones, lambda work: work > PATIENT)
    try:
        return Point.of(path.solution(next(path.segments()), 0j).x, x.columns)
    except Unfinished:
        return None


def debiased(model: Model, x: Point, method: str) -> Outcome:
    fit = _precise_refit(model, x) or refit(model, x)
    residual = model.residual(fit)
    norm = float(np.linalg.norm(residual))
    certificate = Certificate(norm**2 / 2, np.nan, GapKind.NONE, residual, norm, np.nan)
    return Outcome(fit, certificate, Status.FINISHED, method, 1)
