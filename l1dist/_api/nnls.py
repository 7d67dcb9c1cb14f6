"""Nonnegative least squares."""

from typing import Any

from l1dist._api.keywords import PLACE, RUN, Keywords
from l1dist._api.public import public, solve
from l1dist._core.lasso import Lasso
from l1dist._core.result import Result


@public("fit_intercept", "sample_weight", *RUN, *PLACE)
def nnls(A: Any, b: Any = None, **keywords: Any) -> Result:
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
