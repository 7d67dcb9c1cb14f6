"""The one way in which loops are compiled, and when they are.

Importing Numba and loading its cache take half a second, and compiling takes many. So nothing is
compiled before its first call, and a small job runs its kernels as Python until that has cost about
what compiling one would.
"""

import sys
import threading
import time
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_INTERPRETED_SECONDS = 1.5
# The entries of the largest argument with which one call still takes only milliseconds.
_MOST_FOR_LOOPS, _MOST_FOR_NUMPY = 20_000, 1_000_000


class _Nesting(threading.local):
    interpreting = False


class Interpreter:
    """How much longer this process may run kernels as Python."""

    def __init__(self) -> None:
        self.seconds_left = _INTERPRETED_SECONDS
        self.one_job = False
        """The process ends after one job, so that even loading cached kernels may not pay."""
        self._nesting = _Nesting()

    def run(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if self._nesting.interpreting:
            return function(*arguments)
        import numpy as np  # not above: the command imports this module just to start

        self._nesting.interpreting, started = True, time.thread_time()
        try:
            with np.errstate(all="ignore"):  # as in compiled code
                return function(*arguments)
        finally:
            self._nesting.interpreting = False
            self.seconds_left -= time.thread_time() - started


INTERPRETER = Interpreter()


class Kernel:
    """A function that Numba compiles when it is first needed. Kernels may call each other."""

    def __init__(
        self,
        function: Callable[..., Any],
        uncompiled: Callable[..., Any] | None = None,
        largest: int = 0,
        *,
        strict: bool = False,
    ) -> None:
        update_wrapper(self, function)
        self.py_func, self.uncompiled, self._largest = function, uncompiled, largest
        self._strict = strict
        self._run: Callable[..., Any] = self._choose

    def __call__(self, *arguments: Any) -> Any:
        return self._run(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def compiled(self) -> Any:
        from l1dist._kernels.compiler import dispatcher

        return dispatcher(self.py_func, strict=self._strict)

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees it, where another kernel calls it."""
        return self.compiled._numba_type_

    def _choose(self, *arguments: Any) -> Any:
        if self.uncompiled and INTERPRETER.seconds_left > 0 and _size(arguments) <= self._largest:
            loads_cache = not INTERPRETER.one_job or "numba" in sys.modules
            if not (loads_cache and self._cached):
                return INTERPRETER.run(self.uncompiled, arguments)
        self._run = self.compiled
        return self._run(*arguments)

    @cached_property
    def _cached(self) -> bool:
        from l1dist._kernels.compiler import is_cached

        return is_cached(self.compiled)


def _size(arguments: tuple[Any, ...]) -> int:
    sizes = (_size(a) if isinstance(a, tuple) else getattr(a, "size", 0) for a in arguments)
    return max(sizes, default=0)


def kernel(function: Function) -> Function:
    """Compile `function`, cached on disk and free of the GIL.

    Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning: a scan
    finds bad entries through them. Kernels are serial, because Numba's own thread pool is not safe
    to enter from several threads; callers split the work with `_execution.threads`.
    """
    return cast(Function, Kernel(function))


def strict_kernel(function: Function) -> Function:
    """A `kernel` whose operations keep their order and their roundings."""
    return cast(Function, Kernel(function, strict=True))


def interpretable(function: Function) -> Function:
    """A `kernel` that small jobs run as Python.

    It must mean the same there: no integer may wrap round, no Python float be divided by zero, and
    no sum be left to a narrow type's promotion. What it calls should be interpretable too.
    """
    return cast(Function, Kernel(function, function, _MOST_FOR_LOOPS))


def kernel_or(in_numpy: Callable[..., Any]) -> Callable[[Function], Function]:
    """A `kernel` for which small jobs run `in_numpy`, which takes the same arguments."""
    return cast(Any, partial(Kernel, uncompiled=in_numpy, largest=_MOST_FOR_NUMPY))


class Compilation:
    """The time that this process has spent compiling."""

    def __init__(self) -> None:
        self._finished, self._depth, self._since = 0.0, 0, 0.0
        self.watcher: Callable[[float], None] | None = None
        """Shown `seconds` whenever the compiler starts or ends a function."""

    @property
    def seconds(self) -> float:
        return self._finished + (time.monotonic() - self._since if self._depth else 0.0)

    def step(self, change: int) -> None:
        """Enter or leave a compilation. They nest, and Numba's lock lets in one thread."""
        self._finished, self._since = self.seconds, time.monotonic()
        self._depth += change
        if self.watcher is not None:
            self.watcher(self._finished)


COMPILATION = Compilation()
