"""Loops over chosen rows of a dense array of any real type, in float64.

`lines` is Aᵀ for a column-major A, so that a line is a column of A. Line `index[k]` is read with
`offsets[k]` subtracted, which centres it exactly and at no cost.
"""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import kernel
from l1dist._typing import Array, Indices


@kernel
def dot_lines(lines: Array, index: Indices, offsets: Array, vector: Array, out: Array) -> None:
    """out[k] = (lines[index[k]] − offsets[k]) · vector."""
    whole = index.size - index.size % 4
    for k in range(0, whole, 4):  # four streams at once keep the memory bus full
        a, b, c, d = lines[index[k]], lines[index[k + 1]], lines[index[k + 2]], lines[index[k + 3]]
        a0, b0, c0, d0 = offsets[k], offsets[k + 1], offsets[k + 2], offsets[k + 3]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for i in range(vector.size):
            sum_a += (a[i] - a0) * vector[i]
            sum_b += (b[i] - b0) * vector[i]
            sum_c += (c[i] - c0) * vector[i]
            sum_d += (d[i] - d0) * vector[i]
        out[k], out[k + 1], out[k + 2], out[k + 3] = sum_a, sum_b, sum_c, sum_d
    for k in range(whole, index.size):
        a, a0, sum_a = lines[index[k]], offsets[k], 0.0
        for i in range(vector.size):
            sum_a += (a[i] - a0) * vector[i]
        out[k] = sum_a


@kernel
def dot_lines_with_each(lines: Array, first: int, vectors: Array, out: Array) -> None:
    """out[q, k] = lines[first + k] · vectors[q]. Lines are still in the cache for the next q."""
    offsets, sums = np.zeros(4), np.empty(4)
    for k in range(0, out.shape[1], 4):
        index = np.arange(first + k, first + min(k + 4, out.shape[1]))
        for q in range(len(vectors)):
            dot_lines(lines, index, offsets, vectors[q], sums)
            for i in range(index.size):
                out[q, k + i] = sums[i]


@kernel
def add_lines(
    lines: Array, index: Indices, offsets: Array, factors: Array, first: int, out: Array
) -> None:
    """out += Σₖ factors[k]·(lines[index[k]] − offsets[k]), from entry `first` of each line."""
    whole = index.size - index.size % 4
    for k in range(0, whole, 4):
        a, b = lines[index[k], first:], lines[index[k + 1], first:]
        c, d = lines[index[k + 2], first:], lines[index[k + 3], first:]
        a0, b0, c0, d0 = offsets[k], offsets[k + 1], offsets[k + 2], offsets[k + 3]
        fa, fb, fc, fd = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(out.size):
            out[i] += fa * (a[i] - a0) + fb * (b[i] - b0) + fc * (c[i] - c0) + fd * (d[i] - d0)
    for k in range(whole, index.size):
        a, a0, fa = lines[index[k], first:], offsets[k], factors[k]
        for i in range(out.size):
            out[i] += fa * (a[i] - a0)


@kernel
def add_lines_with_each(lines: Array, first: int, factors: Array, out: Array) -> None:
    """out[q] += Σₖ factors[q, k]·lines[first + k], reading the lines from memory once."""
    offsets = np.zeros(4)
    for k in range(0, factors.shape[1], 4):
        index = np.arange(first + k, first + min(k + 4, factors.shape[1]))
        for q in range(len(factors)):
            add_lines(lines, index, offsets, factors[q, k:], 0, out[q])


@kernel
def line_moments(
    lines: Array, index: Indices, weights: Array, means: Array, squares: Array
) -> None:
    """The weighted mean of each line, and its weighted sum of squares about that mean."""
    total, heaviest = 0.0, 0
    for i in range(weights.size):
        total += weights[i]
        if weights[i] > weights[heaviest]:
            heaviest = i
    for k in range(index.size):
        line = lines[index[k]]
        # Measured from one of its own entries, a constant line has exactly its value as its mean.
        pivot, shift = np.float64(line[heaviest]), 0.0
        for i in range(weights.size):
            shift += weights[i] * (line[i] - pivot)
        means[k] = pivot + shift / total
        mean, square = means[k], 0.0
        for i in range(weights.size):
            square += weights[i] * (line[i] - mean) ** 2
        squares[k] = square


@kernel
def sweep_lines(
    lines: Array,
    index: Indices,
    frame: tuple[Array, Array, Array],
    curvatures: Array,
    terms: Terms,
    order: Indices,
    x: Array,
    residual: Array,
) -> None:
    """One pass of coordinate descent; column k is factors[k]·roots∘(line − offsets[k])."""
    roots, offsets, factors = frame
    for k in order:
        line, offset, correlation = lines[index[k]], offsets[k], 0.0
        for i in range(residual.size):
            correlation += (line[i] - offset) * roots[i] * residual[i]
        best = minimiser(x[k], factors[k] * correlation, curvatures[k], terms, k)
        if best != x[k]:
            step, x[k] = factors[k] * (best - x[k]), best
            for i in range(residual.size):
                residual[i] -= step * roots[i] * (line[i] - offset)
