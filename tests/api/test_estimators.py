"""The estimators beside scikit-learn's own."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from instances import wide
from sklearn import config_context, linear_model
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import l1dist
from l1dist._files.data import read_data
from l1dist._files.options import ReadOptions
from l1dist.estimators import ElasticNet, ElasticNetCV, GroupLasso, Lasso, LassoCV, MultiTaskLasso

X, Y = wide(50, 80)
EXACT = {"tol": 1e-12, "max_iter": 10**6}


@pytest.mark.parametrize(
    "estimator",
    [
        Lasso(),
        ElasticNet(),
        LassoCV(alphas=10),
        ElasticNetCV(alphas=5),
        GroupLasso(2),
        MultiTaskLasso(),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_check_estimator(estimator):
    results = check_estimator(estimator)
    assert sum(result["status"] == "passed" for result in results) > 50


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
@pytest.mark.parametrize(
    "y", [Y + 3, Y[:, None], np.column_stack([Y, X[:, 0]])], ids=["1-d", "column", "two"]
)
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_same_attributes_as_scikit_learn(name, options, y, form):
    weights = np.linspace(0.1, 4, 50)
    ours = getattr(l1dist.estimators, name)(0.004, **options).fit(form(X), y, weights)
    theirs = getattr(linear_model, name)(0.004, **options, **EXACT).fit(X, y, weights)
    assert ours.get_params().keys() == theirs.get_params().keys()
    for attribute in ("coef_", "intercept_", "dual_gap_"):
        np.testing.assert_allclose(
            getattr(ours, attribute), getattr(theirs, attribute), atol=1e-6, strict=True
        )
    np.testing.assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-6, strict=True)
    assert ours.sparse_coef_.shape == theirs.sparse_coef_.shape


@pytest.mark.parametrize(
    ("name", "options", "eps"),
    [
        ("diabetes.data", {}, 1e-3),
        ("prostate.data", {"target": "lpsa", "drop": "train"}, 1e-3),
        ("eyedata.csv", {}, 1e-2),
        ("gasoline.csv", {"target": "octane"}, 1e-2),
        ("ALLAML.mat", {}, 2e-2),
        ("reuters.trn.bz2", {}, 5e-2),
    ],
)
def test_same_choice_and_coefficients_on_public_data(data, name, options, eps):
    found = read_data(data / name, options=ReadOptions(**options))
    matrix = sp.csc_matrix(found.A.astype(float)) if sp.issparse(found.A) else found.A
    if sp.issparse(matrix):
        matrix.indices, matrix.indptr = (
            matrix.indices.astype(np.int32),
            matrix.indptr.astype(np.int32),
        )
    ours = LassoCV(eps=eps, alphas=25).fit(matrix, found.b)
    length = "n_alphas" if linear_model.LassoCV().get_params().get("n_alphas") == 100 else "alphas"
    theirs = linear_model.LassoCV(eps=eps, tol=1e-10, max_iter=10**6, **{length: 25})
    theirs.fit(matrix, found.b)
    np.testing.assert_allclose(ours.alphas_, theirs.alphas_)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-3)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    for model in (ours, Lasso(theirs.alpha_).fit(matrix, found.b)):
        np.testing.assert_allclose(
            model.coef_, theirs.coef_, atol=1e-4 * np.abs(theirs.coef_).max()
        )


@pytest.mark.parametrize("columns", [8, 80])
@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix])
@pytest.mark.parametrize(
    "options",
    [
        {"l1_ratio": [0.2, 0.9, 1.0], "eps": 0.02},
        {"l1_ratio": 0.5, "eps": 0.02, "cv": ShuffleSplit(1, test_size=0.3, random_state=0)},
        {"l1_ratio": [0.0, 0.5], "alphas": [0.001, 0.1, 0.01]},
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning:sklearn")
def test_elastic_net_cv_has_scikit_learns_attributes(columns, form, options):
    matrix, y, weights = X[:, :columns], Y + X[:, 0], np.linspace(0.1, 4, 50)
    ours = ElasticNetCV(**options).fit(form(matrix), y, weights)
    theirs = linear_model.ElasticNetCV(**options, tol=1e-12, max_iter=5000).fit(matrix, y, weights)
    for name in ("alphas_", "mse_path_", "alpha_", "l1_ratio_", "coef_", "intercept_"):
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-4, atol=1e-6)


def test_groups_are_routed_to_the_splitter():
    groups, options = np.arange(50) % 10, {"alphas": [0.1, 0.01], "cv": GroupKFold(3)}
    with config_context(enable_metadata_routing=True):
        scores = [
            cross_val_score(model, X, Y, cv=GroupKFold(2), params={"groups": groups})
            for model in (LassoCV(**options), linear_model.LassoCV(**options, **EXACT))
        ]
    np.testing.assert_allclose(*scores, atol=1e-5)


def test_pipeline_and_grid_search():
    searches = [
        GridSearchCV(
            make_pipeline(StandardScaler(), model), {"lasso__alpha": [0.003, 0.03, 0.3]}
        ).fit(X, Y)
        for model in (Lasso(), linear_model.Lasso(**EXACT))
    ]
    np.testing.assert_allclose(
        *(each.cv_results_["mean_test_score"] for each in searches), atol=1e-5
    )


@pytest.mark.parametrize("estimator", [Lasso(0.004), LassoCV(alphas=5, eps=0.1)], ids=repr)
def test_dask_arrays_and_stores(estimator, tmp_path):
    expected = estimator.fit(X, Y).predict(X)
    chunked = da.from_array(X, chunks=(20, 50))
    lazy = estimator.fit(chunked, da.from_array(Y)).predict(chunked)
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), expected, atol=1e-8)
    store = l1dist.ingest(X, tmp_path / "X.zarr", Y)
    np.testing.assert_allclose(estimator.fit(store).predict(store), expected, atol=1e-8)
    assert estimator.score(store, Y) > 0.5


def test_the_core_imports_no_scikit_learn_and_the_package_alone_imports_nothing_heavy():
    program = """
import sys, l1dist
assert not {"numpy", "numba", "dask"} & sys.modules.keys()
[getattr(l1dist, name) for name in l1dist.__all__]
l1dist.select([[1.0], [2], [3], [4]], [1, 2, 3, 5], cv=2)
assert "sklearn" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
