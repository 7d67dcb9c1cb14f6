"""Writing results and paths as .csv, .npz or .zarr."""

import csv
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from l1dist._files.outputs import csv_text, replacing

SUFFIXES = (".csv", ".npz", ".zarr")


class Verbatim:
    """A row's name, which others join on, so it is guarded only if it could run anything."""

    def __init__(self, name: object) -> None:
        self._name = str(name)

    def __str__(self) -> str:
        return self._name if re.fullmatch(r"[-+][\w .'-]*", self._name) else csv_text(self._name)


def print_csv(file: IO[str], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(csv_text, header))
    writer.writerows([csv_text(c) if isinstance(c, str) else c for c in row] for row in rows)


def write_csv(target: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(target) as draft, draft.open("w", newline="\r\n", encoding="utf-8") as file:
        print_csv(file, header, rows)


def write_dataset(target: Path, dataset: Any) -> None:
    """An xarray Dataset as a Zarr group, or as the arrays and attributes of an .npz file."""
    with replacing(target) as draft:
        if target.suffix.lower() == ".zarr":
            from zarr.codecs import Crc32cCodec, ZstdCodec

            checked = {"compressors": [ZstdCodec(level=1), Crc32cCodec()]}
            encoding = {name: dict(checked) for name in dataset.variables}
            with warnings.catch_warnings():  # that other Zarr libraries may ignore the summary
                warnings.filterwarnings("ignore", "Consolidated metadata")
                dataset.to_zarr(draft, zarr_format=3, encoding=encoding, write_empty_chunks=True)
            return
        arrays = {name: variable.values for name, variable in dataset.variables.items()}
        plain = {name: a.astype(str) if a.dtype.kind in "OT" else a for name, a in arrays.items()}
        with draft.open("wb") as file:
            np.savez_compressed(file, **plain, **dataset.attrs)
