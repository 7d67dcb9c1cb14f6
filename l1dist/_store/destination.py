"""Where an ingest writes, so that neither success nor failure loses anything unasked.

On a file system the store is written in a sibling folder, which is renamed. Object stores cannot
rename. There the new chunks are written beside the old, under Zarr's other spelling of chunk keys
(`AT/c.0.0` for `AT/c/0/0`), and one write of the consolidated metadata changes stores.
"""

import json
import shutil
import uuid
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from l1dist._errors import InputError, StoreError, redacted
from l1dist._files.outputs import replacing
from l1dist._store.groups import is_vacant, open_node
from l1dist._store.locations import StorageOptions, is_url
from l1dist._store.objects import Objects, results

ROOT_DOCUMENT = "zarr.json"
_CLAIM = ".ingesting"


@dataclass(frozen=True)
class Claim:
    """One ingest's right to write in a place. A later ingest takes it over."""

    objects: Objects
    identity: str

    def check(self) -> None:
        """Call before writing: a worker that was frozen may wake long after its ingest ended."""
        if self.objects.get(_CLAIM) != self.identity.encode():
            raise StoreError(f"another ingest has written to {self.objects.location} meanwhile")


class Destination:
    """The keys of a new store. Whatever store is there stays whole until `commit`."""

    def __init__(self, objects: Objects, *, occupied: bool = False) -> None:
        self.claim, self._objects = Claim(objects, uuid.uuid4().hex), objects
        self._occupied, self._begun = occupied, False
        self._old_keys = set(objects.sizes()) if is_url(objects.location) else set()

    def begin(self, incomplete_root: bytes) -> None:
        self._begun = True
        if not self._occupied:
            self._objects.put(ROOT_DOCUMENT, incomplete_root)
        self._objects.put(_CLAIM, self.claim.identity.encode())

    def free_separator(self, name: str) -> Literal["/", "."]:
        """The spelling of chunk keys that the old array of this name does not use."""
        slashes, dots = (
            self._occupied and any(key.startswith(f"{name}/c{mark}") for key in self._old_keys)
            for mark in "/."
        )
        if slashes and dots:  # one is the litter of an ingest that was killed
            old = open_node(self._objects.location, self._objects.options)
            with suppress(KeyError, IndexError, AttributeError):
                slashes = old[name].metadata.chunk_key_encoding.separator == "/"
        return "." if slashes else "/"

    def commit(self, documents: Mapping[str, bytes], chunk_keys: Collection[str]) -> None:
        """Make the written chunks the store, and delete all else."""
        objects = self._objects
        self.claim.check()

        def describe_arrays() -> None:
            keys = documents.keys() - {ROOT_DOCUMENT}
            results([objects.submit(objects.put, key, documents[key]) for key in keys])

        if not self._occupied:
            describe_arrays()
        objects.put(ROOT_DOCUMENT, documents[ROOT_DOCUMENT])
        try:
            if self._occupied:
                describe_arrays()
            objects.delete_all({*self._old_keys, _CLAIM} - {*documents, *chunk_keys})
        except StoreError as error:
            message = f"the new store is whole, but parts of the old one remain: {error}"
            warnings.warn(redacted(message), stacklevel=2)

    def discard(self) -> None:
        """Delete what this ingest added, unless it may be the store by now, or another's."""
        if not self._begun:
            return
        with suppress(OSError, ValueError):
            self.claim.check()
            attributes = json.loads(self._objects.get(ROOT_DOCUMENT) or "{}").get("attributes", {})
            if attributes.get("id") != self.claim.identity or not attributes.get("complete"):
                added = self._objects.sizes().keys() - self._old_keys
                self._objects.delete_all(added - {ROOT_DOCUMENT})
                self._objects.delete_all(added & {ROOT_DOCUMENT})  # last, as it marks the litter


def _is_abandoned(location: str, options: StorageOptions) -> bool:
    """Whether an ingest that did not finish left this behind."""
    with suppress(InputError, StoreError):
        attributes = open_node(location, options).attrs
        return attributes.get("l1dist_kind") == "matrix" and attributes.get("complete") is False
    return False


def _is_occupied(location: str, overwrite: bool, options: StorageOptions) -> bool:
    """Whether there is a store to replace; refuses whatever may not be replaced."""
    if is_vacant(location, options) or _is_abandoned(location, options):
        return False
    if not {ROOT_DOCUMENT, ".zgroup", ".zarray"} & set(Objects(location, options).children()):
        raise InputError(f"{location} exists and is not a Zarr store; it will not be overwritten")
    if not overwrite:
        raise InputError(f"{location} exists; replace it with overwrite=True (--overwrite)")
    return True


@contextmanager
def drafting(location: str, overwrite: bool, options: StorageOptions) -> Iterator[Destination]:
    """The place in which to write the store that is to end up at `location`."""
    occupied = _is_occupied(location, overwrite, options)
    if is_url(location):
        destination = Destination(Objects(location, options), occupied=occupied)
        try:
            yield destination
        except BaseException:
            destination.discard()
            raise
        return
    draft = f"{location}.partial"
    if not Path(location).parent.is_dir():
        raise InputError(f"cannot write {location}: there is no folder {Path(location).parent}")
    if not is_vacant(draft) and not _is_abandoned(draft, None):
        raise InputError(f"{draft} is in the way; move or delete it")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        yield Destination(Objects(draft))
        with replacing(Path(location)) as finished:
            Path(draft).rename(finished)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
