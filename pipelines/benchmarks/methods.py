"""Every method to a gap of 1e-6, on several kinds of problem: the tables of docs/methods.md.

    python -m pipelines.benchmarks.methods

The matrices are those of the peer benchmark at a quarter of their size, and a partial DCT operator.
"""

import argparse
import warnings

import numpy as np

import l1dist
from l1dist.methods._registry import REGISTRY
from pipelines.workloads import fixed as workloads


def cases():
    """For each kind of matrix: A, b and the parameter of each problem."""
    for name in ("gaussian", "coherent", "correlated", "text"):
        A, b, lam = workloads.make(name, size=0.25)
        yield name, A, b, lam
    instance = l1dist.problems.partial_dct(db=40, n=16_384, seed=0)
    yield (
        "DCT operator",
        instance.A,
        instance.b,
        l1dist.bpdn(instance.A, instance.b, instance.sigma).lam,
    )


def cell(function, arguments, method, limit):
    try:
        function(*arguments, method=method, max_iter=2, max_time=limit)  # compiles
        result = function(*arguments, method=method, max_time=limit)
    except l1dist.InputError:
        return "refuses"
    if result.seconds < limit / 2 or method == "auto":
        result = function(*arguments, method=method, max_time=limit)
    return f"{result.seconds:.2g}" if result.converged else "–"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--limit", type=float, default=1.5, help="seconds for one solve")
    parser.add_argument("problems", nargs="*", default=["lasso", "bpdn", "constrained_lasso"])
    options = parser.parse_args()
    limit = options.limit
    warnings.simplefilter("ignore", l1dist.ConvergenceWarning)
    columns = {}
    for name, A, b, lam in cases():
        solution = l1dist.lasso(A, b, lam)
        parameters = {
            "lasso": lam,
            "bpdn": solution.residual_norm,
            "constrained_lasso": np.abs(solution.x).sum(),
        }
        columns[name] = A, b, parameters
    for problem in options.problems:
        print(f"\n| `{problem}` | {' | '.join(columns)} |\n" + "|---" * (1 + len(columns)) + "|")
        for method in (key for key, each in REGISTRY.items() if problem in each.solves):
            cells = [
                cell(getattr(l1dist, problem), (A, b, parameters[problem]), method, limit)
                for A, b, parameters in columns.values()
            ]
            print(f"| `{method}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
