"""The exceptions and the warning that users see."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used as given; the message names the cause."""


class StoreError(OSError):
    """A store is damaged, incomplete or of a newer format."""


class ClusterError(RuntimeError):
    """The Dask cluster cannot be reached, or has no worker left."""


class ConvergenceWarning(UserWarning):
    """A run ended without its certificate; the result holds the best point found."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one as a suggestion."""
    choices = list(known)
    close = get_close_matches(str(name), choices, n=1)
    shown = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    hint = f"did you mean {close[0]!r}?" if close else f"choose from: {shown}"
    return InputError(f"unknown {what} {name!r}; {hint}")


def non_finite(matrix: str, value: float, row: object, column: object) -> InputError:
    """The error for an entry that is NaN or infinite."""
    name = "NaN" if math.isnan(value) else "infinity"
    return InputError(f"{matrix} has {name} at row {row}, column {column} (from 0)")
