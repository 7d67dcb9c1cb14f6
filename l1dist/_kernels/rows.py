"""Loops over a row-major array, which is read row by row, however few columns are wanted.

Column j is read with `offsets[j]` subtracted, and all sums are in float64. Rows go four at a time,
so that short ones share the cost of a loop.
"""

import numpy as np

from l1dist._kernels.jit import interpretable, kernel_or
from l1dist._typing import Array, Indices

_TILE_ROWS = 64


def _dot_rows(rows: Array, offsets: Array, x: Array, out: Array) -> None:
    out[:] = (rows - offsets) @ x


@kernel_or(_dot_rows)
def dot_rows(rows: Array, offsets: Array, x: Array, out: Array) -> None:
    """out = (rows − offsets) @ x."""
    last = len(rows) - 1
    for i in range(0, len(rows), 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        s0 = s1 = s2 = s3 = 0.0
        for j in range(x.size):
            offset, value = offsets[j], x[j]
            s0 += (rows[i, j] - offset) * value
            s1 += (rows[i1, j] - offset) * value
            s2 += (rows[i2, j] - offset) * value
            s3 += (rows[i3, j] - offset) * value
        out[i], out[i1], out[i2], out[i3] = s0, s1, s2, s3


def _add_rows(rows: Array, offsets: Array, y: Array, out: Array) -> None:
    out += y @ (rows - offsets)


@kernel_or(_add_rows)
def add_rows(rows: Array, offsets: Array, y: Array, out: Array) -> None:
    """out += y @ (rows − offsets)."""
    whole = y.size - y.size % 4
    for i in range(0, whole, 4):
        y0, y1, y2, y3 = y[i], y[i + 1], y[i + 2], y[i + 3]
        for j in range(out.size):
            offset = offsets[j]
            out[j] += (
                y0 * (rows[i, j] - offset)
                + y1 * (rows[i + 1, j] - offset)
                + y2 * (rows[i + 2, j] - offset)
                + y3 * (rows[i + 3, j] - offset)
            )
    for i in range(whole, y.size):
        for j in range(out.size):
            out[j] += y[i] * (rows[i, j] - offsets[j])


@interpretable
def add_rows_with_each(rows: Array, vectors: Array, out: Array) -> None:
    """out += vectors @ rows. Rows are still in the cache for the next vector."""
    offsets = np.zeros(out.shape[1])
    for top in range(0, len(rows), 4):
        for q in range(len(vectors)):
            add_rows(rows[top : top + 4], offsets, vectors[q, top : top + 4], out[q])


def _add_squares(rows: Array, offsets: Array, weights: Array, out: Array) -> None:
    out += weights @ (rows - offsets) ** 2


@kernel_or(_add_squares)
def add_squares(rows: Array, offsets: Array, weights: Array, out: Array) -> None:
    """out += weights @ (rows − offsets)²."""
    for i in range(weights.size):
        weight = weights[i]
        for j in range(out.size):
            out[j] += weight * (rows[i, j] - offsets[j]) ** 2


def _misfit(
    rows: Array, offsets: Array, roots: Array | None, b: Array, x: Array, r: Array, z: Array
) -> None:
    centred = rows - offsets if roots is None else (rows - offsets) * roots[:, np.newaxis]
    r[:] = b - centred @ x
    z += r @ centred


@kernel_or(_misfit)
def misfit(
    rows: Array, offsets: Array, roots: Array | None, b: Array, x: Array, r: Array, z: Array
) -> None:
    """r = b − Ax and z += Aᵀr for A = roots∘(rows − offsets), reading A from memory once."""
    height = 4 * max(1, 512 // max(1, x.size))
    weighted = np.empty(height)
    for top in range(0, b.size, height):
        end = min(top + height, b.size)
        dot_rows(rows[top:end], offsets, x, weighted)
        for i in range(top, end):
            root = 1.0 if roots is None else roots[i]
            r[i] = b[i] - root * weighted[i - top]
            weighted[i - top] = root * r[i]
        add_rows(rows[top:end], offsets, weighted[: end - top], z)


def _pack_rows(rows: Array, offsets: Array, out: Array) -> None:
    out[:, : offsets.size] = rows - offsets


@kernel_or(_pack_rows)
def pack_rows(rows: Array, offsets: Array, out: Array) -> None:
    """The first columns of `out` = rows − offsets, rounded to its type."""
    for i in range(len(rows)):
        for j in range(offsets.size):
            out[i, j] = rows[i, j] - offsets[j]


def _copy_columns(rows: Array, columns: Indices, first: int, lines: Array) -> None:
    lines[:, first : first + len(rows)] = rows[:, columns].T


@kernel_or(_copy_columns)
def copy_columns(rows: Array, columns: Indices, first: int, lines: Array) -> None:
    """lines[k, first:] = rows[:, columns[k]], in tiles; fastest where `columns` rise."""
    for top in range(0, len(rows), _TILE_ROWS):
        tile = rows[top : top + _TILE_ROWS]
        for k in range(columns.size):
            line, j = lines[k, first + top :], columns[k]
            for i in range(len(tile)):
                line[i] = tile[i, j]
