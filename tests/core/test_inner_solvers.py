"""The solvers and products that only larger or oddly shaped matrices reach."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import optimum
from scipy.sparse.linalg import aslinearoperator

import l1dist
from l1dist._kernels.coordinate import Terms
from l1dist._kernels.neighbours import precondition, regress
from l1dist._matrices.memory import all_columns, in_memory
from l1dist._subproblems.descent import OnColumns, descend


def assert_certified(result, A, b, positive=False):
    r, y, z = b - result.intercept - A @ result.x, result.dual, A.T @ result.dual
    primal = r @ r / 2 + result.lam * np.abs(result.x).sum()
    assert (z if positive else np.abs(z)).max() <= result.lam * (1 + 1e-10)
    assert result.converged and primal - (b @ y - y @ y / 2) <= 1.001e-6 * primal


def tall(random):
    A = np.asfortranarray(random.standard_normal((30_000, 300)))
    A[:, 1:] += 0.8 * A[:, :-1]
    return A


def with_rare_rows(random):
    A = tall(random)
    A[:, :20] *= 100 * (random.random((30_000, 20)) < 1e-4)
    return A


WORKLOADS = {
    "sparse": (lambda random: sp.random_array((4000, 30_000), density=1e-3, rng=random), 0.01),
    "crowded": (lambda random: random.standard_normal((500, 3000)), 0.005),
    "tall": (tall, 1e-3),
    "tall with rare rows": (with_rare_rows, 1e-3),
    "tall with twins": (lambda random: tall(random)[:, np.arange(300) % 250], 1e-3),
    "tall, too large for float32": (lambda random: 1e30 * tall(random), 1e-3),
    "tall, too small for float32": (lambda random: 1e-30 * tall(random), 1e-3),
}


@pytest.mark.parametrize("name", WORKLOADS)
def test_each_inner_solver_on_a_problem_of_its_size(name):
    random, (draw, ratio) = np.random.default_rng(0), WORKLOADS[name]
    A = draw(random)
    signal = A @ np.r_[random.standard_normal(100), np.zeros(A.shape[1] - 100)]
    b = signal + 0.1 * signal.std() * random.standard_normal(signal.size)
    for keywords in {}, {"fit_intercept": True, "positive": True}:
        assert_certified(l1dist.lasso(A, b, lam_ratio=ratio, **keywords), A, b, bool(keywords))


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(
    ("lam", "low", "high", "l2"),
    [
        (0.5, -np.inf, np.inf, 0.0),
        (0.05, -0.2, 0.3, 0.0),
        (0.5, 0.0, np.inf, 2.0),
        (0, 0.0, 1, 0.0),
    ],
)
def test_descent_on_counts_with_empty_and_repeated_columns(form, lam, low, high, l2):
    random = np.random.default_rng(1)
    A = random.poisson(0.5, (40, 60)).astype(float)
    A[:, 1], A[:, 2] = 0, A[:, 3]
    b, ones = 3 * random.standard_normal(40), np.ones(60)
    terms, x, r = Terms(lam * ones, low * ones, high * ones, l2), np.zeros(60), b.copy()
    squares = (A**2).sum(axis=0)
    assert descend(OnColumns(all_columns(form(A)), squares, r), terms, 1e-9 * ones, x, 5000, bool)
    np.testing.assert_allclose(r, b - A @ x, atol=1e-9)
    best, _ = optimum("lasso", A, b, lam, bounds=(low, high), l2=l2)
    assert r @ r / 2 + terms.value(x) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("order", "FC")
def test_columns_that_were_not_centred_cost_no_further_pass(order):
    random = np.random.default_rng(0)
    A = np.asarray(
        random.exponential(size=(2100, 3000)) * random.uniform(0.8, 1.2, 3000), order=order
    )
    b = A[:, :20] @ np.where(np.arange(20) < 11, 1.0, -1.0)
    result = l1dist.lasso(A, b, lam_ratio=0.1)
    assert_certified(result, A, b)
    assert result.iterations == 1 and (result.x < 0).any()
    assert result.lam == pytest.approx(0.1 * np.abs(A.T @ b).max(), rel=1e-12)


@pytest.mark.parametrize("shape", [(2050, 7), (70_001, 31), (33, 70_001)])
@pytest.mark.parametrize("order", "FC")
@pytest.mark.parametrize("count", [1, 3, 5])
def test_dense_products_of_every_shape(shape, order, count):
    random = np.random.default_rng(0)
    A = np.asarray(random.standard_normal(shape), order=order)
    vectors, x = random.standard_normal((count, shape[0])), random.standard_normal(shape[1])
    np.testing.assert_allclose(in_memory(A).correlate(vectors), vectors @ A, atol=1e-9)
    np.testing.assert_allclose(in_memory(A).matvec(x), A @ x, atol=1e-9)


def test_watching_bpdual_changes_neither_its_answer_nor_its_count():
    problem = l1dist.problems.recovery(k=40)
    plain, watched = (
        l1dist.basis_pursuit(problem.A, problem.b, method="bpdual", history=history)
        for history in (False, True)
    )
    assert plain.iterations == watched.iterations == watched.history["gap"].size - 1 > 100
    np.testing.assert_array_equal(plain.x, watched.x)


def test_bpdual_spends_no_products_on_rounding_error_once_its_basis_is_square():
    problem = l1dist.problems.recovery(m=60, n=1000, k=60)
    result = l1dist.basis_pursuit(aslinearoperator(problem.A), problem.b, method="bpdual")
    assert result.converged and result.support.size == 60
    assert result.products <= 2 * result.iterations + 10


def test_regressions_on_neighbours_invert_the_gram_matrix_of_a_chain():
    places, slopes, steps = np.arange(40), np.cos(np.arange(40)), np.empty(40)
    gram = 0.9 ** np.abs(np.subtract.outer(places, places)) * np.outer(1 + places, 1 + places)
    free = places % 3 > 0
    energy = precondition(regress(gram, free / gram.diagonal()), free * slopes, steps)
    expected = np.linalg.solve(gram[free][:, free], slopes[free])
    np.testing.assert_allclose(steps[free], expected, rtol=1e-9)
    assert not steps[~free].any() and energy == pytest.approx(slopes[free] @ expected)
