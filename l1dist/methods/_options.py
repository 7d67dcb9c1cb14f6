"""Checks of the options of methods."""

from collections.abc import Sequence
from numbers import Integral, Real

from l1dist._errors import InputError, unknown


def check_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_between(name: str, value: object, low: float = 0.0, high: float = float("inf")) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f"above {low:g}" + (f" and below {high:g}" if high < float("inf") else "")
        raise InputError(f"{name} must be a number {span}, not {value!r}")


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise unknown(name, value, choices)
