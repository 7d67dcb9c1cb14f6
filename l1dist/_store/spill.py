"""Turning tiles that arrive by rows into column blocks, through a scratch file.

Each byte is written once and read once, and memory holds one tile or one block a thread.
"""

import threading
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse

from l1dist._typing import Array

_MARK_EVERY = 4096


class _Tile(NamedTuple):
    top: int
    left: int
    shape: tuple[int, int]
    offset: int
    dtype: Any
    entries: int
    marks: Array
    """Of a sparse tile, the column of every `_MARK_EVERY`th entry."""


class Spill:
    """Tiles on disk, each in column order. All are dense, or all are sparse."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()
        self._tiles: list[_Tile] = []
        self.shape, self.nnz, self.sparse = (0, 0), 0, False

    @property
    def dtype(self) -> Any:
        return np.result_type(*{tile.dtype for tile in self._tiles})

    def add(self, top: int, left: int, tile: Any) -> None:
        self.sparse = scipy.sparse.issparse(tile)
        if self.sparse:
            entries = scipy.sparse.coo_array(tile.T, copy=True)  # a wide CSC tile would cost O(n)
            entries.sum_duplicates()  # which also sorts by column
            records = np.empty(entries.nnz, self._record(tile.dtype))
            records["column"], records["row"] = entries.coords
            records["value"], marks = entries.data, records["column"][::_MARK_EVERY] + left
        else:
            records, marks = np.ascontiguousarray(tile.T), np.empty(0)
        with self._lock:
            offset = self._file.seek(0, 2)
            self._file.write(records.reshape(-1).view(np.uint8).data)
            self._tiles.append(
                _Tile(top, left, tile.shape, offset, tile.dtype, records.size, marks)
            )
            self.nnz += records.size
            bottom, right = top + tile.shape[0], left + tile.shape[1]
            self.shape = max(self.shape[0], bottom), max(self.shape[1], right)

    def edges(self, entries: int, columns: int) -> Array:
        """Edges of sparse blocks with about `entries` entries and at most `columns` columns."""
        marks = np.sort(np.concatenate([tile.marks for tile in self._tiles]))
        even = np.arange(0, self.shape[1], columns)
        return np.unique([*marks[:: max(1, entries // _MARK_EVERY)], *even, self.shape[1]])

    def block(self, start: int, stop: int) -> Any:
        tiles = [t for t in self._tiles if t.left < stop and t.left + t.shape[1] > start]
        return (self._sparse_block if self.sparse else self._dense_block)(tiles, start, stop)

    def _dense_block(self, tiles: list[_Tile], start: int, stop: int) -> Array:
        lines = np.empty((stop - start, self.shape[0]), self.dtype)
        for tile in tiles:
            height = tile.shape[0]
            low, high = max(start, tile.left), min(stop, tile.left + tile.shape[1])
            piece = self._read(tile, tile.dtype, (low - tile.left) * height, (high - low) * height)
            target = lines[low - start : high - start, tile.top : tile.top + height]
            target[:] = piece.reshape(target.shape)
        return lines.T

    def _sparse_block(self, tiles: list[_Tile], start: int, stop: int) -> Any:
        pieces = [np.empty(0, self._record(self.dtype))]
        for tile in tiles:
            after, before = np.searchsorted(tile.marks, [start, stop]) * _MARK_EVERY
            first = max(0, after - _MARK_EVERY)
            piece = self._read(
                tile, self._record(tile.dtype), first, min(before, tile.entries) - first
            )
            piece["column"] += tile.left - start
            piece["row"] += tile.top
            pieces.append(piece[(piece["column"] >= 0) & (piece["column"] < stop - start)])
        records = np.concatenate(pieces)
        coordinates = records["row"].copy(), records["column"].copy()
        return scipy.sparse.csc_array(
            (records["value"], coordinates), (self.shape[0], stop - start)
        )

    @staticmethod
    def _record(dtype: Any) -> Any:
        return np.dtype([("column", np.int64), ("row", np.int64), ("value", dtype)])

    def _read(self, tile: _Tile, dtype: Any, first: int, count: int) -> Array:
        out = np.empty(count, dtype)
        with self._lock:
            self._file.seek(tile.offset + first * out.itemsize)
            self._file.readinto(out.view(np.uint8).data)  # type: ignore[attr-defined]
        return out
