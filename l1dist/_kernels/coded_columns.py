"""Float64 products with columns of two-bit codes.

Column k is lines[index[k]], in which the code c stands for values[k, c]. A table gives the four
entries of a byte at once. Vectors have four entries for each byte that is used.
"""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import kernel
from l1dist._kernels.lanes import four_zeros, load_four, store, total
from l1dist._typing import Array, Indices

_BYTES = 256
_HALVES = 4 * _BYTES  # where the scratch rows begin, after four tables


@kernel
def _new_tables() -> Array:
    return np.zeros((_HALVES + 32, 4))


@kernel
def _fill(tables: Array, which: int, values: Array, k: int) -> None:
    """Table `which`, for column k; zeros beyond the last column."""
    for half in range(16):
        first, second = (
            (values[k, half & 3], values[k, half >> 2]) if k < len(values) else (0.0, 0.0)
        )
        tables[_HALVES + half, 0] = tables[_HALVES + 16 + half, 2] = first
        tables[_HALVES + half, 1] = tables[_HALVES + 16 + half, 3] = second
    for high in range(16):
        upper = load_four(tables, _HALVES + 16 + high)
        for low in range(16):
            store(
                tables, which * _BYTES + 16 * high + low, upper + load_four(tables, _HALVES + low)
            )


@kernel
def dot_coded(lines: Array, index: Indices, values: Array, vector: Array, out: Array) -> None:
    """Each column's product with `vector`."""
    tables, last = _new_tables(), index.size - 1
    for k in range(0, index.size, 4):
        for which in range(4):
            _fill(tables, which, values, k + which)
        a, b = lines[index[k]], lines[index[min(k + 1, last)]]
        c, d = lines[index[min(k + 2, last)]], lines[index[min(k + 3, last)]]
        with_a = with_b = with_c = with_d = four_zeros(tables)
        for p in range(vector.size // 4):
            entries = load_four(vector, p)
            with_a = with_a + entries * load_four(tables, a[p])
            with_b = with_b + entries * load_four(tables, _BYTES + b[p])
            with_c = with_c + entries * load_four(tables, 2 * _BYTES + c[p])
            with_d = with_d + entries * load_four(tables, 3 * _BYTES + d[p])
        sums = total(with_a), total(with_b), total(with_c), total(with_d)
        for which in range(min(4, index.size - k)):
            out[k + which] = sums[which]


@kernel
def add_coded(lines: Array, index: Indices, values: Array, out: Array) -> None:
    """Add the sum of the columns to `out`."""
    tables, last = _new_tables(), index.size - 1
    for k in range(0, index.size, 4):
        for which in range(4):
            _fill(tables, which, values, k + which)
        a, b = lines[index[k]], lines[index[min(k + 1, last)]]
        c, d = lines[index[min(k + 2, last)]], lines[index[min(k + 3, last)]]
        for p in range(out.size // 4):
            pair = load_four(tables, a[p]) + load_four(tables, _BYTES + b[p])
            other = load_four(tables, 2 * _BYTES + c[p]) + load_four(tables, 3 * _BYTES + d[p])
            store(out, p, load_four(out, p) + pair + other)


@kernel
def sweep_coded(
    lines: Array,
    index: Indices,
    values: Array,
    weights: Array,
    curvatures: Array,
    terms: Terms,
    order: Indices,
    x: Array,
    pull: Array,
) -> None:
    """Coordinate descent under row weights; `pull` is the residual times their roots."""
    tables = _new_tables()
    for j in order:
        _fill(tables, 0, values, j)
        line, even, odd = lines[index[j]], four_zeros(tables), four_zeros(tables)
        for p in range(0, pull.size // 4, 2):
            even = even + load_four(pull, p) * load_four(tables, line[p])
            odd = odd + load_four(pull, p + 1) * load_four(tables, line[p + 1])
        best = minimiser(x[j], total(even + odd), curvatures[j], terms, j)
        if best != x[j]:
            step, x[j] = best - x[j], best
            for p in range(pull.size // 4):
                change = load_four(weights, p) * step * load_four(tables, line[p])
                store(pull, p, load_four(pull, p) - change)


@kernel
def decode(lines: Array, index: Indices, values: Array, first: int, panel: Array) -> None:
    """A line of `panel` for each column, from row `first` on."""
    for k in range(index.size):
        line, own, target = lines[index[k]], values[k], panel[k]
        for i in range(target.size):
            row = np.uint64(first + i)
            code = line[row >> np.uint64(2)] >> (np.uint64(2) * (row & np.uint64(3)))
            target[i] = own[code & np.uint64(3)]
