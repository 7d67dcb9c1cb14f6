"""Every plan gives the certified answer, on every layout, and says that it ran."""

import dask
import numpy as np
import pytest
import scipy.sparse as sp
import test_losses
from oracle import assert_solves
from sklearn.linear_model import LassoCV
from test_inner_solvers import assert_certified

import l1dist
from l1dist import _budget
from l1dist._api.small import small_lasso
from l1dist._paths.small_folds import InKernels


def problem(m, n, support):
    random = np.random.default_rng(0)
    A = random.standard_normal((m, n)) * random.uniform(0.5, 2, n) + random.normal(0, 3, n)
    return A, A[:, :support] @ random.standard_normal(support) + 7 + random.standard_normal(m)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("shape", "support", "ratio", "expected"),
    [
        ((5000, 12), 5, 0.01, {"name": "gram", "precision": "float64", "columns": "copy"}),
        ((400_000, 12), 5, 0.01, {"name": "gram", "precision": "float64", "columns": "view"}),
        ((6000, 900), 800, 0.003, {"name": "gram", "precision": "float32", "columns": "view"}),
        ((300, 5000), 10, 0.1, {"name": "working-set"}),
    ],
)
@pytest.mark.usefixtures("two_threads")
def test_the_plan_follows_the_problem(shape, support, ratio, expected, dtype, order):
    A, b = problem(*shape, support)
    A = np.asarray(A, dtype, order=order)
    before, result = A.copy(), l1dist.lasso(A, b, lam_ratio=ratio, fit_intercept=True)
    assert_certified(result, A, b)
    assert expected.items() <= result.extras["plan"].items()
    assert result.intercept == pytest.approx(np.mean(b - A @ result.x), rel=1e-9)
    np.testing.assert_array_equal(A, before)


@pytest.mark.parametrize(("budget", "columns"), [("1GB", "copy"), ("1kB", "view")])
@pytest.mark.usefixtures("two_threads")
def test_nothing_is_copied_beyond_the_memory_budget(budget, columns, monkeypatch):
    monkeypatch.setattr(_budget, "ALWAYS_ALLOWED", 0)
    A, b = problem(100, 2000, 10)
    with dask.config.set({"l1dist.coordinator-memory": budget}):
        result = l1dist.lasso(A, b, lam_ratio=0.1, fit_intercept=True)
        path = l1dist.lasso_path(sp.csr_array(A), b, n_lams=4, lam_min_ratio=0.1)
    assert_certified(result, A, b)
    name = "descent" if columns == "view" else "working-set"  # there is no room for a Gram matrix
    assert (result.extras["plan"]["columns"], result.extras["plan"]["name"]) == (columns, name)
    assert path.converged.all()


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(60, 9), (40, 700)])
@pytest.mark.parametrize("keywords", [{}, {"fit_intercept": True, "positive": True}, {"l2": 3.0}])
def test_one_kernel_gives_what_the_driver_does(form, shape, keywords):
    A, b = problem(*shape, 2)
    A = (A - A.mean(axis=0)) * (np.abs(A) > 1)
    short = small_lasso(form(A), b, 0.3, relative=True, **keywords)
    usual = l1dist.lasso(A, b, lam_ratio=0.3, method="working-set", tol=1e-10, **keywords)
    assert_solves("lasso", short, A, b, short.lam, **keywords)
    assert (short.lam, short.objective) == pytest.approx((usual.lam, usual.objective), rel=1e-6)


@pytest.mark.parametrize("order", "CF")
def test_folds_in_kernels_give_scikit_learns_errors(order, monkeypatch):
    A, b = problem(45, 120, 4)
    A, lams, calls = np.asarray(A, order=order), np.geomspace(200, 5, 12), []
    errors = InKernels.errors
    monkeypatch.setattr(InKernels, "errors", lambda *a: calls.append(found := errors(*a)) or found)
    curve = l1dist.select(A, b, "cv", lams=lams, cv=3, fit_intercept=True).extras["selection"]
    theirs = LassoCV(alphas=lams / 45, cv=3, tol=1e-12, max_iter=10**6).fit(A, b)
    assert calls
    np.testing.assert_allclose(curve.fold_error, theirs.mse_path_, rtol=1e-4)


def sparse_classes(shape):
    random = np.random.default_rng(1)
    A = random.random(shape) * (random.random(shape) < 0.2)
    return A, np.sign(random.logistic(size=len(A)) + 6 * (A[:, 0] - A[:, 1] + A[:, 2]))


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize("shape", [(150, 12), (50, 300)])
@pytest.mark.parametrize("keywords", [{}, {"fit_intercept": True}, {"positive": True}])
def test_the_kernel_for_a_sparse_logistic_fit(form, shape, keywords):
    (A, b), keywords = sparse_classes(shape), {"loss": "logistic", **keywords}
    short = small_lasso(form(A), b, 0.02, relative=True, **keywords)
    test_losses.assert_certified(short, A, b, short.lam, **keywords)
    grid = {"n_lams": 9, "lam_min_ratio": 0.02, **keywords}
    path, dense = l1dist.lasso_path(form(A), b, **grid), l1dist.lasso_path(A, b, **grid)
    assert path.converged.all()
    np.testing.assert_allclose(path.objective, dense.objective, rtol=2e-6)
    assert path.objective[-1] == pytest.approx(short.objective, rel=2e-6)


@pytest.mark.parametrize("keywords", [{}, {"loss": "logistic"}, {"feature_groups": np.arange(12)}])
def test_a_large_offset_in_a_sparse_column_changes_nothing(keywords):
    A, b = sparse_classes((150, 12))
    A[:, 0] = np.round(8 * A[:, 0])
    keywords = {"lam_ratio": 0.05, "fit_intercept": True, **keywords}
    expected = l1dist.lasso(A, b, **keywords)
    A[:, 0] += 1e9
    result = l1dist.lasso(sp.csc_array(A), b, **keywords)
    assert result.converged
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)
