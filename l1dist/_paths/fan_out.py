"""Paths as Dask tasks, each of which opens the matrix and solves a stretch of one path."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

from l1dist._api.keywords import Keywords
from l1dist._api.public import CheckedInput
from l1dist._api.responses import Beside
from l1dist._api.sources import Source, is_dask_array, opened, real_form
from l1dist._core.model import Model
from l1dist._execution.progress import Progress
from l1dist._execution.runners import Job, Runner
from l1dist._execution.threads import current_worker, even_slices
from l1dist._matrices.columns import Usage
from l1dist._paths.solver import Found, Paths, PathSpec, Solver, make_models
from l1dist._store.genotypes import ColumnStore, StoreAddress
from l1dist._typing import Array


def paths_for(solver: Solver, specs: Sequence[PathSpec], models: Sequence[Model]) -> Paths:
    """Fanned out if the solver has a runner, and else sharing scans."""
    if solver.runner is None:
        return Paths(solver, specs, models)
    return _FannedOut(solver, specs, models, solver.runner)


class _FannedOut(Paths):
    def __init__(
        self, solver: Solver, specs: Sequence[PathSpec], models: Sequence[Model], runner: Runner
    ) -> None:
        super().__init__(solver, specs, models)
        self._runner = runner

    def _solve(self, lams: Array, until: int) -> int:
        solver, specs, inputs = self._solver, self._specs, self._solver.inputs
        runner, lams = self._runner, lams[len(self._found[0].points) : until]
        cuts = 1 if solver.max_nonzero is not None else -(-runner.slots() // len(specs))
        stretches = even_slices(lams.size, cuts)
        pairs = [(k, part) for k in range(len(specs)) for part in stretches]
        data = inputs.source.data
        job = _Job(
            data.address if isinstance(data, ColumnStore) else data,
            replace(
                inputs.keywords, client=None, progress=False, sample_weight=None, covariates=None
            ),
            inputs.beside,
            specs,
            lams,
            time.time() + solver.controls.deadline - time.perf_counter(),
            solver.max_nonzero,
        )

        def plan(slots: int) -> list[Job]:
            return [Job(number % slots, pair) for number, pair in enumerate(pairs)]

        replies = runner.run("path", _solve_stretch, plan, job, uneven=True)
        usage = inputs.matrix.usage
        for (k, _), (part, used) in zip(pairs, replies, strict=True):
            points, certificates, _ = self._found[k]
            self._found[k] = Found(
                points + part.points, certificates + part.certificates, part.method
            )
            usage.products += used.products
            usage.bytes_read += used.bytes_read
        return until


class _Job(NamedTuple):
    data: Any
    keywords: Keywords
    beside: Beside
    specs: Sequence[PathSpec]
    lams: Array
    deadline: float
    """By the wall clock, which workers share."""
    max_nonzero: int | None


def _solve_stretch(job: _Job, number: int, stretch: slice) -> tuple[Found, Usage]:
    data = job.data.open() if isinstance(job.data, StoreAddress) else job.data
    with ExitStack() as stack:
        client: Any = False
        if is_dask_array(real_form(data)) and current_worker() is not None:
            from distributed import worker_client

            client = stack.enter_context(worker_client())  # gives up the task's thread meanwhile
        matrix, specs = (
            stack.enter_context(opened(data, client, complex_too=True)),
            [job.specs[number]],
        )
        inputs, lams = (
            CheckedInput(Source(data), matrix, specs[0].b, job.keywords, job.beside),
            job.lams[stretch],
        )
        controls = replace(job.keywords.controls(), max_time=job.deadline - time.time())
        solver = Solver(inputs, controls, None, Progress("", None, False), job.max_nonzero)
        paths = Paths(solver, specs, make_models(inputs, specs))
        return paths.advance(lams, lams.size)[0], matrix.usage
