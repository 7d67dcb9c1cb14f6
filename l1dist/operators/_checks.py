"""Checks of the arguments of operators and test problems."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from l1dist._errors import InputError
from l1dist._typing import Indices

Shape: TypeAlias = int | Sequence[int]


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be an integer {_limits(low, high)}, not {value!r}")
    return int(value)


def check_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    is_finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_finite or not low <= value <= high:
        raise InputError(f"{name} must be a finite number {_limits(low, high)}, not {value!r}")
    return float(value)


def _limits(low: float, high: float) -> str:
    return f"of at least {low}" if high == math.inf else f"from {low} to {high}"


def check_shape(shape: Any) -> tuple[int, ...]:
    """The shape of a signal or an image, as a tuple."""
    sides = tuple(shape) if np.iterable(shape) else (shape,)
    if len(sides) not in (1, 2):
        raise InputError(f"shape must be a length or (height, width), not {shape!r}")
    return tuple(check_count("each side of shape", side) for side in sides)


def check_rows(rows: ArrayLike | None, n: int) -> Indices:
    """A new vector of distinct row numbers below `n`, from numbers or a mask; None is all."""
    if rows is None:
        return np.arange(n)
    chosen = np.asarray(rows)
    if chosen.dtype == bool:
        if chosen.size != n:
            raise InputError(f"a mask of rows needs {n} entries, not {chosen.size}")
        chosen = np.flatnonzero(chosen)
    if chosen.ndim != 1 or chosen.size == 0 or chosen.dtype.kind not in "iu":
        raise InputError("rows must be a vector of integers or a boolean mask, and keep a row")
    if chosen.min() < 0 or chosen.max() >= n:
        raise InputError(f"rows must lie from 0 to {n - 1}, not {chosen.min()} to {chosen.max()}")
    chosen = chosen.astype(np.intp)
    counts = np.bincount(chosen)
    if counts.max() > 1:
        raise InputError(f"rows must be distinct, but {counts.argmax()} is repeated")
    return chosen
