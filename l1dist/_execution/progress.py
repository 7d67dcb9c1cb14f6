"""Progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from l1dist._kernels.jit import COMPILATION

_QUIET_SECONDS = 1.0
_LOG_EVERY_SECONDS = 5.0


def _working_clock() -> float:
    """A clock that stands still during compilation, which says nothing about the work left."""
    return time.monotonic() - COMPILATION.seconds


class Progress:
    """A bar on a terminal or in a notebook, a line now and then in a log.

    Nothing is shown for work that ends within a second.
    """

    def __init__(self, label: str, total: float | None, shown: bool) -> None:
        self._label, self._total, self._shown = label, total, shown
        self._done = 0.0
        self._started, self._work_started = time.monotonic(), _working_clock()
        self._next_line = self._started + _QUIET_SECONDS
        self._bar: Any = None

    def reach(self, done: float, total: float | None, note: str = "") -> None:
        """`advance`, for work whose total may change as it goes."""
        self._total = total
        self.advance(done - self._done, note)

    def advance(self, amount: float = 1, note: str = "") -> None:
        self._done += amount
        if not self._shown:
            return
        now = time.monotonic()
        if self._bar is None and now >= self._next_line:
            if sys.stderr.isatty() or "ipykernel" in sys.modules:
                self._open_bar()
            else:
                self._next_line = now + _LOG_EVERY_SECONDS
                print(self._line(now - self._started, note), file=sys.stderr, flush=True)
        if self._bar is not None:
            self._bar.update(
                self._bar.task_ids[0], completed=self._done, total=self._total, note=note
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _line(self, elapsed: float, note: str) -> str:
        parts = [f"{self._label}: {elapsed:.0f} s"]
        if self._total and self._done:
            share, worked = self._done / self._total, _working_clock() - self._work_started
            parts.append(f"{share:.0%} done, about {worked * (1 - share) / share:.0f} s left")
        return ", ".join([*parts, note] if note else parts)

    def _open_bar(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn() if self._total else progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[note]}", markup=False),
            console=Console(stderr=True),
            transient=True,
            get_time=_working_clock,
            redirect_stdout=False,
        )
        self._bar.add_task(self._label, total=self._total, note="")
        self._bar.start()


@contextmanager
def reporting(label: str, total: float | None, shown: bool) -> Iterator[Progress]:
    """A `Progress` towards `total` (None where it is unknown) that is closed on exit."""
    progress = Progress(label, total, shown)
    try:
        yield progress
    finally:
        progress.close()
