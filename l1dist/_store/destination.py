"""Where an ingest writes, so that neither success nor failure loses anything unasked."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from l1dist._errors import InputError, StoreError
from l1dist._files.outputs import replacing
from l1dist._store.groups import filesystem, is_url, is_vacant, open_node


def _is_abandoned(location: str, options: dict[str, Any] | None) -> bool:
    """Whether an ingest that did not finish left this behind."""
    with suppress(InputError, StoreError):
        attributes = open_node(location, options).attrs
        return attributes.get("l1dist_kind") == "matrix" and attributes.get("complete") is False
    return False


def _check_free(location: str, overwrite: bool, options: dict[str, Any] | None) -> None:
    if is_vacant(location, options) or _is_abandoned(location, options):
        return
    system, path = filesystem(location, options)
    if not any(system.exists(f"{path}/{name}") for name in ("zarr.json", ".zgroup", ".zarray")):
        raise InputError(f"{location} exists and is not a Zarr store; it will not be overwritten")
    if not overwrite:
        raise InputError(f"{location} exists; replace it with overwrite=True (--overwrite)")


def clear_remote(location: str, options: dict[str, Any] | None) -> None:
    """Delete the store that is to be replaced at a URL; call it once the source is checked."""
    if is_url(location):
        system, path = filesystem(location, options)
        if system.exists(path):
            system.rm(path, recursive=True)


@contextmanager
def drafting(location: str, overwrite: bool, options: dict[str, Any] | None) -> Iterator[str]:
    """An empty place in which to write the store that is to end up at `location`.

    On a file system that is a sibling folder, renamed on success, so an old store survives a
    failure. Object stores cannot rename, and are written in place, after `clear_remote`.
    """
    _check_free(location, overwrite, options)
    if is_url(location):
        yield location
        return
    draft = f"{location}.partial"
    if not Path(location).parent.is_dir():
        raise InputError(f"cannot write {location}: there is no folder {Path(location).parent}")
    if not is_vacant(draft) and not _is_abandoned(draft, None):
        raise InputError(f"{draft} is in the way; move or delete it")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        yield draft
        with replacing(Path(location)) as finished:
            Path(draft).rename(finished)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
