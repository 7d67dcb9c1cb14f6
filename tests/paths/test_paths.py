"""Paths and the rules that choose λ."""

from math import comb, log
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from distributed import get_task_stream
from instances import dense_path, wide
from oracle import optimum
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit
from test_conformance import MODELS, NOISY
from test_conformance import A as SMALL

import l1dist

A, B = wide(60, 900)
TARGETS = np.column_stack([B, A[:, :3].sum(axis=1), np.zeros(60)])


def gaps(matrix, b, path):
    x, lams = dense_path(path, matrix.shape[1]), path.lam.values
    r = b - x @ matrix.T
    primal = (r**2).sum(1) / 2 + lams * np.abs(x).sum(1)
    y = r * np.minimum(1, lams / np.abs(r @ matrix).max(1))[:, None]
    return 1 - (y @ b - (y**2).sum(1) / 2) / primal


@pytest.mark.parametrize("kind", ["array", "sparse", "operator", "dask", "store"])
def test_every_point_of_the_default_path_is_certified(kind, tmp_path):
    matrix = {
        "array": lambda: A,
        "sparse": lambda: sp.csc_array(A),
        "operator": lambda: aslinearoperator(A),
        "dask": lambda: da.from_array(A, chunks=(40, 500)),
        "store": lambda: l1dist.ingest(A, tmp_path / "A.zarr"),
    }[kind]()
    path = l1dist.lasso_path(matrix, B)
    np.testing.assert_allclose(path.lam, np.abs(A.T @ B).max() * np.geomspace(1, 0.01, 100))
    assert path.converged.all() and path.nnz[0] == 0
    assert gaps(A, B, path).max() <= 1.01e-6
    assert path.x.dims == ("lam", "feature") and (path.x != 0).any("lam").all()
    np.testing.assert_array_equal(path.nnz, (path.x != 0).sum("feature"))


@pytest.mark.parametrize("model", MODELS)
def test_model_keywords_and_lams_in_any_order(model):
    lams, keywords = [5.0, 400.0, 5.0, 60.0, 0.0, 1e-2], MODELS[model]
    path = l1dist.lasso_path(SMALL, NOISY, lams, **keywords)
    assert path.lam.values.tolist() == lams and path.converged.all()
    weights = keywords.get("sample_weight", 1.0)
    misfits = NOISY - dense_path(path, 40) @ SMALL.T - path.intercept.values[:, None]
    np.testing.assert_allclose(
        path.residual_norm, np.sqrt((weights * misfits**2).sum(1)), atol=1e-9
    )
    best = [optimum("lasso", SMALL, NOISY, lam, **keywords)[0] for lam in lams]
    np.testing.assert_allclose(path.objective, best, rtol=2e-6, atol=1e-7)


def test_a_named_method_walks_the_path():
    path = l1dist.lasso_path(A, B, n_lams=5, lam_min_ratio=0.1, method="fista")
    assert path.attrs["method"] == "fista" and gaps(A, B, path).max() <= 1.01e-6


def test_several_targets_and_names():
    frame = pd.DataFrame(A, columns=[f"g{j}" for j in range(900)])
    cube = l1dist.lasso_path(frame, pd.DataFrame(TARGETS, columns=list("pqr")), n_lams=20)
    assert cube.x.dims == ("lam", "feature", "target") and cube.converged.all()
    assert cube.feature_name.values.tolist() == [f"g{j}" for j in cube.feature.values]
    for name, target in zip("pq", TARGETS.T, strict=False):
        assert gaps(A, target, cube.sel(target=name)).max() <= 1.01e-6
    assert not cube.x.sel(target="r").any()


@pytest.mark.parametrize(
    "limit", [{"max_time": 0}, {"max_iter": 0}, {"callback": lambda step: True}]
)
def test_a_path_is_never_cut_short_in_silence(limit):
    with pytest.warns(l1dist.ConvergenceWarning, match="not certified"):
        path = l1dist.lasso_path(A, B, n_lams=10, **limit)
    assert path.sizes["lam"] == 10 and not path.converged[-1]
    assert (gaps(A, B, path)[path.converged.values] <= 1.01e-6).all()


def test_paths_and_folds_share_scans(tmp_path):
    matrix, b = wide(500, 20_000, 8, 1e-3)
    store = l1dist.ingest(matrix, tmp_path / "A.zarr", b)
    path = l1dist.lasso_path(store, lam_min_ratio=0.05)
    assert path.converged.all() and path.attrs["bytes_read"] < matrix.nbytes
    assert l1dist.select(store, rule="cv", lam_min_ratio=0.05).bytes_read < 2 * matrix.nbytes


@pytest.mark.parametrize("kind", ["array", "store", "spread"])
def test_fanned_out_cubes_agree_on_a_cluster(kind, client, tmp_path):
    matrix = {
        "array": lambda: A,
        "store": lambda: l1dist.ingest(A, tmp_path / "A.zarr"),
        "spread": lambda: l1dist.spread(A, client=client),
    }[kind]()
    options = {
        "n_lams": 12,
        "lam_min_ratio": 0.05,
        "fit_intercept": True,
        "client": client,
        "tol": 1e-9,
    }
    for b, tasks in (TARGETS, 3), (B, 2):
        with get_task_stream(client) as stream:
            fanned = l1dist.lasso_path(matrix, b, fan_out=True, **options)
        # A share that waits for the compiler may be repeated, under a key with a third part.
        shares = {task["key"][:2] for task in stream.data if "l1dist-path" in str(task["key"])}
        assert len(shares) == tasks
        xr.testing.assert_allclose(
            fanned, l1dist.lasso_path(matrix, b, fan_out=False, **options), atol=1e-7
        )
    curves = [l1dist.select(matrix, B, "cv", cv=3, fan_out=way, **options) for way in (True, False)]
    xr.testing.assert_allclose(*(each.extras["selection"] for each in curves))
    assert curves[0].lam == pytest.approx(curves[1].lam)


@pytest.mark.parametrize(
    "cv", [4, KFold(3, shuffle=True, random_state=0), ShuffleSplit(3, random_state=0)]
)
def test_folds_equal_fits_on_copies_of_their_rows(cv):
    matrix = 5 + A[:, :80] * np.geomspace(0.1, 10, 80)
    b = matrix[:, [3, 70]] @ [20, 0.5] + B
    result = l1dist.select(
        matrix, b, "cv", cv=cv, n_lams=6, l2=3.0, fit_intercept=True, standardize=True
    )
    curve = result.extras["selection"]
    for fold, (train, test) in enumerate((KFold(cv) if cv == 4 else cv).split(matrix)):
        scaled = (matrix - matrix[train].mean(0)) / matrix[train].std(0)
        for lam, error in zip(curve.lam.values, curve.fold_error[:, fold].values, strict=True):
            model = linear_model.ElasticNet(
                (lam + 3) / 60, l1_ratio=lam / (lam + 3), tol=1e-12, max_iter=10**5
            )
            predicted = model.fit(scaled[train], b[train]).predict(scaled[test])
            assert error == pytest.approx(np.mean((predicted - b[test]) ** 2), rel=1e-4)
    assert result.converged and result.lam == curve.lam[curve.criterion.argmin("lam")]


def test_one_standard_error_and_groups():
    options = {"cv": GroupKFold(5), "groups": np.arange(60) % 10, "n_lams": 30}
    result = l1dist.select(A, B, "cv-1se", **options)
    errors = result.extras["selection"].fold_error
    mean, best = errors.mean("fold"), int(errors.mean("fold").argmin("lam"))
    within = mean <= mean[best] + errors[best].std(ddof=1) / np.sqrt(5)
    assert result.lam == errors.lam[within].max() > l1dist.select(A, B, "cv", **options).lam


def reference_path(matrix, b, lams):
    x = linear_model.lasso_path(matrix, b, alphas=lams / len(b), tol=1e-13, max_iter=10**6)[1].T
    return SimpleNamespace(x=x, nnz=(x != 0).sum(1), rss=((b - x @ matrix.T) ** 2).sum(1))


@pytest.mark.parametrize("rule", ["bic", "ebic", "bic-pdasc"])
def test_information_criteria_go_below_the_grid(rule):
    matrix, b = wide(80, 200, 4, noise=1e-4)
    result = l1dist.select(matrix, b, rule, n_lams=20)
    curve = result.extras["selection"]
    path = reference_path(matrix, b, curve.lam.values[:-1])
    bic = 80 * np.log(path.rss / 80) + path.nnz * log(80)
    expected = {
        "bic": bic,
        "ebic": bic + [2 * log(comb(200, int(k))) for k in path.nnz],
        "bic-pdasc": path.rss / 2 + path.nnz * log(80) / 80,
    }[rule]
    np.testing.assert_allclose(curve.criterion[1:-1], expected[1:], rtol=1e-4)
    assert curve.nnz[-1] > 40 >= curve.nnz[-2]
    assert result.converged and result.lam == curve.lam[np.argmin(expected)] < 0.01 * curve.lam[0]
    assert result.support.size == 4 or rule == "bic"  # which, unlike the others, lets a few more in


@pytest.mark.parametrize("matrix_of", [np.asarray, aslinearoperator])
def test_discrepancy_principles(matrix_of):
    matrix, b = wide(80, 200, 4, noise=1e-3)
    sigma = 1.2e-3 * np.sqrt(80)
    dp, mdp = (l1dist.select(matrix_of(matrix), b, rule, sigma) for rule in ("dp", "mdp"))
    assert dp.converged and dp.residual_norm <= sigma < dp.extras["selection"].criterion[-2]
    assert mdp.converged and mdp.lam > 10 * dp.lam
    fit = np.linalg.lstsq(matrix[:, mdp.support], b)[0]
    np.testing.assert_allclose(mdp.debias().x[mdp.support], fit)
    assert mdp.debias().residual_norm <= sigma < mdp.extras["selection"].criterion[-2]


@pytest.mark.parametrize("columns", [5, 900])
def test_a_noise_level_that_is_not_reached_is_no_success(columns):
    with pytest.warns(l1dist.ConvergenceWarning, match="not met"):
        assert l1dist.select(A[:, :columns], B, "dp", 1e-9).status == "infeasible"


@pytest.mark.parametrize("rule", ["cv", "bic", "mdp"])
def test_a_zero_target(rule):
    result = l1dist.select(A, np.zeros(60), rule, 0.0)
    assert result.converged and not result.x.any()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rule": "bci"}, "did you mean 'bic'"),
        ({"rule": "mdp"}, "needs sigma"),
        ({"cv": 1}, "at least 2"),
        ({"cv": 61}, "more folds"),
        ({"cv": [([0, 1], [99])]}, "fold 0"),
        ({"lams": [1, -1]}, "non-negative"),
        ({"lam_min_ratio": 2}, "at most 1"),
        ({"fan_out": "yes"}, "fan_out"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(l1dist.InputError, match=message):
        l1dist.select(A, B, **keywords)


def test_rules_wait_for_a_small_column():
    matrix, b = A[:, :3] * [1, 1, 1e-7], A[:, :3].sum(axis=1) + 1e-3 * B
    assert l1dist.select(matrix, b, "bic").support.size == 3
    assert l1dist.select(matrix, b, "dp", 0.1).converged
    with pytest.raises(l1dist.InputError, match="larger lams"):
        l1dist.select(A, B, "bic", lams=[1e-4])


def test_a_path_out_of_time_stops_reading(tmp_path):
    with pytest.warns(l1dist.ConvergenceWarning):
        path = l1dist.lasso_path(l1dist.ingest(A, tmp_path / "A.zarr", B), max_time=0)
    assert path.attrs["bytes_read"] < 3 * A.nbytes


@pytest.mark.parametrize("keywords", [{}, {"fit_intercept": True, "standardize": True}])
def test_a_path_begins_at_exactly_zero(keywords):
    for seed in range(20):
        random = np.random.default_rng(seed)
        matrix, b = random.standard_normal((50, 30)), random.standard_normal(50)
        assert l1dist.lasso_path(matrix, b, n_lams=3, **keywords).nnz[0] == 0
