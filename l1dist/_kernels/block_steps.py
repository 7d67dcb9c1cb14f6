"""The parts of a Newton step on blocks that do not need G. Arrays are as in `_kernels.blocks`."""

import numpy as np

from l1dist._kernels.blocks import NULL, Spectra
from l1dist._kernels.jit import interpretable
from l1dist._typing import Array, Indices


@interpretable
def _along(starts: Indices, factors: Array, axes: Array, vector: Array) -> Array:
    """For each column, its block's factor times the block's inner product of the two arrays."""
    sums = np.zeros(axes.shape[1])
    for c in range(len(axes)):
        for j in range(sums.size):
            sums[j] += axes[c, j] * vector[c, j]
    for g in range(factors.size):
        total = 0.0
        for j in range(starts[g], starts[g + 1]):
            total += sums[j]
        for j in range(starts[g], starts[g + 1]):
            sums[j] = factors[g] * total
    return sums


@interpretable
def add_bending(
    starts: Indices, bends: Array, l2: float, units: Array, direction: Array, out: Array
) -> None:
    """Add the penalty's Hessian times `direction`: l2, and bends[g] across the block's unit x."""
    along, across = _along(starts, bends, units, direction), np.empty(out.shape[1])
    for g in range(bends.size):
        for j in range(starts[g], starts[g + 1]):
            across[j] = l2 + bends[g]
    for c in range(len(out)):
        for j in range(along.size):
            out[c, j] += across[j] * direction[c, j] - along[j] * units[c, j]


@interpretable
def shifted_inverses(spectra: Spectra, shifts: Array) -> Array:
    """Each (G_gg + shifts[g])⁻¹, zero along null directions, laid out as `entries`."""
    starts, offsets, _, values, vectors = spectra
    inverses = np.zeros(vectors.size)
    for g in range(shifts.size):
        first, size, at = starts[g], starts[g + 1] - starts[g], offsets[g]
        for k in range(size):
            value, axis = values[first + k] + shifts[g], vectors[at + size * k :]
            for i in range(size if value > NULL * values[first + size - 1] else 0):
                for j in range(size):
                    inverses[at + size * i + j] += axis[i] / value * axis[j]
    return inverses


@interpretable
def precondition(
    spectra: Spectra, inverses: Array, gains: Array, axes: Array, vector: Array, out: Array
) -> None:
    """out = (inverse + gains[g]·aaᵀ)·vector in each block, where a is its part of `axes`."""
    starts, offsets = spectra.starts, spectra.offsets
    along, singles = _along(starts, gains, axes, vector), gains.size == out.shape[1]
    for c in range(len(out)):
        for j in range(along.size):
            out[c, j] = along[j] * axes[c, j] + (inverses[j] * vector[c, j] if singles else 0.0)
        for g in range(0 if singles else gains.size):
            own = vector[c, starts[g] : starts[g + 1]]
            for i in range(own.size):
                total, row = 0.0, inverses[offsets[g] + own.size * i :]
                for j in range(own.size):
                    total += row[j] * own[j]
                out[c, starts[g] + i] += total
