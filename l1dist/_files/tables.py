"""Opening a table of any format, and finding the columns that name its rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

from l1dist._files.columns import named_among
from l1dist._files.delimited import TextTable
from l1dist._files.factors import canonical
from l1dist._files.numerals import is_text
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.parquet import ParquetTable
from l1dist._files.table import Table
from l1dist._files.transposed import TransposedTable

TABLE_FORMATS = ("text", "xlsx", "parquet")

_ID = re.compile(r"(.*[\W_])?(?i:id|iid|eid)|.*[a-z](ID|Id)")
_COUNTER = re.compile(
    r"(index|idx|row|obs|no|nr|num|number|case|record|sample|subject|patient|name|key|#)"
    r"[ ._]?(no|nr|num|number|id|name)?\.?",
    re.I,
)


def open_table(path: FilePath, kind: str, options: ReadOptions) -> Table:
    """The reader for a table of the format `kind`, with a row for each sample."""
    if kind == "parquet":
        return oriented(ParquetTable(path, options), options)
    return oriented(TextTable(path, options, workbook=kind == "xlsx"), options)


def oriented(table: Table, options: ReadOptions) -> Table:
    return TransposedTable(table, options) if options.transpose else table


def mark_ids(table: Table, options: ReadOptions, shared: Collection[str] = ()) -> None:
    """Add to the table's row names the columns that only number or name its rows.

    Those are distinct integers under a name like `id`, and a count under one like `row`. Where
    the file that goes with this one has the column too (`shared`), distinct text counts as well.
    """
    layout, labels = table.layout, table.layout.labels
    if options.row_names is False or not layout.named:
        return
    kept = {*layout.index, *named_among([*options.categorical, options.target or ""], labels)}
    in_both = [j for j, label in enumerate(labels) if label.casefold() in shared] if shared else []
    by_name = [
        j for j, name in enumerate(labels) if _ID.fullmatch(name) or _COUNTER.fullmatch(name)
    ]
    survivors = sorted({*in_both, *by_name} - kept)
    found = [
        j
        for j, cells in zip(survivors, table.first_cells(survivors), strict=True)
        if _names_rows(labels[j], cells, shared=labels[j].casefold() in shared)
    ]
    if found and len(found) + len(layout.index) < len(labels):
        table.layout = replace(layout, index=sorted([*layout.index, *found]))


def _names_rows(label: str, cells: Sequence[str], *, shared: bool) -> bool:
    cells = [canonical(cell) for cell in cells]
    if len(set(cells)) < max(len(cells), 3):
        return False
    if not all(map(str.isdecimal, cells)):
        return shared and any(map(is_text, cells))
    if _ID.fullmatch(label):
        return True
    counts = all(int(after) - int(before) == 1 for before, after in pairwise(cells))
    return bool(_COUNTER.fullmatch(label)) and (shared or counts)
