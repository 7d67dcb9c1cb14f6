"""A loss as a function of Ax alone: the intercept and the covariates take their best values."""

from typing import NamedTuple

import numpy as np

from l1dist._losses import Loss
from l1dist._typing import Array

_MOST_STEPS = 80
_LAST_STEP = 1e-7  # in z: a Newton step this short leaves an error below rounding
_LEAST_CURVATURE = 1e-3  # of the residual, which bounds a Newton step in each row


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
        for _ in range(_MOST_STEPS):
            residual, curvatures = self._derivatives(z)
            if not offsets.size:
                break
            step = self.newton_step(curvatures, design @ residual)
            change = step @ design
            longest = np.abs(change).max()
            if not longest > _LAST_STEP:
                z, offsets = z + change, offsets + step
                residual -= curvatures * change
                break
            share = 1.0 if longest < 0.5 else self._damping(z, change)
            z, offsets = z + share * change, offsets + share * step
        else:
            residual, curvatures = self._derivatives(z)
        return Fit(image, offsets, self.total(self.loss.value(self.b, z)), residual, curvatures)

    def newton_step(self, curvatures: Array, pull: Array) -> Array:
        """(UᵀWU)⁻¹·pull."""
        hessian = (self.design * curvatures) @ self.design.T
        if pull.size == 1:
            return pull / max(hessian[0, 0], np.finfo(float).tiny)
        return np.linalg.lstsq(hessian, pull, rcond=1e-15)[0]

    def _derivatives(self, z: Array) -> tuple[Array, Array]:
        residual, curvatures = self.loss.derivatives(self.b, z)
        curvatures = np.maximum(curvatures, _LEAST_CURVATURE * np.abs(residual))
        if self.weights is None:
            return residual, curvatures
        return residual * self.weights, curvatures * self.weights

    def _damping(self, z: Array, change: Array) -> float:
        before, share = self.total(self.loss.value(self.b, z)), 1.0
        while (
            share > 1e-9 and not self.total(self.loss.value(self.b, z + share * change)) <= before
        ):
            share /= 2
        return share
