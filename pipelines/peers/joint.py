"""The multi-task Lasso with an intercept, for 2 to 20 targets on a drawn problem."""

import numpy as np

from pipelines.peers.groups import (  # noqa: F401
    LIMITS,
    MANY,
    adelie,
    in_double,
    one_by_one,
    with_signal,
    worst_gap,
)
from pipelines.workloads.drawn import by_columns, draw


def problem(seed, number):
    X, _, _, ratio, kind = draw(seed, number)
    random, sizes = np.random.default_rng([seed, number, 3]), np.ones(X.shape[1], int)
    targets = round(2 * 10 ** random.random())
    return with_signal(random, X, sizes, (targets,), ratio, f"{kind} for {targets} targets")


def corner(problem):
    return problem._replace(X=problem.X[:40][:, :10], y=problem.y[:40], sizes=np.ones(10, int))


def l1dist(problem, lams, tol):
    from l1dist.estimators import MultiTaskLasso

    return one_by_one(MultiTaskLasso, *problem[:2], lams, tol=tol)


def scikit_learn(problem, lams, tol):
    from sklearn.linear_model import MultiTaskLasso

    return one_by_one(MultiTaskLasso, *problem[:2], lams, tol=tol, max_iter=MANY)


def skglm(problem, lams, tol):
    from skglm import MultiTaskLasso

    (X, y), tol = in_double(problem)[:2], tol * lams[-1] / len(problem.y)
    return one_by_one(MultiTaskLasso, by_columns(X), y, lams, tol=tol, **LIMITS)


# Each solver, with the tolerance at which the search begins for a gap of 1e-6.
SOLVERS = {
    "l1dist": (l1dist, 1e-6),
    "scikit-learn": (scikit_learn, 1e-7),
    "adelie": (adelie, 1e-13),
    "skglm": (skglm, 1e-5),
}
PUBLIC = ()
