"""The separable part of the objective, one coordinate at a time.

Coordinate j carries  thresholds[j]·|x| + ½·l2·x²  on  lower[j] ≤ x ≤ upper[j].
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import interpretable
from l1dist._typing import Array, Indices


class Terms(NamedTuple):
    """The separable terms of some columns, each with its own entry."""

    thresholds: Array
    lower: Array
    upper: Array
    l2: float

    def take(self, positions: Indices) -> "Terms":
        return Terms(
            self.thresholds[positions], self.lower[positions], self.upper[positions], self.l2
        )

    def value(self, x: Array) -> float:
        return float(self.thresholds @ np.abs(x) + 0.5 * self.l2 * (x @ x))

    def decrease(self, old: Array, new: Array) -> float:
        """value(old) − value(new), without the cancellation of forming both."""
        ridge = self.l2 * ((old - new) @ (old + new)) / 2 if self.l2 else 0.0
        return float(self.thresholds @ (np.abs(old) - np.abs(new)) + ridge)

    def free(self, x: Array) -> Indices:
        """Where the objective is smooth at x: inside the bounds and off the kink at zero."""
        inside = (self.lower < x) & (x < self.upper)
        return np.flatnonzero(inside & ((x != 0) | (self.thresholds == 0)))

    def face(self, x: Array) -> tuple[Array, Array]:
        """The interval of each coordinate on which it keeps its sign and its bounds."""
        kinked = self.thresholds > 0
        lower = np.where(kinked & (x > 0), np.maximum(self.lower, 0), self.lower)
        upper = np.where(kinked & (x < 0), np.minimum(self.upper, 0), self.upper)
        return lower, upper


@interpretable
def minimiser(x: float, correlation: float, curvature: float, terms: Terms, j: int) -> float:
    """The best value of coordinate j, now at x, with aⱼᵀr = correlation and ‖aⱼ‖² = curvature."""
    pull = curvature * x + correlation
    excess = abs(pull) - terms.thresholds[j]
    best = 0.0
    if excess > 0 and curvature + terms.l2 > 0:
        best = (excess if pull > 0 else -excess) / (curvature + terms.l2)
    return min(max(best, terms.lower[j]), terms.upper[j])


@interpretable
def descent_slopes(x: Array, correlations: Array, terms: Terms) -> Array:
    """Minus the least subgradient: how fast, and which way, each coordinate descends."""
    slopes = np.zeros(x.size)
    for j in range(x.size):
        smooth = correlations[j] - terms.l2 * x[j]
        threshold = terms.thresholds[j]
        rising = smooth - (threshold if x[j] >= 0 else -threshold)
        falling = smooth + (threshold if x[j] <= 0 else -threshold)
        if rising > 0 and x[j] < terms.upper[j]:
            slopes[j] = rising
        elif falling < 0 and x[j] > terms.lower[j]:
            slopes[j] = falling
    return slopes
