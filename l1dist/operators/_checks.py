"""Checks of the arguments of operators."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from l1dist._errors import InputError
from l1dist._options import check_count
from l1dist._typing import Indices

Shape: TypeAlias = int | Sequence[int]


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
