"""What makes each published Lasso method itself. `test_conformance` has what they share."""

from dataclasses import fields, replace

import numpy as np
import pytest
from oracle import assert_honest, optimum
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso as ReferenceLasso

import l1dist
from l1dist._matrices.base import Matrix
from l1dist.methods._papers.fast_bcda import FastBCDA
from l1dist.methods._papers.pdasc import steps as _pdas_steps
from l1dist.methods._papers.pdasc.pdasc import PDASC
from l1dist.methods._papers.vf_nlcgs import NLCGS, VFNLCGS
from l1dist.methods._registry import REGISTRY
from l1dist.methods._rivals.fista import FISTA
from l1dist.methods._rivals.fpc import FPC
from l1dist.methods._rivals.fpc_as import FPCAS
from l1dist.methods._rivals.gpsr import GPSR
from l1dist.methods._rivals.sparsa import SpaRSA

SPIKES = l1dist.problems.nlcgs(family="R3", n=256, density=0.1)  # ‖A‖ = 1
COHERENT = l1dist.problems.bcda(family="P2", n=512, density=0.05)
A, B, LAM = SPIKES.A, SPIKES.b, SPIKES.lam
BCDA = [FastBCDA(block=block, accelerated=fast) for block in (1, 2) for fast in (False, True)]
METHODS = [NLCGS(), VFNLCGS(), *BCDA, PDASC(), FISTA(), SpaRSA(), GPSR(), FPC(), FPCAS()]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


def exact(problem, lam=None):
    alpha = (lam or problem.lam) / problem.b.size
    reference = ReferenceLasso(alpha, fit_intercept=False, tol=1e-14, max_iter=10**6)
    return reference.fit(problem.A, problem.b).coef_


def solve(method, problem=SPIKES, **keywords):
    return l1dist.lasso(problem.A, problem.b, problem.lam, method=method, history=True, **keywords)


def points(method, count, matrix=A, b=B, lam=LAM, **keywords):
    """The first iterates."""
    seen = []

    def note(step):
        seen.append(step.x)
        return len(seen) == count

    l1dist.lasso(matrix, b, lam, method=method, callback=note, **keywords)
    return np.array(seen)


def shrink(x, step, lam=LAM):
    v = x + step * A.T @ (B - A @ x)
    return np.sign(v) * np.maximum(np.abs(v) - step * lam, 0)


def squared(v):
    return v @ v


def objective(x):
    return squared(A @ x - B) / 2 + LAM * np.abs(x).sum()


@each_method
def test_the_step_rule_stops_near_the_solution(method):
    result = solve(replace(method, step_tol=1e-4), tol=1e-13)
    assert result.status in ("stopped", "optimal")
    assert result.status == "stopped" or method.name == "pdasc"  # which lands on it exactly
    assert np.linalg.norm(result.x - exact(SPIKES)) < 2e-3 * np.linalg.norm(result.x)
    assert_honest("lasso", result, A, B, LAM)


@each_method
def test_the_objective_rule_stops_at_the_first_point_that_meets_it(method):
    target = 1.05 * objective(exact(SPIKES))
    result = solve(replace(method, target_objective=target))
    assert result.status == "stopped"
    assert result.objective <= target < result.history["objective"][:-1].min()


@each_method
def test_a_tight_gap_is_reached(method):
    assert solve(method, tol=1e-11).converged


@each_method
def test_no_penalty_is_least_squares(method):
    result = l1dist.lasso(A[:, :40], B, 0.0, method=method, tol=1e-9)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A[:, :40], B)[0], atol=1e-6)


@each_method
def test_each_option_is_checked(method):
    for field in fields(method):
        for value in (-1, "bad", np.nan):
            with pytest.raises(l1dist.InputError, match=field.name):
                replace(method, **{field.name: value})


OPTIONS = [
    (NLCGS(), {"adaptive": False, "penalty": 0.01, "norm": 0.1}),
    (NLCGS(penalty=0.2), {"growth": 1.5}),
    (VFNLCGS(), {"schedule": "identification", "xi": 0.1, "delta": 1e-3, "decay": 0.1}),
    (VFNLCGS(), {"stall": 0.5, "adaptive": False}),
    (FastBCDA(), {"variables": 3, "epsilon": 0.5}),
    (FastBCDA(accelerated=True, threshold=0.5), {"threshold": 1e-3}),
    (FastBCDA(adaptive=True, epsilon=100), {"theta": 1e-6, "gamma": 1e3}),
    (PDASC(), {"continuation": False, "factor": 0.5, "inner_steps": 4}),
    (FISTA(), {"norm": 3.0, "restart": True, "continuation": True}),
    (FISTA(norm=0.1, continuation=True), {"growth": 3.0, "factor": 0.6, "stage_tol": 0.5}),
    (SpaRSA(continuation=True), {"continuation": False, "factor": 0.6, "stage_tol": 0.5}),
    (SpaRSA(memory=0), {"sufficient_decrease": 0.9}),
    (SpaRSA(memory=0, sufficient_decrease=0.9), {"memory": 5, "growth": 5.0}),
    (GPSR(continuation=True), {"continuation": False, "factor": 0.6, "stage_tol": 0.5}),
    (FPC(), {"barzilai_borwein": True, "step": 1.0, "norm": 0.1, "continuation": False}),
    (FPC(stage_tol=0.9, step=0.5), {"factor": 0.6, "stage_tol": 1e-8}),
    (FPCAS(), {"support_tol": 0.9, "objective_tol": 0.5, "subspace_steps": 1, "factor": 0.6}),
    (FPCAS(factor=0.5), {"continuation": False}),
]


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [(method, *item) for method, options in OPTIONS for item in options.items()],
    ids=lambda each: getattr(each, "name", None),
)
def test_an_option_changes_the_route_but_not_the_answer(method, option, value):
    usual, result = solve(method), solve(replace(method, **{option: value}))
    assert result.converged
    np.testing.assert_allclose(result.x, exact(SPIKES), atol=1e-4)
    assert any(
        not np.array_equal(result.history[key], usual.history[key]) for key in ("objective", "free")
    )


def test_nlcgs_is_formula_24_with_the_penalty_of_44():
    x, c, expected = np.zeros(256), 0.5, []
    for _ in range(6):
        step = shrink(x, 1 / c) - x
        x, c = x + step, c * 1.001 if squared(A @ step) > c * squared(step) else c
        expected.append(x)
    assert c > 0.5
    np.testing.assert_allclose(points(NLCGS(norm=1), 6), expected, atol=1e-12)
    fixed = points(NLCGS(norm=1, adaptive=False), 2)
    np.testing.assert_allclose(fixed[1], shrink(fixed[0], 1 / 1.1), atol=1e-12)
    assert solve(NLCGS()).iterations < solve(NLCGS(adaptive=False)).iterations


def test_a_fixed_penalty_must_exceed_the_squared_norm():
    with pytest.raises(l1dist.InputError, match="penalty must be a number above 1"):
        NLCGS(adaptive=False, penalty=0.5)


def test_fixing_works_out_fewer_gradient_entries():
    plain, fixing = solve(NLCGS(norm=1)), solve(VFNLCGS(norm=1))
    assert fixing.products < plain.products / 2
    assert fixing.history["free"][1] == 256
    assert np.median(fixing.history["free"]) < 2 * fixing.support.size


def test_a_wrongly_fixed_variable_is_freed_before_the_rule_may_stop():
    # The second column is orthogonal to b, so the first step leaves it at zero.
    matrix, b = np.array([[1.0, -0.6], [0.0, 0.8]]), np.array([4.0, 3.0])
    assert not points(VFNLCGS(), 3, matrix, b, 0.1)[:, 1].any()
    result = l1dist.lasso(matrix, b, 0.1, method=VFNLCGS(step_tol=1e-4))
    np.testing.assert_allclose(result.x, optimum("lasso", matrix, b, 0.1)[1], rtol=1e-3)


def test_a_true_coefficient_below_xi_is_kept():
    result = l1dist.lasso(np.diag([1, 0.5]), [3, 2.00001], 1, method=VFNLCGS(), tol=1e-12)
    assert result.x[1] == pytest.approx(2e-5, rel=1e-3) and result.iterations < 200


def test_with_nothing_to_fix_vf_nlcgs_is_nlcgs():
    plain, fixing = (solve(method, bounds=(1e-3, 2)) for method in (NLCGS(), VFNLCGS()))
    np.testing.assert_allclose(fixing.history["gap"], plain.history["gap"], atol=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_a_block_of_two_is_solved_exactly(seed):
    random = np.random.default_rng(seed)
    matrix, b = random.standard_normal((5, 2)), 3 * random.standard_normal(5)
    matrix[:, 1] = matrix[:, 1] * (seed % 3 > 0) + random.choice([-2, 1]) * matrix[:, 0]
    model = [{}, {"positive": True}, {"bounds": (-0.4, 0.6)}, {"l2": 1.0}][seed % 4]
    result = l1dist.lasso(matrix, b, 0.5, method=FastBCDA(), x0=[0.3, 0.2], tol=1e-10, **model)
    assert result.iterations == 1
    assert result.objective == pytest.approx(optimum("lasso", matrix, b, 0.5, **model)[0], rel=1e-7)


@pytest.mark.parametrize("block", [1, 2])
def test_bcda_moves_only_the_worst_violators(block):
    first = points(FastBCDA(block=block, variables=3), 1)[0]
    assert set(np.flatnonzero(first)) == set(np.argsort(-np.abs(A.T @ B))[:3])


def test_subspace_steps_pay_on_coherent_columns():
    single, single_fast, pair, pair_fast = (solve(each, COHERENT) for each in BCDA)
    assert single_fast.iterations < single.iterations and pair_fast.iterations < pair.iterations
    assert (np.diff(pair_fast.history["objective"]) <= 1e-12).all()


def test_adaptive_epsilon_descends_where_a_large_fixed_one_does_not():
    def objectives(**options):
        method, start = FastBCDA(epsilon=1e4, variables=2, **options), np.full(4, 2.5)
        result = l1dist.lasso(np.eye(4), [3] * 4, 1, method=method, x0=start, history=True)
        np.testing.assert_allclose(result.x, 2)
        return result.history["objective"]

    assert objectives()[1] > objectives()[0]
    assert (np.diff(objectives(adaptive=True)) < 0).all()


def test_pdas_converges_in_one_step_from_near_the_solution():
    solution = exact(SPIKES)
    near = solution + 1e-4 * np.cos(np.arange(256))
    result = solve(PDASC(continuation=False), x0=near, tol=1e-12)
    assert result.iterations == 1 and result.extras["safeguarded_steps"] == 0
    np.testing.assert_allclose(result.x, solution, atol=1e-10)


def test_the_path_is_algorithm_2_until_half_of_m_columns_are_in():
    problem = l1dist.problems.pdasc(m=64, n=128, k=5, noise=1e-2)
    matrix, b = problem.A, problem.b
    x, top, path = np.zeros(128), np.abs(matrix.T @ b).max(), []
    method = PDASC(max_active=0.5)
    stopped = l1dist.lasso(
        matrix, b, 1e-9 * top, method=method, callback=lambda s: path.append(s.x)
    )
    for s, point in enumerate(path, 1):
        lam = top * 10 ** (-s / 10)
        pull = (matrix**2).sum(0) * x + matrix.T @ (b - matrix @ x)
        active, x = np.abs(pull) > lam, np.zeros(128)
        part = matrix[:, active]
        x[active] = np.linalg.solve(part.T @ part, part.T @ b - lam * np.sign(pull[active]))
        np.testing.assert_allclose(point, x, atol=1e-8)
    assert np.count_nonzero(path[-2]) < 32 <= np.count_nonzero(path[-1])
    assert stopped.status == "stopped" and stopped.iterations == len(path)


def test_pdas_is_safeguarded_where_its_gram_matrix_is_singular():
    assert np.count_nonzero(np.abs(COHERENT.A.T @ COHERENT.b) > COHERENT.lam) > COHERENT.b.size
    for matrix in COHERENT.A, aslinearoperator(COHERENT.A):
        result = solve(PDASC(continuation=False), replace(COHERENT, A=matrix))
        assert result.converged and result.extras["safeguarded_steps"] > 0


def test_pdas_does_not_cycle():
    random = np.random.default_rng(4)
    matrix = random.standard_normal((30, 12)) * random.uniform(0.5, 2, 12)
    matrix[:, 1], matrix[:, 2], b = matrix[:, 0], 0, random.standard_normal(30)
    lam, method = 0.05 * np.abs(matrix.T @ b).max(), PDASC(continuation=False)
    result = l1dist.lasso(aslinearoperator(matrix), b, lam, l2=0.5, method=method)
    assert result.converged and result.extras["safeguarded_steps"] > 0


def test_pdasc_asks_a_store_for_no_whole_product(tmp_path, monkeypatch):
    store = l1dist.ingest(A, tmp_path / "A.zarr", block_columns=64)
    for name in ("matvec", "rmatvec", "column_norms"):
        monkeypatch.delattr(Matrix, name)
    result = solve(PDASC(), replace(SPIKES, A=store))
    np.testing.assert_allclose(result.x, exact(SPIKES), atol=1e-9)


def test_pdasc_never_forms_an_operator():
    problem = replace(SPIKES, A=aslinearoperator(A))
    few, many = solve(PDASC(), problem), solve(PDASC(cg_steps=8), problem)
    assert few.converged and many.converged and few.products < 256
    assert few.history["products"][6] < many.history["products"][6]


def test_pdasc_goes_on_by_products_when_its_gram_matrix_outgrows_memory(monkeypatch):
    factored = solve(PDASC())
    monkeypatch.setattr(_pdas_steps, "LARGEST_GRAM", 6)
    result = solve(PDASC())
    assert result.converged and result.iterations > factored.iterations
    np.testing.assert_allclose(result.x, exact(SPIKES), atol=1e-5)


def test_fista_is_the_textbook_recurrence_at_one_gradient_a_step():
    x = y = np.zeros(256)
    t, expected = 1.0, []
    for _ in range(8):
        new, next_t = shrink(y, 1.0), (1 + np.sqrt(1 + 4 * t**2)) / 2
        x, y, t = new, new + (t - 1) / next_t * (new - x), next_t
        expected.append(x)
    np.testing.assert_allclose(points(FISTA(norm=1), 8), expected, atol=1e-12)
    plain = solve(FISTA(norm=1))
    assert plain.products <= 2 * plain.iterations
    assert solve(FISTA(norm=1, restart=True)).iterations < plain.iterations


@pytest.mark.parametrize("method", [SpaRSA(), FPC(barzilai_borwein=True, continuation=False)])
def test_barzilai_borwein_steps(method):
    first, second, third = points(method, 3)
    step = second - first
    np.testing.assert_allclose(third, shrink(second, squared(step) / squared(A @ step)), atol=1e-10)


def test_sparsa_is_monotone_only_without_memory_and_gpsr_always():
    def worst_rise(method):
        return np.diff(solve(method, COHERENT).history["objective"]).max()

    assert worst_rise(SpaRSA()) > 1e-6
    assert worst_rise(SpaRSA(memory=0)) < 1e-12 and worst_rise(GPSR()) < 1e-12


def test_fpc_begins_at_a_quarter_of_lambda_max():
    first = shrink(np.zeros(256), 1 + 1.665 / 2, np.abs(A.T @ B).max() / 4)
    np.testing.assert_allclose(points(FPC(norm=1), 1)[0], first, atol=1e-12)


def test_fpc_does_not_stop_while_a_zero_coefficient_is_pulled_hard():
    matrix, b = np.array([[1.0, -0.6], [0.0, 0.8]]), np.array([4.0, 3.0])
    for gradient_tol, steps in (0.2, 2), (100.0, 1):
        method = FPC(continuation=False, step_tol=10.0, gradient_tol=gradient_tol)
        assert l1dist.lasso(matrix, b, 0.1, method=method).iterations == steps


def test_continuation_pays_at_small_lambda():
    small = replace(SPIKES, lam=LAM / 300)
    assert solve(SpaRSA(continuation=True), small).products < solve(SpaRSA(), small).products / 2


def test_subspace_steps_save_fpc_as_gradients():
    assert solve(FPCAS()).iterations < solve(FPC(barzilai_borwein=True)).iterations / 1.5


@pytest.mark.parametrize("name", ["sparsa", "gpsr", "fista"])
def test_continuation_does_not_run_ahead_of_small_coefficients(name):
    problem = l1dist.problems.partial_dct(db=100, n=8192)
    method = replace(REGISTRY[name], continuation=True)
    assert l1dist.lasso(problem.A, problem.b, 0.1, method=method, tol=1e-2, max_iter=1200).converged
