"""A graph as a Zarr group whose links can be mapped into memory.

`indptr`, `targets` and `weights` are the CSR adjacency, each a single uncompressed little-endian
chunk, with its CRC-32 in the group's attributes. `node` holds the labels.
"""

import zlib
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import zarr
from zarr.codecs import BytesCodec

from l1dist._errors import InputError, StoreError
from l1dist._files.outputs import replacing
from l1dist._store.graph_arrays import CHUNK, add_vector, open_stamped, whole
from l1dist._store.groups import damage_reported, is_url, locate, open_node
from l1dist._store.matrix import MatrixStore
from l1dist._store.stamp import stamp
from l1dist._typing import Array

_LINKS = {"indptr": ("<i8", "boundary"), "targets": ("<i4", "edge"), "weights": ("<f8", "edge")}


class Address(NamedTuple):
    """Where a graph is stored, and what tells it from any that takes its place."""

    path: str
    checksums: dict[str, int]


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite anything but a graph store that holds nothing else."""
    if path.is_file():
        raise InputError(f"cannot write {path}: it is a file, and not a graph store")
    if not (path / "zarr.json").exists():
        return
    open_stamped(path, "graph")
    own = {*_LINKS, "node", "zarr.json"}
    if others := sorted(p.name for p in path.iterdir() if p.name not in own and p.name[0] != "."):
        raise InputError(f"cannot write {path}: it also holds {others[0]}, which would be lost")


def write_graph_store(location: Any, blocks: Iterable[Sequence[Array]], labels: Array) -> Address:
    """Write the store, in place of an earlier graph if there is one, from CSR blocks of rows."""
    path = Path(location).absolute()
    with replacing(path) as draft:
        group = zarr.create_group(str(draft), zarr_format=3)
        checksums, edges = _write_links(draft, blocks)
        for name, (dtype, dimension) in _LINKS.items():
            length = len(labels) + 1 if name == "indptr" else edges
            group.create_array(
                name,
                shape=(length,),
                dtype=dtype,
                chunks=(max(1, length),),
                serializer=BytesCodec(endian="little"),
                compressors=None,
                dimension_names=(dimension,),
            )
        add_vector(group, "node", "node", labels)
        checksums["node"] = _label_checksum(labels)
        group.update_attributes({**stamp("graph"), "crc32": checksums})
        check_replaceable(path)
    return Address(str(path), checksums)


def _write_links(store: Path, blocks: Iterable[Sequence[Array]]) -> tuple[dict[str, int], int]:
    """Append to the chunks' files, which Zarr would write only whole."""
    checksums, edges = dict.fromkeys(_LINKS, 0), 0
    with ExitStack() as stack:
        for name in _LINKS:
            (store / name / "c").mkdir(parents=True)
        files = {name: stack.enter_context(_chunk(store, name).open("wb")) for name in _LINKS}

        def append(name: str, values: Any) -> None:
            data = np.ascontiguousarray(values, _LINKS[name][0]).data
            files[name].write(data)
            checksums[name] = zlib.crc32(data, checksums[name])

        append("indptr", [0])
        for indptr, targets, weights in blocks:
            append("indptr", indptr[1:].astype(np.int64) + edges)
            append("targets", targets)
            append("weights", weights)
            edges += len(targets)
    return checksums, edges


def _chunk(store: Path, name: str) -> Path:
    return store / name / "c" / "0"


def _label_checksum(labels: Array) -> int:
    if labels.dtype.kind in "iu":
        return zlib.crc32(np.ascontiguousarray(labels, "<i8").data)
    checksum = 0
    for first in range(0, len(labels), CHUNK):
        text = "".join(f"{label}\0" for label in labels[first : first + CHUNK].tolist())
        checksum = zlib.crc32(text.encode(), checksum)
    return checksum


def open_graph_store(location: str) -> tuple[Address, Array]:
    """The store's address, and its labels, checked."""
    if is_url(location := locate(location)):
        raise InputError(
            "a graph store is mapped from disk; copy it from its URL to a folder first"
        )
    group = open_stamped(Path(location), "graph")
    with damage_reported(location):
        checksums, nodes = dict(group.attrs["crc32"]), whole(group, "node")
        if nodes.shape != (group["indptr"].shape[0] - 1,):
            raise ValueError("node and indptr differ in length")
        labels = nodes[:]
        labels = labels if labels.dtype.kind in "iu" else labels.astype(object)
        # The first release left the labels to the checksums of their chunks.
        if "node" in checksums and checksums["node"] != _label_checksum(labels):
            raise ValueError("node does not match its checksum")
    return Address(location, checksums), labels


def map_links(store: Address) -> tuple[Array, Array, Array]:
    """The three arrays of the adjacency, mapped, and checked: the kernels trust their indices."""
    path = Path(store.path)
    if not (path / "zarr.json").exists():
        raise StoreError(f"{path} has been removed since it was opened")
    group = open_stamped(path, "graph")
    if group.attrs.get("crc32") != store.checksums:
        raise StoreError(f"{path} has been replaced by another graph since it was opened")
    arrays = []
    with damage_reported(path):
        for name, (dtype, _) in _LINKS.items():
            shape, chunk = group[name].shape, _chunk(path, name)
            values = np.memmap(chunk, dtype, "r", shape=shape) if shape[0] else np.empty(0, dtype)
            if zlib.crc32(values.data) != store.checksums[name]:
                raise ValueError(f"{name} does not match its checksum")
            arrays.append(np.asarray(values))
        _check_structure(*arrays)
    return arrays[0], arrays[1], arrays[2]


def _check_structure(indptr: Array, targets: Array, weights: Array) -> None:
    """Checksums say nothing of a store that another program wrote."""
    ends = indptr[0] == 0 and indptr[-1] == len(targets) == len(weights)
    if not ends or (indptr[1:] < indptr[:-1]).any():
        raise ValueError("indptr does not divide the links into rows")
    for first in range(0, len(targets), CHUNK):
        part = weights[first : first + CHUNK]
        if targets[first : first + CHUNK].view("<u4").max() >= len(indptr) - 1:
            raise ValueError("a link leads to no node")
        if not (part.min() >= 0 and part.max() < np.inf):
            raise ValueError("a weight is negative or not finite")


def read_matrix_store(location: str, options: dict[str, Any] | None) -> tuple[Any, Any] | None:
    """The matrix and its column names; None for a store of another kind.

    It is laid out by columns, so it is read into memory.
    """
    location = locate(location)
    if not is_url(location) and (Path(location) / "targets").is_dir():
        return None
    group = open_node(location, options)
    if group.attrs.get("l1dist_kind") != "matrix":
        return None
    store = MatrixStore(group, location, options)
    blocks = [sp.csc_array(store.block(int(a), int(b))) for a, b in pairwise(store.edges)]
    store.check_not_replaced()
    return sp.hstack(blocks, format="csc"), store.names
