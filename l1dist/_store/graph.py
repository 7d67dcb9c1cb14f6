"""A graph as a Zarr group whose links can be mapped into memory.

`indptr`, `targets` and `weights` are the CSR adjacency, each a single uncompressed little-endian
chunk, with its CRC-32 in the group's attributes. `node` holds the labels.
"""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import zarr
from zarr.codecs import BytesCodec

from l1dist._errors import InputError
from l1dist._files.outputs import replacing
from l1dist._store.graph_arrays import KEEP_EMPTY, add_vector, damage_reported, open_stamped, whole
from l1dist._store.groups import is_url, locate, open_node
from l1dist._store.matrix import MatrixStore
from l1dist._store.stamp import stamp
from l1dist._typing import Array

_LINKS = {"indptr": ("<i8", "boundary"), "targets": ("<i4", "edge"), "weights": ("<f8", "edge")}


def write_graph_store(location: Any, links: Sequence[Array], labels: Array) -> str:
    """Write the store, in place of an earlier graph if there is one; returns its full path."""
    path = Path(location).absolute()
    if (path / "zarr.json").exists():
        open_stamped(path, "graph")
    with replacing(path) as draft:
        group = zarr.create_group(str(draft), zarr_format=3)
        checksums = {}
        for (name, (dtype, dimension)), values in zip(_LINKS.items(), links, strict=True):
            group.create_array(
                name,
                data=values,
                chunks=(max(1, len(values)),),
                serializer=BytesCodec(endian="little"),
                compressors=None,
                dimension_names=(dimension,),
                config=KEEP_EMPTY,
            )
            checksums[name] = zlib.crc32(np.asarray(values, dtype).data)
        add_vector(group, "node", "node", labels)
        group.update_attributes({**stamp("graph"), "crc32": checksums})
    return str(path)


def map_links(location: str) -> tuple[Array, Array, Array]:
    """The three arrays of the adjacency, mapped, and checked: the kernels trust their indices."""
    path = Path(location)
    group = open_stamped(path, "graph")
    arrays = []
    with damage_reported(path):
        for name, (dtype, _) in _LINKS.items():
            shape, chunk = group[name].shape, path / name / "c" / "0"
            values = np.memmap(chunk, dtype, "r", shape=shape) if shape[0] else np.empty(0, dtype)
            if zlib.crc32(values.data) != group.attrs["crc32"][name]:
                raise ValueError(f"{name} does not match its checksum")
            arrays.append(np.asarray(values))
    return arrays[0], arrays[1], arrays[2]


def read_graph_store(location: str) -> tuple[Any, Any, str | None]:
    """The adjacency, its labels if any, and the full path if a worker can map the store.

    A matrix store is laid out by columns, so it is read into memory instead.
    """
    location = locate(location)
    group = open_node(location)
    if group.attrs.get("l1dist_kind") == "matrix":
        store = MatrixStore(group, location)
        blocks = [sp.csc_array(store.block(int(a), int(b))) for a, b in pairwise(store.edges)]
        return sp.hstack(blocks, format="csc"), store.names, None
    if is_url(location):
        raise InputError(f"a graph store is mapped from disk; copy {location} to a folder first")
    path = Path(location)
    indptr, targets, weights = map_links(str(path))
    with damage_reported(path):
        labels = whole(open_stamped(path, "graph"), "node")[:]
        if indptr[-1] < 2**31:  # else SciPy would copy the targets, to match their type
            indptr = indptr.astype(np.int32)
        adjacency = sp.csr_array((weights, targets, indptr), shape=(len(labels),) * 2)
    return adjacency, labels, str(path)
