"""A sweep's cube: a Zarr group that xarray opens, filled in as cells finish.

A cell counts as finished once its `status` is written, and that is written last. So a writer
killed at any moment leaves each cell whole or pending.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from l1dist._errors import InputError, StoreError
from l1dist._files.outputs import replacing
from l1dist._store.groups import (
    chunks_present,
    consolidate,
    damage_reported,
    is_url,
    is_vacant,
    locate,
    open_node,
    zarr_store,
)
from l1dist._store.stamp import check_stamp, stamp

PENDING = "pending"
_CUBE = "the cube"
_NO_CHUNK_OMITTED = "no_chunk_omitted"


class Layout(NamedTuple):
    """All that is known of a cube before any cell has run."""

    sizes: dict[str, int]
    chunks: tuple[int, ...]
    coordinates: dict[str, tuple[str, np.ndarray]]
    """By name: the dimension, and the values along it."""
    empty: dict[str, Any]
    """By variable: its value in a pending cell, which also gives its type."""
    attributes: dict[str, Any]
    """With the `specification`, which must not change."""


class Cube:
    """Cells are numbered in C order."""

    def __init__(self, group: Any, layout: Layout) -> None:
        import zarr

        self._group, self._layout = group, layout
        self._shape = tuple(layout.sizes.values())
        try:
            with zarr.config.set({"array.write_empty_chunks": True}):
                self._arrays = {name: group[name] for name in layout.empty}
        except KeyError as error:
            raise StoreError(f"the cube is damaged: it has lost the variable {error}") from None
        _check_none_lost(group)

    def has_status(self, statuses: Sequence[str]) -> np.ndarray:
        """For each cell, whether its status is among these."""
        array, found = self._arrays["status"], np.zeros(self._shape, bool)
        for block in np.ndindex(array.cdata_shape):
            region = tuple(
                slice(k * n, (k + 1) * n) for k, n in zip(block, array.chunks, strict=True)
            )
            with damage_reported(_CUBE):
                values = array[region]
            for status in statuses:
                found[region] |= values == status
        return found.ravel()

    def read(self, cells: Sequence[int], names: Sequence[str]) -> dict[int, dict[str, Any]]:
        if not cells:
            return {}
        where = np.unravel_index(cells, self._shape)
        with damage_reported(_CUBE):
            columns = {name: self._arrays[name].vindex[where].tolist() for name in names}
        return {cell: {name: columns[name][k] for name in names} for k, cell in enumerate(cells)}

    def write(self, records: Mapping[int, Mapping[str, Any]]) -> None:
        if not records:
            return
        where = np.unravel_index(list(records), self._shape)
        for name in sorted(self._arrays, key=lambda name: name == "status"):
            array, empty = self._arrays[name], self._layout.empty[name]
            values = [record.get(name, empty) for record in records.values()]
            column = np.array(values, array.dtype)
            with damage_reported(_CUBE):  # the rest of each chunk is read
                array.vindex[where] = column

    def dataset(self) -> Any:
        return _load(self._group)


@contextmanager
def writing(out: Any, layout: Layout) -> Iterator[Cube]:
    """The cube at `out`, made if there is none; in memory if `out` is None."""
    from zarr.storage import MemoryStore

    if out is None:
        yield Cube(_create(MemoryStore(), layout), layout)
        return
    location = locate(out)
    if is_vacant(location):
        if is_url(location):
            _create(zarr_store(location), layout)
        elif not Path(location).parent.is_dir():
            raise InputError(f"cannot write {out}: there is no folder {Path(location).parent}")
        else:
            with replacing(Path(location)) as draft:
                _create(str(draft), layout)
    check_stamp(stored := dict(open_node(location).attrs), "cube", out)
    before, now = stored.get("specification", {}), layout.attributes["specification"]
    if changed := sorted(key for key in {*before, *now} if before.get(key) != now.get(key)):
        raise InputError(
            f"{out} was made from another specification (it differs in {', '.join(changed)}); "
            "write to a new cube, or delete this one"
        )
    if stored.get("versions") != layout.attributes["versions"]:
        warnings.warn(f"{out} was begun with other versions: {stored['versions']}", stacklevel=4)
    sources = layout.attributes["source_sha256"]
    for name, checksum in stored.get("source_sha256", {}).items():
        if sources.get(name, checksum) != checksum:
            warnings.warn(
                f"{name} has been edited since {out} was begun, and finished cells are kept; "
                "write to a new cube if the edit changes results",
                stacklevel=4,
            )
    with _only_writer(location):
        yield Cube(open_node(location, mode="r+"), layout)


def read_cube(path: Any) -> Any:
    """The cube at `path` as a Dataset in memory."""
    group = open_node(locate(path))
    check_stamp(group.attrs, "cube", path)
    _check_none_lost(group)
    cube = _load(group)
    if "status" not in cube:
        raise StoreError(f"{path} is damaged: it has lost the variable 'status'")
    return cube


def _check_none_lost(group: Any) -> None:
    """Zarr would read a lost chunk as empty cells, though their status says they are finished."""
    with damage_reported(_CUBE):
        if "status" not in group or not group["status"].attrs.get(_NO_CHUNK_OMITTED):
            return
        status = group["status"]
        finished = chunks_present(status)
        coordinates = {
            *status.metadata.dimension_names,
            *status.attrs.get("coordinates", "").split(),
        }
        for name, array in group.arrays():
            is_variable = name not in coordinates
            if chunks_present(array) < (finished if is_variable else array.nchunks):
                raise StoreError(f"the cube is damaged: chunks of {name} are missing")


def _load(group: Any) -> Any:
    import xarray

    with damage_reported(_CUBE):
        cube = xarray.open_zarr(group.store, group=group.path, chunks=None, consolidated=False)
        cube.load()
    for name, variable in list(cube.variables.items()):
        if variable.dtype.kind == "T":  # NumPy's new strings, which pandas and netCDF do not know
            cube[name] = variable.dims, variable.values.astype(object)
    return cube.drop_encoding()[sorted(map(str, cube.data_vars))]


def _create(store: Any, layout: Layout) -> Any:
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    checked = ZstdCodec(), Crc32cCodec()
    group = zarr.create_group(store, attributes=stamp("cube") | layout.attributes, zarr_format=3)
    for name, (dimension, values) in layout.coordinates.items():
        dtype = str if values.dtype == object else values.dtype
        axis = group.create_array(
            name,
            shape=values.shape,
            dtype=dtype,
            compressors=checked,
            dimension_names=[dimension],
            config={"write_empty_chunks": True},
        )
        axis[:] = values
    labels = " ".join(name for name in layout.coordinates if name not in layout.sizes)
    for name, empty in layout.empty.items():
        group.create_array(
            name,
            shape=tuple(layout.sizes.values()),
            chunks=layout.chunks,
            dtype=str if isinstance(empty, str) else np.asarray(empty).dtype,
            compressors=checked,
            fill_value=empty,
            dimension_names=list(layout.sizes),
            attributes={"coordinates": labels} if labels else None,
        )
    group["status"].attrs[_NO_CHUNK_OMITTED] = True
    return consolidate(store)


@contextmanager
def _only_writer(location: str) -> Iterator[None]:
    """Two writers would undo each other's chunks. The lock ends with the process."""
    if is_url(location) or sys.platform == "win32":
        yield
        return
    import fcntl

    folder = os.open(location, os.O_RDONLY)
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing to {location}") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(folder)
