"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function`, cached on disk and free of the GIL.

    Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning: a scan
    finds bad entries through them. Kernels are serial, because Numba's own thread pool is not safe
    to enter from several threads; callers split the work with `_execution.threads`.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder, as in a read-only container
        return cast(Function, numba.njit(**options)(function))
