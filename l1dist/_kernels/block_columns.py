"""Sweeps over blocks on the columns themselves. Arrays are as in `_kernels.blocks`.

z is left as it was. `image` gathers A times the steps, so the correlations are z − Aᵀimage.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.blocks import Prices, Spectra, improve, scratch_for
from l1dist._kernels.jit import interpretable, kernel
from l1dist._kernels.sparse import Lines
from l1dist._typing import Array, Indices

_VECTORISED = 8  # channels; fewer each take their own pass over a sparse column


class Framed(NamedTuple):
    """Column k is  factors[k]·(lines[numbers[k]] − means[k]),  under the row weights."""

    lines: Array
    numbers: Indices
    means: Array
    factors: Array
    weights: Array


@kernel
def dense_diagonal(columns: Framed, spectra: Spectra, begin: int, end: int) -> None:
    """Fill in the `entries` of some blocks."""
    lines, numbers, means, factors, weights = columns
    for g in range(begin, end):
        first, size, at = (
            spectra.starts[g],
            spectra.starts[g + 1] - spectra.starts[g],
            spectra.offsets[g],
        )
        for i in range(size):
            for j in range(i + 1):
                k, n, total = first + i, first + j, 0.0
                one, other, mean, other_mean = (
                    lines[numbers[k]],
                    lines[numbers[n]],
                    means[k],
                    means[n],
                )
                for p in range(weights.size):
                    total += (one[p] - mean) * (other[p] - other_mean) * weights[p]
                total *= factors[k] * factors[n]
                spectra.entries[at + size * i + j] = spectra.entries[at + size * j + i] = total


@kernel
def sweep_dense(
    columns: Framed, spectra: Spectra, prices: Prices, x: Array, z: Array, image: Array
) -> None:
    """`image` has a row for each channel, and carries the whole of the row weights."""
    (lines, numbers, means, factors, weights), (pull, work) = columns, scratch_for(spectra, len(x))
    for g in range(prices.taus.size):
        first, size = spectra.starts[g], spectra.starts[g + 1] - spectra.starts[g]
        for i in range(size):
            line, mean = lines[numbers[first + i]], means[first + i]
            for c in range(len(x)):
                total, own = 0.0, image[c]
                for p in range(own.size):
                    total += (line[p] - mean) * own[p]
                pull[c, i] = z[c, first + i] - factors[first + i] * total
        for i in range(size if improve(spectra, prices, g, x, pull, work) else 0):
            line, mean = lines[numbers[first + i]], means[first + i]
            for c in range(len(x)):
                step, own = factors[first + i] * pull[c, i], image[c]
                for p in range(own.size):
                    own[p] += step * (line[p] - mean) * weights[p]


class Offset(NamedTuple):
    """Column k is  line k − offsets[k]·d,  where ‖d‖² = mass, and is orthogonal to d."""

    lines: Lines
    offsets: Array
    mass: float


@interpretable
def sparse_diagonal(columns: Offset, rows: int, spectra: Spectra, known: int) -> None:
    """Fill in the `entries` of the blocks from `known` on."""
    ((starts, places, values), offsets, mass), spread = columns, np.zeros(rows)
    for g in range(known, spectra.starts.size - 1):
        first, size, at = (
            spectra.starts[g],
            spectra.starts[g + 1] - spectra.starts[g],
            spectra.offsets[g],
        )
        for i in range(size):
            for p in range(starts[first + i], starts[first + i + 1]):
                spread[places[p]] = values[p]
            for j in range(i + 1):
                total = -mass * offsets[first + i] * offsets[first + j]
                for p in range(starts[first + j], starts[first + j + 1]):
                    total += values[p] * spread[places[p]]
                spectra.entries[at + size * i + j] = spectra.entries[at + size * j + i] = total
            for p in range(starts[first + i], starts[first + i + 1]):
                spread[places[p]] = 0.0


@interpretable
def _correlate(columns: Offset, k: int, image: Array, shift: Array, out: Array) -> None:
    """Column k's products with  image − d·shiftᵀ,  where `image` has a column for each channel."""
    (starts, places, values), offsets, mass = columns
    few = out.size < _VECTORISED
    for c in range(out.size):
        total = -mass * offsets[k] * shift[c]
        for p in range(starts[k], starts[k + few]):
            total += values[p] * image[places[p], c]
        out[c] = total
    for p in range(starts[k + few], starts[k + 1]):
        row, value = places[p], values[p]
        for c in range(out.size):
            out[c] += value * image[row, c]


@interpretable
def _add(columns: Offset, k: int, steps: Array, image: Array, shift: Array) -> None:
    (starts, places, values), offsets, _ = columns
    few = steps.size < _VECTORISED
    for c in range(steps.size):
        step = steps[c]
        shift[c] += offsets[k] * step
        for p in range(starts[k], starts[k + few]):
            image[places[p], c] += values[p] * step
    for p in range(starts[k + few], starts[k + 1]):
        row, value = places[p], values[p]
        for c in range(steps.size):
            image[row, c] += value * steps[c]


@interpretable
def sweep_sparse(
    columns: Offset,
    spectra: Spectra,
    prices: Prices,
    x: Array,
    z: Array,
    image: Array,
    shift: Array,
) -> None:
    (pull, work), own = scratch_for(spectra, len(x)), np.empty(len(x))
    for g in range(prices.taus.size):
        first, size = spectra.starts[g], spectra.starts[g + 1] - spectra.starts[g]
        for i in range(size):
            _correlate(columns, first + i, image, shift, own)
            for c in range(len(x)):
                pull[c, i] = z[c, first + i] - own[c]
        for i in range(size if improve(spectra, prices, g, x, pull, work) else 0):
            for c in range(len(x)):
                own[c] = pull[c, i]
            _add(columns, first + i, own, image, shift)


@interpretable
def add_images(columns: Offset, points: Array, image: Array, shift: Array) -> None:
    own = np.empty(len(points))
    for k in range(points.shape[1]):
        used = False
        for c in range(own.size):
            own[c] = points[c, k]
            used = used or own[c] != 0
        if used:
            _add(columns, k, own, image, shift)


@interpretable
def correlate_sparse(columns: Offset, image: Array, shift: Array) -> Array:
    own, out = np.empty(shift.size), np.empty((shift.size, columns.offsets.size))
    for k in range(out.shape[1]):
        _correlate(columns, k, image, shift, own)
        for c in range(own.size):
            out[c, k] = own[c]
    return out
