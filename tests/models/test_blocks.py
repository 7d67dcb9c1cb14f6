"""Conformance for the block penalty: complex data, joint targets and groups."""

from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.io
import scipy.sparse as sp
import xarray as xr
import zarr
from block_oracle import assert_certified, assert_solves, optimum
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model
from test_cli import command, solve  # noqa: F401

import l1dist
from l1dist._api.small_blocks import block_lasso
from l1dist.estimators import GroupLasso, MultiTaskLasso
from l1dist.methods._registry import REGISTRY

M, N = 20, 30
RANDOM = np.random.default_rng(1)
REAL, IMAGINARY = np.rint(3 * RANDOM.standard_normal((2, M, N))) * (RANDOM.random((M, N)) < 0.7)
COMPLEX = REAL + 1j * IMAGINARY
LABELS = RANDOM.permutation(np.arange(N) % 12 // 1.3)  # scattered, and of several sizes
TRUTH = RANDOM.uniform(0.5, 2, (N, 3)) * (LABELS == 2)[:, np.newaxis]
TRUTH[np.flatnonzero(LABELS == 5)[:2]] = 1.0
NOISE, ROWS = 0.4 * RANDOM.standard_normal((2, M, 3)), RANDOM.uniform(0.5, 2, M)
ROWS[3] = 0
COVARIATES = RANDOM.standard_normal((M, 2)) @ [[1, 0, 1], [0, 1, 1]]
PARAMETERS = {"lasso": 12.0, "bpdn": 5.0, "constrained_lasso": 3.0, "basis_pursuit": None}
# A, the factor of x, and the keywords
FORMS = {
    "groups": (REAL, 1, {"feature_groups": LABELS}),
    "joint": (REAL, 1, {"joint": True}),
    "complex": (COMPLEX, 1 - 0.5j, {}),
    "complex-b": (REAL, 1 - 0.5j, {}),
    "all": (COMPLEX, 1j, {"feature_groups": LABELS, "joint": True}),
}
THREE = ["groups", "joint", "complex"]
each_problem = pytest.mark.parametrize("name", PARAMETERS)
each_form = pytest.mark.parametrize("form", FORMS)


def posed(form, name="lasso"):
    A, factor, keywords = FORMS[form]
    noise = NOISE[0] + 1j * NOISE[1] if np.iscomplex(factor) else NOISE[0]
    B = A @ (factor * TRUTH) + (name != "basis_pursuit") * noise
    return A, B if keywords.get("joint") else B[:, 0], dict(keywords)


def run(name, A, b, parameter="default", **keywords):
    parameter = PARAMETERS[name] if parameter == "default" else parameter
    return getattr(l1dist, name)(A, b, *[parameter] * (name != "basis_pursuit"), **keywords)


def model_keywords(model, form):
    count = len(set(LABELS)) if "feature_groups" in FORMS[form][2] else N
    weights = np.linspace(0.5, 2, count)
    special = np.concatenate([[0, np.inf], weights[2:]])
    frame = {"fit_intercept": True, "standardize": True, "sample_weight": ROWS}
    return {
        "plain": {},
        "weights": {"penalty_weights": weights},
        "free-and-excluded": {"penalty_weights": special},
        "intercept": {"fit_intercept": True},
        "standardize": {"standardize": True},
        "frame": frame,
        "positive": {"positive": True},
        "l2": {"l2": 30.0},
        "everything": {"penalty_weights": special, "l2": 2.0, "covariates": COVARIATES, **frame},
    }[model]


MODELS = ["plain", "weights", "free-and-excluded", "intercept", "standardize", "frame"]


@each_form
@pytest.mark.parametrize(
    ("name", "model"),
    [(name, model) for name in PARAMETERS for model in [*MODELS, "positive"]]
    + [("lasso", "l2"), ("lasso", "everything")],
)
def test_model_keywords(name, model, form):
    A, b, keywords = posed(form, name)
    keywords |= model_keywords(model, form)
    if model == "positive" and np.iscomplexobj(b):
        with pytest.raises(l1dist.InputError, match="positive has no meaning for complex"):
            run(name, A, b, **keywords)
    else:
        assert_solves(name, run(name, A, b, **keywords), A, b, PARAMETERS[name], **keywords)


KINDS = {
    "fortran": lambda A, _: np.asfortranarray(A),
    "single-strided": lambda A, _: A.repeat(2, 1).astype("fF"[A is COMPLEX])[:, ::2],
    "csc": lambda A, _: sp.csc_array(A),
    "csr": lambda A, _: sp.csr_matrix(A),
    "frame": lambda A, _: pd.DataFrame(A),
    "xarray": lambda A, _: xr.DataArray(A),
    "scipy-operator": lambda A, _: aslinearoperator(A),
    "pylops": lambda A, _: pylops.MatrixMult(A, dtype=A.dtype),
    "dask": lambda A, _: da.from_array(A, chunks=(13, 17)),
    "zarr": lambda A, at: zarr.create_array(at, data=A, chunks=(10, 16)),
    "store": lambda A, at: l1dist.ingest(A, at, block_columns=8),
    "sparse-store": lambda A, at: l1dist.ingest(sp.csc_array(A), at, block_columns=8),
}


@pytest.mark.parametrize("kind", KINDS)
@each_form
def test_kinds_of_matrix(form, kind, tmp_path):
    matrix = KINDS[kind](FORMS[form][0], tmp_path / "A.zarr")
    for name, model in ("lasso", "plain"), ("lasso", "everything"), ("bpdn", "intercept"):
        A, b, keywords = posed(form, name)
        keywords |= model_keywords(model, form)
        assert_certified(name, run(name, matrix, b, **keywords), A, b, PARAMETERS[name], **keywords)


@pytest.mark.parametrize("form", [*THREE, "all"])
@pytest.mark.parametrize(
    ("method", "name"), [(key, name) for key, each in REGISTRY.items() for name in each.solves]
)
def test_a_method_solves_blocks_or_refuses_them_by_name(method, name, form):
    A, b, keywords = posed(form, name)
    if REGISTRY[method].proximal:
        result = run(name, A, b, method=method, **keywords)
        assert_certified(name, result, A, b, PARAMETERS[name], **keywords)
    else:
        assert method not in ("fista", "sparsa", "spgl1", "parnes")
        with pytest.raises(l1dist.InputError, match=f"{method}.*complex data, joint.*of: auto"):
            run(name, A, b, method=method, **keywords)


@pytest.mark.parametrize("form", THREE)
def test_on_a_cluster(form, client, tmp_path):
    A, b, keywords = posed(form)
    store = l1dist.ingest(A, tmp_path / "A.zarr", b, block_columns=8)
    result = run("lasso", store, None, client=client, **keywords)
    assert_certified("lasso", result, A, b, 12.0, **keywords)


@each_form
def test_paths_selection_and_predictions(form, tmp_path):
    A, b, keywords = posed(form)
    keywords |= {"fit_intercept": True, "standardize": True}
    top = l1dist.lambda_max(A, b, **keywords)
    assert not l1dist.lasso(A, b, 1.0001 * top, **keywords).x.any()
    assert l1dist.lasso(A, b, 0.99 * top, **keywords).x.any()
    grid = {"n_lams": 8, "lam_min_ratio": 0.02}
    for _ in range(2):  # the second resumes
        path = l1dist.lasso_path(A, b, checkpoint=tmp_path / "kept.zarr", **grid, **keywords)
        lam = float(path.lam[5])
        assert path.converged.all() and float(path.lam[0]) == pytest.approx(top)
        assert float(path.objective[5]) == pytest.approx(
            optimum("lasso", A, b, lam, **keywords), 3e-6
        )
    one = l1dist.lasso(A, b, lam, tol=1e-12, **keywords)
    np.testing.assert_allclose(l1dist.predict(one, A), A @ one.x + one.intercept, atol=1e-10)
    np.testing.assert_allclose(l1dist.predict(path, A)[:, 5], l1dist.predict(one, A), atol=0.02)
    one.to_xarray().to_zarr(tmp_path / "one.zarr", consolidated=False)
    np.testing.assert_array_equal(l1dist.predict(tmp_path / "one.zarr", A), l1dist.predict(one, A))
    for rule in "cv", "bic":
        chosen = l1dist.select(A, b, rule, **grid, **keywords)
        assert_certified("lasso", chosen, A, b, chosen.lam, **keywords)


@pytest.mark.parametrize("form", THREE)
def test_debias_is_least_squares_on_the_support(form):
    A, b, keywords = posed(form)
    result = l1dist.lasso(A, b, lam_ratio=0.4, **keywords)
    expected = np.linalg.lstsq(A[:, result.support], b)[0]
    np.testing.assert_allclose(result.debias().x[result.support], expected, atol=1e-7)


@each_problem
@pytest.mark.parametrize("form", THREE)
class TestOrdinaryInputs:
    @pytest.mark.parametrize(("a_unit", "b_unit"), [(1e-21, 1.0), (1.0, 1e-8), (1e9, 1e12)])
    def test_units(self, name, form, a_unit, b_unit):
        A, b, keywords = posed(form, name)
        unit = {"lasso": a_unit * b_unit, "bpdn": b_unit}.get(name, b_unit / a_unit)
        scaled = run(name, A * a_unit, b * b_unit, (PARAMETERS[name] or 0) * unit, **keywords)
        assert scaled.converged
        expected = run(name, A, b, **keywords).x
        np.testing.assert_allclose(scaled.x * a_unit / b_unit, expected, atol=2e-3)

    def test_ties_and_empty_columns(self, name, form):
        A, b, keywords = posed(form, name)
        used = np.flatnonzero(LABELS == 2)
        A = np.column_stack([A, A[:, used[0]], -A[:, used[1]], A[:, used].sum(1), np.zeros(M)])
        if form == "groups":
            keywords["feature_groups"] = np.append(LABELS, [2, 20, 2, 21])
        assert_solves(name, run(name, A, b, **keywords), A, b, PARAMETERS[name], **keywords)

    def test_trivial_problems(self, name, form):
        A, b, keywords = posed(form, name)
        for result in (
            run(name, A, 0 * b, **keywords),
            run(name, A[:0], b[:0], **keywords),
            run(name, A, 0 * b + 0.1, fit_intercept=True, **keywords),
        ):
            assert result.converged and not result.x.any()
            assert result.x.shape == (N, *b.shape[1:]) and result.x.dtype == b.dtype

    def test_one_row(self, name, form):
        A, b, keywords = posed(form, name)
        A, b, parameter = A[:1], 10 * b[:1] + 9, PARAMETERS[name] and 0.1
        assert_solves(name, run(name, A, b, parameter, **keywords), A, b, parameter, **keywords)

    def test_warm_starts_and_untouched_input(self, name, form):
        A, b, keywords = posed(form, name)
        cold, matrix, target = run(name, A, b, **keywords), A.copy(), b.copy()
        for x0 in cold, 20 * np.cos(np.arange(cold.x.size)).reshape(cold.x.shape):
            result = run(name, matrix, target, x0=x0, **keywords)
            assert_certified(name, result, A, b, PARAMETERS[name], **keywords)
        assert (matrix == A).all() and (target == b).all()

    @pytest.mark.parametrize("order", "CF")
    def test_a_bad_entry_is_named(self, name, form, order):
        A, b, keywords = posed(form, name)
        A = np.array(A, order=order)
        A[5, 9] = complex(0, np.nan) if form == "complex" else np.nan
        with pytest.raises(l1dist.InputError, match="NaN at row 5, column 9"):
            run(name, A, b, **keywords)


@pytest.mark.parametrize("form", THREE)
def test_extremes(form):
    A, b, keywords = posed(form)
    tall, own = A[:, :8], keywords | ({"feature_groups": LABELS[:8]} if form == "groups" else {})
    best = np.linalg.lstsq(tall, b)[0]
    np.testing.assert_allclose(l1dist.lasso(tall, b, 0.0, **own).x, best, atol=1e-6)
    with pytest.warns(l1dist.ConvergenceWarning):
        result = l1dist.bpdn(tall, b, 0.5 * np.linalg.norm(b - tall @ best), **own)
    assert result.status == "infeasible"
    plain, offset = (
        l1dist.lasso(A + c, b + c, 12.0, fit_intercept=True, **keywords) for c in (0, 1e7)
    )
    assert offset.converged
    np.testing.assert_allclose(offset.x, plain.x, atol=1e-4)
    A, b, keywords = posed(form, "basis_pursuit")
    tiny = l1dist.lasso(A, b, lam_ratio=1e-7, **keywords)
    assert tiny.converged
    np.testing.assert_allclose(tiny.x, l1dist.basis_pursuit(A, b, **keywords).x, atol=1e-3)


def test_groups_of_one_are_the_lasso_and_one_may_be_wider_than_m():
    A, b, _ = posed("groups")
    singles = l1dist.lasso(A, b, 12.0, feature_groups=[f"g{j}" for j in range(N)])
    np.testing.assert_allclose(singles.x, l1dist.lasso(A, b, 12.0).x, atol=1e-7)
    wide = {"feature_groups": np.arange(N) < 25}
    assert_solves("lasso", l1dist.lasso(A, b, 3.0, **wide), A, b, 3.0, **wide)


@pytest.mark.parametrize("form", ["groups", "joint"])
@pytest.mark.parametrize("shape", [(100, 1500), (900, 300), (6000, 40)])
@pytest.mark.parametrize("way", ["plain", "weighted", "sparse"])
def test_larger_correlated_problems(form, shape, way):
    random = np.random.default_rng(2)
    A = np.cumsum(random.standard_normal(shape), axis=1) / np.sqrt(1 + np.arange(shape[1])) + 2
    B = A[:, ::17] @ random.standard_normal((A[:, ::17].shape[1], 3)) + random.random((len(A), 3))
    labels = {"feature_groups": random.integers(0, shape[1] // 4, shape[1])}
    b, keywords = (B, {"joint": True}) if form == "joint" else (B[:, 0], labels)
    keywords |= {"sample_weight": random.integers(0, 3, len(A))} if way == "weighted" else {}
    A = A * (random.random(shape) < 0.05) if way == "sparse" else A
    matrix = sp.csr_array(A) if way == "sparse" else A
    result = l1dist.lasso(matrix, b, lam_ratio=0.003, fit_intercept=True, **keywords)
    assert_certified("lasso", result, A, b, result.lam, fit_intercept=True, **keywords)


@pytest.mark.parametrize("form", ["groups", "joint"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.usefixtures("two_threads")
def test_a_gram_matrix_in_float32_is_corrected_by_true_residuals(form, dtype, intercept):
    random = np.random.default_rng(3)
    A = (random.standard_normal((3000, 400)) + 30 * intercept).astype(dtype)
    B = (A - A.mean(axis=0)) @ random.standard_normal((400, 2)) + random.random((3000, 2))
    b, keywords = (B, {"joint": True}) if form == "joint" else (B[:, 0], {})
    keywords |= {"fit_intercept": intercept, "feature_groups": np.arange(400) // 2}
    result = block_lasso(A, b, 0.01, relative=True, tol=1e-8, **keywords)
    assert result.extras["plan"]["precision"] == "float32"
    assert result.lam == pytest.approx(0.01 * l1dist.lambda_max(A, b, **keywords), rel=1e-9)
    assert_certified("lasso", result, A.astype(float), b, result.lam, **keywords)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("shape", "targets"), [((200, 30), 1), ((60, 400), 3), ((900, 2500), 9)])
def test_the_short_way_on_sparse_matrices(form, intercept, shape, targets):
    random = np.random.default_rng(4)
    A = random.random(shape) * (random.random(shape) < 0.03)
    B = 1 + random.standard_normal((len(A), targets))
    keywords = {"fit_intercept": intercept, "joint": True}
    keywords["feature_groups"] = random.integers(0, shape[1] // 3, shape[1])
    result = block_lasso(form(A), B, 0.1, relative=True, **keywords)
    assert_certified("lasso", result, A, B, result.lam, **keywords)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: l1dist.lasso(REAL, b, 1.0, feature_groups=[1, 2]), "has 2 labels, but A has 30"),
        (
            lambda b: l1dist.lasso(REAL, b, 1.0, feature_groups=LABELS, penalty_weights=np.ones(N)),
            "has 30 entries, but there are 9",
        ),
        (
            lambda b: l1dist.lasso(REAL, b, 1.0, feature_groups=np.where(LABELS, 1, np.nan)),
            "no label",
        ),
        (lambda b: l1dist.lasso(REAL, b, 1.0, joint=True), "a column for each target"),
        (lambda b: l1dist.lasso(COMPLEX, b, 1.0, bounds=(0, 1)), "complex data.*bounds"),
        (lambda b: l1dist.lasso(COMPLEX, b > 0, 1.0, loss="logistic"), "complex data.*logistic"),
        (lambda b: l1dist.lasso(REAL, b, 1.0, x0=COMPLEX[0]), "complex"),
        (lambda b: l1dist.lasso(REAL, b, 1.0, covariates=COMPLEX[:, :2]), "complex"),
        (lambda b: l1dist.nnls(COMPLEX, b), "complex"),
        (lambda b: l1dist.omp(REAL, 1j * b, n_nonzero=3), "complex"),
        (lambda b: l1dist.l1l1(sp.csc_array(COMPLEX), b, 1.0), "complex"),
        (lambda b: l1dist.homotopy(aslinearoperator(COMPLEX), b), "complex"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(l1dist.InputError, match=message):
        call(posed("groups")[1])


def test_estimators_match_scikit_learn_and_the_oracle():
    A, B, _ = posed("joint")
    theirs = linear_model.MultiTaskLasso(0.5, tol=1e-12, max_iter=10**5).fit(A, B)
    ours = MultiTaskLasso(0.5, tol=1e-12).fit(A, B)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.predict(A), theirs.predict(A), atol=1e-5)
    expected = l1dist.lasso(A, B[:, 0], 0.5 * M, feature_groups=LABELS, fit_intercept=True).x
    for groups in LABELS, [np.flatnonzero(each == LABELS).tolist() for each in set(LABELS)]:
        np.testing.assert_allclose(
            GroupLasso(groups, 0.5).fit(A, B[:, 0]).coef_, expected, atol=1e-5
        )


def test_the_stored_samples_open():
    store, saved = (
        Path(__file__).parents[1] / f"format-2/{n}.zarr" for n in ("complex", "joint-result")
    )
    A = np.array([[1, 1j, 0], [0, 1, 2], [1j, 0, 1], [1, 1, 1]])
    B, keywords = (
        np.array([[3, 1j], [1, 0], [3j, -1], [2, 1]]),
        {"joint": True, "fit_intercept": True},
    )
    result = l1dist.lasso(store, lam=1.0, **keywords)
    assert_solves("lasso", result, A, B, 1.0, **keywords)
    np.testing.assert_allclose(
        l1dist.predict(saved, store), A @ result.x + result.intercept, atol=1e-5
    )


def test_a_column_that_the_covariates_nearly_span_still_counts():
    A, b, _ = posed("groups")
    far = l1dist.lasso(A + 1e7, b, 12.0, covariates=np.ones((M, 1)))
    assert far.converged
    np.testing.assert_allclose(far.x, l1dist.lasso(A, b, 12.0, fit_intercept=True).x, atol=1e-5)


def test_the_four_yields_of_wheat(data):
    wheat = np.load(data / "wheat.npz")
    A, B = wheat["X"], wheat["Y"]
    result = l1dist.lasso(A, B, lam_ratio=0.2, joint=True, fit_intercept=True)
    assert result.x.shape == (A.shape[1], 4) and result.x[result.support].all()
    theirs = linear_model.MultiTaskLasso(result.lam / len(A), tol=1e-8, max_iter=10**4).fit(A, B)
    np.testing.assert_allclose(l1dist.predict(result, A), theirs.predict(A), atol=2e-3)


@pytest.mark.parametrize("way", ["npy", "mat", "compressed mat", "sparse mat", "mtx", "sparse mtx"])
def test_complex_files(way, solve, command, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    A, b, _ = posed("complex")
    matrix, suffix = sp.csc_array(A) if "sparse" in way else A, way[-3:]
    files = [f"A.{suffix}", f"b.{suffix}"]
    if suffix == "mat":
        scipy.io.savemat(files[0], {"A": matrix, "b": b}, do_compression="compressed" in way)
        files.pop()
    else:
        for name, value in zip(files, [matrix, b[:, np.newaxis]], strict=True):
            (np.save if suffix == "npy" else scipy.io.mmwrite)(name, value)
    assert command("ingest", files[0], "A.zarr", *["--b", files[-1]] * (len(files) - 1))[0] == 0
    for inputs, out in (files, "x.zarr"), (["A.zarr"], "x.npz"):
        found = solve(*inputs, "--lam", 12, "--out", out)
        assert found["objective"] == pytest.approx(optimum("lasso", A, b, 12.0), 3e-6)
        expected = A @ l1dist.lasso(A, b, 12.0).x
        np.testing.assert_allclose(l1dist.predict(out, A), expected, atol=1e-4)
    status, out, err = command("predict", "x.zarr", *files)
    assert status == 0 and "R²" in err, err
    printed = [complex(line.split(",")[1]) for line in out.splitlines()[1:]]
    np.testing.assert_allclose(printed, expected, atol=1e-4)
    assert command("solve", *files, "--lam", 12, "--out", "x.csv")[0] == 0
    table = pd.read_csv("x.csv")
    np.testing.assert_allclose(
        A[:, table.feature] @ [*map(complex, table.coefficient)], expected, atol=1e-4
    )
    assert command("path", *files, "--out", "path.zarr", "--n-lams", 5)[0] == 0
    assert command("info", "A.zarr")[0] == 0


def test_factors_as_groups_and_joint_targets(solve, command, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    A, B, _ = posed("joint")
    table = pd.DataFrame(A[:, :4], columns=[*"abcd"]).assign(site=[*"pqrs"] * 5, sex=[*"FFMMM"] * 4)
    table.assign(y=B[:, 0], z=B[:, 1]).to_csv("t.csv", index=False)
    X = pd.get_dummies(table, prefix_sep="=", dtype=float)
    labels = [name.split("=")[0] for name in X]
    pd.DataFrame({"name": X.columns, "group": labels})[::-1].to_csv("groups.csv", index=False)
    common = "t.csv", "--dummies", "--target", "y", "--lam", 5, "--fit-intercept"
    best = optimum("lasso", X.values, B[:, 0], 5.0, feature_groups=labels, fit_intercept=True)
    for groups in "factors", "groups.csv":
        found = solve(*common, "--drop", "z", "--feature-groups", groups)
        assert found["objective"] == pytest.approx(best, 3e-6)
    pd.read_csv("groups.csv").assign(remark="checked").to_csv("remarks.csv", index=False)
    status, _, err = command("solve", *common, "--drop", "z", "--feature-groups", "remarks.csv")
    assert status == 2 and "it has 3 columns" in err
    found = solve(*common, "--target", "z", "--joint", "--out", "m.zarr")
    best = optimum("lasso", X.values, B[:, :2], 5.0, joint=True, fit_intercept=True)
    assert found["objective"] == pytest.approx(best, 3e-6)
    status, out, err = command("predict", "m.zarr", "t.csv")
    assert status == 0 and out.splitlines()[0].count(",") == 2 and "R²" in err, err
    for arguments in ("solve", *common, "--out", "m.csv"), ("path", *common[:4], "--out", "p.csv"):
        assert command(*arguments, "--target", "z", "--joint")[0] == 0
