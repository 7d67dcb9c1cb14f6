"""What the problems posed on one matrix and target share: norms, the first pass and λ_max."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from l1dist import _plans as plans
from l1dist._core.cohort import Fitting
from l1dist._core.coordinates import EXACT_FIT, Coordinates
from l1dist._core.unpenalised import Projector
from l1dist._errors import InputError
from l1dist._losses import SQUARED, Loss
from l1dist._matrices.base import Matrix, scan_together
from l1dist._matrices.columns import Columns, Moments
from l1dist._matrices.cross_products import CrossProducts, cross_products, pivots_of
from l1dist._matrices.scans import Query, Ranking, Scan, Shortlist, shortlist
from l1dist._matrices.spectrum import spectral_norm
from l1dist._matrices.transformed import Transformed
from l1dist._penalties.separable import Penalty
from l1dist._point import Point
from l1dist._subproblems.proximal_newton import ProximalNewton
from l1dist._subproblems.restricted import Restricted
from l1dist._typing import Array, Indices

_OF_THE_MATRIX = ("column_norms", "spectral_norm")


class Start(NamedTuple):
    """A point within the bounds, its residual b − Ax, and a scan of that."""

    x: Point
    residual: Array
    scan: Scan


class Model(Coordinates):
    """A matrix, a target and a penalty, shared by all problems that are posed on them."""

    loss: Loss = SQUARED
    classes: Array | None = None
    """The two values of b, where the loss classifies."""
    target_names: Sequence[Any] | None = None
    covariate_names: Sequence[Any] | None = None
    targets: tuple[int, ...] = ()
    """The last axis of the user's x, where targets are joint."""
    run = 1
    """How many of the methods' columns stand for one of the user's."""
    cohort: Fitting | None = None
    gram_norms: Array
    """The norms of the vectors whose products were summed into `whole_gram`."""

    def __init__(
        self,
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
        looks_ahead: bool = False,
    ) -> None:
        """`moments` are A's under the row weights, if they are known already.

        `looks_ahead` says that a working set will solve it, so that the first pass may do more
        than scan: form the `whole_gram`, or also rank the columns by the centred b, for its
        `strong_set`. Columns that were not centred all correlate with the mean of b. That swamps
        the first ranking, though a few columns will explain it, and would cost a pass or two.
        """
        self.names, self._looks_ahead = names, looks_ahead and covariates is None
        self._may_form_gram = self._looks_ahead
        self._gram: Array | None = None
        super().__init__(
            matrix, b, penalty, row_weights, fit_intercept, standardize, moments, covariates
        )
        self.b_norm = sqrt(self.b @ self.b)

    def derived(self, *, b: Array | None = None, penalty: Penalty | None = None) -> "Model":
        """The same matrix with another target or penalty, both in the methods' coordinates."""
        model = copy(self)
        for name, member in vars(Model).items():
            if isinstance(member, cached_property) and name not in _OF_THE_MATRIX:
                vars(model).pop(name, None)
        model._looks_ahead = model._may_form_gram = False
        model._gram = self._gram if b is None else None
        model.b = self.b if b is None else b
        model.penalty = self.penalty if penalty is None else penalty
        model.b_norm = float(np.linalg.norm(model.b))
        return model

    def pooled(self) -> "Model | None":
        """The same model on `Matrix.pooled`, if there is one."""
        if (matrix := self.matrix.pooled()) is None:
            return None
        model = copy(self)
        model.matrix = matrix
        return model

    @property
    def batch(self) -> int:
        """How many candidates are worth taking from a scan, however small the support."""
        return plans.batch(self.matrix.layout)

    def residual(self, x: Point) -> Array:
        return self.b - self.matrix.combine(*x)

    def residuals(self, images: Array) -> Any:
        """The residual for each row Ax of `images`, which it may overwrite."""
        return np.subtract(self.b, images, out=images)

    def restricted(
        self, columns: Indices, x: Array, expired: Callable[[], bool], *, reused: bool = False
    ) -> Restricted | ProximalNewton:
        """The problem on some columns, from their coefficients x."""
        gram = self._gram if columns.size == self.matrix.shape[1] and _in_order(columns) else None
        gathered, room = self.matrix.gather(columns), self.matrix.root.has_room
        return Restricted(gathered, self.b, x, expired, reused=reused, gram=gram, room=room)

    @cached_property
    def column_norms(self) -> Array:
        norms = self.matrix.column_norms()
        if not norms.all():
            sizes = np.abs(self.matrix.rmatvec(self.b / (self.b_norm or 1))[norms == 0])
            if ((sizes > 0) & (sizes < 1e-150)).any():
                raise InputError("a column of A is too small to square in float64; rescale it")
        return norms

    @cached_property
    def spectral_norm(self) -> float:
        """An estimate of ‖A‖₂, usually a few per cent low."""
        return spectral_norm(self.matrix)

    @cached_property
    def ranking_by_angle(self) -> Ranking:
        """Scores a column by |aⱼᵀy|/‖aⱼ‖, where its bounds let it move that way."""
        return self.penalty.ranking_by(self.column_norms)

    @cached_property
    def pinned_columns(self) -> Columns:
        return self.matrix.gather(self.penalty.pinned)

    @property
    def projects(self) -> bool:
        """Whether `dual_direction` differs from the residual."""
        return bool(self.penalty.unpenalised.size) and not self.penalty.l2

    @cached_property
    def _projector(self) -> Projector:
        columns = self.penalty.unpenalised
        return Projector(self.matrix.gather(columns), self.penalty.terms(columns, 0.0))

    def dual_direction(self, x: Point, residual: Array) -> Array:
        """A vector near `residual`, of which some multiple is dual feasible."""
        if not self.projects:
            return residual
        return self._projector(x.at(self.penalty.unpenalised), residual)

    def sharpened(self, scan: Scan, query: Query) -> Scan:
        """A scan with its listed correlations taken again, from columns centred entry by entry.

        A scan centres only the vector, which loses digits where a mean dwarfs the spread.
        """
        columns = scan.found.columns
        if not (self.centred and self.matrix.cheap_columns and columns.size):
            return scan
        values = self.matrix.gather(columns).rmatvec(scan.vector)
        scores = query.ranking.take(columns).scores(values)
        return scan._replace(found=Shortlist(columns, values, scores, scan.found.ceiling))

    @cached_property
    def baseline_point(self) -> tuple[Point, Array]:
        """The solution for infinite λ, and its residual."""
        pinned = self.penalty.pinned
        if not pinned.size:
            zero = Point.of(np.zeros(0))
            return zero, self.b if self.loss.quadratic else self.residual(zero)
        terms = self.penalty.terms(pinned, 1.0)
        nearest, penalised = np.clip(0, terms.lower, terms.upper), terms.thresholds > 0
        lower, upper = (np.where(penalised, nearest, end) for end in (terms.lower, terms.upper))
        fit = self.restricted(pinned, nearest, lambda: False)
        fit.solve_exactly(
            terms._replace(thresholds=np.zeros(pinned.size), lower=lower, upper=upper)
        )
        return Point.of(fit.x, pinned), fit.residual

    @property
    def whole_gram(self) -> Array | None:
        """The Gram matrix of [A, b], where it was taken, or is the cheapest way to begin."""
        if self._may_form_gram:
            self._may_form_gram, matrix = False, self.matrix
            if matrix.root.whole is not None and plans.starts_with_gram(matrix.layout):
                self.take_gram(self.cross_products(self._frame and self._frame.weights))
        return self._gram

    def cross_products(self, weights: Array | None, rows: slice | None = None) -> CrossProducts:
        """Of a dense A in memory and b, both as the user gave them but for a shift."""
        whole = self.matrix.root.whole
        assert whole is not None
        return cross_products(whole, self._pivots, self._unweighted_b, weights, rows)

    @cached_property
    def _pivots(self) -> Array:
        whole = self.matrix.root.whole
        assert whole is not None
        return (
            pivots_of(whole, self._frame.weights) if self._frame and self.centred else whole.means
        )

    def take_gram(self, products: CrossProducts) -> bool:
        """Set `whole_gram` from the cross products of all rows, unless they are unsound."""
        if not products.sound(self.centred):
            return False
        self._gram = products.gram(self.centred)
        self.gram_norms = np.sqrt(products.sums.diagonal()[:-1])
        if isinstance(self.matrix, Transformed):
            self.matrix.remember_means(slice(None), products.means)
            self.matrix.scale_gram(self._gram, self.gram_norms)
        return True

    @cached_property
    def baseline(self) -> Start:
        """`baseline_point` with its scan, which both `lambda_max` and a cold start need."""
        (x, residual), query = self.baseline_point, self.baseline_query()
        if self.whole_gram is not None and query.vector is self.b:
            correlations = self.whole_gram[-1, :-1]
            return Start(x, residual, Scan(residual, shortlist(correlations, query), correlations))
        if not (self._looks_ahead and self._mean_may_mislead(residual)):
            return Start(x, residual, self.matrix.scan([query])[0])
        scan, ahead = self.matrix.scan([query, query._replace(vector=residual - residual.mean())])
        return Start(x, residual, scan._replace(strong_set=ahead.found.columns))

    def baseline_query(self) -> Query:
        vector = self.dual_direction(*self.baseline_point)
        return Query(vector, self.penalty.ranking, self.batch, rough=True)

    def _mean_may_mislead(self, residual: Array) -> bool:
        """Whether it and a sample of dense columns have means well beyond chance."""
        matrix, (m, n) = self.matrix, self.matrix.shape
        dense = matrix.cheap_columns and matrix.column_entries >= m and not self.centred
        if not dense or n <= 4 * self.batch or residual.sum() ** 2 <= 9 * (residual @ residual):
            return False
        sample = matrix.gather(np.arange(8) * (n // 8))
        sums = sample.rmatvec(np.ones(m))
        return bool(sums @ sums > 9 * sample.squared_norms().sum())

    @cached_property
    def unexplained(self) -> float:
        """The norm of what the unpenalised columns leave of b, beside which a fit is exact."""
        if not self.penalty.unpenalised.size:
            return self.b_norm
        return max(float(np.linalg.norm(self.baseline.residual)), 1e-7 * self.b_norm)

    @cached_property
    def _top_above_rounding(self) -> float:
        """The baseline's top score, among the correlations that are more than rounding error."""
        scan, matrix, gram = self.baseline.scan, self.matrix, self.whole_gram
        found = (self.sharpened(scan, self.baseline_query()) if gram is None else scan).found
        if not self.projects and not (matrix.cheap_scans and matrix.cheap_columns):
            return found.top
        for listed in (found.best(1), found) if found.columns.size else ():
            if gram is None:
                norms = np.sqrt(matrix.gather(listed.columns).squared_norms())
            else:
                norms = np.sqrt(np.abs(gram.diagonal()[listed.columns]))
            real = np.abs(listed.values) > EXACT_FIT * norms * self.b_norm
            if real.any():
                return float(listed.scores[real].max())
        return 0.0

    def lambda_max(self) -> float:
        """The least λ at which every penalised coefficient is as near to zero as it may be."""
        if not self.penalty.penalises:
            return 0.0
        x, residual, scan = self.baseline
        if np.linalg.norm(residual) <= EXACT_FIT * self.b_norm:
            return 0.0
        if not self.penalty.forced.size:
            return self._top_above_rounding
        pinned = self.penalty.pinned
        terms, values = self.penalty.terms(pinned, 1.0), x.at(pinned)
        outward = np.sign(values) * (self.pinned_columns.rmatvec(residual) - terms.l2 * values)
        movable = (terms.thresholds > 0) & (terms.lower < terms.upper)
        return float((outward[movable] / terms.thresholds[movable]).max(initial=scan.found.top))


def _in_order(columns: Indices) -> bool:
    return bool((columns[1:] > columns[:-1]).all())


def share_baselines(models: Sequence[Model]) -> None:
    """Find the baselines of several models on one matrix in a single scan."""
    waiting = [
        model
        for model in models
        if "baseline" not in vars(model) and model.penalty.penalises and model.whole_gram is None
    ]
    requests = [(model.matrix, model.baseline_query()) for model in waiting]
    for model, scan in zip(waiting, scan_together(requests) if waiting else [], strict=True):
        model.baseline = Start(*model.baseline_point, scan)
