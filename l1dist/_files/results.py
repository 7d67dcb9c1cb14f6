"""Writing results and paths as .csv, .npz or .zarr."""

import csv
import json
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files.outputs import csv_text, replacing

SUFFIXES = (".csv", ".npz", ".zarr")


def check_replaceable(target: Path) -> None:
    """A result may take the place of another, but not of a matrix, a cube or the like."""
    try:
        kind = json.loads((target / "zarr.json").read_bytes())["attributes"]["l1dist_kind"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    if kind not in ("result", "path"):
        raise InputError(f"cannot write {target}: it holds a {kind}; choose another name")


def write_csv(target: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(target) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(csv_text, header))
        writer.writerows([csv_text(c) if isinstance(c, str) else c for c in row] for row in rows)


def write_dataset(target: Path, dataset: Any) -> None:
    """An xarray Dataset as a Zarr group, or as the arrays and attributes of an .npz file."""
    with replacing(target) as draft:
        if target.suffix.lower() == ".zarr":
            with warnings.catch_warnings():  # that other Zarr libraries may ignore the summary
                warnings.filterwarnings("ignore", "Consolidated metadata")
                dataset.to_zarr(draft, zarr_format=3)
            return
        arrays = {name: variable.values for name, variable in dataset.variables.items()}
        plain = {name: a.astype(str) if a.dtype.kind in "OT" else a for name, a in arrays.items()}
        with draft.open("wb") as file:
            np.savez_compressed(file, **plain, **dataset.attrs)
