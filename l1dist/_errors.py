"""The exceptions and the warning that users see."""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches

_PASSWORD = re.compile(r"(://[^\s/:]*:)(?!\d+/)\S*@")
_SIGNATURE = re.compile(r"([?&][\w-]*(?:sig|signature|token|password|secret)=)[^\s&'\"]+", re.I)


def redacted(text: str) -> str:
    """`text` without the password or signature of any URL in it."""
    return _SIGNATURE.sub(r"\1***", _PASSWORD.sub(r"\1***@", text))


class _Redacted(Exception):
    """Errors end up in logs and bug reports, so none repeats a URL's password."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redacted(each) if isinstance(each, str) else each for each in arguments))


class InputError(_Redacted, ValueError):
    """The input cannot be used as given; the message names the cause."""


class StoreError(_Redacted, OSError):
    """A store is damaged, incomplete, out of reach or of a newer format."""


class ClusterError(_Redacted, RuntimeError):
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
    error = InputError(f"{matrix} has {name} at row {row}, column {column} (from 0)")
    error.__dict__["entry"] = row, column  # for whoever knows the labels
    return error
