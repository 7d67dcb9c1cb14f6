"""Turning what users pass into numbers and vectors, or into an error that says what is wrong."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from l1dist._api.labels import labels_of
from l1dist._errors import InputError
from l1dist._options import check_count
from l1dist._typing import Array

# Squares of numbers outside this range overflow or vanish in float64.
_SMALLEST, _LARGEST = 1e-140, 1e140


def number(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> float:
    """A real number that is not negative."""
    if type(value) is float and 0 < value < math.inf:
        return value
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a real number, not {value!r}")
    real = float(value)
    if math.isnan(real) or (finite and math.isinf(real)):
        raise InputError(f"{name} must be finite, not {real}")
    if real < 0 or (positive and real == 0):
        raise InputError(
            f"{name} must be {'positive' if positive else 'non-negative'}, not {real:g}"
        )
    return real


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number, which may be written as a float."""
    whole = isinstance(value, float) and value.is_integer()
    return check_count(name, int(value) if whole else value, least)


def flag(name: str, value: Any) -> bool:
    if value is True or value is False:
        return value
    if not isinstance(value, bool | np.bool_ | Integral) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_real(name: str, dtype: Any, *, complex_too: bool = False) -> None:
    kind = np.dtype(dtype).kind
    if kind == "c" and complex_too:
        return
    if kind == "c":
        served = "; lasso, its paths and its constrained forms take such data" * (
            name in ("A", "b")
        )
        raise InputError(f"{name} is complex{served}")
    if kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {np.dtype(dtype)}")


def real_array(name: str, value: Any, *, complex_too: bool = False) -> Array:
    """`value` as an array of a real type, copied only if it was not one. Missing values are NaN."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    if np.ma.is_masked(value):
        check_real(name, value.dtype, complex_too=complex_too)
        return np.asarray(value.astype(np.promote_types(value.dtype, float)).filled(np.nan))
    try:
        array = value if isinstance(value, np.ndarray) else np.asarray(value)
        if array.dtype == object:
            from pandas import isna

            array = np.array(np.where(isna(array), np.nan, array).tolist())
            array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    check_real(name, array.dtype, complex_too=complex_too)
    return array


def floats(name: str, value: Any, *, infinite: bool = False, complex_too: bool = False) -> Array:
    """A new float64 array with no NaN, nor infinity unless that is allowed."""
    dense = value.toarray() if hasattr(value, "toarray") else value
    array = real_array(name, dense, complex_too=complex_too)
    array = np.array(array, complex if array.dtype.kind == "c" else float)
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if np.count_nonzero(good) < array.size:
        place = np.unravel_index(np.argmin(good), array.shape)
        where = f" at position {', '.join(map(str, place))} (from 0)" if place else ""
        labels = labels_of(value)
        if place and hasattr(labels, "tolist") and len(labels) == len(array):
            where += f", labelled {labels.tolist()[place[0]]!r}"
        if len(place) == 2 and hasattr(value, "iloc"):
            where += f", in column {value.columns[place[1]]!r}"
        raise InputError(f"{name} has {'NaN' if np.isnan(array[place]) else 'infinity'}{where}")
    return array


def vector(name: str, value: Any, length: int, of: str, *, infinite: bool = False) -> Array:
    """A float64 vector with an entry for each of A's rows or columns (`of`)."""
    return as_vector(name, floats(name, value, infinite=infinite), length, of)


def as_vector(name: str, array: Array, length: int, of: str) -> Array:
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.shape != (length,):
        size = f"{array.size} entries" if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(f"{name} has {size}, but A has {length} {of}")
    return array


def per_column(name: str, value: Any, width: int) -> Array:
    """One entry for all columns, or one for each; infinity is allowed."""
    if np.ndim(value) == 0:
        return floats(name, value, infinite=True).reshape(1)
    return vector(name, value, width, "columns", infinite=True)


def check_non_negative(name: str, array: Array) -> None:
    if (array < 0).any():
        place = int(np.argmax(array < 0))
        raise InputError(
            f"{name} must be non-negative, but has {array[place]:g} at position {place}"
        )


def targets(b: Any, rows: int, *, complex_too: bool = False) -> Array:
    """b as a vector, or as an m x k array where it has several columns."""
    array = floats("b", b, complex_too=complex_too)
    if array.ndim != 2 or array.shape[0] != rows or array.shape[1] < 2:
        array = as_vector("b", array, rows, "rows")
    for size in np.maximum.reduce(np.abs(array), 0, initial=0.0, keepdims=True).ravel().tolist():
        if size and not _SMALLEST <= size <= _LARGEST:
            raise InputError(
                f"b is of size {size:.0e}, too extreme to square in float64; rescale it"
            )
    return array
