"""The generalized Lasso and its certificate.

    P(x) = ½‖Ax − b‖² + λ‖Bx‖₁,    D(y, u) = bᵀy − ½‖y‖²  for Aᵀy = Bᵀu and ‖u‖∞ ≤ λ

The dual point travels through the driver as one vector, y and then u. Scaling it meets the bound
on u. The equation is for methods to meet: a pair that misses it by more than rounding is void.
"""

from functools import cached_property
from typing import Any

import numpy as np

from l1dist._core.method import Iterate
from l1dist._core.model import EXACT_FIT, Model, Start
from l1dist._core.point import Point
from l1dist._core.problem import Certificate, GapKind, Problem, relative_gap
from l1dist._generalized.sizes import estimated_norms
from l1dist._matrices.scans import Scan, Shortlist
from l1dist._typing import Array

ROUNDING = 1e-13
"""An entry of Aᵀy − Bᵀu below this share of the size that its terms could have counts as zero."""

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
        gap = relative_gap(primal, min(float(b @ y - 0.5 * y @ y), primal - slack))
        kind = GapKind.DUALITY
        # An x with Bx = 0 may fit b exactly. Then P is rounding error, and so is P − D.
        misfit = norm / (self.model.b_norm or np.inf)
        if misfit <= EXACT_FIT and misfit < gap:
            noise = 0.02 * EXACT_FIT * float((self.magnitudes @ np.abs(point)).sum())
            if roughness <= noise:
                gap, kind = misfit, GapKind.RESIDUAL
        return Certificate(primal, gap, kind, np.append(y, u), norm, self.lam)

    def _feasible(self, y: Array, u: Array) -> tuple[Array, Array]:
        if self.identity:
            u = np.clip(u, -self.lam, self.lam)
            return self.B.T @ u, u
        if not self.imbalance(self.matrix.rmatvec(y), y, u) <= ROUNDING:
            return np.zeros(y.size), np.zeros(u.size)
        scale = self.lam / np.abs(u).max(initial=self.lam)
        return scale * y, np.clip(scale * u, -self.lam, self.lam)
