"""The generalized Lasso against CVXPY, with every certificate recomputed from the result."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import l1dist
from l1dist.methods._generalized import newton


def differences(n, times=1):
    return np.diff(np.eye(n), times, axis=0)


def grid(side):
    step, eye = differences(side), np.eye(side)
    return np.vstack([np.kron(step, eye), np.kron(eye, step)])


def design(kind, rng):
    A = rng.standard_normal((15 if kind == "wide" else 50, 36))
    return {
        "identity": np.eye(36),
        "duplicates": np.hstack([A[:, :18], A[:, :18]]),
        "signs": np.sign(A),
        "low rank": A[:, :6] @ rng.standard_normal((6, 36)),
        "blind to constants": A - A.mean(axis=1, keepdims=True),
        "sparse": A * (rng.random(A.shape) < 0.05),
    }.get(kind, A)


def penalty_matrix(kind, rng):
    return {
        "chain": differences(36),
        "trend": differences(36, 3),
        "grid": grid(6),
        "sparse and fused": np.vstack([differences(36), np.eye(36)]),
        "repeats": np.vstack([differences(36, 2), -2 * differences(36, 2), np.zeros((1, 36))]),
        "few rows": rng.standard_normal((5, 36)),
        "many rows": rng.standard_normal((90, 36)),
    }[kind]


def draw(of_A, of_B, seed=0):
    rng = np.random.default_rng(seed)
    A = design(of_A, rng)
    b = A @ np.repeat([0.0, 2.0, -1.0], 12) + 0.5 * rng.standard_normal(len(A))
    return A, b, penalty_matrix(of_B, rng)


def check_certificate(result, A, b, B, lam, weights=1.0):
    x, y, u = result.x, result.dual, result.extras["penalty_dual"]
    primal = 0.5 * np.sum(weights * (A @ x + result.intercept - b) ** 2) + lam * np.abs(B @ x).sum()
    assert result.status == "optimal"
    if result.gap_kind == "residual":
        assert primal <= 1e-11 * (b @ b)
        return
    assert result.objective == pytest.approx(primal, rel=1e-7)
    assert np.abs(u).max() <= lam
    terms = abs(A).T @ np.abs(y) + abs(B).T @ np.abs(u)
    assert np.abs(A.T @ y - B.T @ u).max() <= 1e-11 * terms.max()
    dual = b @ y - 0.5 * np.sum(y**2 / np.where(weights > 0, weights, 1))
    assert result.gap == pytest.approx(1 - dual / primal, abs=1e-7) and result.gap <= 1e-6


def optimum(A, b, B, lam, weights=1.0, intercept=False):
    x, c = cvxpy.Variable(A.shape[1]), cvxpy.Variable() if intercept else 0
    loss = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(weights), A @ x + c - b))
    return cvxpy.Problem(cvxpy.Minimize(loss / 2 + lam * cvxpy.norm1(B @ x))).solve("CLARABEL")


DESIGNS = ["identity", "tall", "wide", "duplicates", "signs", "low rank", "blind to constants"]
DESIGNS += ["sparse"]
PENALTIES = ["chain", "trend", "grid", "sparse and fused", "repeats", "few rows", "many rows"]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("of_B", PENALTIES)
@pytest.mark.parametrize("of_A", DESIGNS)
def test_agrees_with_cvxpy(of_A, of_B):
    A, b, B = draw(of_A, of_B)
    for lam in (1e-3, 1.0, 1e3):
        result = l1dist.generalized_lasso(None if of_A == "identity" else A, b, B, lam)
        check_certificate(result, A, b, B, lam)
        assert result.objective == pytest.approx(optimum(A, b, B, lam), rel=2e-6, abs=1e-7)


FORMS = [np.asarray, scipy.sparse.coo_array, aslinearoperator]


@pytest.mark.parametrize("form_B", FORMS)
@pytest.mark.parametrize("form_A", FORMS)
def test_kinds_of_matrix(form_A, form_B):
    A, b, B = draw("wide", "grid")
    check_certificate(l1dist.generalized_lasso(form_A(A), b, form_B(B), 1.0), A, b, B, 1.0)


@pytest.mark.parametrize("of_B", ["chain", "trend", "grid"])
@pytest.mark.parametrize("of_A", ["tall", "wide", "low rank", "blind to constants"])
def test_from_products_alone(of_A, of_B, monkeypatch):
    monkeypatch.setattr(newton, "LARGEST_DENSE", 0)
    A, b, B = draw(of_A, of_B)
    check_certificate(l1dist.generalized_lasso(aslinearoperator(A), b, B, 1.0), A, b, B, 1.0)


@pytest.mark.parametrize("of_B", ["chain", "trend", "grid", "sparse and fused"])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_from_the_rows_of_a_short_matrix(form, of_B, monkeypatch):
    monkeypatch.setattr(newton, "LARGEST_DENSE", 20)
    A, b, B = draw("wide", of_B)
    for A_posed in (A, A - A.mean(axis=1, keepdims=True)):
        for lam in (1e-3, 1.0, 1e3):
            result = l1dist.generalized_lasso(form(A_posed), b, B, lam)
            check_certificate(result, A_posed, b, B, lam)


def test_stored(tmp_path, client):
    A, b, B = draw("wide", "grid")
    l1dist.ingest(A, tmp_path / "A.zarr", b=b)
    for where in (False, client):
        result = l1dist.generalized_lasso(tmp_path / "A.zarr", B=B, lam=1.0, client=where)
        check_certificate(result, A, b, B, 1.0)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("of_A", ["identity", "tall"])
def test_weights_and_intercept(of_A, intercept):
    A, b, B = draw(of_A, "chain")
    weights = np.resize([1.0, 0.0, 3.0], b.size)
    result = l1dist.generalized_lasso(
        None if of_A == "identity" else A, b, B, 1.0, sample_weight=weights, fit_intercept=intercept
    )
    check_certificate(result, A, b, B, 1.0, weights)
    assert result.objective == pytest.approx(optimum(A, b, B, 1.0, weights, intercept), rel=2e-6)


@pytest.mark.parametrize("of_A", ["tall", "wide", "low rank"])
def test_no_penalty_is_least_squares(of_A):
    A, b, B = draw(of_A, "grid")
    for penalty, lam in ((B, 0.0), (0 * B, 1.0), (B[:0], 1.0)):
        result = l1dist.generalized_lasso(A, b, penalty, lam)
        assert result.converged
        np.testing.assert_allclose(A @ result.x, A @ np.linalg.lstsq(A, b)[0], atol=1e-8)


def test_a_column_of_zeros_that_forces_a_multiplier_to_zero():
    A, b, B = draw("tall", "trend")
    A[:, [0, 1, -1]] = 0
    units = 10 ** np.linspace(-6, 6, 36)
    assert l1dist.generalized_lasso(A * units, b, B * units, 1.0).converged
    check_certificate(l1dist.generalized_lasso(A, b, B, 1.0), A, b, B, 1.0)


def test_the_finish_gives_the_lassos_exact_zeros():
    A, b, _ = draw("wide", "chain")
    ours, lasso = l1dist.generalized_lasso(A, b, np.eye(36), 5.0), l1dist.lasso(A, b, 5, tol=1e-12)
    np.testing.assert_array_equal(ours.support, lasso.support)
    np.testing.assert_allclose(ours.x, lasso.x, atol=1e-9)


@pytest.mark.parametrize("units", [(1e-21, 1.0, 1.0), (1.0, 1e-8, 1e9), (1e12, 1e30, 1e-15)])
def test_units_only_rescale(units):
    (A, b, B), (of_A, of_b, of_B) = draw("tall", "grid"), units
    result = l1dist.generalized_lasso(of_A * A, of_b * b, of_B * B, 3 * of_A * of_b / of_B)
    expected = l1dist.generalized_lasso(A, b, B, 3.0).x
    np.testing.assert_allclose(result.x * of_A / of_b, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_any_first_differences_are_solved_directly(seed):
    rng = np.random.default_rng(seed)
    b = rng.standard_normal(40).round(seed % 2 * 8)
    B = differences(40)[rng.integers(39, size=60)] * rng.integers(-3, 4, size=(60, 1))
    result = l1dist.generalized_lasso(None, b, FORMS[seed % 3](B), 0.4)
    assert result.method == "chain" and result.gap < 1e-13
    check_certificate(result, np.eye(40), b, B, 0.4)
    assert result.objective == pytest.approx(optimum(np.eye(40), b, B, 0.4), rel=1e-6)


def signal(n):
    t = np.linspace(0, 1, n)
    return np.sin(9 * t) + (t > 0.4) + 0.3 * np.random.default_rng(0).standard_normal(n)


@pytest.mark.parametrize("lam", [1e-12, 1.0, 1e3, 1e30])
def test_a_long_fused_lasso(lam):
    b, eye = signal(100_000), scipy.sparse.eye_array(100_000, format="csr")
    check_certificate(l1dist.fused_lasso(b, lam), eye, b, eye[1:] - eye[:-1], lam)


@pytest.mark.parametrize(("order", "lam"), [(1, 1.0), (1, 1e6), (2, 1e2), (2, 1e6), (3, 1e6)])
def test_trend_filter(order, lam):
    b = signal(3000)
    B = eye = scipy.sparse.eye_array(b.size, format="csr")
    for _ in range(order + 1):
        B = B[1:] - B[:-1]
    check_certificate(l1dist.trend_filter(b, lam, order=order), eye, b, B, lam)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_huge_lam_gives_the_least_squares_polynomial(order):
    b, t = signal(300), np.linspace(-1, 1, 300)
    result = l1dist.trend_filter(b, 1e14, order=order)
    assert result.converged and not np.diff(result.x, order + 1).any()
    np.testing.assert_allclose(result.x, np.polyval(np.polyfit(t, b, order), t), atol=1e-6)


def test_an_offset_moves_the_fit_with_it():
    b = signal(500)
    for order in (0, 1):
        near, far = (l1dist.trend_filter(b + shift, 5.0, order=order) for shift in (0, 1e7))
        np.testing.assert_allclose(far.x - 1e7, near.x, atol=1e-5)


@pytest.mark.parametrize("b", [[], [3.0], [0.0] * 5, [0.1] * 5, 0.1 * np.arange(50)])
def test_signals_that_need_no_smoothing(b):
    result = l1dist.trend_filter(b, 2.0)
    assert result.converged
    np.testing.assert_allclose(result.x, b, atol=1e-12)
    np.testing.assert_array_equal(l1dist.fused_lasso(b, 0.0).x, b)


def test_a_run_cut_short_says_so_and_its_bound_is_true():
    A, b, B = draw("wide", "grid")
    with pytest.warns(l1dist.ConvergenceWarning):
        result = l1dist.generalized_lasso(A, b, B, 1.0, max_iter=3)
    assert result.status == "max_iter"
    assert 0 < result.objective * (1 - result.gap) <= optimum(A, b, B, 1.0) < result.objective


def test_refusals():
    A, b, B = draw("tall", "chain")
    bad_A, bad_B = A.copy(), B.copy()
    bad_A[1, 2], bad_B[3, 5] = np.nan, np.inf
    for arguments, keywords, cause in [
        ((A, b, B[:, 1:], 1.0), {}, "B has 35 columns"),
        ((A, b, bad_B, 1.0), {}, "B has infinity at row 3, column 5"),
        ((bad_A, b, B, 1.0), {}, "A has NaN at row 1, column 2"),
        ((A, b, 1j * B, 1.0), {}, "B is complex"),
        ((A, b, B, -1.0), {}, "lam must be non-negative"),
        ((None, A, B, 1.0), {}, "one signal"),
        ((A, b, B, 1.0), {"method": "chain"}, "use 'interior-point'"),
        ((A, b, B, 1.0), {"method": "fista"}, "fista"),
    ]:
        with pytest.raises(l1dist.InputError, match=cause):
            l1dist.generalized_lasso(*arguments, **keywords)
