"""Independent judges: CVXPY for the optimum, and plain NumPy for a result's own certificate.

Nothing here imports l1dist. A problem is a function's name, its parameter and its model keywords.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse


@dataclass
class Posed:
    """A model in the user's units, with every keyword spelt out for each row or column."""

    A: np.ndarray
    b: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    ridge: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    intercept: bool


def pose(
    A,
    b,
    penalty_weights=1.0,
    positive=False,
    bounds=(None, None),
    l2=0.0,
    fit_intercept=False,
    standardize=False,
    sample_weight=1.0,
):
    A = np.asarray(A.toarray() if scipy.sparse.issparse(A) else A, float)
    m, n = A.shape
    rows, scales = np.ones(m) * sample_weight, np.ones(n)
    if standardize:
        scales = np.sqrt(np.average((A - np.average(A, 0, rows)) ** 2, 0, rows))
        scales[np.ptp(A[rows > 0], axis=0) == 0] = 1
    weights = np.ones(n) * penalty_weights
    lower = np.ones(n) * (-np.inf if bounds[0] is None else bounds[0])
    upper = np.ones(n) * (np.inf if bounds[1] is None else bounds[1])
    lower = np.maximum(lower, 0) if positive else lower
    excluded = np.isinf(weights)
    lower[excluded] = upper[excluded] = weights[excluded] = 0
    b = np.asarray(b, float).ravel()
    return Posed(A, b, rows, weights * scales, l2 * scales**2, lower, upper, fit_intercept)


def optimum(name, A, b, parameter=None, **keywords):
    """The least objective, and a minimiser."""
    p = pose(A, b, **keywords)
    x, matrix = cp.Variable(p.A.shape[1]), scipy.sparse.csr_array(p.A)
    misfit = cp.multiply(np.sqrt(p.rows), matrix @ x + (cp.Variable() if p.intercept else 0) - p.b)
    norm = p.weights @ cp.abs(x)
    low, high = np.isfinite(p.lower), np.isfinite(p.upper)
    limits = [x[low] >= p.lower[low]] * bool(low.any()) + [x[high] <= p.upper[high]] * bool(
        high.any()
    )
    if name == "lasso":
        objective = cp.sum_squares(misfit) / 2 + parameter * norm + p.ridge @ cp.square(x) / 2
    elif name == "constrained_lasso":
        objective, limits = cp.norm(misfit), [*limits, norm <= parameter]
    else:
        objective, limits = (
            norm,
            [*limits, cp.norm(misfit) <= parameter if parameter else misfit == 0],
        )
    problem = cp.Problem(cp.Minimize(objective), limits)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return problem.value, x.value


def _conjugates(p, lam, z, slack):
    """Σ supₓ (zx − λw|x| − ½·ridge·x²) over each column's interval; asserts that it is finite."""
    total = 0.0
    for zj, t, ridge, low, high, tiny in zip(
        z, lam * p.weights, p.ridge, p.lower, p.upper, slack, strict=True
    ):
        points = [0.0, *(end for end in (low, high) if np.isfinite(end))]
        if ridge:
            points += [(zj - t) / ridge, (zj + t) / ridge]
        else:
            assert high < np.inf or zj <= t * (1 + 1e-9) + tiny, "the dual point is not feasible"
            assert low > -np.inf or -zj <= t * (1 + 1e-9) + tiny, "the dual point is not feasible"
        points = np.clip(points, low, high)
        total += np.max(zj * points - t * np.abs(points) - ridge * points**2 / 2)
    return total


def recomputed(name, result, A, b, parameter=None, **keywords):
    """The objective, the gap and the excess over the constraint, from `x` and `dual` alone."""
    p, x, y = pose(A, b, **keywords), result.x, result.dual
    assert (p.lower <= x).all() and (x <= p.upper).all()
    centre = np.average(p.b, weights=p.rows) if p.intercept else 0.0
    centred = p.A - (np.average(p.A, 0, p.rows) if p.intercept else 0.0)
    r, target = p.b - result.intercept - p.A @ x, p.b - centre
    misfit, size, norm = np.sqrt(p.rows @ r**2), np.sqrt(p.rows @ target**2), p.weights @ np.abs(x)
    primal = {
        "lasso": misfit**2 / 2 + (parameter or 0) * norm + p.ridge @ x**2 / 2,
        "constrained_lasso": misfit,
    }.get(name, norm)
    excess = 0.0
    if name == "constrained_lasso" and norm > parameter:
        excess = norm / parameter - 1
    if name in ("bpdn", "basis_pursuit") and misfit > (parameter or 0):
        excess = misfit / parameter - 1 if parameter else misfit / (size or np.inf)
    if result.gap_kind == "residual":
        return primal, misfit / size, excess
    if result.gap_kind == "optimality":
        z, lengths = centred.T @ (p.rows * r), np.sqrt(p.rows @ centred**2)
        movable = np.where(z > 0, x < p.upper, x > p.lower) & (lengths > 1e-14 * np.abs(p.A).max(0))
        return (
            primal,
            np.max(np.abs(z[movable]) / lengths[movable], initial=0) / (size or 1),
            excess,
        )

    used = p.rows > 0
    assert not y[~used].any()
    length = np.sqrt(np.sum(y[used] ** 2 / p.rows[used]))
    assert not p.intercept or abs(y.sum()) <= 1e-9 * length * np.sqrt(p.rows.sum()) + 1e-14 * size
    z, slack = centred.T @ y, 1e-10 * length * np.sqrt(p.rows @ p.A**2)
    if name == "lasso":
        dual = target @ y - length**2 / 2 - _conjugates(p, parameter, z, slack)
    elif name == "constrained_lasso":
        assert length <= 1 + 1e-12
        pulls = np.maximum(z * (p.upper > 0), -z * (p.lower < 0))
        top = np.max(pulls[p.weights > 0] / p.weights[p.weights > 0], initial=0)
        dual = target @ y - parameter * top - _conjugates(p, top, z, slack)
    else:
        dual = target @ y - (parameter or 0) * length - _conjugates(p, 1.0, z, slack)
    return primal, max(0, primal - dual) / primal if primal else 0.0, excess


def assert_honest(name, result, A, b, parameter=None, tol=1e-6, **keywords):
    """The reported figures are true, and `converged` is claimed only where they bear it out."""
    primal, gap, excess = recomputed(name, result, A, b, parameter, **keywords)
    scale = np.linalg.norm(np.asarray(b, float)) ** (2 if name == "lasso" else 1)
    assert result.x.dtype == np.float64 and result.x.shape == (A.shape[1],)
    assert abs(result.objective - primal) <= 1e-8 * primal + 1e-13 * scale
    if primal > 1e-20 * scale or name not in ("lasso", "constrained_lasso"):
        assert abs(result.gap - gap) <= 1e-8 + 1e-6 * gap
        assert not result.converged or max(gap, excess) <= tol + 1e-8


def assert_solves(name, result, A, b, parameter=None, **keywords):
    """Certified, honestly, and at the oracle's objective."""
    assert result.converged, result
    assert_honest(name, result, A, b, parameter, **keywords)
    best, _ = optimum(name, A, b, parameter, **keywords)
    # A constraint that is met only to within tol buys some objective.
    allowed = 2e-6 if name == "lasso" else 2e-5
    floor = 1e-6 * np.linalg.norm(b) if name == "constrained_lasso" else 1e-8
    assert abs(result.objective - best) <= allowed * abs(best) + floor
