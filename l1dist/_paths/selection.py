"""`select`."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from l1dist._api import checks
from l1dist._api.cohorts import for_everyone
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_aligned
from l1dist._api.public import public
from l1dist._api.signatures import PathKeywords
from l1dist._core.driver import Outcome, report
from l1dist._core.model import Model
from l1dist._core.result import Result, Status
from l1dist._errors import InputError
from l1dist._losses import LOSSES
from l1dist._options import check_choice
from l1dist._paths.folds import make_folds
from l1dist._paths.grids import LEAST_RATIO, checked_lams, continued, falling_grid
from l1dist._paths.pdasc_selection import follow
from l1dist._paths.rules import DISCREPANCY, INFORMATION, Rule
from l1dist._paths.solver import Paths, Solver, solver_for
from l1dist._paths.validation import Curve, cross_validate, fit_at, with_doubts
from l1dist._typing import Array, MatrixLike, VectorLike
from l1dist.methods._papers.pdasc.pdasc import PDASC

_CROSS_VALIDATION = ("cv", "cv-1se")
_TOO_MANY = "even the first λ has more than max_nonzero nonzeros; give larger lams"


@public(PathKeywords)
def select(
    A: MatrixLike,
    b: VectorLike | None = None,
    rule: str | None = None,
    sigma: float | None = None,
    *,
    lams: VectorLike | None = None,
    n_lams: int = 100,
    lam_min_ratio: float | None = None,
    max_nonzero: int | None = None,
    patience: int | None = None,
    cv: Any = 5,
    groups: VectorLike | None = None,
    gamma: float = 1.0,
    fan_out: bool | str = "auto",
    **keywords: Unpack[PathKeywords],
) -> Result:
    """The certified Lasso at a λ that a rule chooses from a grid.

    With k nonzeros and the residual sum of squares RSS, the rules are:

    ============  ==================================================================================
    "cv"          the least mean squared error on held-out rows
    "cv-1se"      the largest λ whose error is within one standard error of that
    "bic"         the least m·ln(RSS/m) + k·ln m, over k ≤ m/2
    "ebic"        the same plus 2γ·ln C(n, k), which suits n > m
    "bic-pdasc"   the least RSS/2 + k·ln(m)/m, (24) of the PDASC paper; it depends on b's units
    "dp"          the largest λ with ‖Ax − b‖ ≤ σ
    "mdp"         the largest λ at which least squares on the support has ‖Az − b‖ ≤ σ
    ============  ==================================================================================

    For the logistic loss the deviance, twice the loss, stands for the squared error and for
    m·ln(RSS/m). A number of folds is then stratified, and the curve also has their mean `auc`.

    With `method="pdasc"`, the rules other than cross-validation follow that paper's Algorithm 2:
    one continuation, by default on the method's own grid, and a certified solve at the choice only.

    Parameters
    ----------
    A, b
        As for `lasso`.
    rule : str
        By default "mdp" where `sigma` is given, and "cv" otherwise.
    sigma : float
        The norm of the noise, for "dp" and "mdp". If it is not reached, the status is `INFEASIBLE`.
    lams, n_lams, lam_min_ratio, max_nonzero
        As for `lasso_path`. Unless `lams` is given, the rules other than cross-validation go on
        down at the same spacing until they are met or m/2 columns are in. Cross-validation goes on
        while its best λ is the last, unless `lam_min_ratio` is given too. A choice that is still at
        an edge of the grid gets a warning.
    patience : int
        Stop once the held-out error, or the criterion, has not improved for this many values.
    cv : int, a scikit-learn splitter, or pairs of row numbers
        A number means that many runs of consecutive rows, unshuffled. Centring and scaling are
        fitted within each fold, and λ and `l2` are scaled by its share of the rows' weight.
    groups : array_like, shape (m,)
        For splitters that take them.
    gamma : float
        γ of "ebic".
    fan_out : bool or "auto"
        As for `lasso_path`, for the folds.
    **keywords

    Returns
    -------
    Result
        `lam` is the choice. `extras["selection"]` is the curve behind it, a Dataset along `lam`.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> A = np.random.default_rng(0).standard_normal((40, 100))
    >>> l1dist.select(A, 2 * A[:, 3] - A[:, 50], sigma=1e-6).support
    array([ 3, 50])
    """
    rule = rule or ("cv" if sigma is None else "mdp")
    check_choice("rule", rule, (*_CROSS_VALIDATION, *INFORMATION, *DISCREPANCY))
    if rule in DISCREPANCY and sigma is None:
        raise InputError(f"rule {rule!r} needs sigma, the norm of the noise")
    noise, gamma = checks.number("sigma", sigma or 0.0), checks.number("gamma", gamma)
    if patience is not None:
        patience = checks.count("patience", patience, 1)
        if rule in DISCREPANCY:
            raise InputError(f"patience does not apply to {rule!r}; use cv or a criterion like bic")
    if lams is None:
        grid = falling_grid(n_lams, 0.01 if lam_min_ratio is None else lam_min_ratio)
    else:
        grid = np.sort(checked_lams(lams))[::-1]
    validating, shared = rule in _CROSS_VALIDATION, Keywords(**keywords)
    loss = LOSSES[shared.loss]
    if not loss.quadratic and rule in (*DISCREPANCY, "bic-pdasc"):
        raise InputError(f"rule {rule!r} is only for least squares; use cv, cv-1se, bic or ebic")
    folds = (cv if isinstance(cv, int) else 5) if validating else 1
    with solver_for(
        A, b, shared, validating and fan_out, folds=folds, max_nonzero=max_nonzero
    ) as solver:
        if not validating:
            if _in_one_run(solver) and lams is None and (n_lams, lam_min_ratio) == (100, None):
                grid = continued(solver.method.factor ** np.arange(2.0), 0.0099)  # type: ignore[attr-defined]
            return _follow_rule(solver, rule, grid, lams is None, noise, gamma, patience)
        whole = solver.spec(solver.inputs.b)
        source, kept = solver.inputs.source, solver.inputs.beside.kept
        if source.cohort is not None and groups is not None:
            groups = np.asarray(for_everyone("groups", groups, source.cohort.people))[kept]
        check_aligned("groups", groups, source.row_labels, "rows")
        curve = cross_validate(
            solver,
            make_folds(cv, whole.b, whole.row_weights, groups, classes=loss.classifies, kept=kept),
            whole,
            lambda model: grid * model.lambda_max() if lams is None else grid,
            grid.size,
            patience=patience,
            goes_on=lams is None and lam_min_ratio is None,
        )
        return _validated(solver, rule, curve)


def _with_curve(
    solver: Solver, model: Model, outcome: Outcome, rule: str, curve: dict[str, Any], lams: Array
) -> Result:
    result = report(model, outcome, solver.controls)
    if "converged" in curve:
        result = with_doubts(solver, result, int(np.count_nonzero(~curve["converged"][1])))
    result._defer("selection", partial(_dataset, curve, lams, {"rule": rule, "chosen": result.lam}))
    if result.converged and rule not in DISCREPANCY:
        result._warning = _at_an_edge(model, lams, int(np.argmin(curve["criterion"][1])))
    return result


def _dataset(curve: dict[str, Any], lams: Array, attributes: dict[str, Any]) -> Any:
    import xarray

    return xarray.Dataset(curve, {"lam": lams}, attributes)


def _at_an_edge(model: Model, lams: Array, best: int) -> str | None:
    """Why a better λ may lie beyond the grid."""
    if best == lams.size - 1 > 0 and lams[-1] > 0:
        return (
            f"the best λ is the grid's last, {lams[-1]:.3g}, so a smaller one may be better: lower "
            "lam_min_ratio, raise max_nonzero, or standardize columns whose units differ"
        )
    if best == 0 < lams.size - 1 and lams[0] < model.lambda_max() * (1 - 1e-9):
        return f"the best λ is the grid's first, {lams[0]:.3g}, so a larger one may be better"
    return None


def _validated(solver: Solver, rule: str, curve: Curve) -> Result:
    model, outcome = fit_at(solver, curve, curve.choice(rule == "cv-1se"))
    variables = {
        "criterion": ("lam", curve.mean),
        "standard_error": ("lam", curve.standard_error),
        "fold_error": (("lam", "fold"), curve.errors),
        "converged": ("lam", curve.certified),
    }
    if model.loss.classifies:
        known = np.isfinite(curve.areas[0])  # a fold may have no case to test
        areas = curve.areas[:, known].mean(axis=1) if known.any() else curve.areas[:, 0]
        variables["auc"] = "lam", areas
    return _with_curve(solver, model, outcome, rule, variables, curve.lams)


def _follow_rule(
    solver: Solver,
    name: str,
    grid: Array,
    relative: bool,
    sigma: float,
    gamma: float,
    patience: int | None,
) -> Result:
    controls, asked, spec = solver.controls, grid.size, solver.spec(solver.inputs.b)
    model, weights = solver.inputs.model(), spec.row_weights
    rows = model.run * (len(spec.b) if weights is None else int(np.count_nonzero(weights)))
    rule = Rule(name, model, rows, sigma, gamma, controls.tol, asked, patience)
    paths = Paths(solver, [spec], [model], rule)
    paths.begin(asked)
    if relative:
        grid = continued(grid, LEAST_RATIO) if grid[-1] > LEAST_RATIO else grid
        grid = grid * model.lambda_max() if model.lambda_max() else np.zeros(1)
    if _in_one_run(solver) and grid[-1] > 0 and model.penalty.penalises:
        result = _along_one_run(solver, model, grid, rule)
    else:
        result = _along_a_path(solver, model, grid, rule, paths)
    if name in DISCREPANCY and not rule.met and result.converged:
        return replace(
            result,
            status=Status.INFEASIBLE,
            message=f"rule {name!r} was not met: the residual is still {rule.criterion[-1]:.6g} "
            f"with {result.support.size} columns in, and sigma is {sigma:g}",
        )
    return result


def _in_one_run(solver: Solver) -> bool:
    """Whether PDASC serves the model, and nothing asks for each point's own solve."""
    keywords = solver.inputs.keywords
    plain = solver.inputs.form is None and LOSSES[keywords.loss].quadratic
    return isinstance(solver.method, PDASC) and plain and keywords.x0 is keywords.checkpoint is None


def _along_one_run(solver: Solver, model: Model, grid: Array, rule: Rule) -> Result:
    assert isinstance(solver.method, PDASC)
    found = follow(solver.method, model, grid, rule, solver.max_nonzero, solver.lone_controls)
    if found is None:
        raise InputError(_TOO_MANY)
    (best, outcome), count = found, len(rule.criterion)
    curve = {"criterion": ("lam", rule.criterion), "nnz": ("lam", rule.sizes)}
    result = _with_curve(solver, model, outcome, rule.name, curve, grid[:count])
    curve["converged"] = "lam", ((np.arange(count) == best) & result.converged).tolist()
    return result


def _along_a_path(solver: Solver, model: Model, grid: Array, rule: Rule, paths: Paths) -> Result:
    controls, found = solver.controls, paths.advance(grid, grid.size)[0]
    if not found.points:
        raise InputError(_TOO_MANY)
    best, count = rule.choice(), len(found.points)
    # Below the grid, a point that float64 cannot certify ends the path, and does not count.
    certified = np.array([each.error <= controls.tol for each in found.certificates])
    spent = count > rule.asked and not certified[-1] and not controls.expired()
    kept = count - (spent and best < count - 1)
    curve = {
        "criterion": ("lam", rule.criterion[:kept]),
        "nnz": ("lam", rule.sizes[:kept]),
        "converged": ("lam", certified[:kept]),
    }
    outcome = solver.outcome(model, found, best, count)
    return _with_curve(solver, model, outcome, rule.name, curve, grid[:kept])
