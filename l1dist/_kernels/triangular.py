"""An upper-triangular factor R, held in the top left corner of a larger row-major array."""

import numpy as np

from l1dist._kernels.jit import interpretable
from l1dist._typing import Array


@interpretable
def solve_transposed(factor: Array, vector: Array) -> None:
    """vector ← R⁻ᵀ vector."""
    size = vector.size
    for i in range(size):
        vector[i] /= factor[i, i]
        value, row, rest = vector[i], factor[i, i + 1 : size], vector[i + 1 :]
        for j in range(rest.size):
            rest[j] -= value * row[j]


@interpretable
def solve_upper(factor: Array, vector: Array) -> None:
    """vector ← R⁻¹ vector."""
    size = vector.size
    for i in range(size - 1, -1, -1):
        total, row, rest = 0.0, factor[i, i + 1 : size], vector[i + 1 :]
        for j in range(rest.size):
            total += row[j] * rest[j]
        vector[i] = (vector[i] - total) / factor[i, i]


@interpretable
def append_columns(factor: Array, size: int, borders: Array, floors: Array) -> None:
    """Extend the Cholesky factor of a size x size matrix by the rows `borders` of a larger one.

    A squared pivot is raised to its floor, which keeps R regular where rounding would not.
    """
    added = borders.shape[0]
    for i in range(size + added):  # each row of R is read once for all new columns
        if i >= size:
            border = borders[i - size]
            border[i] = np.sqrt(max(border[i], floors[i - size]))
            for j in range(i + 1):
                factor[j, i] = border[j]
        row = factor[i, i + 1 : max(size, i + 1)]
        for k in range(max(0, i - size + 1), added):
            border = borders[k]
            border[i] /= factor[i, i]
            value, rest = border[i], border[i + 1 :]
            for j in range(row.size):
                rest[j] -= value * row[j]
            for j in range(max(0, i - size + 1), k + 1):
                border[size + j] -= value * borders[j, i]


@interpretable
def delete_columns(factor: Array, kept: Array) -> None:
    """Remove the columns of R that are not `kept`, and restore its shape by Givens rotations."""
    sources, count = np.empty(kept.size, np.int64), 0
    for j in range(kept.size):  # np.flatnonzero would take half a second to compile
        sources[count] = j
        count += kept[j]
    sources = sources[:count]
    first = 0
    while first < sources.size and sources[first] == first:
        first += 1
    start = first
    while start < sources.size:  # move each run of adjacent columns left, as far down as it reaches
        gap, stop = sources[start] - start, start + 1
        while stop < sources.size and sources[stop] - stop == gap:
            stop += 1
        for i in range(stop + gap):
            left = max(start, i - gap)
            source, target = factor[i, left + gap : stop + gap], factor[i, left:stop]
            for j in range(target.size):
                target[j] = source[j]
        start = stop
    for j in range(first, sources.size):
        for i in range(j + 1, sources[j] + 1):  # column j now reaches down to row sources[j]
            radius = np.hypot(factor[j, j], factor[i, j])
            if radius > 0:
                cosine, sine = factor[j, j] / radius, factor[i, j] / radius
                top, bottom = factor[j, j : sources.size], factor[i, j : sources.size]
                for k in range(top.size):
                    a, b = top[k], bottom[k]
                    top[k], bottom[k] = cosine * a + sine * b, cosine * b - sine * a
