"""Walking down a grid of λ, with many values, folds and targets to one scan.

A walk solves a stretch of the grid on its working set, and then has all those residuals checked by
a single pass over A. What is certified is kept; the rest is solved again with the columns that the
pass found. Several walks on one matrix share each pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from l1dist._core.driver import Controls, drive
from l1dist._core.lasso import Lasso
from l1dist._core.method import Method
from l1dist._core.model import Model, share_baselines
from l1dist._core.point import Point
from l1dist._core.problem import Certificate
from l1dist._core.working_set import Outgrown, WorkingSet
from l1dist._execution.progress import Progress
from l1dist._execution.threads import map_threads, stop_if_abandoned
from l1dist._kernels.lookup import positions_in
from l1dist._matrices.base import scan_together
from l1dist._matrices.scans import Query, Scan, Shortlist
from l1dist._typing import Array, Indices
from l1dist.methods._registry import check_serves

Enough = Callable[[Point, Certificate], bool]
"""Shown each solution in turn; True ends the walk there."""

_FIRST_STRETCH = 16
_STRETCH_ENTRIES = 8_000_000  # of the residuals of one stretch
_LOOKAHEAD = 0.4  # columns that score above this share of the stretch's last λ are candidates
_MOST_RETRIES = 4


class Walk:
    """One model's way down the falling `lams`. Its findings are `points` and `certificates`."""

    def __init__(
        self,
        model: Model,
        lams: Array,
        method: Method,
        controls: Controls,
        x0: Point | None = None,
        enough: Enough | None = None,
    ) -> None:
        self.model, self.lams = model, lams
        self.points: list[Point] = []
        self.certificates: list[Certificate] = []
        self.method_name, self.ended = method.name, not lams.size
        self._method, self._enough, self._x = method, enough, x0
        self._controls = replace(controls, progress=False)
        check_serves(method, Lasso(model, lams[0] if lams.size else 0.0))
        # Stretches are the working set's; other methods, and the driver's hooks, go λ by λ.
        self._in_stretches = (
            method.name == "working-set"
            and model.matrix.cheap_columns
            and model.penalty.penalises
            and controls.callback is None
            and controls.max_iter is None
        )
        self._held: WorkingSet | None = None
        self._stretch = _FIRST_STRETCH if model.matrix.cheap_scans else lams.size
        self._retries = 0
        self._trials: list[tuple[Lasso, Point, Array]] = []
        self._scanned = np.empty(0, np.int64)  # the trials that have a query

    def propose(self) -> list[Query]:
        """Solve the next stretch, and return the queries that would certify it."""
        if self._in_stretches and not self.points:
            self._accept_baselines()
        lams, self._trials = self.lams[len(self.points) :], []
        if self.ended:
            return []
        if self._controls.expired():
            self._judge_the_rest()
            return []
        if self._in_stretches and lams[0] > 0 and self._retries < _MOST_RETRIES:
            try:
                return self._solve_stretch(lams[lams > 0])
            except Outgrown:
                self._in_stretches = False
        self._solve_alone(lams[0])
        return []

    def review(self, scans: Sequence[Scan]) -> None:
        """Keep the certified beginning of the stretch, and get ready for the rest."""
        if not scans:
            return
        passed = 0
        for problem, x, residual in self._trials:
            certificate = problem.certify(x, residual, self._scan_of(passed, scans))
            if certificate.error > self._controls.tol or self.ended:
                break
            self._accept(x, certificate)
            passed += 1
        self._retries = 0 if passed else self._retries + 1
        if self.model.matrix.cheap_scans:
            self._stretch = (
                self._stretch * 3 // 2 + 1 if passed == len(self._trials) else max(2, passed)
            )
        if not self.ended:
            try:
                self._take_candidates(
                    scans[int(np.searchsorted(self._scanned, passed)) :] or scans[-1:], passed
                )
            except Outgrown:
                self._in_stretches = False

    def _accept(self, x: Point, certificate: Certificate) -> None:
        self.points.append(x)
        self.certificates.append(certificate)
        self._x, self.ended = x, len(self.points) == self.lams.size
        if self._enough is not None and self._enough(x, certificate):
            self.ended = True

    def _accept_baselines(self) -> None:
        """From λ_max up, x is the baseline; a solve might leave rounding error for a zero."""
        baseline, top, warm = self.model.baseline, self.model.lambda_max(), self._x
        while not self.ended and self.lams[len(self.points)] >= top > 0:
            certificate = Lasso(self.model, self.lams[len(self.points)]).certify(*baseline)
            if certificate.error > self._controls.tol:
                break
            self._accept(baseline.x, certificate)
        self._x = warm

    def _solve_alone(self, lam: float) -> None:
        outcome = drive(Lasso(self.model, lam), self._method, self._controls, self._x)
        self._accept(outcome.x, outcome.certificate)
        self.method_name, self._held, self._retries = outcome.method, None, 0
        if outcome.called_off:
            self._judge_the_rest()

    def _judge_the_rest(self) -> None:
        """Give the last point for each λ that is left, with its true gap, from one scan."""
        start = None
        while not self.ended:
            problem = Lasso(self.model, self.lams[len(self.points)])
            start = problem.start(self._x) if start is None or not problem.has_dual_bound else start
            self._accept(start.x, problem.certify(*start))

    def _solve_stretch(self, lams: Array) -> list[Query]:
        model = self.model
        if self._held is None:
            start = Lasso(model, lams[0]).start(self._x)
            self._held = WorkingSet(
                model, start.x, model.penalty.pinned, self._controls.expired, reused=True
            )
            self._held.refresh(start.scan, 0.0)
        held, restricted = self._held, self._held.restricted
        lams = lams[: max(1, min(self._stretch, _STRETCH_ENTRIES // max(1, model.b.size)))]
        # Once most candidates are in, columns outside the set are surely wanted too.
        inside = int(np.count_nonzero(restricted.x))
        most = (
            held.columns.size
            if held.columns.size == model.matrix.shape[1]
            else (inside + held.columns.size) // 2
        )
        accuracy = 0.3 * self._controls.tol * 1e-3**self._retries
        solutions = restricted.solve_each(
            model.penalty.terms(held.columns, 1.0), lams, accuracy, most
        )
        residuals = model.b - restricted.columns.images(solutions)
        self._trials = [
            (Lasso(model, lam), Point.of(solution, held.columns), residual)
            for lam, solution, residual in zip(lams, solutions, residuals, strict=False)
        ]
        self._scanned = (
            _corners(solutions) if model.penalty.homogeneous else np.arange(len(solutions))
        )
        *earlier, (problem, x, residual) = (self._trials[k] for k in self._scanned)
        queries = [each.query(z, r, z.columns.size + model.batch // 4) for each, z, r in earlier]
        return [*queries, problem.query(x, residual, held.wanted, _LOOKAHEAD * problem.lam)]

    def _scan_of(self, trial: int, scans: Sequence[Scan]) -> Scan:
        """A trial's own scan, or one mixed from those at the two ends of its face.

        Scores are convex, so a mix of two vectors scores at most the mix of their tops.
        """
        after = int(np.searchsorted(self._scanned, trial))
        if self._scanned[after] == trial:
            return scans[after]
        high, lam, low = (
            self._trials[k][0].lam for k in (self._scanned[after - 1], trial, self._scanned[after])
        )
        share = (lam - low) / (high - low) if high > low else 0.0
        first, last = scans[after - 1 : after + 1]
        ceiling = share * first.found.top + (1 - share) * last.found.top
        return Scan(share * first.vector + (1 - share) * last.vector, Shortlist.empty(ceiling))

    def _take_candidates(self, scans: Sequence[Scan], passed: int) -> None:
        """The violators of the stretch's failures, earliest first, and the best at its end."""
        held = self._held
        assert held is not None
        ranked = [scan.found.columns[np.argsort(-scan.found.scores)] for scan in scans]
        listed = _without_repeats(np.concatenate(ranked))
        joining = listed[positions_in(held.columns, listed) < 0][: 2 * held.intake]
        if passed < len(self._trials):
            held.restricted.move_to(self._trials[passed][1].at(held.columns))
        # After a failure nothing is dropped, so that the set cannot cycle.
        held.change(joining, listed if passed == len(self._trials) else held.columns)


def _corners(solutions: Array) -> Indices:
    """The ends of each run of solutions with the same signs, along which x is linear in λ."""
    signs = np.sign(solutions)
    turns = (signs[1:] != signs[:-1]).any(axis=1)
    return np.flatnonzero(np.append(True, turns) | np.append(turns, True))


def _without_repeats(columns: Indices) -> Indices:
    backwards = columns[::-1]  # `positions_in` finds a value's last place
    return backwards[positions_in(backwards, backwards) == np.arange(columns.size)][::-1]


def walk_together(walks: Sequence[Walk], progress: Progress) -> None:
    """Take walks on one matrix to their ends."""
    share_baselines([walk.model for walk in walks])
    matrix = walks[0].model.matrix
    # Only a matrix in memory can serve gathers from several threads.
    in_memory = matrix.cheap_scans and matrix.cheap_columns
    while going := [walk for walk in walks if not walk.ended]:
        stop_if_abandoned()
        done = sum(len(walk.points) for walk in going)
        asked = map_threads(Walk.propose, going) if in_memory else [w.propose() for w in going]
        pairs = zip(going, asked, strict=True)
        requests = [(walk.model.matrix, query) for walk, queries in pairs for query in queries]
        scans = iter(scan_together(requests) if requests else [])
        for walk, queries in zip(going, asked, strict=True):
            walk.review([next(scans) for _ in queries])
        progress.advance(sum(len(walk.points) for walk in going) - done)
