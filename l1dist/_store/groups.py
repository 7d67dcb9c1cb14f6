"""Finding and making Zarr groups, by path or by URL."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from l1dist._errors import InputError, StoreError
from l1dist._store.locations import StorageOptions
from l1dist._store.locations import is_url as is_url
from l1dist._store.locations import locate as locate
from l1dist._store.objects import Forbidden, Objects


def is_vacant(location: str, options: StorageOptions = None) -> bool:
    """Whether nothing, or only an empty folder, is there."""
    if is_url(location):
        return not Objects(location, options).children()
    return not os.path.exists(location) or (os.path.isdir(location) and not os.listdir(location))


def zarr_store(location: str, options: StorageOptions = None, *, read_only: bool = False) -> Any:
    """What Zarr takes as `store` for this location."""
    if not is_url(location):
        return str(location)
    from l1dist._store.url_store import UrlStore

    return UrlStore(Objects(location, options), read_only=read_only)


def open_node(location: str, options: StorageOptions = None, mode: Any = "r") -> Any:
    """The Zarr group or array at `location`."""
    import zarr

    store = zarr_store(location, options, read_only=mode == "r")
    try:
        if is_url(location):
            with suppress(FileNotFoundError):  # which saves the requests for Zarr 2's documents
                return zarr.open(store, mode=mode, zarr_format=3)
        return zarr.open(store, mode=mode)
    except FileNotFoundError:
        raise _nothing_at(location, options) from None
    except NotADirectoryError:
        raise InputError(f"{location} is a file, not a Zarr store") from None
    except (InputError, StoreError):
        raise
    except (ValueError, KeyError, TypeError, AttributeError, AssertionError) as error:
        raise StoreError(f"{location} is damaged: its zarr.json cannot be read ({error})") from None


def _nothing_at(location: str, options: StorageOptions) -> InputError | StoreError:
    try:
        if Objects(location, options).get("zarr.json") is not None:
            return StoreError(f"{location} is damaged: its zarr.json cannot be read")
        if is_vacant(location, options):
            return InputError(f"there is no store at {location}")
    except Forbidden as error:
        return InputError(f"there is no store at {location} that may be read ({error})")
    hint = "; `ingest` makes one of a data file" if os.path.isfile(location) else ""
    return InputError(f"{location} is not a Zarr store{hint}")


def create_group(location: str, attributes: dict[str, Any]) -> Any:
    import zarr

    return zarr.create_group(zarr_store(location), attributes=attributes, zarr_format=3)


def consolidate(store: Any) -> Any:
    """The group, with its metadata gathered. Zarr warns if it is, and xarray if it is not."""
    import zarr

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return zarr.consolidate_metadata(store)


def chunks_present(array: Any) -> int:
    """Zarr's own count fails in memory where one array's name begins another's."""
    from zarr.core.sync import collect_aiterator

    keys = collect_aiterator(array.store.list_prefix(f"{array.path}/"))
    return sum(re.fullmatch(r"c([/.]\d+)*", key[len(array.path) + 1 :]) is not None for key in keys)


@contextmanager
def damage_reported(location: object) -> Iterator[None]:
    """Turn the errors of reading a damaged store through Zarr into `StoreError`."""
    try:
        yield
    except (InputError, StoreError):
        raise
    except (KeyError, ValueError, TypeError, RuntimeError, FileNotFoundError) as error:
        raise StoreError(f"{location} is damaged: {error}") from None
