"""Coordinate descent on a Gram matrix G = AᵀA.

`correlations` is Aᵀ(b − Ax), and is kept in step with x.
"""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import kernel
from l1dist._typing import Array, Indices


@kernel
def sweep_gram(
    gram: Array, terms: Terms, slack: Array, sweeps: int, x: Array, correlations: Array
) -> float:
    """Up to `sweeps` passes; returns the last one's largest step, as a slope over its slack."""
    worst = np.inf
    for _ in range(sweeps):
        worst = 0.0
        for j in range(x.size):
            row = gram[j]
            best = minimiser(x[j], correlations[j], row[j], terms, j)
            if best != x[j]:
                step, x[j] = best - x[j], best
                worst = max(worst, abs(step) * (row[j] + terms.l2) / slack[j])
                for i in range(x.size):
                    correlations[i] -= step * row[i]
        if worst <= 1:
            break
    return worst


@kernel
def copy_submatrix(source: Array, index: Indices, out: Array) -> None:
    """out[i, j] = source[index[i], index[j]]; `out` may be `source` where `index` rises."""
    for i in range(index.size):
        row, target = source[index[i]], out[i]
        for j in range(index.size):
            target[j] = row[index[j]]
