"""Joining b, covariates and weights to the people of a genotype file."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from l1dist._api import frames
from l1dist._api.responses import Named
from l1dist._api.sources import Source
from l1dist._errors import InputError
from l1dist._files.plink import People
from l1dist._typing import Array, Indices


class Joined(NamedTuple):
    source: Source
    """Of the people who are kept."""
    kept: Array
    values: dict[str, Any]
    """The arguments, each with a row for each of those."""
    remark: str | None
    """Who was left out, and why."""


def join(source: Source, arguments: Mapping[str, Any]) -> Joined:
    """Leave out, with a warning, those for whom some argument has no row or a missing value."""
    assert source.cohort is not None
    people, causes = source.cohort.people, []
    kept, found = np.ones(len(people), bool), {}
    for name, value in arguments.items():
        if value is None or isinstance(value, Real):
            continue
        table, rows = found[name] = rows_for(name, value, people)
        lacking = {f"have no row in {name}": rows < 0}
        lacking[f"have a missing value in {name}"] = (rows >= 0) & _incomplete(table)[rows]
        for cause, who in lacking.items():
            causes += [f"{count} {cause}"] if (count := np.count_nonzero(who & kept)) else []
            kept &= ~who
    if not kept.any():
        raise InputError(f"nobody is left to fit: {'; '.join(causes)}")
    remark = None
    if causes:
        remark = f"left out {np.count_nonzero(~kept)} of {kept.size} people: {'; '.join(causes)}"
        warnings.warn(remark, stacklevel=6)
    values = {
        **arguments,
        **{name: take(table, rows[kept]) for name, (table, rows) in found.items()},
    }
    return Joined(replace(source, data=source.data.of_people(kept)), kept, values, remark)


def rows_for(name: str, value: Any, people: People) -> tuple[Any, Indices]:
    """An array, or a pandas object without its IDs; and each person's row in it, or −1."""
    table, own = _identified(name, value)
    if own is None:
        if len(table) != len(people):
            raise InputError(
                f"{name} has {len(table)} rows, but there are {len(people)} people; give it in "
                "their order, or as a pandas object with their IIDs as its index"
            )
        return table, np.arange(len(people))
    counting = [*map(str, range(len(own)))]
    if own.fids is None and table.index.name is None and own.iids == counting != people.iids:
        raise InputError(
            f"{name} is joined on IID, but has only pandas' row numbers; give it an IID index, or "
            "pass its bare values if they are in the order of the people"
        )
    return table, people.rows_in(own, name)


def _identified(name: str, value: Any) -> tuple[Any, People | None]:
    if isinstance(value, Named):
        import pandas

        return pandas.DataFrame(value.values, columns=value.names), None
    if frames.is_a(value, "xarray", "DataArray"):
        value = value.to_pandas() if value.dims[0] in value.indexes else value.values
    table = value if frames.is_a(value, "pandas", "Series") else frames.as_pandas(value)
    if table is None:
        return np.atleast_1d(value), None
    table = table.compute() if frames.is_dask_frame(table) else table
    labels = {str(label).lstrip("#").upper(): label for label in getattr(table, "columns", ())}
    if "IID" in labels:
        table = table.set_index([labels[key] for key in ("FID", "IID") if key in labels])
    elif not frames.is_a(value, "pandas", "Series") and not hasattr(value, "index"):
        return table, None  # a frame of a library that has no index
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    if len(levels) > 2:
        raise InputError(f"the index of {name} must be IID, or FID and IID")
    levels = levels[::-1] if str(levels[0].name).upper() != "IID" else levels
    return table, People(*([*map(_as_id, level.tolist())] for level in levels))


def _as_id(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()


def _incomplete(table: Any) -> Array:
    if isinstance(table, np.ndarray) and table.dtype.kind != "O":
        missing = np.ma.getmaskarray(table) | (
            table.dtype.kind == "f" and np.isnan(np.array(table))
        )
    else:
        from pandas import isna

        missing = np.asarray(isna(table))
    return np.asarray(missing.reshape(len(table), -1).any(axis=1))


def take(table: Any, rows: Indices) -> Any:
    return table.iloc[rows].reset_index(drop=True) if hasattr(table, "iloc") else table[rows]


def for_everyone(name: str, value: Any, people: People) -> Any:
    """`value` in the order of the people, with NaN for those who have no row."""
    table, rows = rows_for(name, value, people)
    if not hasattr(table, "iloc"):
        return table
    return table.reset_index(drop=True).reindex(rows).reset_index(drop=True)
