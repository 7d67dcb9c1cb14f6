"""Continuation down a grid of λ, with many values, folds and targets to one scan.

A stretch of the grid is solved on the working set, and then all those residuals are checked by a
single pass over A. What is certified is kept; the rest is solved again with the columns that the
pass found. Several continuations on one matrix share each pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from l1dist._core.driver import Controls, drive
from l1dist._core.lasso import Lasso
from l1dist._core.method import Method
from l1dist._core.model import Model, share_baselines
from l1dist._core.penalised import lasso_on
from l1dist._core.problem import Certificate
from l1dist._core.small_logistic import solve_logistic
from l1dist._core.smooth_model import SmoothModel
from l1dist._core.working_set import Outgrown, WorkingSet
from l1dist._execution.threads import map_threads, stop_if_abandoned
from l1dist._kernels.lookup import positions_in
from l1dist._matrices.base import scan_together
from l1dist._matrices.scans import Query, Scan, Shortlist
from l1dist._matrices.sparse import Sparse
from l1dist._paths.gram_path import GramPath
from l1dist._paths.stretches import Stretch, StretchInMemory
from l1dist._paths.verdicts import is_norm
from l1dist._plans import first_stretch, worth_threads
from l1dist._point import Point
from l1dist._typing import Array, Indices
from l1dist.methods._registry import check_serves

Enough = Callable[[Point, Certificate], bool]
"""Shown each solution in turn; True ends the continuation there."""

_RULED_STRETCH = 16  # on a Gram matrix, where a rule may end the continuation
_STRETCH_ENTRIES = 8_000_000  # of the residuals or the correlations of one stretch
MOST_RETRIES = 4


def in_stretches(method: Method, controls: Controls) -> bool:
    """Stretches are the working set's; other methods, and the driver's hooks, go λ by λ."""
    return method.name == "working-set" and controls.callback is None and controls.max_iter is None


class Continuation:
    """One model's way down the falling `lams`, which may grow as it goes.

    Its findings are `points` and `certificates`; in memory these may lack their dual points. l2 is
    the model's, plus `ridge` times λ. It ends before a point with over `most` nonzeros.
    """

    def __init__(
        self,
        model: Model,
        lams: Array,
        method: Method,
        controls: Controls,
        x0: Point | None = None,
        *,
        ridge: float = 0.0,
        most: int | None = None,
        enough: Enough | None = None,
    ) -> None:
        self.model, self.lams = model, lams
        self.points: list[Point] = []
        self.certificates: list[Certificate] = []
        self.method_name, self.cut_short = method.name, False
        self._method, self._enough, self._x, self._ridge = method, enough, x0, ridge
        self._most = model.matrix.shape[1] if most is None else most
        self._controls = replace(controls, progress=False, checkpoint=None)
        check_serves(method, self._problem_at(lams[0] if lams.size else 0.0))
        matrix, penalty = model.matrix, model.penalty
        self._in_stretches = (
            in_stretches(method, controls) and matrix.cheap_columns and penalty.penalises
        )
        self._vectorised = (
            self._in_stretches
            and model.loss.quadratic
            and is_norm(penalty)
            and matrix.cheap_scans
            and not matrix.partial
        )
        self._working: WorkingSet | None = None
        self._gram_path: GramPath | None = None
        if self._vectorised and model.whole_gram is not None:
            self._gram_path = GramPath(model.whole_gram, model.gram_norms, penalty, ridge)
        self._length = first_stretch(matrix.layout) if matrix.cheap_scans else lams.size
        self._retries, self._called_off = 0, False
        self._stretch: Stretch | None = None
        self._earlier_end = np.inf  # down to which the working set has been before
        self.guesses: dict[float, Point] = {}
        """For some values of λ, earlier solutions that lacked a few columns."""
        self.trials: list[Point] = []
        """Points for the next values of λ that await their proof, as do those of a checkpoint."""

    @property
    def ended(self) -> bool:
        return self.cut_short or len(self.points) >= self.lams.size

    def release(self) -> None:
        """Give up the memory of the working set."""
        self._working = None

    def restart(self, lams: Array, x: Point | None) -> None:
        """Go down another grid from x, with the working set and Gram matrix in hand."""
        if self.points:
            self._earlier_end = min(self._earlier_end, self.lams[len(self.points) - 1])
        self.lams, self.points, self.certificates = lams, [], []
        self._x, self.cut_short, self._retries = x, False, 0
        if self._working is not None and x is not None:
            missing = x.columns[positions_in(self._working.columns, x.columns) < 0]
            self._working.change(missing, self._working.columns)
            self._working.restricted.move_to(x.at(self._working.columns))

    def rest(self, sharers: int) -> None:
        """Give up the Gram matrix, unless so many could each keep one, and another grow."""
        if sharers > 1 and self._working is not None:
            restricted = self._working.restricted
            if not self.model.matrix.root.has_room((sharers + 2) * restricted.gram_bytes):
                restricted.forget_gram()

    def _problem_at(self, lam: float) -> Lasso:
        model, l2 = self.model, self.model.penalty.l2 + self._ridge * lam
        if self._ridge:
            model = model.derived(penalty=model.penalty.with_l2(l2))
        return lasso_on(model, lam)

    def propose(self, meanwhile: Callable[[], None]) -> list[Query]:
        """Solve the next stretch, and return the queries that would certify it.

        A long solve calls `meanwhile` whenever it has more `trials`.
        """
        if self._in_stretches and not self.points and self._gram_path is None:
            self._solve_in_kernel()
        if self._in_stretches and not self.points and self._gram_path is None:
            self._accept_baselines()
        lams = self.lams[len(self.points) :]
        if self.ended:
            return []
        if self._called_off or self._controls.expired():
            self._judge_the_rest()
        elif self.trials:
            return self._try(self.trials[: max(1, _STRETCH_ENTRIES // max(1, self.model.b.size))])
        elif self._gram_path is not None and lams[0] > 0:
            self._solve_on_gram(self._gram_path, lams[lams > 0])
        elif self._in_stretches and lams[0] > 0 and self._retries < MOST_RETRIES:
            try:
                self._stretch = self._solve_stretch(lams[lams > 0])
            except Outgrown:
                self._in_stretches = False
                return []
            if queries := self._stretch.queries():
                return queries
            self.review([])
        else:
            self._solve_alone(lams[0])
        return []

    def _try(self, points: Sequence[Point]) -> list[Query]:
        lams = self.lams[len(self.points) :]
        self._stretch = Stretch.through(
            self._problem_at, lams, points[: lams.size], self.model.batch
        )
        return self._stretch.queries()

    def review(self, scans: Sequence[Scan]) -> None:
        """Keep the certified beginning of the stretch, and get ready for the rest."""
        stretch, self._stretch = self._stretch, None
        if stretch is None:
            return
        tried = bool(self.trials)
        points, certificates, found = stretch.check(scans, self._controls.tol)
        self._accept_each(points, certificates)
        passed, whole = len(points), len(points) == stretch.lams.size
        if not whole:
            self._x, self.trials = stretch.point(passed), []
        if tried or self._working is None:
            return
        self._retries = 0 if passed else self._retries + 1
        if self.model.matrix.cheap_scans:
            self._length = self._length * 3 // 2 + 1 if whole else max(2, passed)
        if not self.ended:
            if not whole:
                self._working.restricted.move_to(stretch.solutions[passed])
            try:
                take_candidates(
                    self._working, found, drop=whole and stretch.lams[-1] <= self._earlier_end
                )
            except Outgrown:
                self._in_stretches = False

    def _accept_each(self, points: Sequence[Point], certificates: Sequence[Certificate]) -> None:
        for x, certificate in zip(points, certificates, strict=True):
            self.cut_short = self.cut_short or self._too_many(x)
            if self.cut_short:
                return
            self.points.append(x)
            del self.trials[:1]
            self.certificates.append(certificate)
            self._x, self.cut_short = x, bool(self._enough and self._enough(x, certificate))

    def _too_many(self, x: Point) -> bool:
        return x.columns.size > self._most and self.model.nonzeros(x) > self._most

    def _accept_baselines(self) -> None:
        """From λ_max up, x is the baseline; a solve might leave rounding error for a zero."""
        baseline, top, warm = self.model.baseline, self.model.lambda_max(), self._x
        while not self.ended and (lam := self.lams[len(self.points)]) >= top > 0:
            certificate = self._problem_at(lam).verdict(*baseline, self._controls.tol)
            if certificate.error > self._controls.tol:
                break
            self._accept_each([baseline.x], [certificate])
        self._x = warm

    def _solve_in_kernel(self) -> None:
        """As much of a plain logistic path on a small array as its kernel has room for."""
        model, lams = self.model, self.lams[self.lams > 0]
        watched = self._enough or self._ridge or self.trials or self._controls.max_time is not None
        if watched or not (isinstance(model, SmoothModel) and model.plain and lams.size):
            return
        root, positive = model.matrix.root, not model.penalty.lower[0]
        A: Any = root.matrix if isinstance(root, Sparse) else root.whole and root.whole.lines.T
        options = {"centred": model.centred, "positive": positive, "tol": self._controls.tol}
        usable = model.loss.name == "logistic" and A is not None and A.dtype.kind == "f"
        if found := usable and solve_logistic(A, model.b, lams, **options):  # type: ignore[arg-type]
            model.matrix.usage.products += found.scans
            points = [Point.of(x) for x in found.points[: len(found.certificates)]]
            self._accept_each(points, found.certificates)

    def _solve_on_gram(self, path: GramPath, lams: Array) -> None:
        controls = self._controls
        lams = lams[:_RULED_STRETCH] if self._enough else lams
        points, verdicts = path.solve(lams, controls.tol, self._most, controls.expired)
        passed = verdicts.passed(controls.tol)
        self._accept_each([Point.of(x) for x in points[:passed]], verdicts.certificates(passed))
        self._gram_path = path if passed == len(points) else None

    def _solve_alone(self, lam: float) -> None:
        outcome = drive(self._problem_at(lam), self._method, self._controls, self._x)
        self._accept_each([outcome.x], [outcome.certificate])
        self.method_name, self._working, self._retries = outcome.method, None, 0
        self._called_off = outcome.called_off

    def _judge_the_rest(self) -> None:
        """Give the last point for each λ that is left, with its true gap, from one scan."""
        start = None
        while not self.ended:
            problem = self._problem_at(self.lams[len(self.points)])
            start = problem.start(self._x) if start is None or not problem.has_dual_bound else start
            self._accept_each([start.x], [problem.verdict(*start, self._controls.tol)])

    def working_set(self, lam: float) -> WorkingSet:
        if self._working is None:
            model, start = self.model, lasso_on(self.model, lam).start(self._x)
            self._working = WorkingSet(
                model, start.x, model.penalty.pinned, self._controls.expired, reused=True
            )
            self._working.refresh(start.scan, 0.0)
        return self._working

    def _solve_stretch(self, lams: Array) -> Stretch:
        model, (m, n) = self.model, self.model.matrix.shape
        keeps_correlations = self._vectorised or not model.penalty.separable
        working, longest = self.working_set(lams[0]), max(1, m, n * keeps_correlations)
        lams = lams[: max(1, min(self._length, _STRETCH_ENTRIES // longest))]
        # Once most candidates are in, columns outside the set are surely wanted too.
        inside = int(np.count_nonzero(working.restricted.x))
        most = min(
            self._most * model.run, n if working.whole else (inside + working.columns.size) // 2
        )
        accuracy = 0.3 * self._controls.tol * 1e-3**self._retries
        terms = model.penalty.terms(working.columns, 1.0)
        solve_each, rest = working.restricted.solve_each, (accuracy, most, self._ridge)
        guessed = []
        for lam in takewhile(self.guesses.__contains__, lams.tolist()):
            working.restricted.move_to(self.guesses[lam].at(working.columns))
            guessed.append(solve_each(terms, np.array([lam]), *rest)[0])
            self.guesses[lam] = working.x
        solutions = np.array(guessed) if guessed else solve_each(terms, lams, *rest)
        kind = StretchInMemory if self._vectorised else Stretch
        gathered = working.restricted.columns
        return kind(self._problem_at, lams, working.columns, solutions, working.intake, gathered)


def take_candidates(working: WorkingSet, found: Sequence[Shortlist], *, drop: bool) -> None:
    """The violators of a stretch's failures, earliest first, and the best at its end.

    After a failure nothing is dropped, so that the set cannot cycle.
    """
    ranked = [each.columns[np.argsort(-each.scores)] for each in found]
    listed = _without_repeats(np.concatenate(ranked))
    joining = listed[positions_in(working.columns, listed) < 0][: 2 * working.intake]
    working.change(joining, listed if drop else working.columns)


def _without_repeats(columns: Indices) -> Indices:
    backwards = columns[::-1]  # `positions_in` finds a value's last place
    return backwards[positions_in(backwards, backwards) == np.arange(columns.size)][::-1]


def continue_together(
    continuations: Sequence[Continuation], until: int, after_round: Callable[[], None]
) -> None:
    """Take them, on one matrix, at least `until` values down, or as far as one is cut short."""
    share_baselines(
        [continuation.model for continuation in continuations if not continuation.points]
    )
    matrix = continuations[0].model.matrix
    # Only a matrix in memory can serve gathers from several threads.
    in_parallel = matrix.cheap_scans and matrix.cheap_columns and worth_threads(matrix.layout)

    def propose(continuation: Continuation) -> list[Query]:
        queries = continuation.propose(after_round)
        continuation.rest(len(continuations))
        return queries

    while True:
        goal = min(
            [
                until,
                *(
                    len(continuation.points)
                    for continuation in continuations
                    if continuation.cut_short
                ),
            ]
        )
        going = [
            continuation
            for continuation in continuations
            if not continuation.ended and len(continuation.points) < goal
        ]
        if not going:
            return
        stop_if_abandoned()
        asked = (
            map_threads(propose, going)
            if in_parallel
            else [propose(continuation) for continuation in going]
        )
        pairs = zip(going, asked, strict=True)
        requests = [
            (continuation.model.matrix, query)
            for continuation, queries in pairs
            for query in queries
        ]
        scans = iter(scan_together(requests) if requests else [])
        for continuation, queries in zip(going, asked, strict=True):
            continuation.review([next(scans) for _ in queries])
        after_round()
