"""Orthogonal matching pursuit (Algorithm 4), on candidates where that saves passes over A."""

import numpy as np

from l1dist._core import doubt
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.least_squares import share_an_offset
from l1dist._core.model import Model
from l1dist._core.problem import PATIENT
from l1dist._kernels.lookup import positions_in
from l1dist._kernels.pursuit import TIE, best_match, length
from l1dist._matrices.row_sizes import row_sizes
from l1dist._matrices.scans import Query
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._papers.pursuit import pools
from l1dist.methods._papers.pursuit.factor import Factor
from l1dist.methods._papers.pursuit.knots import batch_size

_UNEVEN, _DROWNED = 1e5, 1e-9


def matching_pursuit(model: Model, most: int, sigma: float) -> tuple[Point, bool]:
    """The fit on at most `most` atoms, in the order chosen, that stops once ‖r‖ ≤ σ.

    Also whether it is to be trusted, which it is unless it needs more digits than can be afforded.
    """
    x, residual = _in_float64(model, most, sigma)
    if not most or not doubt.misfit_beyond_rounding(residual, model.b):
        return x, True
    # Under a heavy row, or beside a dominant atom, the scores that matter are rounding error.
    drowned = sigma < length(residual) <= _DROWNED * model.b_norm and x.columns.size < most
    if drowned or _has_heavy_rows(model):
        precise = _in_double_double(model, most, sigma)
        return precise or x, precise is not None or drowned
    return x, True


def _has_heavy_rows(model: Model) -> bool:
    # A sample can miss a row, but then that row leaves most columns as they are.
    sizes = row_sizes(model.matrix)
    heavy = doubt.lopsided(sizes, _UNEVEN) or (model.centred and share_an_offset(sizes, _UNEVEN))
    return heavy or doubt.SLACK * _UNEVEN * doubt.bulk_share(np.abs(model.b)) < 1


def _in_double_double(model: Model, most: int, sigma: float) -> Point | None:
    """The same pursuit on all of A; None if that is too dear."""
    from l1dist._subproblems.precise import affordable
    from l1dist._subproblems.tableau import Tableau

    m, n = model.matrix.shape
    if not (affordable(m, n, PATIENT) and model.matrix.fits(n)):
        return None
    A, ones = model.matrix.gather(np.arange(n)).dense(), doubt.intercept_column(model)
    A = A if ones is None else np.column_stack([A, ones])
    tableau = Tableau(A, model.b, np.zeros(A.shape[1]))
    first = int(ones is not None and tableau.enter(n))
    scales = np.divide(1, tableau.norms, out=np.zeros(A.shape[1]), where=tableau.norms > 0)
    while True:
        face = tableau.face(np.zeros(tableau.basis.size))
        scores = np.abs(face.pull.real) * scales
        going = tableau.basis.size < most + first and np.sqrt(face.misfit.real) > sigma
        ranked = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]
        if not (going and any(tableau.enter(int(column)) for column in ranked)):
            return Point(tableau.basis[first:], face.fit.real[first:].copy())


def _in_float64(model: Model, most: int, sigma: float) -> tuple[Point, Array]:
    matrix = model.matrix
    active, residual = Factor(model.b.size), model.b
    count, size = pools.intake(matrix), batch_size(model)
    if pools.speculates(matrix):
        first = matrix.scan([Query(residual, model.ranking_by_angle, count)])[0]
        pool = pools.gathered(matrix, first.found.columns)
    else:
        pool = pools.whole(matrix)
    while not pool.complete:
        before = active.size
        trail = _extend(model, pool, active, residual, min(most, before + size), sigma)
        residual = trail[-1][0]
        ended = active.size == most or active.size < before + size
        ranking = model.ranking_by_angle
        scans = matrix.scan([Query(r, ranking, count, score / 2) for r, score in trail])
        for taken, ((residual_then, score), scan) in enumerate(zip(trail, scans, strict=True)):
            limit = (1 + TIE) * score
            if scan.found.top > limit and (pool.outsiders(scan.found).scores > limit).any():
                active.keep_first(before + taken)
                residual = residual_then
                kept = pool.columns[: 0 if taken else None]  # without progress, the pool only grows
                pool = pools.gathered(matrix, kept, scan.found.columns)
                break
        else:
            if ended:
                break
    else:
        _extend(model, pool, active, residual, most, sigma)
    values, residual = active.fit(model.b, 2)
    return Point(active.columns, values), residual


def _extend(
    model: Model, pool: pools.Pool, active: Factor, residual: Array, most: int, sigma: float
) -> list[tuple[Array, float]]:
    """Add atoms of the pool. Returns each residual, with the score that an outsider had to beat."""
    norms = model.column_norms[pool.columns]
    scales = np.divide(1, norms, out=np.zeros(norms.size), where=norms > 0)
    scales[positions_in(active.columns, pool.columns) >= 0] = 0
    noise = EXACT_FIT * model.b_norm
    trail: list[tuple[Array, float]] = []
    while active.size < most and length(residual) > max(sigma, noise):
        correlations = pool.correlate(residual)
        while True:
            score, p = best_match(correlations, scales)
            if score <= noise / 10:
                return [*trail, (residual, noise)]
            scales[p] = 0
            if active.add(pool.columns[p], pool.column(p)):
                break
        if not pool.complete:
            trail.append((residual, score))
        residual = active.fit(residual)[1]
    return [*trail, (residual, 2 * model.b_norm)]
