"""b and the covariates, as a loss needs them."""

from typing import Any, NamedTuple

import numpy as np

from l1dist._api import checks, frames
from l1dist._errors import InputError
from l1dist._typing import Array

_SHOWN = 8


class Beside(NamedTuple):
    """What a model's results record, beside its coefficients."""

    classes: Array | None = None
    covariates: Array | None = None
    covariate_names: list[Any] | None = None
    kept: Array | None = None
    """Of genotypes, the mask of the people who are fitted; with a remark on the others."""
    remark: str | None = None


class Named(NamedTuple):
    """Covariates with names, for a caller that has no use for a frame."""

    values: Array
    names: list[str]


def two_classes(b: Any, words: list[str] | None = None) -> tuple[Array, Array]:
    """b as −1 and +1, and its two values in sort order; or the `words` that 0 and 1 stand for."""
    values = np.asarray(b.toarray() if hasattr(b, "toarray") else b)
    if values.dtype.kind in "biuf" or np.ma.is_masked(b):
        checks.floats("b", b)  # which says where a NaN is
    elif values.dtype.kind == "c":
        checks.check_real("b", values.dtype)
    elif values.dtype.kind in "OMm":
        from pandas import isna

        if (missing := np.argwhere(isna(values))).size:
            raise InputError(f"b has a missing value at position {missing[0][0]} (from 0)")
    try:
        classes = np.unique(values)
    except TypeError:
        raise InputError("the classes of b cannot be sorted, as their types differ") from None
    if classes.size != 2:
        shown = ", ".join(map(repr, classes[:_SHOWN].tolist())) + ", ..." * (classes.size > _SHOWN)
        raise InputError(f"the logistic loss needs two classes, but b has {classes.size}: {shown}")
    named = words is not None and classes.tolist() == [0, 1]
    return np.where(values == classes[1], 1.0, -1.0), np.array(words) if named else classes


def covariate_columns(Z: Any, rows: int) -> tuple[Array, list[Any] | None]:
    """An m x k float64 array, and the columns' names if they have any."""
    names = frames.column_names(Z)
    if isinstance(Z, Named):
        array, names = checks.floats("covariates", Z.values), Z.names
    elif names is not None:
        array = checks.floats("covariates", frames.dense_entries(frames.as_pandas(Z)))
        names = None if names == list(range(len(names))) else names
    else:
        array, name = checks.floats("covariates", Z), getattr(Z, "name", None)
        names = [name] if array.ndim == 1 and isinstance(name, str) and hasattr(Z, "iloc") else None
    array = array[:, np.newaxis] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != rows:
        raise InputError(f"covariates has shape {array.shape}, but A has {rows} rows")
    return array, names
