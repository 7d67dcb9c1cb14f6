"""Responses, weights and other vectors that come in a file of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.arrays import open_variables
from l1dist._files.cells import Grid
from l1dist._files.columns import assign_roles, find, named_among
from l1dist._files.design import Design, worded
from l1dist._files.factors import canonical
from l1dist._files.formats import detect
from l1dist._files.numerals import is_text
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.pairing import Key, Rows, best_keys, pair, table_keys
from l1dist._files.parquet import frame_table
from l1dist._files.survey import Faults, Survey
from l1dist._files.table import Table
from l1dist._files.tables import TABLE_FORMATS, mark_ids, open_table, oriented
from l1dist._files.text import reading
from l1dist._files.variables import RESPONSE_NAMES
from l1dist._typing import Array


@dataclass(frozen=True)
class Vector:
    """A vector, or a column for each target, with what its file says about it."""

    source: str
    values: Array
    keys: list[Key] = field(default_factory=list)
    labels: Sequence[str] = ()
    """The names of all the file's columns."""
    name: str | None = None
    faults: Faults = field(default_factory=Faults)
    """Kept back, to be told with those of the main file."""
    classes: list[str] | None = None
    """The words for which `values` has 0 and 1."""

    def along(self, rows: Rows, options: ReadOptions, faults: Faults) -> tuple[Array, list[str]]:
        """The values in the order of `rows`, NaN for a row that has none; and a note on that."""
        faults.include(self.faults, self.source)
        order = pair(rows, self.keys, self.source, options, faults)
        if order is None:
            return self.values, ["paired by position"] * any(key.certain for key in self.keys)
        values = self.values[order]
        values[order < 0] = np.nan
        unused = len(self.values) - int(np.count_nonzero(order >= 0))
        return values, [
            "paired by row name" + f" ({unused} of its rows have no match)" * (unused > 0)
        ]

    def naming(self, rows: Rows) -> Rows:
        """`rows`, under this file's names if they have none: they pair with it by position."""

        def keys() -> list[Key]:
            own = rows.read_keys()
            if any(key.certain for key in own) or len(self.values) != rows.count():
                return own
            return own if best_keys(own, self.keys) else [*own, *self.keys]

        return replace(rows, read_keys=keys) if self.keys else rows


def read_vector(path: FilePath, options: ReadOptions = DEFAULTS) -> Array:
    """One row or column of numbers, as float64. Infinity is allowed, as in weights and bounds."""
    return open_weights(path, replace(options, drop_missing=False)).values


def read_response(path: FilePath, options: ReadOptions) -> Array:
    """The file for b: a vector, or a column for each target unless `options.target` names one."""
    found = open_vector(path, options)
    with reading(path):
        found.faults.without("--drop-missing").refuse()
        return as_response(found.values)


def open_weights(path: FilePath, options: ReadOptions, rows: Rows | None = None) -> Vector:
    """`read_vector`, with the names of the entries."""
    found = open_vector(path, replace(options, target=None, classes=None), rows, finite=False)
    with reading(path):
        found.faults.without("--drop-missing").refuse()
        if found.values.ndim != 1:
            raise InputError(
                f"it should hold one row or column, not {found.values.shape[1]} columns"
            )
    return found


def open_vector(
    path: FilePath, main: ReadOptions, rows: Rows | None = None, *, finite: bool = True
) -> Vector:
    """The vector in a file that goes with the main one, whose options and `rows` these are.

    The options that say where the main table lies in its file apply here only if they are needed.
    """
    rows, failures, readings = rows or Rows(), list[InputError](), list[Vector]()
    attempts = [replace(main, skip_rows=0, sheet=None, transpose=False, variable=None)]
    for name in ("skip_rows", "sheet", "transpose"):
        if value := getattr(main, name):
            attempts += [replace(attempt, **{name: value}) for attempt in attempts]
    for options in attempts:
        try:
            with reading(path):
                found = _read(path, options, rows, finite)
        except InputError as error:
            failures.append(error)
            continue
        if len(attempts) == 1 or (
            not found.faults.causes and rows.count() in (None, len(found.values))
        ):
            return found
        readings.append(found)
    if not readings:
        raise failures[0]
    return min(readings, key=lambda found: len(found.values) != rows.count())


def _read(path: FilePath, main: ReadOptions, rows: Rows, finite: bool) -> Vector:
    options = replace(main, header=None, row_names=None, categorical=(), dummies=False)
    kind = detect(path, options)
    if kind == "svmlight":
        raise InputError("it is an svmlight matrix, where a vector is needed")
    if kind in TABLE_FORMATS:
        if main.header is not None and kind != "parquet":
            # The option was given for the main file, so it holds here only where there is doubt.
            first = Grid(path, options, workbook=kind == "xlsx").head[0][1]
            if first == ["0"] or (len(first) > 1 and not all(map(is_text, first))):
                options = replace(options, header=main.header)
        return table_vector(open_table(path, kind, options), str(path), options, rows, finite)
    with open_variables(path, kind, options) as variables:
        target = options.target
        by_column = len(variables.loaders) == 1 and not named_among(
            [target or ""], [*variables.loaders]
        )
        found = variables.open(variables.main(None if by_column else target, RESPONSE_NAMES))
    if found.frame is not None:
        table = oriented(frame_table(found.frame, options), options)
        return table_vector(table, str(path), options, rows, finite)
    values = found.values
    if by_column and target is not None and values.ndim == 2:
        column = find(target, found.columns or [str(j) for j in range(values.shape[1])])
        values = (
            values[:, [column]] if isinstance(values, np.ndarray) else values.tocsc()[:, [column]]
        )
    elif by_column and target not in (None, "0"):
        raise InputError("it is one vector, so --target does not apply")
    return array_vector(values, found.rows, str(path), options, finite)


def array_vector(
    array: Any, names: list[str] | None, source: str, options: ReadOptions, finite: bool = True
) -> Vector:
    values, faults = _dense(array), Faults()
    for bad, remedy in (np.isnan(values), "--drop-missing"), (finite & np.isinf(values), None):
        if bad.any() and not (remedy and options.drop_missing):
            faults.add(_first_entry(values, bad), remedy)
    keys = [Key("", names)] if names is not None and len(names) == len(values) else []
    return Vector(source, values, keys, faults=faults)


def table_vector(
    table: Table, source: str, options: ReadOptions, rows: Rows, finite: bool = True
) -> Vector:
    """The target, or all columns but those that name the rows or are dropped."""
    if table.may_be_decimal_commas:
        raise InputError(
            "it may be two columns, or one with decimal commas; give --delimiter , or --decimal ,"
        )
    mark_names(table, options, rows)
    layout, labels = table.layout, table.layout.labels
    dropped = named_among(options.drop, labels) if layout.named else []
    roles = assign_roles(
        labels,
        ReadOptions(options.target, tuple(labels[j] for j in dropped)),
        named=layout.named,
        index=layout.index,
        blank=layout.blank,
        guess_target=False,
    )
    used = roles.predictors if roles.target is None else [roles.target]
    words, faults = table.text_columns(used), Faults()
    essential = ([j for j in used if j not in words] or used)[-1:]

    def check(survey: Survey) -> Faults:
        return survey.faults(options, essential, encodes=False, finite=finite)

    design = Design(table, used, check, slice(None), finite)
    classified = worded(table, used, options)
    survey = Survey(table, used, classified)
    design.inspect(survey, faults)
    for j in classified:
        design.classify(j, options.classes or ())
    if not used or not survey.rows:
        raise InputError("it holds no data")
    values = np.zeros((survey.rows, 1)) if faults.causes else np.concatenate(list(design.blocks()))
    if survey.rows == 1 < len(used) and not faults.causes:  # its header names the entries
        keys = [Key("", [labels[j] for j in used])] * layout.named
    else:
        first = [j for j in [len(layout.blank)] if layout.named and j not in used]
        keys = table_keys(table, dropped + first)
    name = labels[used[0]] if len(used) == 1 and layout.named else None
    labels = labels if layout.named else []
    return Vector(source, _dense(values), keys, labels, name, faults, design.classes)


def mark_names(table: Table, options: ReadOptions, rows: Rows) -> None:
    """Find the row names as in any table, or as a first column of text or of the main file's."""
    labels, first = table.layout.labels, len(table.layout.blank)
    if len(labels) - first < 2:
        return
    mark_ids(table, options, {label.casefold() for label in rows.labels})
    layout = table.layout
    free = [j for j in range(first, len(labels)) if j not in layout.index]
    if len(free) < 2 or free[0] in named_among([options.target or ""], labels):
        return
    found = table.first_cells(free[:1])[0]
    cells = set(map(canonical, found))
    is_names = 2 * len(cells) > len(found) and all(map(is_text, cells))
    if rows.declared and not (is_names or layout.index):
        # Where the main file can have no such column, the option was given for this one.
        is_names = all(
            key.label.casefold() == labels[first].casefold()
            or 2 * len(cells.intersection(key.names)) > len(found)
            for key in rows.read_keys()[:1]
        )
    if is_names:
        table.layout = replace(layout, index=sorted([*layout.index, free[0]]))


def main_options(options: ReadOptions, labels: Sequence[str], b: Vector) -> ReadOptions:
    """The options that are left for the main file, whose columns are `labels`, once b is read."""
    drop = [d for d in options.drop if named_among([d], labels) or not named_among([d], b.labels)]
    return replace(options, target=None, drop=tuple(drop))


def _dense(array: Any) -> Array:
    limits.check_fits(8 * np.prod(array.shape, dtype=float), "the vector")
    dense = array.toarray() if hasattr(array, "toarray") else array
    values = np.array(dense, complex if np.iscomplexobj(dense) else np.float64, ndmin=1)
    return values.ravel() if 1 in values.shape else values


def _first_entry(values: Array, bad: Array) -> str:
    at = np.argwhere(bad)[0]
    return f"entry {at.tolist()} (counted from 0) of the vector is {values[*at]}"


def as_response(array: Any) -> Array:
    """A dense and finite float64 copy, which is a vector if it has one row or one column."""
    values = _dense(array)
    if (bad := ~np.isfinite(values)).any():
        raise InputError(_first_entry(values, bad))
    return values


def check_rows(m: int, b: Array, source: str) -> None:
    """Refuse a response that does not have the matrix's `m` rows."""
    if len(b) != m:
        hint = "; if a first row was misjudged, give --header or --no-header"
        raise InputError(
            f"the matrix has {m} rows but {source} has {len(b)}" + hint * (abs(len(b) - m) == 1)
        )
