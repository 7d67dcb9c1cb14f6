"""What the papers describe beside their main iterations."""

import time

import cvxpy as cp
import numpy as np
import pytest
from instances import wide
from oracle import assert_solves

import l1dist
from l1dist._execution import progress
from l1dist.methods import GPSR, ParNes, SpaRSA

A, B = wide(20, 40)


@pytest.mark.parametrize("rule", ["bic", "bic-pdasc", "dp", "mdp"])
@pytest.mark.parametrize(
    ("ensemble", "noise"), [("gaussian", 1e-4), ("gaussian", 0.01), ("dct", 0.01)]
)
def test_pdasc_selects_in_one_continuation(rule, ensemble, noise):
    p = l1dist.problems.pdasc(ensemble=ensemble, noise=noise, k=20)
    sigma = {"sigma": p.sigma} if "dp" in rule else {}
    chosen = l1dist.select(p.A, p.b, rule, method="pdasc", **sigma)
    alone = l1dist.lasso(p.A, p.b, chosen.lam, method="pdasc")
    assert chosen.converged and chosen.objective == pytest.approx(alone.objective, rel=2e-6)
    assert chosen.products <= 2.5 * alone.products
    curve = chosen.extras["selection"]
    assert curve.converged.sum() == 1 and curve.lam[curve.converged] == chosen.lam
    assert {*chosen.support} >= {*np.flatnonzero(p.x_true)}
    if sigma:
        exact = l1dist.select(p.A, p.b, rule, lams=curve.lam.values, **sigma)
        assert 0.6 < chosen.lam / exact.lam < 1.6
        assert (chosen if rule == "dp" else chosen.debias()).residual_norm <= p.sigma


@pytest.mark.parametrize("lam", [0.05, 0.0])
@pytest.mark.parametrize("kind", ["uneven", "one-sided", "without zero"])
def test_bpdual_with_general_bounds(kind, lam):
    random = np.random.default_rng(0)
    lower, upper = -random.uniform(0.2, 2, 40), random.uniform(0.2, 2, 40)
    if kind == "one-sided":
        lower[:10], upper[10:15] = -np.inf, np.inf
    if kind == "without zero":
        shift = A.T @ random.standard_normal(20)
        lower, upper = lower + shift, upper + shift
    result = l1dist.bpdual(A, B, lam, lower=lower, upper=upper)
    y, low, high = cp.Variable(20), np.isfinite(lower), np.isfinite(upper)
    limits = [A.T[low] @ y >= lower[low], A.T[high] @ y <= upper[high]]
    best = cp.Problem(cp.Maximize(B @ y - lam * cp.sum_squares(y) / 2), limits).solve(cp.CLARABEL)
    x, r = result.x[result.support], B - A @ result.x
    cost = x @ np.where(x > 0, upper[result.support], lower[result.support])
    assert result.converged and result.objective == pytest.approx((lam or 1) * best, rel=1e-6)
    assert result.objective == pytest.approx(r @ r / 2 + (lam or 1) * cost)


def test_bpdual_says_what_has_no_solution():
    with pytest.warns(l1dist.ConvergenceWarning, match="no y meets"):
        assert l1dist.bpdual([[1.0, -1.0]], [1.0], 1.0, lower=1, upper=2).status == "no_minimum"
    with pytest.warns(l1dist.ConvergenceWarning):
        assert l1dist.bpdual(A[:, :5], B, 0.0).status == "infeasible"
    with pytest.raises(l1dist.InputError, match="no value for column 0"):
        l1dist.bpdual(A, B, 1.0, lower=2)


def test_parnes_with_a_fixed_inner_gap_stays_near_the_pareto_curve():
    result = l1dist.bpdn(A, B, 0.2, method=ParNes(inner_gap=1e-7))
    assert_solves("bpdn", result, A, B, 0.2)
    tau, norm = (result.extras["pareto"][name][1] for name in ("tau", "residual_norm"))
    assert norm == pytest.approx(l1dist.constrained_lasso(A, B, tau, tol=1e-10).objective, abs=1e-7)


@pytest.mark.parametrize("kind", [SpaRSA, GPSR])
def test_a_fixed_number_of_stages(kind):
    seen = []
    result = l1dist.lasso(
        A, B, 0.01, method=kind(continuation=True, stages=40), callback=seen.append
    )
    assert_solves("lasso", result, A, B, 0.01)
    assert min(k for k, step in enumerate(seen) if step.gap < 0.05) >= 37


def test_reweighting_by_homotopy_reaches_the_same_weights():
    p = l1dist.problems.recovery(m=100, n=256, k=38, seed=1)
    warm, path = (l1dist.reweighted_bp(p.A, p.b, continuation=way) for way in (True, "homotopy"))
    assert path.converged and path.iterations != warm.iterations
    np.testing.assert_allclose(path.x, p.x_true, atol=1e-8)
    np.testing.assert_allclose(path.extras["weights"], warm.extras["weights"], rtol=1e-6)


def test_the_leaders_lam_reaches_bregman():
    leader = {"label": "lasso", "method": "auto", "options": {"lam_ratio": 0.05}}
    methods = [leader, {"label": "led", "method": "bregman", "lam_from": "lasso"}, "bregman"]
    methods.append({"label": "told", "method": "bregman", "options": {"lam_ratio": 0.05}})
    cube = l1dist.sweep({"problem": "recovery", "methods": methods, "grid": {"k": 5}})
    _, led, default, told = cube.iterations.values.ravel()
    assert led == told != default


def test_progress_speaks_before_the_first_step_and_leaves_out_other_time(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_LOG_EVERY_SECONDS", 0.0)
    with progress.reporting("sweep", 1_000_000, True) as bar:
        assert any(time.sleep(0.01) or "0% done" in capsys.readouterr().err for _ in range(6000))
        bar.leave_out(1000)
        bar.advance(1)
    assert "about 0 s left" in capsys.readouterr().err
