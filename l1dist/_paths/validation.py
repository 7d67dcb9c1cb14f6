"""Cross-validation: how far down the grid it goes, and what it chooses."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from l1dist._core.driver import Outcome, drive
from l1dist._core.model import Model
from l1dist._core.penalised import lasso_on
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._paths.folds import Fold
from l1dist._paths.grids import LEAST_RATIO, continued
from l1dist._paths.held_out import Errors, HeldOut, OnGrams, OnWalks, Unsuited
from l1dist._paths.small_folds import InKernels
from l1dist._paths.solver import PathSpec, Solver
from l1dist._typing import Array

_SETTLED = 1e-4  # of the error: what a last factor of ten in λ may still gain


class Curve(NamedTuple):
    """The errors of each fold along the falling `lams`."""

    lams: Array
    errors: Array
    certified: Array
    """For each λ, whether every fold's solution is."""
    areas: Array
    held_out: HeldOut

    @property
    def mean(self) -> Array:
        return self.errors.sum(axis=1) / self.errors.shape[1]

    @property
    def standard_error(self) -> Array:
        folds = self.errors.shape[1]
        return self.errors.std(axis=1, ddof=1) / np.sqrt(folds) if folds > 1 else 0 * self.mean

    def choice(self, one_standard_error: bool = False) -> int:
        mean = self.mean
        best = int(np.argmin(mean))
        if one_standard_error:
            return int(np.argmax(mean <= mean[best] + self.standard_error[best]))
        return best


def cross_validate(
    solver: Solver,
    folds: Sequence[Fold],
    whole: PathSpec,
    grid_of: Callable[[Model], Array],
    length: int,
    *,
    patience: int | None = None,
    goes_on: bool = False,
) -> Curve:
    """`grid_of` makes the grid, of about `length`, from the model of all rows."""
    array = solver.small_array(len(folds), length) if patience is None else None
    if array is not None or solver.paths_by_gram(len(folds), length):
        with suppress(Unsuited):
            held_out = (
                OnGrams(solver, folds, whole)
                if array is None
                else InKernels(solver, folds, whole, array)
            )
            return _follow(held_out, grid_of(held_out.model), patience, goes_on)
    on_walks = OnWalks(solver, folds, whole)
    on_walks.paths.begin()
    return _follow(on_walks, grid_of(on_walks.model), patience, goes_on)


def _follow(held_out: HeldOut, lams: Array, patience: int | None, goes_on: bool) -> Curve:
    asked, best, parts, count = lams.size, 0, [], 0
    while True:
        until = lams.size if patience is None else min(lams.size, best + patience + 1)
        parts.append(held_out.errors(lams, count, until))
        found = (
            parts[0] if len(parts) == 1 else Errors(*map(np.concatenate, zip(*parts, strict=True)))
        )
        count, certified = len(found.errors), np.asarray(found.certified.all(axis=1))
        if not count:
            raise InputError(
                "even the first λ has more than max_nonzero nonzeros; give larger lams"
            )
        # Below the grid that was asked for, the curve ends where float64 does.
        kept = count if certified[asked:].all() else asked + int(certified[asked:].argmin())
        curve = Curve(
            lams[:kept], found.errors[:kept], certified[:kept], found.areas[:kept], held_out
        )
        best = curve.choice()
        if kept < until or (patience is not None and kept > best + patience):
            return curve
        if kept == lams.size:
            if not (goes_on and _may_gain_below(curve, found.nonzeros, best)):
                return curve
            lams = continued(lams, lams[-1] / 10)


def _may_gain_below(curve: Curve, nonzeros: Array, best: int) -> bool:
    lams, mean, (m, n) = curve.lams, curve.mean, curve.held_out.model.matrix.shape
    if not lams[-1] > 10 * LEAST_RATIO * lams[0] or not curve.certified[-1]:
        return False
    earlier = min(int(np.searchsorted(-lams, -10 * lams[-1])), max(0, lams.size - 2))
    if best == lams.size - 1:
        flat = lams.size > 1 and mean[earlier] - mean[-1] <= _SETTLED * mean[-1]
        return not (flat and nonzeros[-1].min() >= min(n, m / 2))
    # Columns in large units can hold the curve on a plateau, before the others have their turn.
    waiting = (nonzeros[earlier] == nonzeros[-1]).all() and nonzeros[-1].max() < min(n, m / 2)
    return bool(waiting and mean[-1] <= mean[best] + curve.standard_error[best])


def fit_at(solver: Solver, curve: Curve, chosen: int, ridge: float = 0.0) -> tuple[Model, Outcome]:
    """The solution for all rows at one λ of the curve, and the model that it belongs to."""
    model, lam = curve.held_out.model, curve.lams[chosen]
    if ridge:
        model = model.derived(penalty=model.penalty.with_l2(model.penalty.l2 + ridge * lam))
    whole = curve.held_out.whole if isinstance(curve.held_out, OnWalks) else None
    if whole is not None:
        return model, solver.outcome(model, whole, chosen, chosen + 1)
    return model, drive(lasso_on(model, lam), solver.method, solver.lone_controls)


def with_doubts(solver: Solver, result: Result, doubtful: int) -> Result:
    """The result, which is no success if its λ was chosen among `doubtful` uncertified points."""
    if result.converged and doubtful:
        result.status = solver.shortfall()
        result.message = f"λ was chosen on a curve with {doubtful} uncertified points"
    return result
