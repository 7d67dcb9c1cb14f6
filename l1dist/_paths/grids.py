"""Grids of λ."""

from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._errors import InputError
from l1dist._typing import Array

LEAST_RATIO = 1e-10
"""Of λ_max, below which no rule goes on."""


def falling_grid(n_lams: Any, lam_min_ratio: Any) -> Array:
    """Geometric, from 1 down."""
    count = checks.count("n_lams", n_lams, 1)
    ratio = checks.number("lam_min_ratio", lam_min_ratio, positive=True)
    if ratio > 1:
        raise InputError(f"lam_min_ratio must be at most 1, not {ratio:g}")
    return ratio ** (np.arange(count) / max(1, count - 1))


def checked_lams(lams: Any) -> Array:
    values = np.atleast_1d(checks.floats("lams", lams))
    if values.ndim != 1 or not values.size:
        raise InputError(f"lams must be a list of at least one value, not of shape {values.shape}")
    checks.check_non_negative("lams", values)
    return values


def continued(grid: Array, end: float) -> Array:
    """A positive geometric grid, gone on at its own spacing to about `end`, and at least once."""
    ratio = grid[1] / grid[0] if grid.size > 1 and grid[1] < grid[0] else 0.5
    further = max(1, int(np.log(end / grid[-1]) / np.log(ratio)))
    return np.append(grid, grid[-1] * ratio ** np.arange(1, further + 1))
