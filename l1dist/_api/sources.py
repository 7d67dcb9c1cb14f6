"""Recognising the many things that may be passed as A."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from l1dist._api.checks import check_real, real_array
from l1dist._api.frames import as_pandas, frame_entries
from l1dist._api.frames import is_a as is_a
from l1dist._errors import InputError, non_finite, unknown
from l1dist._execution.cluster import connected
from l1dist._execution.runners import make_runner
from l1dist._files import limits
from l1dist._files.factors import Encoding
from l1dist._files.formats import folder_format
from l1dist._files.packing import unpacked
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns
from l1dist._matrices.memory import in_memory
from l1dist._matrices.operator import Operator
from l1dist._matrices.realified import Interleaved, Realified, RealifiedOperator, interleaved
from l1dist._matrices.sparse import SparseColumns
from l1dist._matrices.stored import Stored
from l1dist._store.genotypes import Cohort, ColumnStore, Genotypes
from l1dist._store.groups import locate, open_node
from l1dist._store.matrix import MatrixStore
from l1dist._store.plain_arrays import stored_size, with_tiles_kept
from l1dist._store.plink_files import open_plink, plink_paths
from l1dist._typing import Array


@dataclass(frozen=True)
class Source:
    """A, without its labels: an array, sparse matrix, operator, Dask array or `ColumnStore`."""

    data: Any
    b: Array | None = None
    names: Sequence[Any] | None = None
    row_labels: Any = None
    numbered: Any = None
    """The columns 0, 1, 2... of a frame, which are labels to align by but no names to report."""
    annotations: Any = None
    """The `obs` of an AnnData."""
    encoding: Encoding | None = None
    """How a data file was read."""
    cohort: Cohort | None = None
    """The people and variants of genotypes."""

    @property
    def column_labels(self) -> Any:
        return self.numbered if self.names is None else self.names

    def annotation(self, name: str) -> Any:
        """The b that is given by its name."""
        if self.annotations is None:
            raise InputError(f"b must be a vector, not {name!r}")
        if name not in self.annotations:
            raise unknown("column of obs", name, map(str, self.annotations))
        return self.annotations[name]


def is_dask_array(value: Any) -> bool:
    return is_a(value, "dask.array", "Array")


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "rmatvec")


def is_complex(data: Any) -> bool:
    return np.dtype(getattr(data, "dtype", None) or float).kind == "c"


def real_form(data: Any) -> Any:
    """What holds a source's entries, be they complex or not."""
    return data.real if isinstance(data, Interleaved) else data


def is_local(data: Any) -> bool:
    return not isinstance(real_form(data), ColumnStore) and not is_dask_array(real_form(data))


def with_real_rows(data: Any) -> Any:
    """Complex data with two real rows for each of its own."""
    if not is_dask_array(data):
        return data.real if isinstance(data, Interleaved) else interleaved(data)
    from l1dist._matrices.tiled import plain_tile

    chunks = tuple(2 * size for size in data.chunks[0]), data.chunks[1]
    meta = interleaved(plain_tile(data._meta))
    return data.map_blocks(lambda tile: interleaved(plain_tile(tile)), chunks=chunks, meta=meta)


def recognise(A: Any, storage_options: dict[str, Any] | None = None, name: str = "A") -> Source:
    if isinstance(A, Source):
        return A
    if type(A) is np.ndarray and A.ndim == 2 and A.size and A.dtype.kind in "biuf":
        return Source(A)
    source = _unlabelled(A, storage_options, name)
    data = source.data
    if isinstance(data, ColumnStore | Interleaved):
        return source
    if is_a(data, "zarr", "Array") or is_dask_array(data) or scipy.sparse.issparse(data):
        check_real(name, data.dtype, complex_too=name == "A")
    elif is_operator(data):
        check_real(name, getattr(data, "dtype", None) or float, complex_too=name == "A")
    elif hasattr(data, "to_scipy_sparse"):
        return replace(source, data=recognise(data.to_scipy_sparse()).data)
    else:
        data = real_array(name, data, complex_too=name == "A")
    if len(data.shape) != 2:
        raise InputError(f"{name} must have two dimensions, but has shape {tuple(data.shape)}")
    if 0 in data.shape:
        data = np.zeros(
            np.nan_to_num(data.shape).astype(int), complex if is_complex(data) else float
        )
    elif is_a(data, "zarr", "Array"):
        data = _from_zarr_array(data)
    return replace(source, data=data)


def _unlabelled(A: Any, options: dict[str, Any] | None, name: str) -> Source:
    if paths := plink_paths(A):
        files, people, variants, trait = open_plink(paths)
        return Source(
            Genotypes(files), trait, variants.ids.tolist(), cohort=Cohort(people, variants)
        )
    if isinstance(A, str | os.PathLike):
        location = locate(A)
        if kind := os.path.isdir(location) and folder_format(Path(location)):
            if kind == "anndata":
                from l1dist._files.single_cell import read_anndata

                return _from_anndata(read_anndata(location))
            raise InputError(f"{location} is a folder of data files; `ingest` makes a store of it")
        return _from_zarr_node(open_node(location, options), location, options)
    if is_a(A, "zarr", "Group"):
        root = getattr(A.store, "root", None)
        if root is None:
            raise InputError("give the path or URL of the store, not an open Zarr group")
        return _from_zarr_node(A, locate(root / A.path), options)
    if is_a(A, "xarray", "Dataset"):
        if "AT" not in A:
            return _unlabelled(A.to_dataarray("feature").T, options, name)
        source = _unlabelled(A["AT"], options, name)
        names = A["feature_name"].values.tolist() if "feature_name" in A else None
        return replace(source, b=A["b"].values if "b" in A else None, names=names)
    if is_a(A, "xarray", "DataArray"):
        A = A.T if A.dims == ("feature", "sample") else A
        labels = [A.indexes.get(dimension) for dimension in A.dims] if A.ndim == 2 else [None] * 2
        return Source(A.data, None, None if labels[1] is None else labels[1].tolist(), labels[0])
    if is_a(A, "anndata", "AnnData"):
        return _from_anndata(A)
    if (frame := as_pandas(A)) is not None:
        return _from_frame(frame, name, indexed=frame is A or frame.index.dtype.kind != "i")
    return Source(A.to_dask_array() if hasattr(A, "to_dask_array") else A)


def _from_zarr_node(node: Any, location: str, options: dict[str, Any] | None) -> Source:
    if is_a(node, "zarr", "Array"):
        return Source(node)
    store = MatrixStore(node, location, options)
    data: Any
    data, cohort = (Genotypes(store), Cohort.of(store)) if store.packed else (store, None)
    data = Interleaved(store) if store.attributes.get("complex") else data
    names = cohort.variants.ids.tolist() if cohort else store.names
    return Source(data, store.b, names, encoding=Encoding.of(store.attributes), cohort=cohort)


def _from_frame(frame: Any, name: str, *, indexed: bool) -> Source:
    import pandas

    named = not frame.columns.equals(pandas.RangeIndex(len(frame.columns)))
    return Source(
        frame_entries(frame, name),
        names=frame.columns.tolist() if named else None,
        row_labels=frame.index if indexed else None,
        numbered=None if named else frame.columns,
    )


def _from_anndata(cells: Any) -> Source:
    if cells.X is None:
        raise InputError("the AnnData has no X; pass one of its layers")
    data = cells.X.to_memory() if hasattr(cells.X, "to_memory") else cells.X
    return Source(data, None, cells.var_names.tolist(), cells.obs_names, annotations=cells.obs)


def _from_zarr_array(array: Any) -> Any:
    from l1dist._matrices.tiled import from_zarr

    if array.size > limits.FREE_DIMENSION:
        limits.check_stored(array.shape, stored_size(array))
    attributes = dict(array.attrs)
    if "_ARRAY_DIMENSIONS" in attributes:  # in Zarr 2, xarray marks missing values by the fill
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    return unpacked(from_zarr(with_tiles_kept(array)), attributes)


def with_known_chunks(array: Any, client: Any) -> Any:
    if not np.isnan(array.shape).any():
        return array
    from l1dist._matrices.tiled import measured

    with closing(make_runner(client)) as runner:
        return measured(array, runner)


@contextmanager
def opened(data: Any, client: Any, *, complex_too: bool = False) -> Iterator[Matrix]:
    """The matrix for a source's data, served by the `client=` keyword.

    An array in memory is fastest where it is, so it moves to a cluster only if one is named.
    """
    if is_complex(data):
        check_real("A", data.dtype, complex_too=complex_too)
        with _opened_complex(data, client) as realified:
            yield realified
        return
    if type(data) is np.ndarray and client is None:
        yield in_memory(data)
        return
    if is_operator(data):
        yield Operator(data)
        return
    local = is_local(data)
    if local and (client is None or client is False or 0 in data.shape):
        yield in_memory(data)
        return
    with connected(client) as connection:
        matrix: Matrix
        if isinstance(data, MatrixStore):
            matrix = Stored(data, make_runner(connection))
        elif isinstance(data, Genotypes):
            from l1dist._matrices.genotypes import StoredGenotypes

            matrix = StoredGenotypes(data, make_runner(connection))
        elif local:
            from l1dist._matrices.sent import Sent

            matrix = Sent(data, make_runner(connection))
        else:
            from l1dist._matrices.tiled import Tiled

            data = with_known_chunks(data, connection)
            empty = 0 in data.shape
            matrix = (
                in_memory(np.zeros(data.shape)) if empty else Tiled(data, make_runner(connection))
            )
        with closing(matrix):
            yield matrix


@contextmanager
def _opened_complex(data: Any, client: Any) -> Iterator[Matrix]:
    if is_operator(data):
        yield RealifiedOperator(data)
        return
    by_rows = isinstance(data, np.ndarray) and data.flags.c_contiguous and data.dtype.isnative
    by_rows = by_rows and data.itemsize <= 16
    real = np.asarray(data).view(data.real.dtype) if by_rows else with_real_rows(data)
    with opened(real, client) as base:
        yield Realified(base, by_rows=by_rows)


def sparse_copy(
    A: Any, client: Any, storage_options: dict[str, Any] | None, name: str = "A"
) -> Any:
    """Any kind of matrix as a new CSC array of finite float64, with sorted and distinct entries."""
    data = recognise(A, storage_options, name).data
    check_real(name, getattr(data, "dtype", None) or float)
    if scipy.sparse.issparse(data):
        copy = scipy.sparse.csc_array(data.astype(float, copy=True))
    else:
        with opened(data, False if isinstance(data, np.ndarray) else client) as matrix:
            pieces = matrix.visit(_compressed, np.arange(matrix.shape[1]), lambda piece: None)
        copy = scipy.sparse.hstack(pieces, "csc")
    copy.sum_duplicates()
    for entry in np.flatnonzero(~np.isfinite(copy.data))[:1]:
        column = np.searchsorted(copy.indptr, entry, "right") - 1
        raise non_finite(name, copy.data[entry], copy.indices[entry], column)
    return copy


def _compressed(columns: Columns, _own: None, _shared: None) -> Any:
    if isinstance(columns, SparseColumns):
        return scipy.sparse.csc_array(columns.matrix)
    return scipy.sparse.csc_array(columns.dense())
