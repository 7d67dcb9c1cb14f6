"""Active-set pursuit against its peers, or with --sparco on the ten Sparco problems.

    python -m pipelines.benchmarks.pursuit [--only WORD] [--sparco]

Times are the best of several runs after a first that compiles. `difference` compares the two
answers: relative objectives, or for OMP the coefficients.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path, orthogonal_mp

import l1dist

SPARCO = "blocksig cosspike dcthdr gcosspike jitter p3poly sgnspike soccer1 spiketrn yinyang"


class Race(NamedTuple):
    """Two ways to one answer, and how many times faster ours is meant to be."""

    name: str
    peer: str
    target: float
    ours: Callable[[], Any]
    theirs: Callable[[], Any]


def gaussian(m: int, n: int, nonzeros: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    A = random.standard_normal((n, m)).T
    A /= np.linalg.norm(A, axis=0)
    noise = 0.1 * random.standard_normal(m) / np.sqrt(m)
    return A, A[:, :nonzeros] @ random.standard_normal(nonzeros) + noise


def highs(A: np.ndarray, b: np.ndarray) -> float:
    return scipy.optimize.linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b).fun


def our_pursuit(A: np.ndarray, b: np.ndarray, method: str) -> float:
    return l1dist.basis_pursuit(A, b, method=method).objective


def our_path(A: np.ndarray, b: np.ndarray, lam: float) -> float:
    return np.abs(l1dist.homotopy(A, b, lam).x.values[-1]).sum()


def their_path(A: np.ndarray, b: np.ndarray, lam: float) -> float:
    # lars_path takes any knot within 1e-7 of alpha_min for the end; scaled up, none is that near.
    path = lars_path(A, b.size * b, method="lasso", alpha_min=lam, max_iter=100_000)
    return np.abs(path[2][:, -1]).sum() / b.size


def races() -> Iterator[Race]:
    for name in ("sgnspike", "gcosspike"):
        problem = l1dist.problems.sparco(name)
        A, b = problem.A @ np.eye(problem.A.shape[1]), problem.b
        theirs = partial(highs, A, b)
        for method in ("auto", "bpdual", "homotopy"):
            ours = partial(our_pursuit, A, b, method)
            yield Race(f"basis_pursuit {name}, {method}", "HiGHS", 10, ours, theirs)

    A, b = gaussian(4000, 2000, 2000)
    yield Race(
        "nnls 4000 x 2000",
        "SciPy",
        3,
        lambda: l1dist.nnls(A, b).residual_norm,
        lambda: scipy.optimize.nnls(A, b)[1],
    )

    features, response = load_diabetes(return_X_y=True)
    cases = [("diabetes", features, response - response.mean(), 0.0, 8)]
    for m, n, k in (100, 300, 20), (500, 5000, 100), (2000, 20_000, 300), (5000, 500, 250):
        cases.append((f"{m} x {n}", *gaussian(m, n, k), 0.01, k))
    for name, X, y, ratio, k in cases:
        lam = ratio * np.abs(X.T @ y).max()
        ours, theirs = partial(our_path, X, y, lam), partial(their_path, X, y, lam)
        yield Race(f"homotopy {name}", "scikit-learn", 1, ours, theirs)
        yield Race(
            f"omp {name}",
            "scikit-learn",
            1,
            lambda X=X, y=y, k=k: l1dist.omp(X, y, n_nonzero=k).x,
            partial(orthogonal_mp, X, y, n_nonzero_coefs=k),
        )


def timed(function: Callable[[], Any], *, compiles: bool) -> tuple[float, Any]:
    """The least time of up to 20 runs in about a second, and the answer."""
    if compiles:
        function()
    time.sleep(0.2)  # the threads of the other side's BLAS spin for a while
    times: list[float] = []
    while len(times) < 20 and sum(times) < 1:
        started = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - started)
    return min(times), answer


def against_peers(only: str) -> None:
    print("| problem | peer | l1dist (s) | peer (s) | speed-up | target | met | difference |")
    print("|---" * 8 + "|")
    peers: dict[Any, tuple[float, Any]] = {}
    for race in races():
        if only in race.name:
            ours, answer = timed(race.ours, compiles=True)
            if race.theirs not in peers:
                peers[race.theirs] = timed(race.theirs, compiles=False)
            theirs, expected = peers[race.theirs]
            difference = np.linalg.norm(answer - expected) / np.linalg.norm(expected)
            met = "yes" if theirs >= race.target * ours and difference < 1e-5 else "no"
            print(
                f"| {race.name} | {race.peer} | {ours:.3g} | {theirs:.3g} | {theirs / ours:.2f} "
                f"| {race.target} | {met} | {difference:.0e} |",
                flush=True,
            )


def on_sparco(only: str, max_time: float) -> None:
    print(
        "| problem | method | status | iterations | trimmed | nonzeros | 1-norm | gap | seconds |"
    )
    print("|---" * 9 + "|")
    warnings.simplefilter("ignore", l1dist.ConvergenceWarning)  # the table has the status
    for name in SPARCO.split():
        problem = l1dist.problems.sparco(name)
        for method in ("bpdual", "homotopy", "auto"):
            if only in f"{name} {method}":
                result = l1dist.basis_pursuit(
                    problem.A, problem.b, method=method, max_time=max_time
                )
                print(
                    f"| {name} | {method} | {result.status} | {result.iterations} "
                    f"| {result.extras.get('trimmed', '')} | {result.support.size} "
                    f"| {result.objective:.10g} | {result.gap:.0e} | {result.seconds:.3g} |",
                    flush=True,
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="run the rows whose name has this in it")
    parser.add_argument("--sparco", action="store_true", help="solve the ten Sparco problems")
    parser.add_argument("--max-time", type=float, default=60, help="seconds for a Sparco solve")
    options = parser.parse_args()
    if options.sparco:
        on_sparco(options.only, options.max_time)
    else:
        against_peers(options.only)


if __name__ == "__main__":
    main()
