"""Least squares."""

import numpy as np

from l1dist._losses.base import Loss
from l1dist._typing import Array


class Squared(Loss):
    """f = ½(b − z)²."""

    name = "squared"
    quadratic = True

    def value(self, b: Array, z: Array) -> Array:
        return np.abs(b - z) ** 2 / 2

    def derivatives(self, b: Array, z: Array) -> tuple[Array, Array]:
        return b - z, np.ones_like(z)

    def conjugate(self, b: Array, y: Array) -> Array:
        return y * (y / 2 - b)

    def best_intercept(self, b: Array, weights: Array) -> float:
        return float(weights @ b / weights.sum())
