"""Finding and making Zarr groups, by path or by URL."""

import os
import warnings
from typing import Any

from l1dist._errors import InputError, StoreError


def is_url(location: str) -> bool:
    return "://" in location


def locate(location: Any) -> str:
    """A path or URL in the form that means the same to every worker."""
    text = os.fspath(location).removeprefix("file://")
    return text.rstrip("/") if is_url(text) else os.path.abspath(os.path.expanduser(text))


def filesystem(location: str, options: dict[str, Any] | None = None) -> tuple[Any, str]:
    """The fsspec file system of `location`, and the path within it."""
    from fsspec.core import url_to_fs

    try:
        system, path = url_to_fs(location, **(options or {}))
    except (ImportError, ValueError) as error:
        raise InputError(f"cannot open {location}: {error}") from None
    system.invalidate_cache()
    return system, path


def is_vacant(location: str, options: dict[str, Any] | None = None) -> bool:
    """Whether nothing, or only an empty folder, is there."""
    system, path = filesystem(location, options)
    return not system.exists(path) or (system.isdir(path) and not system.ls(path))


def _options(location: str, options: dict[str, Any] | None) -> dict[str, Any] | None:
    return options if options and is_url(location) else None


def open_node(location: str, options: dict[str, Any] | None = None, mode: Any = "r") -> Any:
    """The Zarr group or array at `location`."""
    import zarr

    try:
        return zarr.open(location, mode=mode, storage_options=_options(location, options))
    except FileNotFoundError:
        if is_vacant(location, options):
            raise InputError(f"there is no store at {location}") from None
        hint = "; `ingest` makes one of a data file" if os.path.isfile(location) else ""
        raise InputError(f"{location} is not a Zarr store{hint}") from None
    except NotADirectoryError:
        raise InputError(f"{location} is a file, not a Zarr store") from None
    except ImportError as error:
        raise InputError(f"cannot open {location}: {error}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{location} is damaged: its zarr.json cannot be read ({error})") from None


def find_group(location: str, *, vacant_ok: bool = False, writable: bool = False) -> Any:
    if vacant_ok and is_vacant(location):
        return None
    return open_node(location, mode="r+" if writable else "r")


def create_group(
    location: str, attributes: dict[str, Any], options: dict[str, Any] | None = None
) -> Any:
    import zarr

    return zarr.create_group(
        location, attributes=attributes, zarr_format=3, storage_options=_options(location, options)
    )


def consolidate(store: Any) -> Any:
    """The group, with its metadata gathered. Zarr warns if it is, and xarray if it is not."""
    import zarr

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return zarr.consolidate_metadata(store)
