"""Tables of phenotypes and covariates, joined to the people of a genotype file by their IDs."""

from collections.abc import Sequence
from dataclasses import replace

from l1dist._errors import InputError
from l1dist._files.cells import Grid
from l1dist._files.columns import find, is_target_name, listed, named_among
from l1dist._files.factors import Encoding
from l1dist._files.formats import detect
from l1dist._files.numerals import is_missing, is_number
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.plink import MISSING_NUMBER, People, as_trait
from l1dist._files.side_tables import SideTable
from l1dist._files.tables import TABLE_FORMATS, open_table
from l1dist._files.text import reading
from l1dist._typing import Array


def phenotype_table(path: FilePath, main: ReadOptions, people: People) -> SideTable:
    """The IDs are the columns FID and IID, else the first; without a header, the first two."""
    options = replace(main, target=None, drop=(), row_names=False, transpose=False)
    with reading(path):
        kind = detect(path, options)
        if kind not in TABLE_FORMATS:
            raise InputError("it is no table with the people's IDs")
        if kind != "parquet":
            options = _settled(Grid(path, options, workbook=kind == "xlsx"), options, people)
        table = open_table(path, kind, options)
        layout, first = table.layout, len(table.layout.blank)
        labels = [label.lstrip("#").upper() for label in layout.labels]
        ids = [labels.index(key) for key in ("IID", "FID") if key in labels and "IID" in labels]
        if not layout.named and len(labels) > first + 2:
            ids = [first + 1, first]
        ids = ids or [first]
        table.layout = replace(layout, index=sorted(ids))
        theirs = People(*table.whole_columns(ids))
    return SideTable(path, table, people.rows_in(theirs, str(path)), MISSING_NUMBER)


def read_trait(
    side: SideTable, options: ReadOptions, besides: Sequence[str] = ()
) -> tuple[Array, Encoding]:
    """Each person's target, or NaN. It need not be named if it is the only column `besides`."""
    labels = side.table.layout.labels
    free = [labels[j] for j in side.free if j not in named_among([*besides, *options.drop], labels)]
    likely = free if len(free) == 1 else [label for label in free if is_target_name(label)]
    if options.target is None and len(likely) != 1:
        raise InputError(f"{side.path} has the columns {listed(free)}; choose one with --target")
    with reading(side.path):
        target = labels[find(options.target or likely[0], labels)]
    values, names = side.columns([target])
    if names == [target]:
        return as_trait(values[:, 0]), Encoding(target)
    levels = [name.removeprefix(f"{target}=") for name in names or ()]
    if options.classes and set(levels) <= set(options.classes):
        return values @ [options.classes.index(level) for level in levels], Encoding(target)
    if len(levels) != 2 or options.classes != ():
        advice = ". To go on, give --loss logistic" * (len(levels) == 2 and not options.classes)
        raise InputError(f"{side.path}: column {target!r} is text, with {listed(levels)}{advice}")
    return values[:, 1], Encoding(target, classes=levels)


def _settled(grid: Grid, options: ReadOptions, people: People) -> ReadOptions:
    """The header and the delimiter, by PLINK's conventions."""
    rows = [grid.raw(number).split() for number, _ in grid.head]
    # PLINK parts fields by any run of tabs and spaces; a spreadsheet's cell may hold a space.
    if grid.delimiter == "\t" and not options.delimiter and len({*map(len, rows)}) == 1:
        uneven = any(
            len(row) != len(cells) for row, (_, cells) in zip(rows, grid.head, strict=True)
        )
        options = replace(options, delimiter=" ") if uneven else options
    first = rows[0] if options.delimiter == " " else grid.head[0][1]
    if options.header is not None:
        return options
    if "IID" in (cell.lstrip("#").upper() for cell in first):
        return replace(options, header=True)
    numbers = any(is_number(cell) or (cell and is_missing(cell)) for cell in first[1:])
    bare = numbers or not set(people.iids).isdisjoint(first[:2])
    return replace(options, header=None if bare and grid.comment else not bare)
