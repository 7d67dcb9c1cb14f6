"""The attributes that say what a Zarr group holds, and in which format version."""

from collections.abc import Mapping
from typing import Any

from l1dist import __version__
from l1dist._errors import InputError, StoreError

NEWEST = {
    "matrix": 2,
    "result": 2,
    "path": 2,
    "checkpoint": 1,
    "cube": 1,
    "graph": 1,
    "pagerank": 1,
}
"""The latest format version of each kind. Every earlier one opens too."""


def stamp(kind: str, version: int = 1) -> dict[str, Any]:
    """The attributes of a group of `kind`; `version` is the earliest format that can hold it."""
    return {"l1dist_kind": kind, "format_version": version, "l1dist_version": __version__}


def check_stamp(attributes: Mapping[str, Any], kind: str, location: object) -> None:
    """Refuse a group that holds something else, or that a later release wrote."""
    found, version = attributes.get("l1dist_kind"), attributes.get("format_version")
    if found != kind:
        if "l1dist_version" in attributes and str(found) not in NEWEST:
            raise StoreError(f"{location} is damaged, or of a later release: its kind is {found}")
        holds = f"it holds a {found}" if found else "l1dist did not write it"
        raise InputError(f"{location} is not a {kind} store: {holds}")
    if not isinstance(version, int) or version < 1:
        raise StoreError(f"{location} is damaged: it has no format version")
    if version > NEWEST[kind]:
        raise StoreError(
            f"{location} has format version {version}, and l1dist {__version__} reads up to "
            f"{NEWEST[kind]}; upgrade l1dist"
        )
