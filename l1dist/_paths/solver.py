"""Several paths on one matrix (targets or folds), which share its scans."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import CheckedInput, checked_input
from l1dist._api.sources import is_local, recognise
from l1dist._core.driver import Controls, Outcome, drive
from l1dist._core.method import Method
from l1dist._core.model import Model, share_baselines
from l1dist._core.penalised import lasso_on
from l1dist._core.problem import Certificate
from l1dist._core.result import Status
from l1dist._errors import InputError, unknown
from l1dist._execution.cluster import connected
from l1dist._execution.progress import Progress, reporting
from l1dist._execution.runners import Runner, make_runner
from l1dist._execution.threads import thread_count
from l1dist._losses import LOSSES
from l1dist._paths.checkpoint import PathCheckpoint
from l1dist._paths.continuation import Continuation, Enough, continue_together, in_stretches
from l1dist._paths.pooled import PooledContinuation
from l1dist._paths.verdicts import is_norm
from l1dist._plans import folds_in_kernels, paths_by_gram
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._registry import resolve

# Paths that share scans each hold a Gram matrix, so only this many go at once.
_TOGETHER = 16
# Below this many entries of A times paths, tasks cost more than they save.
_FAN_OUT_WORK = 5e7


class PathSpec(NamedTuple):
    """One path: its target, its row weights, and the share by which its λ and l2 are scaled."""

    b: Array
    row_weights: Array | None
    share: float = 1.0
    ridge: float = 0.0
    """l2 gains this many times λ."""
    capped: bool = True
    """Whether `max_nonzero` counts its nonzeros."""


class Found(NamedTuple):
    points: list[Point]
    certificates: list[Certificate]
    method: str


def make_models(inputs: CheckedInput, specs: Sequence[PathSpec]) -> list[Model]:
    keywords, matrix, penalty, moments = inputs.keywords, inputs.matrix, inputs.penalty(), {}
    if keywords.standardize and matrix.shape[0] and matrix.parts == 1:
        weighted = {id(t.row_weights): t.row_weights for t in specs if t.row_weights is not None}
        measured = matrix.moments_under(list(weighted.values())) if weighted else []
        moments = dict(zip(weighted, measured, strict=True))
        if any(spec.row_weights is None for spec in specs):
            moments[id(None)] = matrix.moments()
    return [
        inputs.model_of(
            spec.b,
            spec.row_weights,
            penalty.with_l2(penalty.l2 * spec.share),
            moments.get(id(spec.row_weights)),
        )
        for spec in specs
    ]


@dataclass(frozen=True)
class Solver:
    """An open matrix, and how paths are solved on it. With a `runner`, they are fanned out."""

    inputs: CheckedInput
    controls: Controls
    runner: Runner | None
    progress: Progress
    max_nonzero: int | None = None

    @cached_property
    def method(self) -> Method:
        return resolve(self.inputs.keywords.method, "lasso")

    @property
    def lone_controls(self) -> Controls:
        """For a solve at one λ within the call."""
        return replace(self.controls, checkpoint=None, progress=False)

    def spec(self, b: Array) -> PathSpec:
        """The path of all rows."""
        return PathSpec(b, self.inputs.keywords.row_weights(len(b), self.inputs.source.row_labels))

    @cached_property
    def _may_shortcut(self) -> bool:
        """Whether it is least squares with a norm on a dense array, and no step is watched."""
        return (
            self.inputs.matrix.whole is not None
            and LOSSES[self.inputs.keywords.loss].quadratic
            and self.inputs.beside.covariates is None
            and self.inputs.form is None
            and self.runner is None
            and self.controls.checkpoint is None
            and in_stretches(self.method, self.controls)
            and is_norm(self.inputs.penalty())
        )

    def paths_by_gram(self, paths: int, length: int) -> bool:
        return self._may_shortcut and paths_by_gram(self.inputs.matrix.layout, paths, length)

    def small_array(self, paths: int, length: int) -> Array | None:
        """A, if its folds are plain, and best solved in a kernel each."""
        keywords, matrix = self.inputs.keywords, self.inputs.matrix
        varied = keywords.penalty_weights, keywords.bounds, keywords.sample_weight, self.max_nonzero
        plain = not keywords.standardize and all(each is None for each in varied)
        if not (plain and self._may_shortcut and folds_in_kernels(matrix.layout, paths, length)):
            return None
        array = np.asarray(self.inputs.source.data)
        return array if array.dtype.kind == "f" and array.flags.forc else None

    def shortfall(self) -> Status:
        """Why a point of a path was left uncertified."""
        if self.controls.expired():
            return Status.MAX_TIME
        if self.controls.max_iter is not None:
            return Status.MAX_ITER
        return Status.PRECISION_LIMIT if self.controls.callback is None else Status.STOPPED

    def outcome(self, model: Model, found: Found, index: int, iterations: int) -> Outcome:
        """One point of a path, with its dual point."""
        x, certificate = found.points[index], found.certificates[index]
        if certificate.dual.size < model.b.size:
            outcome = drive(lasso_on(model, certificate.lam), self.method, self.lone_controls, x)
            return outcome._replace(iterations=iterations)
        status = Status.OPTIMAL if certificate.error <= self.controls.tol else self.shortfall()
        if status is Status.PRECISION_LIMIT and lasso_on(model, certificate.lam).lacks_minimum(x):
            status = Status.NO_MINIMUM
        return Outcome(x, certificate, status, found.method, iterations)


class Paths:
    """Paths on their way down one grid, which may grow as they go."""

    def __init__(
        self,
        solver: Solver,
        specs: Sequence[PathSpec],
        models: Sequence[Model],
        enough: Enough | None = None,
    ) -> None:
        self._solver, self._specs, self._models, self._enough = solver, specs, models, enough
        self._continuations: dict[int, Continuation] = {}
        self._checkpoint: PathCheckpoint | None = None
        self._found = [Found([], [], solver.method.name) for _ in specs]

    def begin(self, length: int = 0) -> None:
        """Make the first pass for all paths; it may form the Gram matrix for `length` values."""
        solver, models = self._solver, self._models
        if length and len(models) == 1 and solver.paths_by_gram(1, length):
            models[0].take_gram(models[0].cross_products(self._specs[0].row_weights))
        if solver.runner is None:
            share_baselines(models)

    def advance(self, lams: Array, until: int) -> list[Found]:
        """Each path's solutions at its share of lams[:until], as far as none is cut short."""
        until = self._solve(lams, until)
        until = min(until, *(len(each.points) for each in self._found))
        return [Found(f.points[:until], f.certificates[:until], f.method) for f in self._found]

    def _solve(self, lams: Array, until: int) -> int:
        if (location := self._solver.controls.checkpoint) and not self._checkpoint:
            self._checkpoint = PathCheckpoint(location, self._models, lams)
        for first in range(0, len(self._specs), _TOGETHER):
            until = self._continue(range(len(self._specs))[first : first + _TOGETHER], lams, until)
        return until

    def _continue(self, numbers: range, lams: Array, until: int) -> int:
        solver, continuations = self._solver, [self._continuation_of(k, lams) for k in numbers]

        def keep(now: bool = False) -> None:
            if self._checkpoint is not None:
                for k, continuation in zip(numbers, continuations, strict=True):
                    self._checkpoint.paths[k] = continuation.points + continuation.trials
                self._checkpoint.save(now=now)

        def report() -> None:
            keep()
            counts = [
                min(lams.size, len(continuation.points) + len(continuation.trials))
                for continuation in continuations
            ]
            total = None if self._enough else len(self._specs) * lams.size
            note = (
                _state_of(continuations[counts.index(min(counts))], lams)
                if solver.controls.progress
                else ""
            )
            solver.progress.reach(numbers.start * lams.size + sum(counts), total, note)

        try:
            continue_together(continuations, until, report)
        finally:
            keep(now=True)
        for k, continuation in zip(numbers, continuations, strict=True):
            self._found[k] = Found(
                continuation.points, continuation.certificates, continuation.method_name
            )
            if len(self._specs) > _TOGETHER:
                continuation.release()
        return min(until, *(len(continuation.points) for continuation in continuations))

    def _continuation_of(self, k: int, lams: Array) -> Continuation:
        solver, spec, model = self._solver, self._specs[k], self._models[k]
        if k not in self._continuations:
            pooled = model.pooled() if in_stretches(solver.method, solver.controls) else None
            self._continuations[k] = continuation = (
                Continuation if pooled is None else PooledContinuation
            )(
                model,
                spec.share * lams,
                solver.method,
                solver.controls,
                solver.inputs.x0(model),
                ridge=spec.ridge,
                most=solver.max_nonzero if spec.capped else None,
                enough=self._enough,
            )
            if isinstance(continuation, PooledContinuation) and pooled is not None:
                continuation.pooled = pooled
            continuation.trials = list(self._checkpoint.paths[k]) if self._checkpoint else []
        self._continuations[k].lams = spec.share * lams
        return self._continuations[k]


def _state_of(continuation: Continuation, lams: Array) -> str:
    points = (continuation.points + continuation.trials)[: lams.size]
    state = (
        f"λ {lams[len(points) - 1]:.3g}, {continuation.model.nonzeros(points[-1])} nonzeros"
        if points
        else ""
    )
    read = continuation.model.matrix.usage.bytes_read
    return f"{state}, {read / 1e9:.3g} GB read" if read else state


@contextmanager
def solver_for(
    A: Any,
    b: Any,
    keywords: Keywords,
    fan_out: Any,
    *,
    folds: int = 1,
    several_targets: bool = False,
    max_nonzero: Any = None,
) -> Iterator[Solver]:
    """Open A and b for paths, and settle whether these share scans or fan out."""
    if not isinstance(fan_out, bool | np.bool_) and fan_out != "auto":
        raise unknown("fan_out", fan_out, ["auto", "True", "False"])
    if keywords.checkpoint is not None:
        if fan_out and fan_out != "auto":
            raise InputError("a path that is fanned out takes no checkpoint; give fan_out=False")
        fan_out = False
    most = None if max_nonzero is None else checks.count("max_nonzero", max_nonzero)
    resolve(keywords.method, "lasso")
    controls, source = keywords.controls(), recognise(A, keywords.storage_options)
    local = is_local(source.data)
    # An array in memory scans fastest where it is; only whole paths are worth sending away.
    here = replace(keywords, client=False) if local and fan_out is not False else keywords
    with checked_input(
        source, b, here, several_targets=several_targets, complex_too=True
    ) as inputs:
        paths = folds * len(inputs.separate_targets)
        work = paths * inputs.matrix.column_entries * inputs.matrix.shape[1]
        maybe = local and paths > 1 and work >= _FAN_OUT_WORK if fan_out == "auto" else fan_out
        maybe = maybe and not inputs.matrix.foreign  # its code may not be safe on several threads
        with connected(keywords.client) if maybe else nullcontext() as client:
            runner = make_runner(client) if maybe else None
            if runner and fan_out == "auto" and min(paths, runner.slots()) <= thread_count():
                runner = None
            with reporting("path", None, controls.progress) as progress:
                yield Solver(inputs, controls, runner, progress, most)
