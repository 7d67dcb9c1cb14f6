"""As `small`, for sparse columns: coordinate descent where they lie, for as long as it is quick."""

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.jit import interpretable
from l1dist._kernels.small import Figures, best_scores, centre, figures_of, measure
from l1dist._kernels.sparse import Lines, add_lines, dot_lines, sweep_lines
from l1dist._typing import Array

_NEAR = 0.8
_ROUGH_SWEEPS, _EXACT_SWEEPS, _MOST_SWEEPS = 3, 40, 90


@interpretable
def solve_small_sparse(
    columns: Lines,
    b: Array,
    lam: float,
    relative: bool,
    l2: float,
    centred: bool,
    lower: float,
    tol: float,
    batch: int,
    x: Array,
    residual: Array,
) -> Figures:
    """Repeated entries would spoil the steps, but not the figures by which they are judged."""
    m, n = b.size, x.size
    offset = centre(b) if centred else 0.0
    z, scores, means, curvatures = np.empty(n), np.empty(n), np.zeros(n), np.zeros(n)
    order, held, before = np.empty(n, np.int64), np.zeros(n, np.bool_), np.empty(n)
    terms = Terms(np.empty(n), np.full(n, lower), np.full(n, np.inf), l2)
    size = rounds = sweeps = 0
    while True:
        residual[:] = 0
        add_lines(columns, 0, x, True, residual)
        for i in range(m):
            residual[i] = b[i] - residual[i]
        if centred:
            centre(residual)
        dot_lines(columns, 0, residual, z)
        top, outside, slope = measure(z, x, held, lam, l2, lower, scores)
        if relative and not rounds:
            lam *= top
        solved = max(slope, top - lam) <= 0.4 * tol * lam
        if solved or not (top < np.inf and lam > 0) or sweeps >= _MOST_SWEEPS:
            break
        rounds, old, violators = rounds + 1, size, 0
        for j in range(n):
            violators += scores[j] > lam
        if violators:
            size += best_scores(scores, _NEAR * lam, outside, max(batch, size), order[size:])
        for j in order[old:size]:
            total = square = 0.0
            for value in columns.values[columns.starts[j] : columns.starts[j + 1]]:
                total, square = total + np.float64(value), square + np.float64(value) ** 2
            means[j], held[j], terms.thresholds[j] = total / m if centred else 0.0, True, lam
            curvatures[j] = max(square - m * means[j] ** 2, 0.0)
        for _ in range(_ROUGH_SWEEPS if violators > size // 8 else _EXACT_SWEEPS):
            for k in range(size):
                before[k] = x[order[k]]
            shift = sweep_lines(
                columns, means, float(m), curvatures, terms, order[:size], x, residual
            )
            for i in range(m):
                residual[i] += shift
            sweeps, longest = sweeps + 1, 0.0
            for k in range(size):
                longest = max(longest, abs(x[order[k]] - before[k]) * (curvatures[order[k]] + l2))
            if longest <= 0.1 * tol * lam:
                break
    return figures_of(b, residual, x, z, means, offset, lam, l2, lower, top, slope, rounds, size)
