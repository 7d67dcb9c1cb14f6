"""Files of named arrays: .npy, .npz, .mat, HDF5 and others. Each is loaded only once chosen."""

import math
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.formats import Format
from l1dist._files.mat5 import mat5_loaders
from l1dist._files.matrix_market import read_matrix_market
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.packing import unpacked
from l1dist._files.r import r_variables
from l1dist._files.single_cell import anndata_matrix, read_anndata, read_tenx_folder, tenx_loaders
from l1dist._files.text import open_binary
from l1dist._files.variables import Loaders, Variables

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")


@contextmanager
def open_variables(path: FilePath, kind: Format, options: ReadOptions) -> Iterator[Variables]:
    """The file's variables; a format that holds one matrix names it ""."""
    if kind == "10x":
        yield Variables({"": partial(read_tenx_folder, Path(path), options)})
        return
    if kind == "anndata":
        yield Variables({"": lambda: anndata_matrix(read_anndata(path), options.variable)})
        return
    size = os.path.getsize(path)
    with open_binary(path) as file:
        if kind == "mtx":
            yield Variables({"": partial(read_matrix_market, path, options)})
        elif kind == "npy":
            yield Variables({"": partial(_map_npy, path, file)})
        elif kind == "npz":
            yield Variables(_npz_loaders(zipfile.ZipFile(file), size))
        elif kind == "r":
            yield r_variables(file)
        elif kind == "mat":
            yield _with_fields(mat5_loaders(file, size))
        else:
            import h5py

            with h5py.File(file) as root:
                if {"obs", "var"} <= root.keys() and "MATLAB_class" not in root["obs"].attrs:
                    with open_variables(path, "anndata", options) as variables:
                        yield variables
                else:
                    yield _with_fields(_hdf5_loaders(root, size))


def _with_fields(loaders: Loaders) -> Variables:
    return Variables(loaders, frozenset(name for name in loaders if "." in name))


def _npy_bytes(file: IO[bytes]) -> int:
    """The size that a .npy header declares; `file` is left at its start."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    file.seek(0)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled objects, which are never loaded; save an array of numbers"
        )
    return math.prod(shape) * dtype.itemsize


def _read_npy(file: IO[bytes]) -> Any:
    limits.check_fits(_npy_bytes(file), "the array")
    return np.lib.format.read_array(file, allow_pickle=False)


def _map_npy(path: FilePath, file: IO[bytes]) -> Any:
    with open(path, "rb") as raw:
        if raw.read(6) != b"\x93NUMPY":  # compressed
            return _read_npy(file)
    if (declared := _npy_bytes(file)) > os.path.getsize(path):
        raise InputError(f"it is cut short: its header declares {declared:,} bytes")
    return np.load(path, mmap_mode="r", allow_pickle=False)


def _npz_loaders(archive: zipfile.ZipFile, size: int) -> dict[str, Callable[[], Any]]:
    def member(name: str) -> Any:
        with archive.open(name + ".npy") as file:
            return _read_npy(file)

    def saved_sparse() -> Any:
        import scipy.sparse

        form = member("format").astype(str).item()
        shape = tuple(member("shape").tolist())
        limits.check_declared(shape, size)
        if form == "coo":
            at = member("coords") if "coords" in names else (member("row"), member("col"))
            return scipy.sparse.coo_array((member("data"), tuple(at)), shape=shape)
        parts = ("data", "offsets") if form == "dia" else ("data", "indices", "indptr")
        build = getattr(scipy.sparse, f"{form}_array")
        return build(tuple(map(member, parts)), shape=shape)

    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    if {"format", "shape", "data"} <= set(names):
        return {"": saved_sparse}
    return {name: partial(member, name) for name in names}


def _hdf5_loaders(root: Any, size: int) -> dict[str, Callable[[], Any]]:
    import h5py

    def read(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"variable {dataset.name!r} is kept in other files")
        limits.check_fits(dataset.nbytes, f"variable {dataset.name!r}")
        # HDF5 fills in what was never written; deflate shrinks by about a thousand at most.
        if dataset.nbytes > 8 * limits.FREE_DIMENSION + 1100 * size:
            raise InputError(f"it declares {dataset.nbytes:,} bytes, which it is too small to hold")
        array = np.asarray(dataset[()])
        return (
            array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
        )

    def load(node: Any) -> Any:
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if "MATLAB_sparse" not in node.attrs:
            return (
                read(node).T if "MATLAB_class" in node.attrs else unpacked(read(node), node.attrs)
            )
        from scipy.sparse import csc_array

        indptr = read(node["jc"]).astype(np.int64)
        shape = (int(node.attrs["MATLAB_sparse"]), len(indptr) - 1)
        limits.check_declared(shape, size)
        if "data" not in node:
            return csc_array(shape)
        parts = (read(node["data"]), read(node["ir"]).astype(np.int64), indptr)
        return csc_array(parts, shape=shape)

    def numeric(node: Any) -> bool:
        kind = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
        is_array = isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs
        is_array = is_array and getattr(node, "dtype", np.dtype(float)).kind != "O"
        return is_array and kind.startswith(_MATLAB_NUMBERS)

    def walk(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        """The arrays, and those in structs and plain groups. Links may lead to other files."""
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            node = group[name]
            if numeric(node):
                yield prefix + name, partial(load, node)
            elif isinstance(node, h5py.Group) and depth < 3:
                yield from walk(node, f"{prefix}{name}.", depth + 1)

    if "pandas_type" in {
        key
        for name in root
        if isinstance(root.get(name, getlink=True), h5py.HardLink)
        for key in root[name].attrs
    }:
        raise InputError("it is a pandas HDFStore, which is not read; save the frame by to_parquet")
    return tenx_loaders(root, read) or dict(walk(root, "", 0))
