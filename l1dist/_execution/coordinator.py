"""Running a whole solve on the worker that is reserved for it, beside the scheduler."""

import os
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from l1dist._errors import ClusterError, ConvergenceWarning, InputError
from l1dist._execution.cluster import COORDINATOR_RESOURCE, connected, worker_roster
from l1dist._execution.progress import reporting
from l1dist._execution.runners import Kept
from l1dist._execution.threads import pinned_threads


def _coordinators(client: Any) -> list[str]:
    roster = worker_roster(client).items()
    return [
        address for address, each in roster if COORDINATOR_RESOURCE in each.get("resources", {})
    ]


def _absolute(value: Any) -> Any:
    """A worker has its own working directory."""
    is_path = isinstance(value, os.PathLike) or (isinstance(value, str) and "://" not in value)
    return os.path.abspath(os.path.expanduser(value)) if is_path else value


def on_coordinator(
    function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Any:
    """`function(*arguments, **keywords)` on the coordinator worker; only its answer comes back."""
    with connected(keywords.get("client")) as client:
        if client is None:
            raise InputError("coordinator='scheduler' needs a Dask cluster; give client=")
        workers = _coordinators(client)[:1]
        if not workers:
            raise ClusterError(
                "coordinator='scheduler' needs a worker on the scheduler's host that was started "
                f"with --resources {COORDINATOR_RESOURCE}=1, as the recipes in cluster/ do"
            )
        moved: dict[str, Any] = {
            name: _absolute(keywords[name]) for name in ("A", "checkpoint") if name in keywords
        }
        there = {**keywords, **moved, "client": None, "coordinator": "client", "progress": False}
        call = Kept((function, [*map(_absolute, arguments[:1]), *arguments[1:]], there))
        key = f"l1dist-coordinate-{uuid.uuid4().hex}"
        future = client.submit(
            _run, client.scatter(call, workers, hash=False), key=key, workers=workers
        )
        with reporting(
            "solving on the coordinator", None, bool(keywords.get("progress"))
        ) as progress:
            while not future.done() and workers[0] in _coordinators(client):
                with suppress(TimeoutError, CancelledError):
                    future.exception(timeout=1)
                progress.advance()
        if future.status not in ("finished", "error"):
            raise ClusterError(
                "the coordinator worker was lost; with checkpoint=, a new run resumes"
            )
        return future.result()


def _run(call: Kept) -> Any:
    from distributed import get_worker, worker_client

    function, arguments, keywords = call.value
    threads = get_worker().state.nthreads
    with worker_client() as client, pinned_threads(threads), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the caller warns, from the answer
        return function(*arguments, **{**keywords, "client": client})
