"""Where a table's titles, header and row names are, judged from its first rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, pairwise

from l1dist._errors import InputError
from l1dist._files.cells import Grid
from l1dist._files.columns import is_index_name, is_target_name
from l1dist._files.numerals import is_missing, is_number, is_text
from l1dist._files.options import ReadOptions

_INTEGER = re.compile(r"[-+]?\d+")
_PLAINLY_NAMES = 1000
"""So many names over numbers are no slips of the hand, whatever else a wide row holds."""


@dataclass(frozen=True)
class Layout:
    """The columns of a table, whose grid now begins at the first row of data."""

    labels: list[str]
    """A name for each column: the header's, else its number from 0."""
    named: bool
    index: list[int]
    blank: list[int]
    titles: list[int]
    """The numbers of the lines passed over as titles."""

    def pad(self, number: int, cells: list[str]) -> list[str]:
        """The cells of a row, one for each column; nothing may lie outside the columns."""
        width = len(self.labels)
        cells += [""] * (width - len(cells))
        if len(cells) > width or any(cells[j] for j in self.blank):
            raise InputError(
                f"line {number} has {sum(map(bool, cells))} values where the table has "
                f"{width - len(self.blank)} columns; if the table was misjudged, give "
                "--delimiter, --decimal or --skip-rows"
            )
        return cells


def ask_header(number: int, cells: list[str]) -> InputError:
    """The error for a first row that may be names or data."""
    return InputError(
        f"line {number} ({', '.join(cells[:5]):.80}) may be column names or data; give --header "
        "or --no-header, or pass over it with --skip-rows"
    )


def find_layout(grid: Grid, options: ReadOptions, has_header: Callable[[Grid], bool]) -> Layout:
    """Take the titles and the header off `grid`; `has_header` judges its first row."""
    titles = []
    while len(grid.head) > 1 and _is_title(grid):
        titles.append(grid.head.pop(0)[0])
    number, header = grid.head[0]
    if has_header(grid) if options.header is None else options.header:
        grid.head.pop(0)
        header = [header[0].removeprefix("#"), *header[1:]]
    elif options.header is None and len(grid.comment) == grid.width > 0:
        header = grid.comment if any(map(is_text, grid.comment)) else []
    else:
        header = []
    if not grid.head:
        raise InputError("it has a header but no rows of data")

    rows = [cells for _, cells in grid.head]
    width = max(grid.width, len(rows[0])) if not header else len(header)
    if header and len(header) + 1 == len(rows[0]) == grid.width and header[0]:
        ends = [grid.raw(line).rstrip(" ")[-1] for line in (number, grid.head[0][0])]
        if options.row_names is False or ends[0] == grid.delimiter != ends[1]:
            header = [*header, ""]
        else:
            _check_short_header(number, rows, options)
            header = ["", *header]
        width += 1
    names = header or [""] * width
    margin = 0  # a sheet's table need not start in its first column
    while not names[margin] and not any(row[margin] for row in rows if margin < len(row)):
        margin += 1
        if margin == width:
            raise InputError("it holds no data")
    index = [j for j, name in enumerate(names) if is_index_name(name)]
    if options.row_names or (header and not names[margin]):
        index = sorted({margin, *index})
    labels = [name or str(j) for j, name in enumerate(names)]
    index = [] if options.row_names is False else index
    return Layout(labels, bool(header), index, list(range(margin)), titles)


def _is_title(grid: Grid) -> bool:
    """Whether the first row is words that do not fit the table, and so neither names nor data."""
    first, second, last = (grid.head[i][1] for i in (0, 1, -1))
    filled = [cell for cell in first if cell]
    width = grid.width - next(j for j, cell in enumerate(last) if cell)
    if not is_text(filled[0]):
        return False
    if all(_is_name(cell) for cell in second if cell) and any(map(is_number, last)):
        # Names follow. Prose splits at its spaces into any number of cells, so only there may a
        # title be as wide as the table; elsewhere that is a header of two rows, to be refused.
        if grid.delimiter == " ":
            return sum(map(is_text, filled)) >= len(filled) / 2
        return len(filled) == 1 or len(filled) < width - 1
    if len(first) >= grid.width or any(map(is_number, filled)):
        return False
    return len(filled) < width - 1 or (len(filled) == 1 and " " in filled[0])


def _is_name(cell: str) -> bool:
    """Whether the cell is text, and not just a mistyped number."""
    return is_text(cell) and not re.fullmatch(r"\W*\d[\W\d]*\w?", cell)


def _check_short_header(number: int, rows: list[list[str]], options: ReadOptions) -> None:
    """R leaves the row names out of the header; be sure that the first column is such names."""
    first = [row[0] for row in rows]
    distinct = len(set(first)) == len(first)
    like_names = distinct and all(cell.isdecimal() or not is_number(cell) for cell in first)
    if options.row_names is None and not like_names:
        raise InputError(
            f"line {number} names {len(rows[0]) - 1} columns but the next has {len(rows[0])} "
            "values; give --row-names if the first column only names the rows, or else check "
            "--delimiter and --decimal"
        )


def names_over_numbers(grid: Grid) -> bool:
    """Whether the first row of a table of numbers is its header."""
    number, first = grid.head[0]
    below = [cells for _, cells in grid.head[1:]]
    cells = (
        cell
        for j, cell in enumerate(first)
        if any(j < len(row) and is_number(row[j]) for row in below)
    )
    over_numbers = list(islice(cells, _PLAINLY_NAMES))
    if sum(map(_is_name, over_numbers)) == _PLAINLY_NAMES:
        return True
    over_numbers += cells
    if not over_numbers:
        return any(map(is_text, first)) and not (all(first) and any(map(is_number, first)))
    words = [cell for cell in over_numbers if is_text(cell)]
    values = [cell for cell in over_numbers if is_number(cell)]
    if not words:
        one_short = len(first) + 1 == len(below[0]) == grid.width
        return (one_short and not any(map(is_number, first))) or _numbers_are_names(grid, values)
    names = [word for word in words if _is_name(word)]
    if (
        any(map(is_target_name, words))
        or len(names) > len(values)
        or (len(words) > 1 and not values)
    ):
        return True
    if names == words and not first[0]:
        return True  # over row names
    if names == words and _rising_integers(values) and len(values) > 2:
        return True
    raise ask_header(number, first)  # as likely a mistyped value


def _numbers_are_names(grid: Grid, values: list[str]) -> bool:
    """Names that are all numbers show only in how they are written."""
    number, first = grid.head[0]
    below = [cells for _, cells in grid.head[1:]]
    quoted = [grid.raw(line).rstrip().endswith('"') for line in (number, grid.head[-1][0])]
    if quoted == [True, False] and is_number(first[-1]) and "," not in first[-1]:
        return True
    counting = values == [str(j) for j in range(len(values))]  # as pandas names columns
    if not first[0] and all(row[0] for row in below):
        if counting:
            return True
        raise ask_header(number, first)
    if len(values) > 1 and _rising_integers(values) and not any(map(is_missing, first)):
        over_fractions = not any(_INTEGER.fullmatch(cell) for row in below for cell in row[1:])
        long_enough = len(values) > 2 and (counting or (over_fractions and len(below) > 2))
        if long_enough or (counting and over_fractions):
            raise ask_header(number, first)
    return False


def _rising_integers(cells: list[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells)) and all(a < b for a, b in pairwise(map(int, cells)))
