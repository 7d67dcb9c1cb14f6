"""The exact finish of the generalized Lasso, as a Lasso in x and z with heavy rows for z = Bx.

In double-double those rows can be so heavy that they hold to the last digit of float64.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from l1dist._core.doubt import intercept_column, typical
from l1dist._core.model import Model
from l1dist._kernels.coordinate import Terms
from l1dist._subproblems.precise import PrecisePath, Unfinished, affordable
from l1dist._typing import Array
from l1dist.methods._generalized.differences import on_lattice, tied

# Beside columns of A of unit length, a row of size w is violated by a share 1/w² of the residual.
_HEAVY = 2.0**28


def solve_precisely(
    model: Model, B: Any, lam: float, budget: float, expired: Callable[[], bool]
) -> tuple[list[Array], Array, Array] | None:
    """Roundings of the solution x, and its dual pair (y, u); None if that is over the budget."""
    (m, n), p = model.matrix.shape, B.shape[0]
    if not (affordable(m + p, n + p, budget) and model.matrix.fits(n)):
        return None
    A, rows = model.matrix.gather(np.arange(n)).dense(), B.toarray()
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = typical(norms) or 1.0
    sizes = _power_of_two(np.abs(rows / norms).max(axis=1))
    stacked = np.block(
        [[A, np.zeros((m, p))], [_HEAVY * (rows / sizes[:, np.newaxis]), -_HEAVY * np.eye(p)]]
    )
    unbounded, ones = np.full(n + p, np.inf), intercept_column(model)
    path = PrecisePath(
        stacked,
        np.append(model.b, np.zeros(p)),
        Terms(np.append(np.zeros(n), sizes), -unbounded, unbounded, 0.0),
        None if ones is None else np.append(ones, np.zeros(p)),
        lambda work: work > budget or expired(),
    )
    try:
        segment = next(each for each in path.segments() if each.end <= lam)
    except Unfinished:
        return None
    solution = path.solution(segment, complex(lam))
    x, fused = solution.x[:n], solution.x[n:] == 0
    x = tied(x, B[fused])
    return [x, on_lattice(x, B, fused)], solution.dual[:m], -_HEAVY * solution.dual[m:] / sizes


def _power_of_two(sizes: Any) -> Any:
    """Scaling by one rounds nothing."""
    return np.ldexp(1.0, np.frexp(sizes)[1])
