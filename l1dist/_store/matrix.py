"""A matrix store, opened for one solve. docs/formats.md describes the layout and the checks."""

import json
import os
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import scipy.sparse

from l1dist._errors import StoreError
from l1dist._store.chunks import REINGEST, Chunks
from l1dist._store.encoding import Encoding, row_checksums
from l1dist._store.groups import open_node
from l1dist._store.local_chunks import LocalChunks
from l1dist._store.locations import StorageOptions, is_url
from l1dist._store.objects import Objects
from l1dist._store.open_stores import OPEN_STORES
from l1dist._store.read_cache import ReadCache, ReadSettings, ahead
from l1dist._store.remote_chunks import RemoteChunks
from l1dist._store.stamp import check_stamp
from l1dist._store.statistics import CHECKSUM, misdescribed
from l1dist._typing import Array, Indices

# Where more than this share of a block's columns is wanted, reading it whole is cheaper.
WHOLE_BLOCK_SHARE = 0.25
_ENTRIES = {"dense": "AT", "sparse": "data", "packed": "calls"}


@dataclass(frozen=True)
class Address:
    """All that a worker needs to open the very store that the coordinator opened."""

    location: str
    options: StorageOptions = field(compare=False, repr=False)
    identity: str
    settings: ReadSettings
    opening: str
    """Names this opening, as what one solve has checked or fetched vouches for no later one."""

    def open(self) -> "MatrixStore":
        return OPEN_STORES.find(self.opening, self._reopen)

    def _reopen(self) -> "MatrixStore":
        store = MatrixStore(open_node(self.location, self.options), self.location, like=self)
        if store.address != self:
            raise StoreError(f"{self.location} was replaced, or is another store on a worker")
        return store


class MatrixStore:
    """Column blocks of a dense or sparse matrix, with what was computed at ingest.

    Those of a `packed` store are bytes of calls, of which `Genotypes` makes columns.
    """

    def __init__(
        self, group: Any, location: str, options: StorageOptions = None, like: Address | None = None
    ) -> None:
        self.attributes, self.location = dict(group.attrs), str(location)
        check_stamp(self.attributes, "matrix", location)
        if not self.attributes.get("complete"):
            raise StoreError(f"{location} is incomplete: its ingest did not finish; ingest again")
        if group.metadata.zarr_format != 3:
            raise StoreError(f"{location} was saved anew in Zarr format 2; ingest its entries")
        self.remote = is_url(location) or not hasattr(os, "preadv")
        if like is None:
            settings = ReadSettings.configured() if self.remote else ReadSettings()
        else:
            settings, options = like.settings, like.options
        self._objects = Objects(location, options, settings.connections)
        self._audited: set[int] = set()
        try:
            self.shape: tuple[int, int] = tuple(self.attributes["shape"])  # type: ignore[assignment]
            self.sparse, self.packed = (
                self.attributes["layout"] == k for k in ("sparse", "packed")
            )
            self.arrays = self._open_arrays(group, settings)
            self.entries = self.arrays[_ENTRIES[self.attributes["layout"]]]
            self._check_shapes()
            self.sealed = self._apply_seals()
            self.edges = self._block_edges()
            opening = uuid.uuid4().hex if like is None else like.opening
            self.address = Address(
                self.location, self._objects.options, self.attributes["id"], settings, opening
            )
        except (KeyError, ValueError, TypeError, AttributeError, ZeroDivisionError) as error:
            raise StoreError(f"{location} is damaged: its metadata is wrong at {error}") from None
        self.dtype = np.dtype(self.entries.array.dtype)
        self.nnz = self.entries.length if self.sparse else self.shape[0] * self.shape[1]
        self.nbytes = prod(self.entries.array.shape) * self.dtype.itemsize
        if like is None:
            OPEN_STORES.add(opening, self)

    def _open_arrays(self, group: Any, settings: ReadSettings) -> dict[str, Chunks]:
        objects, cache = self._objects, ReadCache(settings.cache_bytes) if self.remote else None

        def reader(array: Any) -> Chunks:
            encoding = Encoding.of(array)
            if encoding is None:
                return Chunks(array, objects)
            if cache is None:
                return LocalChunks(array, objects, encoding)
            return RemoteChunks(array, objects, encoding, cache, settings.request_bytes)

        return {name: reader(group[name]) for name in self.attributes["arrays"]}

    def _check_shapes(self) -> None:
        m, n = self.shape
        shapes = {name: chunks.array.shape for name, chunks in self.arrays.items()}
        sketched, checksummed = "sketch" in shapes, self.attributes["format_version"] > 1
        expected = {
            "AT": (n, m),
            "sketch": (n, m),
            "calls": (n, -(-m // 4)),
            "statistics": (
                n,
                2 * (sketched + (not self.packed)) + (checksummed and not self.sparse),
            ),
            "indptr": (n + 1,),
            "indices": shapes.get("data"),
            "b": (m // (1 + bool(self.attributes.get("complex"))), *shapes.get("b", ())[1:2]),
            **dict.fromkeys(("feature_name", "chromosome", "position", "a1", "a2"), (n,)),
            **dict.fromkeys(("fid", "iid"), (m,)),
        }
        for name in expected.keys() & shapes.keys():
            if shapes[name] != expected[name]:
                raise StoreError(f"{self.location} is damaged: {name} does not fit {m} x {n}")
        if sketched and self.arrays["sketch"].array.dtype != np.int8:
            raise StoreError(f"{self.location} is damaged: its sketch is not of int8")
        # Metadata may declare any size; a store whose last chunk is absent is refused unread.
        self.arrays["statistics"].check_present(self.arrays["statistics"].count - 1)

    def _apply_seals(self) -> bool:
        """Give each array its seals, unless the store has none or was saved in other chunks."""
        if self.attributes["format_version"] == 1:
            return False
        steps = dict(self.attributes["sealed"])
        if any(self.arrays[name].step != step for name, step in steps.items()):
            return False
        seals, edges = self.whole("seals"), np.cumsum([self.arrays[name].count for name in steps])
        if seals.shape != (edges[-1], 2):
            raise StoreError(f"{self.location} is damaged: its seals do not fit its arrays")
        for name, own in zip(steps, np.split(seals, edges[:-1]), strict=True):
            self.arrays[name].recorded_seals = own
        return True

    def _block_edges(self) -> Indices:
        n = self.shape[1]
        if not self.sparse:
            return np.append(np.arange(0, n, self.entries.step), n)
        edges = self.whole("block_start")
        if edges.size < 2 or edges[0] != 0 or edges[-1] != n or (np.diff(edges) <= 0).any():
            raise StoreError(f"{self.location} is damaged: block_start does not fit {n} columns")
        return edges

    def disregard_seals(self) -> None:
        """Take the entries as they are now, edited or not. Damage is still found."""
        self.sealed = False
        for chunks in self.arrays.values():
            chunks.recorded_seals = None

    def check_not_replaced(self) -> None:
        """For the end of a pass, which may have read blocks of two stores."""
        document = self._objects.get("zarr.json")
        try:
            same = json.loads(document or "")["attributes"]["id"] == self.address.identity
        except (ValueError, KeyError, TypeError):
            same = False
        if not same:
            raise StoreError(f"{self.location} was replaced or deleted while it was being read")

    def whole(self, name: str) -> Array:
        chunks = self.arrays[name]
        chunks.expect(0, chunks.length)
        return np.require(chunks.read(0, chunks.length), requirements=["OWNDATA", "WRITEABLE"])

    @property
    def b(self) -> Array | None:
        return self.whole("b") if "b" in self.arrays else None

    @property
    def names(self) -> list[str] | None:
        return self.whole("feature_name").tolist() if "feature_name" in self.arrays else None

    def span(self, block: int) -> tuple[int, int]:
        return int(self.edges[block]), int(self.edges[block + 1])

    def block(self, start: int, stop: int) -> Any:
        """Columns start to stop, as a column-major array or in CSC form."""
        if not self.sparse:
            return self.entries.read(start, stop).T
        pointers = self.arrays["indptr"].read(start, stop + 1)
        span = int(pointers[0]), int(pointers[-1])
        rows = self.arrays["indices"].read(*span)
        return self._csc(self.entries.read(*span), rows, pointers - span[0])

    def columns(self, columns: Indices) -> Any:
        """Some rising columns, read by byte ranges."""
        if not self.sparse:
            return self._lines(columns).T
        wanted = np.union1d(columns, columns + 1)
        pointers = self.arrays["indptr"].read_ranges(wanted, wanted + 1)
        starts, stops = (pointers[np.searchsorted(wanted, ends)] for ends in (columns, columns + 1))
        rows = self.arrays["indices"].read_ranges(starts, stops)
        lengths = np.append(0, np.cumsum(stops - starts))
        return self._csc(self.entries.read_ranges(starts, stops), rows, lengths)

    def _lines(self, columns: Indices) -> Array:
        lines = self.entries.read_ranges(columns, columns + 1, check=not self.sealed)
        if self.sealed:
            recorded = self.arrays["statistics"].read_ranges(columns, columns + 1)[:, CHECKSUM]
            for column in columns[row_checksums(lines) != recorded][:1].tolist():
                chunk = column // self.entries.step
                self.entries.load(chunk)  # which tells damage from an edit
                raise self.entries.damaged(chunk, f"gave other bytes for column {column}")
        return lines

    def _csc(self, values: Array, rows: Indices, pointers: Indices) -> Any:
        # The compiled loops trust their indices, and an edit has a good checksum.
        outside = rows.size and rows.view(f"u{rows.itemsize}").max() >= self.shape[0]
        if outside or (pointers[1:] < pointers[:-1]).any():
            raise StoreError(f"{self.location} is damaged: its indices are out of range or order")
        if pointers[-1] < 2**31:
            pointers = pointers.astype(rows.dtype)
        return scipy.sparse.csc_array((values, rows, pointers), (self.shape[0], pointers.size - 1))

    def in_turn(self, blocks: Sequence[int], *, sketches: bool = False) -> Iterator[int]:
        """The blocks, while the entries or the sketches of later ones are on their way."""
        if not self.remote:
            return iter(blocks)

        def start(block: int) -> tuple[int, int]:
            span, arrays = self.span(block), self.arrays
            if sketches:
                names = ["sketch", "statistics"] + ["AT"] * self.needs_audit(block)
                return block, sum(arrays[name].expect(*span) for name in names)
            if self.sparse:
                pointers = arrays["indptr"].read(span[0], span[1] + 1)
                span = int(pointers[0]), int(pointers[-1])
                return block, arrays["indices"].expect(*span) + self.entries.expect(*span)
            return block, self.entries.expect(*span)

        return ahead(blocks, start)

    def needs_audit(self, block: int) -> bool:
        """Whether nothing yet shows that the block's statistics and sketch describe its entries."""
        return not self.sealed and block not in self._audited

    def audit(self, block: int) -> Any:
        """A block's entries, once they are seen to match its statistics and its sketch."""
        span = self.span(block)
        entries = self.block(*span)
        if self.packed:  # nothing is derived from the calls
            return entries
        codes = self.arrays["sketch"].read(*span) if "sketch" in self.arrays else None
        wrong = misdescribed(entries, self.arrays["statistics"].read(*span), codes)
        if wrong.size:
            derived = "statistics" if codes is None else "sketch and statistics"
            raise StoreError(
                f"{self.location} was edited: column {span[0] + wrong[0]} no longer matches its "
                f"{derived}; {REINGEST}"
            )
        self._audited.add(block)
        return entries
