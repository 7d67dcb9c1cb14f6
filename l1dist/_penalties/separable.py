"""The separable part of a model: λ·Σ wⱼ|xⱼ| + ½·l2·‖x‖² on lower ≤ x ≤ upper."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._kernels.projection import project_l1
from l1dist._matrices.scans import Ranking
from l1dist._point import Point
from l1dist._typing import Array, Indices


def per_column(array: Array, columns: Indices) -> Array:
    """The entries for `columns` of an array in which a single entry serves every column."""
    return np.full(columns.size, array[0]) if array.size == 1 else array[columns]


@dataclass(frozen=True, eq=False)
class Penalty:
    """Each array has n entries, or one for all columns; either way it broadcasts against x.

    Weights are finite: an excluded column has both bounds at zero.
    """

    width: int
    weights: Array = field(default_factory=lambda: np.ones(1))
    lower: Array = field(default_factory=lambda: np.full(1, -np.inf))
    upper: Array = field(default_factory=lambda: np.full(1, np.inf))
    l2: float = 0.0
    separable: ClassVar[bool] = True

    def terms(self, columns: Indices, lam: float) -> Terms:
        weights, lower, upper = (
            per_column(array, columns) for array in (self.weights, self.lower, self.upper)
        )
        return Terms(lam * weights, lower, upper, self.l2)

    def norm(self, x: Point | Array) -> float:
        """Σ wⱼ|xⱼ|."""
        values = x.values if isinstance(x, Point) else x
        if self.weights.size == 1:
            return float(self.weights[0] * np.abs(values).sum())
        weights = self.weights[x.columns] if isinstance(x, Point) else self.weights
        return float(weights @ np.abs(values))

    def value(self, x: Point | Array, lam: float) -> float:
        values = x.values if isinstance(x, Point) else x
        return lam * self.norm(x) + (0.5 * self.l2 * float(values @ values) if self.l2 else 0.0)

    def prox(self, v: Array, step: float, lam: float) -> Array:
        """argmin ½‖x − v‖² + step·penalty(x)."""
        thresholds = step * lam * (self.weights if self.weights.size > 1 else self.weights[0])
        x = v - np.clip(v, -thresholds, thresholds)
        if self.l2:
            x /= 1 + step * self.l2
        return np.clip(x, self.lower, self.upper, out=x) if self.bounded else x

    def contributions(self, x: Point, lam: float, l2: float = 0.0) -> Array:
        """The term of each nonzero, under this λ and l2."""
        sizes = lam * per_column(self.weights, x.columns) * np.abs(x.values)
        return sizes + l2 / 2 * x.values**2 if l2 else sizes

    def growth(self, old: Array, new: Array) -> float:
        """norm(new) − norm(old), without the cancellation of forming both."""
        each = np.abs(new) - np.abs(old)
        return float(self.weights @ each if self.weights.size > 1 else self.weights[0] * each.sum())

    def project(self, v: Array, tau: float) -> Array:
        """The nearest point within the bounds, which are conic, whose norm is at most τ."""
        return project_l1(v, tau, self.weights, self.lower, self.upper)

    def clipped(self, x: Array, radius: float) -> Array:
        """The nearest point with no entry larger than `radius`."""
        return np.clip(x, -radius, radius)

    def slopes(self, x: Array, correlations: Array, lam: float) -> Array:
        """The size of each column's least subgradient."""
        return np.abs(descent_slopes(x, correlations, self.terms(np.arange(x.size), lam)))

    def whole_blocks(self, columns: Indices) -> Indices:
        """These columns and all that must be held with them, in the order of a working set."""
        return np.sort(columns)

    def feasible(self, x: Point) -> Point:
        """The nearest point within the bounds."""
        columns = np.union1d(x.columns, self.forced)
        terms = self.terms(columns, 0.0)
        return Point.of(np.clip(x.at(columns), terms.lower, terms.upper), columns)

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def homogeneous(self) -> bool:
        """Whether the penalty is linear along rays: no l2, and no bound but zero."""
        return not self.l2 and self.conic

    @cached_property
    def conic(self) -> bool:
        """Whether no bound but zero is finite."""
        return not any((np.isfinite(end) & (end != 0)).any() for end in (self.lower, self.upper))

    @property
    def uniform(self) -> bool:
        """Whether it is ‖x‖₁, on all x or on x ≥ 0."""
        alike = self.weights.size == self.lower.size == self.upper.size == 1
        return alike and self.homogeneous and self.weights[0] == 1 and self.upper[0] == np.inf

    def with_l2(self, l2: float) -> "Penalty":
        return self if l2 == self.l2 else replace(self, l2=l2)

    @cached_property
    def penalises(self) -> bool:
        """Whether λ has any effect."""
        return bool(((self.weights > 0) & (self.lower < self.upper)).any())

    @cached_property
    def forced(self) -> Indices:
        """The columns whose bounds exclude zero."""
        return self._where((self.lower > 0) | (self.upper < 0))

    @cached_property
    def unpenalised(self) -> Indices:
        return self._where((self.weights == 0) & (self.lower < self.upper))

    @cached_property
    def pinned(self) -> Indices:
        """The columns that scans do not rank, and that every working set holds."""
        return np.union1d(self.forced, self.unpenalised)

    @cached_property
    def ranking(self) -> Ranking:
        """Scores each column by the λ below which it would leave zero."""
        return self.ranking_by(self.weights)

    def ranking_by(self, scales: Array) -> Ranking:
        """Scores z by |z|/scale, or by 0 where the scale is 0 or a bound is in the way."""
        inverse = np.divide(1, scales, out=np.zeros(scales.size), where=scales > 0)
        if not self.bounded:
            return Ranking(inverse, inverse)
        up, down = (self.upper > 0) & (self.lower <= 0), (self.lower < 0) & (self.upper >= 0)
        return Ranking(inverse * up, inverse * down)

    def _where(self, mask: Array) -> Indices:
        if mask.size == 1:
            return np.arange(self.width if mask[0] else 0)
        return np.flatnonzero(mask)


def conjugate(terms: Terms, z: Array) -> float:
    """Σⱼ supₓ (zⱼx − termⱼ(x)), for a z that is feasible up to rounding."""
    excess = np.sign(z) * np.maximum(np.abs(z) - terms.thresholds, 0)
    if terms.l2:
        best = excess / terms.l2
    else:
        end = np.where(excess > 0, terms.upper, terms.lower)
        best = np.where((excess != 0) & np.isfinite(end), end, 0)
    best = np.clip(best, terms.lower, terms.upper)
    return float(z @ best) - terms.value(best)


def without_far_bounds(terms: Terms, x: Array) -> Terms:
    """The terms with each bound at infinity that is a million times further out than its xⱼ ≠ 0."""
    reach = np.where(x == 0, np.inf, 1e6 * np.abs(x))
    lower = np.where(terms.lower < -reach, -np.inf, terms.lower)
    return terms._replace(lower=lower, upper=np.where(terms.upper > reach, np.inf, terms.upper))


def feasible_scale(terms: Terms, z: Array) -> float:
    """The largest θ at which θz keeps the conjugates of the penalised columns finite."""
    if terms.l2:
        return np.inf
    limiting = np.isinf(np.where(z > 0, terms.upper, terms.lower))
    limiting &= (z != 0) & (terms.thresholds > 0)
    return float((terms.thresholds[limiting] / np.abs(z[limiting])).min(initial=np.inf))
