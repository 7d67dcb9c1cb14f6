"""The columns on which the coordinator solves, and the rule by which scans change them."""

from collections.abc import Callable

import numpy as np

from l1dist._core.model import Model
from l1dist._kernels.lookup import positions_in
from l1dist._matrices.scans import Query, Scan, Shortlist, shortlist
from l1dist._plans import describe, path_intake, samples_rows, takes_every_column
from l1dist._point import Point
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
        self.model, self._pinned, self._batch = model, pinned, model.batch
        self._expired, self._reused, self._may_take_all = expired, reused, True
        self.shrinks = False
        """It holds every column for one rough solve, and will then drop the idle ones."""
        if model.whole_gram is None:
            columns = np.union1d(x.columns, pinned) if x.columns.size else pinned
            self._hold(model.penalty.whole_blocks(columns), x)
        else:
            self._hold(np.arange(model.matrix.shape[1]), x)

    def _hold(self, columns: Indices, x: Point) -> None:
        self._check_room(columns.size)
        self.columns, values = columns, x.at(columns) if x.columns.size else np.zeros(columns.size)
        self.restricted = self.model.restricted(columns, values, self._expired, reused=self._reused)

    @property
    def x(self) -> Point:
        return Point.of(self.restricted.x, self.columns)

    @property
    def residual(self) -> Array:
        return self.restricted.residual

    @property
    def intake(self) -> int:
        """How many columns may join at once."""
        support, rows = int(np.count_nonzero(self.restricted.x)), self.model.matrix.shape[0]
        if self.model.penalty.homogeneous:  # then some solution has at most m nonzeros
            support = min(support, rows // 2)
        if self._reused and support > self._batch:
            support = path_intake(self.model.matrix.layout, support, self.model.matrix.has_room)
        return max(self._batch, support)

    @property
    def wanted(self) -> int:
        """The length of shortlist to ask for: the support scores high too."""
        return self.intake + int(np.count_nonzero(self.restricted.x))

    @property
    def whole(self) -> bool:
        """Whether it holds every column."""
        return self.columns.size == self.model.matrix.shape[1]

    @property
    def plan(self) -> dict[str, str]:
        """How the last solve was made, for `Result.extras`."""
        matrix = self.model.matrix
        in_place = self.restricted.columns.layout.by_rows == matrix.layout.by_rows
        viewed = in_place and matrix.root.whole is not None
        return describe(self.restricted.last_plan, whole=self.whole, viewed=viewed)

    def outsiders(self, found: Shortlist, score: float) -> int:
        """How many listed columns outside the set score above `score`."""
        if self.whole:
            return 0
        return int(
            np.count_nonzero(positions_in(self.columns, found.columns[found.scores > score]) < 0)
        )

    def scan(self, query: Query) -> Scan:
        """The answer to `query`. A set of every column has it, and more accurately than a scan."""
        matrix = self.model.matrix
        if not self.whole or query.vector is not self.residual:
            return matrix.scan([query])[0]
        correlations = Point(self.columns, self.restricted.correlations).dense(self.columns.size)
        return Scan(query.vector, matrix.checked(shortlist(correlations, query)), correlations)

    def refresh(self, scan: Scan, floor: float, lam: float | None = None) -> None:
        """Take in the best listed columns above `floor`, and drop the idle ones not listed.

        Given the final `lam`, it may take in every column instead.
        """
        if self.whole and self.shrinks and self.restricted.x.any():
            self.shrinks = False
            return self._change(np.empty(0, np.int64), scan.found.columns, scan)
        if not self.whole:
            joining = self._candidates(scan, floor)
            if not (lam and self._may_take_all and self._pays_to_take_all(scan, lam, joining.size)):
                return self.change(joining, scan.found.columns, scan)
            self._hold(np.arange(self.model.matrix.shape[1]), self.x)
            layout, self._may_take_all = self.model.matrix.layout, False
            self.shrinks = not (self._reused or layout.by_rows) and samples_rows(layout)
        if scan.vector is self.model.b is self.residual and scan.correlations is not None:
            self.restricted.move_to(self.restricted.x, scan.correlations[self.columns])

    def _candidates(self, scan: Scan, floor: float) -> Indices:
        found = scan.found
        outside = (positions_in(self.columns, found.columns) < 0) & (found.scores > floor)
        candidates = Shortlist(
            found.columns[outside], found.values[outside], found.scores[outside], 0
        )
        if scan.strong_set is None:
            best = candidates.best(self.intake)
            return best.columns[np.argsort(-best.scores)]
        strong_set = scan.strong_set[positions_in(self.columns, scan.strong_set) < 0]
        return np.union1d(strong_set, candidates.best(self.intake // 8).columns)

    def _pays_to_take_all(self, scan: Scan, lam: float, joining: int) -> bool:
        matrix, (m, n) = self.model.matrix, self.model.matrix.shape
        if not joining or m < n or scan.correlations is None or matrix.root.whole is None:
            return False
        above = np.count_nonzero(self.model.penalty.ranking.scores(scan.correlations) > lam)
        return takes_every_column(
            matrix.layout, self.columns.size + joining, int(above), scan.found.top / lam
        )

    def change(self, joining: Indices, keep: Indices, scan: Scan | None = None) -> None:
        """Add `joining`, or as many of its first as fit, and drop zeros that `keep` leaves out."""
        if not self.whole:
            self._change(joining, keep, scan)

    def _change(self, joining: Indices, keep: Indices, scan: Scan | None) -> None:
        named = positions_in(np.concatenate([self._pinned, keep]), self.columns) >= 0
        kept, penalty = np.flatnonzero(named | (self.restricted.x != 0)), self.model.penalty
        if not penalty.separable:
            kept = np.sort(positions_in(self.columns, penalty.whole_blocks(self.columns[kept])))
        if not joining.size and 4 * kept.size >= 3 * self.columns.size:
            return
        while joining.size > self._batch and not self.model.matrix.holds(kept.size + joining.size):
            joining = joining[: joining.size // 2]
        joining = penalty.whole_blocks(joining)
        self._check_room(kept.size + joining.size)
        self.columns = self.restricted.numbers = np.concatenate([self.columns[kept], joining])
        known = None
        # A centred model's scans are less accurate than its gathered columns.
        if scan and scan.vector is self.residual and scan.correlations is not None:
            known = None if self.model.centred else scan.correlations[self.columns]
        self.restricted.follow(self.model.matrix.gather(self.columns), kept, known)

    def solve(self, lam: float, accuracy: float | None) -> None:
        """Solve on the set to a relative `accuracy` in the slopes, or with None exactly."""
        terms = self.model.penalty.terms(self.columns, lam)
        if accuracy is None:
            self.restricted.solve_exactly(terms)
        else:
            self.restricted.solve(terms, accuracy)

    def _check_room(self, count: int) -> None:
        if not self.model.matrix.holds(count):
            raise Outgrown
