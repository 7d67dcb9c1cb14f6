"""Checks of single options, for every layer."""

import math
from collections.abc import Collection, Hashable
from numbers import Integral, Real
from typing import Any

from l1dist._errors import InputError, unknown


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number {_limits(low, high)}, not {value!r}")
    return int(value)


def check_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    is_finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_finite or not low <= value <= high:
        raise InputError(f"{name} must be a finite number {_limits(low, high)}, not {value!r}")
    return float(value)


def check_between(name: str, value: object, low: float = 0.0, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f"above {low:g}" + (f" and below {high:g}" if high < math.inf else "")
        raise InputError(f"{name} must be a number {span}, not {value!r}")


def check_positive(options: object, *names: str) -> None:
    """Each of these attributes must be None, or a positive number."""
    for name in names:
        if getattr(options, name) is not None:
            check_between(name, getattr(options, name))


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, Hashable) or value not in tuple(choices):
        raise unknown(name, value, choices)


def _limits(low: float, high: float) -> str:
    return f"of at least {low}" if high == math.inf else f"from {low} to {high}"
