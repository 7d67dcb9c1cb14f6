"""`l1l1` against HiGHS, with every certificate recomputed from the result."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import l1dist
from l1dist._matrices.memory import in_memory
from l1dist._matrices.stacked import Stacked


def draw(kind, seed=0):
    rng = np.random.default_rng(seed)
    m, n = (30, 70) if kind == "wide" else (80, 20)
    A = rng.standard_normal((m, n))
    if kind == "duplicates":
        A[:, 10:] = A[:, :10] * np.resize([1, -1], 10)
    elif kind == "signs":
        A = np.sign(A)
    elif kind == "low rank":
        A = A[:, :5] @ rng.standard_normal((5, n))
    elif kind == "sparse":
        A *= rng.random((m, n)) < 0.15
    b = A[:, :3] @ [2.0, -1.0, 3.0] + 0.3 * rng.standard_normal(m)
    b[::9] += 20
    return A, b.round() if kind == "signs" else b


def check(result, A, b, lam, *, tol=1e-6, **model):
    m, n = A.shape
    w, s = model.get("penalty_weights", np.ones(n)), model.get("sample_weight", np.ones(m))
    kept, positive, y = np.isfinite(w), model.get("positive", False), result.dual
    A_kept, costs = A[:, kept], lam * w[kept]
    ones = np.full((m, 1), float(model.get("fit_intercept", False)))
    columns = np.hstack([A_kept, -A_kept * (not positive), ones, -ones, np.eye(m), -np.eye(m)])
    optimum = linprog(np.r_[costs, costs, 0, 0, s, s], A_eq=columns, b_eq=b).fun
    primal = s @ np.abs(A @ result.x + result.intercept - b) + costs @ np.abs(result.x[kept])
    assert result.status == "optimal" and result.gap_kind == "duality"
    assert result.objective == pytest.approx(primal, rel=1e-9)
    assert primal == pytest.approx(optimum, rel=tol)
    assert not result.x[~kept].any() and (not positive or result.x.min() >= 0)
    z = A_kept.T @ y
    assert ((z if positive else np.abs(z)) <= costs + 1e-9).all()
    assert (np.abs(y) <= s + 1e-12).all() and abs(ones[:, 0] @ y) < 1e-9
    assert result.gap == pytest.approx(max(0, 1 - b @ y / primal), abs=1e-9)


@pytest.mark.parametrize("lam", [0.0, 0.05, 2.0, 1e4])
@pytest.mark.parametrize("kind", ["tall", "wide", "duplicates", "signs", "low rank", "sparse"])
@pytest.mark.parametrize("method", ["working-set", "interior-point"])
def test_agrees_with_highs(kind, lam, method):
    A, b = draw(kind)
    result = l1dist.l1l1(A, b, lam, method=method)
    if kind == "wide" and not lam:
        assert result.converged and result.gap_kind == "residual"
        np.testing.assert_allclose(A @ result.x, b, atol=1e-10)
    else:
        check(result, A, b, lam)


MODELS = {
    "intercept": {"fit_intercept": True},
    "positive": {"positive": True},
    "columns": {"penalty_weights": np.resize([0, 1, np.inf, 3.0, 0.2], 20)},
    "rows": {"sample_weight": np.resize([1, 0, 2.5, 0.1], 80)},
}
MODELS["all"] = {name: value for model in MODELS.values() for name, value in model.items()}


@pytest.mark.parametrize("lam", [0.0, 1.0])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("model", MODELS)
def test_model_keywords(model, form, lam):
    A, b = draw("sparse", 1)
    for method in ("working-set", "interior-point"):
        result = l1dist.l1l1(form(A), b, lam, method=method, **MODELS[model])
        check(result, A, b, lam, **MODELS[model])


def test_many_rows_go_to_the_interior_method_and_keep_exact_zeros():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((600, 12))
    b = A[:, :3].sum(axis=1) + 0.1 * rng.standard_cauchy(600)
    result = l1dist.l1l1(A, b, 80.0, fit_intercept=True)
    check(result, A, b, 80.0, fit_intercept=True)
    assert result.method == "interior-point" and result.support.tolist() == [0, 1, 2]


def test_stored(tmp_path, client):
    A, b = draw("tall")
    l1dist.ingest(A, tmp_path / "A.zarr", b=b)
    for where, method in ((False, "working-set"), (client, "working-set"), (client, "auto")):
        result = l1dist.l1l1(
            tmp_path / "A.zarr", lam=1.0, client=where, method=method, **MODELS["all"]
        )
        check(result, A, b, 1.0, **MODELS["all"])
        assert result.bytes_read > 0


@pytest.mark.parametrize("method", ["working-set", "bpdual", "homotopy"])
def test_basis_pursuit_methods(method):
    A, b = draw("wide")
    for model in ({}, {"fit_intercept": True}):
        check(l1dist.l1l1(A, b, 2.0, method=method, **model), A, b, 2.0, **model)


@pytest.mark.parametrize("method", ["working-set", "interior-point"])
@pytest.mark.parametrize(("of_A", "of_b"), [(1e-21, 1.0), (1.0, 1e-8), (1e12, 1e30)])
def test_units_only_rescale(of_A, of_b, method):
    A, b = draw("tall")
    result = l1dist.l1l1(of_A * A, of_b * b, of_A * 2.0, method=method)
    assert result.converged
    np.testing.assert_allclose(result.x * of_A / of_b, l1dist.l1l1(A, b, 2.0).x, atol=1e-5)


def test_an_offset_moves_only_the_intercept():
    A, b = draw("tall")
    near, far = (l1dist.l1l1(A, b + shift, 2.0, fit_intercept=True) for shift in (0, 1e7))
    np.testing.assert_allclose(far.x, near.x, atol=1e-5)
    assert far.intercept - near.intercept == pytest.approx(1e7, abs=1e-4)


def test_trivial_problems():
    assert not l1dist.l1l1(np.ones((3, 2)), np.zeros(3), 1.0).x.any()
    assert l1dist.l1l1(np.zeros((0, 2)), [], 1.0).x.tolist() == [0, 0]
    assert l1dist.l1l1([[2.0, 1.0]], [4.0], 1.0).x == pytest.approx([2, 0], abs=1e-5)
    for width in (0, 2):
        median = l1dist.l1l1(np.zeros((3, width)), [1.0, 2.0, 9.0], 1.0, fit_intercept=True)
        assert median.converged and median.intercept == pytest.approx(2, abs=1e-5)


def test_warm_starts_and_callbacks_use_the_users_x():
    A, b = draw("wide")
    seen = []
    result = l1dist.l1l1(A, b, 1.0, x0=np.full(70, 50.0), callback=lambda at: seen.append(at.x))
    check(result, A, b, 1.0)
    np.testing.assert_array_equal(seen[-1], result.x)
    check(l1dist.l1l1(A, b, 1.0, x0=result), A, b, 1.0)


def test_refusals():
    A, b = draw("tall")
    with pytest.raises(l1dist.InputError, match="lam must be non-negative"):
        l1dist.l1l1(A, b, -1.0)
    A[4, 7] = np.nan
    with pytest.raises(l1dist.InputError, match="NaN at row 4, column 7"):
        l1dist.l1l1(A, b, 1.0)


@pytest.mark.parametrize("columns", [[25, 3, 99, 0], [*range(99, 60, -1), 2], [30], [4, 1]])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_stack_is_the_matrix_it_stands_for(form, columns):
    A, _ = draw("sparse")
    stack, whole = Stacked(in_memory(form(A)), 3.0), np.hstack([A, 3 * np.eye(80)])
    np.testing.assert_array_equal(stack.gather(np.array(columns)).dense(), whole[:, columns])
    weights = np.arange(80.0)
    np.testing.assert_allclose(stack.moments(weights), in_memory(whole).moments(weights))
