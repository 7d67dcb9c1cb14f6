"""Several paths on one matrix (targets or folds): sharing its scans, or as Dask tasks."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import Given, given
from l1dist._api.sources import Source, is_dask_array, opened, recognise
from l1dist._core.driver import Controls
from l1dist._core.model import Model
from l1dist._core.point import Point
from l1dist._core.problem import Certificate
from l1dist._errors import InputError, unknown
from l1dist._execution.cluster import connected
from l1dist._execution.progress import reporting
from l1dist._execution.runners import Job, Runner, make_runner
from l1dist._execution.threads import current_worker, even_slices, thread_count
from l1dist._matrices.columns import Usage
from l1dist._paths.walk import Walk, walk_together
from l1dist._store.matrix import Address, MatrixStore
from l1dist._typing import Array
from l1dist.methods._registry import resolve

# Walks that share scans each hold a Gram matrix, so only this many go at once.
_TOGETHER = 16
# Below this many entries of A times paths, tasks cost more than they save.
_FAN_OUT_WORK = 5e7


class Track(NamedTuple):
    """One path: its target, its row weights, and the share by which its λ and l2 are scaled."""

    b: Array
    row_weights: Array | None
    share: float = 1.0


class Found(NamedTuple):
    points: list[Point]
    certificates: list[Certificate]
    method: str


def falling_grid(top: float, n_lams: Any, lam_min_ratio: Any) -> Array:
    count = checks.count("n_lams", n_lams, 1)
    ratio = checks.number("lam_min_ratio", lam_min_ratio, positive=True)
    if ratio > 1:
        raise InputError(f"lam_min_ratio must be at most 1, not {ratio:g}")
    return top * np.geomspace(1, ratio, count)


def checked_lams(lams: Any) -> Array:
    values = np.atleast_1d(checks.floats("lams", lams))
    if values.ndim != 1 or not values.size:
        raise InputError(f"lams must be a list of at least one value, not of shape {values.shape}")
    checks.check_non_negative("lams", values)
    return values


def make_models(inputs: Given, tracks: Sequence[Track]) -> list[Model]:
    keywords, matrix, names = inputs.keywords, inputs.matrix, inputs.source.names
    penalty, moments = keywords.penalty(matrix.shape[1], names), {}
    if keywords.standardize and matrix.shape[0]:
        weighted = {id(t.row_weights): t.row_weights for t in tracks if t.row_weights is not None}
        measured = matrix.moments_under(list(weighted.values())) if weighted else []
        moments = dict(zip(weighted, measured, strict=True))
        if any(track.row_weights is None for track in tracks):
            moments[id(None)] = matrix.moments()
    return [
        Model(
            matrix,
            track.b,
            replace(penalty, l2=penalty.l2 * track.share) if penalty.l2 else penalty,
            row_weights=track.row_weights,
            fit_intercept=bool(keywords.fit_intercept),
            standardize=bool(keywords.standardize),
            names=names,
            moments=moments.get(id(track.row_weights)),
        )
        for track in tracks
    ]


@dataclass(frozen=True)
class Solver:
    """Solves tracks on an open matrix. With a `runner`, they are fanned out on it."""

    inputs: Given
    controls: Controls
    runner: Runner | None

    def solve(self, tracks: Sequence[Track], models: Sequence[Model], lams: Array) -> list[Found]:
        """Each track's solutions at its share of the falling `lams`."""
        if self.runner is not None:
            return self._fan_out(self.runner, tracks, lams)
        method, found = resolve(self.inputs.keywords.method, "lasso"), []
        with reporting("path", len(tracks) * lams.size, self.controls.progress) as progress:
            for first in range(0, len(tracks), _TOGETHER):
                group = slice(first, first + _TOGETHER)
                walks = [
                    Walk(model, track.share * lams, method, self.controls, self.inputs.x0(model))
                    for track, model in zip(tracks[group], models[group], strict=True)
                ]
                walk_together(walks, progress)
                found += [Found(walk.points, walk.certificates, walk.method_name) for walk in walks]
        return found

    def _fan_out(self, runner: Runner, tracks: Sequence[Track], lams: Array) -> list[Found]:
        stretches = even_slices(lams.size, -(-runner.slots() // len(tracks)))
        keywords = replace(self.inputs.keywords, client=None, progress=False, sample_weight=None)
        data = self.inputs.source.data
        deadline = time.time() + self.controls.deadline - time.perf_counter()
        job = _Job(
            data.address if isinstance(data, MatrixStore) else data,
            keywords,
            tracks,
            lams,
            deadline,
        )

        pairs = [(k, part) for k in range(len(tracks)) for part in stretches]

        def plan(slots: int) -> list[Job]:
            return [Job(number % slots, pair) for number, pair in enumerate(pairs)]

        replies, usage = runner.run("path", _solve_stretch, plan, job), self.inputs.matrix.usage
        usage.products += sum(used.products for _, used in replies)
        usage.bytes_read += sum(used.bytes_read for _, used in replies)
        found = []
        for first in range(0, len(replies), len(stretches)):
            parts = [part for part, _ in replies[first : first + len(stretches)]]
            points = [point for part in parts for point in part.points]
            certificates = [each for part in parts for each in part.certificates]
            found.append(Found(points, certificates, parts[-1].method))
        return found


class _Job(NamedTuple):
    data: Any
    keywords: Keywords
    tracks: Sequence[Track]
    lams: Array
    deadline: float
    """By the wall clock, which workers share."""


def _solve_stretch(job: _Job, number: int, stretch: slice) -> tuple[Found, Usage]:
    data = job.data.open() if isinstance(job.data, Address) else job.data
    with ExitStack() as stack:
        client: Any = False
        if is_dask_array(data) and current_worker() is not None:
            from distributed import worker_client

            client = stack.enter_context(worker_client())  # gives up the task's thread meanwhile
        matrix, tracks = stack.enter_context(opened(data, client)), [job.tracks[number]]
        inputs = Given(Source(data), matrix, tracks[0].b, job.keywords)
        solver = Solver(
            inputs, replace(job.keywords.controls(), max_time=job.deadline - time.time()), None
        )
        return solver.solve(tracks, make_models(inputs, tracks), job.lams[stretch])[0], matrix.usage


@contextmanager
def solver_for(
    A: Any,
    b: Any,
    keywords: Keywords,
    fan_out: Any,
    *,
    folds: int = 1,
    several_targets: bool = False,
) -> Iterator[Solver]:
    """Open A and b for paths, and settle whether these share scans or fan out."""
    if not isinstance(fan_out, bool | np.bool_) and fan_out != "auto":
        raise unknown("fan_out", fan_out, ["auto", "True", "False"])
    resolve(keywords.method, "lasso")
    controls, source = keywords.controls(), recognise(A, keywords.storage_options)
    local = not isinstance(source.data, MatrixStore) and not is_dask_array(source.data)
    # An array in memory scans fastest where it is; only whole paths are worth sending away.
    here = replace(keywords, client=False) if local and fan_out is not False else keywords
    with given(source, b, here, several_targets=several_targets) as inputs:
        paths = folds * (inputs.b.shape[1] if inputs.b.ndim > 1 else 1)
        work = paths * inputs.matrix.column_entries * inputs.matrix.shape[1]
        maybe = local and paths > 1 and work >= _FAN_OUT_WORK if fan_out == "auto" else fan_out
        maybe = maybe and not inputs.matrix.foreign  # its code may not be safe on several threads
        with connected(keywords.client) if maybe else nullcontext() as client:
            runner = make_runner(client) if maybe else None
            if runner and fan_out == "auto" and min(paths, runner.slots()) <= thread_count():
                runner = None
            yield Solver(inputs, controls, runner)
