"""The attributes that say what a Zarr group holds, and in which format version."""

from collections.abc import Mapping
from typing import Any

from l1dist import __version__
from l1dist._errors import InputError, StoreError

FORMAT_VERSION = 1


def stamp(kind: str) -> dict[str, Any]:
    """The attributes of a group of `kind` ("matrix", "result", "checkpoint", ...) written today."""
    return {"l1dist_kind": kind, "format_version": FORMAT_VERSION, "l1dist_version": __version__}


def check_stamp(attributes: Mapping[str, Any], kind: str, location: object) -> None:
    """Refuse a group that holds something else, or that a later release wrote."""
    found = attributes.get("l1dist_kind")
    if found != kind:
        holds = f"it holds a {found}" if found else "l1dist did not write it"
        raise InputError(f"{location} is not a {kind} store: {holds}")
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise StoreError(f"{location} is damaged: it has no format version")
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{location} has format version {version}, and l1dist {__version__} reads up to "
            f"{FORMAT_VERSION}; upgrade l1dist"
        )
