"""Tables of numbers, from text and worksheets, a block of rows at a time."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import numerals
from l1dist._files.cells import Grid
from l1dist._files.layout import Layout, find_layout, names_over_numbers
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.parquet import ParquetTable
from l1dist._files.text import Line, in_blocks
from l1dist._typing import Array

_TOTAL = re.compile(r"\W*(grand )?(totals?|sum)\b(?![ _-]\w)", re.I)


class TextTable:
    """A delimited text or a worksheet, to be read once."""

    rows: int | None = None
    """Not known until the end."""

    def __init__(self, path: FilePath, options: ReadOptions, *, workbook: bool) -> None:
        self._grid = Grid(path, options, workbook=workbook)
        self._workbook, self._decimal = workbook, options.decimal
        texts = [self._grid.raw(number).strip() for number, _ in self._grid.head]
        self.may_be_decimal_commas = (
            not (workbook or options.delimiter or options.decimal)
            and all(re.fullmatch(r"-?\d+,\d+|[^,;\t]+", text) for text in texts)
            and self._grid.delimiter == ","
        )
        """Whether two columns of integers could as well be one with decimal commas."""
        self.layout: Layout = find_layout(self._grid, options, names_over_numbers)

    def blocks(self, used: list[int], characters: int, *, finite: bool) -> Iterator[Array]:
        """The columns `used`, as float64. Infinity is let through only if not `finite`."""
        head = [(number, self._grid.raw(number)) for number, _ in self._grid.head]
        # Once, not for each block: a wide table has both many columns and many blocks.
        positions = np.array(used, np.intp)
        unused = dict.fromkeys(set(range(len(self.layout.labels))).difference(used), len)
        for lines in in_blocks(self._grid.lines(), characters):
            texts = [text for _, text in lines]
            self._decimal = self._decimal or self._find_decimal(head + lines, used)
            block = self._parse_plain(texts, positions, unused)
            if block is None or not np.isfinite(block).all():
                rows = [self._parse_row(line, used, finite) for line in lines]
                block = np.array([row for row in rows if row is not None]).reshape(-1, len(used))
            yield block
        # Where row names are set aside, nothing else would stop a row of totals.
        number, last = lines[-1]
        if _TOTAL.match(last):
            raise InputError(f"line {number} is a row of totals; remove it, or rename the row")

    def _find_decimal(self, lines: list[Line], used: list[int]) -> str | None:
        delimiter = self._grid.delimiter
        comma = '"' if delimiter == "," else ","
        marked = [(number, text) for number, text in lines if "." in text or comma in text]
        rows = ((number, self._grid.split(text)) for number, text in marked)
        cells = ((number, row[j]) for number, row in rows for j in used if j < len(row))
        if self._workbook:
            return numerals.worksheet_mark(cells)
        return numerals.decimal_mark(cells, delimiter)

    def _parse_plain(self, texts: list[str], used: Array, unused: dict[Any, Any]) -> Array | None:
        """NumPy's exact and fast parser, or None if the block needs a closer look."""
        delimiter, width = self._grid.delimiter, len(self.layout.labels)
        if self.layout.blank:
            return None
        if self._decimal == ",":
            if delimiter in ",.":
                return None
            texts = [text.replace(".", "?").replace(",", ".") for text in texts]
        try:
            block = np.loadtxt(
                texts if delimiter == " " else [text.rstrip(delimiter) for text in texts],
                delimiter=None if delimiter == " " else delimiter,
                comments=None,
                quotechar='"',
                converters=unused or None,
                ndmin=2,
            )
        except ValueError:
            return None
        return block.take(used, axis=1) if block.shape == (len(texts), width) else None

    def _parse_row(self, line: Line, used: list[int], finite: bool) -> Array | None:
        number, text = line
        cells = self._grid.split(text)
        if not cells:
            return None
        if self._grid.delimiter == " " and len(cells) < len(self.layout.labels):
            raise InputError(
                f"line {number} has {len(cells)} values where the table has "
                f"{len(self.layout.labels)} columns, so one is missing; if the table was "
                "misjudged, give --delimiter or --skip-rows"
            )
        cells = self.layout.pad(number, cells)
        values = []
        for j in used:
            value = numerals.parse(cells[j], self._decimal or ".")
            if value is None or (finite and math.isinf(value)):
                label = self.layout.labels[j]
                raise InputError(f"line {number}, column {label!r}: {_fault(cells[j], label, j)}")
            values.append(value)
        return np.array(values)


def open_table(path: FilePath, kind: str, options: ReadOptions) -> TextTable | ParquetTable:
    """The reader for a table of the format `kind`."""
    if kind == "parquet":
        return ParquetTable(path, options)
    return TextTable(path, options, workbook=kind == "xlsx")


def _fault(cell: str, label: str, position: int) -> str:
    drop = f"leave the column out with --drop {label!r}"
    if numerals.is_missing(cell):
        return f"missing value {cell!r}; fill it in, remove the row, or {drop}"
    if math.isinf(numerals.parse(cell, ".") or 0):
        return f"{cell!r} is infinite; correct it, or {drop}"
    if numerals.is_number(cell):
        return f"{cell!r} does not have the decimal mark of the other numbers; see --decimal"
    row_names = " (or --row-names)" if position == 0 else ""
    return f"{cell!r:.60} is not a number; write it as one, or {drop}{row_names}"
