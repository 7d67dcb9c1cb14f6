"""AnnData, and the files of 10x Genomics' Cell Ranger. In all, A has a row for each cell."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files.cells import split
from l1dist._files.formats import tenx_matrices
from l1dist._files.matrix_market import read_matrix_market
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import read_lines, reading
from l1dist._files.variables import Loaders, Variable, needed


def read_anndata(path: FilePath) -> Any:
    anndata = needed("anndata", "anndata")
    with warnings.catch_warnings(action="ignore"):  # of older layouts, and of repeated names
        return anndata.read_zarr(path) if Path(path).is_dir() else anndata.read_h5ad(path)


def anndata_matrix(cells: Any, layer: str | None) -> Variable:
    """X, or the layer or `raw` that is named, with `obs` for its annotations."""
    holders = {"X": cells} if cells.X is not None else {}
    holders |= dict.fromkeys(filter(None, cells.layers), cells)
    holders |= {} if cells.raw is None else {"raw": cells.raw}
    name = layer or "X"
    if name not in holders:
        raise InputError(f"it has no matrix {name!r}; choose with --variable: {', '.join(holders)}")
    values = cells.layers[name] if layer and name in cells.layers else holders[name].X
    values = values.to_memory() if hasattr(values, "to_memory") else values
    rows, columns = (list(map(str, each)) for each in (cells.obs_names, holders[name].var_names))
    return Variable(values, rows, columns, cells.obs.reset_index(drop=True))


def read_tenx_folder(folder: Path, options: ReadOptions) -> Variable:
    """`matrix.mtx`, `barcodes.tsv` and `features.tsv` or `genes.tsv`, under any common prefix."""
    matrix, *others = tenx_matrices(folder)
    if others:
        raise InputError(f"it holds {matrix.name} and {others[0].name}; give each its own folder")
    prefix = matrix.name[: matrix.name.lower().rindex("matrix.mtx")]

    def column(stems: tuple[str, ...], place: int, count: int) -> list[str]:
        starts = tuple(f"{prefix}{stem}.tsv" for stem in stems)
        path = next((p for p in sorted(folder.iterdir()) if p.name.startswith(starts)), None)
        if path is None:
            raise InputError(f"it has {matrix.name} but no {starts[0]}; give the matrix's own path")
        rows = [split(line, "\t") for _, line in read_lines(path, options.encoding)]
        if len(rows) != count:
            raise InputError(f"{path.name} has {len(rows)} lines, where the matrix has {count}")
        return [row[min(place, len(row) - 1)] for row in rows]

    with reading(matrix):
        counts = read_matrix_market(matrix, ReadOptions(encoding=options.encoding))
    genes, cells = counts.shape
    return Variable(
        counts.T, column(("barcodes",), 0, cells), column(("features", "genes"), 1, genes)
    )


def tenx_loaders(root: Any, read: Callable[[Any], Any]) -> Loaders:
    """The matrix in Cell Ranger's .h5; before its version 3, one for each genome."""

    def load(group: Any) -> Variable:
        from scipy.sparse import csr_array

        genes = group["features/name" if "features" in group else "gene_names"]
        rows, columns = (
            np.char.decode(read(n).astype(bytes)).tolist() for n in (group["barcodes"], genes)
        )
        parts = tuple(read(group[name]) for name in ("data", "indices", "indptr"))
        return Variable(csr_array(parts, (len(rows), len(columns))), rows, columns)

    parts = {"barcodes", "data", "indices", "indptr", "shape"}
    groups = {name: node for name, node in root.items() if hasattr(node, "keys")}
    return {name: partial(load, group) for name, group in groups.items() if parts <= set(group)}
