"""What `fit_intercept` and `standardize` do to b, to the columns and to their bounds."""

from dataclasses import replace

import numpy as np

from l1dist._matrices.columns import Moments
from l1dist._penalties.separable import Penalty
from l1dist._typing import Array

# A spread below this share of the mean is rounding error: 0.1 + 0.2 beside 0.3, or a sum of shares.
_CONSTANT = 8 * float(np.finfo(float).eps)


def centred(b: Array, weights: Array | None) -> tuple[Array, float]:
    """b less its weighted mean, and that mean."""
    # Measured from one of its own entries, a constant b is centred to exactly zero.
    pivot = b[0 if weights is None else weights.argmax()]
    shifted = b - pivot
    mean = shifted.sum() / b.size if weights is None else weights @ shifted / weights.sum()
    shifted -= mean
    return shifted, float(pivot + mean)


def standardising(moments: Moments, mass: float, centre: bool) -> tuple[Array, Array]:
    """Each column's standard deviation, or 1 if it is constant; and the factor that scales it.

    Beside an intercept a constant column has the factor 0, so that its rounding errors fit nothing.
    """
    deviations = np.sqrt(moments.squares / mass)
    constant = deviations <= _CONSTANT * np.abs(moments.means)
    scales = np.where(constant, 1.0, deviations)
    return scales, np.where(constant & centre, 0.0, 1 / scales)


def on_scale(penalty: Penalty, scales: Array) -> Penalty:
    """The penalty for the coefficients of columns that were divided by `scales`."""
    if not penalty.bounded:
        return penalty
    return replace(penalty, lower=penalty.lower * scales, upper=penalty.upper * scales)
