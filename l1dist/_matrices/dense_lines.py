"""Products with the rows of a dense array, shared among the threads."""

import numpy as np

from l1dist._execution.threads import map_threads, shares
from l1dist._kernels import dense as kernels
from l1dist._typing import Array, Indices

TILE = 2**17
"""Entries of a tile that is cast or packed for the BLAS: it should stay in a core's cache."""

_STRETCH = 16_384


def compilable(array: Array) -> bool:
    """Whether the kernels can read it where it lies."""
    kind, size = array.dtype.kind, array.itemsize
    return array.dtype.isnative and (kind in "iu" or (kind == "f" and size in (4, 8)))


def read_only(array: Array) -> Array:
    """A read-only view: the input is safe, and all inputs share one compilation."""
    view = array.view(np.uint8 if array.dtype == bool else array.dtype, np.ndarray)
    view.flags.writeable = False
    return view


def dot_lines(lines: Array, index: Indices, offsets: Array, vector: Array) -> Array:
    """(lines[index] − offsets) @ vector."""
    out = np.empty(index.size)
    map_threads(
        lambda part: kernels.dot_lines(lines, index[part], offsets[part], vector, out[part]),
        shares(index.size, index.size * vector.size),
    )
    return out


def dot_lines_with_each(lines: Array, vectors: Array) -> Array:
    """vectors @ linesᵀ, reading the lines from memory once."""

    def multiply(part: slice) -> Array:
        out = np.empty((len(vectors), part.stop - part.start))
        kernels.dot_lines_with_each(lines, part.start, vectors, out)
        return out

    return np.hstack(map_threads(multiply, shares(len(lines), lines.size * len(vectors))))


def add_lines(
    lines: Array, index: Indices, offsets: Array, factors: Array, length: int | None = None
) -> Array:
    """Σₖ factors[k]·(lines[index[k]] − offsets[k]), or its first `length` entries."""
    length = lines.shape[1] if length is None else length
    if length >= 4 * _STRETCH:  # each stretch of the sum stays in the cache
        total = np.zeros(length)

        def add_stretches(part: slice) -> None:
            for first in range(part.start, part.stop, _STRETCH):
                stretch = total[first : min(first + _STRETCH, part.stop)]
                kernels.add_lines(lines, index, offsets, factors, first, stretch)

        map_threads(add_stretches, shares(length, index.size * length))
        return total

    def add(part: slice) -> Array:
        out = np.zeros(length)
        kernels.add_lines(lines, index[part], offsets[part], factors[part], 0, out)
        return out

    first, *others = map_threads(add, shares(index.size, index.size * length))
    return sum(others, first)
