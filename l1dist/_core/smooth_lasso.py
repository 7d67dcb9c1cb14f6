"""The penalised problem for any smooth loss, and its certificate.

    P(x) = Σᵢ sᵢ·f(zᵢ) + Σⱼ gⱼ(xⱼ),    D(y) = −Σᵢ sᵢ·f*(−yᵢ/sᵢ) − Σⱼ gⱼ*(aⱼᵀy)

for any y that is orthogonal to the intercept and the covariates, as a residual is.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from l1dist._core import doubt
from l1dist._core.lasso import Lasso
from l1dist._core.problem import Certificate, GapKind, relative_gap
from l1dist._core.smooth_model import SmoothModel
from l1dist._matrices.scans import Scan
from l1dist._point import Point
from l1dist._typing import Array


class SmoothLasso(Lasso):
    model: SmoothModel

    def objective(self, x: Point | Array, residual: Array) -> float:
        x = x if isinstance(x, Point) else Point.of(x)
        return self.model.fit_at(x, residual).value + self.model.penalty.value(x, self.lam)

    def certify(self, x: Point, residual: Array, scan: Scan) -> Certificate:
        model, primal, norm = self.model, self.objective(x, residual), sqrt(residual @ residual)
        # Each offset's slope times the offset is what D would be wrong by.
        predictor, fit = model.predictor, model.fit_at(x, residual)
        stray = float(np.abs(predictor.design @ scan.vector) @ np.abs(fit.offsets))
        discord = np.inf if model.lacks_minimum else doubt.share(stray, primal)
        if not self.has_dual_bound:
            gap, kind = self._violation(x, scan) / (norm or 1.0), GapKind.OPTIMALITY
            return Certificate(primal, gap, kind, residual, norm, self.lam, 0.0, np.inf, discord)
        dual, scale = max(
            (predictor.dual_value(scale * scan.vector) - price, scale)
            for scale, price in self._feasible_scales(x, scan)
        )
        gap, discord = relative_gap(primal, dual), max(discord, doubt.overshoot(primal, dual))
        y = scale * scan.vector
        return Certificate(primal, gap, GapKind.DUALITY, y, norm, self.lam, discord=discord)

    def examined(
        self, x: Point, residual: Array, scan: Scan, certificate: Certificate, tol: float
    ) -> Certificate:
        if self.has_dual_bound or self.lacks_minimum(x):
            return certificate
        return certificate._replace(doubt=0.0)

    def lacks_minimum(self, x: Point) -> bool:
        model, n = self.model, self.matrix.shape[1]
        if self.has_dual_bound or model.lacks_minimum:
            return model.lacks_minimum
        residual = model.residual(x)
        return model.recedes(x.columns, residual) or (
            x.columns.size < n and self.matrix.fits(n) and model.recedes(np.arange(n), residual)
        )

    def finished(self, x: Point, budget: float, expired: Callable[[], bool]) -> None:
        """Only least squares has an exact finish."""
