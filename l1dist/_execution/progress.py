"""Progress on standard error."""

import sys
import threading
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


def _in_a_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


class Progress:
    """A bar on a terminal or in a notebook, a line now and then in a log.

    Nothing is shown for work that ends within a second. After that it reports, however long the
    first step takes.
    """

    def __init__(self, label: str, total: float | None, shown: bool) -> None:
        self._label, self._total, self._shown = label, total, shown
        self._done = 0.0
        self._started, self._work_started = time.monotonic(), _working_clock()
        self._next_line = self._started + _QUIET_SECONDS
        self._bar: Any = None
        self._note, self._left_out = "", 0.0
        self._lock, self._closed = threading.Lock(), threading.Event()
        if shown:
            threading.Thread(target=self._tick, name="l1dist-progress", daemon=True).start()

    @property
    def worked(self) -> float:
        """The seconds so far that say something about the work left."""
        return max(0.0, _working_clock() - self._work_started - self._left_out)

    def leave_out(self, seconds: float) -> None:
        """Of time that went into something else, such as compilation on workers."""
        self._left_out += seconds

    def _tick(self) -> None:
        while not self._closed.wait(_QUIET_SECONDS):
            self._show()

    def reach(self, done: float, total: float | None, note: str = "") -> None:
        """`advance`, for work whose total may change as it goes."""
        self._total = total
        self.advance(done - self._done, note)

    def advance(self, amount: float = 1, note: str = "") -> None:
        self._done += amount
        self._note = note
        if self._shown:
            self._show()

    def _show(self) -> None:
        with self._lock:
            now = time.monotonic()
            if self._bar is None and now >= self._next_line and not self._closed.is_set():
                if sys.stderr.isatty() or _in_a_notebook():
                    self._open_bar()
                else:
                    self._next_line = now + _LOG_EVERY_SECONDS
                    print(self._line(now - self._started, self._note), file=sys.stderr, flush=True)
            if self._bar is not None:
                left = f"{self._time_left()} " if self._total and self._done else ""
                state = {"completed": self._done, "total": self._total, "note": left + self._note}
                self._bar.update(self._bar.task_ids[0], **state)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._bar is not None:
                self._bar.stop()

    def _time_left(self) -> str:
        return f"about {self.worked * ((self._total or 0) / self._done - 1):.0f} s left"

    def _line(self, elapsed: float, note: str) -> str:
        parts = [f"{self._label}: {elapsed:.0f} s"]
        if self._total:
            parts.append(f"{self._done / self._total:.0%} done")
            parts += [self._time_left()] if self._done else []
        return ", ".join([*parts, note] if note else parts)

    def _open_bar(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[note]}", markup=False),
            console=Console(stderr=True),
            transient=True,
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
