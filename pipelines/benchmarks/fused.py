"""The fused Lasso and trend filtering beside CVXPY, in one run.

    pip install cvxpy
    python -m pipelines.benchmarks.fused [--points 100000] [--orders 0 1]

CVXPY runs Clarabel at its default accuracy. Its time is given whole, and without building the
problem; the ratio is to the second. "excess" is how far a solver's objective, recomputed from its
x, lies above the dual bound that l1dist proves. Exits with 1 if l1dist does not certify, or is
under 3x on the fused Lasso.
"""

import argparse
import sys
import time

import cvxpy
import numpy as np

import l1dist

TARGET = 3.0


def noisy_signal(points, order, seed):
    """Fifty polynomial pieces of this degree, with unit spread, under noise of 0.3."""
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal(50)[np.sort(rng.integers(50, size=points))]
    for _ in range(order):
        signal = np.cumsum(signal - signal.mean())
    return signal / signal.std() + 0.3 * rng.standard_normal(points)


def with_l1dist(b, lam, order):
    started = time.perf_counter()
    result = l1dist.trend_filter(b, lam, order=order)
    return time.perf_counter() - started, result


def with_cvxpy(b, lam, order):
    started, x = time.perf_counter(), cvxpy.Variable(b.size)
    objective = cvxpy.sum_squares(x - b) / 2 + lam * cvxpy.norm1(cvxpy.diff(x, order + 1))
    problem = cvxpy.Problem(cvxpy.Minimize(objective))
    problem.solve("CLARABEL")
    return time.perf_counter() - started, problem.solver_stats.solve_time, x.value


def race(order, options):
    """Print a row of the table, and say whether it meets the target."""
    b, lam = noisy_signal(options.points, order, options.seed), 10.0 * 100**order
    with_l1dist(b[:100], lam, order)  # loads the compiled loops
    ours, result = min(
        (with_l1dist(b, lam, order) for _ in range(options.repeats)), key=lambda run: run[0]
    )
    whole, solver, theirs = min(
        (with_cvxpy(b, lam, order) for _ in range(options.repeats)), key=lambda run: run[1]
    )
    bound = b @ result.dual - result.dual @ result.dual / 2

    def excess(x):
        return 1 - bound / (np.sum((x - b) ** 2) / 2 + lam * np.abs(np.diff(x, order + 1)).sum())

    print(
        f"| {order} | {lam:g} | {ours:.3g} | {whole:.3g} | {solver:.3g} | {solver / ours:.1f} "
        f"| {excess(result.x):.0e} | {excess(theirs):.0e} |",
        flush=True,
    )
    return result.converged and (order > 0 or solver >= TARGET * ours)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=100_000)
    parser.add_argument("--orders", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| order | λ | l1dist, s | CVXPY, s | Clarabel, s | ratio | our excess | its excess |")
    print("|---" * 8 + "|")
    met = [race(order, options) for order in options.orders]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
