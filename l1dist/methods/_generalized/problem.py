"""The generalized Lasso and its certificate.

    P(x) = ½‖Ax − b‖² + λ‖Bx‖₁,    D(y, u) = bᵀy − ½‖y‖²  for Aᵀy = Bᵀu and ‖u‖∞ ≤ λ

The dual point travels through the driver as one vector, y and then u. Scaling it meets the bound
on u. The equation is for methods to meet: a pair that misses it by more than rounding is void.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from l1dist._core import doubt
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.least_squares import share_an_offset
from l1dist._core.method import Iterate
from l1dist._core.model import Model, Start
from l1dist._core.problem import Certificate, Finished, GapKind, Problem, relative_gap
from l1dist._matrices.row_sizes import row_sizes
from l1dist._matrices.scans import Scan, Shortlist
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._generalized.sizes import estimated_norms

ROUNDING = 1e-13
"""An entry of Aᵀy − Bᵀu below this share of the size that its terms could have counts as zero."""

_UNEVEN = 1e4
_SETTLED = 1e-9  # a slack above this share of the bulk shows that the face is not the optimal one
_NO_COLUMNS = Shortlist(np.zeros(0, int), np.zeros(0), np.zeros(0), 0.0)


class GeneralizedLasso(Problem):
    """B is a CSR array of float64 without repeated or zero entries; `identity` vouches A = I."""

    name = "generalized_lasso"

    def __init__(self, model: Model, B: Any, lam: float, *, identity: bool) -> None:
        super().__init__(model)
        self.B, self.lam, self.identity = B, lam, identity
        self.magnitudes = abs(B)
        self._column_sums = self.magnitudes.sum(axis=0)

    def parameters(self) -> dict[str, float]:
        rows, columns = (2 + np.sin(np.arange(size) ** 1.5) for size in self.B.shape)
        return {"lam": self.lam, "B": float(rows @ np.abs(self.B @ columns))}

    def better(self, candidate: Certificate, best: Certificate) -> bool:
        return (candidate.gap, candidate.objective) < (best.gap, best.objective)

    @cached_property
    def column_norms(self) -> Array:
        """Each ‖aⱼ‖, within a small factor."""
        if self.identity:
            return np.ones(self.matrix.shape[1])
        if self.matrix.cheap_columns:
            return self.model.column_norms
        return estimated_norms(self.matrix, probes=8)

    def start(self, x0: Point | None) -> Start:
        if x0 is None or not self.model.b_norm:
            x0 = Point.of(np.zeros(0))
        residual = self.model.residual(x0)
        return Start(x0, residual, self.scan(x0, residual))

    def scan(self, x: Point, vector: Array, count: int = 1, floor: float = 0.0) -> Scan:
        return Scan(np.append(vector, np.zeros(self.B.shape[0])), _NO_COLUMNS)

    def iterate(self, x: Array, y: Array, u: Array, *, provisional: bool = False) -> Iterate:
        """What a method yields for x and the dual pair (y, u)."""
        residual = self.model.b - (x if self.identity else self.matrix.matvec(x))
        return Iterate(x, residual, Scan(np.append(y, u), _NO_COLUMNS), provisional=provisional)

    def judge(self, iterate: Iterate) -> Certificate:
        """The verdict that the driver would reach on one of these iterates."""
        assert iterate.scan is not None and not isinstance(iterate.x, Point)
        return self.certify(Point.of(iterate.x), iterate.residual, iterate.scan)

    def imbalance(self, correlations: Array, y: Array, u: Array) -> float:
        """The largest entry of Aᵀy − Bᵀu as a share of its terms, given Aᵀy."""
        terms = self.column_norms * np.linalg.norm(y) + self._column_sums * np.abs(u).max()
        defect = np.abs(correlations - self.B.T @ u)
        return float((defect[terms > 0] / terms[terms > 0]).max(initial=0.0))

    def certify(self, x: Point, residual: Array, scan: Scan) -> Certificate:
        (m, n), b = self.matrix.shape, self.model.b
        point = x.dense(n)
        z, norm = self.B @ point, float(np.linalg.norm(residual))
        roughness = float(np.abs(z).sum())
        primal = 0.5 * norm**2 + self.lam * roughness
        y, u = self._feasible(scan.vector[:m], scan.vector[m:])
        # These agree where Aᵀy = Bᵀu exactly. The worse counts, so that rounding proves nothing.
        slack = 0.5 * float((residual - y) @ (residual - y)) + self.lam * roughness - float(u @ z)
        bound = float(b @ y - 0.5 * y @ y)
        gap, dual = relative_gap(primal, min(bound, primal - slack)), np.append(y, u)
        certificate = Certificate(primal, gap, GapKind.DUALITY, dual, norm, self.lam)
        # An x with Bx = 0 may fit b exactly. Then P is rounding error, and so is P − D.
        misfit = norm / (self.model.b_norm or np.inf)
        if gap >= 0.5 and misfit > EXACT_FIT:
            return certificate
        sizes, below = np.abs(point), doubt.overshoot(primal, bound)
        noise = 16 * doubt.EPS * (self.magnitudes @ np.maximum(sizes, doubt.typical(sizes)))
        if misfit <= EXACT_FIT and misfit < max(gap, below) and (np.abs(z) <= noise).all():
            # A heavy row of B may still turn its rounding error into an objective far from zero.
            inexact = doubt.misfit_beyond_rounding(residual, b, EXACT_FIT)
            unsure = np.inf if inexact else doubt.share(primal, doubt.bulk_norm(b) ** 2)
            return certificate._replace(gap=misfit, kind=GapKind.RESIDUAL, doubt=unsure)
        unsure = self._slack_of_the_bulk(residual, y, u, np.where(np.abs(z) > noise, z, 0), primal)
        loose = unsure > _SETTLED and doubt.lopsided(b, 1e3)
        return certificate._replace(doubt=unsure, discord=below, loose=loose)

    def _slack_of_the_bulk(
        self, residual: Array, y: Array, u: Array, z: Array, primal: float
    ) -> float:
        """P − D term by term, with the dominant terms cut down, as a share of the other terms."""
        b, terms = self.model.b, self.lam * np.abs(z)
        bulk = doubt.bulk_norm(residual) ** 2 / 2
        if doubt.SLACK * bulk < primal:
            bulk = doubt.bulk_norm(doubt.beyond_rounding(residual, b)) ** 2 / 2
            spread = min(doubt.typical(np.abs(each)) for each in (np.diff(b), b - np.median(b)))
            signal = b.size * spread**2 / doubt.SLACK
            bulk += min(doubt.bulk_sum(terms), signal, doubt.SLACK**2 * bulk or np.inf)
        if doubt.SLACK * bulk >= primal:
            return 0.0
        apart = np.maximum(np.abs(residual - y) - 8 * doubt.EPS * np.abs(b), 0)
        idle = 1 - np.sign(z) * u / self.lam
        slack = float(apart @ apart / 2 + np.minimum(terms, doubt.SLACK * bulk) @ idle)
        return doubt.share(slack, doubt.SLACK * bulk)

    def examined(
        self, x: Point, residual: Array, scan: Scan, certificate: Certificate, tol: float
    ) -> Certificate:
        """Heavy rows of A inflate the rounding that Aᵀy = Bᵀu is allowed, so look without them."""
        if self.identity or certificate.kind is GapKind.RESIDUAL:
            return certificate
        sizes = row_sizes(self.matrix)
        if not (doubt.lopsided(sizes, _UNEVEN) or share_an_offset(sizes, _UNEVEN)):
            return certificate
        y, u = np.split(certificate.dual, [residual.size])
        bulk = doubt.bulk_norm(np.diff(sizes)) / np.linalg.norm(sizes) * doubt.bulk_norm(y)
        terms = bulk * self.column_norms + self.magnitudes.T @ np.abs(u)
        defect = np.abs(self.matrix.rmatvec(y) - self.B.T @ u)
        uneven = float((defect[terms > 0] / terms[terms > 0]).max(initial=0.0))
        return certificate._replace(doubt=max(certificate.doubt, uneven))

    def finished(self, x: Point, budget: float, expired: Callable[[], bool]) -> Finished | None:
        from l1dist.methods._generalized.constrained_form import solve_precisely

        found = solve_precisely(self.model, self.B, self.lam, budget, expired)
        if found is None:
            return None
        iterates = (self.iterate(each, *found[1:]) for each in found[0])
        best, iterate = min(((self.judge(each), each) for each in iterates), key=lambda e: e[0].gap)
        assert not isinstance(iterate.x, Point)
        blur = doubt.of_centring(self.model, iterate.residual)
        return Finished(Point.of(iterate.x), iterate.residual, best._replace(doubt=blur))

    def _feasible(self, y: Array, u: Array) -> tuple[Array, Array]:
        if self.identity:
            u = np.clip(u, -self.lam, self.lam)
            return self.B.T @ u, u
        if not self.imbalance(self.matrix.rmatvec(y), y, u) <= ROUNDING:
            return np.zeros(y.size), np.zeros(u.size)
        scale = self.lam / np.abs(u).max(initial=self.lam)
        return scale * y, np.clip(scale * u, -self.lam, self.lam)
