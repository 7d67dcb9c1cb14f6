"""What every kind of table offers: its columns, and its cells a block of rows at a time."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from l1dist._files.layout import Layout
from l1dist._files.text import BLOCK_CHARACTERS
from l1dist._typing import Array


class Cells(NamedTuple):
    """Some rows of the columns that were asked for."""

    lines: Sequence[int]
    """Where each row is in the file, counted from 1."""
    numbers: Array
    """The numeric columns as float64, with NaN for whatever is no number."""
    texts: Sequence[Sequence[str]]
    """The cells of each text column."""
    strays: Sequence[tuple[int, int, str]] = ()
    """The row, column and text of each NaN in `numbers` that does not stand for a missing value."""


class Table(ABC):
    """A table that can be read any number of times."""

    layout: Layout
    rows: int | None = None
    """How many there are, where the file says so."""
    unit = "row"
    """What `Cells.lines` counts."""
    typed = False
    """Whether the file declares which columns are text."""
    missing: Collection[str] = ("",)
    """What stands for a missing value in a text column, in lower case."""
    notes: Sequence[str] = ()
    dropped_samples: Collection[str] = ()
    """The names under `--drop` that a transposed table has left out already."""
    may_be_decimal_commas = False
    """Whether two columns of integers could as well be one with decimal commas."""

    @abstractmethod
    def blocks(
        self, numeric: list[int], text: list[int], characters: int = BLOCK_CHARACTERS
    ) -> Iterator[Cells]:
        """These columns, in blocks that take about so many characters of text."""

    @abstractmethod
    def first_cells(self, columns: list[int]) -> Sequence[Sequence[str]]:
        """The first few cells of each of these columns."""

    @abstractmethod
    def text_columns(self, columns: list[int]) -> list[int]:
        """Those of these columns that may not be numbers, as far as the first rows show."""

    def whole_columns(self, columns: list[int]) -> list[list[str]]:
        found: list[list[str]] = [[] for _ in columns]
        for cells in self.blocks([], columns) if columns else ():
            for column, part in zip(found, cells.texts, strict=True):
                column += part
        return found

    def count_rows(self) -> int:
        return self.rows or sum(len(cells.lines) for cells in self.blocks([], []))
