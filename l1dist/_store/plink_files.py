"""The calls in PLINK's own files, read in place as the rows of a .bed."""

import glob
import mmap
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from l1dist._errors import InputError, StoreError
from l1dist._files.plink import People, Variants, read_people, read_variants
from l1dist._files.text import reading
from l1dist._files.variables import needed
from l1dist._typing import Array, Indices

_MAGIC = b"\x6c\x1b\x01"
_TABLES = {".bed": ((".fam",), (".bim",)), ".pgen": ((".psam",), (".pvar", ".pvar.zst"))}
_BLOCK_BYTES, _BLOCK_VARIANTS = 10_000_000, (1024, 16_384)
_LEAST_BLOCKS = 8


def block_width(people: int, variants: int) -> int:
    """Enough variants to repay the tables of a scan, in at least a few blocks."""
    width = int(np.clip(4 * _BLOCK_BYTES // people, *_BLOCK_VARIANTS))
    return -(-variants // max(_LEAST_BLOCKS, -(-variants // width)))


@dataclass(frozen=True)
class _File(ABC):
    path: str
    people: int
    variants: int
    size: int

    @property
    def width(self) -> int:
        return -(-self.people // 4)

    @abstractmethod
    def rows(self, variants: Indices) -> Array:
        """For some rising variants; possibly a read-only mapping."""


class _Bed(_File):
    def check(self) -> None:
        with reading(self.path), open(self.path, "rb") as file:
            start = file.read(3)
            if start == _MAGIC[:2] + b"\0":
                raise InputError("it is in the old order, by people; plink --make-bed converts it")
            if start != _MAGIC:
                kind = (
                    "a .pgen; give it that suffix" if start[:2] == _MAGIC[:2] else "no PLINK .bed"
                )
                raise InputError(f"it is {kind}")
            if self.size != (expected := 3 + self.width * self.variants):
                raise InputError(
                    f"it has {self.size:,} bytes, but the {self.people:,} people of its .fam and "
                    f"the {self.variants:,} variants of its .bim need {expected:,}"
                )

    def rows(self, variants: Indices) -> Array:
        with open(self.path, "rb", buffering=0) as file:
            if os.fstat(file.fileno()).st_size != self.size:
                raise StoreError(f"{self.path} has changed size, or is another file on a worker")
            offsets = (3 + self.width * variants).tolist()
            if variants[-1] - variants[0] + 1 == variants.size > 16:
                skipped, length = (
                    offsets[0] % mmap.ALLOCATIONGRANULARITY,
                    variants.size * self.width,
                )
                where = {"access": mmap.ACCESS_READ, "offset": offsets[0] - skipped}
                mapped = mmap.mmap(file.fileno(), skipped + length, **where)
                for advice in ("MADV_SEQUENTIAL", "MADV_HUGEPAGE"):
                    with suppress(AttributeError, OSError):
                        mapped.madvise(getattr(mmap, advice))
                return np.frombuffer(mapped, np.uint8, offset=skipped).reshape(-1, self.width)
            rows = np.empty((variants.size, self.width), np.uint8)
            for row, offset in zip(rows, offsets, strict=True):
                file.seek(offset)
                if file.readinto(row.data) != self.width:
                    raise StoreError(f"{self.path} was cut short while it was being read")
            return rows


@dataclass(frozen=True)
class _Pgen(_File):
    """Hard calls of the first ALT allele."""

    allele_offsets: Array | None = None

    def _reader(self) -> Any:
        reader = needed("pgenlib", "pgen").PgenReader
        return reader(os.fsencode(self.path), allele_idx_offsets=self.allele_offsets)

    def check(self) -> None:
        with reading(self.path), self._reader() as reader:
            found = reader.get_raw_sample_ct(), reader.get_variant_ct()
            if found != (self.people, self.variants):
                raise InputError(
                    "it has {:,} people and {:,} variants, but its .psam lists {:,} and its .pvar "
                    "{:,}".format(*found, self.people, self.variants)
                )

    def rows(self, variants: Indices) -> Array:
        rows, step = np.empty((variants.size, self.width), np.uint8), 1 + 2**22 // self.people
        codes_of_counts = np.ones(256, np.uint8)  # all else is missing
        codes_of_counts[:3] = 3, 2, 0
        with reading(self.path), self._reader() as reader:
            for first in range(0, variants.size, step):
                chosen = variants[first : first + step].astype(np.uint32)
                counts = np.empty((chosen.size, self.people), np.int8)
                reader.read_list(chosen, counts)
                codes = np.zeros((chosen.size, 4 * self.width), np.uint8)
                codes[:, : self.people] = codes_of_counts[counts.view(np.uint8)]
                rows[first : first + step] = sum(codes[:, i::4] << 2 * i for i in range(4))
        return rows


class PlinkFiles:
    """Files on the same people, side by side. Workers open them by the same paths."""

    remote, options = False, None

    def __init__(self, files: Sequence[_File]) -> None:
        self._files, self._starts = files, np.cumsum([0, *(file.variants for file in files)])
        self.shape = files[0].people, int(self._starts[-1])
        width, spans = block_width(*self.shape), zip(self._starts, self._starts[1:], strict=False)
        blocks = [np.linspace(a, b, -(-(b - a) // width) + 1).astype(np.int64) for a, b in spans]
        self.edges: Indices = np.unique(np.concatenate(blocks))
        self._stamps = self._current_stamps()

    @property
    def address(self) -> "PlinkFiles":
        return self

    def open(self) -> "PlinkFiles":
        return self

    def _current_stamps(self) -> list[tuple[int, int, int]]:
        found = (os.stat(file.path) for file in self._files)
        return [(each.st_ino, each.st_size, each.st_mtime_ns) for each in found]

    def check_not_replaced(self) -> None:
        for file, old, new in zip(self._files, self._stamps, self._current_stamps(), strict=True):
            if old != new:
                raise StoreError(f"{file.path} was changed while it was being read")

    def in_turn(self, blocks: Sequence[int]) -> Iterator[int]:
        return iter(blocks)

    def block(self, start: int, stop: int) -> Array:
        return self.columns(np.arange(start, stop))

    def columns(self, columns: Indices) -> Array:
        """A column of bytes for each of some rising variants."""
        own = np.split(columns, np.searchsorted(columns, self._starts[1:-1]))
        parts = zip(self._files, own, self._starts, strict=False)
        rows = [file.rows(chosen - start) for file, chosen, start in parts if chosen.size]
        none = np.empty((0, self._files[0].width), np.uint8)
        return (rows[0] if len(rows) == 1 else np.concatenate([none, *rows])).T


def plink_paths(source: Any) -> list[Path] | None:
    """The files that a path, a prefix, a pattern or a list names, if they are PLINK's."""
    if isinstance(source, list | tuple):
        named = source and all(isinstance(each, str | os.PathLike) for each in source)
        found = [plink_paths(each) for each in source] if named else [None]
        return None if None in found else [path for paths in found for path in paths or ()]
    if not isinstance(source, str | os.PathLike):
        return None
    name = os.path.expanduser(os.fspath(source))
    if Path(name).suffix not in _TABLES:
        whole = [Path(name + suffix) for suffix in _TABLES if os.path.isfile(name + suffix)]
        return whole[:1] if whole and not os.path.exists(name) else None
    if "://" in name:
        raise InputError(f"{name}: PLINK files are read from a file system; `ingest` to a URL")
    matches = [name] if os.path.exists(name) else glob.glob(name)
    if not matches:
        raise InputError(f"there is no file {name}")
    return [*map(Path, sorted(matches, key=lambda m: re.sub(r"\d+", lambda d: d[0].zfill(20), m)))]


def _beside(path: Path, suffixes: Sequence[str]) -> Path:
    for suffix in suffixes:
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise InputError(f"{path} needs {path.with_suffix(suffixes[0]).name} beside it")


def open_plink(paths: Sequence[Path]) -> tuple[PlinkFiles, People, Variants, Array | None]:
    """The calls, checked against their tables; those; and the first file's phenotype."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file of genotypes is given twice")
    files, tables = list[_File](), list[Variants]()
    for path in paths:
        of_people, of_variants = (_beside(path, suffixes) for suffixes in _TABLES[path.suffix])
        found, variants = read_people(of_people), read_variants(of_variants)
        if not files:
            people, trait = found
        elif found[0].keys() != people.keys():
            same = set(found[0].keys()) == set(people.keys())
            cause = "list their people in different orders" if same else "are on different people"
            raise InputError(f"{paths[0]} and {path} {cause}")
        described = str(path.absolute()), len(people), variants.ids.size, path.stat().st_size
        file = _Bed(*described) if path.suffix == ".bed" else _Pgen(*described, _offsets(variants))
        file.check()
        files.append(file)
        tables.append(variants)
    return (
        PlinkFiles(files),
        people,
        Variants(*map(np.concatenate, zip(*tables, strict=True))),
        trait,
    )


def _offsets(variants: Variants) -> Array | None:
    """Where each variant's alleles begin among all, if some have more than two."""
    alleles = [2 + others.count(",") for others in variants.a2]
    return np.cumsum([0, *alleles]).astype(np.uintp) if max(alleles) > 2 else None
