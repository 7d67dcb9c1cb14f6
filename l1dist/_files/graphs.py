"""Graph files of every format."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files.adjacency import text_adjacency
from l1dist._files.arrays import open_variables
from l1dist._files.edge_lists import lists_attributes, parquet_edges, text_edges
from l1dist._files.edges import Edges, assemble
from l1dist._files.formats import detect
from l1dist._files.graph_formats import graph_format, read_format
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.seeds import read_seeds
from l1dist._files.text import first_bytes, reading
from l1dist._files.weights import check_weights
from l1dist._typing import Array

__all__ = ["open_graph", "read_graph", "read_seeds", "symmetrised"]


def read_graph(
    path: FilePath, options: ReadOptions = DEFAULTS, undirected: bool | None = False
) -> tuple[Any, Array]:
    """The CSR adjacency (row = source, repeated edges summed) and the nodes' labels.

    Labels are int64 if each is an integer written plainly, and text otherwise, so 007 is not 7.
    With `undirected=None`, edges run as the file declares.
    """
    with reading(path):
        content = open_graph(path, options, undirected)
        return content if isinstance(content, tuple) else assemble(content, undirected)


def open_graph(
    path: FilePath, options: ReadOptions, undirected: bool | None
) -> tuple[Any, Array] | Iterator[Edges]:
    """As `read_graph`, but an edge list is left as its blocks, still to be read."""
    if name := graph_format(path):
        return read_format(path, name, options, undirected)
    kind = detect(path, options)
    if kind == "parquet":
        return parquet_edges(path, options)
    if kind in ("text", "xlsx", "svmlight"):  # labels with colons can look like svmlight
        workbook = kind == "xlsx"
        may_be_table = workbook or not lists_attributes(path, options)
        square = text_adjacency(path, options, workbook=workbook) if may_be_table else None
        if square is None:
            return text_edges(path, options, workbook=workbook)
        adjacency, labels = square
    else:
        with open_variables(path, kind, options) as variables:
            matrix = variables.load(variables.main(options.variable, ("a", "adjacency")))
        adjacency, labels = _from_matrix(matrix)
        if kind == "mtx" and re.match(rb"(?i).*\ssymmetric", first_bytes(path, 200)):
            return adjacency, labels  # each edge already runs both ways
    return symmetrised(adjacency) if undirected else adjacency, labels


def symmetrised(adjacency: Any) -> Any:
    """The adjacency with each edge running both ways. A loop still counts once."""
    import scipy.sparse as sp

    without_loops = sp.triu(adjacency, 1, "csr") + sp.tril(adjacency, -1, "csr")
    return sp.csr_array(adjacency + without_loops.T)


def _from_matrix(matrix: Any) -> tuple[Any, Array]:
    from scipy.sparse import coo_array

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {matrix.shape}")
    if matrix.dtype.kind == "c":
        raise InputError("the graph has complex edge weights")
    edges = coo_array(matrix, dtype=np.float64)
    check_weights(edges.data, lambda k: f"edge {edges.row[k]} -> {edges.col[k]}")
    return edges.tocsr(), np.arange(matrix.shape[0], dtype=np.int64)
