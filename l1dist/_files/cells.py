"""From lines to cells: delimiters, quotes, comments and workbooks."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any

from l1dist._errors import InputError, unknown
from l1dist._files.numerals import is_number
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import BLOCK_CHARACTERS, Line, open_binary, read_lines

_SAMPLE_LINES = 60
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_CLEAR_COMMENT = re.compile(r"\s*(#+|%+|//)(\s|$)")
_MAYBE_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line, without the empty ones at its end."""
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    elif delimiter == " ":
        cells = [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _commonest_width(lines: list[str], delimiter: str) -> tuple[int, int]:
    """The commonest number of cells, the later one in a tie, and how many lines have it."""
    try:
        widths = [len(split(line, delimiter)) for line in reversed(lines)]
    except csv.Error:  # a line too long to be one cell, so this is not its delimiter
        widths = []
    return (Counter(filter(None, widths)).most_common(1) or [(0, 0)])[0]


def _guess_delimiter(lines: list[str], decimal: str | None) -> str:
    late = lines[len(lines) // 2 :]  # clear of titles
    for delimiter in "\t;|,":
        for part in (late, lines):
            having = [line for line in part if delimiter in line]
            if len(having) > len(part) / 2 and _commonest_width(having, delimiter)[0] > 1:
                return " " if _spaces_delimit(late, delimiter, decimal) else delimiter
    last = lines[-1].rstrip()
    return last[-1] if last[-1] in ",;" else " "


def _spaces_delimit(lines: list[str], rival: str, decimal: str | None) -> bool:
    """Whether the commas in these lines are decimal marks, or their tabs just more white space."""
    if rival == "," and decimal == ",":
        return not any('",' in line or ',"' in line for line in lines)
    words = [split(line, " ")[:100] for line in lines]
    if rival not in "\t," or not all(is_number(word) for row in words for word in row):
        return False
    if _commonest_width(lines, " ")[1] < len(lines) or any("\t\t" in line for line in lines):
        return False
    # A cell with a space in it may still be one number, as 1 250 is.
    cells = (cell for line in lines for cell in split(line, rival)[:100])
    return any(" " in cell and (rival == "," or not is_number(cell)) for cell in cells)


class Grid:
    """The rows of a text table or a worksheet, to be read once.

    `head` holds the first rows as cells, from which the caller works out the layout and removes
    what is not data; `lines()` then gives all that is left.
    """

    def __init__(self, path: FilePath, options: ReadOptions, *, workbook: bool) -> None:
        if workbook:
            source, delimiter = worksheet_lines(path, options), ","
        else:
            source = read_lines(path, options.encoding, options.skip_rows)
            delimiter = options.delimiter or ""
        sample: list[Line] = []
        comments: list[Line] = []
        size = 0
        for number, line in source:
            if declared := re.fullmatch(r'"?sep=(.)"?\1*', line):  # Excel's own hint
                delimiter = delimiter or declared[1]
            elif _CLEAR_COMMENT.match(line):
                comments = comments if sample else [(number, line)]
            elif line.strip(",;\t "):
                sample.append((number, line))
                size += len(line)
            if len(sample) >= (4 if size > BLOCK_CHARACTERS // 8 else _SAMPLE_LINES):
                break
        if not sample:
            raise InputError("it holds no data")
        texts = [line for _, line in sample]
        texts = [line for line in texts if not _MAYBE_COMMENT.match(line)] or texts
        self.delimiter = delimiter or _guess_delimiter(texts, options.decimal)
        self.width = _commonest_width(texts, self.delimiter)[0]
        self._rest = self._records(chain(sample, source))
        self._raw: dict[int, str] = {}
        for number, line in self._rest:
            self._raw[number] = line
            if number >= sample[-1][0] and len(self._raw) > 1:
                break
        rows = [(number, self.split(line)) for number, line in self._raw.items()]
        self.head = [row for row in rows if row[1]]
        if not self.head:
            raise InputError("it holds no data")
        # numpy.savetxt and SNAP write the column names as the last comment before the data.
        self.comment = self.split(comments[0][1].lstrip("#%/ ")) if comments else []

    def split(self, line: str) -> list[str]:
        """The cells of one of this grid's lines."""
        return split(line, self.delimiter)

    def raw(self, number: int) -> str:
        """The text of a line of `head`."""
        return self._raw[number]

    def lines(self) -> Iterator[Line]:
        """The lines still in `head`, and all after them."""
        return chain([(number, self._raw[number]) for number, _ in self.head], self._rest)

    def _records(self, lines: Iterator[Line]) -> Iterator[Line]:
        """Leave out comments and empty rows, and join the lines that a quoted cell spans."""
        mark = re.escape(self.delimiter)
        cell = rf' *+(?:"(?:[^"]|"")*+"|(?!"))[^{mark}]*+'
        closed = re.compile(rf"{cell}(?:{mark}{cell})*+")
        for number, line in lines:
            if not line[0].isalnum():
                if _CLEAR_COMMENT.match(line) or not line.strip(self.delimiter + " \t"):
                    continue
                if _MAYBE_COMMENT.match(line) and len(self.split(line)) != self.width:
                    continue
            if '"' in line and self.delimiter != " ":
                for _ in range(100):
                    if line.count('"') % 2 == 0 or closed.fullmatch(line):
                        break
                    line += " " + next(lines, (0, ""))[1]
                else:
                    raise InputError(f"line {number}: a quotation mark is never closed")
            yield number, line


def worksheet_lines(path: FilePath, options: ReadOptions) -> Iterator[Line]:
    """The rows of a worksheet as lines of CSV, so that one reader serves both."""
    import openpyxl

    with open_binary(path) as file:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, options.sheet)
        for number, row in _filled_rows(sheet):
            if number > options.skip_rows:
                yield number, ",".join(_csv_cell(value, options.decimal) for value in row)


def _filled_rows(sheet: Any) -> Iterator[tuple[int, tuple[object, ...]]]:
    for number, row in enumerate(sheet.values, 1):
        if number > 2**20:
            raise InputError("it declares more rows than a worksheet can have")
        if row.count(None) < len(row):
            yield number, row


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers declare too few rows, which would be lost
    if name is not None:
        for sheet in sheets:
            if sheet.title.casefold() == name.casefold():
                return sheet
        raise unknown("sheet", name, [sheet.title for sheet in sheets])
    filled = [sheet for sheet in sheets if next(_filled_rows(sheet), None)]
    filled = [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
    if len(filled) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in filled)
        raise InputError(f"several sheets hold data ({titles}); choose one with --sheet")
    return (filled or sheets)[0]


def _csv_cell(value: object, decimal: str | None) -> str:
    if isinstance(value, float) and decimal == ",":  # to agree with numbers that were typed as text
        value = str(value).replace(".", ",")
    if isinstance(value, str):
        return '"' + " ".join(value.replace('"', '""').splitlines()) + '"' if value else ""
    return "" if value is None else str(value)
