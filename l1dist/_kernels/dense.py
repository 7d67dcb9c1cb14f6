"""Loops over chosen rows of a dense array of any real type, in float64.

`lines` is Aᵀ for a column-major A, so that a line is a column of A. Line `index[k]` is read with
`offsets[k]` subtracted, which centres it exactly and at no cost.
"""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import interpretable, kernel_or
from l1dist._typing import Array, Indices


def _dot_lines(lines: Array, index: Indices, offsets: Array, vector: Array, out: Array) -> None:
    out[: index.size] = (lines[index] - offsets[: index.size, np.newaxis]) @ vector


@kernel_or(_dot_lines)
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


@interpretable
def dot_lines_with_each(lines: Array, first: int, vectors: Array, out: Array) -> None:
    """out[q, k] = lines[first + k] · vectors[q]. Lines are still in the cache for the next q."""
    offsets, sums = np.zeros(4), np.empty(4)
    for k in range(0, out.shape[1], 4):
        index = np.arange(first + k, first + min(k + 4, out.shape[1]))
        for q in range(len(vectors)):
            dot_lines(lines, index, offsets, vectors[q], sums)
            for i in range(index.size):
                out[q, k + i] = sums[i]


def _add_lines(
    lines: Array, index: Indices, offsets: Array, factors: Array, first: int, out: Array
) -> None:
    out += factors @ (lines[index, first : first + out.size] - offsets[:, np.newaxis])


@kernel_or(_add_lines)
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


def _pack_lines(lines: Array, index: Indices, offsets: Array, first: int, out: Array) -> None:
    out[: index.size] = lines[index, first : first + out.shape[1]] - offsets[:, np.newaxis]


@kernel_or(_pack_lines)
def pack_lines(lines: Array, index: Indices, offsets: Array, first: int, out: Array) -> None:
    """out[k] = lines[index[k]] − offsets[k], from entry `first` on, rounded to its type."""
    for k in range(index.size):
        line, offset, target = lines[index[k], first:], offsets[k], out[k]
        for i in range(target.size):
            target[i] = line[i] - offset


def _line_moments(
    lines: Array, index: Indices, weights: Array, means: Array, squares: Array
) -> None:
    chosen = lines[index].astype(float)
    pivots = chosen[:, np.argmax(weights)]
    means[:] = pivots + (chosen - pivots[:, np.newaxis]) @ weights / weights.sum()
    squares[:] = (chosen - means[:, np.newaxis]) ** 2 @ weights


@kernel_or(_line_moments)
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


def _line_squares(
    lines: Array, index: Indices, offsets: Array, roots: Array | None, out: Array
) -> None:
    centred = lines[index] - offsets[:, np.newaxis]
    out[:] = ((centred if roots is None else centred * roots) ** 2).sum(axis=1)


@kernel_or(_line_squares)
def line_squares(
    lines: Array, index: Indices, offsets: Array, roots: Array | None, out: Array
) -> None:
    """out[k] = ‖roots∘(lines[index[k]] − offsets[k])‖²."""
    for k in range(index.size):
        line, offset, square = lines[index[k]], offsets[k], 0.0
        for i in range(line.size):
            square += ((line[i] - offset) * (1.0 if roots is None else roots[i])) ** 2
        out[k] = square


@interpretable
def sweep_lines(
    lines: Array,
    index: Indices,
    roots: Array | None,
    offsets: Array,
    factors: Array,
    curvatures: Array,
    terms: Terms,
    order: Indices,
    x: Array,
    residual: Array,
) -> None:
    """One pass of coordinate descent; column k is factors[k]·roots∘(line − offsets[k])."""
    for k in order:
        line, offset, correlation = lines[index[k]], offsets[k], 0.0
        for i in range(residual.size):
            correlation += (line[i] - offset) * (1.0 if roots is None else roots[i]) * residual[i]
        best = minimiser(x[k], factors[k] * correlation, curvatures[k], terms, k)
        if best != x[k]:
            step, x[k] = factors[k] * (best - x[k]), best
            for i in range(residual.size):
                residual[i] -= step * (1.0 if roots is None else roots[i]) * (line[i] - offset)
