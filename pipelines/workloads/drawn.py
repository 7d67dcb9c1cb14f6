"""Lasso problems drawn from a distribution of shapes, columns, layouts, signals and λ."""

import os
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse


class Draw(NamedTuple):
    X: Any
    y: np.ndarray
    alpha_max: float
    ratio: float
    kind: str

    @property
    def gap(self):
        """What is asked of every solver."""
        return 1e-4 if self.X.dtype == np.float32 else 1e-6

    def __str__(self):
        X = self.X
        layout = X.format.upper() if scipy.sparse.issparse(X) else "FC"[X.flags.c_contiguous]
        return f"{X.shape[0]} x {X.shape[1]} {self.kind}, {layout}, {X.dtype}"


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _dense(random):
    entries, aspect = _log_uniform(random, 3e3, 6e7), _log_uniform(random, 1e-2, 1e4)
    n = int(np.clip(np.sqrt(entries / aspect), 10, entries / 50))
    m, kind = int(entries / n), random.choice(["independent", "chain", "factors", "counts"])
    if kind == "counts":
        lines = random.poisson(random.uniform(0.2, 5, (n, 1)), (n, m)).astype(float)
    else:
        lines = random.standard_normal((n, m))
    if kind == "chain":
        rho = random.uniform(0.3, 0.95)
        for j in range(1, n):
            lines[j] = rho * lines[j - 1] + np.sqrt(1 - rho**2) * lines[j]
    if kind == "factors":
        count = random.integers(1, 6)
        lines += (
            random.standard_normal((n, count)) @ random.standard_normal((count, m)) / count**0.5
        )
    lines *= random.uniform(0.5, 2, (n, 1))
    lines += random.normal(0, 2, (n, 1))
    return lines.T, str(kind)


def _sparse(random):
    entries, aspect = _log_uniform(random, 3e4, 5e6), _log_uniform(random, 1 / 20, 20)
    kind, per_row = random.choice(["tf-idf", "one-hot"]), round(_log_uniform(random, 8, 100))
    m = max(50, int(entries / per_row))
    n = max(3 * per_row, int(m / aspect))
    if kind == "tf-idf":
        odds = 1 / (np.arange(n) + 10)
        columns = random.choice(n, (m, per_row), p=odds / odds.sum())
    else:  # each factor has its own levels, of uneven frequency
        levels = n // per_row
        odds = 1 / (np.arange(levels) + 1) ** random.uniform(0, 1)
        columns = random.choice(levels, (m, per_row), p=odds / odds.sum())
        columns, n = columns + levels * np.arange(per_row), levels * per_row
    places = np.repeat(np.arange(m), per_row), columns.ravel()
    X = scipy.sparse.csr_matrix((np.ones(columns.size), places), (m, n))
    if kind == "tf-idf":
        X.data *= 1 + np.log(m / np.maximum(np.bincount(X.indices, minlength=n), 1))[X.indices]
        X.data /= np.repeat(np.sqrt(X.power(2).sum(axis=1).A1), np.diff(X.indptr))
    return X, str(kind)


def draw(seed, number):
    """Each draw depends on its seed and number alone."""
    random = np.random.default_rng([seed, number])
    X, kind = _dense(random) if random.random() < 0.75 else _sparse(random)
    by_rows, dtype = random.random() < 2 / 3, np.float32 if random.random() < 0.2 else np.float64
    (m, n), sparse = X.shape, scipy.sparse.issparse(X)
    if sparse:
        X = X.asformat("csr" if by_rows else "csc").astype(dtype)
    else:
        X = np.asarray(X, dtype, order="C" if by_rows else "F")
    present = np.flatnonzero(X.getnnz(axis=0)) if sparse else np.arange(n)
    count = min(present.size, round(_log_uniform(random, 3, max(3, min(m / 5, n / 2)))))
    signal = X[:, random.choice(present, count, replace=False)] @ random.standard_normal(count)
    noise = signal.std() / _log_uniform(random, 1, 30) * random.standard_normal(m)
    y = (signal + noise + random.normal(0, 5)).astype(dtype)
    alpha_max = float(np.abs(X.T @ (y - y.mean(dtype=float)).astype(float)).max() / m)
    return Draw(X, y, alpha_max, _log_uniform(random, 0.003, 0.3), kind)


def by_columns(X):
    return X.tocsc() if scipy.sparse.issparse(X) else np.asfortranarray(X)


def for_adelie(X):
    """Its matrix, and the options of every call. Its threads would slow a small problem."""
    import adelie

    threads = len(os.sched_getaffinity(0)) if X.size > 1e6 else 1
    if scipy.sparse.issparse(X):
        matrix = adelie.matrix.sparse(scipy.sparse.csc_matrix(X), n_threads=threads)
    else:
        matrix = adelie.matrix.dense(by_columns(X), n_threads=threads)
    return matrix, {"early_exit": False, "progress_bar": False, "n_threads": threads}


def worst_gap(X, y, alphas, coefficients, intercepts=None):
    """The largest relative duality gap, recomputed in float64 from a column of coefficients each.

    Without `intercepts`, each gets its best one.
    """
    y, x, lams = y.astype(float), np.asarray(coefficients, float), len(y) * np.asarray(alphas)
    X = X.astype(float, copy=False)
    misfits = y[:, np.newaxis] - X @ x
    residuals = misfits - misfits.mean(axis=0)
    misfits = residuals if intercepts is None else misfits - intercepts
    primal = (misfits**2).sum(axis=0) / 2 + lams * np.abs(x).sum(axis=0)
    squares, along = (residuals**2).sum(axis=0), y @ residuals
    scales = np.minimum(along / squares, lams / np.abs(X.T @ residuals).max(axis=0))
    return float(np.max(1 - (scales * along - scales**2 * squares / 2) / primal))
