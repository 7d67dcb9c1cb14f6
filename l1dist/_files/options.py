"""What a user may say about a file, where the file itself does not."""

import os
from dataclasses import dataclass
from typing import TypeAlias

from l1dist._errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of that name; None leaves the choice to the reader."""

    target: str | None = None
    drop: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    row_names: bool | None = None
    sheet: str | None = None
    variable: str | None = None
    index_base: int | None = None
    n_columns: int | None = None
    weight_column: str | None = None
    dummies: bool = False
    categorical: tuple[str, ...] = ()
    drop_missing: bool = False
    transpose: bool = False
    by_position: bool = False
    classes: tuple[str, ...] | None = None
    """Lets the target be text, read as 0 and 1: these two words, or if empty the two found."""

    def __post_init__(self) -> None:
        for name in ("drop", "categorical"):
            columns = getattr(self, name)
            columns = [columns] if isinstance(columns, str) else columns
            object.__setattr__(self, name, tuple(map(str, columns)))
        if self.target is not None:
            object.__setattr__(self, "target", str(self.target))
        spelt = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter or "", self.delimiter)
        object.__setattr__(self, "delimiter", spelt)
        if spelt is not None and (len(spelt) != 1 or spelt in '"\r\n'):
            raise InputError(f"--delimiter must be one character, tab or space, not {spelt!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.index_base not in (None, 0, 1):
            raise InputError(f"--index-base must be 0 or 1, not {self.index_base!r}")
        if self.skip_rows < 0 or (self.n_columns or 0) < 0:
            raise InputError("--skip-rows and --n-columns cannot be negative")

    @property
    def dialect(self) -> "ReadOptions":
        """Only what holds for any file that the same person has saved."""
        return ReadOptions(encoding=self.encoding, delimiter=self.delimiter, decimal=self.decimal)


DEFAULTS = ReadOptions()
