"""Compiled loops of the fast transforms; `operators._pruned_dct` explains those of the DCT."""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._typing import Array, Indices

# Interleaved sequences in a block of the pruned DCT. A constant, so that its loops unroll.
LANES = 16


@kernel
def walsh_hadamard(values: Array, width: int) -> None:
    """Multiply by Sylvester's ±1 matrix, in place, a flattened C array of `width` columns."""
    half = width
    while half < values.size:
        for start in range(0, values.size, 2 * half):
            upper = values[start : start + half]
            lower = values[start + half : start + 2 * half]
            for i in range(half):
                upper[i], lower[i] = upper[i] + lower[i], upper[i] - lower[i]
        half *= 2


@kernel
def deal_lanes(x: Array, first: int, lanes: Array) -> None:
    """Copy `LANES` columns, from `first`, of `x` stacked on its reversal along both axes."""
    height, width = x.shape
    for p in range(height):
        ahead, behind = x[p, first:], x[p, width - first - LANES :]
        for r in range(LANES):
            lanes[p, r] = ahead[r]
        mirrored = lanes[2 * height - 1 - p]
        for r in range(LANES):
            mirrored[r] = behind[LANES - 1 - r]


@kernel
def collect_lanes(lanes: Array, first: int, x: Array) -> None:
    """Undo `deal_lanes`, writing only the entries of `x` that it reads."""
    height, width = x.shape
    for p in range(height):
        ahead, behind = x[p, first:], x[p, width - first - LANES :]
        for r in range(LANES):
            ahead[r] = lanes[p, r]
        mirrored = lanes[2 * height - 1 - p]
        for r in range(LANES):
            behind[r] = mirrored[LANES - 1 - r]


@kernel
def combine_lanes(spectra: Array, bins: Indices, phases: Array, aliases: Indices) -> Array:
    """The inner products of `spectra[bins[i]]` with `phases[aliases[i]]`."""
    values = np.empty(bins.size)
    for i in range(bins.size):
        row, alias = bins[i], aliases[i]
        total = 0.0
        for r in range(spectra.shape[1]):
            total += spectra[row, r] * phases[alias, r]
        values[i] = total
    return values


@kernel
def spread_lanes(
    values: Array, bins: Indices, phases: Array, aliases: Indices, spectra: Array
) -> None:
    """Overwrite `spectra` with the adjoint of `combine_lanes` at `values`."""
    spectra[:] = 0.0
    for i in range(bins.size):
        row, alias, value = bins[i], aliases[i], values[i]
        for r in range(spectra.shape[1]):
            spectra[row, r] += value * phases[alias, r]
