"""Cross-validation on scikit-learn's scale: λ = total·alpha·ratio, l2 = total·alpha·(1 − ratio)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from l1dist._api.keywords import Keywords
from l1dist._core.driver import report
from l1dist._core.model import Model
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._paths.folds import make_folds
from l1dist._paths.grids import checked_lams
from l1dist._paths.solver import Solver, solver_for
from l1dist._paths.validation import Curve, cross_validate, fit_at, with_doubts
from l1dist._typing import Array


class Validated(NamedTuple):
    alphas: Array
    """By ratio and alpha."""
    errors: Array
    """By ratio, alpha and fold."""
    ratio: float
    alpha: float
    result: Result


class _Best(NamedTuple):
    error: float
    ratio: float
    alpha: float
    solver: Solver
    curve: Curve
    ridge: float


def cross_validate_alphas(
    A: Any,
    b: Array,
    keywords: Keywords,
    ratios: Sequence[float],
    grid: Array,
    relative: bool,
    cv: Any,
    groups: Any,
) -> Validated:
    """`grid` is the falling alphas, or with `relative` their shares of each ratio's top one."""
    if not ratios or (relative and not all(ratios)):
        raise InputError("l1_ratio needs a value, and l1_ratio=0 needs a list of alphas")
    grid, alphas, errors, best, doubtful = checked_lams(grid), [], [], None, 0
    with solver_for(A, b, keywords, "auto", folds=cv if isinstance(cv, int) else 5) as solver:
        whole = solver.spec(solver.inputs.b)
        total = whole.b.size if whole.row_weights is None else float(whole.row_weights.sum())
        classes = solver.inputs.beside.classes is not None
        folds = make_folds(cv, whole.b, whole.row_weights, groups, classes=classes)
        for ratio in ratios:

            def lams_of(model: Model, ratio: float = ratio) -> Array:
                top = model.lambda_max() if relative else total * ratio
                return (top or total * ratio * float(np.finfo(float).resolution)) * grid

            if ratio:
                spec = whole._replace(ridge=(1 - ratio) / ratio)
                curve = cross_validate(solver, folds, spec, lams_of, grid.size)
                runs = [(solver, curve, curve.lams / (total * ratio) if relative else grid)]
            else:  # λ is zero throughout, so each alpha is a model of its own
                spec, solvers = whole, [_with_l2(solver, total * alpha) for alpha in grid]
                runs = [
                    (each, cross_validate(each, folds, whole, lambda _: np.zeros(1), 1), alpha)
                    for each, alpha in zip(solvers, grid[:, np.newaxis], strict=True)
                ]
            for each, curve, own in runs:
                k, doubtful = curve.choice(), doubtful + int(np.count_nonzero(~curve.certified))
                if best is None or curve.mean[k] < best.error:
                    best = _Best(curve.mean[k], ratio, float(own[k]), each, curve, spec.ridge)
            alphas.append(np.concatenate([own for _, _, own in runs]))
            errors.append(np.concatenate([curve.errors for _, curve, _ in runs]))
        assert best is not None
        model, outcome = fit_at(best.solver, best.curve, best.curve.choice(), best.ridge)
        result = with_doubts(solver, report(model, outcome, solver.controls), doubtful)
    return Validated(np.array(alphas), np.array(errors), best.ratio, best.alpha, result)


def _with_l2(solver: Solver, l2: float) -> Solver:
    keywords = replace(solver.inputs.keywords, l2=l2)
    return replace(solver, inputs=replace(solver.inputs, keywords=keywords))
