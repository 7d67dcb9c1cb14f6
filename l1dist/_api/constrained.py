"""Basis pursuit, its noisy form, and the Lasso with a bound on the 1-norm."""

from collections.abc import Callable
from typing import Any, Unpack

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.levelling import Levelled
from l1dist._api.public import checked_input, public, solve
from l1dist._api.signatures import ConstrainedKeywords
from l1dist._core.constrained import BasisPursuit, BasisPursuitDenoise, ConstrainedLasso
from l1dist._core.driver import drive, report
from l1dist._core.model import Model
from l1dist._core.problem import Problem
from l1dist._core.result import Result
from l1dist._typing import MatrixLike, VectorLike
from l1dist.methods._registry import check_serves, resolve


@public(ConstrainedKeywords)
def bpdn(
    A: MatrixLike,
    b: VectorLike | None = None,
    sigma: float | None = None,
    **keywords: Unpack[ConstrainedKeywords],
) -> Result:
    """Minimise Σ wⱼ|xⱼ| subject to ‖Ax − b‖ ≤ σ, and certify the answer.

    If σ is below the least-squares residual, the status is `INFEASIBLE`.

    Parameters
    ----------
    A, b
        As for `lasso`.
    sigma : float
        σ ≥ 0: the norm of the noise, not its standard deviation.
    **keywords

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.bpdn(np.eye(2), [5.0, 3.0], 5.0).x.round(5)
    array([1., 0.])
    """
    bound = checks.number("sigma", sigma)
    return (solve if bound else _solve_equations)(
        "bpdn", A, b, Keywords(**keywords), lambda model: BasisPursuitDenoise(model, bound)
    )


@public(ConstrainedKeywords)
def basis_pursuit(
    A: MatrixLike, b: VectorLike | None = None, **keywords: Unpack[ConstrainedKeywords]
) -> Result:
    """Minimise Σ wⱼ|xⱼ| subject to Ax = b, and certify the answer.

    The constraint counts as met where ‖Ax − b‖ ≤ tol·‖b‖. Rows of very different sizes are first
    scaled to one size, so that it holds for the light ones too.

    Parameters
    ----------
    A, b
        As for `lasso`.
    **keywords

    Examples
    --------
    >>> import l1dist
    >>> l1dist.basis_pursuit([[1.0, 2.0, 1.0]], [4.0]).x.round(6)
    array([0., 2., 0.])
    """
    return _solve_equations("basis_pursuit", A, b, Keywords(**keywords), BasisPursuit)


@public(ConstrainedKeywords)
def constrained_lasso(
    A: MatrixLike,
    b: VectorLike | None = None,
    tau: float | None = None,
    **keywords: Unpack[ConstrainedKeywords],
) -> Result:
    """Minimise ‖Ax − b‖ subject to Σ wⱼ|xⱼ| ≤ τ, and certify the answer.

    Parameters
    ----------
    A, b
        As for `lasso`.
    tau : float
        τ ≥ 0.
    **keywords

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.constrained_lasso(np.eye(2), [5.0, 3.0], 4.0).x.round(5)
    array([3., 1.])
    """
    bound = checks.number("tau", tau)
    return solve(
        "constrained_lasso",
        A,
        b,
        Keywords(**keywords),
        lambda model: ConstrainedLasso(model, bound),
    )


def _solve_equations(
    name: str, A: Any, b: Any, keywords: Keywords, pose: Callable[[Model], Problem]
) -> Result:
    """`solve`, where the constraint is Ax = b."""
    method, controls = resolve(keywords.method, name), keywords.controls()
    with checked_input(A, b, keywords, complex_too=True) as inputs:
        rows = Levelled(inputs, looks_ahead=method.looks_ahead)
        x0, problem = inputs.x0(rows.model), pose(rows.model)
        check_serves(method, problem)
        return rows.restored(report(rows.model, drive(problem, method, controls, x0), controls))
