"""How far `select` and `lasso_path` go down a grid, and what they say of its ends."""

import warnings

import numpy as np
import pandas as pd
import pytest
from instances import wide
from sklearn import linear_model
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

import l1dist

A, B = wide(60, 900)


def best_error(result):
    return float(result.extras["selection"].criterion.min())


@pytest.mark.parametrize(("units", "effect"), [(1e3, 1.0), (1e3, 1e-3), (1e6, 0.0)])
@pytest.mark.filterwarnings("ignore:the best λ")
def test_cross_validation_waits_for_columns_in_small_units(units, effect):
    random = np.random.default_rng(0)
    X = random.standard_normal((200, 6)) * [units, 1, 1, 1, 1, 1]
    y = X @ [effect, 1, -1, 0.8, 0, 0] + 0.1 * random.standard_normal(200)
    result = l1dist.select(X, y, "cv", fit_intercept=True)
    assert result.converged and best_error(result) < 0.013
    np.testing.assert_allclose(result.x[1:4], [1, -1, 0.8], atol=0.03)


@pytest.mark.filterwarnings("ignore:the best λ")
def test_boston_is_not_left_at_the_end_of_the_default_grid(data):
    table = (
        pd.read_csv(data / "tables/Boston.csv")
        .filter(regex="^[a-z]")
        .drop(columns="rownames", errors="ignore")
    )
    result = l1dist.select(table.drop(columns="medv"), table.medv, "cv", fit_intercept=True)
    assert best_error(result) == pytest.approx(34.4, abs=0.06)


@pytest.mark.parametrize(
    ("keywords", "edge"), [({"lam_min_ratio": 0.5}, "last"), ({"max_nonzero": 2}, "last")]
)
def test_a_choice_at_the_end_of_a_grid_warns(keywords, edge):
    with pytest.warns(UserWarning, match=f"the grid's {edge}"):
        assert l1dist.select(A, B, "cv", **keywords).converged


def test_a_choice_at_the_top_warns_only_below_lambda_max():
    noise = np.random.default_rng(3).standard_normal(60)
    top = l1dist.lambda_max(A, noise)
    with pytest.warns(UserWarning, match="the grid's first"):
        l1dist.select(A, noise, "cv", lams=top * np.array([0.2, 0.05]))
    with warnings.catch_warnings(action="error"):
        assert not l1dist.select(A, noise, "cv", lams=top * np.array([2, 0.05])).x.any()


@pytest.mark.parametrize("shape", [(60, 900), (400, 30)])
@pytest.mark.parametrize("fan_out", [False, True])
def test_max_nonzero_ends_a_path_before_the_first_larger_support(shape, fan_out):
    X, y = wide(*shape, 12, 0.3)
    targets = np.column_stack([y, X[:, 0]])
    for b in y, targets:
        whole = l1dist.lasso_path(X, b, n_lams=30)
        length = int((whole.nnz.values.reshape(30, -1) > 7).any(axis=1).argmax())
        cut = l1dist.lasso_path(X, b, n_lams=30, max_nonzero=7, fan_out=fan_out, client=False)
        assert 1 < length == cut.sizes["lam"] and cut.converged.all()
        np.testing.assert_allclose(cut.objective, whole.objective[:length], rtol=2e-6)
    with pytest.warns(UserWarning, match="last"):
        result = l1dist.select(X, y, "cv", n_lams=30, max_nonzero=7, fan_out=fan_out, client=False)
    lams = l1dist.lasso_path(X, y, n_lams=30, max_nonzero=7).lam
    np.testing.assert_allclose(result.extras["selection"].lam, lams)
    assert l1dist.lasso_path(X, y, [1e-3], max_nonzero=1).sizes["lam"] == 0


@pytest.mark.parametrize("shape", [(60, 900), (100, 60)])
@pytest.mark.parametrize("rule", ["cv", "ebic"])
def test_patience_stops_that_many_values_after_the_best(shape, rule):
    X, y = wide(*shape, 4, 0.1)
    whole, patient = (l1dist.select(X, y, rule, patience=p) for p in (None, 12))
    curve = patient.extras["selection"].criterion
    assert patient.lam == curve.idxmin("lam") and curve.size == int(curve.argmin("lam")) + 13
    np.testing.assert_allclose(curve, whole.extras["selection"].criterion[: curve.size], rtol=1e-4)


@pytest.mark.parametrize(
    "cv",
    [
        3,
        KFold(3, shuffle=True, random_state=0),
        ShuffleSplit(2, random_state=0),
        TimeSeriesSplit(2),
    ],
    ids=["runs", "shuffled", "overlapping", "growing"],
)
@pytest.mark.parametrize(
    "keywords", [{}, {"fit_intercept": True}, {"fit_intercept": True, "standardize": True}]
)
@pytest.mark.parametrize("order", "CF")
def test_folds_of_a_tall_matrix_equal_fits_on_copies_of_their_rows(cv, keywords, order):
    random, centre = np.random.default_rng(0), keywords.get("fit_intercept", False)
    X = np.asarray((1e4 * centre + random.standard_normal((300, 8))) * np.arange(1, 9), order=order)
    y, weights = X[:, :3].sum(axis=1) + random.standard_normal(300), random.uniform(0, 2, 300)
    weights[:9], options = 0, {"lams": [900.0, 90, 9], "sample_weight": weights, **keywords}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        curve = l1dist.select(X, y, "cv", cv=cv, **options).extras["selection"]
    for fold, (train, test) in enumerate((KFold(cv) if cv == 3 else cv).split(X)):
        spreads = np.sqrt(np.cov(X[train].T, aweights=weights[train], ddof=0).diagonal())
        scaled = X / spreads if "standardize" in keywords else X
        for lam, error in zip(curve.lam.values, curve.fold_error[:, fold].values, strict=True):
            model = linear_model.Lasso(lam / weights.sum(), fit_intercept=centre, tol=1e-13)
            misfits = (
                model.fit(scaled[train], y[train], weights[train]).predict(scaled[test]) - y[test]
            )
            assert error == pytest.approx(np.average(misfits**2, weights=weights[test]), rel=1e-5)


def test_a_gram_matrix_is_not_trusted_near_an_exact_fit():
    random = np.random.default_rng(0)
    X = random.standard_normal((200, 5))
    y = X @ [1e7, 1, -1, 0, 0] + 1e-3 * random.standard_normal(200)
    path = l1dist.lasso_path(X, y, [100.0, 10, 1])
    x = path.x.reindex(feature=range(5), fill_value=0).values
    np.testing.assert_allclose(path.residual_norm, np.linalg.norm(y - x @ X.T, axis=1), rtol=1e-6)
    assert path.converged.all()


@pytest.mark.parametrize("lam", [0.0, 0.5])
@pytest.mark.parametrize("order", "CF")
def test_a_column_that_differs_only_by_rounding_is_constant(lam, order):
    random = np.random.default_rng(0)
    X, shares = random.standard_normal((80, 5)), random.dirichlet(np.ones(7), 80)
    X[:, 3], X[:, 4] = np.where(random.random(80) < 0.5, 0.3, 0.1 + 0.2), shares.sum(axis=1)
    y, options = X[:, 0] + random.standard_normal(80), {"fit_intercept": True, "standardize": True}
    result = l1dist.lasso(np.asarray(X, order=order), y, lam, **options)
    assert result.converged and not result.x[3:].any()
    np.testing.assert_allclose(result.x[:3], l1dist.lasso(X[:, :3], y, lam, **options).x, atol=1e-9)
    assert l1dist.lasso_path(X, y, **options).feature.max() < 3
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert not l1dist.select(X, y, "cv", n_lams=10, **options).x[3:].any()
