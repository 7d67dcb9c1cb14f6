"""Times one Lasso solver on one saved problem, in a process and an environment of its own.

It needs only NumPy, SciPy and that solver. Each finding is printed as a line of JSON at once, so
the caller learns what was measured even if the time limit ends this process.
"""

import json
import os
import signal
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

GAP = 1e-6
MANY = 1_000_000


def l1dist(A, b, lams, tol):
    import l1dist

    if len(lams) == 1:
        result = l1dist.lasso(A, b, lams[0], tol=tol)
        return lambda: result.x[:, np.newaxis]
    path = l1dist.lasso_path(A, b, lams, tol=tol)
    return lambda: path.x.reindex(feature=np.arange(A.shape[1]), fill_value=0).values.T


def skglm(A, b, lams, tol):
    from skglm import Lasso

    model = Lasso(lams[0] / len(b), tol=tol, fit_intercept=False, max_iter=1000, max_epochs=MANY)
    if len(lams) == 1:
        model.fit(A, b)
        return lambda: model.coef_[:, np.newaxis]
    coefficients = model.path(A, b, lams / len(b))[1]
    return lambda: coefficients


def celer(A, b, lams, tol):
    from celer import celer_path

    options = {"tol": tol, "prune": True, "max_iter": 1000, "max_epochs": MANY}
    coefficients = celer_path(A, b, "lasso", alphas=lams / len(b), **options)[1]
    return lambda: coefficients


def sklearn(A, b, lams, tol):
    from sklearn.linear_model import lasso_path

    coefficients = lasso_path(A, b, alphas=lams / len(b), tol=tol, max_iter=MANY, copy_X=False)[1]
    return lambda: coefficients


def adelie(A, b, lams, tol, threads=None):
    import adelie

    threads = threads or len(os.sched_getaffinity(0))
    wrap = adelie.matrix.sparse if scipy.sparse.issparse(A) else adelie.matrix.dense
    state = adelie.grpnet(
        wrap(A, method="naive", n_threads=threads),
        adelie.glm.gaussian(b),
        lmda_path=lams / len(b),
        intercept=False,
        early_exit=False,
        tol=tol,
        max_iters=100 * MANY,
        n_threads=threads,
        progress_bar=False,
    )
    return lambda: state.betas.toarray().T


# Each solver, and the exponent of the tolerance at which the search for its loosest one begins.
SOLVERS = {
    "l1dist": (l1dist, -6),
    "skglm": (skglm, -9),
    "celer": (celer, -7),
    "sklearn": (sklearn, -7),
    "adelie": (adelie, -14),
    "adelie-serial": (partial(adelie, threads=1), -14),
}


def worst_gap(A, b, lams, coefficients):
    """The largest relative duality gap, recomputed from the coefficients alone."""
    if coefficients.shape[1] != len(lams):
        return np.inf
    used = np.flatnonzero(coefficients.any(axis=1))
    residuals = b[:, np.newaxis] - A[:, used] @ coefficients[used]
    squares, along = (residuals**2).sum(axis=0), b @ residuals
    primal = squares / 2 + lams * np.abs(coefficients).sum(axis=0)
    scales = np.minimum(along / squares, lams / np.abs(A.T @ residuals).max(axis=0))
    return float(np.max(1 - (scales * along - scales**2 * squares / 2) / primal))


def load(folder):
    sparse = folder / "A.npz"
    A = scipy.sparse.load_npz(sparse) if sparse.exists() else np.load(folder / "A.npy")
    return A, np.load(folder / "b.npy"), np.load(folder / "lams.npy")


def main(name, folder, limit, repeats):
    warnings.simplefilter("ignore")
    solve, exponent = SOLVERS[name]
    A, b, lams = load(Path(folder))

    def run(exponent):
        time.sleep(0.2)  # lets the BLAS threads of the last check stop spinning
        signal.setitimer(signal.ITIMER_REAL, limit)  # by default its signal ends the process
        started = time.perf_counter()
        coefficients = solve(A, b, lams, 10.0**exponent)
        seconds = time.perf_counter() - started
        signal.setitimer(signal.ITIMER_REAL, 0)
        gap = worst_gap(A, b, lams, coefficients())
        print(json.dumps({"tol": 10.0**exponent, "seconds": seconds, "gap": gap}), flush=True)
        return gap <= GAP, seconds

    # The warm-up compiles, on a problem that is easy but has the same types.
    top = np.abs(A.T @ b).max()
    solve(A, b, np.geomspace(0.5 * top, 0.4 * top, min(2, len(lams))), 10.0**exponent)
    if name == "l1dist":  # its tol is the gap, and some of its kernels serve hard problems only
        solve(A, b, lams, GAP)
    passed, seconds = run(exponent)
    while passed and name != "l1dist" and exponent < -1 and (looser := run(exponent + 1))[0]:
        exponent, seconds = exponent + 1, looser[1]
    while not passed and name != "l1dist" and exponent > -22:
        exponent -= 1
        passed, seconds = run(exponent)
    for _ in range(repeats - 1 if passed and seconds < 3 else 0):
        run(exponent)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]), int(sys.argv[4]))
