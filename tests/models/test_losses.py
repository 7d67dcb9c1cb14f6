"""The logistic loss and covariates, over every keyword and kind of matrix, against CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.special
import xarray as xr
from instances import dense_path, wide
from oracle import _conjugates, pose
from sklearn import linear_model, metrics
from sklearn.model_selection import StratifiedKFold
from sklearn.utils.estimator_checks import check_estimator
from test_conformance import KINDS, MODELS, NOISY, A, kinds  # noqa: F401

import l1dist
from l1dist.estimators import LogisticLasso, LogisticLassoCV
from l1dist.methods._registry import REGISTRY

RANDOM = np.random.default_rng(1)
SIGNS = np.where(NOISY + 4 * RANDOM.standard_normal(NOISY.size) > 1, 1.0, -1.0)
Z = RANDOM.standard_normal((NOISY.size, 2)) * [1, 50] + [0, 300]
COLLINEAR = np.column_stack([Z, Z @ [2, -1], np.ones(len(Z)), np.zeros(len(Z))])
TARGETS, LAMS = {"logistic": SIGNS, "squared": NOISY}, {"logistic": 3.0, "squared": 12.0}
pytestmark = pytest.mark.filterwarnings("ignore:the best λ", "ignore:Solution may be inaccurate")


def least_objective(matrix, b, lam, loss, covariates=None, **keywords):
    p = pose(matrix, b, **keywords)
    x = cp.Variable(p.A.shape[1])
    z = p.A @ x + (cp.Variable() if p.intercept else 0)
    if covariates is not None:
        z = z + covariates / (1 + np.abs(covariates).max(axis=0)) @ cp.Variable(covariates.shape[1])
    terms = cp.logistic(-cp.multiply(b, z)) if loss == "logistic" else cp.square(z - b) / 2
    objective = p.rows @ terms + lam * p.weights @ cp.abs(x) + p.ridge @ cp.square(x) / 2
    low, high = np.isfinite(p.lower), np.isfinite(p.upper)
    limits = [x[low] >= p.lower[low]] * bool(low.any()) + [x[high] <= p.upper[high]] * bool(
        high.any()
    )
    return cp.Problem(cp.Minimize(objective), limits).solve(cp.CLARABEL)


def assert_certified(result, matrix, b, lam, loss, covariates=None, **keywords):
    """The gap, recomputed from the result's own x and dual as the manual says."""
    p, x, y = pose(matrix, b, **keywords), result.x, result.dual
    z = p.A @ x + result.intercept + (0 if covariates is None else covariates @ result.covariate_x)
    used = p.rows > 0
    rows, share = p.rows[used], y[used] / p.rows[used]
    if loss == "logistic":
        primal, wrong = p.rows @ np.logaddexp(0, -b * z), b[used] * share
        dual = rows @ (scipy.special.entr(wrong) + scipy.special.entr(1 - wrong))
    else:
        primal, dual = p.rows @ (b - z) ** 2 / 2, b @ y - rows @ share**2 / 2
    primal += lam * p.weights @ np.abs(x) + p.ridge @ x**2 / 2
    dual -= _conjugates(p, lam, p.A.T @ y, 1e-9 * np.linalg.norm(y) * np.linalg.norm(p.A, axis=0))
    for column in [np.ones(y.size)] * p.intercept + [*([] if covariates is None else covariates.T)]:
        assert abs(column @ y) <= 1e-9 * np.linalg.norm(column) * np.linalg.norm(y)
    assert result.converged and not y[~used].any() and ((p.lower <= x) & (x <= p.upper)).all()
    assert result.objective == pytest.approx(primal, rel=1e-9)
    assert abs(1 - dual / primal - result.gap) <= 1e-8 and result.gap <= 1e-6


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("loss", "covariates"), [("logistic", None), ("logistic", COLLINEAR), ("squared", COLLINEAR)]
)
def test_model_keywords(loss, covariates, model):
    b, lam, keywords = TARGETS[loss], LAMS[loss], {"covariates": covariates, **MODELS[model]}
    result = l1dist.lasso(A, b, lam, loss=loss, **keywords)
    assert_certified(result, A, b, lam, loss, **keywords)
    assert result.objective == pytest.approx(least_objective(A, b, lam, loss, **keywords), rel=3e-6)
    top = l1dist.lambda_max(A, b, loss=loss, **keywords)
    path = l1dist.lasso_path(A, b, [2 * top, 1.001 * top, 0.99 * top, lam], loss=loss, **keywords)
    x = dense_path(path, 40)
    assert path.converged.all() and np.abs(x[0] - x[1]).max() < 1e-4 and (x[2] != x[1]).any()
    assert path.objective.values[-1] == pytest.approx(result.objective, rel=2e-6)
    along = l1dist.predict(path, A, covariates)[:, -1]
    np.testing.assert_allclose(along, l1dist.predict(result, A, covariates), atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", TARGETS)
def test_kinds_of_matrix(loss, kind, kinds):  # noqa: F811
    b, lam, keywords = TARGETS[loss], LAMS[loss], {"covariates": Z, **MODELS["frame"]}
    result = l1dist.lasso(kinds[kind], b, lam, loss=loss, **keywords)
    assert_certified(result, A, b, lam, loss, **keywords)
    path = l1dist.lasso_path(kinds[kind], b, [2 * lam, lam], loss=loss, **keywords)
    assert path.converged.all()
    np.testing.assert_allclose(path.covariate_x[-1], result.covariate_x, atol=1e-3)


@pytest.mark.parametrize(
    "method", [key for key, each in REGISTRY.items() if "lasso" in each.solves]
)
def test_methods_take_covariates_and_refuse_the_logistic_loss_by_name(method):
    options = {"covariates": Z, "fit_intercept": True, "l2": 0.0}
    result = l1dist.lasso(A, NOISY, 12.0, method=method, **options)
    assert_certified(result, A, NOISY, 12.0, "squared", **options)
    if method not in ("auto", "working-set"):
        with pytest.raises(l1dist.InputError, match=f"{method}' is only for least squares.*auto"):
            l1dist.lasso(A, SIGNS, 3.0, loss="logistic", method=method)


@pytest.mark.parametrize("fan_out", [False, True])
def test_a_hard_problem_on_a_store_and_a_cluster(client, tmp_path, fan_out):
    matrix, signal = wide(200, 6000, 20)
    signs, covariates = np.sign(signal), np.random.default_rng(0).standard_normal((200, 3))
    options = {"loss": "logistic", "covariates": covariates, "fit_intercept": True, "n_lams": 8}
    options |= {"lam_min_ratio": 0.1, "cv": 3, "client": client, "fan_out": fan_out}
    if not fan_out:
        options["checkpoint"] = tmp_path / "kept.zarr"
    stored = l1dist.select(l1dist.ingest(matrix, tmp_path / "A.zarr", signs), rule="cv", **options)
    options |= {"client": False, "fan_out": False, "checkpoint": None}
    expected = l1dist.select(matrix, signs, "cv", **options)
    assert_certified(stored, matrix, signs, stored.lam, "logistic", covariates, fit_intercept=True)
    xr.testing.assert_allclose(*(r.extras["selection"] for r in (stored, expected)), atol=1e-3)


@pytest.mark.parametrize(
    "classes", [(0, 1), (1, 2), (False, True), ("control", "tumour"), (-3.5, 7.0)]
)
def test_any_two_values_are_the_classes(classes, tmp_path):
    b = pd.Series(np.where(SIGNS > 0, classes[1], classes[0]))
    result = l1dist.lasso(A, b, 3.0, loss="logistic")
    assert result.classes.tolist() == list(classes)
    np.testing.assert_allclose(result.x, l1dist.lasso(A, SIGNS, 3.0, loss="logistic").x)
    with warnings.catch_warnings(action="ignore"):
        result.to_xarray().to_zarr(tmp_path / "model.zarr")
    assert xr.open_zarr(tmp_path / "model.zarr").classes.values.tolist() == list(classes)
    expected = scipy.special.expit(A @ result.x)
    np.testing.assert_allclose(l1dist.predict(tmp_path / "model.zarr", A), expected)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"b": np.ones(len(A))}, "has 1: 1.0"),
        ({"b": np.resize(["a", "b", "c"], len(A))}, "has 3: 'a', 'b', 'c'"),
        ({"b": np.where(np.arange(len(A)) == 4, np.nan, SIGNS)}, "NaN at position 4"),
        ({"b": [None, *np.resize(["a", "b"], len(A) - 1)]}, "missing value at position 0"),
        ({"sample_weight": 1.0 * (SIGNS > 0)}, "only one class"),
        ({"covariates": Z[1:]}, "covariates has shape"),
        ({"covariates": np.where(Z > 350, np.inf, Z)}, "covariates has infinity"),
        (
            {
                "b": pd.Series(SIGNS, index=[f"r{i}" for i in range(len(A))]),
                "covariates": pd.DataFrame(Z, index=[f"r{i}" for i in range(len(A))][::-1]),
            },
            "order",
        ),
        ({"loss": "logit"}, "did you mean 'logistic'"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(l1dist.InputError, match=message):
        l1dist.lasso(A, **{"b": SIGNS, "lam": 1.0, "loss": "logistic", **keywords})


@pytest.mark.parametrize("ratio", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("scale", [1.0, 1e8])
def test_separable_classes_are_certified_at_any_positive_lambda(ratio, scale):
    matrix, signs = scale * A, np.sign(A[:, 0] + A[:, 1] + 0.5)
    result = l1dist.lasso(matrix, signs, lam_ratio=ratio, loss="logistic", fit_intercept=True)
    assert result.converged and (signs * (matrix @ result.x + result.intercept) > 0).all()


@pytest.mark.parametrize(
    "keywords",
    [
        {"lam": 0.0},
        {"lam": 3.0, "covariates": SIGNS * np.linspace(1, 2, SIGNS.size)},
        {"lam": 3.0, "covariates": 1.0 * (SIGNS > 0) * (np.arange(SIGNS.size) < 9)},
        {"lam": 3.0, "penalty_weights": np.r_[np.zeros(35), np.ones(5)]},
    ],
    ids=["no penalty", "covariate", "covariate of some cases", "free columns"],
)
def test_where_no_minimum_exists_the_status_says_so(keywords):
    with pytest.warns(l1dist.ConvergenceWarning, match="no minimum"):
        result = l1dist.lasso(A, SIGNS, loss="logistic", fit_intercept=True, **keywords)
    assert result.status == "no_minimum" and np.isfinite(result.x).all()


def test_plain_logistic_regression_and_debiasing():
    X = np.random.default_rng(0).standard_normal((300, 6))
    y = X[:, 0] - X[:, 1] + np.random.default_rng(1).logistic(size=300) > 0.5
    expected = linear_model.LogisticRegression(C=1e15, tol=1e-12, solver="newton-cholesky")
    result = l1dist.lasso(X, y, 0.0, loss="logistic", fit_intercept=True)
    assert result.converged
    np.testing.assert_allclose(result.x, expected.fit(X, y).coef_[0], atol=1e-7)
    refit = l1dist.lasso(X, y, lam_ratio=0.5, loss="logistic", fit_intercept=True).debias()
    np.testing.assert_allclose(
        refit.x, np.r_[expected.fit(X[:, :2], y).coef_[0], [0] * 4], atol=1e-7
    )


def test_one_case_in_ten_thousand_rows():
    X, signs = np.random.default_rng(0).standard_normal((10_000, 20)), -np.ones(10_000)
    signs[77] = 1
    result = l1dist.lasso(X, signs, lam_ratio=0.1, loss="logistic", fit_intercept=True)
    assert_certified(result, X, signs, result.lam, "logistic", fit_intercept=True)
    with pytest.raises(l1dist.InputError, match="two rows of each"):
        l1dist.select(X, signs, "cv", loss="logistic")


def test_folds_are_stratified_and_judged_by_deviance_with_auc_beside_it():
    X = np.random.default_rng(0).standard_normal((103, 12))
    y = X[:, 0] + np.random.default_rng(1).logistic(size=103) > 1
    X, y, options = X[np.argsort(y)], np.sort(y), {"loss": "logistic", "fit_intercept": True}
    curve = l1dist.select(X, y, "cv", lams=[8.0, 2.0], cv=4, **options).extras["selection"]
    for k, lam in enumerate(curve.lam.values):
        areas = []
        for fold, (train, test) in enumerate(StratifiedKFold(4).split(X, y)):
            model = l1dist.lasso(X[train], y[train], lam * train.size / 103, **options)
            chances = l1dist.predict(model, X[test])
            areas.append(metrics.roc_auc_score(y[test], chances))
            deviance = 2 * metrics.log_loss(y[test], chances)
            assert curve.fold_error.values[k, fold] == pytest.approx(deviance, rel=1e-4)
        assert curve.auc.values[k] == pytest.approx(np.mean(areas))
    chosen = l1dist.select(X, y, "bic", **options)
    deviance = 2 * metrics.log_loss(y, l1dist.predict(chosen, X), normalize=False)
    least = float(chosen.extras["selection"].criterion.min())
    assert least == pytest.approx(deviance + chosen.support.size * np.log(103))
    with pytest.raises(l1dist.InputError, match="only for least squares"):
        l1dist.select(X, y, "mdp", 1.0, **options)


def test_covariates_are_matched_by_name_in_predicting():
    frame = pd.DataFrame(Z, columns=["age", "dose"])
    result = l1dist.lasso(A, NOISY, 12.0, covariates=frame, fit_intercept=True)
    expected = A @ result.x + Z @ result.covariate_x + result.intercept
    for model in result, result.to_xarray():
        np.testing.assert_allclose(l1dist.predict(model, A, frame[["dose", "age"]]), expected)
    for covariates, message in (None, "needs covariates"), (frame[["age"]], "dose"):
        with pytest.raises(l1dist.InputError, match=message):
            l1dist.predict(result, A, covariates)
    design = np.column_stack([A[:, result.support], Z, np.ones(len(Z))])
    refit = result.debias()
    found = [*refit.x[result.support], *refit.covariate_x, refit.intercept]
    np.testing.assert_allclose(found, np.linalg.lstsq(design, NOISY)[0], atol=1e-8)


def test_a_column_that_is_also_a_covariate_gets_no_coefficient():
    for lam in 0.0, 1.0:
        result = l1dist.lasso(A[:, :6], NOISY, lam, covariates=A[:, 1] + A[:, 1] / 3)
        assert result.converged and result.x[1] == 0


@pytest.mark.parametrize(
    "estimator", [LogisticLasso(), LogisticLassoCV(alphas=3, eps=0.05, cv=2)], ids=repr
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_check_estimator(estimator):
    assert sum(result["status"] == "passed" for result in check_estimator(estimator)) > 45


@pytest.mark.parametrize("class_weight", [None, "balanced", {"no": 1, "yes": 3}])
def test_the_classifier_equals_scikit_learns(class_weight):
    y = np.where(SIGNS > 0, "yes", "no")
    ours = LogisticLasso(0.05, class_weight=class_weight, fit_intercept=False, tol=1e-10).fit(A, y)
    total = y.size + 2 * (y == "yes").sum() * isinstance(class_weight, dict)
    old = linear_model.LogisticRegression().get_params().get("penalty") == "l2"
    theirs = linear_model.LogisticRegression(
        **({"penalty": "l1"} if old else {"l1_ratio": 1}),
        **{"solver": "liblinear", "fit_intercept": False, "tol": 1e-10, "max_iter": 5000},
        C=1 / (0.05 * total),
        class_weight=class_weight,
    ).fit(A, y)
    np.testing.assert_allclose(ours.predict_proba(A), theirs.predict_proba(A), atol=1e-5)
    assert ours.coef_.shape == theirs.coef_.shape and (ours.predict(A) == theirs.predict(A)).all()
