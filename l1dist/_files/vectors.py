"""Responses, weights and other vectors that come in a file of their own."""

from dataclasses import replace
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.arrays import open_variables
from l1dist._files.cells import Grid
from l1dist._files.columns import assign_roles
from l1dist._files.formats import detect
from l1dist._files.numerals import is_text
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.tables import open_table
from l1dist._files.text import BLOCK_CHARACTERS, reading
from l1dist._typing import Array

RESPONSE_NAMES = ("b", "y")


def read_vector(path: FilePath, options: ReadOptions = DEFAULTS) -> Array:
    """One row or column of numbers, as float64. Infinity is allowed, as in weights and bounds.

    `options` are those of the main file; only the ones about how text is written carry over.
    """
    with reading(path):
        vector = _read(path, replace(options, target=None), finite=False)
        if vector.ndim != 1:
            raise InputError(f"it should hold one row or column, not {vector.shape[1]} columns")
    return vector


def read_response(path: FilePath, options: ReadOptions) -> Array:
    """The file for b: a vector, or a column for each target unless `options.target` names one."""
    with reading(path):
        return _read(path, options, finite=True)


def _read(path: FilePath, main: ReadOptions, *, finite: bool) -> Array:
    options = ReadOptions(
        main.target, encoding=main.encoding, delimiter=main.delimiter, decimal=main.decimal
    )
    kind = detect(path, options)
    if kind == "svmlight":
        raise InputError("it is an svmlight matrix, where a vector is needed")
    if kind not in ("text", "xlsx", "parquet"):
        with open_variables(path, kind, options) as variables:
            if options.target is not None and "" in variables.loaders:
                raise InputError("it has no names, so --target does not apply")
            name = variables.main(options.target, RESPONSE_NAMES)
            return as_response(variables.load(name), finite=finite)
    if main.header is not None and kind != "parquet":
        # The option was given for the main file, so it holds here only where there is doubt.
        first = Grid(path, options, workbook=kind == "xlsx").head[0][1]
        if first == ["0"] or (len(first) > 1 and not all(map(is_text, first))):
            options = replace(options, header=main.header)
    table = open_table(path, kind, options)
    layout = table.layout
    if table.may_be_decimal_commas:
        raise InputError(
            "it may be two columns, or one with decimal commas; give --delimiter , or --decimal ,"
        )
    roles = assign_roles(
        layout.labels,
        options,
        named=layout.named,
        index=layout.index,
        blank=layout.blank,
        guess_target=False,
    )
    used = roles.predictors if roles.target is None else [roles.target]
    blocks = list(table.blocks(used, BLOCK_CHARACTERS, finite=finite)) if used else []
    if not blocks:
        raise InputError("it holds no data")
    return as_response(np.concatenate(blocks), finite=finite)


def as_response(array: Any, *, finite: bool = True) -> Array:
    """A dense float64 copy, which is a vector if it has one row or one column."""
    limits.check_fits(8 * np.prod(array.shape, dtype=float), "the vector")
    values = np.array(array.toarray() if hasattr(array, "toarray") else array, np.float64, ndmin=1)
    if 1 in values.shape:
        values = values.ravel()
    bad = ~np.isfinite(values) if finite else np.isnan(values)
    if bad.any():
        at = np.argwhere(bad)[0]
        raise InputError(f"entry {at.tolist()} (counted from 0) of the vector is {values[*at]}")
    return values


def check_rows(m: int, b: Array, source: str) -> None:
    """Refuse a response that does not have the matrix's `m` rows."""
    if len(b) != m:
        hint = "; if a first row was misjudged, give --header or --no-header"
        raise InputError(
            f"the matrix has {m} rows but {source} has {len(b)}" + hint * (abs(len(b) - m) == 1)
        )
