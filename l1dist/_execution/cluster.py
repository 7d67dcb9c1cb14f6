"""Finding or starting a Dask cluster, and the limits of a call that waits on one."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import TYPE_CHECKING, Any

from l1dist._errors import ClusterError, InputError
from l1dist._execution.threads import current_worker, thread_count

if TYPE_CHECKING:
    from distributed import Client

COORDINATOR_RESOURCE = "l1dist-coordinator"
"""The Dask resource that marks the worker reserved for `coordinator="scheduler"`."""

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_callers_settings: ContextVar[Mapping[str, Any] | None] = ContextVar("settings", default=None)


class OutOfTime(ClusterError):
    """`max_time` is up, and the cluster is getting nowhere with a pass."""


@contextmanager
def time_limit(seconds: object) -> Iterator[None]:
    """Wait on a stalled cluster for no longer than `seconds` from now, if that is a number."""
    limit = time.monotonic() + float(seconds) if isinstance(seconds, Real) else math.inf
    token = _deadline.set(min(_deadline.get(), limit))
    try:
        yield
    finally:
        _deadline.reset(token)


def overtime() -> float:
    """The seconds since the time limit ran out; negative until then."""
    return time.monotonic() - _deadline.get()


def setting(name: str, default: Any) -> Any:
    """`l1dist.<name>` in Dask's configuration. On the coordinator, the caller's comes first."""
    import dask.config

    own = dask.config.get(f"l1dist.{name}", default)
    return dask.config.get(name, own, config=dict(_callers_settings.get() or {}))


def seconds_setting(name: str, default: str) -> float:
    from dask.utils import parse_timedelta

    value = setting(name, default)
    try:
        return float(parse_timedelta(value))
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(f"l1dist.{name} must be a time such as '30s', not {value!r}") from None


@contextmanager
def settings_of_caller(settings: Mapping[str, Any]) -> Iterator[None]:
    """Dask's configuration is the whole process's, and a coordinator may serve several callers."""
    token = _callers_settings.set(settings)
    try:
        yield
    finally:
        _callers_settings.reset(token)


def current_client() -> Client | None:
    """The user's current client, without importing `distributed` for those who have none.

    Inside a task there is none: waiting there on further tasks could deadlock the cluster.
    """
    if "distributed" not in sys.modules or current_worker() is not None:
        return None
    from distributed import Client

    try:
        client = Client.current()
    except ValueError:
        return None
    return client if client.status == "running" and not client.asynchronous else None


@contextmanager
def connected(client: Any) -> Iterator[Client | None]:
    """The client that a `client=` keyword means; None stands for threads in this process.

    `client` is a client, a cluster, a scheduler address, None for the current client if there is
    one, or False for threads. A connection made here is closed on exit.
    """
    if client is None or client is False:
        yield current_client() if client is None else None
        return
    from distributed import Client

    if isinstance(client, Client):
        if client.status != "running":
            raise ClusterError(f"the Dask client is {client.status}")
        yield client
        return
    if not isinstance(client, str) and not hasattr(client, "scheduler_address"):
        raise InputError(f"client must be a Dask client or a scheduler address, not {client!r}")
    try:
        opened = Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(f"cannot reach a Dask scheduler at {client}: {error}") from None
    with opened:
        yield opened


@contextmanager
def local_cluster(workers: int, **options: Any) -> Iterator[Client]:
    """Worker processes on 127.0.0.1 that share this machine's cores, and a client of theirs."""
    from distributed import Client, LocalCluster

    options = {
        "threads_per_worker": max(1, thread_count() // workers),
        "silence_logs": logging.CRITICAL,
        # Ctrl-C reaches the whole process group; this process answers it, and closes the workers.
        "preload": ["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
        **options,
    }
    with (
        LocalCluster(
            n_workers=workers,
            host="127.0.0.1",
            dashboard_address=None,
            # With no dashboard the scheduler still serves HTTP, by default on every interface.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def worker_roster(client: Client) -> dict[str, dict[str, Any]]:
    """The scheduler's record of each worker, by address."""
    return dict(client.scheduler_info(n_workers=-1)["workers"])
