"""homotopy, omp, nnls, reweighted_bp, SequentialCS and spai, against their oracles."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from oracle import assert_honest, optimum
from scipy.sparse.linalg import aslinearoperator, gmres
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path, orthogonal_mp

import l1dist


def planted(m, n, k, noise=0.0, seed=0):
    random = np.random.default_rng(seed)
    A, x = random.standard_normal((m, n)), np.zeros(n)
    x[random.choice(n, k, replace=False)] = random.standard_normal(k)
    return A, A @ x + noise * random.standard_normal(m), x


def held_as(kind, A, folder):
    if kind == "store":
        return l1dist.ingest(A, folder / "A.zarr")
    return {"dense": np.asarray, "sparse": sp.csr_array, "operator": aslinearoperator}[kind](A)


def coefficients(path):
    x = np.zeros((path.lam.size, path.attrs["columns"]))
    x[:, path.feature] = path.x
    return x


each_kind = pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "store"])


def test_the_diabetes_path():
    A, b = load_diabetes(return_X_y=True)
    path = l1dist.homotopy(A, b, fit_intercept=True)
    alphas, _, expected = lars_path(A, b - b.mean(), method="lasso")
    np.testing.assert_allclose(path.lam, alphas * b.size, atol=1e-8)
    np.testing.assert_allclose(coefficients(path), expected.T, atol=1e-7)
    assert float(abs(path.x[-1]).sum()) == pytest.approx(3459.98, abs=0.005)
    np.testing.assert_allclose(path.intercept, b.mean())


@each_kind
def test_a_wide_path_is_scikit_learns(kind, tmp_path):
    A, b, _ = planted(100, 3000, 30, 0.1)  # large enough for candidates, and for going back
    alphas, _, expected = lars_path(A, b, method="lasso", alpha_min=0.01, max_iter=2000)
    path = l1dist.homotopy(held_as(kind, A, tmp_path), b, 1.0)
    assert path.converged.all() and (np.diff(path.nnz) <= 0).any()
    np.testing.assert_allclose(path.lam, alphas * b.size, rtol=1e-8)
    np.testing.assert_allclose(coefficients(path), expected.T, atol=1e-8)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_path_through_ties_is_optimal_at_and_between_its_knots(positive, seed):
    random = np.random.default_rng(seed)
    A = random.choice([-1.0, 1.0], (10, 20))[:, random.integers(0, 20, 30)]
    b, w = random.integers(-3, 4, 10), np.r_[0, random.choice([1.0, 2.0], 29)]
    path = l1dist.homotopy(A, b, penalty_weights=w, positive=positive, fit_intercept=True)
    lam, x = path.lam.values, coefficients(path)
    assert (np.diff(lam) < 0).all() and lam[-1] == 0 and path.converged.all()
    lam, x = np.r_[lam, (lam[1:] + lam[:-1]) / 2], np.r_[x, (x[1:] + x[:-1]) / 2]
    z, limit = (b - x @ (A - A.mean(0)).T) @ (A - A.mean(0)), np.outer(lam, w)
    assert ((z if positive else abs(z)) <= limit + 1e-9).all() and (not positive or x.min() >= 0)
    np.testing.assert_allclose(z[x != 0], (limit * np.sign(x))[x != 0], atol=1e-9)


def test_short_paths():
    assert l1dist.homotopy(np.eye(3), [2, -2, 2]).lam.values.tolist() == [2, 0]
    assert l1dist.homotopy(np.eye(3), [3, 2, 1], max_knots=2).lam.values == pytest.approx([3, 2])
    for A, b, lam in (np.eye(2), [1, 2], 5), (np.eye(2), [0, 0], 0), (np.ones((2, 0)), [1, 2], 0):
        path = l1dist.homotopy(A, b, lam)
        assert path.lam.values.tolist() == [lam] and path.converged.all() and not path.nnz.any()


@each_kind
def test_omp_is_scikit_learns_on_columns_of_any_norm(kind, tmp_path):
    A, b, _ = planted(100, 3000, 10, 0.1)
    norms, scales = np.linalg.norm(A, axis=0), np.geomspace(1e-4, 1e4, 3000)
    expected = orthogonal_mp(A / norms, b, n_nonzero_coefs=60) / norms
    result = l1dist.omp(held_as(kind, A * scales, tmp_path), b, n_nonzero=60)
    assert result.status == "finished" and np.isnan(result.gap)
    np.testing.assert_allclose(result.x * scales, expected, atol=1e-9)


@pytest.mark.parametrize("n", [20, 9000])
def test_omp_stops_at_the_rank_and_says_when_sigma_is_unmet(n):
    random = np.random.default_rng(0)
    A = random.standard_normal((30, 4)) @ random.standard_normal((4, n))
    b = random.standard_normal(30)
    result = l1dist.omp(A, b, n_nonzero=10**6)
    assert result.converged and result.support.size == 4
    assert result.residual_norm == pytest.approx(np.linalg.norm(b - A @ np.linalg.lstsq(A, b)[0]))
    for n_nonzero, status in (None, "infeasible"), (2, "max_iter"):
        with pytest.warns(l1dist.ConvergenceWarning):
            assert l1dist.omp(A, b, sigma=0.1, n_nonzero=n_nonzero).status == status
    for idle in l1dist.omp(A, b, sigma=100), l1dist.omp(0 * A, b), l1dist.omp(A, 0 * b):
        assert idle.converged and not idle.x.any()


def test_omp_stops_at_the_noise_with_an_intercept():
    A, b, x = planted(80, 200, 5, 1e-3)
    result = l1dist.omp(A + 3, b + 7, sigma=0.012, fit_intercept=True)
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert np.linalg.norm((A + 3) @ result.x + result.intercept - b - 7) <= 0.012


@pytest.mark.parametrize("method", ["auto", "bpdual", "homotopy"])
def test_nnls_is_scipys(method):
    for m, n in (60, 30), (20, 30), (10, 60):
        A, b, _ = planted(m, n, 8, 1.0)
        A = np.hstack([A, A[:, :3]])
        result = l1dist.nnls(A, b, method=method)
        assert result.converged and result.x.min() >= 0
        assert result.residual_norm == pytest.approx(scipy.optimize.nnls(A, b)[1], abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "bpdual", "homotopy"])
def test_nnls_on_nearly_dependent_columns(method):
    assert l1dist.nnls([[1, -1], [0, 1e-7]], [0, 1], method=method).residual_norm < 1e-8


@pytest.mark.parametrize("continuation", [False, True])
def test_reweighting_recovers_more_signals_than_basis_pursuit(continuation):
    plain = reweighted = 0
    for seed in range(10):
        A, b, x = planted(50, 128, 19, seed=seed)
        result = l1dist.reweighted_bp(A, b, continuation=continuation)
        assert result.converged
        assert_honest("basis_pursuit", result, A, b, penalty_weights=result.extras["weights"])
        reweighted += np.allclose(result.x, x, atol=1e-8)
        plain += np.allclose(l1dist.basis_pursuit(A, b, method="bpdual").x, x, atol=1e-8)
    assert reweighted >= plain + 2


def test_a_reweighting_step_is_the_weighted_problem_and_warm():
    A, b, _ = planted(50, 128, 25)
    first = l1dist.basis_pursuit(A, b, method="bpdual")
    result = l1dist.reweighted_bp(A, b, rounds=1, epsilon=0.5)
    weights = 1 / (0.5 + abs(first.x))
    best, _ = optimum("basis_pursuit", A, b, penalty_weights=weights)
    assert result.objective == pytest.approx(best, rel=1e-6)
    cold = l1dist.basis_pursuit(A, b, penalty_weights=weights, method="bpdual")
    assert result.extras["iterations"][1] < 0.7 * cold.iterations


@pytest.mark.parametrize("continuation", [False, True])
@pytest.mark.parametrize("max_iter", [0, 5, 60])
def test_reweighting_that_is_cut_short_says_so(continuation, max_iter):
    A, b, _ = planted(50, 128, 25)
    with pytest.warns(l1dist.ConvergenceWarning):
        result = l1dist.reweighted_bp(A, b, max_iter=max_iter, continuation=continuation)
    assert result.status == "max_iter" and result.iterations == max_iter
    assert_honest("basis_pursuit", result, A, b, penalty_weights=result.extras["weights"])


def test_sequential_sensing_is_warm_and_knows_when_to_stop():
    A, b, x = planted(120, 150, 10)
    sensor, warm, cold = l1dist.SequentialCS(150), 0, 0
    while not sensor.enough:
        m = sensor.measurements + 1
        result = sensor.add(A[m - 1], b[m - 1])
        again = l1dist.basis_pursuit(A[:m], b[:m], method="homotopy")
        assert result.converged and result.objective == pytest.approx(again.objective, rel=1e-6)
        warm += result.iterations
        cold += l1dist.basis_pursuit(A[:m], b[:m], method="bpdual").iterations
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert m < 70 and warm < cold / 2


def test_repeated_and_refused_measurements_change_nothing():
    A, b, _ = planted(6, 40, 10)
    sensor = l1dist.SequentialCS(40, confirmations=1)
    first = sensor.add(A, b)
    for rows, values in (A[:, 1:], b), (A, b[1:]), (A, b * np.nan), (A, b * 1e200):
        with pytest.raises(l1dist.InputError):
            sensor.add(rows, values)
    np.testing.assert_allclose(sensor.add(A, b).x, first.x, atol=1e-9)
    assert sensor.measurements == 12 and not sensor.enough
    with pytest.warns(l1dist.ConvergenceWarning):
        assert sensor.add(A[0], b[0] + 1).status == "infeasible"


def convection(side):
    line = sp.diags_array([-1.3, 2.0, -0.7], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


@each_kind
def test_each_column_of_spai_is_a_lasso(kind, tmp_path):
    A = convection(5).toarray()[:, :22]
    M = l1dist.spai(held_as(kind, A, tmp_path), 0.05, client=False)
    assert sp.issparse(M) and M.shape == (22, 25)
    for j in (0, 12, 24):
        expected = optimum("lasso", A, np.eye(25)[j], 0.05)[1]
        np.testing.assert_allclose(M.toarray()[:, j], expected, atol=1e-5)


def test_spai_on_a_cluster_halves_the_iterations_of_gmres(client):
    A = convection(12)
    M, counts = l1dist.spai(A, 0.01, client=client), []
    assert abs(M - l1dist.spai(A, 0.01, client=False)).max() < 1e-12
    for matrix in (A, A @ M):
        norms = []
        gmres(matrix, np.ones(144), rtol=1e-8, callback=norms.append, callback_type="pr_norm")
        counts.append(len(norms))
    assert counts[1] < counts[0] / 2 and M.nnz < 144**2 / 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: l1dist.homotopy(np.eye(2), [1, 2], -1), "lam_min"),
        (lambda: l1dist.homotopy([[1, np.nan]], [1]), "NaN at row 0, column 1"),
        (lambda: l1dist.omp([[1, np.nan]], [1]), "NaN at row 0, column 1"),
        (lambda: l1dist.omp(np.eye(2), [1, 2], n_nonzero=1.5), "n_nonzero"),
        (lambda: l1dist.reweighted_bp(np.eye(2), [1, 2], epsilon=0), "epsilon"),
        (lambda: l1dist.SequentialCS(3, penalty_weights=[1, 2]), "penalty_weights"),
        (lambda: l1dist.spai(np.eye(2), 0), "lam must be positive"),
        (lambda: l1dist.spai([[1, np.inf]], 1), "infinity at row 0, column 1"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(l1dist.InputError, match=cause):
        call()
