"""Products with compressed lines, and copies of them, shared among the threads."""

from itertools import pairwise
from typing import Any

import numpy as np

from l1dist._execution.threads import map_threads, shares
from l1dist._kernels import sparse as kernels
from l1dist._kernels.sparse import Lines
from l1dist._matrices.dense_columns import plain
from l1dist._typing import Array, Indices

# A scattered entry costs about as much as this many of a dense array.
_ENTRY_COST = 6
_LEAST_SPREAD = 1e-3  # of a full column, beside its entries


def balanced(lines: Lines, passes: float = 1) -> list[slice]:
    """A slice of the lines for each thread, with about equal work in each."""
    count, entries = lines.starts.size - 1, int(lines.starts[-1])
    parts = len(shares(count, passes * _ENTRY_COST * entries))
    if parts == 1:
        return [slice(0, count)]
    targets = (entries * np.arange(1, parts) // parts).astype(lines.starts.dtype)
    edges = [0, *np.searchsorted(lines.starts, targets).tolist(), count]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def dot_lines(lines: Lines, vector: Array) -> Array:
    """Each line · vector."""
    out, vector = np.empty(lines.starts.size - 1), plain(vector)
    map_threads(
        lambda part: kernels.dot_lines(lines, part.start, vector, out[part]), balanced(lines)
    )
    return out


def add_lines(lines: Lines, factors: Array, length: int, *, skip_zeros: bool) -> Array:
    """Σₖ factors[k] · line k."""
    factors = plain(factors)

    def add(part: slice) -> Array:
        out = np.zeros(length)
        kernels.add_lines(lines, part.start, factors[part], skip_zeros, out)
        return out

    total, *others = map_threads(add, balanced(lines))
    for other in others:
        total += other
    return total


def _room_for(lengths: Indices, like: Lines) -> Lines:
    starts = np.zeros(lengths.size + 1, like.starts.dtype)
    np.add.accumulate(lengths, out=starts[1:], dtype=starts.dtype)
    return Lines(starts, np.empty(starts[-1], like.places.dtype), np.empty(starts[-1]))


def take_lines(lines: Lines, index: Indices) -> tuple[Lines, bool]:
    """A float64 copy of some distinct lines, and whether its places rise strictly in each."""
    index = plain(np.asarray(index, np.int64))
    taken = _room_for(lines.starts[index + 1] - lines.starts[index], lines)
    rising = kernels.take_lines(lines, index, taken)
    return Lines.frozen(*taken), rising


def for_a_kernel(matrix: Any, centred: bool) -> Lines | None:
    """The columns of a CSR or CSC matrix; None if a rank-one term could not safely centre them.

    Only a column with an entry in every row can have a mean that dwarfs its spread.
    """
    (m, n), lines = matrix.shape, Lines.of(matrix)
    columns = transposed(lines, n) if matrix.format == "csr" else lines
    for j in np.flatnonzero(np.diff(columns.starts) >= m) if centred else ():
        values = columns.values[columns.starts[j] : columns.starts[j + 1]]
        if not float(values.max()) - float(values.min()) > _LEAST_SPREAD * abs(float(values[0])):
            return None
    return columns


def transposed(lines: Lines, length: int, places: Indices | None = None) -> Lines:
    """A float64 line for each of these distinct places, or for all. Repeats stay side by side."""
    count = length if places is None else places.size
    slots = np.full(length, count, lines.places.dtype)
    slots[slice(None) if places is None else places] = np.arange(count)
    parts = balanced(lines, 3)
    counts = np.zeros((len(parts), count + 1), np.int64)

    def count_part(k: int) -> None:
        kernels.count_places(lines, parts[k].start, parts[k].stop, slots, counts[k])

    map_threads(count_part, range(len(parts)))
    out = _room_for(counts.sum(axis=0)[:-1], lines)
    cursors = [out.starts.astype(np.int64)]
    for earlier in counts[:-1]:
        cursors.append(cursors[-1] + earlier)

    def fill(k: int) -> None:
        kernels.transpose_lines(lines, parts[k].start, parts[k].stop, slots, cursors[k], out)

    map_threads(fill, range(len(parts)))
    return Lines.frozen(*out)
