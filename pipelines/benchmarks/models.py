"""Other models than the plain Lasso, on drawn problems, beside the fastest peer.

    pip install skglm celer scikit-learn
    python -m pipelines.benchmarks.models logistic|groups|joint --seed S [--path] [--adelie PYTHON]

adelie needs NumPy 1, so PYTHON is that of an environment of its own. Each peer runs at the loosest
of its tolerances, in steps of ten, at which the gap recomputed from its coefficients is at most
1e-6, or 1e-4 for float32; on a path of 50 values, at each of them. Conversions of the input count.
"""

import argparse
import json
import pickle
import subprocess
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import scipy.sparse

from pipelines.harness import racing

GRID = 50


def grid(problem, length):
    top = problem.alpha_max * len(problem.y)
    return top * problem.ratio ** np.linspace(1, 0, length)[::-1]


def contend(model, name, problem, length, limit, report):
    (solve, tol), lams = model.SOLVERS[name], grid(problem, length)

    def run(tol):
        return racing.timed(limit, solve, problem, lams, tol, pause=0.15 * (problem.X.size > 1e5))

    def meets_gap(tol):
        answer, seconds = run(tol)
        if met := model.worst_gap(problem, lams, answer()) <= problem.gap:
            report(seconds)
        return met

    tol *= problem.gap / 1e-6
    tol = racing.loosest(meets_gap, tol) if name != "l1dist" else meets_gap(tol) and tol
    if tol:
        racing.repeat(lambda: run(tol)[1], report)


def time_one(model, name, problem, length, limit):
    """After a warm-up here, so that the forked process inherits the compiled code."""
    solve = model.SOLVERS[name][0]
    if name == "l1dist":  # its kernels depend on the plan, and so on the problem
        solve(problem, grid(problem, length), problem.gap)
    elif name != "adelie":  # whose threads would not survive the fork
        small = getattr(model, "corner", _corner)(problem)
        with suppress(ZeroDivisionError):  # skglm's, for a group of empty columns
            solve(small, grid(small._replace(ratio=0.01), 2)[-min(2, length) :] / 100, 1e-2)
    return racing.race(contend, model, name, problem, length, limit)


def _corner(problem):
    rows = np.argsort(problem.y)[:: len(problem.y) // 40]
    return problem._replace(X=problem.X[rows][:, :10], y=problem.y[rows])


def _portable(value):
    """Pickles of arrays do not cross from NumPy 2 to NumPy 1."""
    if scipy.sparse.issparse(value):
        return value.format, value.shape, *map(_portable, (value.data, value.indices, value.indptr))
    if isinstance(value, np.ndarray):
        order = "C" if value.flags.c_contiguous else "F"
        return order, value.shape, value.dtype.str, bytearray(value.tobytes(order))
    return value


def _restored(value):
    if not isinstance(value, tuple):
        return value
    if value[0] in ("C", "F"):
        return np.frombuffer(value[3], value[2]).reshape(value[1], order=value[0])
    return getattr(scipy.sparse, f"{value[0]}_matrix")((*map(_restored, value[2:]),), value[1])


def serve(model):
    """Time adelie on each problem that arrives on standard input."""
    import_module("adelie")
    while sys.stdin.buffer.peek(1):
        kind, fields, *settings = pickle.load(sys.stdin.buffer)
        seconds = time_one(model, "adelie", kind(*map(_restored, fields)), *settings)
        print("seconds", seconds, flush=True)


def time_peers(model, problem, length, limit, adelie):
    times = {}
    for name in [name for name in model.SOLVERS if name != "l1dist"]:
        allowed = racing.allowance(limit, times.values())
        if name != "adelie":
            times[name] = time_one(model, name, problem, length, allowed)
        elif adelie:
            pickle.dump(
                (type(problem), [*map(_portable, problem)], length, float(allowed)), adelie.stdin
            )
            adelie.stdin.flush()
            reply = next(line for line in adelie.stdout if line.startswith(b"seconds"))
            times[name] = float(reply.split()[1])
    return times


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("model", choices=["logistic", "groups", "joint"])
    parser.add_argument("--seed", type=int)
    parser.add_argument("--path", action="store_true", help=f"{GRID} values in place of one")
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--limit", type=float, default=30, help="seconds for one run")
    parser.add_argument("--adelie", metavar="PYTHON")
    parser.add_argument("--remember", type=Path, help="keep the peers' times here, for tuning")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    model, length = import_module(f"pipelines.peers.{options.model}"), GRID if options.path else 1
    if options.serve:
        return serve(model)
    from l1dist._kernels.jit import INTERPRETER

    INTERPRETER.seconds_left = 0  # the warm-up is to pay for compilation
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [options.adelie, "-m", __spec__.name, options.model, "--serve"]
    adelie = options.adelie and subprocess.Popen(command, **pipes)
    kept = options.remember and options.remember.exists()
    remembered = json.loads(options.remember.read_text()) if kept else {}
    table = racing.Table(options.limit)
    for label in [*range(options.draws), *model.PUBLIC]:
        problem, key = model.problem(options.seed, label), f"{options.seed} {label} {length}"
        ours = time_one(model, "l1dist", problem, length, options.limit)
        if key not in remembered:
            remembered[key] = time_peers(model, problem, length, options.limit, adelie)
            if options.remember:
                options.remember.write_text(json.dumps(remembered))
        table.add(label, problem, ours, remembered[key])
    table.close()
    if adelie:
        adelie.communicate()


if __name__ == "__main__":
    main()
