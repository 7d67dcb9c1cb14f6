"""The generalized Lasso, and its two common cases on a signal."""

from dataclasses import replace
from typing import Any, NoReturn, Unpack

import numpy as np
import scipy.sparse

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_labels
from l1dist._api.public import checked_input, public
from l1dist._api.signatures import LeastSquaresKeywords, SignalKeywords
from l1dist._api.sources import recognise, sparse_copy
from l1dist._core.driver import Controls, Outcome, drive, report
from l1dist._core.lasso import Lasso
from l1dist._core.method import Method, objection
from l1dist._core.model import Model
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._options import check_choice
from l1dist._point import Point
from l1dist._typing import MatrixLike, VectorLike
from l1dist.methods._generalized.chain import Chain
from l1dist.methods._generalized.differences import differences
from l1dist.methods._generalized.interior import InteriorPoint
from l1dist.methods._generalized.problem import GeneralizedLasso
from l1dist.methods._registry import resolve

# `auto` takes the first that has no objection.
_METHODS: dict[str, Method] = {method.name: method for method in (Chain(), InteriorPoint())}


@public(LeastSquaresKeywords)
def generalized_lasso(
    A: MatrixLike,
    b: VectorLike | None = None,
    B: MatrixLike | None = None,
    lam: float | None = None,
    **keywords: Unpack[LeastSquaresKeywords],
) -> Result:
    """Minimise ½‖Ax − b‖² + λ‖Bx‖₁, and certify the answer.

    `Result.dual` is a y, and ``Result.extras["penalty_dual"]`` a u, with Aᵀy = Bᵀu and ‖u‖∞ ≤ λ.
    The dual objective is bᵀy − ½‖y‖². `method` is "auto", "chain" or "interior-point".

    Parameters
    ----------
    A, b
        As for `lasso`. ``A=None`` is the identity.
    B : matrix, shape (p, n)
        Of any kind that A may be, and of any rank. It is read into a sparse matrix, which for an
        operator takes n products.
    lam : float
        λ ≥ 0.
    **keywords

    Examples
    --------
    >>> import l1dist
    >>> l1dist.generalized_lasso([[1.0, 0.0], [0.0, 2.0]], [5.0, 0.0], [[1, -1]], 9.0).x.round(6)
    array([1., 1.])
    """
    if B is None:
        raise InputError("B is missing; with the identity for B, the problem is that of `lasso`")
    return _solve(A, b, B, lam, Keywords(**keywords))


@public(SignalKeywords)
def fused_lasso(b: VectorLike, lam: float, **keywords: Unpack[SignalKeywords]) -> Result:
    """Fit a piecewise-constant signal: minimise ½‖x − b‖² + λ·Σ|xᵢ₊₁ − xᵢ|.

    Parameters
    ----------
    b : array_like, shape (n,)
    lam : float
        λ ≥ 0.
    **keywords

    Examples
    --------
    >>> import l1dist
    >>> l1dist.fused_lasso([0.0, 0.0, 4.0, 4.0], 1.0).x
    array([0.5, 0.5, 3.5, 3.5])
    """
    return _solve(None, b, differences(_length(b), 1), lam, Keywords(**keywords))


@public(SignalKeywords)
def trend_filter(
    b: VectorLike, lam: float, *, order: int = 1, **keywords: Unpack[SignalKeywords]
) -> Result:
    """Fit a piecewise polynomial: minimise ½‖x − b‖² + λ‖numpy.diff(x, order + 1)‖₁.

    Parameters
    ----------
    b : array_like, shape (n,)
        Evenly spaced samples.
    lam : float
        λ ≥ 0.
    order : int
        The degree of the pieces: 0 is `fused_lasso`, 1 linear, 2 quadratic.
    **keywords

    Examples
    --------
    >>> import l1dist
    >>> l1dist.trend_filter([1.0, 5.0, 3.0], 10.0).x.round(6)
    array([2., 3., 4.])
    """
    B = differences(_length(b), checks.count("order", order) + 1)
    return _solve(None, b, B, lam, Keywords(**keywords))


def _length(b: Any) -> int:
    """The length of a signal, which is the size of the identity that stands for A."""
    shape = () if b is None else checks.floats("b", b).shape
    if len(shape) != 1 and not (len(shape) == 2 and 1 in shape):
        found = "is missing" if b is None else f"has shape {shape}"
        raise InputError(f"b must be one signal, a vector, but {found}")
    return int(np.prod(shape))


def _solve(A: Any, b: Any, B: Any, lam: float | None, options: Keywords) -> Result:
    strength, controls = checks.number("lam", lam), options.controls()
    check_choice("method", options.method, ["auto", *_METHODS])
    identity = A is None and options.sample_weight is None and not options.fit_intercept
    design = scipy.sparse.eye_array(_length(b), format="csc") if A is None else A
    with checked_input(design, b, options) as inputs:
        model = inputs.model()
        m, n = model.matrix.shape
        if A is None:  # x is then labelled as b is
            labelled = replace(inputs.source, numbered=inputs.source.row_labels)
            inputs = replace(inputs, source=labelled)
        B = _read_penalty_matrix(B, n, inputs.source.column_labels, options)
        x0 = inputs.x0(model)
        if strength and B.nnz:
            problem = GeneralizedLasso(model, B, strength, identity=identity)
            outcome = drive(problem, _choose(options.method, problem), controls, x0)
            y, u = np.split(outcome.certificate.dual, [m])
            outcome = outcome._replace(certificate=outcome.certificate._replace(dual=y))
        else:
            outcome = _least_squares(model, controls, Point.of(inputs.b) if A is None else x0)
            u = np.zeros(B.shape[0])
        result = report(model, outcome, controls)
    return replace(result, lam=strength, extras={"penalty_dual": u}, _refit=_refuse_refit)


def _least_squares(model: Model, controls: Controls, x0: Point | None) -> Outcome:
    return drive(Lasso(model, 0.0), resolve("auto", "lasso"), controls, x0)


def _choose(name: str, problem: GeneralizedLasso) -> Method:
    able = [method for method in _METHODS.values() if not objection(method, problem)]
    if name == "auto":
        return able[0]
    if reason := objection(_METHODS[name], problem):
        raise InputError(f"method {name!r} {reason}; use {able[0].name!r}")
    return _METHODS[name]


def _read_penalty_matrix(B: Any, n: int, labels: Any, options: Keywords) -> Any:
    """B as a new CSR array of float64, with sorted, distinct and nonzero entries."""
    source = recognise(B, options.storage_options, "B")
    check_labels("B", source.column_labels, labels, "columns")
    B = scipy.sparse.csr_array(sparse_copy(source, options.client, options.storage_options, "B"))
    if B.shape[1] != n:
        raise InputError(f"B has {B.shape[1]} columns, but x has {n} entries")
    B.eliminate_zeros()
    return B


def _refuse_refit(result: Result) -> NoReturn:
    raise InputError("debias() refits a sparse x; the generalized Lasso makes Bx sparse instead")
