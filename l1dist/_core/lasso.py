"""The penalised problem and its certificate.

    P(x) = ½‖Ax − b‖² + Σⱼ gⱼ(xⱼ),    D(y) = bᵀy − ½‖y‖² − Σⱼ gⱼ*(aⱼᵀy)

where gⱼ is column j's penalty. Any y gives D(y) ≤ P(x). Ours is θ times the scanned vector, with θ
small enough that each column the scan did not list has |aⱼᵀy| ≤ λwⱼ, and so adds nothing to D.
"""

from functools import cached_property
from math import sqrt

import numpy as np

from l1dist._core import doubt, least_squares
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.model import Model, Start
from l1dist._core.problem import Certificate, GapKind, Problem, relative_gap
from l1dist._kernels.coordinate import descent_slopes
from l1dist._matrices.scans import Query, Scan
from l1dist._penalties.separable import conjugate, feasible_scale, without_far_bounds
from l1dist._point import Point
from l1dist._typing import Array, Indices

# Keeps a dual point off the price of a far bound, whoever recomputes Aᵀy.
_INSIDE = 1 - 2e-13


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
        shift = doubt.off_centre(self.model, residual) * doubt.share(norm**2 / 2, primal)
        if not self.has_dual_bound:
            gap = self._violation(x, scan) / (self.model.b_norm or norm or 1.0)
            certificate = Certificate(primal, gap, GapKind.OPTIMALITY, residual, norm, self.lam)
            # A small violation proves nothing by itself, so it is in doubt until it is examined.
            return certificate._replace(doubt=np.inf if norm else 0.0, discord=shift)
        dual, scale = self._dual_bound(x, scan, scan.vector is residual)
        gap, y = relative_gap(primal, dual), scale * scan.vector
        # Unpenalised columns may fit b exactly. Then P is rounding error, and so is P − D.
        misfit = norm / (self.model.b_norm or np.inf)
        below = doubt.overshoot(primal, dual)
        fits = 0 < misfit <= EXACT_FIT and misfit < max(gap, below)
        if fits and not self.model.penalty.value(x, self.lam):
            unsure = np.inf if doubt.misfit_beyond_rounding(residual, self.model.b) else 0.0
            return Certificate(primal, misfit, GapKind.RESIDUAL, y, norm, self.lam, doubt=unsure)
        unsure = 0.0
        if gap < 0.5 and (x.columns.size or scan.found.top > self.lam):
            unsure = doubt.of_the_bulk(primal, dual, self._bulk(x, residual, primal))
        discord = max(shift, below)
        return Certificate(primal, gap, GapKind.DUALITY, y, norm, self.lam, 0.0, unsure, discord)

    def examined(
        self, x: Point, residual: Array, scan: Scan, certificate: Certificate, tol: float
    ) -> Certificate:
        if certificate.doubt <= tol or certificate.kind is GapKind.RESIDUAL:
            return certificate
        if self.has_dual_bound:
            found = self._uneven_slopes(x, residual, scan)
        elif not doubt.misfit_beyond_rounding(residual, self.model.b):
            found = 0.0
        elif self._stiff:
            found = least_squares.newton_gain(self.model, x, residual, tol)
        else:
            found = least_squares.violation_of_the_bulk(self.model, x, residual, certificate.gap)
        return certificate._replace(doubt=min(certificate.doubt, found))

    @cached_property
    def _stiff(self) -> bool:
        return least_squares.may_be_stiff(self.model)

    def _bulk(self, x: Point, residual: Array, enough: float = np.inf) -> float:
        """The objective without its dominant terms, or a part of that which is enough."""
        bulk = doubt.bulk_norm(residual) ** 2 / 2
        if not self.model.penalty.conic:  # bounds may leave x no say in most of ‖r‖²
            fit = self.model.b - residual
            reached = abs(float(fit @ residual)) + float(fit @ fit) / 2
            bulk = min(bulk, reached)
        if doubt.SLACK * bulk >= enough:
            return bulk
        penalty = self.model.penalty
        return bulk + doubt.bulk_sum(penalty.contributions(x, self.lam, penalty.l2))

    def _uneven_slopes(self, x: Point, residual: Array, scan: Scan) -> float:
        """The worst slope as a share of its own column's penalty, which no other term inflates."""
        found, columns = scan.found, np.union1d(x.columns, self.model.penalty.pinned)
        outside = float(found.scores[~np.isin(found.columns, columns)].max(initial=found.ceiling))
        values, terms = x.at(columns), self.model.penalty.terms(columns, self.lam)
        slopes = np.abs(descent_slopes(values, self._correlations(columns, scan), terms))
        prices = terms.thresholds + terms.l2 * np.abs(values)
        # The scanned vector is orthogonal to unpenalised columns, so their error shows in `apart`.
        inside = float((slopes[prices > 0] / prices[prices > 0]).max(initial=0.0))
        apart = float(np.sum((residual - scan.vector) ** 2))
        if not (self.projects or prices.all()):
            inside = np.inf if slopes[prices == 0].any() else inside
        worst = max(inside, doubt.share(outside - self.lam, self.lam))
        return max(worst, doubt.share(apart, self._bulk(x, residual))) / doubt.SLACK

    def _correlations(self, columns: Indices, scan: Scan) -> Array:
        if scan.correlations is not None:
            return scan.correlations[columns]
        return self.matrix.gather(columns).rmatvec(scan.vector)

    def _dual_bound(self, x: Point, scan: Scan, of_residual: bool) -> tuple[float, float]:
        """The best D(θ·vector) among a few feasible θ, and that θ."""
        along, square = float(self.model.b @ scan.vector), float(scan.vector @ scan.vector)
        if not self.model.penalty.homogeneous:
            return max(
                (scale * along - 0.5 * scale**2 * square - price, scale)
                for scale, price in self._feasible_scales(x, scan)
            )
        within = self._within(scan)
        scale = min(max(along / square, 0.0), within) if square else 0.0
        # The textbook θ is a little worse, but lets anyone confirm the gap from x alone.
        if of_residual and along > min(1.0, within) * square / 2:
            scale = min(1.0, within)
        return scale * along - 0.5 * scale**2 * square, scale

    def _within(self, scan: Scan) -> float:
        """The θ up to which every ranked conjugate is zero."""
        top = scan.found.top
        return self.lam / top if top else np.inf

    def _feasible_scales(self, x: Point, scan: Scan) -> list[tuple[float, float]]:
        """Some θ ≤ 1 for which θ·vector is feasible, each with Σⱼ gⱼ*(θ·aⱼᵀvector)."""
        penalty, found, within = self.model.penalty, scan.found, self._within(scan)
        if penalty.homogeneous:
            return [(min(1.0, within), 0.0)]
        columns, z = found.columns, found.values
        if penalty.pinned.size:
            columns = np.concatenate([columns, penalty.pinned])
            z = np.concatenate([z, self.model.pinned_columns.rmatvec(scan.vector)])
        terms = penalty.terms(columns, self.lam)
        limit = min(1.0, self.lam / found.ceiling if found.ceiling else 1)
        if not penalty.l2:
            # A far bound would multiply the rounding error of z. Dropping it can only lower D.
            posed, terms = terms, without_far_bounds(terms, x.at(columns))
            room = feasible_scale(terms, z)
            limit = min(limit, room if room == feasible_scale(posed, z) else _INSIDE * room)
        return [(scale, conjugate(terms, scale * z)) for scale in (limit, min(limit, within))]

    def _violation(self, x: Point, scan: Scan) -> float:
        """maxⱼ |least subgradientⱼ| / ‖aⱼ‖."""
        found = scan.found
        worst = float(found.scores[~np.isin(found.columns, x.columns)].max(initial=found.ceiling))
        if not x.columns.size:
            return worst
        z = self._correlations(x.columns, scan)
        slopes = descent_slopes(x.values, z, self.model.penalty.terms(x.columns, 0.0))
        norms = self.model.column_norms[x.columns]
        return float((np.abs(slopes[norms > 0]) / norms[norms > 0]).max(initial=worst))
