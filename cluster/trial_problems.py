"""Small problems for the trials of a cluster, and checks of the answers that use no l1dist.

python cluster/trial_problems.py write       # the inputs, into the working directory
python cluster/trial_problems.py check NAME  # the output there of solve, path, sweep or pagerank
"""

import sys
from pathlib import Path

import numpy as np
import pandas
import xarray

import l1dist

NODES, SEEDS, DAMPING = 1000, 64, 0.85
SWEEP = """
problem = "nlcgs"
methods = ["auto", "fista"]
repeats = 8
grid = { n = 256, density = [0.02, 0.05] }
"""


def regression(rows=200, columns=4000):
    random = np.random.default_rng(0)
    A = random.standard_normal((columns, rows)).T
    spikes = random.choice(columns, 40, replace=False)
    return A, A[:, spikes] @ random.standard_normal(40) + 0.1 * random.standard_normal(rows)


def edges():
    """Five from each node."""
    targets = np.random.default_rng(0).integers(NODES, size=5 * NODES)
    return pandas.DataFrame({"source": np.repeat(np.arange(NODES), 5), "target": targets})


def solves(A, b, lam, x):
    """Whether the duality gap that x itself gives is small."""
    residual = b - A @ x
    primal = residual @ residual / 2 + lam * np.abs(x).sum()
    dual = residual * min(1, lam / np.abs(A.T @ residual).max())
    return bool(b @ dual - dual @ dual / 2 > (1 - 1e-5) * primal)


def solution_is_right(A, b, result, lam_ratio):
    x = result.x.reindex(feature=np.arange(A.shape[1]), fill_value=0).values
    return solves(A, b, lam_ratio * np.abs(A.T @ b).max(), x)


def path_is_right(A, b, path, length):
    points = path.x.reindex(feature=np.arange(A.shape[1]), fill_value=0).transpose("lam", ...)
    right = [solves(A, b, lam, x) for lam, x in zip(path.lam.values, points.values, strict=True)]
    return right == [True] * length


def cube_is_right(cube):
    """Every cell is certified, and the two methods agree on each instance."""
    first, second = cube.objective.transpose("method", ...).values
    return bool(cube.solved.all()) and np.allclose(first, second, rtol=1e-4)


def ranks_are_right(table):
    """`table` has a row for each listed node of each seed."""
    walk = np.zeros((NODES, NODES))
    np.add.at(walk, (edges().target, edges().source), 1 / 5)
    exact = (1 - DAMPING) * np.linalg.inv(np.eye(NODES) - DAMPING * walk)
    seeds, nodes = (table[name].to_numpy(int) for name in ("seed", "node"))
    return (
        set(seeds) == set(range(SEEDS)) and np.abs(exact[nodes, seeds] - table.score).max() < 1e-6
    )


def write():
    A, b = regression()
    l1dist.ingest(A, "A.zarr", b)
    Path("sweep.toml").write_text(SWEEP)
    edges().to_csv("edges.csv", index=False)
    Path("seeds.txt").write_text("".join(f"{seed}\n" for seed in range(SEEDS)))


CHECKS = {
    "solve": lambda: solution_is_right(*regression(), xarray.open_zarr("result.zarr"), 0.1),
    "path": lambda: path_is_right(*regression(), xarray.open_zarr("path.zarr"), 5),
    "sweep": lambda: cube_is_right(xarray.open_zarr("cube.zarr").load()),
    "pagerank": lambda: ranks_are_right(pandas.read_csv("ranks.csv")),
}

if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write"]:
            write()
        case ["check", name] if name in CHECKS:
            sys.exit(not CHECKS[name]())
        case _:
            sys.exit(__doc__)
