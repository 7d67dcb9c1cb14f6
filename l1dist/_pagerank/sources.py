"""A checked adjacency, from whatever object the user gave."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1dist._api.frames import is_a
from l1dist._errors import InputError
from l1dist._files.adjacency import check_distinct
from l1dist._files.edges import label_array
from l1dist._files.graph_formats import listed_adjacency, networkx_adjacency
from l1dist._files.graphs import symmetrised
from l1dist._files.weights import check_entries
from l1dist._pagerank import frames
from l1dist._typing import Array


class Source(NamedTuple):
    adjacency: sp.csr_array
    labels: Array | None
    is_square_table: bool = False


def from_object(source: Any, undirected: bool | None) -> Source:
    """The adjacency of a graph of another library, of a table, or of a matrix."""
    if is_a(source, "networkx", "Graph"):
        nodes = label_array(list(source))
        return Source(as_csr(networkx_adjacency(source, undirected, nodes), nodes), nodes)
    if is_a(source, "igraph", "Graph"):
        return _from_igraph(source, undirected)
    if (frame := frames.as_frame(source)) is None:
        return from_matrix(source, None, undirected)
    if frames.lists_edges(frame):
        return Source(*frames.from_edges(frame, undirected))
    return from_matrix(*frames.from_square(frame), undirected)._replace(is_square_table=True)


def from_matrix(matrix: Any, labels: Array | None, undirected: bool | None) -> Source:
    adjacency = as_csr(matrix, labels)
    if undirected:
        check_entries(adjacency, labels)
        adjacency = symmetrised(adjacency)
    return Source(adjacency, labels)


def _from_igraph(graph: Any, undirected: bool | None) -> Source:
    labels = np.arange(graph.vcount())
    if "name" in graph.vs.attributes():
        check_distinct(graph.vs["name"], "vertices")
        labels = label_array(graph.vs["name"])
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    weights = np.ones(len(ends))
    if "weight" in graph.es.attributes():
        weights = np.array([1.0 if w is None else w for w in graph.es["weight"]], object)
    mutual = bool(undirected) or not graph.is_directed()
    return Source(as_csr(listed_adjacency(ends, weights, mutual, labels), labels), labels)


def as_csr(matrix: Any, labels: Any) -> sp.csr_array:
    """A float64 CSR adjacency, which shares its memory with `matrix` where it can."""
    given = type(matrix).__name__
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError("the adjacency matrix has rows of different lengths") from None
    if matrix.dtype.kind == "c":
        raise InputError("the graph has complex edge weights")
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
        raise InputError(
            f"the graph must be a numeric adjacency matrix, a NetworkX or igraph graph, a path or "
            f"a table with the columns source and target; this {given} is none of them"
        )
    n = matrix.shape[0]
    if matrix.shape != (n, n) or not 0 < n < 2**31:
        raise InputError(
            f"the adjacency matrix must be square, with 1 to 2³¹ − 1 nodes; "
            f"its shape is {matrix.shape}"
        )
    if not sp.issparse(matrix):
        matrix = sp.coo_array(matrix.astype(float))
    if matrix.format == "csr":
        parts = (matrix.data.astype(float, copy=False), matrix.indices, matrix.indptr)
        try:
            entries = sp.csr_array(parts, shape=(n, n))
            entries.check_format()
        except ValueError as error:
            raise InputError(f"the adjacency matrix is malformed: {error}") from None
        return entries
    # Repeated edges are summed only after this, so that none overflows or hides a negative one.
    listed = matrix.tocoo()
    entries = sp.coo_array((listed.data.astype(float), (listed.row, listed.col)), shape=(n, n))
    check_entries(entries, labels)
    return entries.tocsr()
