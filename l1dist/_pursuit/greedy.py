"""Orthogonal matching pursuit (Algorithm 4), on candidates where that saves passes over A."""

import numpy as np

from l1dist._core.model import EXACT_FIT, Model
from l1dist._core.point import Point
from l1dist._kernels.lookup import positions_in
from l1dist._kernels.pursuit import TIE, best_match, length
from l1dist._matrices.scans import Query
from l1dist._pursuit import pools
from l1dist._pursuit.factor import Factor
from l1dist._pursuit.homotopy import batch_size
from l1dist._typing import Array


def matching_pursuit(model: Model, most: int, sigma: float) -> Point:
    """The fit on at most `most` atoms, in the order chosen, that stops once ‖r‖ ≤ σ."""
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
    return Point(active.columns, active.fit(model.b, 2)[0])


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
