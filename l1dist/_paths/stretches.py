"""Checking a stretch of a path that was solved on a working set, against all of A."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from l1dist._core.doubt import off_centre
from l1dist._core.lasso import Lasso
from l1dist._core.problem import Certificate
from l1dist._kernels.optimality import tops_and_slopes
from l1dist._kernels.ranking import top_scores
from l1dist._matrices.columns import Columns
from l1dist._matrices.scans import Query, Scan, Shortlist, shortlist, vectors_of
from l1dist._paths.verdicts import Figures, judge
from l1dist._point import Point
from l1dist._typing import Array, Indices

_LOOKAHEAD = 0.4  # columns that score above this share of the stretch's last λ are candidates
_TREND = 3  # values of λ from which a forecast is made, and for which


class Checked(NamedTuple):
    """The certified beginning of a stretch, and what the scans found beyond it."""

    points: list[Point]
    certificates: list[Certificate]
    found: list[Shortlist]


class Stretch:
    """Solutions on some columns, a row for each of `lams`. Any matrix and penalty will do.

    While the signs stay the same, x and r are linear in λ. So only the `corners` of such runs are
    scanned: scores are convex, and a mix of two vectors scores at most the mix of their tops.
    """

    def __init__(
        self,
        problem_at: Callable[[float], Lasso],
        lams: Array,
        columns: Indices,
        solutions: Array,
        intake: int,
        gathered: Columns | None = None,
    ) -> None:
        """`intake` is how many candidates to ask for. `gathered` are the columns, if at hand."""
        self._problem_at, self.columns, self._intake = problem_at, columns, intake
        self.lams, self.solutions = lams[: len(solutions)].copy(), solutions
        self._forecasts = gathered is not None
        self._model = model = problem_at(lams[0]).model
        linear = model.loss.quadratic and model.penalty.separable
        linear = linear and model.penalty.homogeneous and self.lams[-1] > 0
        self._corners = _corners(solutions) if linear else np.arange(len(solutions))
        self._mix = _interpolation(self.lams, self._corners)
        if gathered is None and model.matrix.cheap_columns and model.matrix.holds(columns.size):
            gathered = model.matrix.gather(columns)
        if gathered is None:
            images = np.array([model.matrix.combine(*self.point(int(k))) for k in self._corners])
        else:
            images = gathered.images(solutions[self._corners])
        self._residuals = model.residuals(images)
        if self._corners.size < len(solutions):
            self.solutions = self._mix @ solutions[self._corners]

    @classmethod
    def through(
        cls, problem_at: Callable[[float], Lasso], lams: Array, points: Sequence[Point], intake: int
    ) -> "Stretch":
        columns = np.unique(np.concatenate([x.columns for x in points]))
        return cls(problem_at, lams, columns, np.array([x.at(columns) for x in points]), intake)

    def point(self, k: int) -> Point:
        return Point.of(self.solutions[k], self.columns)

    def _query(self, corner: int) -> Query:
        k = self._corners[corner]
        problem, x, residual = (
            self._problem_at(self.lams[k]),
            self.point(k),
            self._residuals[corner],
        )
        if k == self.lams.size - 1:
            return problem.query(
                x, residual, x.columns.size + self._intake, _LOOKAHEAD * problem.lam
            )
        return problem.query(x, residual, x.columns.size + self._intake // 4)

    @property
    def scanned_lams(self) -> Array:
        return self.lams[self._corners]

    def queries(self) -> list[Query]:
        """What `check` must be given the answers to."""
        queries = [self._query(corner) for corner in range(self._corners.size)]
        if (shares := self._forecast) is None:
            return queries
        return [*queries, queries[-1]._replace(vector=shares @ vectors_of(queries))]

    @cached_property
    def _forecast(self) -> Array | None:
        """The mix of the corners that carries their trend on, a few values beyond the stretch.

        Many columns that are near their bound only shadow a neighbour on the support. Those that
        will enter are the ones on their way there.
        """
        if not self._forecasts or self.lams.size < 2 or not self.lams[-1] < self.lams[0]:
            return None
        back = min(self.lams.size - 1, _TREND)
        return self._mix[-1] + _TREND / back * (self._mix[-1] - self._mix[-1 - back])

    def check(self, scans: Sequence[Scan], tol: float) -> Checked:
        points, certificates = [], []
        for k, lam in enumerate(self.lams):
            x, corner = self.point(k), int(np.searchsorted(self._corners, k))
            if self._corners[corner] == k:
                residual, scan = self._residuals[corner], scans[corner]
            else:
                ends = slice(corner - 1, corner + 1)
                shares = self._mix[k, ends]
                residual = shares @ self._residuals[ends]
                vector = shares @ np.array([each.vector for each in scans[ends]])
                ceiling = float(shares @ [each.found.top for each in scans[ends]])
                scan = Scan(vector, Shortlist.empty(ceiling))
            certificate = self._problem_at(lam).verdict(x, residual, scan, tol)
            if not certificate.error <= tol:
                break
            points.append(x)
            certificates.append(certificate)
        found = [each.found for each in scans[corner:]]
        if self._forecast is not None and len(points) == self.lams.size:
            found.reverse()
        return Checked(points, certificates, found)


class StretchInMemory(Stretch):
    """For a penalty that `is_norm`, where all correlations are cheap: no step goes λ by λ."""

    def queries(self) -> list[Query]:
        return []

    def check(self, scans: Sequence[Scan], tol: float) -> Checked:
        model, corners, mix = self._model, self._corners, self._mix
        penalty, residuals = model.penalty, self._residuals
        first, last = (self._problem_at(lam).model.penalty.l2 for lam in self.lams[[0, -1]])
        l2s = np.interp(self.lams, self.lams[[-1, 0]], [last, first])
        correlations = model.matrix.correlate(residuals)
        terms, inside = penalty.terms(self.columns, 1.0), correlations[:, self.columns]
        exact = np.zeros(self.columns.size), np.zeros(corners.size)
        tops, slopes = tops_and_slopes(
            self.solutions[corners], inside.copy(), terms, self.lams[corners], l2s[corners], *exact
        )
        correlations[:, self.columns] = 0
        tops = np.maximum(tops, top_scores(correlations, penalty.ranking.up, penalty.ranking.down))
        correlations[:, self.columns] = inside
        squares = np.einsum("kc,kc->k", mix @ (residuals @ residuals.T), mix)
        slopes = mix @ (slopes * self.lams[corners]) / self.lams
        figures = Figures(mix @ (residuals @ model.b), squares, mix @ tops, slopes)
        verdicts = judge(self.solutions, terms.thresholds, self.lams, l2s, figures)
        passed = verdicts.passed(tol) if off_centre(model, residuals[-1]) <= tol else 0
        failing = min(int(np.searchsorted(corners, passed)), corners.size - 1)
        found = [
            model.matrix.checked(shortlist(correlations[corner], self._query(corner)))
            for corner in sorted({failing, corners.size - 1})
        ]
        if self._forecast is not None:
            ahead = shortlist(self._forecast @ correlations, self._query(corners.size - 1))
            found = [ahead, *found] if passed == self.lams.size else [*found, ahead]
        return Checked([self.point(k) for k in range(passed)], verdicts.certificates(passed), found)


def _corners(solutions: Array) -> Indices:
    """The ends of each run of solutions with the same signs."""
    signs, corners = np.sign(solutions), np.ones(len(solutions), bool)
    turns = (signs[1:] != signs[:-1]).any(axis=1)
    corners[1:-1] = turns[1:] | turns[:-1]
    return corners.nonzero()[0]


def _interpolation(lams: Array, corners: Indices) -> Array:
    """The matrix that takes values at the corners to values at every λ."""
    places = np.arange(lams.size)
    after = np.searchsorted(corners, places)
    before = np.maximum(after - 1, 0)
    high, low = lams[corners[before]], lams[corners[after]]
    shares = np.divide(lams - low, high - low, out=np.zeros(lams.size), where=high > low)
    mix = np.zeros((lams.size, corners.size))
    mix[places, before] = shares
    mix[places, after] += 1 - shares
    return mix
