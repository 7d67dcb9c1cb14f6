"""Nonnegative least squares."""

from typing import Unpack

from l1dist._api.keywords import Keywords
from l1dist._api.public import public, solve
from l1dist._api.signatures import LeastSquaresKeywords
from l1dist._core.lasso import Lasso
from l1dist._core.result import Result
from l1dist._typing import MatrixLike, VectorLike


@public(LeastSquaresKeywords)
def nnls(
    A: MatrixLike, b: VectorLike | None = None, **keywords: Unpack[LeastSquaresKeywords]
) -> Result:
    """Minimise ‖Ax − b‖ subject to x ≥ 0.

    This is the Lasso with λ = 0 and `positive`, and takes its methods. `objective` is ½‖Ax − b‖²,
    and `gap` the largest violation of the optimality conditions over ‖aⱼ‖‖b‖.

    Parameters
    ----------
    A, b
        As for `lasso`.
    **keywords

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.nnls(np.eye(2), [3.0, -1.0]).x.round(9)
    array([3., 0.])
    """
    options = Keywords(positive=True, **keywords)
    return solve(Lasso.name, A, b, options, lambda model: Lasso(model, 0.0))
