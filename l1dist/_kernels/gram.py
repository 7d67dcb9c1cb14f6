"""Coordinate descent on a Gram matrix G = AᵀA.

`correlations` is Aᵀ(b − Ax), and is kept in step with x.
"""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import interpretable
from l1dist._typing import Array, Indices

_TILE = 64
_STRIDE = 4  # sweeps between forecasts
_EXACT = 1e-7  # of the slack
# Up to this many nonzeros, an exact answer costs too little to leave out.
_ALWAYS_EXACT, _EXACT_SWEEPS = 400, 24


@interpretable
def nonzeros(x: Array) -> int:
    count = 0
    for value in x:
        count += value != 0
    return count


@interpretable
def sweep_to_the_end(
    gram: Array,
    terms: Terms,
    slack: Array,
    sweeps: int,
    polish: bool,
    x: Array,
    correlations: Array,
) -> bool:
    """Sweep while that promises to meet `slack` within `sweeps` more; True if it does."""
    worst, spent = sweep_gram(gram, terms, slack, min(sweeps, _STRIDE), x, correlations), _STRIDE
    while worst > 1 and spent < sweeps:
        last, worst = worst, sweep_gram(gram, terms, slack, _STRIDE, x, correlations)
        spent += _STRIDE
        # The first sweeps find the face, and their pace says little.
        if spent > 2 * _STRIDE and worst * (worst / last) ** (sweeps / _STRIDE) > 1:
            return False
    if polish and worst <= 1 and nonzeros(x) <= _ALWAYS_EXACT:
        # Sweeps that got this far so soon will finish as fast as a factorisation would.
        worst = sweep_gram(gram, terms, _EXACT * slack, _EXACT_SWEEPS, x, correlations)
    return worst <= 1


@interpretable
def sweep_gram(
    gram: Array, terms: Terms, slack: Array, sweeps: int, x: Array, correlations: Array
) -> float:
    """Up to `sweeps` passes; returns the last one's largest step, as a slope over its slack."""
    worst = np.inf
    for _ in range(sweeps):
        worst = 0.0
        for j in range(x.size):
            row = gram[j]
            best = minimiser(x[j], correlations[j], np.float64(row[j]), terms, j)
            if best != x[j]:
                step, x[j] = best - x[j], best
                worst = max(worst, abs(step) * (row[j] + terms.l2) / slack[j])
                for i in range(x.size):
                    correlations[i] -= step * row[i]
        if worst <= 1:
            break
    return worst


@interpretable
def copy_submatrix(source: Array, index: Indices, out: Array) -> None:
    """out[i, j] = source[index[i], index[j]]; `out` may be `source` where `index` rises."""
    for i in range(index.size):
        row, target = source[index[i]], out[i]
        for j in range(index.size):
            target[j] = row[index[j]]


@interpretable
def mirror(gram: Array, first: int, end: int) -> None:
    """gram[:first, first:end] = gram[first:end, :first].T, in tiles that stay in the cache."""
    for top in range(first, end, _TILE):
        for j in range(first):
            for i in range(top, min(top + _TILE, end)):
                gram[j, i] = gram[i, j]
