"""The logistic Lasso without an intercept: celer has none, and liblinear would penalise it.

Each solver takes the falling values of λ, and returns a column of coefficients for each.
"""

import numpy as np
import scipy.sparse
import scipy.special

from pipelines.workloads.drawn import Draw, by_columns, draw, for_adelie

MANY = 1_000_000


def problem(seed, label):
    """A draw with classes of ±1 drawn from the model, or a public data set."""
    if isinstance(label, str):
        from pipelines.workloads import fixed as workloads

        X, y, ratio = getattr(workloads, label)(None, None)
        if scipy.sparse.issparse(X):  # the peers take only 32-bit indices
            X = scipy.sparse.csc_matrix((X.data, X.indices, X.indptr), X.shape)
        y, kind = np.sign(y), label
    else:
        X, y, _, ratio, kind = draw(seed, label)
        random = np.random.default_rng([seed, label, 1])
        odds = np.exp(random.uniform(0, np.log(5))) * (y - np.median(y)) / y.std()
        y = np.where(random.logistic(size=y.size) < odds, 1, -1).astype(X.dtype)
    return Draw(X, y, float(np.abs(X.T @ y.astype(float)).max() / (2 * y.size)), ratio, kind)


def worst_gap(problem, lams, x):
    X, y, x = problem.X.astype(float, copy=False), problem.y[:, np.newaxis], np.asarray(x, float)
    if x.shape[1] != len(lams):
        return np.inf
    margins = y * (X @ x)
    primal = np.logaddexp(0, -margins).sum(axis=0) + lams * np.abs(x).sum(axis=0)
    wrong = scipy.special.expit(-margins)
    wrong *= np.minimum(1, lams / np.abs(X.T @ (y * wrong)).max(axis=0))
    dual = (scipy.special.entr(wrong) + scipy.special.entr(1 - wrong)).sum(axis=0)
    return float(np.max(1 - dual / primal))


def l1dist(problem, lams, tol):
    import l1dist

    X, y = problem[:2]
    if len(lams) == 1:
        result = l1dist.lasso(X, y, lams[0], loss="logistic", tol=tol)
        return lambda: result.x[:, np.newaxis]
    path = l1dist.lasso_path(X, y, lams, loss="logistic", tol=tol)
    return lambda: path.x.reindex(feature=np.arange(X.shape[1]), fill_value=0).values.T


def _one_by_one(model, X, y, name, values):
    found = [model.set_params(**{name: value}).fit(X, y).coef_.ravel().copy() for value in values]
    return lambda: np.array(found).T


def liblinear(problem, lams, tol):
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(
        l1_ratio=1, solver="liblinear", fit_intercept=False, tol=tol, max_iter=MANY
    )
    return _one_by_one(model, *problem[:2], "C", 1 / lams)


def skglm(problem, lams, tol):
    from skglm import SparseLogisticRegression

    (X, y), alphas = problem[:2], lams / problem.y.size
    options = {"max_iter": 1000, "max_epochs": MANY, "warm_start": True, "fit_intercept": False}
    model = SparseLogisticRegression(tol=tol * alphas[-1], **options)
    return _one_by_one(model, by_columns(X), y, "alpha", alphas)


def celer(problem, lams, tol):
    from celer import celer_path

    X, y = problem[:2]
    options = {"tol": tol, "max_iter": 200, "max_epochs": MANY, "use_PN": True, "prune": True}
    found = celer_path(by_columns(X), y, "logreg", alphas=lams.astype(X.dtype), **options)[1]
    return lambda: found


def adelie(problem, lams, tol):
    import adelie

    (X, y), (matrix, options) = problem[:2], for_adelie(problem.X)
    state = adelie.grpnet(
        matrix,
        adelie.glm.binomial((y > 0).astype(X.dtype), dtype=X.dtype.type),
        lmda_path=(lams / y.size).astype(X.dtype),
        **{"tol": tol, "irls_tol": tol, "max_iters": 100 * MANY, "irls_max_iters": MANY},
        **{"intercept": False, **options},
    )
    return lambda: state.betas.toarray().T


# Each solver, with the tolerance at which the search begins for a gap of 1e-6.
SOLVERS = {
    "l1dist": (l1dist, 1e-6),
    "celer": (celer, 1e-6),
    "liblinear": (liblinear, 1e-7),
    "skglm": (skglm, 1e-5),
    "adelie": (adelie, 1e-13),
}
PUBLIC = ("leukemia", "reuters")
