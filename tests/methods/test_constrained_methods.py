"""What makes each method for the constrained problems itself, and its options."""

import cvxpy as cp
import numpy as np
import pytest
from oracle import assert_honest, assert_solves
from scipy.optimize import brentq, nnls

import l1dist
from l1dist._kernels.projection import project_l1
from l1dist._matrices.operator import Operator
from l1dist.methods._papers.parnes.nesta_lasso import NestaLasso
from l1dist.methods._papers.parnes.parnes import ParNes
from l1dist.methods._rivals.bregman import Bregman
from l1dist.methods._rivals.c_salsa import CSalsa
from l1dist.methods._rivals.nesta import Nesta
from l1dist.methods._rivals.spgl1 import SPGL1
from l1dist.methods._shared.row_system import RowSystem
from l1dist.methods._shared.spg import SPG
from l1dist.problems import nesta_lasso, partial_dct

RANDOM = np.random.default_rng(1)
A = RANDOM.standard_normal((30, 60))
TRUTH = np.zeros(60)
TRUTH[[3, 11, 40, 52]] = 2.0, -1.0, 0.5, 1.5
CLEAN = A @ TRUTH
NOISY = CLEAN + 0.2 * RANDOM.standard_normal(30)
SIGMA, TAU = 1.2, 4.5
ONE, FREE = np.ones(1), np.full(1, np.inf)

cut_short = pytest.mark.filterwarnings("ignore::l1dist.ConvergenceWarning")


def solve(method, name=None, **keywords):
    name = name or method.solves[0]
    b, *bound = {"bpdn": (NOISY, SIGMA), "constrained_lasso": (NOISY, TAU)}.get(name, (CLEAN,))
    result = getattr(l1dist, name)(A, b, *bound, method=method, **keywords)
    assert_honest(name, result, A, b, *bound, tol=keywords.get("tol", 1e-6))
    return result


def shrink_to(v, tau, weights=1.0):
    """The projection, with its threshold found by bisection."""

    def shrunk(theta):
        return np.sign(v) * np.maximum(np.abs(v) - theta * weights, 0)

    def excess(theta):
        return np.sum(weights * np.abs(shrunk(theta))) - tau

    return v if excess(0) <= 0 else shrunk(brentq(excess, 0, 1e4, xtol=1e-15))


@pytest.mark.parametrize("seed", range(6))
def test_projection_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    v, weights = rng.standard_normal(25), rng.choice([0, 0.5, 1, 3], 25)
    lower, upper = rng.choice([0, -np.inf], 25), rng.choice([0, np.inf, np.inf], 25)
    tau, x = [0, 0.1, 1, 2, 4, 100.0][seed] * 1.0, cp.Variable(25)
    limits = [weights @ cp.abs(x) <= tau, x[lower == 0] >= 0, x[upper == 0] <= 0]
    cp.Problem(cp.Minimize(cp.sum_squares(x - v)), limits).solve(cp.CLARABEL)
    np.testing.assert_allclose(project_l1(v, tau, weights, lower, upper), x.value, atol=1e-4)


@pytest.mark.parametrize("order", ["random", "rising", "falling", "tied", "equal"])
@pytest.mark.parametrize("tau", [1e-3, 50.0, 1e4])
def test_projection_is_exact_in_any_order(order, tau):
    v = np.random.default_rng(0).standard_normal(20_000)
    rising = v[np.argsort(np.abs(v))]
    orders = {"rising": rising, "falling": rising[::-1].copy(), "tied": v.round()}
    v = {**orders, "random": v, "equal": np.sign(v)}[order]
    np.testing.assert_allclose(project_l1(v, tau, ONE, -FREE, FREE), shrink_to(v, tau), atol=1e-11)


@pytest.mark.parametrize("factor_rows", [0, 100])
@pytest.mark.parametrize("sigma", [0.0, 2.0])
def test_projection_onto_the_noise_bound_needs_no_orthonormal_rows(factor_rows, sigma):
    from scipy.sparse.linalg import aslinearoperator

    w, rest = RowSystem(Operator(aslinearoperator(A)), factor_rows).to_ball(NOISY, sigma, 1e-12)
    x = cp.Variable(60)
    cp.Problem(cp.Minimize(cp.norm(x)), [cp.norm(A @ x - NOISY) <= sigma]).solve(cp.CLARABEL)
    np.testing.assert_allclose(A.T @ w, x.value, atol=1e-4)
    np.testing.assert_allclose(rest, NOISY - A @ A.T @ w, atol=1e-11)
    assert np.linalg.norm(rest) == pytest.approx(sigma, abs=1e-9)


@cut_short
@pytest.mark.parametrize("every", [None, 3])
def test_nesta_lasso_follows_the_papers_recurrence(every):
    lipschitz, seen = np.linalg.norm(A, 2) ** 2, []
    method = NestaLasso(restart=every, lipschitz=lipschitz)
    solve(method, max_iter=10, callback=lambda step: seen.append(step.x))
    x = centre = h = np.zeros(60)
    k = 0
    for found in seen:
        g = A.T @ (A @ x - NOISY)
        y, h = shrink_to(x - g / lipschitz, TAU), h + (k + 1) / 2 * g
        x, k = (2 * shrink_to(centre - h / lipschitz, TAU) + (k + 1) * y) / (k + 3), k + 1
        if k - 1 == every:
            x, centre, h, k = y, y, 0, 0
        np.testing.assert_allclose(found, x, atol=1e-10)
    assert len(seen) == 10


@pytest.mark.parametrize("m", [100, 200, 400])
def test_restarts_cut_products_as_in_table_1(m):
    p = nesta_lasso(m=m)
    never, every, optimal = (
        l1dist.constrained_lasso(p.A, p.b, p.tau, method=NestaLasso(restart, 1.0)).products
        for restart in (None, 10, "optimal")
    )
    assert max(every, optimal) < 0.7 * never


def test_an_adapted_lipschitz_constant_beats_the_true_one():
    fixed = solve(NestaLasso(lipschitz=np.linalg.norm(A, 2) ** 2))
    assert solve(NestaLasso()).products < fixed.products


def test_spg_is_monotone_only_without_memory():
    def rises(memory):
        result = l1dist.constrained_lasso(A, NOISY, 6.0, method=SPG(memory), history=True)
        return np.diff(result.history["objective"]).max()

    assert rises(1) <= 1e-12 < rises(10)


@pytest.mark.parametrize("kind", [ParNes, SPGL1])
def test_the_points_visited_lie_on_the_pareto_curve(kind):
    result = solve(kind(inner_tol=1e-5, stall_tol=0))
    taus, misfits = (result.extras["pareto"][key] for key in ("tau", "residual_norm"))
    size = np.linalg.norm(NOISY)
    assert taus[0] == 0 and taus[1] == pytest.approx((size - SIGMA) * size / max(abs(A.T @ NOISY)))
    assert 3 < taus.size < 12 and taus[-1] == pytest.approx(result.objective, rel=1e-5)
    exact = [l1dist.constrained_lasso(A, NOISY, tau).objective for tau in taus]
    np.testing.assert_allclose(misfits, exact, rtol=1e-3)


@pytest.mark.parametrize(
    ("db", "table_3"), [(20, (122, 58, 242, 483)), (100, (632, 504, 1338, 787))]
)
def test_products_are_of_the_order_of_table_3(db, table_3):
    p = partial_dct(db=db, n=4096)
    nesta = l1dist.bpdn(p.A, p.b, p.sigma, method=Nesta(mu=0.02, stop_tol=1e-7))

    def rule_19(step):
        return step.objective <= nesta.objective and step.residual_norm <= 1.05 * p.sigma

    others = [
        l1dist.bpdn(p.A, p.b, p.sigma, method=method, callback=rule_19)
        for method in (ParNes(), SPGL1(), CSalsa())
    ]
    for result, published in zip([*others, nesta], table_3, strict=True):
        assert result.status == "stopped" and result.products < 2.5 * published


def test_continuation_cuts_nestas_products_at_high_dynamic_range():
    p = partial_dct(db=60, n=2048)
    one, four = (
        l1dist.bpdn(p.A, p.b, p.sigma, method=Nesta(0.02, stages, stop_tol=1e-7))
        for stages in (1, 4)
    )
    assert four.products < 0.7 * one.products


def test_nesta_stays_feasible_and_minimises_the_smoothed_norm():
    result = solve(Nesta(mu=0.05, stop_tol=1e-10), history=True)
    assert result.history["residual_norm"][1:].max() <= SIGMA * (1 + 1e-9)
    x = cp.Variable(60)
    cp.Problem(cp.Minimize(cp.sum(cp.huber(x, 0.05))), [cp.norm(A @ x - NOISY) <= SIGMA]).solve()
    np.testing.assert_allclose(result.x, x.value, atol=2e-3)


@cut_short
def test_c_salsa_follows_the_papers_recurrence():
    p, seen = partial_dct(n=256), []
    dense, mu, alpha = p.A @ np.eye(256), 2.0, 0.5
    method, keep = CSalsa(mu, alpha), lambda step: seen.append(step.x)
    l1dist.bpdn(p.A, p.b, p.sigma, method=method, max_iter=12, callback=keep)

    def into_ball(v):
        return p.b + (v - p.b) * min(1, p.sigma / np.linalg.norm(v - p.b))

    v1, d1, v2, d2 = np.zeros(256), 0, into_ball(np.zeros(32)), 0
    for found in seen:
        right = alpha * (v1 + d1) + dense.T @ (v2 + d2)
        u = np.linalg.solve(alpha * np.eye(256) + dense.T @ dense, right)
        v1 = np.sign(u - d1) * np.maximum(np.abs(u - d1) - 1 / mu, 0)
        v2 = into_ball(dense @ u - d2)
        d1, d2 = d1 - u + v1, d2 - dense @ u + v2
        np.testing.assert_allclose(found, v1, atol=1e-10)
    assert len(seen) == 12 and v1.any()


def test_bregman_needs_few_lassos_and_fewer_at_a_smaller_lam():
    large, small = (solve(Bregman(ratio, inner_tol=1e-4)) for ratio in (0.9, 0.01))
    assert small.extras["outer_iterations"] <= 4 < large.extras["outer_iterations"]
    np.testing.assert_allclose(large.x, TRUTH, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "options", "name"),
    [
        (SPG, {"sufficient_decrease": 0.49, "memory": 1}, None),
        (NestaLasso, {"decrease": 0.3}, None),
        (SPGL1, {"memory": 1, "sufficient_decrease": 0.4}, None),
        (SPGL1, {"inner_tol": 0.01}, None),
        (SPGL1, {"stall_tol": 0.5}, None),
        (ParNes, {"restart": 5}, None),
        (ParNes, {"lipschitz": 200.0}, None),
        (ParNes, {"decrease": 0.3}, None),
        (Nesta, {"factor_rows": 0}, "basis_pursuit"),
        (CSalsa, {"factor_rows": 0}, None),
        (CSalsa, {"ratio": 1.0}, None),
        (Bregman, {"inner_tol": 0.01}, None),
    ],
)
def test_an_option_changes_the_route_and_not_the_answer(kind, options, name):
    plain, changed = solve(kind(), name), solve(kind(**options), name)
    assert changed.converged and changed.products != plain.products
    assert changed.objective == pytest.approx(plain.objective, rel=1e-5)


@pytest.mark.parametrize("kind", [SPG, NestaLasso, SPGL1, ParNes, Nesta, CSalsa, Bregman])
def test_the_papers_rule_stops_early_and_honestly(kind):
    result = solve(kind(stop_tol=1e-2), tol=1e-12)
    assert result.status == "stopped" and not result.converged
    assert result.objective == pytest.approx(solve("auto", kind.solves[0]).objective, rel=0.2)


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        *((kind, "stop_tol", -1) for kind in (SPG, NestaLasso, ParNes, Nesta, CSalsa, Bregman)),
        (SPGL1, "memory", 0),
        (SPGL1, "stall_tol", 2),
        (ParNes, "restart", "often"),
        (NestaLasso, "restart", 0),
        (Nesta, "stages", 0),
        (CSalsa, "mu", 0),
        (Bregman, "lam_ratio", float("nan")),
    ],
)
def test_a_bad_option_is_named(kind, option, value):
    with pytest.raises(l1dist.InputError, match=option):
        kind(**{option: value})


@pytest.mark.parametrize(
    "method", [SPGL1(), ParNes(), Nesta(), Nesta(factor_rows=0), CSalsa(), Bregman()]
)
@pytest.mark.parametrize("model", ["plain", "repeated", "free", "positive", "zero"])
def test_equations_with_no_solution_end_at_least_squares(method, model):
    tall = {"repeated": A[:, [0, 1, 2, 3, 3]], "zero": np.zeros((30, 2))}.get(model, A[:, :8])
    keywords = {"free": {"penalty_weights": np.arange(8.0)}, "positive": {"positive": True}}
    if model == "positive" and method.name == "nesta":
        with pytest.raises(l1dist.InputError, match="positive"):
            l1dist.basis_pursuit(tall, NOISY, method=method, positive=True)
        return
    x = nnls(tall, NOISY)[0] if model == "positive" else np.linalg.lstsq(tall, NOISY)[0]
    with pytest.warns(l1dist.ConvergenceWarning):
        result = l1dist.basis_pursuit(tall, NOISY, method=method, **keywords.get(model, {}))
    assert result.status == "infeasible"
    np.testing.assert_allclose(tall @ result.x, tall @ x, atol=1e-6)


@pytest.mark.parametrize("method", [SPGL1(), ParNes(), Nesta(), CSalsa(ratio=1e-3)])
def test_a_noise_bound_just_above_least_squares_is_met(method):
    tall = A[:, :8]
    sigma = 1.001 * np.linalg.norm(NOISY - tall @ np.linalg.lstsq(tall, NOISY)[0])
    tol = 1e-6 if method.name == "nesta" else 1e-8  # the others may exceed σ, which buys much here
    result = l1dist.bpdn(tall, NOISY, sigma, method=method, tol=tol, max_iter=10_000)
    assert_solves("bpdn", result, tall, NOISY, sigma)


@pytest.mark.parametrize("method", [SPG(), NestaLasso()])
def test_a_ball_that_holds_an_exact_fit(method):
    result = l1dist.constrained_lasso(A, NOISY, 100.0, method=method)
    assert_solves("constrained_lasso", result, A, NOISY, 100.0)


@cut_short
@pytest.mark.parametrize("kind", [SPGL1, ParNes])
def test_a_tol_out_of_reach_still_returns_from_beyond_the_exact_fit(kind):
    result = solve(kind(), "basis_pursuit", tol=0, max_iter=1500)
    np.testing.assert_allclose(result.x, TRUTH, atol=1e-4)
    assert result.gap < 1e-5
