"""The headline: `Lasso(alpha).fit(X, y)` on drawn problems, beside scikit-learn, celer and skglm.

    pip install skglm celer scikit-learn
    python -m pipelines.benchmarks.drawn --seed S            # 40 single fits
    python -m pipelines.benchmarks.drawn --seed S --cv       # LassoCV(cv=5) on the first 15

Everyone gets the same arrays, and fits an intercept. Each peer runs at the loosest of its
tolerances, in steps of ten, at which the gap recomputed from its coefficients is at most 1e-6, or
1e-4 for float32. For cross-validation that must hold along its path on all rows, on one grid of 50
values. A peer is given up once a fit takes twice the fastest peer's, or the time limit.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse

from pipelines.harness import racing
from pipelines.workloads.drawn import Draw, draw, worst_gap

MANY = 1_000_000
FOLDS, GRID = 5, 50


def _tall(X):
    return not scipy.sparse.issparse(X) and X.shape[0] > X.shape[1]


def _centred(X, y):
    """The arguments with which the peers' path functions fit an intercept."""
    if not scipy.sparse.issparse(X):
        return X - X.mean(axis=0), y - y.mean(), {}
    means = np.asarray(X.mean(axis=0), X.dtype).ravel()
    return X.tocsc(), y - y.mean(), {"X_offset": means, "X_scale": np.ones_like(means)}


class L1dist:
    def fit(self, X, y, alpha, tol):
        from l1dist.estimators import Lasso

        return Lasso(alpha, tol=tol).fit(X, y)

    def path(self, X, y, alphas, tol):
        import l1dist

        path = l1dist.lasso_path(X, y, len(y) * alphas, tol=tol, fit_intercept=True)
        return path.x.reindex(feature=np.arange(X.shape[1]), fill_value=0).values.T

    def validate(self, X, y, alphas, tol):
        from l1dist.estimators import LassoCV

        return LassoCV(alphas=alphas, cv=FOLDS, tol=tol).fit(X, y)


class Sklearn:
    def fit(self, X, y, alpha, tol):
        from sklearn.linear_model import Lasso

        return Lasso(alpha, tol=tol, max_iter=MANY, precompute=_tall(X)).fit(X, y)

    def path(self, X, y, alphas, tol):
        from sklearn.linear_model import lasso_path

        X, y, centring = _centred(X, y)
        return lasso_path(X, y, alphas=alphas, tol=tol, max_iter=MANY, **centring)[1]

    def validate(self, X, y, alphas, tol):
        from sklearn.linear_model import LassoCV

        options = {"tol": tol, "max_iter": MANY, "precompute": _tall(X)}
        return LassoCV(alphas=alphas, cv=FOLDS, **options).fit(X, y)


class ByPaths:
    """Cross-validation by warm-started paths: skglm has no LassoCV, and celer's needs an older
    scikit-learn."""

    def validate(self, X, y, alphas, tol):
        from sklearn.model_selection import KFold

        errors = 0
        for train, test in KFold(FOLDS).split(X):
            rows = X[train]
            x = self.path(rows, y[train], alphas, tol)
            intercepts = y[train].mean() - np.asarray(rows.mean(axis=0)).ravel() @ x
            errors += ((X[test] @ x + intercepts - y[test, np.newaxis]) ** 2).mean(axis=0)
        return self.fit(X, y, alphas[np.argmin(errors)], tol)


class Celer(ByPaths):
    def fit(self, X, y, alpha, tol):
        from celer import Lasso

        return Lasso(alpha, tol=tol, max_iter=200, max_epochs=MANY).fit(X, y)

    def path(self, X, y, alphas, tol):
        from celer import celer_path

        X, y, centring = _centred(X, y)
        options = {"tol": tol, "max_iter": 200, "max_epochs": MANY, "prune": True}
        return celer_path(X, y, "lasso", alphas=alphas.astype(X.dtype), **options, **centring)[1]


class Skglm(ByPaths):
    def _model(self, alpha, tol):
        from skglm import Lasso

        return Lasso(alpha, tol=tol, max_iter=1000, max_epochs=MANY)

    def fit(self, X, y, alpha, tol):
        return self._model(alpha, tol).fit(X, y)

    def path(self, X, y, alphas, tol):
        return self._model(alphas[0], tol).path(X, y, alphas)[1][:-1]


PEERS = {"sklearn": Sklearn(), "celer": Celer(), "skglm": Skglm()}
SOLVERS = {"l1dist": L1dist(), **PEERS}


def contend(name, problem, validating, limit, report):
    """Report each time at which the solver met the gap. The time limit ends the process."""
    solver, (X, y), alpha = SOLVERS[name], problem[:2], problem.ratio * problem.alpha_max
    alphas = np.geomspace(problem.alpha_max, alpha, GRID)

    def timed(function, *arguments):
        return racing.timed(limit, function, X, y, *arguments, pause=0.15 * (X.size > 1e5))

    def meets_gap(tol):
        if validating:
            return worst_gap(X, y, alphas, timed(solver.path, alphas, tol)[0]) <= problem.gap
        model, seconds = timed(solver.fit, alpha, tol)
        met = worst_gap(X, y, [alpha], model.coef_[:, np.newaxis], model.intercept_) <= problem.gap
        if met:
            report(seconds)
        return met

    # skglm's tolerance is in the units of alpha; the others' are shares of the objective.
    tol = 10.0 ** round(np.log10(problem.gap * (10 * alpha if name == "skglm" else 1)))
    tol = racing.loosest(meets_gap, tol) if name != "l1dist" else meets_gap(tol) and tol
    call = (solver.validate, alphas) if validating else (solver.fit, alpha)
    if tol:
        racing.repeat(lambda: timed(*call, tol)[1], report)


def warm_up(names, problem, validating, done):
    """Compile for the problem's types, here, so that each forked process inherits the code."""
    (X, y), alphas = problem[:2], problem.alpha_max * np.array([1, problem.ratio])
    sparse = scipy.sparse.issparse(X)
    for name in names:
        if name == "l1dist":  # its kernels depend on the plan, and so on the problem
            SOLVERS[name].fit(X, y, alphas[1], problem.gap)
            if validating:
                SOLVERS[name].validate(X, y, np.geomspace(*alphas, GRID), problem.gap)
        elif (name, sparse, X.dtype) not in done:
            done.add((name, sparse, X.dtype))
            small = X[:50, :10] if sparse else np.ascontiguousarray(X[:50, :10])
            SOLVERS[name].fit(small, y[:50], alphas[1] / 100, 1e-3)
            if validating:
                SOLVERS[name].validate(small, y[:50], alphas / 100, 1e-3)


def time_peers(problem: Draw, validating, limit):
    times, likely_fastest = {}, "sklearn" if _tall(problem.X) else "celer"
    for name in sorted(PEERS, key=lambda name: name != likely_fastest):
        allowed = racing.allowance(limit, times.values())
        times[name] = racing.race(contend, name, problem, validating, allowed)
    return times


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--cv", action="store_true", help="cross-validate in place of one fit")
    parser.add_argument("--draws", type=int, help="by default 40, or 15 with --cv")
    parser.add_argument("--limit", type=float, default=30, help="seconds for one fit")
    parser.add_argument("--remember", type=Path, help="keep the peers' times here, for tuning")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    from l1dist._kernels.jit import INTERPRETER

    INTERPRETER.seconds_left = 0  # the warm-up is to pay for compilation
    kept = options.remember and options.remember.exists()
    remembered, done = json.loads(options.remember.read_text()) if kept else {}, set()
    table = racing.Table(options.limit)
    for number in range(options.draws or (15 if options.cv else 40)):
        problem, key = draw(options.seed, number), f"{options.seed} {number} {options.cv}"
        warm_up(["l1dist"] if key in remembered else SOLVERS, problem, options.cv, done)
        ours = racing.race(contend, "l1dist", problem, options.cv, options.limit)
        if key not in remembered:
            remembered[key] = time_peers(problem, options.cv, options.limit)
            if options.remember:
                options.remember.write_text(json.dumps(remembered))
        table.add(number, problem, ours, remembered[key])
    table.close()


if __name__ == "__main__":
    main()
