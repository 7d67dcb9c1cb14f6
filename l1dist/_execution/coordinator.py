"""Running a whole solve on the worker that is reserved for it, beside the scheduler."""

from __future__ import annotations

import concurrent.futures
import os
import uuid
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING, Any

from l1dist._errors import ClusterError, ConvergenceWarning, InputError
from l1dist._execution.cluster import COORDINATOR_RESOURCE, connected, settings_of_caller
from l1dist._execution.progress import reporting
from l1dist._execution.tasks import Broadcast, stoppably
from l1dist._execution.threads import pinned_threads

if TYPE_CHECKING:
    from distributed import Client

_LOST = "the coordinator worker was lost; with checkpoint=, a new run resumes"


def _absolute(value: Any) -> Any:
    """A worker has its own working directory."""
    if isinstance(value, list | tuple) and all(isinstance(v, str | os.PathLike) for v in value):
        return [*map(_absolute, value)]
    is_path = isinstance(value, os.PathLike) or (isinstance(value, str) and "://" not in value)
    return os.path.abspath(os.path.expanduser(value)) if is_path else value


def on_coordinator(
    function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Any:
    """`function(*arguments, **keywords)` on the coordinator worker; only its answer comes back."""
    with connected(keywords.get("client")) as client:
        if client is None:
            raise InputError("coordinator='scheduler' needs a Dask cluster; give client=")
        moved: dict[str, Any] = {
            name: _absolute(keywords[name]) for name in ("A", "checkpoint") if name in keywords
        }
        there = {**keywords, **moved, "client": None, "coordinator": "client", "progress": False}
        call = function, [*map(_absolute, arguments[:1]), *arguments[1:]], there
        return _await_answer(client, call, bool(keywords.get("progress")))


def _await_answer(client: Client, call: tuple[Any, ...], shown: bool) -> Any:
    import dask.config

    from l1dist._execution.courier import Courier, Lost
    from l1dist._execution.downscaling import spare_coordinators
    from l1dist._execution.roster import Roster

    roster = Roster(client, coordinators=True)
    worker = min(roster.current(), default=None)
    if worker is None:
        raise ClusterError(
            "coordinator='scheduler' needs a worker on the scheduler's host that was started "
            f"with --resources {COORDINATOR_RESOURCE}=1, as the recipes in cluster/ do"
        )
    spare_coordinators(client)
    key, order = f"l1dist-coordinate-{uuid.uuid4().hex}", (*call, dask.config.get("l1dist", {}))
    with (
        closing(Courier(roster)) as courier,
        reporting("solving on the coordinator", None, shown) as progress,
    ):
        answer = courier.send(worker, key, stoppably, _run, Broadcast(order))
        try:
            while not concurrent.futures.wait([answer], 0.1).done:
                # A pause keeps a worker from starting tasks, not from finishing this one.
                roster.watch(trusted=roster.paused - roster.silent)
                if worker not in roster.present:
                    raise ClusterError(_LOST)
                progress.advance()
            return answer.result()
        except (Lost, concurrent.futures.CancelledError):
            raise ClusterError(_LOST) from None
        finally:
            answer.cancel()  # after Ctrl-C, this is what stops the solve and its passes


def _run(order: tuple[Any, ...]) -> Any:
    from distributed import get_worker, worker_client

    function, arguments, keywords, settings = order
    with (
        worker_client() as client,
        pinned_threads(get_worker().state.nthreads),
        settings_of_caller(settings),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", ConvergenceWarning)  # the caller warns, from the answer
        return function(*arguments, **{**keywords, "client": client})
