"""The exact path of the Lasso."""

import time
from itertools import islice
from typing import TYPE_CHECKING, Unpack

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import checked_input, public
from l1dist._api.signatures import HomotopyKeywords
from l1dist._core.lasso import Lasso
from l1dist._core.path import path_dataset
from l1dist._typing import MatrixLike, VectorLike
from l1dist.methods._papers.pursuit.knots import knots
from l1dist.methods._papers.pursuit.plain_path import plain_knots

if TYPE_CHECKING:
    import xarray

_ROUNDING = 1e-13  # no exact path would have smaller gaps


@public(HomotopyKeywords)
def homotopy(
    A: MatrixLike,
    b: VectorLike | None = None,
    lam_min: float = 0,
    *,
    max_knots: int | None = None,
    **keywords: Unpack[HomotopyKeywords],
) -> "xarray.Dataset":
    """The solutions of min ½‖Ax − b‖² + λ·Σ wⱼ|xⱼ| at every λ where the support changes.

    x is linear in λ between these knots, so ``path.x.interp(lam=...)`` is exact. λ falls strictly
    from `lambda_max` to `lam_min`, and each knot has its own certificate.

    Parameters
    ----------
    A, b
        As for `lasso`.
    lam_min : float
        Where the path ends. At 0 that is the least-squares solution of least 1-norm. At
        `lambda_max` or above, the path is the one point at `lam_min`.
    max_knots : int
        Return only so many knots, from the top.
    **keywords

    Returns
    -------
    xarray.Dataset
        As for `lasso_path`.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> path = l1dist.homotopy(np.eye(3), [3.0, 0.5, -2.0])
    >>> path.lam.values.round(9), path.nnz.values
    (array([3. , 2. , 0.5, 0. ]), array([0, 1, 2, 3]))
    """
    end, options = checks.number("lam_min", lam_min), Keywords(**keywords)
    more = None if max_knots is None else checks.count("max_knots", max_knots, 1) - 1
    controls = options.controls()
    tol = controls.tol
    with checked_input(A, b, options) as inputs:
        model = inputs.model()
        top = Lasso(model, max(end, model.lambda_max()))
        x, residual, scan = model.baseline
        scan = scan if top.has_dual_bound else top.scan(x, residual)
        lower = plain_knots(model, end, tol) if top.lam > end and more is None else []
        lower = lower or [
            (knot.x, Lasso(model, knot.lam).verdict(knot.x, knot.residual, knot.scan, tol))
            for knot in islice(knots(model, end), more)
        ]
        found = [(x, top.verdict(x, residual, scan, tol)), *lower]
        if not all(certificate.error <= max(tol, _ROUNDING) for _, certificate in found):
            from l1dist._core.finish import exact_knots

            exact = exact_knots(model, end, None if more is None else more + 1)
            found = [(knot.x, knot.certificate) for knot in exact] if exact else found
        points, certificates = zip(*found, strict=True)
        lams = [certificate.lam for certificate in certificates]
        seconds = time.perf_counter() - controls.started
        return path_dataset(
            model, lams, points, certificates, tol=tol, method="homotopy", seconds=seconds
        )
