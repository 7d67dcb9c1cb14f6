"""The columns on which the coordinator solves, and the rule by which scans change them."""

from collections.abc import Callable

import numpy as np

from l1dist._core.model import Model
from l1dist._core.point import Point
from l1dist._kernels.lookup import positions_in
from l1dist._matrices.scans import Query, Scan, Shortlist, shortlist
from l1dist._subproblems.restricted import Restricted
from l1dist._typing import Array, Indices

NEAR = 0.9
"""Columns that score above this share of λ are worth holding, as they may enter next."""


class Outgrown(Exception):
    """The working set would not fit in the coordinator's memory."""


class WorkingSet:
    """The support, the pinned columns and the best candidates, with the problem on them."""

    def __init__(
        self,
        model: Model,
        x: Point,
        pinned: Indices,
        expired: Callable[[], bool],
        *,
        reused: bool = False,
    ) -> None:
        self._model, self._pinned, self._batch = model, pinned, model.batch
        self.columns = np.union1d(x.columns, pinned)
        self._check_room(self.columns.size)
        gathered = model.matrix.gather(self.columns)
        self.restricted = Restricted(gathered, model.b, x.at(self.columns), expired, reused=reused)

    @property
    def x(self) -> Point:
        return Point.of(self.restricted.x, self.columns)

    @property
    def residual(self) -> Array:
        return self.restricted.residual

    @property
    def intake(self) -> int:
        """How many columns may join at once."""
        support, rows = int(np.count_nonzero(self.restricted.x)), self._model.matrix.shape[0]
        if self._model.penalty.homogeneous:  # then some solution has at most m nonzeros
            support = min(support, rows // 2)
        return max(self._batch, support)

    @property
    def wanted(self) -> int:
        """The length of shortlist to ask for: the support scores high too."""
        return self.intake + int(np.count_nonzero(self.restricted.x))

    @property
    def overdetermined(self) -> bool:
        """Whether it holds every column of a tall matrix."""
        return self._model.tall and self.columns.size == self._model.matrix.shape[1]

    def outsiders(self, found: Shortlist, score: float) -> int:
        """How many listed columns outside the set score above `score`."""
        return int(
            np.count_nonzero(positions_in(self.columns, found.columns[found.scores > score]) < 0)
        )

    def scan(self, query: Query) -> Scan:
        """The answer to `query`; at no product, if the last solve has left every correlation."""
        matrix, known = self._model.matrix, self.restricted.known_correlations
        if known is None or query.vector is not self.residual or known.size < matrix.shape[1]:
            return matrix.scan([query])[0]
        correlations = Point(self.columns, known).dense(known.size)
        return Scan(query.vector, matrix.checked(shortlist(correlations, query)), correlations)

    def refresh(self, scan: Scan, floor: float) -> None:
        """Take in the best listed columns above `floor`, and drop the idle ones not listed."""
        found = scan.found
        outside = (positions_in(self.columns, found.columns) < 0) & (found.scores > floor)
        candidates = Shortlist(
            found.columns[outside], found.values[outside], found.scores[outside], 0
        )
        if scan.prospects is None:
            joining = candidates.best(self.intake).columns
        else:
            prospects = scan.prospects[positions_in(self.columns, scan.prospects) < 0]
            joining = np.union1d(prospects, candidates.best(self.intake // 8).columns)
        n = self._model.matrix.shape[1]
        if n <= self._batch and self._model.tall and 4 * joining.size > 3 * n:  # the rest follow
            joining = np.setdiff1d(np.arange(n), self.columns)
        self.change(joining, found.columns, scan)

    def change(self, joining: Indices, keep: Indices, scan: Scan | None = None) -> None:
        """Add `joining`, and drop the columns at zero that `keep` does not name."""
        named = positions_in(np.concatenate([self._pinned, keep]), self.columns) >= 0
        kept = np.flatnonzero(named | (self.restricted.x != 0))
        if not joining.size and 4 * kept.size >= 3 * self.columns.size:
            return
        self._check_room(kept.size + joining.size)
        self.columns = np.concatenate([self.columns[kept], np.sort(joining)])
        known = None
        # A centred model's scans are less accurate than its gathered columns.
        if scan and scan.vector is self.residual and scan.correlations is not None:
            known = None if self._model.centred else scan.correlations[self.columns]
        self.restricted.follow(self._model.matrix.gather(self.columns), kept, known)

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
