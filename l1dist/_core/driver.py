"""The one loop that runs every method. It owns the verdict, limits, callbacks and checkpoints."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from l1dist._core.checkpoint import Checkpoint
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.model import Model
from l1dist._core.point import Point
from l1dist._core.problem import Certificate, GapKind, Problem
from l1dist._core.result import Result, Status
from l1dist._execution.progress import Progress, reporting
from l1dist._typing import Array

# Where the method's own Aᵀr cannot judge its point, scan on one iteration in this many.
_SCAN_EVERY = 8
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
        return self._model.to_user(self._point).dense(self._model.matrix.shape[1])


class Judged(NamedTuple):
    """An iterate with its verdict, which is `confirmed` if it rests on no recurrence."""

    iterate: Iterate
    x: Point
    certificate: Certificate
    confirmed: bool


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
    def __init__(
        self, problem: Problem, method: Method, controls: Controls, progress: Progress
    ) -> None:
        self.problem, self.method, self.controls = problem, method, controls
        self.progress = progress
        self.checkpoint = Checkpoint(controls.checkpoint, problem) if controls.checkpoint else None
        self.iteration, self.called_off = 0, False
        self.records: list[dict[str, float]] = []
        self.last_scan: Any = None

    def run(self, x0: Point | None) -> Outcome:
        controls, problem = self.controls, self.problem
        if self.checkpoint and (saved := self.checkpoint.load()):
            x0, self.iteration = saved
        start = problem.start(x0)
        latest = self._judge(Iterate(start.x, start.residual, start.scan))
        # The optimality measure is weak, so a method gets its turn unless that is already exact.
        weak = latest.certificate.kind is GapKind.OPTIMALITY and latest.certificate.gap > 0
        latest = best = latest._replace(iterate=replace(latest.iterate, provisional=weak))
        status = Status.OPTIMAL if self._certified(latest) and not weak else self._limit()
        self._record(latest)
        least_error, progressed = latest.certificate.error, self.iteration
        run = Run(start, controls.tol, controls.deadline, controls.watched)
        iterates = self.method._iterate(problem, run)
        while status is None:
            iterate = next(iterates, None)
            if iterate is None:
                status = Status.PRECISION_LIMIT
                break
            self.iteration += iterate.steps
            latest = self._judge(iterate)
            if problem.better(latest.certificate, best.certificate):
                best, progressed = latest, self.iteration
            if latest.certificate.error < least_error:
                least_error, progressed = latest.certificate.error, self.iteration
            status = self._verdict(latest) or self._limit()
            diverged = not np.isfinite(latest.certificate.residual_norm)
            if status is None and (diverged or self.iteration - progressed > self.method.patience):
                status = Status.PRECISION_LIMIT
        ends_here = status in (Status.OPTIMAL, Status.STOPPED, Status.INFEASIBLE)
        final = latest if ends_here or self._certified(latest) else best
        return self._outcome(self._confirm(final), latest.iterate, status)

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
        judged = Judged(iterate, x, certificate, iterate.scan is not None)
        return self._confirm(judged) if self._certified(judged) else judged

    def _confirm(self, judged: Judged) -> Judged:
        if judged.confirmed:
            return judged
        problem, x, dual = self.problem, judged.x, judged.iterate.dual
        residual = problem.model.residual(x)
        certificate = problem.certify(
            x, residual, problem.scan(x, residual if dual is None else dual)
        )
        return Judged(replace(judged.iterate, residual=residual), x, certificate, True)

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
        if iterate.infeasible and certificate.infeasibility > self.controls.tol:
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
    x, certificate, usage = model.to_user(outcome.x), outcome.certificate, model.matrix.usage
    intercept = float(model.intercepts(x.columns, x.values[np.newaxis])[0])
    return Result(
        x=x.dense(model.matrix.shape[1]),
        intercept=intercept,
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
        history=outcome.history,
        extras=outcome.extras or {},
    )


def _message(outcome: Outcome, tol: float) -> str:
    certificate = outcome.certificate
    if outcome.status is Status.FINISHED:
        return "the method met its own stopping rule; it has no certificate"
    state = f"the {certificate.kind} gap is {certificate.gap:.1e}"
    if certificate.infeasibility > tol:
        state += f", and the constraint is exceeded by a share of {certificate.infeasibility:.1e}"
    return {
        Status.OPTIMAL: f"certified: {state}",
        Status.STOPPED: f"stopped on request: {state}",
        Status.MAX_ITER: f"reached max_iter before tol={tol:g}: {state}",
        Status.MAX_TIME: f"reached max_time before tol={tol:g}: {state}",
        Status.PRECISION_LIMIT: f"float64 lets this method get no nearer to tol={tol:g}: {state}",
        Status.INFEASIBLE: "no x meets the constraint: the least residual norm found is "
        f"{certificate.residual_norm:.6g}",
    }[outcome.status]
