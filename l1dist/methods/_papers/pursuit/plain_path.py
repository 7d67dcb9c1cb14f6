"""The whole path in one compiled loop, for matrices of few columns in memory.

It knows nothing of ties or dependence. On those, or if a knot is not accurate, it gives no answer,
and the general homotopy starts afresh.
"""

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._core.problem import Certificate
from l1dist._kernels.knots import gram_knots
from l1dist._matrices.scans import Scan, Shortlist
from l1dist._penalties.separable import per_column
from l1dist._point import Point

_MOST_COLUMNS = 1000
_MOST_RESIDUAL_ENTRIES = 2**22
_ACCURATE = 1e-10


def plain_knots(model: Model, lam_min: float, tol: float) -> list[tuple[Point, Certificate]]:
    """The knots below λ_max with their certificates, or nothing."""
    matrix, ranking, (m, n) = model.matrix, model.penalty.ranking, model.matrix.shape
    suitable = matrix.cheap_scans and matrix.cheap_columns and not model.penalty.pinned.size
    if not suitable or n > min(_MOST_COLUMNS, 4 * m) or (n >= m and not lam_min):
        return []
    everything = np.arange(n)
    columns = matrix.gather(everything)
    gram, sides = np.ascontiguousarray(columns.gram()), (ranking.up, ranking.down)
    up, down = (per_column(side, everything) for side in sides)
    lams, solutions = gram_knots(gram, columns.rmatvec(model.b), up, down, lam_min)
    model.column_norms = np.sqrt(np.maximum(gram.diagonal(), 0))
    found, step = [], max(1, _MOST_RESIDUAL_ENTRIES // m)
    for first in range(0, lams.size, step):
        batch = solutions[first : first + step]
        residuals = model.b - columns.images(batch)
        correlations = matrix.correlate(residuals)
        tops = ranking.scores(correlations).max(axis=1, initial=0.0).tolist()
        for k, lam in enumerate(lams[first : first + step].tolist()):
            problem, x, r = Lasso(model, lam), Point.of(batch[k]), residuals[k]
            scan = (
                Scan(r, Shortlist.empty(tops[k]))
                if lam
                else problem.scan_from(x, r, correlations[k])
            )
            found.append((x, problem.verdict(x, r, scan, tol)))
    return found if all(certificate.gap <= _ACCURATE for _, certificate in found) else []
