"""PLINK's tables of people (.fam, .psam) and of variants (.bim, .pvar)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from l1dist._errors import InputError
from l1dist._files import numerals
from l1dist._files.columns import listed
from l1dist._files.options import FilePath
from l1dist._files.text import read_lines, read_text, reading
from l1dist._typing import Array, Indices

MISSING_NUMBER = -9.0
_NOT_PHENOTYPES = ("FID", "IID", "SID", "PAT", "MAT", "SEX")


@dataclass(frozen=True)
class People:
    """IDs are text. `fids` is None where a file has no families."""

    iids: list[str]
    fids: list[str] | None = None

    def __len__(self) -> int:
        return len(self.iids)

    def keys(self, with_families: bool = True) -> list[str]:
        if self.fids is None or not with_families:
            return self.iids
        return [f"{fid} {iid}" for fid, iid in zip(self.fids, self.iids, strict=True)]

    @cached_property
    def names(self) -> list[str]:
        """The IIDs, each after its FID unless they are distinct without."""
        return self.keys(len(set(self.iids)) < len(self))

    def take(self, kept: Array) -> "People":
        rows = np.flatnonzero(kept).tolist()
        return People([self.iids[i] for i in rows], self.fids and [self.fids[i] for i in rows])

    def rows_in(self, other: "People", source: str) -> Indices:
        """For each person, the row of `other` that has them, or −1."""
        both = self.fids is not None and other.fids is not None
        ours, theirs = self.keys(both), other.keys(both)
        if repeats := _repeated(theirs):
            raise InputError(f"{source} repeats the IDs {listed(repeats)}")
        place = {key: row for row, key in enumerate(theirs)}
        if repeats := [key for key in _repeated(ours) if key in place]:
            raise InputError(
                f"several families have the IID {listed(repeats)}, so {source} needs an FID too"
            )
        rows = np.array([place.get(key, -1) for key in ours], np.int64)
        if (rows < 0).all():
            only_families = both and not set(self.iids).isdisjoint(other.iids)
            raise InputError(
                f"{source} has no ID in common with the genotypes: it has {listed(theirs[:2])}..., "
                f"and they have {listed(ours[:2])}..."
                + "; the IIDs match, so correct or remove its FIDs"
                * only_families
            )
        return rows


def _repeated(keys: Sequence[str]) -> list[str]:
    return [] if len(set(keys)) == len(keys) else [k for k, n in Counter(keys).items() if n > 1]


class Variants(NamedTuple):
    """An entry counts copies of `a1`. All but the positions are arrays of text objects."""

    ids: Array
    chromosome: Array
    position: Indices
    a1: Array
    a2: Array

    def take(self, columns: Indices) -> "Variants":
        return Variants(*(field[columns] for field in self))


def as_trait(values: Array) -> Array:
    """NaN for −9, and for 0 where it stands beside the 1 and 2 of controls and cases."""
    values = np.where(values == MISSING_NUMBER, np.nan, values)
    plinks = np.unique(values[~np.isnan(values)]).tolist() == [0, 1, 2]
    return np.where(values == 0, np.nan, values) if plinks else values


def _lines(path: FilePath) -> list[str]:
    if Path(path).suffix != ".zst":
        return read_text(path, limited=False).split("\n")
    import pyarrow

    with pyarrow.input_stream(str(path), compression="zstd") as stream:
        return stream.read().decode().splitlines()


def _columns(path: FilePath, heads: tuple[str, ...]) -> tuple[list[str] | None, list[list[str]]]:
    """The header, if the first line begins with one of `heads`, and each column's cells."""
    lines = _lines(path)
    first = next((k for k, line in enumerate(lines) if line.strip() and line[:2] != "##"), 0)
    top = lines[first].split() or [""]
    header, width = [top[0][1:], *top[1:]] if top[0] in heads else None, len(top)
    cells = list[str]()
    for number, line in enumerate(lines[first + bool(header) :], first + bool(header) + 1):
        if len(row := line.split()) != width and row:
            if not header or len(row) < width:
                raise InputError(f"line {number} has {len(row)} fields, and the first has {width}")
            del row[width:]  # INFO may hold spaces
        cells += row
    if not cells:
        raise InputError("it lists nothing")
    return header, [cells[j::width] for j in range(width)]


def read_people(path: FilePath) -> tuple[People, Array | None]:
    """The people, and their first phenotype if there is one of numbers."""
    with reading(path):
        header, columns = _columns(path, ("#FID", "#IID"))
        if header is None and len(columns) < 5:
            raise InputError(f"it has {len(columns)} fields a line, and a .fam at least five")
        names = header or ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
        table = dict(zip(names, columns, strict=False))
        people = People(table["IID"], table.get("FID"))
        if repeats := _repeated(people.keys()):
            raise InputError(f"it repeats the IDs {listed(repeats)}")
    cells = next((table[name] for name in table if name not in _NOT_PHENOTYPES), [])
    numbers = {cell: numerals.parse(cell, ".") for cell in set(cells)}
    if any(value is None and not numerals.is_missing(cell) for cell, value in numbers.items()):
        return people, None
    trait = as_trait(np.array([numbers[cell] for cell in cells], float))
    return people, trait if np.nan_to_num(trait).any() else None


def read_variants(path: FilePath) -> Variants:
    """Of a variant with several ALT alleles, A1 is the first, and A2 lists all the others."""
    with reading(path):
        header, columns = _columns(path, ("#CHROM",))
        if header is None and len(columns) not in (5, 6):
            raise InputError(f"it has {len(columns)} fields a line, and a .bim five or six")
        names = header or ["CHROM", "ID", *["CM"] * (len(columns) - 5), "POS", "ALT", "REF"]
        table = {name: np.array(cells, object) for name, cells in zip(names, columns, strict=True)}
        if lacking := [name for name in ("ID", "POS", "ALT", "REF") if name not in table]:
            raise InputError(f"its header lacks {listed(lacking)}")
        try:
            position = table["POS"].astype(float).astype(np.int64)  # R writes 1e+05
        except ValueError as error:
            raise InputError(f"a position is no number: {error}") from None
    a1, a2 = table["ALT"], table["REF"]
    for j in [j for j, allele in enumerate(a1) if "," in allele] if header else ():
        a1[j], a2[j] = a1[j].partition(",")[0], f"{a2[j]},{a1[j].partition(',')[2]}"
    return Variants(table["ID"], table["CHROM"], position, a1, a2)


def read_listed_people(path: FilePath) -> People:
    """A file for `--keep`: an IID, or an FID and an IID, at the start of each line."""
    with reading(path):
        lines = read_lines(path, None)
        rows = [line.replace(",", " ").replace('"', "").split() for _, line in lines]
        head = rows[0][0].upper().removeprefix("#") if rows and rows[0] else ""
        rows = [row for row in rows[head in ("FID", "IID") :] if row]
        if not rows:
            raise InputError("it lists nobody")
    width = 1 if head == "IID" else min(2, *map(len, rows))
    distinct = list(dict.fromkeys(tuple(row[:width]) for row in rows))
    return People(
        [row[-1] for row in distinct], [row[0] for row in distinct] if width > 1 else None
    )
