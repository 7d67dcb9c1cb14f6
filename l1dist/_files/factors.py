"""Factors: their levels, their 0/1 columns, and the record of them that a saved model keeps."""

import json
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l1dist._files.columns import listed
from l1dist._files.numerals import is_number, parse
from l1dist._typing import Array

_FRACTION = re.compile(r"(-?\d+)[.,](\d+)")


@dataclass(frozen=True)
class Encoding:
    """How a file became A and b, so that another can be read in the same way."""

    target: str | None = None
    factors: dict[str, list[str]] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    """The table's columns that went into A, in order; kept only beside factors."""
    transposed: bool = False
    index_base: int | None = None
    classes: list[str] | None = None
    """The words for which b has 0 and 1, if the target was text."""

    @property
    def changes_table(self) -> bool:
        """Whether a reader that ignored this record would misread a new file."""
        return bool(self.factors) or self.transposed

    def attributes(self) -> dict[str, Any]:
        """The record as flat attributes, which an .npz file can hold too."""
        table = {"factors": self.factors, "columns": self.columns, "transposed": self.transposed}
        found = {
            "target_name": self.target,
            "index_base": self.index_base,
            "table_encoding": json.dumps(table) if self.changes_table else None,
            "target_classes": self.classes and json.dumps(self.classes),
        }
        return {name: value for name, value in found.items() if value is not None}

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Encoding":
        table = json.loads(attributes.get("table_encoding", "{}"))
        return cls(
            attributes.get("target_name"),
            index_base=attributes.get("index_base"),
            classes=json.loads(attributes.get("target_classes", "null")),
            **table,
        )


def canonical(cell: str) -> str:
    """One spelling for a level or a row's name that programs write in several: 7.0 is 7."""
    if " " in cell or not cell.isascii():
        cell = " ".join(unicodedata.normalize("NFC", cell).split())
    if number := _FRACTION.fullmatch(cell):
        return number[1] if number[2] == "0" else f"{number[1]}.{number[2]}"
    return cell.upper() if cell.lower() in ("true", "false") else cell


def sorted_levels(cells: Iterable[str]) -> list[str]:
    levels = sorted(set(map(canonical, cells)))
    if all(map(is_number, levels)):
        levels.sort(key=lambda level: parse(level, ".") or 0)
    return levels


def is_logical(levels: Collection[str]) -> bool:
    """Whether these are R's T and F. One by one they are no numbers: F is also a sex."""
    return bool(levels) and ({*levels} <= {"T", "F"} or {*levels} <= {"t", "f"})


def is_id(levels: int, rows: int) -> bool:
    """Whether text with so many different values rather names the rows than groups them."""
    return levels >= 0.9 * rows or (levels > 20 and levels > 2 / 3 * rows)


def indicators(cells: Sequence[str], levels: Sequence[str], missing: Collection[str]) -> Array:
    """A 0/1 column for each level. A missing cell gives a row of NaN, and another level zeros."""
    place = {level: k for k, level in enumerate(levels)}
    code = {c: -2 if c.lower() in missing else place.get(canonical(c), -1) for c in set(cells)}
    codes = np.fromiter(map(code.__getitem__, cells), np.intp, len(cells))
    block = (codes[:, None] == np.arange(len(levels))).astype(float)
    block[codes == -2] = np.nan
    return block


def report_unseen(column: str, found: Iterable[str], known: Collection[str]) -> None:
    if unseen := sorted(set(found).difference(known)):
        warnings.warn(
            f"column {column!r} has levels unseen in fitting: {listed(unseen)}; their rows get 0 "
            "for every known level",
            stacklevel=2,
        )
