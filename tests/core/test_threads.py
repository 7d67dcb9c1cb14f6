"""The BLAS's thread limits: one inside a solve, and the user's own before and after."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import l1dist
from l1dist._execution import blas
from l1dist._execution.threads import map_threads, pinned_threads, serial_blas, thread_count

A = np.random.default_rng(0).standard_normal((30, 60))
PATIENCE = 120


def limits():
    """As the calling thread sees them. A library that loaded after the first solve is left out."""
    known = {library._controller.filepath for library in blas._libraries()}
    return {i["filepath"]: i["num_threads"] for i in threadpool_info() if i["filepath"] in known}


@pytest.fixture
def threads():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        if max(first.submit(limits).result().values(), default=1) == 1:
            pytest.skip("the BLAS has one thread here, so there is nothing to lower")
        yield first, second


class HeldSolve:
    """A solve on another thread, which waits in its callback until the block ends."""

    def __init__(self, thread):
        self.begun, self.may_end = threading.Event(), threading.Event()
        options = {"lam_ratio": 0.1, "method": "fista", "callback": self.wait}
        self.solve = thread.submit(l1dist.lasso, A, A[:, 0], **options)

    def wait(self, _):
        self.begun.set()
        assert self.may_end.wait(PATIENCE)
        self.last_limits = limits()
        return True

    def __enter__(self):
        assert self.begun.wait(PATIENCE)
        return self

    def __exit__(self, *_):
        self.may_end.set()
        self.solve.result()


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_solves_that_overlap_give_back_the_limits(threads, first_to_end):
    def seen():
        return [limits(), thread_count(), *(thread.submit(limits).result() for thread in threads)]

    before = seen()
    with ExitStack() as stack:
        solves = [stack.enter_context(HeldSolve(thread)) for thread in threads]
        assert thread_count() == before[1]
        solves[first_to_end].__exit__()
    assert [set(solve.last_limits.values()) for solve in solves] == [{1}, {1}]
    assert seen() == before


def test_a_solve_leaves_other_threads_free_to_set_limits(threads):
    def limited():
        with threadpool_limits(1, "blas"):
            return set(limits().values()), thread_count()

    with HeldSolve(threads[0]):
        pass
    assert threads[1].submit(limited).result() == ({1}, 1)


def test_a_solve_on_a_thread_is_serial_within_the_users_own_limits(threads):
    with threadpool_limits(2, "blas"):
        before = limits()
        with HeldSolve(threads[0]) as solve:
            pass
        assert set(solve.last_limits.values()) == {1} and limits() == before


def test_helper_threads_are_serial_too(threads):
    both_running = threading.Barrier(2, timeout=PATIENCE)

    def look(_):
        both_running.wait()
        return set(limits().values())

    with pinned_threads(2), serial_blas():
        assert map_threads(look, [0, 1]) == [{1}, {1}]


def test_a_thread_that_ends_inside_a_solve_does_not_keep_the_limits_low(threads):
    before, never_left = limits(), blas.lowered()
    lost = threading.Thread(target=never_left.__enter__)
    lost.start()
    lost.join()
    with serial_blas():
        pass
    assert limits() == before
