"""The factor, BPdual on general bounds, and the two methods on degenerate problems."""

import cvxpy as cp
import numpy as np
import pytest
from oracle import assert_honest, assert_solves
from scipy.optimize import linprog

import l1dist
from l1dist._matrices.columns import Usage
from l1dist.methods._papers.pursuit.bpdual import BPDual
from l1dist.methods._papers.pursuit.dual import Basis, Bounds, Dual
from l1dist.methods._papers.pursuit.factor import Factor
from l1dist.methods._papers.pursuit.pools import DensePool

each_method = pytest.mark.parametrize("method", ["bpdual", "homotopy"])


def awkward(kind, seed, m=14, n=30):
    random = np.random.default_rng(seed)
    A = {
        "signs": random.choice([-1.0, 1.0], (m, n)),
        "bits": random.choice([0.0, 1.0], (m, n)),
        "duplicates": random.integers(-1, 2, (m, n))[:, random.integers(0, n, n)] * 1.0,
        "low-rank": random.standard_normal((m, 4)) @ random.standard_normal((4, n)),
        "scales": random.standard_normal((m, n)) * 10 ** random.uniform(-3, 3, n),
    }[kind]
    return A, A @ (random.integers(1, 3, n) * (random.random(n) < 0.3))


def test_the_factor_stays_accurate_through_updates():
    random = np.random.default_rng(0)
    A = np.vander(np.linspace(0, 1, 50), 9)  # its condition number is about 1e6
    A = np.hstack([A, random.standard_normal((50, 36))])
    factor = Factor(50)
    assert all(factor.add(j, A[:, j]) for j in range(45))
    for k in (44, 20, 0):
        factor.delete(k)
    assert factor.add(0, A[:, 0]) and not factor.add(99, A[:, 1] - 2 * A[:, 30])
    x = random.standard_normal(factor.size)
    np.testing.assert_allclose(factor.fit(A[:, factor.columns] @ x, 2)[0], x, atol=1e-7)


@pytest.mark.parametrize(("rows", "spread"), [(60, 0.3), (200, 1.0)])
def test_the_factor_stays_accurate_through_many_exchanges(rows, spread):
    # With a common mean, the last pivot falls on either side of the limit for a correction.
    random, factor = np.random.default_rng(0), Factor(rows)
    for label in range(rows + 1000):
        if factor.size == rows:
            factor.delete(int(random.integers(rows)))
        assert factor.add(label, 1 + spread * random.standard_normal(rows))
    S, R = factor.lines[factor.slots].T, np.triu(factor.R)
    np.testing.assert_allclose(R.T @ R, S.T @ S, atol=1e-10 * rows)


def solved(A, b, bounds, lam, y):
    pool = DensePool(np.arange(A.shape[1]), A.T, Usage(A.shape[1]))
    dual = Dual(pool, b, bounds, lam, Basis.cold(b.size)._replace(y=y), 0.1)
    for _ in dual.steps():
        pass
    return dual


@pytest.mark.parametrize("seed", range(6))
def test_general_bounds_from_an_infeasible_point(seed):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((8, 20)), 5 * random.standard_normal(8)
    inside = A.T @ random.standard_normal(8)
    low, high = inside - random.random(20), inside + random.random(20)
    low[:2] = high[:2] = inside[:2]
    low[2:5], free = -np.inf, np.full(20, np.inf)
    dual = solved(A, b, Bounds(low, high, -free, free), 0.3, 3 * random.standard_normal(8))
    y, finite = cp.Variable(8), np.isfinite(low)
    limits = [A.T @ y <= high, A.T[finite] @ y >= low[finite]]
    cp.Problem(cp.Minimize(0.15 * cp.sum_squares(y) - b @ y), limits).solve(cp.CLARABEL)
    assert dual.solved
    np.testing.assert_allclose(dual.y, y.value, atol=1e-5)


def test_contradictory_bounds_are_not_solved():
    free = np.full(2, np.inf)
    bounds = Bounds(np.array([1.0, -2.0]), np.array([2.0, -1.0]), -free, free)
    assert not solved(np.ones((1, 2)), np.ones(1), bounds, 1.0, np.zeros(1)).solved


@each_method
@pytest.mark.parametrize("kind", ["signs", "bits", "duplicates", "low-rank", "scales"])
@pytest.mark.parametrize("positive", [False, True])
def test_degenerate_problems_agree_with_highs(method, kind, positive):
    for seed in range(8):
        A, b = awkward(kind, seed)
        split = A if positive else np.hstack([A, -A])
        best = linprog(np.ones(split.shape[1]), A_eq=split, b_eq=b).fun
        result = l1dist.basis_pursuit(A, b, method=method, positive=positive, tol=1e-9)
        assert result.converged and result.objective == pytest.approx(best, rel=1e-6)
        assert_honest("basis_pursuit", result, A, b, positive=positive)


@pytest.mark.parametrize("kind", ["signs", "duplicates", "low-rank"])
def test_a_box_from_a_far_start(kind):
    A, b = awkward(kind, 1)
    x0 = np.where(np.arange(30) % 4, 0, 0.2)
    result = l1dist.lasso(A, b, 0.5, bounds=(-0.1, 0.6), x0=x0, method="bpdual")
    assert (result.x == 0.6).any()
    assert_solves("lasso", result, A, b, 0.5, bounds=(-0.1, 0.6))


@each_method
def test_an_inconsistent_system_is_infeasible(method):
    A, b = awkward("low-rank", 0)
    b = b + np.arange(14)
    with pytest.warns(l1dist.ConvergenceWarning, match="no x meets"):
        result = l1dist.basis_pursuit(A, b, method=method)
    assert result.residual_norm == pytest.approx(np.linalg.norm(b - A @ np.linalg.lstsq(A, b)[0]))


@each_method
def test_sparco_figures(method):
    blocks, spikes = (l1dist.problems.sparco(name) for name in ("blocksig", "sgnspike"))
    result = l1dist.basis_pursuit(blocks.A, blocks.b, method=method)
    assert result.converged and result.support.size == 71
    assert result.objective == pytest.approx(450.6071532, abs=1e-7)
    result = l1dist.basis_pursuit(spikes.A, spikes.b, method=method)
    assert result.converged and result.iterations <= 22
    np.testing.assert_allclose(result.x, spikes.x_true, atol=1e-12)


def test_the_working_set_gets_its_turn_after_products_alone_have_stalled():
    instance, gaps = l1dist.problems.sparco("gcosspike", seed=2), []
    result = l1dist.basis_pursuit(instance.A, instance.b, callback=lambda s: gaps.append(s.gap))
    assert result.converged and result.method == "working-set"
    assert abs(gaps[-1]) <= 1e-6  # by its own rounds: a callback does not see the exact finish
    np.testing.assert_allclose(result.x, instance.x_true, atol=1e-8)


def test_trimming_removes_idle_columns_and_keeps_small_ones():
    random = np.random.default_rng(0)
    A, x = random.standard_normal((60, 200)), np.zeros(200)
    x[:12] = np.geomspace(1, 1e-6, 12)
    trimmed, kept = (l1dist.basis_pursuit(A, A @ x, method=BPDual(each)) for each in (True, False))
    assert trimmed.support.tolist() == list(range(12))
    assert trimmed.extras["trimmed"] == kept.support.size - 12 > 0 == kept.extras["trimmed"]


@each_method
@pytest.mark.parametrize(("name", "arguments"), [("basis_pursuit", ()), ("lasso", (2.0,))])
def test_a_store_is_scanned_far_less_often_than_columns_enter(method, name, arguments, tmp_path):
    random = np.random.default_rng(0)
    A = random.standard_normal((150, 6000))
    b = A[:, :12] @ random.uniform(1, 2, 12) + 0.5 * len(arguments) * random.standard_normal(150)
    store = l1dist.ingest(A, tmp_path / "A.zarr")
    result = getattr(l1dist, name)(store, b, *arguments, method=method)
    assert result.converged and result.bytes_read < result.iterations * A.nbytes / 3
    assert_honest(name, result, A, b, *arguments)
