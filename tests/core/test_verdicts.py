"""No wrong answer is called optimal where one row, coefficient, outlier or offset is huge."""

import exact
import lopsided
import numpy as np
import pytest
import scipy.fft
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import l1dist
from l1dist._core import finisher
from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._penalties.separable import Penalty
from l1dist._point import Point
from l1dist._sweeps import judging
from l1dist.operators import DCT, as_operator, hstack

KINDS = {"dense": np.asarray, "sparse": scipy.sparse.csc_array, "operator": aslinearoperator}
quietly = pytest.mark.filterwarnings("ignore::l1dist.ConvergenceWarning")


def assert_right(result, x, atol=1e-6):
    assert result.converged, result.message
    np.testing.assert_allclose(result.x, x, rtol=1e-12, atol=atol)


def summing_to_one(weight, m=30, n=6):
    random = np.random.default_rng(0)
    A = random.random((m, n))
    b = A @ random.dirichlet(np.full(n, 0.3)) + 0.05 * random.standard_normal(m)
    return np.vstack([A, np.full(n, weight)]), np.append(b, weight)


def one_huge_coefficient(size, m=60, n=20, noise=0.3):
    random = np.random.default_rng(1)
    A, x = random.standard_normal((m, n)), np.pad([size, -2, 1, 0.5], (0, n - 4))
    return A, A @ x + noise * random.standard_normal(m), x


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weight", [1e7, 1e8, 1e12])
def test_a_heavy_row_that_makes_x_sum_to_one(weight, kind):
    A, b = summing_to_one(weight)
    given = KINDS[kind](A)
    assert_right(l1dist.nnls(given, b), exact.lasso(A, b, np.ones(6), lam=0, positive=True))
    fit = l1dist.lasso(given, b, 0)
    assert_right(fit, exact.lasso(A, b, fit.x, lam=0))
    assert_right(l1dist.omp(given, b), exact.lasso(A, b, fit.x, lam=0))
    path = l1dist.homotopy(given, b)
    assert path.converged.all() and (np.diff(path.lam) < 0).all()
    np.testing.assert_allclose(path.x[-1], fit.x, atol=1e-9)


def test_a_heavy_row_among_many_columns_gives_scipys_x():
    A, b = summing_to_one(1e8, 150, 100)
    assert_right(l1dist.nnls(A, b), scipy.optimize.nnls(A, b)[0])
    weighted = l1dist.nnls(
        np.vstack([A[:-1], np.ones(100)]),
        np.append(b[:-1], 1),
        sample_weight=np.append(np.ones(150), 1e16),
    )
    assert_right(weighted, scipy.optimize.nnls(A, b)[0])


@quietly
@pytest.mark.parametrize("method", [n for n, m in l1dist.methods._registry.REGISTRY.items()])
def test_no_method_is_fooled(method):
    solves, run = l1dist.methods._registry.REGISTRY[method].solves, {"max_iter": 150}
    (A, b), (C, d, x) = summing_to_one(1e8), one_huge_coefficient(1e7, 12, 4)
    trials = {
        "lasso": (l1dist.lasso, A, b, 0.0, "lam"),
        "constrained_lasso": (l1dist.constrained_lasso, C, d, np.abs(x).sum(), "tau"),
        "bpdn": (l1dist.bpdn, C, d, 1.5, "sigma"),
    }
    for name in trials.keys() & set(solves):
        function, matrix, target, value, keyword = trials[name]
        try:
            result = function(matrix, target, value, method=method, **run)
        except l1dist.InputError as refusal:
            assert "use one of" in str(refusal)
            continue
        if result.converged:
            assert_right(result, exact.lasso(matrix, target, result.x, **{keyword: value}), 5e-3)


@pytest.mark.parametrize("outlier", [1e5, 999999999, -1e30])
@pytest.mark.parametrize(
    "shape, intercept", [((200, 30), False), ((200, 30), True), ((40, 30), False)]
)
def test_l1l1_feels_only_the_side_of_an_outlier(outlier, shape, intercept):
    random = np.random.default_rng(0)
    A = random.standard_normal(shape)
    b = 2 * A[:, 0] - A[:, 1] + 0.01 * random.standard_normal(shape[0])
    b[::10] += 100
    (m, n), lam, b[0] = shape, shape[0] / 5, np.sign(outlier) * 100
    signed = np.hstack([A, np.ones((m, 1)) * intercept, np.eye(m)])
    costs = np.concatenate([np.full(n, lam), [0], np.ones(m)])
    parts = scipy.optimize.linprog(np.tile(costs, 2), A_eq=np.hstack([signed, -signed]), b_eq=b).x
    b[0] = outlier
    result = l1dist.l1l1(A, b, lam, fit_intercept=intercept)
    assert_right(result, np.subtract(*np.split(parts, 2))[:n], 1e-4)
    primal = np.abs(A @ result.x + result.intercept - b).sum() + lam * np.abs(result.x).sum()
    assert result.objective == pytest.approx(primal) == b @ result.dual


def test_l1l1_keeps_a_heavy_row_that_is_no_outlier():
    A, b = summing_to_one(1e9, 6, 2)
    assert_right(l1dist.l1l1(A, b, 0.1), exact.l1l1(A, b, 0.1))


@pytest.mark.parametrize("positive", [False, True])
def test_l1l1_with_a_heavy_row_among_too_many_for_the_exact_finish(positive):
    A, b = summing_to_one(1.0, 2000, 4)
    rows = scipy.sparse.hstack([A[:-1], -A[:-1], scipy.sparse.eye(2000), -scipy.sparse.eye(2000)])
    total = np.pad(np.repeat([1.0, -1.0], 4), (0, 4000))
    costs = np.append(np.repeat([0.1, 1e3 if positive else 0.1], 4), np.ones(4000))
    parts = scipy.optimize.linprog(costs, A_eq=scipy.sparse.vstack([rows, [total]]), b_eq=b).x
    A[-1], b[-1] = 1e9, 1e9
    assert_right(l1dist.l1l1(A, b, 0.1, positive=positive), parts[:4] - parts[4:8], 1e-4)


def test_debiasing_under_a_heavy_row():
    A, b = summing_to_one(1e12)
    fit = l1dist.lasso(A, b, 1e-3)
    right = exact.lasso(A[:, fit.support], b, fit.x[fit.support], lam=0)
    np.testing.assert_allclose(fit.debias().x[fit.support], right, atol=1e-9)


@pytest.mark.parametrize("size, tol", [(1e7, 1e-6), (300, 1e-2)])
def test_an_exact_fit_is_not_claimed_beside_a_huge_coefficient(size, tol):
    A, b, x = one_huge_coefficient(size)
    tau = np.abs(x).sum()
    result = l1dist.constrained_lasso(A, b, tau, tol=tol)
    hint = l1dist.constrained_lasso(A, b - (size - 50) * A[:, 0], tau - size + 50, tol=1e-9).x
    assert result.gap_kind == "duality"
    assert_right(result, exact.lasso(A, b, hint, tau=tau), 1e3 * tol**2 + 1e-5)


@pytest.mark.parametrize("size", [1e7, 1e11])
def test_basis_pursuit_finds_small_coefficients_beside_a_huge_one(size):
    A, b, x = one_huge_coefficient(size, 30, 60, noise=0)
    assert_right(l1dist.basis_pursuit(A, b), x, 1e-14 * size)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("decades", [8, 12])
def test_basis_pursuit_does_not_depend_on_the_scales_of_rows(decades, kind):
    random = np.random.default_rng(2)
    A, b, rows = (
        random.standard_normal((20, 50)),
        random.standard_normal(20),
        np.logspace(0, decades, 20),
    )
    twin = scipy.optimize.linprog(np.ones(100), A_eq=np.hstack([A, -A]), b_eq=b)
    A, b = A * rows[:, np.newaxis], b * rows
    result = l1dist.basis_pursuit(KINDS[kind](A), b)
    assert_right(result, twin.x[:50] - twin.x[50:])
    assert b @ result.dual == pytest.approx(twin.fun) and np.abs(A.T @ result.dual).max() < 1 + 1e-9
    assert result.residual_norm <= 1e-12 * np.linalg.norm(b)


def test_sequential_sensing_goes_on_past_a_huge_coefficient():
    A, b, x = one_huge_coefficient(1e9, 60, 60, noise=0)
    sensor = l1dist.SequentialCS(60)
    while not sensor.enough:
        result = sensor.add(A[sensor.measurements], b[sensor.measurements])
    assert_right(result, x, 1e-4)


@pytest.mark.parametrize("wrap", [lambda A: A, lambda A: hstack([2 * as_operator(A), DCT(64)])])
def test_a_wrong_adjoint_is_refused(wrap):
    A = LinearOperator((64, 64), scipy.fft.dct, scipy.fft.idct, dtype=float)
    for solve in (l1dist.lasso, l1dist.bpdn, l1dist.l1l1):
        with pytest.raises(l1dist.InputError, match="adjoint"):
            solve(wrap(A), np.ones(64), 0.1)


def test_an_operator_in_single_precision_is_accepted():
    random = np.random.default_rng(0)
    A, b = random.random((300, 2000), np.float32), random.standard_normal(300)
    single = LinearOperator(A.shape, lambda x: A @ x.astype("f4"), lambda y: y.astype("f4") @ A)
    result, twin = (l1dist.lasso(each, b, lam_ratio=0.5, tol=1e-3) for each in (single, A))
    assert result.objective == pytest.approx(twin.objective, rel=1e-3)


@pytest.mark.parametrize("lam", [0.0, 1.0])
def test_a_mean_that_leaves_no_digits_for_the_intercept(lam):
    random = np.random.default_rng(3)
    A = np.round(8 * random.standard_normal((50, 3))) / 8
    b, offset = A @ [1.0, 2, -1] + 0.01 * random.standard_normal(50), np.array([1e15, 0, 0])
    with pytest.warns(l1dist.ConvergenceWarning):
        result = l1dist.lasso(A + offset, b, lam, fit_intercept=True)
    assert result.status == "precision_limit"


@quietly
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_heavy_rows_of_the_penalty_matrix(noise):
    random = np.random.default_rng(4)
    A, B = random.standard_normal((12, 5)), np.diff(np.eye(5), axis=0)
    B[[0, 2]] *= 1e12
    b = A @ [1, 1, 2, 2, 2.5] + noise * random.standard_normal(12)
    result = l1dist.generalized_lasso(A, b, B, 0.1)
    x = exact.generalized_lasso(A, b, B, 0.1, [0, 1, 0, 1])
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    least = np.sum((A @ x - b) ** 2) / 2 + 0.1 * np.abs(B @ x).sum()
    assert not result.converged or result.objective == pytest.approx(least)


@pytest.mark.parametrize("weights", [None, np.linspace(1, 2, 40)])
@pytest.mark.parametrize("outlier", [1e9, 1e14])
def test_an_outlier_leaves_the_rest_of_a_fused_signal_alone(outlier, weights):
    b = np.repeat([0.0, 2.0], 20) + 0.3 * np.random.default_rng(5).standard_normal(40)
    b[7] = 50
    twin = l1dist.fused_lasso(b, 0.5, sample_weight=weights).x
    b[7], twin[7] = outlier, twin[7] - 50 + outlier
    assert_right(l1dist.fused_lasso(b, 0.5, sample_weight=weights), twin, 1e-5)


@pytest.mark.parametrize("lam, weights", [(0.0, None), (2.0, None), (2.0, [0, 0, *[1] * 8])])
def test_a_far_bound_is_no_bound(lam, weights, monkeypatch):
    monkeypatch.setattr(finisher, "PATIENT", 0.0)  # a large problem could not afford the finish
    for random in map(np.random.default_rng, range(10)):
        A, b = random.standard_normal((30, 10)), 4 * random.standard_normal(30)
        twin, result = (
            l1dist.lasso(A, b, lam, bounds=(low, 0.5), penalty_weights=weights)
            for low in (None, -1e20)
        )
        assert_right(result, twin.x)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_column_of_nanosecond_time_stamps(intercept):
    random = np.random.default_rng(6)
    A = np.column_stack([1.7e18 + 8.64e13 * np.arange(50), random.standard_normal((50, 4))])
    b = A[:, 1] + 0.05 * np.arange(50) + 0.1 * random.standard_normal(50)
    result = l1dist.lasso(A, b, 1.0, fit_intercept=intercept)
    assert result.converged
    x = exact.lasso(A, b, result.x, lam=1.0, fit_intercept=intercept)
    np.testing.assert_allclose(result.x, x, rtol=1e-6)


@pytest.mark.parametrize(
    "name, seed",
    [
        ("constrained_lasso", 1219),
        ("reweighted_bp", 2181),
        ("generalized_lasso", 3612),
        ("trend_filter", 6254),
        ("trend_filter", 9014),
        ("least_squares", 17641),
    ],
)
def test_rare_lopsided_cases(name, seed):
    assert lopsided.trial(getattr(lopsided, name), seed) == ("optimal", True)


def test_a_sweep_judges_by_the_same_rule():
    A, b = summing_to_one(1e8)
    with l1dist._api.public.checked_input(A, b, l1dist._api.keywords.Keywords()) as inputs:
        problem = Lasso(Model(inputs.matrix, b, Penalty(6, lower=np.zeros(1))), 0.0)
        right, wrong = (
            judging.certify(problem, Point.of(x), None, 1e-6)
            for x in (scipy.optimize.nnls(A, b)[0], np.eye(6)[0])
        )
    assert max(right.error, wrong.gap) <= 1e-6 < wrong.error


def test_ordinary_problems_need_no_exact_finish(monkeypatch):
    monkeypatch.setattr(l1dist._core.problem.Problem, "finished", lambda *_: pytest.fail("called"))
    for m, n in [(30, 80), (80, 20)]:
        A, b, x = one_huge_coefficient(3.0, m, n, noise=0.01)
        results = [
            *(l1dist.lasso(A, b, 0.1, fit_intercept=True), l1dist.nnls(A, b), l1dist.l1l1(A, b, 1)),
            *(l1dist.bpdn(A, b, 0.2), l1dist.basis_pursuit(A, A @ x)),
            *(l1dist.constrained_lasso(A, A @ x, tau) for tau in (3.0, 6.5, 20.0)),
        ]
        assert all(result.converged for result in results)


@pytest.mark.parametrize("problem", lopsided.PROBLEMS)
def test_whatever_is_called_converged_is_right_over_twelve_decades(problem):
    trials = {seed: lopsided.trial(problem, seed) for seed in range(25)}
    assert [seed for seed, (_, right) in trials.items() if not right] == []
    assert sum(status == "precision_limit" for status, _ in trials.values()) <= 8
