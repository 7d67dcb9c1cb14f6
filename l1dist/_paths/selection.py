"""`select`."""

from dataclasses import replace
from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import MODEL, PLACE, Keywords
from l1dist._api.public import public
from l1dist._core.driver import Outcome, drive, report
from l1dist._core.lasso import Lasso
from l1dist._core.model import Model, share_baselines
from l1dist._core.point import Point
from l1dist._core.problem import Certificate
from l1dist._core.result import Result, Status
from l1dist._errors import InputError
from l1dist._execution.progress import reporting
from l1dist._options import check_choice
from l1dist._paths.api import PATH_RUN
from l1dist._paths.folds import held_out_errors, make_folds
from l1dist._paths.rules import DISCREPANCY, INFORMATION, Rule
from l1dist._paths.tracks import Solver, Track, checked_lams, falling_grid, make_models, solver_for
from l1dist._paths.walk import Walk, walk_together
from l1dist._typing import Array
from l1dist.methods._registry import resolve

_CROSS_VALIDATION = ("cv", "cv-1se")
_LEAST_RATIO = 1e-10  # of λ_max, below which no rule goes on


@public(*MODEL, *PATH_RUN, *PLACE)
def select(
    A: Any,
    b: Any = None,
    rule: str | None = None,
    sigma: float | None = None,
    *,
    lams: Any = None,
    n_lams: int = 100,
    lam_min_ratio: float = 0.01,
    cv: Any = 5,
    groups: Any = None,
    gamma: float = 1.0,
    fan_out: bool | str = "auto",
    **keywords: Any,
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

    Parameters
    ----------
    A, b
        As for `lasso`.
    rule : str
        By default "mdp" where `sigma` is given, and "cv" otherwise.
    sigma : float
        The norm of the noise, for "dp" and "mdp". If it is not reached, the status is `INFEASIBLE`.
    lams, n_lams, lam_min_ratio
        As for `lasso_path`. Unless `lams` is given, the rules other than cross-validation go on
        down at the same spacing until they are met or m/2 columns are in.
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
    grid = (
        falling_grid(1.0, n_lams, lam_min_ratio)
        if lams is None
        else np.sort(checked_lams(lams))[::-1]
    )
    validating = rule in _CROSS_VALIDATION
    folds = (cv if isinstance(cv, int) else 5) if validating else 1
    with solver_for(A, b, Keywords(**keywords), validating and fan_out, folds=folds) as solver:
        if validating:
            return _cross_validate(solver, rule, grid, lams is None, cv, groups)
        return _follow_rule(solver, rule, grid, lams is None, noise, gamma)


def _outcome(
    x: Point, certificate: Certificate, method: str, count: int, solver: Solver
) -> Outcome:
    status = Status.OPTIMAL if certificate.error <= solver.controls.tol else _shortfall(solver)
    return Outcome(x, certificate, status, method, count)


def _shortfall(solver: Solver) -> Status:
    """Why a point of a path was left uncertified."""
    controls = solver.controls
    if controls.expired():
        return Status.MAX_TIME
    if controls.max_iter is not None:
        return Status.MAX_ITER
    return Status.PRECISION_LIMIT if controls.callback is None else Status.STOPPED


def _with_curve(
    solver: Solver, model: Model, outcome: Outcome, rule: str, curve: dict[str, Any], lams: Array
) -> Result:
    import xarray

    result = report(model, outcome, solver.controls)
    selection = xarray.Dataset(curve, {"lam": lams}, {"rule": rule, "chosen": result.lam})
    result.extras = {**result.extras, "selection": selection}
    doubtful = int((~selection["converged"]).sum())
    if result.converged and doubtful:
        result.status = _shortfall(solver)
        result.message = f"λ was chosen on a curve with {doubtful} uncertified points"
    return result


def _cross_validate(
    solver: Solver, rule: str, grid: Array, relative: bool, cv: Any, groups: Any
) -> Result:
    inputs, tol = solver.inputs, solver.controls.tol
    weights = inputs.keywords.row_weights(inputs.b.size, inputs.source.row_labels)
    folds = make_folds(cv, inputs.b, weights, groups)
    tracks = [Track(inputs.b, weights), *(fold.training for fold in folds)]
    models = make_models(inputs, tracks)
    if relative:
        share_baselines(models[:1] if solver.runner else models)
        grid = grid * models[0].lambda_max()
    # Where scans are dear, the whole data's path rides along, and the last solve needs none.
    first = 1 if inputs.matrix.cheap_scans else 0
    found = solver.solve(tracks[first:], models[first:], grid)
    fitted = zip(folds, models[1:], found[-len(folds) :], strict=True)
    errors = np.array([held_out_errors(*each) for each in fitted]).T
    mean = errors.mean(axis=1)
    spread = errors.std(axis=1, ddof=1) / np.sqrt(len(folds)) if len(folds) > 1 else 0 * mean
    best = int(np.argmin(mean))
    if rule == "cv-1se":
        best = int(np.argmax(mean <= mean[best] + spread[best]))
    if first:
        method = resolve(inputs.keywords.method, "lasso")
        outcome = drive(Lasso(models[0], grid[best]), method, solver.controls)
    else:
        whole = found[0]
        outcome = _outcome(
            whole.points[best], whole.certificates[best], whole.method, best + 1, solver
        )
    gaps = np.array([[each.error for each in path.certificates] for path in found[-len(folds) :]])
    curve = {
        "criterion": ("lam", mean),
        "standard_error": ("lam", spread),
        "fold_error": (("lam", "fold"), errors),
        "converged": ("lam", (gaps <= tol).all(axis=0)),
    }
    return _with_curve(solver, models[0], outcome, rule, curve, grid)


def _follow_rule(
    solver: Solver, name: str, grid: Array, relative: bool, sigma: float, gamma: float
) -> Result:
    inputs, controls, asked = solver.inputs, solver.controls, grid.size
    model = inputs.model()
    if relative:
        ratio = grid[1] if asked > 1 and grid[1] < 1 else 0.5
        further = max(0, int(np.log(_LEAST_RATIO / grid[-1]) / np.log(ratio)))
        grid = np.append(grid, grid[-1] * ratio ** np.arange(1, further + 1)) * model.lambda_max()
        grid = grid if grid[0] else grid[:1]
    weights = inputs.keywords.row_weights(inputs.b.size)
    rows = inputs.b.size if weights is None else int(np.count_nonzero(weights))
    rule = Rule(name, model, rows, sigma, gamma, controls.tol, asked)
    method = resolve(inputs.keywords.method, "lasso")
    walk = Walk(model, grid, method, controls, inputs.x0(model), rule)
    with reporting(name, None, controls.progress) as progress:
        walk_together([walk], progress)
    best, count = rule.choice(), len(walk.points)
    outcome = _outcome(walk.points[best], walk.certificates[best], walk.method_name, count, solver)
    # The walk ends at a point that float64 cannot certify below the grid; that one does not count.
    certified = np.array([each.error <= controls.tol for each in walk.certificates])
    kept = count - (
        count > asked and not certified[-1] and not controls.expired() and best < count - 1
    )
    curve = {
        "criterion": ("lam", rule.criterion[:kept]),
        "nnz": ("lam", [point.columns.size for point in walk.points[:kept]]),
        "converged": ("lam", certified[:kept]),
    }
    result = _with_curve(solver, model, outcome, name, curve, grid[:kept])
    if name in DISCREPANCY and not rule.met and result.converged:
        return replace(
            result,
            status=Status.INFEASIBLE,
            message=f"rule {name!r} was not met: the residual is still {rule.criterion[-1]:.6g} "
            f"with {result.support.size} columns in, and sigma is {sigma:g}",
        )
    return result
