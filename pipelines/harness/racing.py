"""Timing a solver in a forked process, at the loosest tolerance at which it meets a gap."""

import multiprocessing
import signal
import time

import numpy as np


def timed(limit, function, *arguments, pause=0.0):
    """The answer and its time. The limit ends the process.

    The pause lets the BLAS threads of the last check stop spinning.
    """
    time.sleep(pause)
    signal.setitimer(signal.ITIMER_REAL, limit)
    started = time.perf_counter()
    answer = function(*arguments)
    seconds = time.perf_counter() - started
    signal.setitimer(signal.ITIMER_REAL, 0)
    return answer, seconds


def loosest(meets_gap, tol):
    """The largest tolerance, in steps of ten from `tol`, that meets the gap; None if none does."""
    if not meets_gap(tol):
        while tol > 1e-20:
            if meets_gap(tol := tol / 10):
                return tol
        return None
    while tol < 0.5 and meets_gap(10 * tol):
        tol *= 10
    return tol


def repeat(run, report):
    """Report the times of several runs; of more where each is short."""
    spent = runs = 0
    while runs < 1 or (spent < 1 and runs < 4) or (spent < 0.1 and runs < 50):
        report(seconds := run())
        spent, runs = spent + seconds, runs + 1


def race(contend, *arguments):
    """The least time that `contend(*arguments, report)` reports.

    It is infinity if the time limit came first, and NaN if the gap was never met.
    """
    context = multiprocessing.get_context("fork")
    best = context.Value("d", np.inf, lock=False)

    def report(seconds):
        best.value = min(best.value, seconds)

    process = context.Process(target=contend, args=(*arguments, report))
    process.start()
    process.join()
    return best.value if best.value < np.inf or process.exitcode == -signal.SIGALRM else np.nan


class Table:
    """Prints a row for each problem, and then the summary."""

    def __init__(self, limit):
        self._limit, self._ratios = limit, []
        header = ["draw", "problem", "λ / λ_max", "l1dist (s)", "fastest peer (s)", "speed-up"]
        print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")

    def add(self, label, problem, ours, peers):
        times = {name: seconds for name, seconds in peers.items() if np.isfinite(seconds)}
        peer = min(times, key=times.get, default=None)
        self._ratios.append(ratio := times.get(peer, self._limit) / ours)
        theirs = f"{times[peer]:.3g}, {peer}" if peer else f"> {self._limit:g}"
        cells = label, problem, f"{problem.ratio:.3f}", f"{ours:.3g}", theirs, f"{ratio:.1f}x"
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    def close(self):
        ratios = np.array(self._ratios)
        print(
            f"\nOver the fastest peer: {np.exp(np.log(ratios).mean()):.1f}x in geometric mean, "
            f"{ratios.min():.1f}x at worst; faster on {np.mean(ratios > 1):.0%}."
        )


def allowance(limit, times):
    """A peer is given up once a run takes twice the fastest peer's."""
    return min(limit, max(0.1, 2 * np.nanmin([np.inf, *times])))
