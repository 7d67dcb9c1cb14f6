"""The dual problem of Friedlander and Saunders, with any bounds on Aᵀy."""

from typing import Unpack

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_aligned
from l1dist._api.public import checked_input, public
from l1dist._api.signatures import DualKeywords
from l1dist._core.driver import report
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._typing import MatrixLike, VectorLike
from l1dist.methods._papers.pursuit.general import solve_general


@public(DualKeywords)
def bpdual(
    A: MatrixLike,
    b: VectorLike | None = None,
    lam: float | None = None,
    *,
    lower: VectorLike = -1.0,
    upper: VectorLike = 1.0,
    **keywords: Unpack[DualKeywords],
) -> Result:
    """Minimise ½‖Ax − b‖² + λ·Σ cⱼ(xⱼ), where cⱼ is uⱼxⱼ for xⱼ ≥ 0 and ℓⱼxⱼ below.

    It solves the dual, max bᵀy − ½‖y‖² subject to λℓ ≤ Aᵀy ≤ λu, by the active-set method. At
    λ = 0 the problem is min Σ cⱼ(xⱼ) subject to Ax = b, whose dual is max bᵀy subject to
    ℓ ≤ Aᵀy ≤ u. As the objective may be negative, `gap` is a share of the sum of its terms' sizes.
    The status is `INFEASIBLE` if no x meets Ax = b, and `NO_MINIMUM` if no y meets the bounds.

    Parameters
    ----------
    A, b
        As for `lasso`. Each iteration takes a product with Aᵀ.
    lam : float
        λ ≥ 0.
    lower, upper : float or array_like, shape (n,)
        ℓ ≤ u. An infinite one forbids xⱼ that sign.
    **keywords

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.bpdual(np.eye(2), [3.0, -3.0], 1.0, lower=-2.0, upper=0.5).x
    array([ 2.5, -1. ])
    """
    options, level = Keywords(**keywords), checks.number("lam", lam)
    controls = options.controls()
    with checked_input(A, b, options) as inputs:
        n, bounds = inputs.matrix.shape[1], []
        for name, bound in ("lower", lower), ("upper", upper):
            check_aligned(name, bound, inputs.source.column_labels, "columns")
            bounds.append(np.broadcast_to(checks.per_column(name, bound, n), n).copy())
        low, high = bounds
        if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
            raise InputError(f"lower and upper leave no value for column {np.argmax(empty)}")
        model = inputs.model()
        result = report(model, solve_general(model, low, high, level, controls), controls)
    if result.status == "no_minimum":
        result.message = (
            "there is no minimum: no y meets the bounds, so the objective falls forever"
        )
    return result
