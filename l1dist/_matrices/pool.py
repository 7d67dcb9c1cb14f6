"""Dense or packed columns held in memory as they are stored, within a fixed number of slots."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from l1dist._execution.threads import even_slices, map_threads, shares
from l1dist._kernels.lookup import positions_in
from l1dist._matrices.columns import Usage
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.memory import LineForm, lines_of
from l1dist._typing import Array, Indices

Fetch = Callable[[Indices], Any]
"""Gives some rising columns as a block."""

_FETCHED_BYTES = 64_000_000  # at once, on their way into the slots


class Pool:
    """A slot goes to a more promising column only when no gathered `Columns` views it."""

    def __init__(self, form: LineForm, capacity: int) -> None:
        self.form, self.capacity = form, capacity
        self.columns: Indices = np.empty(0, np.int64)
        """The column in each slot that is in use."""
        self.priorities: Array = np.empty(0)
        """How near each came to entering, when that was last known."""
        self._lines = np.empty((0, form.length), form.dtype)
        self._views: list[tuple[weakref.ref[Array], Indices]] = []

    @property
    def lines(self) -> Array:
        return self._lines[: self.columns.size]

    def holds(self, columns: Indices) -> bool:
        return bool((positions_in(self.columns, columns) >= 0).all())

    def gather(self, columns: Indices, fetch: Fetch, usage: Usage) -> DenseColumns:
        slots = positions_in(self.columns, columns)
        if (missing := columns[slots < 0]).size:
            limit = min(self.capacity, max(self.columns.size, 3 * self.capacity // 4))
            free = self._by_priority(slots[slots >= 0])
            limit = max(limit, self.columns.size - free.size + missing.size)
            if limit > self.capacity:  # too many to keep
                order = np.argsort(columns)
                return self.form.columns(lines_of(fetch(columns[order])), np.argsort(order), usage)
            spare = min(missing.size, limit - self.columns.size)
            self._fill(missing, np.ones(missing.size), free[: missing.size - spare], fetch)
            slots = positions_in(self.columns, columns)
        gathered = self.form.columns(self._lines, slots, usage)
        # All that derives from these columns shares their `lines`, a view of its own.
        self._views.append((weakref.ref(gathered.lines), slots))
        return gathered

    def admit(self, columns: Indices, priorities: Array, limit: int, fetch: Fetch) -> Indices:
        """Take in new columns, best first: up to `limit` slots, and then in place of worse ones.

        Returns their slots.
        """
        spare = min(columns.size, max(0, limit - self.columns.size))
        free = self._by_priority(np.empty(0, np.int64))[: columns.size - spare]
        free = free[self.priorities[free] < priorities[spare : spare + free.size]]
        count = spare + free.size
        return self._fill(columns[:count], priorities[:count], free, fetch)

    def idle_slots(self, limit: int) -> int:
        """How many of `limit` slots no gathered `Columns` views."""
        return max(0, limit - self.columns.size) + self._by_priority(np.empty(0, np.int64)).size

    def _by_priority(self, wanted: Indices) -> Indices:
        """The slots that may be given up, least promising first."""
        self._views = [view for view in self._views if view[0]() is not None]
        free = np.ones(self.columns.size, bool)
        for slots in (wanted, *(slots for _, slots in self._views)):
            free[slots] = False
        slots = np.flatnonzero(free)
        return slots[np.argsort(self.priorities[slots], kind="stable")]

    def _fill(self, columns: Indices, priorities: Array, reused: Indices, fetch: Fetch) -> Indices:
        used, order = self.columns.size, np.argsort(columns)
        slots = np.concatenate([np.sort(reused), used + np.arange(columns.size - reused.size)])
        self._reserve(used + columns.size - reused.size)
        size = columns.size * self._lines.shape[1] * self._lines.itemsize
        for part in even_slices(columns.size, 1 + size // _FETCHED_BYTES) if size else ():
            own, targets = order[part], slots[part]
            self._store(lines_of(fetch(columns[own])), targets)
            room = max(0, targets[-1] + 1 - self.columns.size)
            self.columns, self.priorities = (
                np.pad(a, (0, room)) for a in (self.columns, self.priorities)
            )
            self.columns[targets], self.priorities[targets] = columns[own], priorities[own]
        return slots

    def _store(self, lines: Array, slots: Indices) -> None:
        def copy(part: slice) -> None:
            self._lines[slots[part]] = lines[part]

        map_threads(copy, shares(slots.size, lines.size))

    def _reserve(self, count: int) -> None:
        """Slots cost nothing until they are used, so the array is moved only while it is small."""
        if count > len(self._lines):
            size = self.capacity if 32 * count > self.capacity else 4 * count
            grown = np.empty((size, self._lines.shape[1]), self._lines.dtype)
            grown[: self.columns.size] = self.lines
            self._lines = grown
