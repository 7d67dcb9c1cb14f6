"""The two constrained forms of the Lasso, and their certificates.

Both take penalty weights and `positive`, so ‖x‖ below is Σ wⱼ|xⱼ|, and its dual norm of Aᵀy is the
top score of a scan.
"""

from functools import cached_property

import numpy as np

from l1dist._core import doubt
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.model import Model, Start
from l1dist._core.problem import Certificate, GapKind, Problem, relative_gap
from l1dist._matrices.row_sizes import levelling_factors, row_sizes
from l1dist._matrices.scans import Scan
from l1dist._point import Point
from l1dist._typing import Array

# Whatever `tol` is, an optimum is not taken for zero on a larger share of ‖b‖ than this.
_NEARLY_FITS = 1e-6


class _MayFit(Problem):
    """A problem whose solution may fit b exactly, which ‖r‖/‖b‖ alone does not show."""

    def examined(
        self, x: Point, residual: Array, scan: Scan, certificate: Certificate, tol: float
    ) -> Certificate:
        """An exact fit must hold in the light rows too."""
        if not certificate.loose or self._levelling is None:
            return certificate
        misfit, size = (np.linalg.norm(self._levelling * each) for each in (residual, self.model.b))
        uneven = doubt.share(float(misfit), doubt.SLACK * float(size))
        return certificate._replace(doubt=max(certificate.doubt, uneven))

    @cached_property
    def _levelling(self) -> Array | None:
        return levelling_factors(row_sizes(self.matrix), 100.0)

    @cached_property
    def _rounding(self) -> float:
        return doubt.rounding_of(self.model.b)

    @cached_property
    def _bulk_of_b(self) -> float:
        return self.model.b_norm * float(np.sqrt(doubt.bulk_share(self.model.b**2)))

    def _as_exact_fit(self, x: Point, residual: Array, certificate: Certificate) -> Certificate:
        """Measures the residual against what b would be without dominant rows and coefficients."""
        if not doubt.misfit_beyond_rounding(residual, self.model.b, self._rounding):
            return certificate
        shrunk = self.model.unexplained * doubt.bulk_share(doubt.penalty_terms(self.model, x))
        bulk = doubt.SLACK * min(shrunk, self._bulk_of_b)
        unsure = max(certificate.doubt, doubt.share(certificate.residual_norm, bulk))
        return certificate._replace(doubt=unsure, loose=True)


class BasisPursuitDenoise(_MayFit):
    """min ‖x‖₁ subject to ‖Ax − b‖ ≤ σ.   D(y) = bᵀy − σ‖y‖ for ‖Aᵀy‖∞ ≤ 1."""

    name = "bpdn"

    def __init__(self, model: Model, sigma: float) -> None:
        super().__init__(model)
        self.sigma = sigma

    def parameters(self) -> dict[str, float]:
        return {"sigma": self.sigma}

    def infeasibility(self, residual_norm: float) -> float:
        if residual_norm <= self.sigma:
            return 0.0
        scale = self.sigma or self.model.unexplained
        return (residual_norm - self.sigma) / scale if scale else np.inf

    def start(self, x0: Point | None) -> Start:
        if x0 is not None:  # a warm start must not hide that no penalised column is needed
            fit = np.linalg.norm(self.model.baseline_point[1])
            if fit > max(self.sigma, EXACT_FIT * self.model.b_norm):
                return self.start_at(x0)
        return self.model.baseline

    def certify(self, x: Point, residual: Array, scan: Scan) -> Certificate:
        primal, norm = self.model.penalty.norm(x), float(np.linalg.norm(residual))
        length = float(np.linalg.norm(scan.vector))
        gain, top = float(self.model.b @ scan.vector) - self.sigma * length, scan.found.top
        scale = 1 / top if primal and top and gain > 0 else 0.0
        lam = top * norm / length if length and self.sigma else 0.0
        gap, excess = relative_gap(primal, scale * gain), self.infeasibility(norm)
        y = scale * scan.vector
        certificate = Certificate(primal, gap, GapKind.DUALITY, y, norm, lam, excess)
        if certificate.shortfall >= 0.5:
            return certificate
        return self._doubted(x, residual, certificate, scale * gain)

    def _doubted(self, x: Point, residual: Array, found: Certificate, dual: float) -> Certificate:
        primal, norm, model = found.objective, found.residual_norm, self.model
        terms = doubt.penalty_terms(model, x)
        bulk = doubt.bulk_sum(terms)
        found = found._replace(discord=doubt.overshoot(primal, dual))
        if not self.sigma:
            least = terms[terms > 0].min(initial=primal)
            unsure = doubt.of_the_bulk(primal, dual, bulk or least)
            return self._as_exact_fit(x, residual, found._replace(doubt=unsure))
        square = doubt.bulk_norm(residual) ** 2
        unsure = doubt.of_the_bulk(primal, dual, bulk + (square / found.lam if found.lam else 0.0))
        if doubt.SLACK * square < norm**2:  # outliers take up nearly all of σ
            excess = (1 + 4 * doubt.EPS) * norm**2 - self.sigma**2
            unsure = max(unsure, doubt.share(excess, doubt.SLACK * square + found.lam * bulk))
        if not primal and norm > (1 + 8 * doubt.EPS) * self.sigma:  # no gap can judge P = 0
            unsure = np.inf
        discord = max(found.discord, doubt.off_centre(model, residual))
        return found._replace(doubt=unsure, discord=discord)

    def disproved_by(self, scan: Scan) -> bool:
        """Whether the scanned y has bᵀy > σ‖y‖ and Aᵀy = 0, so that no x is feasible.

        A correlation counts as zero if it is rounding error beside ‖aⱼ‖‖y‖. That is tested column
        by column, so a small column is not mistaken for one that does not help.
        """
        y, model = scan.vector, self.model
        length = float(np.linalg.norm(y))
        if length <= EXACT_FIT * model.b_norm or float(model.b @ y) <= self.sigma * length:
            return False
        if 0 < 1e-9 * model.lambda_max() < scan.found.top:
            return False
        query = self.query(Point.of(np.zeros(0)), y)._replace(
            vector=y, ranking=model.ranking_by_angle
        )
        slope = self.matrix.scan([query])[0].found.top
        return slope <= min(EXACT_FIT * max(model.b_norm, length), 1e-8 * length)


class BasisPursuit(BasisPursuitDenoise):
    """min ‖x‖₁ subject to Ax = b."""

    name = "basis_pursuit"

    def __init__(self, model: Model) -> None:
        super().__init__(model, 0.0)


class ConstrainedLasso(_MayFit):
    """min ‖Ax − b‖ subject to ‖x‖₁ ≤ τ.   D(y) = bᵀy − τ‖Aᵀy‖∞ for ‖y‖ ≤ 1."""

    name = "constrained_lasso"

    def __init__(self, model: Model, tau: float) -> None:
        super().__init__(model)
        self.tau = tau

    def parameters(self) -> dict[str, float]:
        return {"tau": self.tau}

    def feasible(self, x: Point) -> Point:
        penalty = self.model.penalty
        x = penalty.feasible(x)
        norm = penalty.norm(x)
        if norm <= self.tau:
            return x
        penalised = penalty.terms(x.columns, 1.0).thresholds > 0
        return Point.of(np.where(penalised, self.tau / norm, 1.0) * x.values, x.columns)

    def start(self, x0: Point | None) -> Start:
        trivial = not self.tau or not self.model.b_norm
        return super().start(None if trivial else x0)

    def certify(self, x: Point, residual: Array, scan: Scan, may_fit: bool = True) -> Certificate:
        """Without `may_fit`, the optimum is known not to be zero."""
        primal, length = float(np.linalg.norm(residual)), float(np.linalg.norm(scan.vector))
        gain = float(self.model.b @ scan.vector) - self.tau * scan.found.top
        scale = 1 / length if gain > 0 else 0.0
        gap, kind = relative_gap(primal, scale * gain), GapKind.DUALITY
        size, unexplained = self.model.b_norm, self.model.unexplained
        # Unpenalised columns alone may make ‖r‖/‖b‖ small, far from any optimum.
        fits = unexplained == size or primal <= max(1e-9 * unexplained, EXACT_FIT * size)
        if may_fit and fits and primal < max(gap, doubt.overshoot(primal, scale * gain)) * size:
            gap, kind = primal / size, GapKind.RESIDUAL
        norm = self.model.penalty.norm(x)
        excess = 0.0 if norm <= self.tau else norm / self.tau - 1 if self.tau else np.inf
        lam = scan.found.top * primal / length if length else 0.0
        certificate = Certificate(primal, gap, kind, scale * scan.vector, primal, lam, excess)
        if certificate.shortfall >= 0.5 or not primal or not (scan.found.top or x.columns.size):
            return certificate
        return self._doubted(x, residual, certificate, scale * gain)

    def _doubted(self, x: Point, residual: Array, found: Certificate, dual: float) -> Certificate:
        primal, model, (m, n) = found.objective, self.model, self.matrix.shape
        if found.kind is GapKind.RESIDUAL:
            found = self._as_exact_fit(x, residual, found)
            # With more rows than columns, an optimum of zero is the exception.
            unlikely = m > n or found.gap > _NEARLY_FITS or dual > EXACT_FIT * model.b_norm
            return found._replace(doubt=np.inf) if found.loose and unlikely else found
        bulk = doubt.bulk_norm(residual) ** 2
        if doubt.SLACK * bulk < primal**2:
            bulk = doubt.bulk_norm(doubt.beyond_rounding(residual, model.b)) ** 2
            bulk += found.lam * doubt.bulk_sum(doubt.penalty_terms(model, x))
        # Nor may the part of b that no x can reach hide the part that some can.
        fit = model.b - residual
        bulk = min(bulk, max(found.lam * self.tau, float(fit @ fit))) if self.tau else bulk
        discord = max(doubt.overshoot(primal, dual), doubt.off_centre(model, residual))
        return found._replace(doubt=doubt.of_the_bulk(primal, dual, bulk / primal), discord=discord)
