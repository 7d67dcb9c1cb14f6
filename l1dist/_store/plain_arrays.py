"""Zarr arrays that l1dist did not write."""

import uuid
from contextlib import suppress
from typing import Any

import numpy as np

from l1dist._store.open_stores import OPEN_STORES
from l1dist._store.read_cache import ReadCache, ReadSettings
from l1dist._typing import Array

_SAMPLED_CHUNKS = 16


def stored_size(array: Any) -> int:
    """The bytes that a Zarr array takes; by a sample of its chunks if it cannot be listed."""
    from zarr.core.sync import sync

    with suppress(OSError, NotImplementedError):
        if listed := array.nbytes_stored():
            return int(listed)
    grid = -(-np.array(array.shape) // (array.shards or array.chunks))
    total = 0
    for place in np.random.default_rng(0).integers(grid, size=(_SAMPLED_CHUNKS, grid.size)):
        key = array.store_path / array.metadata.encode_chunk_key(tuple(place.tolist()))
        with suppress(OSError):
            total += sync(array.store.getsize(key.path))
    return int(total * grid.prod(dtype=float) / _SAMPLED_CHUNKS)


def with_tiles_kept(array: Any) -> Any:
    """The array; if it is at a URL, a view of it that does not fetch the same tile twice."""
    from zarr.storage import FsspecStore

    from l1dist._store.url_store import UrlStore

    return _CachedArray(array) if isinstance(array.store, UrlStore | FsspecStore) else array


class _CachedArray:
    """As much of an array as Dask needs. Each process has its own cache, which is not pickled."""

    def __init__(self, array: Any) -> None:
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self.chunks, self._array = array.chunks, array
        self._opening, self._room = uuid.uuid4().hex, ReadSettings.configured().cache_bytes
        self._own_cache: ReadCache | None = ReadCache(self._room)
        OPEN_STORES.add(self._opening, self._own_cache)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_own_cache": None}

    def __getitem__(self, tile: Any) -> Array:
        cache = OPEN_STORES.find(self._opening, lambda: ReadCache(self._room))
        if not isinstance(tile, tuple) or not all(isinstance(part, slice) for part in tile):
            return np.asarray(self._array[tile])
        if kept := cache.pieces(repr(tile)):
            return kept[0][1]
        entries = np.asarray(self._array[tile])
        cache.keep(repr(tile), 0, entries)
        return entries
