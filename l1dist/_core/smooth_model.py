"""A model whose loss is not least squares.

Its residual is minus the gradient of the loss in z, with the intercept and the covariates at their
best for the given x. So x alone is still the whole point, and scans, pools, paths and checkpoints
serve it as they are. The row weights are the loss's; the columns are only centred and scaled.
"""

import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from l1dist._core.centring import on_scale, standardising
from l1dist._core.covariates import Covariates
from l1dist._core.model import Model
from l1dist._core.unpenalised import Projector
from l1dist._errors import InputError
from l1dist._losses import Loss
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Moments, RowFrame
from l1dist._matrices.transformed import Transformed
from l1dist._penalties.separable import Penalty
from l1dist._point import Point
from l1dist._subproblems.predictor import Fit, Predictor
from l1dist._subproblems.proximal_newton import Hooks, ProximalNewton, Weighted
from l1dist._typing import Array, Indices


class SmoothModel(Model):
    matrix: Transformed

    def __init__(
        self,
        loss: Loss,
        matrix: Matrix,
        b: Array,
        penalty: Penalty,
        *,
        row_weights: Array | None = None,
        fit_intercept: bool = False,
        standardize: bool = False,
        covariates: Array | None = None,
        names: Sequence[Any] | None = None,
        moments: Moments | None = None,
    ) -> None:
        super().__init__(matrix, b, penalty, names=names)
        self.loss, self._frame, factors = loss, RowFrame.of(None, fit_intercept), None
        weights = np.ones(b.size) if row_weights is None else row_weights
        if loss.classifies and abs(weights @ b) >= weights.sum() * (1 - 1e-15):
            raise InputError(
                "the rows that are fitted, those of positive weight, hold only one class"
            )
        if standardize:
            moments = moments or matrix.moments(row_weights)
            self._scales, factors = standardising(moments, weights.sum(), fit_intercept)
            self.penalty = on_scale(penalty, self._scales)
        unweighted = moments if row_weights is None else None
        self.matrix = Transformed(matrix, self._frame, factors, unweighted)
        rows = [np.ones((int(fit_intercept), b.size))]
        if covariates is not None:
            self.covariates = Covariates.of(covariates, row_weights, fit_intercept)
            rows.append(self.covariates.design.T)
        self.predictor = Predictor(loss, b, row_weights, np.concatenate(rows))
        self._offsets = np.zeros(len(self.predictor.design))
        self._offsets[: int(fit_intercept)] = (
            loss.best_intercept(b, weights) if fit_intercept else 0
        )
        plain = row_weights is None and covariates is None and not standardize
        self.plain = plain and penalty.uniform
        """Whether it has no keyword but the intercept and the sign."""
        self._fits: dict[int, tuple[weakref.ref[Array], Fit]] = {}
        self.b_norm = float(np.linalg.norm(self._fit(np.zeros(b.size), self._offsets).residual))

    @property
    def batch(self) -> int:
        """Fewer than for least squares, as each column is weighed anew for several steps."""
        return max(8, super().batch // 3)

    def _fit(self, image: Array, offsets: Array | None = None) -> Fit:
        return self.predictor.fit(image, self._offsets if offsets is None else offsets)

    def _remember(self, fit: Fit) -> Array:
        """The fit's residual, by which `fit_at` finds it for as long as anyone holds that."""
        key, fits = id(fit.residual), self._fits
        watch = weakref.ref(fit.residual, lambda _: fits.pop(key, None))
        fits[key] = watch, fit._replace(residual=np.empty(0))
        return fit.residual

    def fit_at(self, x: Point, residual: Array) -> Fit:
        """The fit of which this is the residual."""
        known = self._fits.get(id(residual))
        return self._fit(self.matrix.combine(*x)) if known is None else known[1]

    def residual(self, x: Point) -> Array:
        return self._remember(self._fit(self.matrix.combine(*x)))

    def residuals(self, images: Array) -> list[Array]:
        fits = [self._fit(images[0])]
        for image in images[1:]:
            fits.append(self._fit(image, fits[-1].offsets))
        return [self._remember(fit) for fit in fits]

    def restricted(
        self, columns: Indices, x: Array, expired: Callable[[], bool], *, reused: bool = False
    ) -> ProximalNewton:
        gathered, room = self.matrix.gather(columns), self.matrix.root.has_room
        hooks = Hooks(self.predictor, self._weigh, self._remember, expired, room)
        return ProximalNewton(hooks, columns, gathered, x, self._offsets, reused=reused)

    def _weigh(self, curvatures: Array) -> Weighted:
        roots, basis = np.sqrt(curvatures), None
        if self.covariates is not None:
            basis = Covariates.of(self.covariates.design, curvatures, self.centred).basis(roots)
        matrix = self.matrix.reframed(RowFrame(curvatures, roots, self.centred, basis))
        return Weighted(roots, matrix.gather)

    def dual_direction(self, x: Point, residual: Array) -> Array:
        """Projected under the curvatures, so that each entry stays in the conjugate's domain."""
        if not self.projects:
            return residual
        columns, (roots, gather) = (
            self.penalty.unpenalised,
            self._weigh(self.fit_at(x, residual).curvatures),
        )
        misfit = np.divide(residual, roots, out=np.zeros(roots.size), where=roots > 0)
        return roots * Projector(gather(columns), self.penalty.terms(columns, 0.0))(
            x.at(columns), misfit
        )

    def dual_to_user(self, y: Array) -> Array:
        return y

    def unpenalised_parts(self, columns: Indices, x: Array) -> tuple[Array, Array | None]:
        scaled = x if self._scales is None else x * self._scales[columns]
        offsets, start = np.empty((len(x), self._offsets.size)), self._offsets
        for k, image in enumerate(self._images(self.matrix, columns, scaled) if start.size else ()):
            offsets[k] = start = self._fit(image, start).offsets
        intercepts = offsets[:, 0] if self.centred else np.zeros(len(x))
        return self._in_user_units(columns, x, intercepts, offsets[:, int(self.centred) :])

    @cached_property
    def lacks_minimum(self) -> bool:
        """Whether the intercept, the covariates and the unpenalised columns can gain forever."""
        columns = self.penalty.unpenalised if not self.penalty.l2 else np.empty(0, np.int64)
        if self.covariates is None and not columns.size:
            return False
        return self.recedes(columns, self.baseline_point[1])

    def recedes(self, columns: Indices, residual: Array) -> bool:
        """Whether, with these columns free, some direction lowers the loss without end.

        `residual` is that of a fit on them; it nearly vanishes in the rows that they separate.
        """
        from l1dist._core.separation import separates

        signs, weights = self.loss.falls_forever(self.b), self.predictor.weights
        counted = slice(None) if weights is None else weights > 0
        sizes = np.abs(residual[counted]) / (1.0 if weights is None else weights[counted])
        if signs is None or sizes.min() > 1e-5:
            return False
        design = np.hstack([self.matrix.gather(columns).dense(), self.predictor.design.T])
        terms, free = self.penalty.terms(columns, 0.0), np.ones(self._offsets.size, bool)
        rises, falls = (np.append(np.isinf(end), free) for end in (terms.upper, terms.lower))
        return separates(signs[counted, np.newaxis] * design[counted], rises, falls)
