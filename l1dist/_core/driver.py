"""The one loop that runs every method. It owns the verdict, limits, callbacks and checkpoints."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from l1dist._core.checkpoint import Checkpoint
from l1dist._core.finisher import Finisher, Judged
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.model import Model
from l1dist._core.problem import Certificate, GapKind, Problem
from l1dist._core.result import Result, Status
from l1dist._execution.cluster import OutOfTime
from l1dist._execution.progress import Progress, reporting
from l1dist._execution.threads import stop_if_abandoned
from l1dist._matrices.scans import Scan
from l1dist._point import Point
from l1dist._typing import Array

# Where the method's own Aᵀr cannot judge its point, scan on one iteration in this many.
_SCAN_EVERY = 8
# A round of the working set solves its columns outright, so few in a row can be in vain.
_IDLE_ROUNDS = 30
_RECORDED = ("objective", "gap", "infeasibility", "residual_norm")


@dataclass(frozen=True)
class Controls:
    """The run keywords that the driver obeys."""

    tol: float = 1e-6
    max_iter: int | None = None
    max_time: float | None = None
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    history: bool = False
    checkpoint: str | None = None
    started: float = field(default_factory=time.perf_counter)

    @property
    def deadline(self) -> float:
        return np.inf if self.max_time is None else self.started + self.max_time

    @property
    def watched(self) -> bool:
        return self.history or self.callback is not None or self.max_iter is not None

    def expired(self) -> bool:
        return time.perf_counter() >= self.deadline


@dataclass
class Snapshot:
    """What a callback is given."""

    iteration: int
    objective: float
    gap: float
    residual_norm: float
    products: float
    _point: Point = field(repr=False)
    _model: Model = field(repr=False)

    @cached_property
    def x(self) -> Array:
        return self._model.dense_for_user(self._point)


class Outcome(NamedTuple):
    """The end of a run, in the model's coordinates."""

    x: Point
    certificate: Certificate
    status: Status
    method: str
    iterations: int
    history: dict[str, Array] | None = None
    extras: dict[str, Any] | None = None
    called_off: bool = False
    """The callback asked to stop, whether or not the point was certified by then."""


def drive(problem: Problem, method: Method, controls: Controls, x0: Point | None = None) -> Outcome:
    """Run `method` until its point is certified, or until something else ends the run."""
    with reporting(method.name, None, controls.progress) as progress:
        return _Loop(problem, method, controls, progress).run(x0)


class _Loop:
    latest: Judged
    best: Judged
    surest: Judged
    """The best of those that need no further pass to be reported."""

    def __init__(
        self, problem: Problem, method: Method, controls: Controls, progress: Progress
    ) -> None:
        self.problem, self.method, self.controls = problem, method, controls
        self.progress = progress
        self.checkpoint = Checkpoint(controls.checkpoint, problem) if controls.checkpoint else None
        self.iteration, self.called_off = 0, False
        self.records: list[dict[str, float]] = []
        self.last_scan: Any = None
        self.examine_below = np.inf
        self.finisher = Finisher(problem, method.exact, controls.tol, controls.expired)

    def run(self, x0: Point | None) -> Outcome:
        controls, problem = self.controls, self.problem
        if self.checkpoint and (saved := self.checkpoint.load()):
            x0, self.iteration = saved
        start = problem.start(x0)
        latest = self._judge(Iterate(start.x, start.residual, start.scan))
        # The optimality measure is weak, so a method gets its turn unless that is already exact.
        weak = latest.certificate.kind is GapKind.OPTIMALITY and latest.certificate.gap > 0
        latest = latest._replace(iterate=replace(latest.iterate, provisional=weak))
        self._record(latest)
        if self._certified(latest) and not weak:
            return self._outcome(latest, latest.iterate, Status.OPTIMAL)
        self.latest = self.best = self.surest = latest
        try:
            run = Run(start, controls.tol, controls.deadline, controls.watched)
            final, status = self._conclude(self._limit() or self._iterate(run))
        except OutOfTime:  # the cluster cannot make the pass that would confirm a later point
            final, status = self.surest, Status.MAX_TIME
        return self._outcome(final, self.latest.iterate, status)

    def _iterate(self, run: Run) -> Status:
        problem, method = self.problem, self.method
        certificate, progressed = self.latest.certificate, self.iteration
        least_shortfall, least_error = certificate.shortfall, certificate.error
        maker = method.name
        for iterate in method._iterate(problem, run):
            self.iteration += iterate.steps
            self.latest = latest = self.finisher.settled(self._judge(iterate), self.iteration)
            certificate = latest.certificate
            if problem.better(certificate, self.best.certificate):
                self.best, progressed = latest, self.iteration
                self.surest = latest if latest.confirmed or iterate.scan else self.surest
            if certificate.shortfall < least_shortfall:
                least_shortfall, progressed = certificate.shortfall, self.iteration
            if certificate.error < least_error:
                least_error, progressed = certificate.error, self.iteration
            if status := self._verdict(latest) or self._limit():
                return status
            if (iterate.method or method.name) != maker:  # one that takes over has not been idle
                maker, progressed = iterate.method or method.name, self.iteration
            patience = _IDLE_ROUNDS if maker == "working-set" else method.patience
            stalled = self.iteration - progressed > patience
            if stalled or self.finisher.done or not np.isfinite(certificate.residual_norm):
                break
            stop_if_abandoned()
        return Status.PRECISION_LIMIT

    def _conclude(self, status: Status) -> tuple[Judged, Status]:
        """The point to return, after the exact finish if the run has failed."""
        ends_here = status in (Status.OPTIMAL, Status.STOPPED, Status.INFEASIBLE)
        last = ends_here or self.finisher.done or self._certified(self.latest)
        final = own = self._confirm(self.latest if last else self.best)
        wore_out = status is Status.MAX_ITER and self.controls.max_iter is None
        if status is Status.INFEASIBLE:
            final = self.finisher.after_refusal(final)
        elif status is Status.PRECISION_LIMIT or wore_out:
            final = self.finisher.after_stall(final)
        if final is own:
            return final, status
        del self.records[-1:]
        self._record(final)
        return final, Status.INFEASIBLE if self._refuted(final) else Status.PRECISION_LIMIT

    def _refuted(self, judged: Judged) -> bool:
        return judged.iterate.infeasible and judged.certificate.infeasibility > self.controls.tol

    def _judge(self, iterate: Iterate) -> Judged:
        problem = self.problem
        x = iterate.x if isinstance(iterate.x, Point) else Point.of(iterate.x)
        vector = iterate.residual if iterate.dual is None else iterate.dual
        if iterate.scan is not None:
            scan = iterate.scan
        elif iterate.correlations is not None and not problem.projects:
            scan = problem.scan_from(x, vector, iterate.correlations)
        elif self.iteration % _SCAN_EVERY == 0:
            scan = problem.scan(x, vector)
        else:
            scan = self.last_scan  # an old dual point still gives a true bound
        stale, self.last_scan = scan is self.last_scan and iterate.scan is None, scan
        certificate = problem.certify(x, iterate.residual, scan)
        if stale and certificate.kind is GapKind.OPTIMALITY:  # which is no bound, and so expires
            certificate = certificate._replace(gap=np.inf)
        judged = Judged(iterate, x, certificate)
        if self._certified(judged):
            return self._confirm(judged)
        # A doubt is examined again only when the gap has fallen tenfold.
        due = certificate.shortfall <= min(self.controls.tol, self.examine_below)
        if due and not iterate.provisional:
            self.examine_below = certificate.shortfall / 10
            return self._confirm(judged)
        return judged

    def _confirm(self, judged: Judged) -> Judged:
        if judged.confirmed:
            return judged
        problem, iterate, x, certificate = self.problem, *judged[:3]
        scan: Scan | None = iterate.scan
        if scan is None:
            iterate = replace(iterate, residual=problem.model.residual(x))
            scan = problem.scan(x, iterate.residual if iterate.dual is None else iterate.dual)
            certificate = problem.certify(x, iterate.residual, scan)
        if certificate.shortfall <= self.controls.tol:
            certificate = problem.examined(
                x, iterate.residual, scan, certificate, self.controls.tol
            )
        return Judged(iterate, x, certificate, True)

    def _certified(self, judged: Judged) -> bool:
        return judged.certificate.error <= self.controls.tol

    def _verdict(self, latest: Judged) -> Status | None:
        iterate, certificate = latest.iterate, latest.certificate
        self._record(latest)
        self.progress.advance(note=f"iteration {self.iteration}, gap {certificate.error:.1e}")
        if self.checkpoint:
            self.checkpoint.offer(latest.x, self.iteration, certificate.residual_norm)
        if self.controls.callback is not None:
            products = self.problem.matrix.usage.products
            figures = certificate.objective, certificate.gap, certificate.residual_norm, products
            snapshot = Snapshot(self.iteration, *figures, latest.x, self.problem.model)
            answer = self.controls.callback(snapshot)
            self.called_off = isinstance(answer, bool | np.bool_) and bool(answer)
        if self._certified(latest) and not iterate.provisional:
            return Status.OPTIMAL
        if self._refuted(latest):
            return Status.INFEASIBLE
        return Status.STOPPED if iterate.rule_met or self.called_off else None

    def _limit(self) -> Status | None:
        max_iter = self.controls.max_iter
        if self.iteration >= (self.method.max_iter if max_iter is None else max_iter):
            return Status.MAX_ITER
        return Status.MAX_TIME if self.controls.expired() else None

    def _record(self, judged: Judged) -> None:
        if self.controls.history:
            certificate, free, nnz = judged.certificate, judged.iterate.free, judged.x.columns.size
            record = {name: getattr(certificate, name) for name in _RECORDED}
            record["iteration"] = self.iteration
            record["products"] = self.problem.matrix.usage.products
            record["seconds"] = time.perf_counter() - self.controls.started
            self.records.append({**record, "nnz": nnz, "free": nnz if free is None else free})

    def _outcome(self, final: Judged, last: Iterate, status: Status) -> Outcome:
        history = None
        if self.controls.history:
            history = {
                key: np.array([each[key] for each in self.records]) for key in self.records[0]
            }
        unproven = final.iterate.provisional and final.certificate.kind is GapKind.OPTIMALITY
        if self._certified(final) and (not unproven or status is Status.PRECISION_LIMIT):
            status = Status.OPTIMAL
        elif status is Status.PRECISION_LIMIT and self.problem.lacks_minimum(final.x):
            status = Status.NO_MINIMUM
        name = last.method or self.method.name
        return Outcome(
            final.x,
            final.certificate,
            status,
            name,
            self.iteration,
            history,
            last.extras,
            self.called_off,
        )


def report(model: Model, outcome: Outcome, controls: Controls) -> Result:
    """An outcome in the user's coordinates."""
    x, certificate, usage = model.dense_for_user(outcome.x), outcome.certificate, model.matrix.usage
    support = np.flatnonzero(x.any(axis=1) if model.targets else x != 0)
    intercepts, gammas = model.unpenalised_parts(support, x[np.newaxis, support])
    result = Result(
        x=x,
        intercept=intercepts[0] if model.targets else intercepts[0].item(),
        covariate_x=None if gammas is None else gammas[0],
        covariate_names=model.covariate_names,
        loss=model.loss.name,
        classes=model.classes,
        lam=certificate.lam,
        objective=certificate.objective,
        residual_norm=certificate.residual_norm,
        dual=np.array(model.dual_to_user(certificate.dual)),
        gap=certificate.gap,
        gap_kind=certificate.kind,
        status=outcome.status,
        message=_message(outcome, controls.tol),
        method=outcome.method,
        iterations=outcome.iterations,
        products=usage.products,
        bytes_read=usage.bytes_read,
        seconds=time.perf_counter() - controls.started,
        feature_names=model.names,
        target_names=model.target_names if model.targets else None,
        history=outcome.history,
        extras=outcome.extras or {},
    )
    if (cohort := model.cohort) is not None:
        result.variants = cohort.described(support, np.arange(len(x)))
        result.dual = cohort.for_everyone(result.dual) if result.dual.size else result.dual
        result.message += f"; {cohort.remark}" if cohort.remark else ""
    return result


def _message(outcome: Outcome, tol: float) -> str:
    certificate = outcome.certificate
    if outcome.status is Status.FINISHED:
        return "the method met its own stopping rule; it has no certificate"
    state = f"the {certificate.kind} gap is {certificate.gap:.1e}"
    if certificate.infeasibility > tol:
        state += f", and the constraint is exceeded by a share of {certificate.infeasibility:.1e}"
    if certificate.discord > tol >= certificate.shortfall:
        state += ", but rounding error makes that no proof"
    elif certificate.doubt > tol >= certificate.shortfall:
        state += ", but rows, columns or coefficients differ too much in size for that to prove x"
    return {
        Status.OPTIMAL: f"certified: {state}",
        Status.STOPPED: f"stopped on request: {state}",
        Status.MAX_ITER: f"reached max_iter before tol={tol:g}: {state}",
        Status.MAX_TIME: f"reached max_time before tol={tol:g}: {state}",
        Status.PRECISION_LIMIT: f"float64 lets this method get no nearer to tol={tol:g}: {state}",
        Status.NO_MINIMUM: "there is no minimum: columns that are not penalised separate the "
        "classes, so their coefficients would grow forever; penalise or drop them",
        Status.INFEASIBLE: "no x meets the constraint: the least residual norm found is "
        f"{certificate.residual_norm:.6g}",
    }[outcome.status]
