"""Data frames of any library. Each becomes a pandas frame, so that one set of rules serves all."""

import sys
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import listed
from l1dist._files.numerals import parse


def is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance`, for a class that the value cannot be of unless its module is loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_dask_frame(value: Any) -> bool:
    return hasattr(value, "to_dask_array") and value.ndim == 2


def column_names(value: Any) -> list[Any] | None:
    """The names of a frame's columns, found without reading it; None for anything else."""
    if is_a(value, "pandas", "DataFrame") or is_dask_frame(value):
        return list(value.columns)
    frame = _foreign(value)
    return None if frame is None else frame.collect_schema().names()


def as_pandas(value: Any, columns: list[int] | None = None) -> Any:
    """A frame, or these columns of it, in pandas; None for anything else. Dask's stays lazy."""
    if is_a(value, "pandas", "DataFrame") or is_dask_frame(value):
        return value if columns is None else value.iloc[:, columns]
    frame = _foreign(value)
    if frame is None:
        return None
    if columns is not None:
        names = frame.collect_schema().names()
        frame = frame.select([names[j] for j in columns])
    return (frame.collect() if hasattr(frame, "collect") else frame).to_pandas()


def _foreign(value: Any) -> Any:
    """A polars, Arrow or like frame, wrapped by narwhals; else None."""
    if not hasattr(type(value), "columns"):
        return None
    import narwhals

    if is_a(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].table(value)
    try:
        frame = narwhals.from_native(value, pass_through=True)
    except narwhals.exceptions.DuplicateError as error:
        raise InputError(f"the frame's columns need distinct names: {error}") from None
    return frame if isinstance(frame, narwhals.DataFrame | narwhals.LazyFrame) else None


def frame_entries(frame: Any, name: str) -> Any:
    """The matrix in a pandas or Dask frame. Missing values are NaN."""
    import pandas

    kinds = set(frame.dtypes)
    plain = all(isinstance(kind, np.dtype) and kind.kind in "biufc" for kind in kinds)
    if is_dask_frame(frame):
        if plain and len(kinds) == 1:
            return frame.to_dask_array()
        return frame.map_partitions(dense_entries, name, meta=dense_entries(frame._meta))
    if kinds and all(isinstance(k, pandas.SparseDtype) and k.fill_value == 0 for k in kinds):
        return frame.sparse.to_coo()
    if plain:
        common = complex if any(kind.kind == "c" for kind in kinds) else float
        return frame.to_numpy(None if len(kinds) == 1 else common)
    entries, refused = np.empty(frame.shape, order="F"), []
    for j, (label, column) in enumerate(frame.items()):
        if _holds_numbers(column):
            entries[:, j] = column.to_numpy(float, na_value=np.nan)
        else:
            refused.append((label, column.dtype))
    if refused:
        (label, dtype), others = refused[0], [label for label, _ in refused[1:]]
        raise InputError(
            f"column {label!r} of {name} holds {dtype}, not numbers"
            + f", and nor do {listed(others)}" * bool(others)
            + "; leave such columns out, or encode them, as pandas.get_dummies does"
        )
    return entries


def _holds_numbers(column: Any) -> bool:
    if column.dtype == object:
        kinds = set(map(type, column.dropna()))
        return all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds)
    return column.dtype.kind in "biuf" or column.dtype.type is Decimal


def dense_entries(part: Any, name: str = "A") -> Any:
    """As `frame_entries`. Dask turns objects into text unasked, so text that is numbers counts."""
    import pandas

    part = part.copy(deep=False)
    for j, dtype in enumerate(part.dtypes):
        if isinstance(dtype, pandas.StringDtype):
            cells = part.iloc[:, j].tolist()
            values = [parse(cell, ".") if isinstance(cell, str) else np.nan for cell in cells]
            if None not in values:
                part.isetitem(j, np.array(values, float))
    entries = frame_entries(part, name)
    if entries.dtype.kind == "c":
        return entries
    return np.asarray(entries.toarray() if hasattr(entries, "toarray") else entries, float)
