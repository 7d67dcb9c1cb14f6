"""Whether columns separate two classes, wholly or in part, so that a loss has no minimum."""

import numpy as np
from scipy.optimize import linprog

from l1dist._typing import Array


def separates(signed: Array, rises: Array, falls: Array) -> bool:
    """Whether signed·d ≥ 0, and not all zero, for some d that rises and falls only where it may."""
    sizes = np.abs(signed).max(axis=0, initial=0.0)
    signed = signed / np.where(sizes > 0, sizes, 1.0)
    bounds = np.column_stack([-1.0 * falls, 1.0 * rises])
    best = linprog(-signed.sum(axis=0), -signed, np.zeros(len(signed)), bounds=bounds)
    return bool(best.success and (signed @ best.x).max() > 1e-5)
