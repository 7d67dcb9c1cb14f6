"""Unpenalised columns beside A, as an orthonormal basis of what they add to the intercept."""

from typing import NamedTuple

import numpy as np

from l1dist._core.centring import standardising
from l1dist._matrices.columns import Usage
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._typing import Array

_DEPENDENT = 1e-11  # of the largest singular value of the scaled covariates


class Covariates(NamedTuple):
    """design = (Z − means)·mixing, whose columns are orthonormal under the row weights.

    Collinear covariates share an effect: γ is the least in norm, on the scale of their spreads.
    """

    design: Array
    mixing: Array
    means: Array

    @classmethod
    def of(cls, Z: Array, weights: Array | None, centred: bool) -> "Covariates":
        m, k = Z.shape
        weights = np.ones(m) if weights is None else weights
        moments = DenseColumns.of(Z.T.copy(), np.arange(k), Usage(k)).moments(weights)
        if centred:
            means, factors = moments.means, standardising(moments, weights.sum(), True)[1]
        else:
            sizes = np.sqrt(moments.squares / weights.sum() + moments.means**2)
            means, factors = np.zeros(k), np.divide(1, sizes, out=np.zeros(k), where=sizes > 0)
        scaled = (Z - means) * factors
        triangle = np.linalg.qr(np.sqrt(weights)[:, np.newaxis] * scaled, mode="r")
        _, singular, right = np.linalg.svd(triangle, full_matrices=False)
        kept = singular > _DEPENDENT * singular.max(initial=0.0)
        mixing = right[kept].T / singular[kept]
        design = scaled @ mixing
        # A second pass removes what an ill-conditioned first one has left.
        polish = np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, np.newaxis] * design, mode="r"))
        return cls(design @ polish, factors[:, np.newaxis] * (mixing @ polish), means)

    def basis(self, roots: Array | None) -> Array:
        """Orthonormal rows, in the coordinates of rows that are scaled by `roots`."""
        return np.ascontiguousarray(self.design.T if roots is None else self.design.T * roots)
