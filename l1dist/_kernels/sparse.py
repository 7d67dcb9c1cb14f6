"""Loops over compressed lines: the columns of a CSC matrix, or the rows of a CSR one."""

from typing import Any, NamedTuple

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import interpretable
from l1dist._typing import Array, Indices


class Lines(NamedTuple):
    """Compressed lines. The integers are unsigned, which spares Numba a test for negative ones."""

    starts: Indices
    places: Indices
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> "Lines":
        """Views of a SciPy matrix's arrays, read-only so that all inputs share one compilation."""
        starts, places = (a.view(f"u{a.itemsize}") for a in (matrix.indptr, matrix.indices))
        return cls.frozen(starts, places, matrix.data.view())

    @classmethod
    def frozen(cls, starts: Indices, places: Indices, values: Array) -> "Lines":
        starts.flags.writeable = places.flags.writeable = values.flags.writeable = False
        return cls(starts, places, values)


@interpretable
def dot_line(lines: Lines, k: Any, vector: Array) -> float:
    """Line k · vector."""
    starts, places, values = lines
    total = 0.0
    for p in range(starts[k], starts[k + 1]):
        total += values[p] * vector[places[p]]
    return total


@interpretable
def dot_lines(lines: Lines, first: int, vector: Array, out: Array) -> None:
    """out[k] = line (first + k) · vector."""
    for k in range(out.size):
        out[k] = dot_line(lines, first + k, vector)


@interpretable
def add_lines(lines: Lines, first: int, factors: Array, skip_zeros: bool, out: Array) -> None:
    """out += Σₖ factors[k] · line (first + k)."""
    starts, places, values = lines
    for k in range(factors.size):
        factor = factors[k]
        if factor != 0 or not skip_zeros:
            for p in range(starts[first + k], starts[first + k + 1]):
                out[places[p]] += factor * values[p]


@interpretable
def line_moments(lines: Lines, weights: Array, means: Array, squares: Array, full: Array) -> None:
    """Weighted means and sums of squares about them, of lines with no repeated place.

    `full` marks the lines that have an entry wherever the weight is positive.
    """
    starts, places, values = lines
    total, counted = 0.0, 0
    for weight in weights:
        total += weight
        counted += weight > 0
    for k in range(means.size):
        covered, entries, pivot = 0.0, 0, 0.0
        for p in range(starts[k], starts[k + 1]):
            if weights[places[p]] > 0:
                covered += weights[places[p]]
                entries += 1
                pivot = np.float64(values[p])
        full[k] = entries == counted
        if not full[k]:
            pivot = 0.0
        shift = 0.0
        for p in range(starts[k], starts[k + 1]):
            shift += weights[places[p]] * (np.float64(values[p]) - pivot)
        means[k] = pivot + shift / total
        square = 0.0 if full[k] else max(total - covered, 0.0) * means[k] ** 2
        for p in range(starts[k], starts[k + 1]):
            square += weights[places[p]] * (values[p] - means[k]) ** 2
        squares[k] = square


@interpretable
def take_lines(lines: Lines, index: Indices, taken: Lines) -> bool:
    """Fill the places and values of `taken`; False if some line's places do not rise strictly."""
    rising = True
    for k in range(index.size):
        first, end = lines.starts[index[k]], lines.starts[index[k] + 1]
        places, values = lines.places[first:end], lines.values[first:end]
        new_places, new_values = taken.places[taken.starts[k] :], taken.values[taken.starts[k] :]
        for p in range(places.size):
            new_places[p], new_values[p] = places[p], values[p]
        for p in range(1, places.size):
            rising &= places[p - 1] < places[p]
    return rising


@interpretable
def count_places(lines: Lines, first: int, end: int, slots: Indices, counts: Indices) -> None:
    """counts[slots[j]] += 1 for each entry at place j of these lines."""
    for p in range(lines.starts[first], lines.starts[end]):
        counts[slots[lines.places[p]]] += 1


@interpretable
def transpose_lines(
    lines: Lines, first: int, end: int, slots: Indices, cursors: Indices, out: Lines
) -> None:
    """Deal the entries of these lines to the lines of `out`: that at place j to line slots[j].

    The last slot is for the places that are not wanted. `cursors` say where each line goes on.
    """
    unwanted = cursors.size - 1
    for i in range(first, end):
        for p in range(lines.starts[i], lines.starts[i + 1]):
            slot = slots[lines.places[p]]
            if slot != unwanted:
                out.places[cursors[slot]], out.values[cursors[slot]] = i, lines.values[p]
                cursors[slot] += 1


@interpretable
def transform_lines(
    lines: Lines, shifts: Array, factors: Array, roots: Array | None, out: Array
) -> None:
    """The values of the lines  factors[k]·roots∘(line − shifts[k]),  at the same places."""
    starts, places, values = lines
    for k in range(shifts.size):
        for p in range(starts[k], starts[k + 1]):
            root = 1.0 if roots is None else roots[places[p]]
            out[p] = (values[p] - shifts[k]) * factors[k] * root


@interpretable
def cross_lines(columns: Lines, first: int, rows: Lines, out: Array) -> None:
    """out += AᵀB, from the columns of A, from `first` on, and the rows of B."""
    for k in range(len(out)):
        target = out[k]
        for p in range(columns.starts[first + k], columns.starts[first + k + 1]):
            row, value = np.int64(columns.places[p]), columns.values[p]
            for q in range(rows.starts[row], rows.starts[row + 1]):
                target[rows.places[q]] += value * rows.values[q]


@interpretable
def line_squares(lines: Lines) -> Array:
    """The sum of squares of each line."""
    starts, _, values = lines
    squares = np.zeros(starts.size - 1)
    for k in range(squares.size):
        total = 0.0
        for p in range(starts[k], starts[k + 1]):
            total += values[p] ** 2
        squares[k] = total
    return squares


@interpretable
def sweep_lines(
    lines: Lines,
    offsets: Array,
    mass: float,
    curvatures: Array,
    terms: Terms,
    order: Indices,
    x: Array,
    residual: Array,
) -> float:
    """One pass of coordinate descent on the columns  line − offset·d,  where ‖d‖² = mass.

    The true residual is  residual + shift·d,  with `shift` returned. It stays orthogonal to d,
    and line·d = offset·mass, so no step touches more than its line's entries.
    """
    starts, places, values = lines
    shift = 0.0
    for k in order:
        correlation = dot_line(lines, k, residual) + shift * offsets[k] * mass
        best = minimiser(x[k], correlation, curvatures[k], terms, k)
        if best != x[k]:
            step, x[k] = best - x[k], best
            shift += step * offsets[k]
            for p in range(starts[k], starts[k + 1]):
                residual[places[p]] -= step * values[p]
    return shift
