"""The penalised problem and its certificate.

    P(x) = ½‖Ax − b‖² + Σⱼ gⱼ(xⱼ),    D(y) = bᵀy − ½‖y‖² − Σⱼ gⱼ*(aⱼᵀy)

where gⱼ is column j's penalty. Any y gives D(y) ≤ P(x). Ours is θ times the scanned vector, with θ
small enough that each column the scan did not list has |aⱼᵀy| ≤ λwⱼ, and so adds nothing to D.
"""

from math import sqrt

import numpy as np

from l1dist._core.model import EXACT_FIT, Model, Start
from l1dist._core.penalty import conjugate, feasible_scale
from l1dist._core.point import Point
from l1dist._core.problem import Certificate, GapKind, Problem, relative_gap
from l1dist._kernels.coordinate import descent_slopes
from l1dist._matrices.scans import Query, Scan
from l1dist._typing import Array, Indices


class Lasso(Problem):
    """min ½‖Ax − b‖² + λ·Σ wⱼ|xⱼ| + ½·l2·‖x‖² within the bounds."""

    name = "lasso"

    def __init__(self, model: Model, lam: float) -> None:
        super().__init__(model)
        self.lam = lam
        self.entry_score = lam if model.penalty.penalises else 0.0
        """A column at zero belongs in the solution only if a scan scores it above this."""
        self.has_dual_bound = bool(self.entry_score or model.penalty.l2)

    def parameters(self) -> dict[str, float]:
        return {"lam": self.lam}

    def objective(self, x: Point | Array, residual: Array) -> float:
        return 0.5 * float(residual @ residual) + self.model.penalty.value(x, self.lam)

    def better(self, candidate: Certificate, best: Certificate) -> bool:
        if abs(candidate.objective - best.objective) <= 1e-14 * best.objective:
            return candidate.gap < best.gap
        return candidate.objective < best.objective

    @property
    def pinned(self) -> Indices:
        """The columns that this problem's scans do not rank."""
        return self.model.penalty.pinned if self.has_dual_bound else self.model.penalty.forced

    @property
    def projects(self) -> bool:
        return self.has_dual_bound and self.model.projects

    def query(self, x: Point, vector: Array, count: int = 1, floor: float | None = None) -> Query:
        floor = self.entry_score if floor is None else min(floor, self.entry_score)
        if not self.has_dual_bound:
            return Query(vector, self.model.ranking_by_angle, max(count, x.columns.size + 1))
        if not self.model.penalty.homogeneous:  # the support may score above λ, and adds to D
            count = max(count, x.columns.size + 1)
        return super().query(x, vector, count, floor)

    def start(self, x0: Point | None) -> Start:
        if x0 is None and not self.has_dual_bound:
            x0 = Point.of(np.zeros(0))
        return super().start(x0)

    def certify(self, x: Point, residual: Array, scan: Scan) -> Certificate:
        primal, norm = self.objective(x, residual), sqrt(residual @ residual)
        if not self.has_dual_bound:
            gap = self._violation(x, scan) / (self.model.b_norm or norm or 1.0)
            return Certificate(primal, gap, GapKind.OPTIMALITY, residual, norm, self.lam)
        dual, scale = self._dual_bound(scan, scan.vector is residual)
        gap, kind = relative_gap(primal, dual), GapKind.DUALITY
        # Unpenalised columns may fit b exactly. Then P is rounding error, and so is P − D.
        misfit = norm / (self.model.b_norm or np.inf)
        if 0 < misfit <= EXACT_FIT and misfit < gap and not self.model.penalty.value(x, self.lam):
            gap, kind = misfit, GapKind.RESIDUAL
        return Certificate(primal, gap, kind, scale * scan.vector, norm, self.lam)

    def _dual_bound(self, scan: Scan, of_residual: bool) -> tuple[float, float]:
        """The best D(θ·vector) among a few feasible θ, and that θ."""
        penalty, found = self.model.penalty, scan.found
        along, square = float(self.model.b @ scan.vector), float(scan.vector @ scan.vector)
        within = self.lam / found.top if found.top else np.inf  # every ranked conjugate is zero
        if penalty.homogeneous:
            scale = min(max(along / square, 0.0), within) if square else 0.0
            # The textbook θ is a little worse, but lets anyone confirm the gap from x alone.
            if of_residual and along > min(1.0, within) * square / 2:
                scale = min(1.0, within)
            return scale * along - 0.5 * scale**2 * square, scale
        columns, z = found.columns, found.values
        if penalty.pinned.size:
            columns = np.concatenate([columns, penalty.pinned])
            z = np.concatenate([z, self.model.pinned_columns.rmatvec(scan.vector)])
        terms = penalty.terms(columns, self.lam)
        limit = min(1.0, feasible_scale(terms, z), self.lam / found.ceiling if found.ceiling else 1)
        return max(
            (scale * along - 0.5 * scale**2 * square - conjugate(terms, scale * z), scale)
            for scale in (limit, min(limit, within))
        )

    def _violation(self, x: Point, scan: Scan) -> float:
        """maxⱼ |least subgradientⱼ| / ‖aⱼ‖."""
        found = scan.found
        worst = float(found.scores[~np.isin(found.columns, x.columns)].max(initial=found.ceiling))
        if not x.columns.size:
            return worst
        if scan.correlations is None:
            z = self.matrix.gather(x.columns).rmatvec(scan.vector)
        else:
            z = scan.correlations[x.columns]
        slopes = descent_slopes(x.values, z, self.model.penalty.terms(x.columns, 0.0))
        norms = self.model.column_norms[x.columns]
        return float((np.abs(slopes[norms > 0]) / norms[norms > 0]).max(initial=worst))
