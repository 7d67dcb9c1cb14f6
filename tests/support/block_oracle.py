"""Independent judges for complex data, joint targets and groups. Nothing here imports l1dist."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Posed(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    free: np.ndarray
    """The intercept's column and the covariates."""
    rows: np.ndarray
    scales: np.ndarray
    groups: list
    weights: np.ndarray
    l2: float
    positive: bool


def pose(
    A,
    b,
    feature_groups=None,
    joint=False,
    penalty_weights=None,
    positive=False,
    l2=0.0,
    fit_intercept=False,
    standardize=False,
    sample_weight=1.0,
    covariates=None,
):
    (m, n), labels = A.shape, feature_groups
    labels = np.arange(n) if labels is None else np.asarray(labels)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    weights = np.sqrt([*map(len, groups)]) if penalty_weights is None else penalty_weights
    rows, scales = np.ones(m) * sample_weight, np.ones(n)
    if standardize:
        scales = np.sqrt(np.average(np.abs(A - np.average(A, 0, rows)) ** 2, 0, rows))
        scales[scales == 0] = 1
    free = np.column_stack(
        [np.ones((m, int(fit_intercept))), *[covariates] * (covariates is not None)]
    )
    return Posed(A, np.reshape(b, (m, -1)), free, rows, scales, groups, weights, l2, positive)


def optimum(name, A, b, parameter=None, **keywords):
    p = pose(A, b, **keywords)
    kind, k = {"complex": np.iscomplexobj(A) or np.iscomplexobj(b)}, p.B.shape[1]
    X = cp.Variable((A.shape[1], k), **kind)  # on the scale that is penalised
    fit = (A / p.scales) @ X
    fit = fit + p.free @ cp.Variable((p.free.shape[1], k), **kind) if p.free.size else fit
    misfit = cp.vec(np.diag(np.sqrt(p.rows)) @ (fit - p.B), order="F")
    pairs, limits = [*zip(p.groups, p.weights, strict=True)], [X >= 0] if p.positive else []
    norm = sum(w * cp.norm(_real(X[g])) for g, w in pairs if w < np.inf)
    limits += [X[g] == 0 for g, w in pairs if w == np.inf]
    if name == "lasso":
        objective = (cp.sum_squares(_real(misfit)) + p.l2 * cp.sum_squares(_real(X))) / 2
        objective += parameter * norm
    elif name == "constrained_lasso":
        objective, limits = cp.norm(_real(misfit)), [*limits, norm <= parameter]
    else:
        objective = norm
        limits.append(cp.norm(_real(misfit)) <= parameter if parameter else misfit == 0)
    return cp.Problem(cp.Minimize(objective), limits).solve(cp.CLARABEL)


def _real(entries):
    flat = cp.vec(entries, order="F")
    return cp.hstack([cp.real(flat), cp.imag(flat)]) if flat.is_complex() else flat


def recomputed(name, result, A, b, parameter=None, **keywords):
    """The objective, the gap and the excess over the constraint, from x and the dual point."""
    p = pose(A, b, **keywords)
    X, Y = result.x.reshape(A.shape[1], -1), result.dual.reshape(p.B.shape)
    R = p.B - A @ X - result.intercept
    if result.covariate_x is not None:
        R = R - keywords["covariates"] @ result.covariate_x.reshape(-1, R.shape[1])
    roots, X = np.sqrt(p.rows)[:, np.newaxis], p.scales[:, np.newaxis] * X
    sizes = np.array([np.linalg.norm(X[g]) for g in p.groups])
    finite, weights = np.isfinite(p.weights), np.nan_to_num(p.weights, posinf=0)
    assert not sizes[~finite].any() and not (p.positive and (X < 0).any())
    misfit, norm, size = np.linalg.norm(roots * R), weights @ sizes, np.linalg.norm(roots * p.B)

    assert not Y[p.rows == 0].any()
    length = np.linalg.norm(Y[p.rows > 0] / roots[p.rows > 0])
    assert np.linalg.norm(p.free.T @ Y) <= 1e-9 * np.linalg.norm(p.free) * length + 1e-14 * size
    Z = (A / p.scales).conj().T @ Y
    Z = np.maximum(Z, 0) if p.positive else Z
    pulls = np.array([np.linalg.norm(Z[g]) for g in p.groups]) * finite
    top = np.max(pulls[weights > 0] / weights[weights > 0], initial=0)
    lam = {"lasso": parameter, "constrained_lasso": top}.get(name, 1.0)
    over, dual = np.maximum(pulls - lam * weights, 0), np.vdot(Y, p.B).real
    assert p.l2 or over.max() <= 1e-9 * length * np.linalg.norm(A / p.scales), "infeasible dual"
    if name == "lasso":
        primal, excess = (misfit**2 + p.l2 * sizes @ sizes) / 2 + lam * norm, 0.0
        dual -= length**2 / 2 + (over @ over / (2 * p.l2) if p.l2 else 0.0)
    elif name == "constrained_lasso":
        assert length <= 1 + 1e-12
        primal, dual, excess = misfit, dual - parameter * top, norm / parameter - 1
    else:
        primal, dual = norm, dual - (parameter or 0) * length
        excess = misfit / parameter - 1 if parameter else misfit / size
    return primal, max(0, primal - dual) / primal if primal else 0.0, excess


def assert_certified(name, result, A, b, parameter=None, tol=1e-6, **keywords):
    assert result.converged, result.message
    primal, gap, excess = recomputed(name, result, A, b, parameter, **keywords)
    assert abs(result.objective - primal) <= 1e-8 * primal
    assert abs(result.gap - gap) <= 1e-8 and max(gap, excess) <= tol + 1e-8


def assert_solves(name, result, A, b, parameter=None, **keywords):
    assert_certified(name, result, A, b, parameter, **keywords)
    best = optimum(name, A, b, parameter, **keywords)
    assert abs(result.objective - best) <= (3e-6 if name == "lasso" else 3e-5) * best
