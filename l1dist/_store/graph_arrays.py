"""What the stores of graphs and of ranks share."""

from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from l1dist._errors import InputError
from l1dist._store.groups import damage_reported
from l1dist._store.stamp import check_stamp
from l1dist._typing import Array

CHUNK = 2**18
_ARRAYS = {"graph": ("indptr", "targets", "node"), "pagerank": ("rank", "score", "converged")}
# Every chunk is written, so that a missing one is known to be lost and not taken for zeros.
KEEP_EMPTY: Any = {"write_empty_chunks": True}


def open_stamped(path: Path, kind: str, mode: Any = "r") -> Any:
    """The group at `path`, which must hold a `kind`."""
    looks_the_part = all((path / name / "zarr.json").is_file() for name in _ARRAYS[kind])
    if not (path / "zarr.json").is_file() and not looks_the_part:
        raise InputError(f"there is no Zarr store at {path}")
    with damage_reported(path):
        group = zarr.open_group(path, mode=mode, use_consolidated=False)
        if looks_the_part and group.attrs.get("l1dist_kind") != kind:
            raise ValueError(f"its attributes do not call it a {kind} store")
    check_stamp(group.attrs, kind, path)
    return group


def add_vector(group: zarr.Group, name: str, dimension: str, values: Array) -> None:
    """Store `values`, compressed and with checksums; objects are stored as their text."""
    text = values.dtype.kind in "OU"
    array = group.create_array(
        name,
        shape=values.shape,
        dtype=str if text else values.dtype,
        chunks=(min(CHUNK, len(values) or CHUNK),),
        compressors=ZstdCodec(level=1, checksum=True),
        dimension_names=(dimension,),
        config=KEEP_EMPTY,
    )
    array[:] = np.array([str(value) for value in values], object) if text else values


def whole(group: zarr.Group, name: str) -> Any:
    """The array `name`, once it is seen to have all its chunks."""
    array: Any = group[name]
    if array.nchunks_initialized < array.nchunks:
        raise ValueError(f"chunks of {name} are missing")
    return array
