"""Files of weights, warm starts and penalty matrices, put in the order of A's rows or columns."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import listed
from l1dist._files.data import read_data
from l1dist._files.factors import Encoding
from l1dist._files.formats import detect
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.pairing import Rows
from l1dist._files.survey import Faults
from l1dist._files.tables import TABLE_FORMATS, open_table
from l1dist._files.text import reading
from l1dist._files.vectors import open_weights
from l1dist._typing import Array


def for_rows(path: FilePath, options: ReadOptions, rows: Rows, kept: Array | None) -> Array:
    """A weight for each row that was `kept`; the file may have one for those left out too."""
    vector, faults = open_weights(path, options, rows), Faults()
    # The rows are settled by now, so one that has no weight cannot be dropped.
    values, _ = vector.along(rows, replace(options, drop_missing=kept is not None), faults)
    with reading(path):
        faults.without("--drop-missing").refuse()
        values = values[kept] if kept is not None and len(values) == len(kept) else values
        if lacking := np.count_nonzero(np.isnan(values)):
            raise InputError(f"it has no weight for {lacking} of the rows that are fitted")
    return values


def for_columns(
    path: FilePath,
    options: ReadOptions,
    names: Sequence[str] | None,
    others: Collection[str],
    default: float | None = None,
) -> Array:
    """A value for each of A's columns, by name if both have names.

    A factor's name stands for all its levels. Names in `others`, the columns of A's file, may be
    there too. A column that is not named gets `default`, if there is one.
    """
    own = replace(options, drop_missing=False, transpose=False, skip_rows=0)
    vector = open_weights(path, own)
    keys = [key.names for key in vector.keys if key.certain]
    if names is None or not keys or options.by_position:
        return vector.values
    known = {*names, *others, "(intercept)"}
    # `--out` guards a name that looks like a formula with an apostrophe.
    spelt = [[n if n in known else n.removeprefix("'") for n in key] for key in keys]
    given = max(spelt, key=lambda each: len(known.intersection(each)))
    if _go_by_position(given, names):
        return vector.values
    value = dict(zip(given, vector.values.tolist(), strict=True))
    found = [value.get(name, value.get(name.partition("=")[0], default)) for name in names]
    lacking = [name for name, each in zip(names, found, strict=True) if each is None]
    _check_names(path, given, known, lacking)
    return np.array(found)


def factor_groups(names: Sequence[str] | None, encoding: Encoding) -> list[str]:
    """For each column, the factor that it is a level of, or else its own name."""
    if names is None or not encoding.factors:
        raise InputError("--feature-groups factors needs factors; give --dummies or --categorical")
    owners = {
        f"{name}={level}": name for name, levels in encoding.factors.items() for level in levels
    }
    return [owners.get(name, name) for name in names]


def groups(path: FilePath, options: ReadOptions, names: Sequence[str] | None, width: int) -> Any:
    """A label for each of A's columns: in their order, or each after its column's name."""
    with reading(path):
        kind = detect(path, options := options.dialect)
        if kind not in TABLE_FORMATS:
            return open_weights(path, options).values
        table = open_table(path, kind, replace(options, header=False, row_names=False))
        columns = table.whole_columns(list(range(len(table.layout.labels))))
        columns = [[cells[0] for cells in columns]] if len(columns[0]) == 1 < width else columns
        if len(columns) > 2:
            raise InputError(
                f"it has {len(columns)} columns, so the labels could be in several; keep only "
                "them, with or without the names of A's columns before them"
            )
        labels = columns[-1][-width:]
        if len(columns[0]) - width not in (0, 1):
            raise InputError(f"it has {len(columns[0])} labels, but A has {width} columns")
        if "" in labels:
            raise InputError(f"column {labels.index('')} (from 0) has no label")
    if len(columns) > 1 and names is not None and not _go_by_position(columns[0][-width:], names):
        named = dict(zip(given := columns[0][-width:], labels, strict=True))
        _check_names(path, given, set(names), [name for name in names if name not in named])
        labels = [named[name] for name in names]
    return [*map(int, labels)] if all(map(str.isdecimal, labels)) else labels


def penalty_matrix(path: FilePath, options: ReadOptions, names: Sequence[str] | None) -> Any:
    """B, with its columns in the order of A's if they have A's names."""
    own = ReadOptions(encoding=options.encoding)
    found = read_data(path, options=own, need_b=False, guess_target=False)
    given = found.names
    if names is None or given is None or options.by_position or _go_by_position(given, names):
        return found.A
    if set(names).isdisjoint(given):
        return found.A
    place = {name: j for j, name in enumerate(given)}
    _check_names(path, given, set(names), [name for name in names if name not in place])
    return found.A[:, [place[name] for name in names]]


def _go_by_position(given: Sequence[str], names: Sequence[str]) -> bool:
    """Whether the names agree already, or the file only numbers its entries."""
    numbers = [[str(k + start) for k in range(len(names))] for start in (0, 1)]
    return list(given) == list(names) or (given in numbers and {*given} != {*names})


def _check_names(
    path: FilePath, given: Sequence[str], known: Collection[str], lacking: list[str]
) -> None:
    wrong = {
        "it repeats": [name for name, uses in Counter(given).items() if uses > 1],
        "it lacks": lacking,
        "A has no column": [name for name in given if name not in known],
    }
    if causes := [f"{cause} {listed(which)}" for cause, which in wrong.items() if which]:
        raise InputError(f"{path}: its names do not match A's columns: {'; '.join(causes)}")
