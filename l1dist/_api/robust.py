"""The ℓ₁ loss with an ℓ₁ penalty, posed as basis pursuit on [A, I]."""

from dataclasses import replace
from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import PLACE, RUN, Keywords
from l1dist._api.public import Given, given, public
from l1dist._core.driver import drive, report
from l1dist._core.method import objection
from l1dist._core.model import Model
from l1dist._core.penalty import Penalty
from l1dist._core.result import Result
from l1dist._generalized.absolute import AbsoluteLoss
from l1dist._generalized.sizes import estimated_norms
from l1dist._generalized.tall import TallInteriorPoint
from l1dist._matrices.stacked import Stacked
from l1dist.methods._registry import check_serves, resolve

# n x n systems beat solving on about m slacks where m ≥ 2n, and from this many rows where m ≥ n.
_MANY_ROWS = 500


@public("penalty_weights", "positive", "fit_intercept", "sample_weight", *RUN, *PLACE)
def l1l1(A: Any, b: Any = None, lam: float | None = None, **keywords: Any) -> Result:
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
    tall, controls = TallInteriorPoint(), options.controls()
    method = tall if options.method == tall.name else resolve(options.method, "basis_pursuit")
    with given(A, b, options) as inputs:
        problem, n = _pose(inputs, strength), inputs.matrix.shape[1]
        suits_tall = inputs.b.size >= min(2 * n, max(_MANY_ROWS, n)) and not objection(
            tall, problem
        )
        method = tall if options.method == "auto" and suits_tall else method
        check_serves(method, problem)
        x0 = inputs.x0(Model(inputs.matrix, inputs.b, options.penalty(n, inputs.source.names)))
        if options.callback is not None:
            controls = replace(controls, callback=lambda seen: options.callback(_trimmed(seen, n)))
        outcome = drive(problem, method, controls, x0)
        result = report(problem.model, outcome, controls)
    return replace(result, x=result.x[:n].copy())


def _pose(inputs: Given, lam: float) -> AbsoluteLoss:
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
