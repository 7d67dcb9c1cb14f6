"""Tiny problems whose rows, columns, coefficients and entries of b span 12 decades.

Each is solved by a public function, and compared with its solution in rational arithmetic.

    python tests/support/lopsided.py 20000 [FIRST_SEED]

prints the count of each status, and the seed of any answer that is called converged and is wrong.
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import exact
import numpy as np

import l1dist

DECADES = 12
ACCURACY = 2e-3
"""A gap of 1e-6 on a smooth objective leaves x an error near its square root."""


def sizes(random, count):
    """Ones; one or two far larger or smaller; or all spread over the decades."""
    kind, scales = random.random(), np.ones(count)
    if kind < 0.25:
        return 10 ** random.uniform(-DECADES / 2, DECADES / 2, count)
    outlying = random.choice(count, random.integers(1, 3))
    scales[outlying] = 10 ** (random.uniform(3, DECADES) * (1 if kind < 0.85 else -1))
    return scales


@dataclass
class Case:
    """A and b. `units` are those of x, in which its coefficients are comparable."""

    random: np.random.Generator
    A: np.ndarray
    b: np.ndarray
    units: np.ndarray
    lam: float
    signal: np.ndarray
    noise: float
    scaled: str

    @classmethod
    def draw(cls, random, m, n, noise=0.3, sums=False):
        """With `sums` a heavy row may fix Σx, which leaves the least 1-norm to many x."""
        A = random.standard_normal((m, n)) if random.random() < 0.7 else random.random((m, n))
        x = random.uniform(0.5, 2, n) * random.choice([-1, 0, 1, 1], n)
        x[random.integers(n)], errors = 1.0, noise * random.standard_normal(m)
        scaled = random.choice(["rows", "constraint", "columns", "x", "b", "rows+columns"])
        rows, units = np.ones(m), np.ones(n)
        if scaled == "x":
            x = x * sizes(random, n)
        if "rows" in scaled:
            rows = sizes(random, m)
        if scaled == "constraint":  # as people impose Σx = 1 or xⱼ = xₖ
            pair = np.eye(n)[0] - np.eye(n)[-1]
            total = np.ones(n) if sums else random.uniform(0.5, 1.5, n)
            A[0], errors[0] = total if random.random() < 0.5 else pair, 0.0
            x[-1] = x[0] = 1.0
            rows[0] = 10 ** random.uniform(3, DECADES)
        if "columns" in scaled:
            units = 1 / sizes(random, n)
        b = (A @ x + errors) * rows * (sizes(random, m) if scaled == "b" else 1)
        lam, A = 10 ** random.uniform(-2, 0.5), A * rows[:, np.newaxis] / units
        return cls(random, A, b, units, lam, x * units, float(np.linalg.norm(errors)), scaled)

    def keywords(self, *names):
        """Each of these model keywords, now and then."""
        random, (m, _) = self.random, self.A.shape
        values = {
            "penalty_weights": 1 / self.units,
            "positive": True,
            "fit_intercept": True,
            "sample_weight": sizes(random, m) if self.scaled in ("x", "columns") else None,
            "l2": 0.1,
        }
        return {n: values[n] for n in names if random.random() < 0.25 and values[n] is not None}

    def error(self, x, right):
        """The worst error of a coefficient, as a share of itself and of the usual one.

        The signals are of size one, so the usual one counts as at least a hundredth.
        """
        x, right = x / self.units, right / self.units
        present = np.abs(right)[np.abs(right) > 1e-13 * np.abs(right).max()]
        usual = max(np.sort(present)[(present.size - 1) // 2] if present.size else 0, 1e-2)
        return float((np.abs(x - right) / (np.abs(right) + usual)).max())


MODEL = ("penalty_weights", "positive", "fit_intercept", "sample_weight")


def _any_shape(random):
    return Case.draw(random, random.integers(3, 9), random.integers(2, 6))


def _tall(random):
    return Case.draw(random, random.integers(6, 10), random.integers(2, 5), sums=True)


def _wide(random):
    return Case.draw(random, random.integers(2, 5), random.integers(5, 7), random.choice([0, 0.3]))


def lasso(random, **run):
    case = _any_shape(random)
    model = case.keywords(*MODEL, "l2")
    bound = 1.5 if len(case.units) < 5 and random.random() < 0.3 else None
    result = l1dist.lasso(
        case.A, case.b, case.lam, bounds=bound and (-bound, bound), **model, **run
    )
    model["bound"] = bound
    return case, result, lambda: exact.lasso(case.A, case.b, result.x, lam=case.lam, **model)


def least_squares(random, **run):
    case = _tall(random)
    model = case.keywords("fit_intercept", "sample_weight")
    result = l1dist.lasso(case.A, case.b, 0, **model, **run)
    return case, result, lambda: exact.lasso(case.A, case.b, result.x, lam=0, **model)


def nnls(random, **run):
    case = _tall(random)
    model = case.keywords("fit_intercept", "sample_weight")
    result = l1dist.nnls(case.A, case.b, **model, **run)
    return (
        case,
        result,
        lambda: exact.lasso(case.A, case.b, result.x, lam=0, positive=True, **model),
    )


def bpdn(random, **run):
    case = _any_shape(random)
    model = case.keywords(*MODEL)
    sigma = random.uniform(0.5, 2) * case.noise if random.random() < 0.7 else 0.5 * np.std(case.b)
    result = l1dist.bpdn(case.A, case.b, sigma, **model, **run)
    return case, result, lambda: exact.lasso(case.A, case.b, result.x, sigma=sigma, **model)


def constrained_lasso(random, **run):
    case = _tall(random)
    model = case.keywords(*MODEL)
    norm = np.sum(np.abs(case.signal) * model.get("penalty_weights", 1.0))
    tau = norm * random.choice([0.5, 1.0, 1.0, 2.0])
    result = l1dist.constrained_lasso(case.A, case.b, tau, **model, **run)
    return case, result, lambda: exact.lasso(case.A, case.b, result.x, tau=tau, **model)


def basis_pursuit(random, **run):
    case = _wide(random)
    model = case.keywords("penalty_weights")
    result = l1dist.basis_pursuit(case.A, case.b, **model, **run)
    return case, result, lambda: exact.basis_pursuit(case.A, case.b, **model)


def reweighted_bp(random):
    case = _wide(random)
    result = l1dist.reweighted_bp(case.A, case.b, rounds=2)
    return case, result, lambda: exact.basis_pursuit(case.A, case.b, result.extras["weights"])


def sequential_cs(random):
    case = _wide(random)
    sensor = l1dist.SequentialCS(case.A.shape[1])
    result = [sensor.add(row, value) for row, value in zip(case.A, case.b, strict=True)][-1]
    return case, result, lambda: exact.basis_pursuit(case.A, case.b)


@dataclass
class PathPoint:
    x: np.ndarray
    converged: bool

    @property
    def status(self):
        return "optimal" if self.converged else "precision_limit"


def _point_of(path, case, model):
    point = path.isel(lam=case.random.integers(path.sizes["lam"] // 2, path.sizes["lam"]))
    x, lam = np.zeros(case.A.shape[1]), float(point.lam)
    x[point.feature.values] = point.x.values
    found = PathPoint(x, bool(point.converged))
    return case, found, lambda: exact.lasso(case.A, case.b, x, lam=lam, **model)


def homotopy(random):
    case = _tall(random)
    model = case.keywords(*MODEL)
    return _point_of(l1dist.homotopy(case.A, case.b, **model), case, model)


def lasso_path(random):
    case = _any_shape(random)
    model = case.keywords(*MODEL)
    lams = case.lam * np.array([10, 3, 1.0])
    return _point_of(l1dist.lasso_path(case.A, case.b, lams=lams, **model), case, model)


def omp(random):
    case = _tall(random)
    count = case.A.shape[1]
    result = l1dist.omp(case.A, case.b, n_nonzero=count)
    return case, result, lambda: exact.omp(case.A, case.b, count)


def l1l1(random):
    case = Case.draw(random, random.integers(3, 7), random.integers(2, 4))
    model = case.keywords("penalty_weights", "sample_weight")
    model |= {"fit_intercept": True} if len(case.b) % 2 and random.random() < 0.3 else {}
    result = l1dist.l1l1(case.A, case.b, case.lam, **model)
    return case, result, lambda: exact.l1l1(case.A, case.b, case.lam, **model)


def generalized_lasso(random):
    case = _tall(random)
    n = case.A.shape[1]
    B = np.diff(np.eye(n), axis=0) if random.random() < 0.5 else random.standard_normal((n - 1, n))
    B = B / case.units * (sizes(random, n - 1)[:, np.newaxis] if random.random() < 0.3 else 1)
    result = l1dist.generalized_lasso(case.A, case.b, B, case.lam)
    return case, result, _generalized(case, case.A, B, result, {})


def _generalized(case, A, B, result, model):
    hint = np.where(np.abs(B @ result.x) > 1e-14 * (np.abs(B) @ np.abs(result.x)), B @ result.x, 0)
    return lambda: exact.generalized_lasso(A, case.b, B, case.lam, hint, **model)


def trend_filter(random, order=None):
    order, n = random.integers(1, 3) if order is None else order, random.integers(4, 7)
    b = random.standard_normal(n) * sizes(random, n)
    case = Case(random, np.eye(n), b, np.ones(n), 10 ** random.uniform(-2, 0.5), b, 0.0, "x")
    model = case.keywords("sample_weight")
    solver = l1dist.trend_filter if order else l1dist.fused_lasso
    result = solver(b, case.lam, **model, **({"order": order} if order else {}))
    return case, result, _generalized(case, case.A, np.diff(case.A, order + 1, 0), result, model)


def fused_lasso(random):
    return trend_filter(random, 0)


PROBLEMS = (
    *(lasso, least_squares, nnls, bpdn, constrained_lasso, basis_pursuit, reweighted_bp),
    *(sequential_cs, homotopy, lasso_path, omp, l1l1, generalized_lasso, fused_lasso, trend_filter),
)


def trial(problem, seed, **run):
    """The status of one case, and whether its answer is right."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1dist.ConvergenceWarning)
        case, result, oracle = problem(np.random.default_rng(seed), **run)
    right, status = oracle(), str(result.status)
    if right is None or status == "infeasible":
        return status, right is None and not result.converged
    return status, case.error(result.x, right) <= ACCURACY


def main(count, first=0):
    counts = Counter()
    for seed in range(first, first + count):
        problem = PROBLEMS[seed % len(PROBLEMS)]
        status, right = trial(problem, seed)
        counts[problem.__name__, status, right] += 1
        if not right:
            print(f"seed {seed}: {problem.__name__} is {status}, and wrong", file=sys.stderr)
    print("| Problem | Status | Right | Wrong |\n|---|---|---|---|")
    for name, status in sorted({key[:2] for key in counts}):
        print(
            f"| {name} | {status} | {counts[name, status, True]} | {counts[name, status, False]} |"
        )
    return any(not right and status != "precision_limit" for _, status, right in counts)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
