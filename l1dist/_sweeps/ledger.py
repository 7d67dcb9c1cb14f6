"""The driver's account of which cells are finished, and which rows to hand out next."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable

import numpy as np

from l1dist._execution.progress import Progress
from l1dist._store.cube import Cube
from l1dist._sweeps.batch import BATCH_SECONDS, Batch
from l1dist._sweeps.grid import Grid
from l1dist._sweeps.variables import LED_BY, NO_ANSWER, Record

_MAX_BATCH_CELLS = 4096
# Writing takes at most about one part in this many of the driver's time.
_WRITING_SHARE = 25


class Ledger:
    def __init__(self, grid: Grid, cube: Cube, to_run: np.ndarray, progress: Progress) -> None:
        self.grid, self.cube, self.to_run, self.progress = grid, cube, to_run, progress
        self._unwritten: dict[int, Record] = {}
        self._writing = threading.Lock()
        self._next_write = 0.0
        self._next_row = 0
        self._returned: deque[int] = deque()
        self._rows_per_batch = 1
        self._failures, self._note = 0, ""
        self._has_leaders = any(entry.leaders for entry in grid.spec.entries)

    def enter(self, records: Iterable[tuple[int, Record]]) -> None:
        fresh = {cell: record for cell, record in records if self.to_run[cell]}
        self.to_run[list(fresh)] = False
        with self._writing:
            self._unwritten |= fresh
        for record in fresh.values():
            if record["status"] in NO_ANSWER:
                self._failures += 1
                self._note = f"{self._failures} failed, the last with {record['message']:.90}"
        self.progress.advance(len(fresh), self._note)

    def write(self, *, when_due: bool = False) -> None:
        with self._writing:
            started = time.monotonic()
            if self._unwritten and (started >= self._next_write or not when_due):
                self.cube.write(self._unwritten)
                self._unwritten = {}
                self._next_write = started + min(_WRITING_SHARE * (time.monotonic() - started), 3)

    def unfinished(self, rows: Iterable[int]) -> list[int]:
        return [row for row in rows if any(self.to_run[cell] for cell in self.grid.cells(row))]

    def next_batch(self, slots: int) -> Batch | None:
        """Rows that nobody has: whole instances, unless that would leave slots idle."""
        grid = self.grid
        unit = min(grid.rows_per_instance, math.ceil(grid.rows / slots))
        fair_share = math.ceil((grid.rows - self._next_row + len(self._returned)) / (2 * slots))
        wanted = min(self._rows_per_batch, fair_share, _MAX_BATCH_CELLS // len(grid.spec.entries))
        rows: list[int] = []
        while len(rows) < max(wanted, 1) and (self._returned or self._next_row < grid.rows):
            if self._returned:
                group = self._returned[0] // unit
                while self._returned and self._returned[0] // unit == group:
                    rows.append(self._returned.popleft())
            else:
                start, self._next_row = self._next_row, min(self._next_row + unit, grid.rows)
                rows += self.unfinished(range(start, self._next_row))
        return self.batch_of(rows) if rows else None

    def batch_of(self, rows: list[int], *, careful: bool = False) -> Batch:
        done = [cell for row in rows for cell in self.grid.cells(row) if not self.to_run[cell]]
        if not (done and self._has_leaders):
            return Batch(rows, {cell: {} for cell in done}, careful)
        self.write()
        return Batch(rows, self.cube.read(done, LED_BY), careful)

    def close_batch(self, batch: Batch, seconds: float) -> None:
        """Take back the rows for which it had no time, and size the next by its pace."""
        left = self.unfinished(batch.rows)
        self._returned.extend(left)
        done = len(batch.rows) - len(left)
        self._rows_per_batch = int(done * BATCH_SECONDS / max(seconds, BATCH_SECONDS / 16))
