"""A matrix store, opened for reading. docs/formats.md describes the layout."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from l1dist._errors import StoreError
from l1dist._store.chunks import Chunks, open_chunks
from l1dist._store.groups import open_node
from l1dist._store.stamp import check_stamp
from l1dist._typing import Array, Indices

STATISTICS = ("mean", "spread", "sketch_scale", "sketch_error")
"""The columns of the array `statistics`; the last two only beside a sketch."""

# Where more than this share of a block's columns is wanted, reading it whole is cheaper.
WHOLE_BLOCK_SHARE = 0.25


@dataclass(frozen=True)
class Address:
    """All that a worker needs to open the very store that the coordinator opened."""

    location: str
    options: str  # JSON, so that addresses can be hashed
    identity: str

    def open(self) -> "MatrixStore":
        return _open_cached(self)


@lru_cache(maxsize=8)
def _open_cached(address: Address) -> "MatrixStore":
    options = json.loads(address.options)
    store = MatrixStore(open_node(address.location, options), address.location, options)
    if store.address != address:
        raise StoreError(f"{address.location} was replaced, or is another store on a worker")
    return store


class MatrixStore:
    """Column blocks of a dense or sparse matrix, with what was computed at ingest."""

    def __init__(self, group: Any, location: str, options: dict[str, Any] | None = None) -> None:
        self.attributes, self.location = dict(group.attrs), location
        check_stamp(self.attributes, "matrix", location)
        if not self.attributes.get("complete"):
            raise StoreError(f"{location} is incomplete: its ingest did not finish; ingest again")
        try:
            self.shape: tuple[int, int] = tuple(self.attributes["shape"])  # type: ignore[assignment]
            self.sparse = self.attributes["layout"] == "sparse"
            self.address = Address(location, json.dumps(options), self.attributes["id"])
            self.arrays: dict[str, Chunks] = {
                name: open_chunks(group[name], location, options)
                for name in self.attributes["arrays"]
            }
            self._check_shapes()
        except (KeyError, ValueError, TypeError) as error:
            raise StoreError(f"{location} is damaged: its metadata lacks {error}") from None
        self.entries = self.arrays["data" if self.sparse else "AT"]
        self.dtype = np.dtype(self.entries.array.dtype)
        n = self.shape[1]
        if self.sparse:
            self.edges = self.whole("block_start")
            self.nnz = self.entries.length
        else:
            self.edges = np.append(np.arange(0, n, self.entries.step), n)
            self.nnz = self.shape[0] * n

    def _check_shapes(self) -> None:
        m, n = self.shape
        leading = {
            "AT": (n, m),
            "sketch": (n, m),
            "statistics": (n,),
            "indptr": (n + 1,),
            "b": (m,),
        }
        for name in leading.keys() & self.arrays.keys():
            if self.arrays[name].array.shape[: len(leading[name])] != leading[name]:
                raise StoreError(f"{self.location} is damaged: {name} does not fit {m} x {n}")
        # Metadata may declare any size; a store whose last chunk is absent is refused unread.
        last = self.arrays["statistics"]
        last.read(max(0, last.length - 1), last.length)

    def whole(self, name: str) -> Array:
        return np.array(self.arrays[name].read(0, self.arrays[name].length))

    @property
    def b(self) -> Array | None:
        return self.whole("b") if "b" in self.arrays else None

    @property
    def names(self) -> list[str] | None:
        return self.whole("feature_name").tolist() if "feature_name" in self.arrays else None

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
            return self.entries.read_ranges(columns, columns + 1).T
        wanted = np.union1d(columns, columns + 1)
        pointers = self.arrays["indptr"].read_ranges(wanted, wanted + 1)
        starts, stops = (pointers[np.searchsorted(wanted, ends)] for ends in (columns, columns + 1))
        rows = self.arrays["indices"].read_ranges(starts, stops)
        lengths = np.append(0, np.cumsum(stops - starts))
        return self._csc(self.entries.read_ranges(starts, stops), rows, lengths)

    def _csc(self, values: Array, rows: Indices, pointers: Indices) -> Any:
        # The compiled loops trust their indices, so changed bytes must not reach them.
        outside = rows.size and rows.view(f"u{rows.itemsize}").max() >= self.shape[0]
        if outside or (pointers[1:] < pointers[:-1]).any():
            raise StoreError(f"{self.location} is damaged: run `l1dist info --verify` on it")
        if pointers[-1] < 2**31:
            pointers = pointers.astype(rows.dtype)
        return scipy.sparse.csc_array((values, rows, pointers), (self.shape[0], pointers.size - 1))
