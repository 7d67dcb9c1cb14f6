"""One look at all of a table: which columns are text, their levels, and all that is wrong."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np

from l1dist._errors import InputError
from l1dist._files import numerals
from l1dist._files.factors import is_id, is_logical
from l1dist._files.options import ReadOptions
from l1dist._files.table import Cells, Table
from l1dist._typing import Array

_MOST_LEVELS = 100_000
"""Beyond this, text is taken for an ID, and its values are no longer collected."""
_FAULTS_IN_FULL = 20


@dataclass
class Tally:
    """How many cells of some sort a column has, and the first of them."""

    count: int = 0
    line: int = 0
    cell: str = ""

    def add(self, count: int, line: int, cell: str = "") -> None:
        if not self.count:
            self.line, self.cell = line, cell
        self.count += count


@dataclass
class Column:
    missing: Tally = field(default_factory=Tally)
    infinite: Tally = field(default_factory=Tally)
    words: Tally = field(default_factory=Tally)
    """The cells that are neither numbers nor missing."""
    values: Counter[str] = field(default_factory=Counter)
    """Of a text column, all cells but the missing."""
    levels: set[str] = field(default_factory=set)
    """Those of `values` that occur in a row where nothing is missing."""


class Survey:
    """What the columns `used` hold.

    Those in `factors` are text whatever they hold. The rows that `absent` marks are incomplete for
    a reason outside the table, and a missing value in the columns `optional` is no fault.
    """

    def __init__(
        self,
        table: Table,
        used: list[int],
        factors: Collection[int] = (),
        absent: Array | None = None,
        optional: Collection[int] = (),
    ) -> None:
        self.table, self.used, self._factors, self._absent = table, used, factors, absent
        self._optional = set(optional)
        self.text = {*table.text_columns(used), *factors}
        self._read()
        misjudged = set() if table.typed else set(filter(self._is_misjudged, list(self.columns)))
        if misjudged:
            self.text ^= misjudged
            self._read()
        self.logical = {j for j in self.text - {*factors} if is_logical(self.columns[j].values)}
        self.ids = {j for j in self.text - {*factors} - self.logical if self._is_id(j)}
        self._optional |= self.ids
        if any(self.columns[j].missing.count for j in self.ids):
            self._read()

    def _is_misjudged(self, j: int) -> bool:
        """Whether the first rows misled. A column is text if it has more words than numbers."""
        column = self.columns[j]
        if j not in self.text:
            words = 0 if numerals.is_number(column.words.cell) else column.words.count
            return 2 * words > self.rows - column.missing.count
        numbers = sum(n for cell, n in column.values.items() if numerals.is_number(cell))
        words = sum(n for cell, n in column.values.items() if numerals.is_text(cell))
        return j not in self._factors and numbers >= words

    def _is_id(self, j: int) -> bool:
        values = self.columns[j].values
        return len(values) > _MOST_LEVELS or is_id(len(values), values.total())

    def _read(self) -> None:
        self.columns: dict[int, Column] = defaultdict(Column)
        self.rows = self.complete = 0
        numeric, text = [j for j in self.used if j not in self.text], sorted(self.text)
        for cells in self.table.blocks(numeric, text):
            count = len(cells.lines)
            lacking = self._tally_numbers(cells, numeric)
            for j, column in zip(text, cells.texts, strict=True):
                lacking |= self._tally_text(j, column, cells.lines)
            if self._absent is not None:
                absent = self._absent[self.rows : self.rows + count]
                lacking[: len(absent)] |= absent
            whole = (~lacking).tolist()
            for j, column in zip(text, cells.texts, strict=True):
                if self._collects(j):
                    self.columns[j].levels.update(compress(column, whole))
            self.rows, self.complete = self.rows + count, self.complete + sum(whole)

    def _collects(self, j: int) -> bool:
        return j in self._factors or len(self.columns[j].values) <= _MOST_LEVELS

    def _tally_numbers(self, cells: Cells, numeric: list[int]) -> Array:
        missing, infinite = np.isnan(cells.numbers), np.isinf(cells.numbers)
        for i, k, cell in cells.strays:
            self.columns[numeric[k]].words.add(1, cells.lines[i], cell)
            missing[i, k] = False
        for k in np.flatnonzero(infinite.any(axis=0)).tolist():
            at = np.flatnonzero(infinite[:, k])
            self.columns[numeric[k]].infinite.add(at.size, cells.lines[at[0]])
        for k in np.flatnonzero(missing.any(axis=0)).tolist():
            at = np.flatnonzero(missing[:, k])
            self.columns[numeric[k]].missing.add(at.size, cells.lines[at[0]])
            missing[:, k] &= numeric[k] not in self._optional
        return np.asarray(missing.any(axis=1))

    def _tally_text(self, j: int, cells: Sequence[str], lines: Sequence[int]) -> Array:
        column, counts = self.columns[j], Counter(cells)
        marks = {cell for cell in counts if cell.lower() in self.table.missing}
        missing = np.fromiter(map(marks.__contains__, cells), bool, len(cells))
        if marks:
            column.missing.add(int(missing.sum()), lines[int(missing.argmax())])
        present = {cell: count for cell, count in counts.items() if cell not in marks}
        words = (cell for cell in present if self.table.typed or not numerals.is_number(cell))
        if not column.words.count and (first := next(words, None)) is not None:
            column.words.add(1, lines[cells.index(first)], first)
        if self._collects(j):
            column.values.update(present)
        return missing & (j not in self._optional)

    def faults(
        self,
        options: ReadOptions,
        essential: Collection[int] = (),
        *,
        encodes: bool = True,
        finite: bool = True,
    ) -> "Faults":
        """All that stops the table from being read under `options`.

        The columns `essential` must be numbers, and cannot be dropped. The others may become
        factors, if the reader `encodes`.
        """
        found, spare = Faults(), set(self.used).difference(essential)
        gaps = {}
        for j in sorted(self.columns):
            column, drop = self.columns[j], f"--drop {self._word(j)}" if j in spare else None
            if j in self.text and j not in self.logical and j not in self._factors:
                if not (encodes and drop):
                    two = finite and options.classes is None and len(column.values) == 2
                    cause = self._not_number(j, "the column is text, where numbers are needed")
                    found.add(cause, drop or ("--loss logistic" if two else None))
                elif not options.dummies:
                    found.add(*self._text_fault(j, options))
            elif j not in self.text and column.words.count:
                found.add(self._stray_fault(j), drop)
            if finite and column.infinite.count:
                found.add(self._at(j, column.infinite, "the value is infinite"), drop)
            if column.missing.count and j not in self._optional and drop not in found.remedies:
                gaps[j] = column.missing.count
        # Where too few rows are whole, the emptiest columns must go instead.
        hopeless, left = self.complete < min(2, self.rows), sum(gaps.values())
        costly = set[int]()
        for j in sorted(gaps.keys() & spare, key=gaps.__getitem__, reverse=True):
            if hopeless and left > self.rows - 2 and len(costly) + 1 < len(spare):
                costly.add(j)
                left -= gaps[j]
        for j in gaps:
            fault = self._at(j, self.columns[j].missing, "missing value")
            if j in costly:
                found.add(fault, f"--drop {self._word(j)}")
            elif not (self.complete or left < self.rows):
                found.add(fault, None)
            elif not options.drop_missing:
                found.add(fault, "--drop-missing")
        return found

    def _text_fault(self, j: int, options: ReadOptions) -> tuple[str, str]:
        levels = len(self.columns[j].values)
        if j not in self.ids:
            return self._not_number(j, f"a factor of {levels} levels"), "--dummies"
        names_rows = j == 0 and not self.table.layout.named and not options.transpose
        remedy = "--row-names" if names_rows else f"--drop {self._word(j)}"
        return self._not_number(j, "nearly every row has its own value, like an ID"), remedy

    def _not_number(self, j: int, reason: str) -> str:
        words = self.columns[j].words
        return self._at(j, words, f"{words.cell!r:.60} is not a number ({reason})")

    def _stray_fault(self, j: int) -> str:
        words = self.columns[j].words
        if numerals.is_number(words.cell):
            cause = "does not have the decimal mark of the other numbers, or of --decimal"
        else:
            cause = "is not a number, though the rest are, and should be corrected"
        return self._at(j, words, f"{words.cell!r:.60} {cause}")

    def _at(self, j: int, tally: Tally, cause: str) -> str:
        more = f" (and {tally.count - 1} more)" * (tally.count > 1)
        what = "row" if self.table.unit.endswith("column") else "column"
        return (
            f"{self.table.unit} {tally.line}, {what} {self.table.layout.labels[j]!r}: {cause}{more}"
        )

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(self.table.layout.labels)

    def _word(self, j: int) -> str:
        """What a shell can be given for this column."""
        label = self.table.layout.labels[j]
        plain = self._uses[label] == 1 and re.fullmatch(r"[^\s']+( [^\s']+)*", label)
        return f"'{label}'" if plain else str(j)


@dataclass
class Faults:
    """What is wrong with the input, and the options that together would make it run."""

    causes: list[str] = field(default_factory=list)
    remedies: dict[str | None, None] = field(default_factory=dict)
    """An ordered set, which holds None if some fault has no remedy but to edit the file."""

    def add(self, cause: str, remedy: str | None) -> None:
        self.causes.append(cause)
        self.remedies[remedy] = None

    def include(self, other: "Faults", source: str = "") -> None:
        self.causes += [f"in {source}, {cause}" if source else cause for cause in other.causes]
        self.remedies |= other.remedies

    def without(self, remedy: str) -> "Faults":
        """The same faults, for a file to which this remedy cannot apply."""
        return Faults(self.causes, {None if r == remedy else r: None for r in self.remedies})

    def refuse(self) -> None:
        """Raise them, if there are any."""
        if not self.causes:
            return
        more = len(self.causes) - _FAULTS_IN_FULL
        causes = self.causes[:_FAULTS_IN_FULL] + [f"and {more} more faults"] * (more > 0)
        options = " ".join(filter(None, self.remedies))
        if None in self.remedies:
            advice = "Correct the file" + f", and for the rest give {options}" * bool(options)
        else:
            advice = f"To go on, give {options}"
        raise InputError(f"{'; '.join(causes)}. {advice}")
