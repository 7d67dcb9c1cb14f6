"""Continuation on a store: solve on the pool in memory, and scan A only to prove and to refill.

A pool serves only as far down the path as it was chosen for. So each scan also has a rough solution
at a smaller λ, the horizon, by whose residual it refills the pool. The exact solutions down to the
horizon follow, and the next scan proves them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Run
from l1dist._core.model import Model, Start
from l1dist._core.penalised import lasso_on
from l1dist._core.problem import Certificate
from l1dist._core.working_set import NEAR, Outgrown, WorkingSet
from l1dist._matrices.scans import Query, Scan
from l1dist._paths.continuation import MOST_RETRIES, Continuation, continue_together
from l1dist._point import Point
from l1dist.methods._native.working_set import ROUGH_GAP, converge

_STEP = 0.75  # of λ, on the way to the next horizon
# How far that may lie, from a small support and from a large one, whose lost work would be dear.
_BOLD, _CAUTIOUS = 0.3, 0.55


class PooledContinuation(Continuation):
    pooled: Model
    """The model on its pool, which the caller sets."""
    _inner: Continuation | None = None
    _horizon = np.inf
    _scouted = False

    def release(self) -> None:
        self._inner = None

    def rest(self, sharers: int) -> None:
        if self._inner is not None:
            self._inner.rest(sharers)

    def propose(self, meanwhile: Callable[[], None]) -> list[Query]:
        if not self.points:
            self._accept_baselines()
        usual = self._in_stretches and self._retries < MOST_RETRIES and not self._controls.expired()
        if self.ended or not usual or not self.lams[len(self.points)] > 0:
            self._retries, self._inner = MOST_RETRIES, None  # so it goes on λ by λ
            return super().propose(meanwhile)
        # A checkpoint's own scan fills the pool; a scout on the empty one would only mislead it.
        resumed = self._inner is None and bool(self.trials)
        self._horizon = 0.0 if resumed else self._horizon
        try:
            if not self.trials:
                self._solve_on_pool(meanwhile)
            queries = self._try(self.trials) if self.trials else []
            lams = self._stretch.scanned_lams if self._stretch else np.empty(0)
            queries = [query._replace(bar=lam) for query, lam in zip(queries, lams, strict=True)]
            scout = None if resumed else self._scout()
        except Outgrown:
            self._in_stretches, self._inner, self._stretch = False, None, None
            return []
        self._scouted = scout is not None
        return queries if scout is None else [*queries, scout]

    def review(self, scans: Sequence[Scan]) -> None:
        scouted, self._scouted = self._scouted, False
        done, tried = len(self.points), self._stretch is not None
        guesses = dict(zip(self.lams[done:].tolist(), self.trials, strict=False))
        super().review(scans[:-1] if scouted else scans)
        if self._inner is not None:
            self._inner.guesses = guesses if len(self.points) < done + len(guesses) else {}
        if self._inner is not None and tried:
            self._retries = 0 if len(self.points) > done else self._retries + 1
        if not self.ended:  # a horizon that was sought from points which failed is too far
            self._horizon = max(self._horizon, self._furthest(self.lams[len(self.points)], self._x))

    def _furthest(self, lam: float, x: Point | None) -> float:
        small = x is None or x.columns.size <= self.model.batch
        reach, end = (_BOLD if small else _CAUTIOUS) * lam, self.lams[self.lams > 0][-1]
        return float(end if _STEP * reach < end else reach)

    def _inner_continuation(self) -> Continuation:
        """A continuation on the pool, from the last point that is proved or on trial."""
        last = self.trials[-1] if self.trials else self._x
        if self._inner is None:
            self.pooled.baseline = self.model.baseline
            posed = self.pooled, self.lams, self._method, self._controls
            self._inner = Continuation(*posed, last, ridge=self._ridge, enough=self._far_enough)
        self._inner.restart(self.lams[len(self.points) + len(self.trials) :], last)
        return self._inner

    def _far_enough(self, x: Point, certificate: Certificate) -> bool:
        """Beyond the horizon it goes on only while the support is small beside a first pool."""
        risked = certificate.lam <= self._horizon and 4 * x.columns.size > self.model.batch
        return risked or x.columns.size > self._most

    def _solve_on_pool(self, meanwhile: Callable[[], None]) -> None:
        inner = self._inner_continuation()
        inner.lams = inner.lams[inner.lams > 0]

        def show() -> None:
            self.trials = list(inner.points)
            meanwhile()

        continue_together([inner], inner.lams.size, show)

    def _scout(self) -> Query | None:
        """Move the horizon on, and return the query that will fill the pool for it."""
        ahead = self.lams[len(self.points) + len(self.trials) :]
        last = self.trials[-1] if self.trials else self._x
        size = 0 if last is None else last.columns.size
        if not (ahead > 0).any() or size > self._most or self._controls.expired():
            return None
        working, lam = self._inner_continuation().working_set(ahead[0]), float(ahead[0])
        end, most = self._furthest(lam, last), self._most + size // 8
        while True:
            lam = max(_STEP * lam, end)
            problem = self._solve_roughly(working, lam)
            if lam == end or working.x.columns.size > most:
                break
        self._horizon = lam
        query = problem.query(working.x, working.residual, working.wanted, NEAR * lam)
        return query._replace(bar=lam, rough=True)

    def _solve_roughly(self, working: WorkingSet, lam: float) -> Lasso:
        problem = lasso_on(
            working.model, lam
        )  # a ridge that grows with λ hardly changes the candidates
        scan = problem.scan(working.x, working.residual, working.wanted, NEAR * lam)
        run = Run(Start(working.x, working.residual, scan), ROUGH_GAP, self._controls.deadline)
        converge(working, problem, scan, run)
        return problem
