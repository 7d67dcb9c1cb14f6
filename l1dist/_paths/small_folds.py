"""Folds of a small array: each is a copy of its rows, whose whole path is one call of a kernel."""

from collections.abc import Sequence

import numpy as np

from l1dist._execution.threads import map_threads
from l1dist._kernels.small import by_lines, solve_small
from l1dist._paths.folds import Fold
from l1dist._paths.held_out import Errors, Unsuited
from l1dist._paths.solver import PathSpec, Solver, make_models
from l1dist._plans import fold_in_kernel
from l1dist._typing import Array

_MOST_CANCELLATION = 1e7  # of the intercept's terms, over a typical residual


class InKernels:
    """For a plain model. The folds' work is done again whenever the grid grows."""

    def __init__(
        self, solver: Solver, folds: Sequence[Fold], whole: PathSpec, array: Array
    ) -> None:
        self.model = make_models(solver.inputs, [whole])[0]
        self._folds, self._whole, self._array, self._controls = folds, whole, array, solver.controls

    def errors(self, lams: Array, first: int, until: int) -> Errors:
        if not lams[until - 1] > 0 or self._controls.expired():
            raise Unsuited
        found = map_threads(lambda fold: self._errors(fold, lams[:until]), self._folds)
        errors, nonzeros = np.transpose(found, (1, 2, 0))[:, first:]
        return Errors(errors, np.ones(errors.shape, bool), nonzeros, np.nan * errors)

    def _errors(self, fold: Fold, lams: Array) -> Array:
        A, b, model = self._array, self._whole.b, self.model
        training, test = (
            np.repeat(np.arange(b.size), w.astype(int)) for w in fold.weights(b.size, None)
        )
        rows = A.take(training, 0) if A.flags.c_contiguous else A.T.take(training, 1).T
        (m, n), lams = rows.shape, lams * (training.size / b.size)
        batch, room = fold_in_kernel(model.matrix.layout)
        l2s = model.penalty.l2 * m / b.size + self._whole.ridge * lams
        posed = (
            by_lines(rows),
            rows.flags.c_contiguous,
            b[training],
            lams,
            False,
            l2s,
            model.centred,
        )
        limits = float(model.penalty.lower[0]), self._controls.tol, batch, np.empty((room, m))
        columns, path = np.empty(room, np.int64), np.zeros((lams.size, room + 1))
        solved, last = solve_small(*posed, *limits, columns, path, np.zeros(n), np.empty(m))
        model.matrix.usage.products += last.rounds + 1
        if solved < lams.size or last.intercept_terms > _MOST_CANCELLATION * np.sqrt(
            last.square / m
        ):
            raise Unsuited
        x = path[:, : last.gathered]
        misfits = x @ A[test][:, columns[: last.gathered]].T + path[:, -1:] - b[test]
        return np.array([np.einsum("ki,ki->k", misfits, misfits) / test.size, (x != 0).sum(axis=1)])
