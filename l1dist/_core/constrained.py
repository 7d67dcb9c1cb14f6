"""The two constrained forms of the Lasso, and their certificates.

Both take penalty weights and `positive`, so ‖x‖ below is Σ wⱼ|xⱼ|, and its dual norm of Aᵀy is the
top score of a scan.
"""

import numpy as np

from l1dist._core.model import EXACT_FIT, Model, Start
from l1dist._core.point import Point
from l1dist._core.problem import Certificate, GapKind, Problem, relative_gap
from l1dist._matrices.scans import Scan
from l1dist._typing import Array


class BasisPursuitDenoise(Problem):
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
        return Certificate(primal, gap, GapKind.DUALITY, scale * scan.vector, norm, lam, excess)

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


class ConstrainedLasso(Problem):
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

    def certify(self, x: Point, residual: Array, scan: Scan) -> Certificate:
        primal, length = float(np.linalg.norm(residual)), float(np.linalg.norm(scan.vector))
        gain = float(self.model.b @ scan.vector) - self.tau * scan.found.top
        scale = 1 / length if gain > 0 else 0.0
        gap, kind = relative_gap(primal, scale * gain), GapKind.DUALITY
        size, unexplained = self.model.b_norm, self.model.unexplained
        # Unpenalised columns alone may make ‖r‖/‖b‖ small, far from any optimum.
        fits = unexplained == size or primal <= max(1e-9 * unexplained, EXACT_FIT * size)
        if fits and primal < gap * size:
            gap, kind = primal / size, GapKind.RESIDUAL
        norm = self.model.penalty.norm(x)
        excess = 0.0 if norm <= self.tau else norm / self.tau - 1 if self.tau else np.inf
        lam = scan.found.top * primal / length if length else 0.0
        return Certificate(primal, gap, kind, scale * scan.vector, primal, lam, excess)
