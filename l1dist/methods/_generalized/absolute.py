"""The ℓ₁-ℓ₁ problem: basis pursuit to its methods, and itself to the certificate.

    P(x) = Σ sᵢ|rᵢ| + λ·Σ wⱼ|xⱼ|,    D(y) = bᵀy  for |yᵢ| ≤ sᵢ and |aⱼᵀy| ≤ λwⱼ

This D is that of basis pursuit on [A, hI]. P counts all of r = b − Ax, and not only the part that
the slacks have taken up, so every x is feasible and the gap needs no allowance for a constraint.
"""

import numpy as np

from l1dist._core import doubt
from l1dist._core.constrained import BasisPursuit
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.method import Iterate
from l1dist._core.model import Model
from l1dist._core.problem import Certificate, GapKind, relative_gap
from l1dist._matrices.scans import Scan
from l1dist._matrices.stacked import Stacked
from l1dist._point import Point
from l1dist._typing import Array


class AbsoluteLoss(BasisPursuit):
    """Posed on a model of a `Stacked` matrix, whose penalty holds λw and then height·s."""

    def __init__(self, model: Model, stack: Stacked, lam: float, row_weights: Array) -> None:
        super().__init__(model)
        self.design, self.lam, self.row_weights = stack.base, lam, row_weights
        self._height, self._split = stack.height, stack.base.shape[1]

    def with_slacks(self, x: Point, misfit: Array) -> Point:
        """x, with the slacks that take up its misfit."""
        slacks = (self.row_weights > 0) * misfit / self._height
        return Point.of(np.append(x.dense(self._split), slacks))

    def balanced(self, y: Array) -> Array:
        """y as scans see it: zero on the masked rows, and with an intercept, summing to zero."""
        counted = self.row_weights > 0
        return counted * (y - y[counted].mean() if self.model.centred else y)

    def judge(self, iterate: Iterate) -> Certificate:
        """The verdict that the driver would reach on an iterate that brings its scan."""
        assert iterate.scan is not None and isinstance(iterate.x, Point)
        return self.certify(iterate.x, iterate.residual, iterate.scan)

    def certify(self, x: Point, residual: Array, scan: Scan) -> Certificate:
        own, weights = x.columns < self._split, self.row_weights
        misfit = residual.copy()
        misfit[x.columns[~own] - self._split] += self._height * x.values[~own]
        coefficients = Point(x.columns[own], x.values[own])
        penalty = self.model.penalty.norm(coefficients)
        primal = float(weights @ np.abs(misfit)) + penalty
        dual = self.balanced(super().certify(x, residual, scan).dual)
        bound, norm = float(self.model.b @ dual), float(np.sqrt(weights @ misfit**2))
        gap, below = relative_gap(primal, bound), doubt.overshoot(primal, bound)
        # Unpenalised columns may fit b exactly. Then P is rounding error, and so is P − D.
        share = primal / (float(weights @ np.abs(self.model.b)) or np.inf)
        if not penalty and 0 < share <= 10 * EXACT_FIT and share < max(gap, below):
            inexact = doubt.misfit_beyond_rounding(misfit, self.model.b, EXACT_FIT)
            unsure = np.inf if inexact else 0.0
            return Certificate(primal, share, GapKind.RESIDUAL, dual, norm, self.lam, doubt=unsure)
        certificate = Certificate(primal, gap, GapKind.DUALITY, dual, norm, self.lam)
        if gap >= 0.5:
            return certificate
        unsure = doubt.of_the_bulk(primal, bound, self._bulk(coefficients, misfit))
        return certificate._replace(doubt=unsure, discord=below)

    def _bulk(self, x: Point, misfit: Array) -> float:
        """The objective without its dominant terms, and no less than a share of the usual fit."""
        misfit = doubt.beyond_rounding(misfit, self.model.b, EXACT_FIT)
        terms, targets = (self.row_weights * np.abs(each) for each in (misfit, self.model.b))
        loss = float(np.minimum(terms, doubt.SLACK * doubt.typical(terms)).sum())
        fit = terms.size * doubt.typical(targets) * doubt.bulk_share(np.abs(x.values)) / doubt.SLACK
        return loss + fit + doubt.bulk_sum(doubt.penalty_terms(self.model, x))

    def _doubted(self, x: Point, residual: Array, found: Certificate, dual: float) -> Certificate:
        return found  # the doubts of basis pursuit are about a constraint that P does not have

    def disproved_by(self, scan: Scan) -> bool:
        return False
