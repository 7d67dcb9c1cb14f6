"""Tables in text and in worksheets."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import numerals
from l1dist._files.cells import Grid, split
from l1dist._files.layout import find_layout, names_over_numbers
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.table import Cells, Table
from l1dist._files.text import BLOCK_CHARACTERS, Line, in_blocks

_TOTAL = re.compile(r"\W*(grand )?(totals?|sum)\b(?![ _-]\w)", re.I)
_SWAP_MARKS = str.maketrans(".,", ",.")


class TextTable(Table):
    """A delimited text or a worksheet."""

    unit = "line"
    missing: Collection[str] = numerals.MISSING_LEVELS

    def __init__(self, path: FilePath, options: ReadOptions, *, workbook: bool) -> None:
        grid = Grid(path, options, workbook=workbook)
        texts = [grid.raw(number).strip() for number, _ in grid.head]
        self.may_be_decimal_commas = (
            not (workbook or options.delimiter or options.decimal)
            and all(re.fullmatch(r"-?\d+,\d+|[^,;\t]+", text) for text in texts)
            and grid.delimiter == ","
        )
        self.layout = find_layout(grid, options, names_over_numbers)
        self.notes = [f"line {number} taken as a title" for number in self.layout.titles]
        self.delimiter, self.decimal, self.workbook = grid.delimiter, options.decimal, workbook
        self._head = [(number, grid.raw(number)) for number, _ in grid.head]
        self._path, self._options, self._unread = path, options, [grid]

    def _lines(self) -> Iterator[Line]:
        if self._unread:
            return self._unread.pop().lines()
        again = Grid(self._path, self._options, workbook=self.workbook)
        return dropwhile(lambda line: line[0] < self._head[0][0], again.lines())

    def first_cells(self, columns: list[int]) -> Sequence[Sequence[str]]:
        rows = [split(text, self.delimiter) for _, text in self._head] if columns else []
        return [[row[j] if j < len(row) else "" for row in rows] for j in columns]

    def text_columns(self, columns: list[int]) -> list[int]:
        if self._plain_parser(columns, [])(self._head) is not None:
            return []
        return [
            j
            for j, cells in zip(columns, self.first_cells(columns), strict=True)
            if any(map(numerals.is_text, cells)) or all(map(numerals.is_missing, cells))
        ]

    def blocks(
        self, numeric: list[int], text: list[int], characters: int = BLOCK_CHARACTERS
    ) -> Iterator[Cells]:
        parse_plain = self._plain_parser(numeric, text)
        for lines in in_blocks(self._lines(), characters):
            if numeric:
                self.decimal = self.decimal or self._find_decimal(self._head + lines, numeric)
            yield (numeric and parse_plain(lines)) or self._parse(lines, numeric, text)
        # Where row names are set aside, nothing else would stop a row of totals.
        number, last = lines[-1]
        if _TOTAL.match(last):
            raise InputError(f"{self.unit} {number} holds totals; remove it, or rename it")

    def _find_decimal(self, lines: list[Line], numeric: list[int]) -> str | None:
        comma = '"' if self.delimiter == "," else ","
        marked = [(number, text) for number, text in lines if "." in text or comma in text]
        rows = ((number, split(text, self.delimiter)) for number, text in marked)
        cells = ((number, row[j]) for number, row in rows for j in numeric if j < len(row))
        if self.workbook:
            return numerals.worksheet_mark(cells)
        return numerals.decimal_mark(cells, self.delimiter)

    def _plain_parser(
        self, numeric: list[int], text: list[int]
    ) -> Callable[[list[Line]], Cells | None]:
        """NumPy's exact and fast parser, which gives None if the lines need a closer look."""
        delimiter, width = self.delimiter, len(self.layout.labels)
        # Once, not for each block: a wide table has both many columns and many blocks.
        positions = np.array(numeric, np.intp)
        unused: dict[Any, Any] = dict.fromkeys(set(range(width)).difference(numeric), len)

        def parse(lines: list[Line]) -> Cells | None:
            commas = self.decimal == ","
            if self.layout.blank or (commas and delimiter in ",."):
                return None
            texts = [line.translate(_SWAP_MARKS) if commas else line for _, line in lines]
            found: list[list[str]] = [[] for _ in text]
            try:
                block = np.loadtxt(
                    texts if delimiter == " " else [line.rstrip(delimiter) for line in texts],
                    delimiter=None if delimiter == " " else delimiter,
                    comments=None,
                    quotechar='"',
                    converters=(unused | dict(zip(text, map(_keeper, found), strict=True))) or None,
                    ndmin=2,
                )
            except ValueError:
                return None
            if block.shape != (len(lines), width) or any('"' in "".join(c) for c in found):
                return None
            if commas:
                found = [[cell.translate(_SWAP_MARKS) for cell in column] for column in found]
            return Cells([number for number, _ in lines], block.take(positions, axis=1), found)

        return parse

    def _parse(self, lines: list[Line], numeric: list[int], text: list[int]) -> Cells:
        numbers, rows, strays = list[int](), [], []
        values = np.empty((len(lines), len(numeric)))
        for number, line in lines:
            if not (cells := self._split(number, line)):
                continue
            i = len(numbers)
            numbers.append(number)
            rows.append([cells[j] for j in text])
            picked = [cells[j] for j in numeric]
            if self.decimal != "," and (joined := "".join(picked)).isascii() and "_" not in joined:
                with suppress(ValueError):  # most rows hold nothing unusual
                    values[i] = list(map(float, picked))
                    continue
            parsed = [numerals.parse(cell, self.decimal or ".") for cell in picked]
            values[i] = parsed  # None becomes NaN
            strays += [
                (i, k, picked[k])
                for k, value in enumerate(parsed)
                if value is None and not numerals.is_missing(picked[k])
            ]
        texts = list(zip(*rows, strict=True)) or [() for _ in text]
        return Cells(numbers, values[: len(numbers)], texts, strays)

    def _split(self, number: int, line: str) -> list[str]:
        cells, width = split(line, self.delimiter), len(self.layout.labels)
        if self.delimiter == " " and 0 < len(cells) < width:
            raise InputError(
                f"line {number} has {len(cells)} values where the table has {width} columns, so "
                "one is missing; write it as NA, or if the table was misjudged, give --delimiter "
                "or --skip-rows"
            )
        return cells and self.layout.pad(number, cells)


def _keeper(cells: list[str]) -> Callable[[str], int]:
    def keep(cell: str) -> int:
        cells.append(cell.strip())
        return 0

    return keep
