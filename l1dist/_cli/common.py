"""Options and output that several commands share."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from l1dist._errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def options(*decorators: Decorator) -> Decorator:
    """Several click options as one decorator."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


cluster_options = options(
    click.option("--workers", type=click.IntRange(1), help="Start this many workers on 127.0.0.1."),
    click.option("--scheduler", metavar="ADDRESS", help="Join the Dask cluster at this address."),
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
progress_option = click.option(
    "--progress/--no-progress", default=True, help="Report long work on standard error."
)


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """The client that `--workers` or `--scheduler` asks for, or None."""
    from l1dist._execution.cluster import connected, local_cluster

    if workers and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    with local_cluster(workers) if workers else connected(scheduler) as client:
        yield client


def say(message: str) -> None:
    """A message for the user, kept out of standard output."""
    click.echo(message, err=True)


def print_json(record: dict[str, Any]) -> None:
    """Print strict JSON, in which NaN and infinity are null."""
    click.echo(json.dumps(_plain(record), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
