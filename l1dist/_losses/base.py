"""What the solver needs to know of a loss."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from l1dist._kernels.logistic import LEAST_CURVATURE
from l1dist._typing import Array


class Loss(ABC):
    """Σᵢ sᵢ·f(bᵢ, zᵢ), for an f ≥ 0 that is convex and smooth in the linear predictor z.

    Each method works row by row, and knows nothing of the weights s.
    """

    name: ClassVar[str]
    quadratic: ClassVar[bool] = False
    """f is ½(b − z)², so that one least-squares problem is the whole model."""
    classifies: ClassVar[bool] = False
    """b holds two classes, which reach the methods below as −1 and +1."""

    @abstractmethod
    def value(self, b: Array, z: Array) -> Array:
        """f."""

    @abstractmethod
    def derivatives(self, b: Array, z: Array) -> tuple[Array, Array]:
        """The residual −f′, and the curvature f″."""

    @abstractmethod
    def conjugate(self, b: Array, y: Array) -> Array:
        """f*(−y) = sup (−y·z − f), which is infinite outside its domain."""

    @abstractmethod
    def best_intercept(self, b: Array, weights: Array) -> float:
        """The best constant z, or a start from which Newton steps will find it."""

    def evaluate(self, b: Array, z: Array) -> tuple[Array, Array, Array]:
        """`value` and `derivatives` at once, with the curvature raised to a share of the slope."""
        residual, curvatures = self.derivatives(b, z)
        return self.value(b, z), residual, np.maximum(curvatures, LEAST_CURVATURE * abs(residual))

    def predict(self, z: Array) -> Array:
        """What a model says of a new row."""
        return z

    def falls_forever(self, b: Array) -> Array | None:
        """For each row, the sign of z towards which f falls without end; None if it never does."""
        return None
