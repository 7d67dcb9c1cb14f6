"""A pass as independent shares, of which no worker can hold up any.

A share is queued on the worker that its slot names, whose caches hold its blocks. An idle thread
takes over a share that still waits, or runs a second copy of one that is overdue; the first result
counts. Dask's own stealing would not do: it never touches a task that has begun, takes minutes to
give up on a frozen worker, and would hand shares to the coordinator.
"""

from __future__ import annotations

import concurrent.futures
import queue
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from l1dist._errors import ClusterError
from l1dist._execution.cluster import OutOfTime, overtime, seconds_setting
from l1dist._execution.courier import MOST_LOSSES, Courier, Lost
from l1dist._execution.roster import SILENT_SECONDS, TICK_SECONDS, Roster
from l1dist._execution.tasks import Broadcast, packed, serially

_MOST_COPIES = 3
_OVERDUE_FACTOR = 1.3
_UNEVEN_FACTOR, _UNEVEN_SECONDS = 3, 30.0
_UNKNOWN_SECONDS = 2.0  # taken for a share's time where nothing like it has finished


class Pace:
    """What the passes of one call have shown of how long work takes, and of who is slow."""

    def __init__(self, timeout: float) -> None:
        self.grace, self._timeout = seconds_setting("overdue-after", "50ms"), timeout
        self.seconds: dict[str, float] = {}
        """For each kind of pass, the time of a typical share in the last."""
        self._defeats: Counter[tuple[str, str]] = Counter()
        self._passes = 0
        self._rests_until: dict[str, int] = {}

    def overdue_after(self, name: str, typical: float | None) -> float:
        """When a share is late, given the typical time of those of its pass that have finished."""
        if typical is None:
            typical = 2 * self.seconds[name] if name in self.seconds else _UNKNOWN_SECONDS
        return _OVERDUE_FACTOR * typical + self.grace

    def repeated_in_vain(self, seconds: float) -> None:
        """A repeat reads its blocks anew, so where shares merely vary, wait longer next time."""
        self.grace += min(max(0.0, seconds), 4 * self.grace)

    def check_progress(self, name: str, stalled: float) -> None:
        """Past `max_time`, a pass may finish, but not stand still on workers that seem healthy."""
        patience = min(self._timeout, SILENT_SECONDS + 10 * self.seconds.get(name, self._timeout))
        if min(overtime(), stalled) > patience:
            raise OutOfTime(f"max_time is up, and no task has finished for {stalled:.0f} s")

    def record(self, name: str, on_time: set[str], overtaken: set[str]) -> None:
        """A worker that is overtaken twice running rests, for twice as many passes each time."""
        self._passes += 1
        for worker in on_time - overtaken:
            del self._defeats[name, worker]
        for worker in overtaken:
            self._defeats[name, worker] += 1
            if (defeats := self._defeats[name, worker]) > 1:
                self._rests_until[worker] = self._passes + 2 ** (defeats + 1)

    def preferred(self, workers: dict[str, int]) -> dict[str, int]:
        """`workers` without those that rest, if that leaves any."""
        fit = {w: n for w, n in workers.items() if self._rests_until.get(w, 0) <= self._passes}
        return fit or workers


@dataclass(eq=False)
class _Share:
    number: int
    own: list[Any]
    """Its own arguments, packed."""
    single_use: list[Any]
    """Those of them that no later pass needs."""
    attempts: list[_Attempt] = field(default_factory=list)
    """Those under way, oldest first."""
    tries: int = 0
    losses: int = 0
    failed_on: set[str] = field(default_factory=set)
    erred: bool = False


@dataclass(eq=False)
class _Attempt:
    share: _Share
    worker: str
    outcome: concurrent.futures.Future[Any]
    delay: float
    """The allowance for sending its data."""
    sent: float
    begun: float | None = None
    """When it reached the front of its worker's queue, as far as can be told from here."""


class SharedPass:
    def __init__(
        self,
        roster: Roster,
        courier: Courier,
        pace: Pace,
        name: str,
        function: Callable[..., Any],
        uneven: bool,
    ) -> None:
        self._roster, self._courier, self._pace = roster, courier, pace
        self._name, self._function, self._uneven = name, function, uneven
        self._key = f"l1dist-{name}-{uuid.uuid4().hex}"
        self._shared: Any = None
        self._open: dict[int, _Share] = {}
        self._results: dict[int, Any] = {}
        self._queues: defaultdict[str, list[_Attempt]] = defaultdict(list)
        self._endings: queue.SimpleQueue[tuple[_Attempt, float]] = queue.SimpleQueue()
        self._durations: deque[float] = deque(maxlen=64)
        self._on_time: set[str] = set()
        self._overtaken: set[str] = set()
        self._progressed = self._reviewed = time.monotonic()

    def results(
        self, jobs: Iterable[tuple[str | None, tuple[Any, ...]]], shared: Any, window: int
    ) -> Generator[Any, None, None]:
        """The result of each job, a preferred worker or None and arguments, in their order."""
        self._shared, waiting, given = packed(shared), enumerate(jobs), 0
        try:
            while True:
                room = window - len(self._open) - len(self._results)
                for number, (worker, arguments) in islice(waiting, room):
                    self._add(number, worker, arguments)
                if given in self._results:
                    yield self._results.pop(given)
                    given += 1
                elif self._open:
                    self._wait()
                else:
                    break
            self._pace.record(self._name, self._on_time, self._overtaken)
            if (typical := self._typical_seconds()) is not None:
                self._pace.seconds[self._name] = typical
        finally:
            for share in list(self._open.values()):
                self._close(share)
            if not isinstance(shared, Broadcast):
                self._courier.forget([self._shared])
            self._roster.close()

    def _typical_seconds(self) -> float | None:
        """The upper quartile, as shares differ in what they find in the caches."""
        return sorted(self._durations)[3 * len(self._durations) // 4] if self._durations else None

    def _add(self, number: int, worker: str | None, arguments: tuple[Any, ...]) -> None:
        own = [packed(each) for each in arguments]
        single_use = [new for new, old in zip(own, arguments, strict=True) if new is not old]
        share = self._open[number] = _Share(number, own, single_use)
        if worker := worker or self._least_busy(share):
            self._start(share, worker)

    def _start(self, share: _Share, worker: str) -> None:
        key = (self._key, share.number, *([share.tries] if share.tries else []))
        share.tries += 1
        arguments = self._function, self._shared, *share.own
        delay, now = self._courier.delay(worker, arguments), time.monotonic()
        outcome = self._courier.send(worker, key, serially, *arguments)
        attempt = _Attempt(share, worker, outcome, delay, now)
        share.attempts.append(attempt)
        self._queues[worker].append(attempt)
        self._advance(worker, now)
        endings = self._endings
        outcome.add_done_callback(lambda _: endings.put((attempt, time.monotonic())))

    def _stop(self, attempt: _Attempt, now: float) -> None:
        attempt.outcome.cancel()
        # The callback makes a cycle, in which the result would wait for the garbage collector.
        del attempt.outcome
        attempt.share.attempts.remove(attempt)
        self._queues[attempt.worker].remove(attempt)
        self._advance(attempt.worker, now)

    def _advance(self, worker: str, now: float) -> None:
        for attempt in self._queues[worker][: self._roster.present.get(worker, 0)]:
            if attempt.begun is None:
                attempt.begun = max(now, attempt.sent)

    def _close(self, share: _Share) -> None:
        for attempt in list(share.attempts):
            self._stop(attempt, time.monotonic())
        self._courier.forget(share.single_use)
        del self._open[share.number]

    def _wait(self) -> None:
        with suppress(queue.Empty):
            self._end(*self._endings.get(timeout=TICK_SECONDS))
            while True:
                self._end(*self._endings.get_nowait())
        now = time.monotonic()
        if self._open and now >= self._reviewed + TICK_SECONDS:
            self._reviewed = now
            self._roster.watch()
            self._pace.check_progress(self._name, now - self._progressed)
            self._rescue(now)
            self._employ_idle_threads(now)

    def _end(self, attempt: _Attempt, when: float) -> None:
        share, worker = attempt.share, attempt.worker
        if attempt not in share.attempts:
            return
        try:
            self._results[share.number] = attempt.outcome.result()
        except (Lost, concurrent.futures.CancelledError) as error:
            self._lose(attempt, str(error) or "it was cancelled")
            return
        except OSError:
            # One host may have lost its way to the store. A second opinion settles it.
            if share.erred or not self._roster.responsive.keys() - {worker}:
                raise
            share.erred = True
            share.failed_on.add(worker)
            self._overtaken.add(worker)
            self._stop(attempt, when)
            return
        self._progressed = when
        self._durations.append(when - min(when, attempt.begun or attempt.sent))
        self._on_time.add(worker)
        if attempt is share.attempts[0] and len(share.attempts) > 1:
            self._pace.repeated_in_vain(when - share.attempts[1].sent)
        self._overtaken.update(a.worker for a in share.attempts[: share.attempts.index(attempt)])
        self._stop(attempt, when)
        self._close(share)
        self._courier.forget(share.own, but_on=worker)

    def _lose(self, attempt: _Attempt, cause: str) -> None:
        share = attempt.share
        share.failed_on.add(attempt.worker)
        share.losses += attempt.begun is not None
        self._stop(attempt, time.monotonic())
        if share.losses >= MOST_LOSSES:
            raise ClusterError(
                f"a task ({self._name}) was lost {share.losses} times, the last because {cause}; "
                "the workers may be running out of memory"
            )

    def _rescue(self, now: float) -> None:
        """Move the shares that are with no responsive worker, busy though the others may be."""
        present, responsive = self._roster.present, self._roster.responsive
        for share in self._open.values():
            for attempt in [a for a in share.attempts if a.worker not in present]:
                self._lose(attempt, "its worker died")
            if any(attempt.worker in responsive for attempt in share.attempts):
                continue
            if worker := self._least_busy(share):
                # One that has begun stays: its worker may be silent because it is hard at work.
                for attempt in [a for a in share.attempts if a.begun is None]:
                    self._stop(attempt, now)
                self._start(share, worker)

    def _least_busy(self, share: _Share) -> str | None:
        """A worker that has just failed this share is likely dead, so it is tried late."""
        responsive = self._roster.responsive
        untried = {w: threads for w, threads in responsive.items() if w not in share.failed_on}
        if not untried and time.monotonic() > self._progressed + share.tries:
            untried = responsive
        workers = self._pace.preferred(untried)
        return min(workers, key=lambda w: (len(self._queues[w]) + 1) / workers[w], default=None)

    def _employ_idle_threads(self, now: float) -> None:
        fit = self._pace.preferred(self._roster.responsive)
        idle = [w for w, threads in fit.items() for _ in range(threads - len(self._queues[w]))]
        # Last, or a slow worker would take back what was taken from it.
        idle.sort(key=lambda worker: worker in self._overtaken)
        overdue = self._pace.overdue_after(self._name, self._typical_seconds())
        if self._uneven:
            overdue = _UNEVEN_FACTOR * overdue + _UNEVEN_SECONDS
        for share in reversed(self._open.values()):  # from the back of the queues
            if not idle:
                return
            barred = share.failed_on | {attempt.worker for attempt in share.attempts}
            worker = next((each for each in idle if each not in barred), None)
            if worker is None or not share.attempts:
                continue
            latest = share.attempts[-1]
            delay = self._courier.delay(worker, [self._shared, *share.own])
            if latest.begun is None:
                if worker in self._overtaken or now < latest.sent + self._pace.grace + delay:
                    continue
                self._stop(latest, now)
            else:
                copies = sum(a.worker in self._roster.responsive for a in share.attempts)
                allowed = (overdue + max(delay, latest.delay)) * max(1, copies) ** 2
                if copies >= _MOST_COPIES or now < latest.begun + allowed:
                    continue
            idle.remove(worker)
            self._start(share, worker)
