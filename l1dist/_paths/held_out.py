"""The errors on held-out rows, along a grid that may grow: from Gram matrices, or from paths."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from l1dist._core.centring import on_scale
from l1dist._core.driver import Controls
from l1dist._core.model import Model
from l1dist._core.path import tabulate
from l1dist._execution.threads import Item, Output, map_threads
from l1dist._losses.scores import area_under_curve
from l1dist._matrices.cross_products import CrossProducts
from l1dist._paths.fan_out import paths_for
from l1dist._paths.folds import Fold
from l1dist._paths.gram_path import GramPath
from l1dist._paths.solver import Found, PathSpec, Solver, make_models
from l1dist._penalties.separable import Penalty
from l1dist._plans import Layout, worth_threads
from l1dist._typing import Array


class Errors(NamedTuple):
    """A row for each λ, and a column for each fold."""

    errors: Array
    certified: Array
    nonzeros: Array
    areas: Array
    """Under the ROC curve; NaN unless the loss classifies and the fold has both classes."""


class HeldOut(Protocol):
    model: Model
    """Of all rows."""

    def errors(self, lams: Array, first: int, until: int) -> Errors:
        """At lams[first:until], going on from the last call; fewer if the path is cut short."""


class Unsuited(Exception):
    """The Gram matrices cannot certify these folds."""


class OnGrams:
    """Each row of A is read once, into its test fold's sums; a training set is the rest of them."""

    def __init__(self, solver: Solver, folds: Sequence[Fold], whole: PathSpec) -> None:
        self.model = model = make_models(solver.inputs, [whole])[0]
        self._controls, rows, weights = solver.controls, whole.b.size, whole.row_weights

        def summed(fold: Fold, side: int) -> CrossProducts:
            if side and isinstance(fold.test, slice):
                return model.cross_products(weights, fold.test)
            return model.cross_products(fold.weights(rows, weights)[side])

        tests = [summed(fold, 1) for fold in folds]
        runs = all(isinstance(fold.test, slice) for fold in folds)
        if runs or np.all(sum(fold.weights(rows, None)[1] for fold in folds) == 1):
            total = tests[0]._replace(sums=tests[0].sums.copy())
            for test in tests[1:]:
                np.add(total.sums, test.sums, out=total.sums)
        else:
            total = model.cross_products(weights)
        if not model.take_gram(total):
            raise Unsuited
        penalty = solver.inputs.penalty()
        standardize = bool(solver.inputs.keywords.standardize)

        def prepare(k: int) -> _GramFold:
            apart = folds[k].training is not None
            training = summed(folds[k], 0) if apart else total.without(tests[k])
            return _GramFold(training, tests[k], total, model, penalty, whole.ridge, standardize)

        self._folds = self._each(prepare, range(len(folds)))
        self._whole, self._most = None, solver.max_nonzero
        if self._most is not None and model.whole_gram is not None:
            self._whole = GramPath(model.whole_gram, model.gram_norms, model.penalty, whole.ridge)

    def _each(self, function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
        n = self.model.matrix.shape[1]
        if worth_threads(Layout(n, n, n * n)):
            return map_threads(function, items)
        return [function(item) for item in items]

    def errors(self, lams: Array, first: int, until: int) -> Errors:
        lams, controls = lams[first:until], self._controls
        if not lams[-1] > 0:
            raise Unsuited
        if self._whole is not None and self._most is not None:
            points = _certified(self._whole, lams, controls, self._most)
            lams = lams[: len(points) - (np.count_nonzero(points[-1]) > self._most)]
        if not lams.size:
            return Errors(*np.empty((4, 0, len(self._folds))))
        errors, nonzeros = zip(
            *self._each(lambda f: f.errors(lams, controls), self._folds), strict=True
        )
        certified = np.ones((lams.size, len(errors)), bool)
        return Errors(np.array(errors).T, certified, np.array(nonzeros).T, np.nan * certified)


def _certified(path: GramPath, lams: Array, controls: Controls, most: int) -> Array:
    points, verdicts = path.solve(lams, controls.tol, most, controls.expired)
    if verdicts.passed(controls.tol) < len(points) or controls.expired():
        raise Unsuited
    return points


class _GramFold:
    def __init__(
        self,
        training: CrossProducts,
        test: CrossProducts,
        total: CrossProducts,
        model: Model,
        penalty: Penalty,
        ridge: float,
        standardize: bool,
    ) -> None:
        self._test, self._share = test, training.mass / total.mass
        self._shifts = training.shifts if model.centred else None
        gram, self._scales = training.gram(model.centred), None
        norms = np.sqrt(np.maximum(total.sums.diagonal(), training.sums.diagonal())[:-1])
        if standardize:
            squares = (training.sums.diagonal()[:-1] - training.mass * training.shifts**2)[:-1]
            floors = 1e-6 * norms[:-1] ** 2 + 1e-26 * training.mass * training.means**2
            if (squares <= floors)[norms[:-1] > 0].any():  # constant, or lost to cancellation
                raise Unsuited
            self._scales = np.where(squares > 0, np.sqrt(squares / training.mass), 1.0)
            factors = np.append(1 / self._scales, 1.0)
            gram *= np.multiply.outer(factors, factors)
            norms, penalty = norms * factors, on_scale(penalty, self._scales)
        self._path = GramPath(gram, norms, penalty.with_l2(penalty.l2 * self._share), ridge)

    def errors(self, lams: Array, controls: Controls) -> tuple[Array, Array]:
        """The mean squared errors on the test rows, and the sizes of the supports."""
        sums = self._test.sums
        x = _certified(self._path, self._share * lams, controls, len(sums))
        # A misfit is C·v, for the C of `CrossProducts`.
        v = np.zeros((lams.size, len(sums)))
        v[:, :-2], v[:, -2] = x if self._scales is None else x / self._scales, -1.0
        if self._shifts is not None:
            v[:, -1] = -(v[:, :-1] @ self._shifts)
        used = np.flatnonzero(v.any(axis=0))
        if 2 * used.size < len(sums):
            v, sums = v[:, used], sums[used[:, np.newaxis], used]
        errors = np.maximum(np.einsum("kj,kj->k", v @ sums, v), 0) / self._test.mass
        return errors, (x != 0).sum(axis=1)


class OnWalks:
    """Each fold is a continuation of its own, under row weights."""

    def __init__(self, solver: Solver, folds: Sequence[Fold], whole: PathSpec) -> None:
        rows, weights = len(whole.b), whole.row_weights
        trainings, self._tests = zip(*(fold.weights(rows, weights) for fold in folds), strict=True)
        mass = rows if weights is None else weights.sum()
        specs = [
            whole._replace(row_weights=w, share=w.sum() / mass, capped=False) for w in trainings
        ]
        self.model, *self._models = make_models(solver.inputs, [whole, *specs])
        # Where scans are dear, the path of all rows rides along, and the last solve needs none.
        self._rides = not solver.inputs.matrix.cheap_scans or solver.max_nonzero is not None
        self.paths = paths_for(
            solver,
            [whole, *specs] if self._rides else specs,
            [self.model, *self._models] if self._rides else self._models,
        )
        self._b, self._tol = whole.b, solver.controls.tol
        self._covariates = solver.inputs.beside.covariates
        self.whole: Found | None = None

    def errors(self, lams: Array, first: int, until: int) -> Errors:
        found = self.paths.advance(lams, until)
        self.whole, found = (found[0], found[1:]) if self._rides else (None, found)
        parts = [Found(f.points[first:], f.certificates[first:], f.method) for f in found]
        errors = [
            self._errors(*each) for each in zip(self._models, parts, self._tests, strict=True)
        ]
        certified = [[each.error <= self._tol for each in part.certificates] for part in parts]
        nonzeros = [[x.columns.size for x in part.points] for part in parts]
        means, areas = np.transpose(errors, (1, 2, 0))
        return Errors(means, np.array(certified, bool).T, np.array(nonzeros).T, areas)

    def _errors(self, model: Model, found: Found, weights: Array) -> Array:
        """The mean deviance, which for least squares is the mean squared error; and the area."""
        if not found.points:
            return np.empty((2, 0))
        features, table = tabulate(model, found.points, found.certificates)
        tested = weights.nonzero()[0]
        z = model.predictions(features, table["x"], tested) + table["intercept"][:, np.newaxis]
        if self._covariates is not None:
            z += np.einsum("ic,lc...->li...", self._covariates[tested], table["covariate_x"])
        b, weights, areas = self._b[tested], weights[tested], [np.nan] * len(z)
        if model.loss.classifies:
            areas = [area_under_curve(b > 0, scores, weights) for scores in z]
        losses = model.loss.value(b, z).reshape(len(z), len(b), -1).mean(axis=2)
        return np.array([2 * losses @ weights / weights.sum(), areas])
