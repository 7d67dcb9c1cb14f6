"""Writing any source to a matrix store, and spreading an array over a cluster."""

import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from l1dist._api import checks, labels
from l1dist._api.cohorts import for_everyone
from l1dist._api.genotype_stores import write_genotypes
from l1dist._api.reading import read_source
from l1dist._api.responses import two_classes
from l1dist._api.sources import is_dask_array, recognise, with_known_chunks
from l1dist._api.store_writer import Options, StoreWriter
from l1dist._errors import InputError
from l1dist._execution.cluster import connected
from l1dist._execution.runners import make_runner
from l1dist._files.factors import Encoding
from l1dist._files.options import ReadOptions
from l1dist._losses import LOSSES
from l1dist._options import check_choice
from l1dist._store.destination import drafting
from l1dist._store.groups import is_url, locate
from l1dist._store.read_cache import reading_once
from l1dist._store.spill import Spill
from l1dist._typing import Array, Location, MatrixLike, VectorLike

if TYPE_CHECKING:
    import dask.array


def ingest(
    source: MatrixLike,
    store: Location,
    b: VectorLike | None = None,
    *,
    names: Sequence[Any] | None = None,
    target: str | None = None,
    drop: Sequence[str] = (),
    dummies: bool = False,
    categorical: Sequence[str] = (),
    drop_missing: bool = False,
    transpose: bool = False,
    loss: str = "squared",
    overwrite: bool = False,
    sketch: bool | None = None,
    compress: bool = False,
    block_columns: int | None = None,
    progress: bool = False,
    client: Any = None,
    storage_options: dict[str, Any] | None = None,
) -> str:
    """Write a matrix to a Zarr store of column blocks, in bounded memory.

    The entries keep their type. Column means and norms are computed on the way. A source that is
    stored by rows passes through a scratch file of its own size, beside the store.

    Parameters
    ----------
    source : array, sparse matrix, DataFrame, DataArray, Dask or Zarr array, or path
        The m x n matrix, a data file that holds it, or another store. PLINK's .bed and .pgen files,
        or a list of them, give a store of two bits an entry.
    store : path or URL
    b : array_like of shape (m,) or (m, k), or path
        Kept in the store, so that solves need not be given it.
    names : sequence, length n
        Column names; by default those of the source.
    target, drop
        For a data file: the column that holds b, and columns to leave out.
    dummies, categorical, drop_missing, transpose
        For a data file, as the command's options: make 0/1 columns of all text columns, or of the
        named ones; leave out rows with a missing value; take the file's rows as the features.
    loss : {"squared", "logistic"}
        The second lets b be two classes of text. The store keeps them as 0 and 1, with their names.
    overwrite : bool
        Replace an existing store. The old one goes only once the new is whole.
    sketch : bool
        Add the int8 copy from which most scans are answered. By default, for dense floats.
    compress : bool
        Compress with Zstandard: smaller, but far slower to scan and to gather from.
    block_columns : int
        Columns to a block; by default about 32 MB.
    progress, client, storage_options
        As for `lasso`. The workers write a Dask array that is chunked by columns.

    Returns
    -------
    str
        The store's location, which `lasso` takes as A.

    Examples
    --------
    >>> import tempfile, numpy as np, l1dist
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     store = l1dist.ingest(np.eye(3), f"{folder}/A.zarr", [3.0, 0.5, -2.0])
    ...     l1dist.lasso(store, lam=1.0).x.round(9)
    array([ 2.,  0., -1.])
    """
    check_choice("loss", loss, LOSSES)
    if block_columns is not None:
        block_columns = checks.count("block_columns", block_columns, 1)
    options = Options(overwrite, sketch, compress, block_columns, progress, client, storage_options)
    reading = ReadOptions(
        target,
        drop,  # type: ignore[arg-type]
        dummies=dummies,
        categorical=categorical,  # type: ignore[arg-type]
        drop_missing=drop_missing,
        transpose=transpose,
        classes=() if LOSSES[loss].classifies else None,
    )
    return write_store(source, store, b, names, reading, options)


def spread(A: MatrixLike, *, client: Any = None) -> "dask.array.Array":
    """Send an array's column blocks to the workers once, to be solved on many times.

    Parameters
    ----------
    A : array or sparse matrix
    client : Dask client
        By default the current one. The blocks last as long as the result and their workers.

    Returns
    -------
    dask.array.Array
    """
    from l1dist._matrices.tiled import scattered

    data = recognise(A).data
    if not isinstance(data, np.ndarray) and not scipy.sparse.issparse(data):
        raise InputError(
            "spread takes an array in memory; stores and Dask arrays need no spreading"
        )
    if isinstance(client, str):
        raise InputError("spread needs a client that stays open, not an address")
    with connected(client) as connection:
        if connection is None:
            raise InputError("spread needs a Dask cluster; give client=")
        return scattered(data, connection)


def write_store(
    source: Any,
    store: Any,
    b: Any,
    names: Any,
    reading: ReadOptions,
    options: Options,
    say: Callable[[str], None] = lambda message: None,
) -> str:
    location = locate(store)
    if is_url(location) and isinstance(source, str) and f"{source}/".startswith(f"{location}/"):
        raise InputError(f"{location} cannot be rewritten from itself; ingest to another URL")
    with (
        drafting(location, options.overwrite, options.storage_options) as draft,
        tempfile.TemporaryFile(dir=None if is_url(location) else Path(location).parent) as scratch,
        connected(options.client) as client,
        reading_once(),
    ):
        writer = StoreWriter(draft, Spill(scratch), make_runner(client), options)
        found = read_source(
            source,
            b,
            reading,
            writer.spill,
            progress=options.progress,
            storage_options=options.storage_options,
            say=say,
        )
        if b is None or isinstance(b, str | os.PathLike):
            b = found.b
        elif found.cohort is not None:
            b = for_everyone("b", b, found.cohort.people)
        else:
            labels.check_aligned("b", b, found.row_labels, "rows")
        data = with_known_chunks(found.data, client) if is_dask_array(found.data) else found.data
        encoding = found.encoding or Encoding()
        encoding = encoding if names is None else Encoding(classes=encoding.classes)
        if b is not found.b:
            encoding = replace(encoding, classes=None)
        if reading.classes is not None and b is not None and np.asarray(b).dtype.kind in "OSUT":
            b, words = _numbered_classes(b)
            encoding = replace(encoding, classes=words)
        attributes = encoding.attributes()
        if found.cohort is not None:
            if names is not None:
                raise InputError("genotypes keep the IDs of their variants, so they take no names")
            b = None if b is None else np.array(checks.real_array("b", b), float)
            write_genotypes(draft, found, b, attributes, options)
            return str(location)
        with labels.naming_entries(found.row_labels, found.names):
            writer.write(data, b, found.names if names is None else list(names), attributes)
    return str(location)


def _numbered_classes(b: Any) -> tuple[Array, list[str]]:
    """b as 0 and 1, with NaN where it is missing; and the words that they stand for."""
    from pandas import isna

    values = np.asarray(b)
    numbers, known = np.full(values.shape, np.nan), ~isna(values)
    signs, classes = two_classes(values[known])
    numbers[known] = signs > 0
    return numbers, [*map(str, classes)]
