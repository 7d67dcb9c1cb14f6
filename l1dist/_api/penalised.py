"""The Lasso."""

from typing import Any, Unpack

from l1dist._api import checks, small, small_blocks
from l1dist._api.keywords import Keywords
from l1dist._api.public import checked_input, public, solve
from l1dist._api.signatures import LambdaMaxKeywords, LassoKeywords
from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._core.penalised import lasso_on
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._typing import MatrixLike, VectorLike


@public(LassoKeywords)
def lasso(
    A: MatrixLike,
    b: VectorLike | None = None,
    lam: float | None = None,
    *,
    lam_ratio: float | None = None,
    **keywords: Unpack[LassoKeywords],
) -> Result:
    """Minimise ½‖Ax − b‖² + λ·Σ wⱼ|xⱼ|, and certify the answer.

    `loss="logistic"` puts Σ log(1 + exp(−yᵢzᵢ)) in place of the squares, where z = Ax.

    Parameters
    ----------
    A : array, sparse matrix, DataFrame, DataArray, operator, Dask or Zarr array, or store
        The m x n matrix. A store is given by its path or URL. If A or b is complex, so is x.
    b : array_like, shape (m,)
        May be left out where the store holds it. Several targets go to `lasso_path`.
    lam : float
        λ ≥ 0. The loss is not divided by m, so scikit-learn's `alpha` is λ/m.
    lam_ratio : float
        In place of `lam`: that share of `lambda_max`.
    **keywords

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> result = l1dist.lasso(np.eye(3), [3.0, 0.5, -2.0], 1.0)
    >>> result.x.round(9), result.converged
    (array([ 2.,  0., -1.]), True)
    """
    if (lam is None) == (lam_ratio is None):
        raise InputError("give one of lam and lam_ratio")
    value = (
        checks.number("lam", lam) if lam_ratio is None else checks.number("lam_ratio", lam_ratio)
    )

    few: dict[str, Any] = {"relative": lam is None, **keywords}
    if keywords.keys() <= small.KEYWORDS:
        found = small.small_lasso(A, b, value, **few)
        if isinstance(found, Result):
            return found
        keywords["x0"] = found
    elif keywords.keys() <= small_blocks.KEYWORDS:
        result = small_blocks.block_lasso(A, b, value, **few)
        if result is not None:
            return result

    def pose(model: Model) -> Lasso:
        return lasso_on(model, value if lam_ratio is None else value * model.lambda_max())

    return solve(Lasso.name, A, b, Keywords(**keywords), pose)


@public(LambdaMaxKeywords)
def lambda_max(
    A: MatrixLike, b: VectorLike | None = None, **keywords: Unpack[LambdaMaxKeywords]
) -> float:
    """The least λ at which the Lasso's penalised coefficients are all zero: maxⱼ |aⱼᵀr| / wⱼ.

    r is b less its fit by the intercept and the unpenalised columns. A coefficient whose bounds
    exclude zero is instead at its bound nearest to zero.

    Parameters
    ----------
    A, b
        As for `lasso`.
    **keywords

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lambda_max(np.eye(3), [3.0, 0.5, -4.0], positive=True)
    3.0
    """
    with checked_input(A, b, Keywords(**keywords), complex_too=True) as inputs:
        return inputs.model().lambda_max()
