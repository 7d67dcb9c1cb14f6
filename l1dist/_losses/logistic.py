"""Logistic regression."""

import numpy as np

from l1dist._execution.threads import map_threads, shares
from l1dist._kernels.logistic import LARGEST_EXPONENT, conjugate, evaluate
from l1dist._losses.base import Loss
from l1dist._typing import Array

_WORK = 20  # of a row, in multiply-adds


class Logistic(Loss):
    """f = log(1 + exp(−b·z)), for b = ±1."""

    name = "logistic"
    classifies = True

    def value(self, b: Array, z: Array) -> Array:
        return np.log1p(np.exp(-np.abs(z))) - np.minimum(b * z, 0)

    def derivatives(self, b: Array, z: Array) -> tuple[Array, Array]:
        odds = np.exp(np.minimum(b * z, LARGEST_EXPONENT))
        wrong = 1 / (1 + odds)  # the probability of the other class
        return b * wrong, odds * wrong * wrong

    def evaluate(self, b: Array, z: Array) -> tuple[Array, Array, Array]:
        arrays = b, z, np.empty(b.size), np.empty(b.size), np.empty(b.size)
        map_threads(lambda p: evaluate(*(a[p] for a in arrays)), shares(b.size, _WORK * b.size))
        return arrays[2:]

    def conjugate(self, b: Array, y: Array) -> Array:
        arrays = b, y, np.empty(b.size)
        map_threads(lambda p: conjugate(*(a[p] for a in arrays)), shares(b.size, _WORK * b.size))
        return arrays[2]

    def best_intercept(self, b: Array, weights: Array) -> float:
        return float(np.log(weights @ (1 + b) / (weights @ (1 - b))))

    def predict(self, z: Array) -> Array:
        """The probability of the second class."""
        return self.derivatives(np.ones(1), -z)[0]

    def falls_forever(self, b: Array) -> Array:
        return b
