"""The columns on which the coordinator solves, and the rule by which scans change them."""

from collections.abc import Callable, Sequence

import numpy as np

from l1dist._core.model import FIRST_CANDIDATES, Model
from l1dist._core.point import Point
from l1dist._matrices.scans import Shortlist
from l1dist._subproblems.restricted import Restricted
from l1dist._typing import Array, Indices

NEAR = 0.9
"""Columns that score above this share of λ are worth holding, as they may enter next."""


class Outgrown(Exception):
    """The working set would not fit in the coordinator's memory."""


class WorkingSet:
    """The support, the pinned columns and the best candidates, with the problem on them."""

    def __init__(
        self, model: Model, x: Point, pinned: Indices, expired: Callable[[], bool] = lambda: False
    ) -> None:
        self._model, self._pinned = model, pinned
        self.columns = np.union1d(x.columns, pinned)
        self._check_room(self.columns.size)
        gathered = model.matrix.gather(self.columns)
        self.restricted = Restricted(gathered, model.b, x.at(self.columns), expired)

    @property
    def x(self) -> Point:
        return Point.of(self.restricted.x, self.columns)

    @property
    def residual(self) -> Array:
        return self.restricted.residual

    @property
    def intake(self) -> int:
        """How many columns may join at once."""
        support, rows = np.count_nonzero(self.restricted.x), self._model.matrix.shape[0]
        if self._model.penalty.homogeneous:  # then some solution has at most m nonzeros
            return int(max(min(FIRST_CANDIDATES, 2 * rows), min(support, rows // 3)))
        return int(max(FIRST_CANDIDATES, support))

    @property
    def wanted(self) -> int:
        """The length of shortlist to ask for: the support scores high too."""
        return self.intake + int(np.count_nonzero(self.restricted.x))

    def outsiders(self, found: Shortlist, score: float) -> int:
        """How many listed columns outside the set score above `score`."""
        return int(np.count_nonzero(~np.isin(found.columns[found.scores > score], self.columns)))

    def refresh(self, found: Shortlist, floor: float, *, drop: bool = True) -> None:
        """Take in the best listed columns above `floor`, and drop idle ones not listed."""
        outside = ~np.isin(found.columns, self.columns) & (found.scores > floor)
        candidates = Shortlist(*(field[outside] for field in found[:3]), 0.0)
        joining = candidates.best(self.intake).columns
        self.change(joining, [found.columns] if drop else None)

    def change(self, joining: Indices, keep: Sequence[Indices] | None) -> None:
        """Add `joining`. Unless `keep` is None, drop the columns at zero that it does not name."""
        if not joining.size:
            return
        kept = np.arange(self.columns.size)
        if keep is not None:
            named = np.isin(self.columns, np.concatenate([self._pinned, *keep]))
            kept = kept[named | (self.restricted.x != 0)]
        self._check_room(kept.size + joining.size)
        self.columns = np.concatenate([self.columns[kept], np.sort(joining)])
        self.restricted.follow(self._model.matrix.gather(self.columns), kept)

    def solve(self, lam: float, accuracy: float | None) -> None:
        """Solve on the set to a relative `accuracy` in the slopes, or with None exactly."""
        terms = self._model.penalty.terms(self.columns, lam)
        if accuracy is None:
            self.restricted.solve_exactly(terms)
        else:
            self.restricted.solve(terms, accuracy)

    def _check_room(self, count: int) -> None:
        if not self._model.matrix.fits(count):
            raise Outgrown
