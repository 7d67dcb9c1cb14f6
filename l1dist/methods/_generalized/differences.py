"""Difference matrices, and signals on which they give exact zeros.

A large λ multiplies the rounding error in Bx into a gap that no solver can close. The cure is an x
for which the entries of Bx that should vanish do so in float64.
"""

from math import comb
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from l1dist._typing import Array

_HIGHEST_RECOGNISED = 6


def differences(n: int, times: int) -> Any:
    """The matrix of numpy.diff(x, times)."""
    if n <= times:
        return scipy.sparse.csr_array((0, n))
    stencil = [float((-1) ** (times - k) * comb(times, k)) for k in range(times + 1)]
    return scipy.sparse.diags_array(stencil, offsets=range(times + 1), shape=(n - times, n))


def tied(x: Array, rows: Any) -> Array:
    """x with rows·x = 0 made exact for the rows that say xⱼ = 0 or xⱼ = xₖ."""
    counts = np.diff(rows.indptr)
    pairs = rows[counts == 2]
    ends = pairs.indices.reshape(-1, 2)[pairs.data[::2] == -pairs.data[1::2]]
    links = scipy.sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (x.size, x.size))
    groups = connected_components(links, directed=False)[1]
    levels = x[np.unique(groups, return_index=True)[1]]
    levels[groups[rows[counts == 1].indices]] = 0
    return levels[groups]


def on_lattice(x: Array, B: Any, vanishing: Array) -> Array:
    """x as an exact piecewise polynomial, if B is a matrix of higher differences; else x.

    Multiples of one power of two add without error, so x is summed up again from differences that
    are such multiples. That drifts on long signals: the caller keeps the better of the two.
    """
    times = x.size - B.shape[0]
    if not 2 <= times <= _HIGHEST_RECOGNISED:
        return x
    if (B - B.data[times:][:1].sum() * differences(x.size, times)).count_nonzero():
        return x
    unit = np.spacing(2.0**times * np.abs(x).max())
    whole = np.round(x / unit)
    rebuilt = np.where(vanishing, 0, np.diff(whole, times))
    for order in reversed(range(times)):
        # The constant of each summation is the one that strays least from x's own differences.
        rebuilt = np.append(0, np.cumsum(rebuilt))
        rebuilt += np.round(np.mean(np.diff(whole, order) - rebuilt))
    return np.asarray(unit * rebuilt)
