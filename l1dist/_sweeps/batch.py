"""One task's work: some rows of the grid, holding one instance at a time."""

import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from l1dist._errors import ConvergenceWarning
from l1dist._execution.threads import pinned_threads, serial_blas, stop_if_abandoned
from l1dist._kernels.jit import COMPILATION
from l1dist._sweeps.cell import Bench
from l1dist._sweeps.grid import Grid
from l1dist._sweeps.sources import DataFile, as_instance
from l1dist._sweeps.spec import own_settings
from l1dist._sweeps.variables import Record, failure

BATCH_SECONDS = 1.0
"""Long enough to hide a task's round trips, and short enough to share out the work evenly."""
_SEND_SECONDS = 0.05


@dataclass(frozen=True)
class Batch:
    rows: list[int]
    finished: dict[int, Record]
    """The cells of these rows that are not to be run, with what their followers need."""
    careful: bool = False
    """A worker died among these rows, so say what is about to run."""


class News(NamedTuple):
    records: list[tuple[int, Record]]
    starting: list[int]
    """In a careful batch: the cells to blame if nothing more is heard."""
    compiling: float
    """The seconds that its process has spent compiling since the last news."""


def run_batch(grid: Grid, batch: Batch, send: Callable[[News], Any]) -> None:
    """Run the rows, or as many as come near `BATCH_SECONDS`, and `send` records as they finish."""
    foreign = any(entry.solver for entry in grid.spec.entries)
    with (
        warnings.catch_warnings(),
        pinned_threads(1),
        serial_blas(),
        threadpool_limits(1, "openmp") if foreign else nullcontext(),
    ):
        warnings.simplefilter("ignore", ConvergenceWarning)  # the status says it
        _Worker(grid, batch, send).run()


class _Worker:
    def __init__(self, grid: Grid, batch: Batch, send: Callable[[News], Any]) -> None:
        self.grid, self.spec, self.batch, self.send = grid, grid.spec, batch, send
        self.unsent: list[tuple[int, Record]] = []
        self.started = self.last_sent = time.monotonic()
        self.compiled = COMPILATION.seconds
        self.bench: Bench | Record = {}
        """Or the record of the failure to make it."""

    def run(self) -> None:
        spec, held = self.spec, None
        try:
            for row in self.batch.rows:
                position, repeat = self.grid.place(row)
                settings = spec.settings_at(position)
                arguments = {key: settings[key] for key in settings if key in spec.generator_keys}
                seed = spec.instance_seed(arguments, repeat)
                cells = self.grid.cells(row)
                identity = 0 if isinstance(spec.generator, DataFile) else seed
                if identity != held:
                    if held is not None and time.monotonic() > self.started + 2 * BATCH_SECONDS:
                        return
                    self._announce([cell for cell in cells if cell not in self.batch.finished])
                    self._make_instance(arguments | ({"seed": seed} if spec.seeded else {}))
                    held = identity
                self._run_row(cells, settings, seed)
        finally:
            self._send([])
            self._free_instance()

    def _free_instance(self) -> None:
        if isinstance(self.bench, Bench):
            self.bench.close()
        self.bench = {}

    def _make_instance(self, arguments: dict[str, Any]) -> None:
        self._free_instance()
        try:
            self.bench = Bench(as_instance(self.spec.generator(**arguments)))
        except (Exception, SystemExit) as error:
            self.bench = failure("error", f"making the problem: {type(error).__name__}: {error}")

    def _run_row(self, cells: range, settings: dict[str, Any], seed: int) -> None:
        spec, records = self.spec, {}
        for method in spec.order:
            entry, cell = spec.entries[method], cells[method]
            if cell in self.batch.finished:
                records[entry.label] = self.batch.finished[cell]
                continue
            self._announce([cell])
            record = self.bench
            if isinstance(record, Bench):
                record = record.run(spec, entry, own_settings(spec, entry, settings), records)
            records[entry.label] = record
            self.unsent.append((cell, record | {"seed": seed}))

    def _announce(self, cells: list[int]) -> None:
        stop_if_abandoned()
        if self.batch.careful:
            self._send(cells)
        elif time.monotonic() > self.last_sent + _SEND_SECONDS:
            self._send([])

    def _send(self, starting: list[int]) -> None:
        if self.unsent or self.batch.careful:
            before, self.compiled = self.compiled, COMPILATION.seconds
            self.send(News(self.unsent, starting, self.compiled - before))
            self.unsent, self.last_sent = [], time.monotonic()
