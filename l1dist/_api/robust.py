"""The ℓ₁ loss with an ℓ₁ penalty, posed as basis pursuit on [A, I]."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import CheckedInput, checked_input, public
from l1dist._api.signatures import RobustKeywords
from l1dist._core.driver import Controls, drive, report
from l1dist._core.method import objection
from l1dist._core.model import Model
from l1dist._core.result import Result, Status
from l1dist._matrices.stacked import Stacked
from l1dist._penalties.separable import Penalty
from l1dist._typing import Array, MatrixLike, VectorLike
from l1dist.methods._generalized.absolute import AbsoluteLoss
from l1dist.methods._generalized.outliers import drawn_in
from l1dist.methods._generalized.sizes import estimated_norms
from l1dist.methods._generalized.tall import TallInteriorPoint
from l1dist.methods._registry import check_serves, resolve

# n x n systems beat solving on about m slacks where m ≥ 2n, and from this many rows where m ≥ n.
_MANY_ROWS = 500


@public(RobustKeywords)
def l1l1(
    A: MatrixLike,
    b: VectorLike | None = None,
    lam: float | None = None,
    **keywords: Unpack[RobustKeywords],
) -> Result:
    """Minimise Σ sᵢ|aᵢᵀx + c − bᵢ| + λ·Σ wⱼ|xⱼ|, which outliers in b cannot pull far.

    Here s is `sample_weight`, which weighs absolute residuals, and c is the intercept. `method`
    is "interior-point", for few columns, or a method of `basis_pursuit`. `Result.dual` is a y with
    |yᵢ| ≤ sᵢ and |aⱼᵀy| ≤ λwⱼ, and with Σyᵢ = 0 under `fit_intercept`; the dual objective is bᵀy.

    Parameters
    ----------
    A, b
        As for `lasso`.
    lam : float
        λ ≥ 0. Zero gives least absolute deviations.
    **keywords

    Examples
    --------
    >>> import l1dist
    >>> l1dist.l1l1([[1.0], [2.0], [3.0], [4.0]], [2.0, 4.0, 600.0, 8.0], 0.5).x.round(6)
    array([2.])
    """
    strength, options = checks.number("lam", lam), Keywords(**keywords)
    controls = options.controls()
    if options.method != TallInteriorPoint.name:
        resolve(options.method, "basis_pursuit")  # refuse a wrong one before any work
    with checked_input(A, b, options) as inputs:
        nearer = drawn_in(inputs.b, bool(options.fit_intercept))
        while True:
            result = _solve(replace(inputs, b=nearer), strength, controls)
            if nearer is inputs.b:
                return result
            fit = inputs.matrix.matvec(result.x) + result.intercept
            # A row that the fit comes near was no outlier, but heavy.
            kept = np.sign(inputs.b - nearer) * (nearer - fit) > np.abs(nearer - np.median(fit)) / 2
            if (kept | (nearer == inputs.b)).all():
                return _with_outliers(result, inputs, nearer, fit, controls.tol)
            nearer = np.where(kept, nearer, inputs.b) if kept.any() else inputs.b


def _solve(inputs: CheckedInput, lam: float, controls: Controls) -> Result:
    options, tall = inputs.keywords, TallInteriorPoint()
    method = tall if options.method == tall.name else resolve(options.method, "basis_pursuit")
    problem, n = _pose(inputs, lam), inputs.matrix.shape[1]
    suits_tall = inputs.b.size >= min(2 * n, max(_MANY_ROWS, n)) and not objection(tall, problem)
    method = tall if options.method == "auto" and suits_tall else method
    check_serves(method, problem)
    x0 = inputs.x0(Model(inputs.matrix, inputs.b, options.penalty(n, inputs.source.column_labels)))
    if options.callback is not None:
        controls = replace(controls, callback=lambda seen: options.callback(_trimmed(seen, n)))
    result = report(problem.model, drive(problem, method, controls, x0), controls)
    return replace(result, x=result.x[:n].copy())


def _with_outliers(
    result: Result, inputs: CheckedInput, nearer: Array, fit: Array, tol: float
) -> Result:
    """The result for b itself, from that for `nearer`. Their objectives differ by a constant."""
    weights = inputs.keywords.row_weights(fit.size, inputs.source.row_labels)
    weights, beyond = np.ones(fit.size) if weights is None else weights, inputs.b - nearer
    more = float(weights @ np.abs(beyond))
    objective = result.objective + more
    excess = result.gap * result.objective + max(0.0, more - float(result.dual @ beyond))
    gap = excess / objective if more else result.gap
    if result.history is not None:
        result.history["objective"] += more
    return replace(
        result,
        objective=objective,
        gap=gap,
        residual_norm=float(np.linalg.norm(np.sqrt(weights) * (inputs.b - fit))),
        status=Status.PRECISION_LIMIT if result.converged and gap > tol else result.status,
        message=result.message.replace(f"{result.gap:.1e}", f"{gap:.1e}"),
        products=inputs.matrix.usage.products,
    )


def _pose(inputs: CheckedInput, lam: float) -> AbsoluteLoss:
    matrix, options, source = inputs.matrix, inputs.keywords, inputs.source
    m, n = matrix.shape
    own, weights = options.penalty(n, source.names), options.row_weights(m, source.row_labels)
    weights = np.ones(m) if weights is None else weights
    # Slack columns as long as A's keep every method's steps free of units.
    norms = estimated_norms(matrix, probes=1)
    height = float(np.sqrt(np.mean(norms**2))) if norms.any() else 1.0
    # A row of weight zero is masked, which is cheaper than leaving its slack unpenalised.
    counted = weights > 0
    penalty = Penalty(
        n + m,
        np.append(np.broadcast_to(lam * own.weights, n), height * np.where(counted, weights, 1)),
        np.append(np.broadcast_to(own.lower, n), np.where(counted, -np.inf, 0)),
        np.append(np.broadcast_to(own.upper, n), np.where(counted, np.inf, 0)),
    )
    stack = Stacked(matrix, height)
    model = Model(
        stack,
        inputs.b,
        penalty,
        row_weights=None if counted.all() else counted.astype(float),
        fit_intercept=bool(options.fit_intercept),
        names=source.names,
    )
    return AbsoluteLoss(model, stack, lam, weights)


def _trimmed(snapshot: Any, n: int) -> Any:
    """A callback sees x without the slacks."""
    snapshot.x = snapshot.x[:n]
    return snapshot
