"""Files of named arrays: .npy, .npz and .mat. A variable is loaded only once it is chosen."""

import math
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.columns import find, listed
from l1dist._files.formats import Format
from l1dist._files.mat5 import mat5_loaders
from l1dist._files.matrix_market import read_matrix_market
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import open_binary

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")


@dataclass(frozen=True)
class Variables:
    """The numeric variables of a file, each as a function that loads it."""

    loaders: dict[str, Callable[[], Any]]

    def choose(self, wanted: str | None, usual: Sequence[str], option: str) -> str | None:
        """The variable `wanted`, else the one with a usual name, if there is one."""
        names = list(self.loaders)
        if wanted is not None:
            return names[find(wanted, names, "numeric variable")]
        found = [name for name in names if name.lower() in usual]
        if "A" in found and "X" not in found:
            found = ["A"]  # beside A, a small x is the solution
        if "A" in names and "b" in found:
            found = ["b"]  # and beside A and b, y is the dual
        if len(found) > 1:
            raise InputError(f"it holds {listed(found)}; choose one with {option}")
        return found[0] if found else None

    def main(self, wanted: str | None, usual: Sequence[str], besides: str | None = None) -> str:
        """As `choose`, but else the only variable there is."""
        others = [name for name in self.loaders if name != besides]
        if not others:
            raise InputError("it holds no array of numbers to read")
        if len(self.loaders) == 1 and "" in self.loaders:
            return ""
        name = self.choose(wanted, usual, "--variable")
        if name is None and len(others) > 1:
            raise InputError(f"it holds {listed(others)}; choose one with --variable")
        return others[0] if name is None else name

    def load(self, name: str) -> Any:
        """A real array, dense or sparse, of at most two dimensions."""
        array = self.loaders[name]()
        what = f"variable {name!r}" if name else "the array"
        if array.dtype.kind == "c" or array.dtype.names == ("real", "imag"):
            raise InputError(f"{what} is complex, and only real data is supported")
        if array.dtype.kind not in "biuf":
            raise InputError(f"{what} holds {array.dtype}, not numbers")
        if array.ndim > 2:
            raise InputError(f"{what} has the shape {array.shape}, which is not that of a matrix")
        return _checked(array)


@contextmanager
def open_variables(path: FilePath, kind: Format, options: ReadOptions) -> Iterator[Variables]:
    """The file's variables; a format that holds one matrix names it ""."""
    size = os.path.getsize(path)
    with open_binary(path) as file:
        if kind == "mtx":
            yield Variables({"": partial(read_matrix_market, path, options)})
        elif kind == "npy":
            yield Variables({"": partial(_map_npy, path, file)})
        elif kind == "npz":
            yield Variables(_npz_loaders(zipfile.ZipFile(file), size))
        elif kind == "mat":
            yield Variables(mat5_loaders(file, size))
        else:
            import h5py

            with h5py.File(file) as root:
                yield Variables(_hdf5_loaders(root, size))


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


def _checked(matrix: Any) -> Any:
    """SciPy's compiled code trusts the indices, so a file's must be checked before any use."""
    if hasattr(matrix, "check_format"):
        if (np.diff(matrix.indptr) < 0).any():
            raise InputError("it is damaged: the index of its sparse matrix is out of order")
        matrix.check_format(full_check=True)
    return matrix


def _hdf5_loaders(root: Any, size: int) -> dict[str, Callable[[], Any]]:
    import h5py

    def read(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"variable {dataset.name!r} is kept in other files")
        limits.check_fits(dataset.nbytes, f"variable {dataset.name!r}")
        # HDF5 fills in what was never written; deflate shrinks by about a thousand at most.
        if dataset.nbytes > 8 * limits.FREE_DIMENSION + 1100 * size:
            raise InputError(f"it declares {dataset.nbytes:,} bytes, which it is too small to hold")
        return np.asarray(dataset[()])

    def load(node: Any) -> Any:
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if "MATLAB_sparse" not in node.attrs:
            return read(node).T if "MATLAB_class" in node.attrs else read(node)
        from scipy.sparse import csc_array

        indptr = read(node["jc"]).astype(np.int64)
        shape = (int(node.attrs["MATLAB_sparse"]), len(indptr) - 1)
        limits.check_declared(shape, size)
        if "data" not in node:
            return csc_array(shape)
        if node["data"].dtype.names:
            return read(node["data"])  # complex, which the caller refuses
        parts = (read(node["data"]), read(node["ir"]).astype(np.int64), indptr)
        return csc_array(parts, shape=shape)

    def numeric(node: Any) -> bool:
        kind = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
        is_array = isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs
        return is_array and kind.startswith(_MATLAB_NUMBERS)

    local = [name for name in root if isinstance(root.get(name, getlink=True), h5py.HardLink)]
    return {name: partial(load, root[name]) for name in local if numeric(root[name])}
