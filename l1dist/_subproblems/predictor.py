"""A loss as a function of Ax alone: the intercept and the covariates take their best values."""

from typing import NamedTuple

import numpy as np

from l1dist._losses import Loss
from l1dist._typing import Array

_MOST_STEPS = 80
_LAST_STEP = 1e-7  # in z: a Newton step this short leaves an error below rounding


class Fit(NamedTuple):
    """The loss at z = image + U·offsets, with its weighted derivatives in z."""

    image: Array
    offsets: Array
    value: float
    residual: Array
    curvatures: Array


class Predictor:
    """U has the rows `design`: those of the intercept, if there is one, and of the covariates."""

    def __init__(self, loss: Loss, b: Array, weights: Array | None, design: Array) -> None:
        self.loss, self.b, self.weights, self.design = loss, b, weights, design

    def total(self, terms: Array) -> float:
        """The weighted sum of a term for each row."""
        return float(terms.sum() if self.weights is None else self.weights @ terms)

    def dual_value(self, y: Array) -> float:
        """−Σ sᵢ·f*(−yᵢ/sᵢ), for a y that is zero where the weights are."""
        if self.weights is not None:
            y = np.divide(y, self.weights, out=np.zeros(y.size), where=self.weights > 0)
        return -self.total(self.loss.conjugate(self.b, y))

    def fit(self, image: Array, offsets: Array) -> Fit:
        """Damped Newton steps in the offsets, from those given."""
        design, z = self.design, image + offsets @ self.design if offsets.size else image
        fit = self._at(image, offsets, z)
        for _ in range(_MOST_STEPS if offsets.size else 0):
            step = self.newton_step(fit.curvatures, design @ fit.residual)
            change = step @ design
            longest, share = np.abs(change).max(), 1.0
            if not longest > _LAST_STEP:
                gain, residual = change @ fit.residual / 2, fit.residual - fit.curvatures * change
                return Fit(image, fit.offsets + step, fit.value - gain, residual, fit.curvatures)
            trial = self._at(image, fit.offsets + step, z + change)
            while longest >= 0.5 and share > 1e-9 and not trial.value <= fit.value:
                share /= 2
                trial = self._at(image, fit.offsets + share * step, z + share * change)
            fit, z = trial, z + share * change
        return fit

    def newton_step(self, curvatures: Array, pull: Array) -> Array:
        """(UᵀWU)⁻¹·pull."""
        hessian = (self.design * curvatures) @ self.design.T
        if pull.size == 1:
            return pull / max(hessian[0, 0], np.finfo(float).tiny)
        return np.linalg.lstsq(hessian, pull, rcond=1e-15)[0]

    def _at(self, image: Array, offsets: Array, z: Array) -> Fit:
        values, residual, curvatures = self.loss.evaluate(self.b, z)
        if self.weights is not None:
            residual, curvatures = residual * self.weights, curvatures * self.weights
        return Fit(image, offsets, self.total(values), residual, curvatures)
