"""Paths and URLs, and the file systems behind them."""

import os
from typing import Any

from l1dist._errors import InputError

StorageOptions = dict[str, Any] | None

# botocore's default of 10 would hold back the threads that make the requests.
_MOST_S3_CONNECTIONS = 256


class Location(str):
    """A path or URL that carries the storage options with which it is opened."""

    options: StorageOptions = None


def is_url(location: str) -> bool:
    return "://" in location


def locate(location: Any, options: StorageOptions = None) -> Location:
    """A path or URL in the form that means the same to every worker."""
    text = os.fspath(location).removeprefix("file://")
    found = Location(
        text.rstrip("/") if is_url(text) else os.path.abspath(os.path.expanduser(text))
    )
    found.options = options_for(location, options) if is_url(found) else None
    return found


def options_for(location: object, options: StorageOptions) -> StorageOptions:
    return options or (location.options if isinstance(location, Location) else None)


def filesystem(location: str, options: StorageOptions = None) -> tuple[Any, str]:
    """The fsspec file system of `location`, and the path within it.

    Ask anew for each use: a file system does not survive a fork, and some serve one thread only.
    """
    from fsspec.config import conf
    from fsspec.core import url_to_fs

    options = dict(options_for(location, options) or {}) if is_url(location) else {}
    options.pop("asynchronous", None)
    if location.startswith(("s3://", "s3a://")):
        given = options.get("config_kwargs") or conf.get("s3", {}).get("config_kwargs") or {}
        options["config_kwargs"] = {"max_pool_connections": _MOST_S3_CONNECTIONS, **given}
    try:
        system, path = url_to_fs(str(location), **options)
    except (ImportError, ValueError, TypeError, OSError) as error:
        raise InputError(f"cannot open {location}: {error}") from None
    return system, path.rstrip("/")


def check_sendable(options: StorageOptions) -> None:
    """Refuse options that cannot go to the workers, as an open session cannot."""
    import cloudpickle

    for name, value in (options or {}).items():
        try:
            cloudpickle.dumps(value)
        except Exception as error:
            raise InputError(
                f"storage_options[{name!r}] cannot be sent to the workers ({error}); give keys or "
                "a profile's name in its place, or client=False"
            ) from None
