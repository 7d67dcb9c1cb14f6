"""The group Lasso with an intercept, on runs of 2 to 20 columns of a drawn problem."""

from typing import Any, NamedTuple

import numpy as np

from pipelines.workloads.drawn import Draw, by_columns, draw, for_adelie

MANY = 1_000_000
LIMITS = {"max_iter": 1000, "max_epochs": MANY}


class Grouped(NamedTuple):
    X: Any
    y: np.ndarray
    alpha_max: float
    ratio: float
    kind: str
    sizes: np.ndarray

    gap, __str__ = Draw.gap, Draw.__str__


def _norms(sizes, x):
    """Of each group, over the root of its size."""
    squares = (x**2).reshape(len(x), -1).sum(axis=1)
    return np.sqrt(np.add.reduceat(squares, np.cumsum(sizes) - sizes) / sizes)


def with_signal(random, X, sizes, targets, ratio, kind):
    """A few whole groups explain each target, at an SNR from 1 to 30."""
    (m, n), labels = X.shape, np.repeat(np.arange(sizes.size), sizes)
    present = np.unique(labels[np.asarray(abs(X).sum(axis=0)).ravel() > 0])
    most = max(3, min(m / 5, n / 2) / sizes.mean())
    count = min(present.size, round(np.exp(random.uniform(np.log(2), np.log(most)))))
    used = np.isin(labels, random.choice(present, count, replace=False))
    signal = X @ (random.standard_normal((*targets, n)) * used).T
    noise = signal.std(axis=0) / 30 ** random.random() * random.standard_normal(signal.shape)
    y = (signal + noise + random.normal(0, 5, targets)).astype(X.dtype)
    top = _norms(sizes, X.T @ (y - y.mean(axis=0, dtype=float))).max()
    return Grouped(X, y, float(top / m), ratio, kind, sizes)


def problem(seed, number):
    X, _, _, ratio, kind = draw(seed, number)
    random, n = np.random.default_rng([seed, number, 2]), X.shape[1]
    largest = random.integers(3, min(20, n // 3) + 1)
    ends = np.cumsum(random.integers(2, largest + 1, n))
    sizes = np.diff([0, *ends[ends < n], n])
    return with_signal(random, X, sizes, (), ratio, f"{kind} in {sizes.size} groups")


def corner(problem):
    X, y = problem.X[:40][:, :10], problem.y[:40]
    return problem._replace(X=X, y=y, sizes=np.full(5, 2))


def worst_gap(problem, lams, found):
    """With the best intercept for each."""
    X, y, sizes, gaps = problem.X.astype(float, copy=False), problem.y, problem.sizes, []
    for lam, x in zip(lams, found, strict=False):
        r = y - X @ np.asarray(x, float)
        r -= r.mean(axis=0)
        square, along = np.vdot(r, r), np.vdot(y, r)
        scale = min(along / square, lam / _norms(sizes, X.T @ r).max())
        primal = square / 2 + lam * sizes @ _norms(sizes, np.asarray(x, float))
        gaps.append(1 - (scale * along - scale**2 * square / 2) / primal)
    return max(gaps) if len(gaps) == len(lams) else np.inf


def one_by_one(kind, X, y, lams, **options):
    """Each fit starts from the last."""
    model = kind(alpha=lams[0] / len(y), warm_start=len(lams) > 1, **options).fit(X, y)
    found = [model.coef_.T.copy()]
    found += [model.set_params(alpha=lam / len(y)).fit(X, y).coef_.T.copy() for lam in lams[1:]]
    return lambda: found


def l1dist(problem, lams, tol):
    from l1dist.estimators import GroupLasso

    labels = np.repeat(np.arange(problem.sizes.size), problem.sizes)
    return one_by_one(GroupLasso, *problem[:2], lams, groups=labels, tol=tol)


def in_double(problem):
    """For skglm, whose blocks fail on float32."""
    X, y = (each.astype(float, copy=False) for each in problem[:2])
    return problem._replace(X=X, y=y)


def _peer(kind, problem, lams, tol):
    weights = np.sqrt(problem.sizes).astype(problem.X.dtype)
    options = {"groups": problem.sizes.tolist(), "weights": weights, "tol": tol}
    return one_by_one(kind, by_columns(problem.X), problem.y, lams, **options, **LIMITS)


def skglm(problem, lams, tol):
    from skglm import GroupLasso

    return _peer(GroupLasso, in_double(problem), lams, tol * lams[-1] / len(problem.y))


def celer(problem, lams, tol):
    from celer import GroupLasso

    return _peer(GroupLasso, problem, lams, tol)


def adelie(problem, lams, tol):
    import adelie

    (X, y), (matrix, options) = problem[:2], for_adelie(problem.X)
    family = adelie.glm.gaussian if y.ndim == 1 else adelie.glm.multigaussian
    if y.ndim == 1:
        options["groups"] = np.cumsum(problem.sizes) - problem.sizes
    options["penalty"] = np.sqrt(problem.sizes).astype(X.dtype)
    grid = (lams / y.size).astype(X.dtype)
    glm = family(y, dtype=X.dtype.type)
    state = adelie.grpnet(matrix, glm, lmda_path=grid, tol=tol, max_iters=100 * MANY, **options)
    return lambda: state.betas.toarray().reshape(-1, X.shape[1], *y.shape[1:])


# Each solver, with the tolerance at which the search begins for a gap of 1e-6.
SOLVERS = {
    "l1dist": (l1dist, 1e-6),
    "adelie": (adelie, 1e-13),
    "celer": (celer, 1e-7),
    "skglm": (skglm, 1e-5),
}
PUBLIC = ()
