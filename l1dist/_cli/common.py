"""Options and output that several commands share."""

import json
import math
import re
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


def _as_storage_options(_context: Any, _option: Any, settings: tuple[str, ...]) -> Any:
    found: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not key or not equals:  # not echoed, since it may be a secret
            raise click.BadParameter("it must have the form KEY=VALUE")
        *outer, last = key.split(".")
        level = found
        for name in outer:
            level = level.setdefault(name, {})
            if not isinstance(level, dict):
                raise click.BadParameter(f"{name} is given both a value and keys of its own")
        level[last] = _typed(last, text)
    return found or None


def _typed(key: str, text: str) -> Any:
    """JSON's value for the text, if it has one. A key or a password of digits stays text."""
    if re.search("key|secret|pass|token|user|name|profile", key) and text[:1] not in '{"':
        return text
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text


storage_option = click.option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_as_storage_options,
    help="For fsspec, at every URL, such as endpoint_url=...; repeatable.",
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
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
