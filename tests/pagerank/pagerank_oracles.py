"""Independent answers, from SciPy, and graphs to try them on."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def system(adjacency, alpha):
    """I − αHᵀ."""
    adjacency = sp.csr_array(adjacency, dtype=float)
    totals = adjacency.sum(axis=1)
    H = sp.diags_array(1 / np.where(totals > 0, totals, 1)) @ adjacency
    return sp.csc_array(sp.eye_array(len(totals)) - alpha * H.T)


def teleports(n, seeds):
    V = np.zeros((len(seeds), n))
    for v, seed in zip(V, seeds, strict=True):
        for node, weight in seed.items() if isinstance(seed, dict) else [(seed, 1)]:
            v[node] = weight
    return V / V.sum(axis=1, keepdims=True)


def direct(adjacency, seeds, alpha=0.85, normalise=True):
    A = system(adjacency, alpha)
    X = splu(A, permc_spec="MMD_AT_PLUS_A").solve(teleports(A.shape[0], seeds).T).T
    return X / X.sum(axis=1, keepdims=True) if normalise else X


def distances(result, exact):
    return np.abs(result.scores.toarray() - exact).sum(axis=1)


def assert_proven(result, exact, tol=1e-6):
    assert result.converged.all()
    assert (distances(result, exact) <= result.error).all()
    assert (result.error <= tol).all()


def objective_and_gap(A, v, lam, x):
    r = v - A @ x
    y = r / max(1, (A.T @ r).max() / lam)
    primal = lam * x.sum() + r @ r / 2
    return primal, (primal - (v @ y - y @ y / 2)) / primal


def messy_graph(n, degree=4, seed=0):
    """Weighted, with dangling nodes, self-loops, zeros, and unsorted and repeated entries."""
    rng = np.random.default_rng(seed)
    indptr = np.r_[0, np.cumsum(rng.poisson(degree, n) * (rng.random(n) > 0.1))]
    weights = rng.choice([0, 0.01, 1, 1, 30], indptr[-1])
    return sp.csr_array((weights, rng.integers(n, size=indptr[-1]), indptr), shape=(n, n))
