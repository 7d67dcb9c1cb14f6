"""Gross outliers, brought nearer without changing the solution.

An absolute value feels only the sign of a term that is far from zero. Left where it is, such a term
would take the digits of all the others.
"""

import numpy as np

from l1dist._typing import Array

_GROSS, _NEAR = 1e6, 1e3


def drawn_in(b: Array, centred: bool) -> Array:
    """b with its gross entries at a thousand times the median distance from the centre."""
    centre = np.median(b) if centred and b.size else 0.0
    distances = np.abs(b - centre)
    if not distances.any():
        return b
    usual = np.quantile(distances[distances > 0], 0.5, method="lower")
    gross = distances > _GROSS * usual
    return np.where(gross, centre + np.sign(b - centre) * _NEAR * usual, b) if gross.any() else b


def bridged(b: Array, costs: Array) -> tuple[Array, Array, Array]:
    """A signal whose gross jumps are short, for the fused Lasso with these costs on its links.

    No sample moves further than the costs of its two links, so a jump well beyond those keeps its
    sign. With the returned `local` and `level`, the solution for b is (x − local) + level.
    """
    padded, jumps = np.pad(costs, 1), np.diff(b)
    reach = 4 * (padded[:-2] + costs + padded[2:])
    far = np.abs(jumps) > _NEAR * reach
    pieces, firsts = np.append(0, np.cumsum(far)), np.append(0, np.flatnonzero(far) + 1)
    level = b[firsts][pieces]
    steps = (b - level)[firsts[1:] - 1] + (np.sign(jumps) * reach)[far]
    local = np.append(0.0, np.cumsum(steps))[pieces]
    return (b - level) + local, local, level
