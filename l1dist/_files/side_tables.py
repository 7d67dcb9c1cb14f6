"""Columns that stand beside A and b: covariates, and the marks of a split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from l1dist._errors import InputError
from l1dist._files.arrays import open_variables
from l1dist._files.columns import Roles, distinct, find, listed, named_among
from l1dist._files.design import fitting_design, predicting_design
from l1dist._files.features import Features
from l1dist._files.formats import detect
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.pairing import Rows, pair, table_keys
from l1dist._files.parquet import frame_table
from l1dist._files.survey import Faults
from l1dist._files.table import Table
from l1dist._files.tables import TABLE_FORMATS, mark_ids, open_table, oriented
from l1dist._files.text import reading
from l1dist._files.variables import MATRIX_NAMES, Variable
from l1dist._files.vectors import check_rows, mark_names
from l1dist._typing import Array, Indices


@dataclass(frozen=True)
class SideTable:
    """A table whose columns come in the order of A's rows, with NaN for what it lacks."""

    path: FilePath
    table: Table
    order: Indices | None = None
    """Its row for each of A's, or −1; None if they pair by position."""
    missing: float = np.nan
    """A number that stands for a missing value."""
    annotations: Sequence[str] = ()
    """Its columns that describe the rows of a matrix, and are none of the matrix's."""

    def _arranged(self, values: Array) -> Array:
        values = np.where(values == self.missing, np.nan, values)
        if self.order is None:
            return values
        return np.where(self.order[:, np.newaxis] < 0, np.nan, values[self.order])

    @property
    def free(self) -> list[int]:
        """The columns that do not name the rows."""
        layout = self.table.layout
        return [j for j in range(len(layout.labels)) if j not in {*layout.index, *layout.blank}]

    def columns(
        self, wanted: Sequence[str] = (), categorical: Sequence[str] = ()
    ) -> tuple[Array, list[str] | None]:
        """Those `wanted`, or all, with their names. Text gives a 0/1 column for each level."""
        labels = self.table.layout.labels
        with reading(self.path):
            chosen = list(dict.fromkeys(find(name, labels) for name in wanted)) or self.free
            factors = tuple(labels[j] for j in named_among(categorical, labels) if j in chosen)
            options = ReadOptions(dummies=True, categorical=factors, drop_missing=True)
            roles = Roles(labels, chosen, None, distinct([labels[j] for j in chosen]), [])
            design, roles, _ = fitting_design(self.table, roles, options, None, Faults())
            if wanted and (ids := [labels[j] for j in chosen if j not in roles.predictors]):
                raise InputError(
                    f"{listed(ids)} is text with a value of its own in nearly every row"
                )
            values, names = np.concatenate(list(design.blocks())), roles.names or []
        absent = np.array([name.endswith(f"={self.missing:g}") for name in names])
        values[values[:, absent].any(axis=1)] = np.nan
        names = [name for name, gone in zip(names, absent, strict=True) if not gone]
        named = self.table.layout.named or bool(wanted) or len(names) != len(chosen)
        return self._arranged(values[:, ~absent]), names if named else None

    def features(self, features: Features) -> Array:
        """The columns that a model was fitted with."""
        layout, options = self.table.layout, ReadOptions(drop_missing=True)
        with reading(self.path):
            named = layout.named or features.names is not None
            labels = distinct(layout.labels) if named else None
            places = features.locate(labels, self.free, len(layout.labels))[0]
            design, order = predicting_design(self.table, places, None, options, Faults())
            return self._arranged(np.concatenate(list(design.blocks()))[:, order])

    def in_matrix(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those of these columns that reading the file as data would put in A."""
        return tuple(name for name in names if not named_among([name], self.annotations))


def side_of_data(path: FilePath, options: ReadOptions, wanted: Sequence[str]) -> SideTable:
    """The file of A itself. Of a matrix, only the columns `wanted` are taken."""
    with reading(path):
        table, annotations = _open(path, options, wanted)
        mark_ids(table, options)
    return SideTable(path, table, annotations=annotations)


def side_file(path: FilePath, main: ReadOptions, rows: Rows, count: int) -> SideTable:
    """Another file, paired with the `count` rows of the main one as b would be."""
    options = replace(main.dialect, by_position=main.by_position, drop_missing=True)
    faults = Faults()
    with reading(path):
        table = _open(path, options, ())[0]
        mark_names(table, options, rows)
        layout = table.layout
        others = [*named_among(main.drop, layout.labels), *[len(layout.blank)] * layout.named]
        order = pair(rows, table_keys(table, others), str(path), options, faults)
        faults.refuse()
        if order is None:
            check_rows(count, np.empty(table.count_rows()), str(path))
        dropped = named_among(main.drop, layout.labels)
        table.layout = replace(layout, index=sorted({*layout.index, *dropped}))
    return SideTable(path, table, order)


def _open(path: FilePath, options: ReadOptions, wanted: Sequence[str]) -> tuple[Table, list[str]]:
    kind = detect(path, options)
    if kind in TABLE_FORMATS:
        return open_table(path, kind, options), []
    if kind == "svmlight":
        raise InputError("svmlight has no named columns; give a file B that has them")
    with open_variables(path, kind, options) as variables:
        b = variables.response(options.target, options.variable)
        found = variables.open(variables.main(options.variable, MATRIX_NAMES, besides=b))
        if found.frame is not None:
            return oriented(frame_table(found.frame, options), options), []
        return _matrix_table(found.transposed() if options.transpose else found, wanted)


def _matrix_table(found: Variable, wanted: Sequence[str]) -> tuple[Table, list[str]]:
    import pandas

    values = found.values.reshape(found.values.shape[0], -1)
    labels = found.columns or [str(j) for j in range(values.shape[1])]
    notes = pandas.DataFrame() if found.annotations is None else found.annotations
    noted = [*map(str, notes)]
    own = [labels[j] for j in named_among(wanted, labels)] if wanted else labels
    own = [name for name in dict.fromkeys(own) if not named_among([name], noted)]
    values = values if isinstance(values, np.ndarray) else values.tocsc()
    part = values[:, [labels.index(name) for name in own]] if wanted else values
    frame = pandas.DataFrame(part if isinstance(part, np.ndarray) else part.toarray(), columns=own)
    for j in named_among(wanted, noted):
        frame[noted[j]] = notes.iloc[:, j].to_numpy()
    table = frame_table(frame if found.rows is None else frame.set_axis(found.rows), ReadOptions())
    table.layout = replace(table.layout, named=bool(found.columns or wanted))
    return table, noted
