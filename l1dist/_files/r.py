"""R's .rds and .RData files, through rdata, which runs none of the code that they may hold."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO, Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.variables import Variable, Variables, needed


def r_variables(file: IO[bytes]) -> Variables:
    """The matrices, vectors and data frames of the file, those inside lists included."""
    rdata = needed("rdata", "r")
    content = file.read(int(limits.memory_bytes() * limits.MEMORY_SHARE / 2) + 1)
    limits.check_fits(2 * len(content), "the file's content")
    classes = {"dgCMatrix": _sparse, "Date": _dates, "POSIXct": _dates}
    with warnings.catch_warnings(action="ignore"):  # of each class that it does not know
        try:
            top = rdata.conversion.convert(
                rdata.parser.parse_data(content),
                constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            )
        except (NotImplementedError, ValueError) as error:
            raise InputError(
                f"it is damaged, or holds an object that cannot be read ({error!s:.100}); in R, "
                "save just the matrix or a plain data frame, or use write.csv"
            ) from None
    found = dict(_flattened(top, ""))
    nested = frozenset(found.keys() - top.keys()) if isinstance(top, Mapping) else frozenset()
    return Variables({name: partial(_variable, value) for name, value in found.items()}, nested)


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _flattened(inner, f"{name}.{key}" if name else str(key))
    elif isinstance(value, Variable) or hasattr(value, "columns") or _is_numeric(value):
        yield name, value


def _is_numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def _variable(value: Any) -> Variable:
    if isinstance(value, Variable):
        return value
    if hasattr(value, "columns"):
        return Variable(frame=value)
    names: list[Any] = [None, None]
    if hasattr(value, "dims"):
        labels = [value.indexes.get(dimension) for dimension in value.dims]
        names = [None if each is None else list(map(str, each)) for each in [*labels, None]]
        value = value.data
    if np.ma.is_masked(value):
        value = value.astype(float).filled(np.nan)
    return Variable(np.asarray(value), *names[:2])


def _sparse(slots: Any, _attributes: Any) -> Variable:
    from scipy.sparse import csc_array

    names = [None if each is None else list(map(str, each)) for each in _items(slots.Dimnames)]
    return Variable(csc_array((slots.x, slots.i, slots.p), tuple(slots.Dim)), *names)


def _items(values: Any) -> Any:
    return values.values() if isinstance(values, Mapping) else values


def _dates(values: Any, attributes: Any) -> Any:
    """As times, so that they are not taken for the numbers as which R stores them."""
    import pandas

    unit = "D" if "Date" in attributes["class"] else "s"
    return pandas.to_datetime(np.ma.filled(values.astype(float), np.nan), unit=unit).array
