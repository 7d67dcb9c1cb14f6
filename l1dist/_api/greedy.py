"""Orthogonal matching pursuit."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import checked_input, public
from l1dist._api.signatures import GreedyKeywords
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.driver import Outcome, report
from l1dist._core.problem import Certificate, GapKind
from l1dist._core.result import Result, Status
from l1dist._typing import MatrixLike, VectorLike
from l1dist.methods._papers.pursuit.greedy import matching_pursuit


@public(GreedyKeywords)
def omp(
    A: MatrixLike,
    b: VectorLike | None = None,
    *,
    n_nonzero: int | None = None,
    sigma: float | None = None,
    **keywords: Unpack[GreedyKeywords],
) -> Result:
    """Orthogonal matching pursuit: add the column with the largest |aⱼᵀr|/‖aⱼ‖, and refit.

    It also stops when no column can lower the residual, so at the rank of A at the latest. There
    is no certificate: `gap` is NaN, and `objective` is ½‖r‖². `extras["order"]` lists the columns
    as they were chosen.

    Parameters
    ----------
    A, b
        As for `lasso`.
    n_nonzero : int
        The most columns to choose.
    sigma : float
        Stop once ‖Ax − b‖ ≤ σ. If that is not reached, the status is `INFEASIBLE`, or `MAX_ITER`
        where `n_nonzero` came first.
    **keywords

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.omp(np.diag([1.0, 10.0, 1.0]), [3.0, 1.0, -2.0], n_nonzero=2).x
    array([ 3.,  0., -2.])
    """
    asked = np.inf if n_nonzero is None else checks.count("n_nonzero", n_nonzero)
    bound = 0.0 if sigma is None else checks.number("sigma", sigma)
    options = Keywords(**keywords)
    controls = options.controls()
    with checked_input(A, b, options) as inputs:
        model = inputs.model()
        x, trusted = matching_pursuit(model, int(min(asked, *model.matrix.shape)), bound)
        residual = model.residual(x)
        norm, status = float(np.linalg.norm(residual)), Status.FINISHED
        if sigma is not None and norm > bound + 10 * EXACT_FIT * model.b_norm:
            cut_short = x.columns.size == asked < min(model.matrix.shape)
            status = Status.MAX_ITER if cut_short else Status.INFEASIBLE
        status = status if trusted else Status.PRECISION_LIMIT
        certificate = Certificate(norm**2 / 2, np.nan, GapKind.NONE, residual, norm, np.nan)
        extras = {"order": x.columns.copy()}
        outcome = Outcome(x, certificate, status, "omp", x.columns.size, extras=extras)
        result = report(model, outcome, controls)
    if status is Status.MAX_ITER:
        message = f"reached n_nonzero before sigma={bound:g}: the residual norm is {norm:.6g}"
        return replace(result, message=message)
    if status is Status.PRECISION_LIMIT:
        return replace(result, message="the rows differ too much in size for float64 to rank atoms")
    return result
