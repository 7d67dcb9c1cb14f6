"""A checked graph, from whatever the user gave."""

from __future__ import annotations

import os
import sys
import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1dist._errors import InputError
from l1dist._execution.threads import map_threads
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._kernels.pagerank_local import OutLinks
from l1dist._kernels.pagerank_sweeps import InLinks, reverse
from l1dist._typing import Array

_CACHED_WEIGHTS = 2**17
_EXTREME_WEIGHT = 1e280  # beyond it and its inverse, sums overflow and products lose digits


class Graph:
    """Weighted out-links, as given: rows are normalised only when a solver reaches them.

    A graph that is mapped from `store` travels to a worker as that path alone.
    """

    def __init__(self, arrays: tuple[Array, Array, Array], store: str | None = None) -> None:
        # One set of types, read-only as a mapped file is, so that each kernel compiles once.
        types = (np.int64, np.int32, np.float64)
        views = [np.ascontiguousarray(a, t).view() for a, t in zip(arrays, types, strict=True)]
        for view in views:
            view.flags.writeable = False
        self.links = OutLinks(*views)
        self.size = len(self.links.indptr) - 1
        self.store = store
        self._lock = threading.Lock()
        self._reversed: tuple[float, InLinks] | None = None

    def in_links(self, alpha: float) -> InLinks:
        """αHᵀ, built by the first seed in this process that needs a sweep."""
        with self._lock:
            if self._reversed is None or self._reversed[0] != alpha:
                self._reversed = alpha, reverse(*self.links, alpha)
            return self._reversed[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return (_mapped, (self.store,)) if self.store else (Graph, (tuple(self.links),))


def _mapped(store: str) -> Graph:
    from l1dist._store.graph import map_links

    return Graph(map_links(store), store)


def as_graph(
    source: Any, undirected: bool, save: FilePath | None = None, options: ReadOptions = DEFAULTS
) -> tuple[Graph, Array]:
    """The graph, and the label of each node; with `save`, also written to that store."""
    labels = store = None
    networkx = sys.modules.get("networkx")
    if networkx is not None and isinstance(source, networkx.Graph):
        undirected = undirected and source.is_directed()
        source, labels = _from_networkx(source)
    elif isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        from l1dist._files.graphs import read_frame

        source, labels = read_frame(source) or (source, None)
    elif isinstance(source, str | os.PathLike):
        source, labels, store = _from_path(os.fspath(source), options)
    adjacency = _as_csr(source, labels)
    if undirected:
        _check_weights(adjacency, labels)
        adjacency, store = sp.csr_array(adjacency + _without_loops(adjacency).T), None
    weights = _usable_weights(adjacency, labels)
    if weights is not adjacency.data:
        store = None
    graph = Graph((adjacency.indptr, adjacency.indices, weights), store)
    labels = np.arange(graph.size) if labels is None else label_array(labels)
    if save is not None:
        from l1dist._store.graph import write_graph_store

        graph = _mapped(write_graph_store(save, graph.links, labels))
    return graph, labels


def label_array(labels: Any) -> Array:
    """Labels as integers if all are, else as objects, so that none changes its type."""
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "iuO":
        return labels
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    if all(isinstance(label, int | np.integer) and abs(int(label)) < 2**63 for label in labels):
        return np.array(labels, np.int64)
    return np.fromiter(labels, object, len(labels))


def _usable_weights(adjacency: sp.csr_array, labels: Any) -> Array:
    """The weights, checked, and with each row scaled by its largest if any is extreme."""
    weights = adjacency.data

    def ordinary(first: int) -> bool:
        part = weights[first : first + _CACHED_WEIGHTS]
        least = part.min() or part.min(initial=1, where=part != 0)
        return bool(least >= 1 / _EXTREME_WEIGHT and part.max() <= _EXTREME_WEIGHT)

    # On a large graph this pass is a good part of a small batch's time in the sparse form.
    if all(map_threads(ordinary, range(0, len(weights), _CACHED_WEIGHTS))):
        return weights
    _check_weights(adjacency, labels)
    degrees = np.diff(adjacency.indptr)
    peaks = np.maximum.reduceat(weights, adjacency.indptr[:-1][degrees > 0])
    return weights / np.repeat(np.where(peaks > 0, peaks, 1), degrees[degrees > 0])


def _without_loops(adjacency: sp.csr_array) -> sp.csr_array:
    return sp.triu(adjacency, 1, "csr") + sp.tril(adjacency, -1, "csr")


def _from_path(path: str, options: ReadOptions) -> tuple[Any, Any, str | None]:
    if os.path.isdir(path) or path.rstrip("/").lower().endswith(".zarr"):
        from l1dist._store.graph import read_graph_store

        return read_graph_store(path)
    from l1dist._files.graphs import read_graph

    adjacency, labels = read_graph(path, options)
    return adjacency, labels, None


def _from_networkx(graph: Any) -> tuple[sp.coo_array, Array]:
    number = {node: index for index, node in enumerate(graph)}
    edges = [(number[u], number[v], w) for u, v, w in graph.edges(data="weight", default=1.0)]
    if not graph.is_directed():
        edges += [(v, u, w) for u, v, w in edges if u != v]
    sources, targets, weights = zip(*edges, strict=True) if edges else ((), (), ())
    try:
        values = np.array(weights, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the graph's edge weights must be real numbers: {error}") from None
    places = np.array([sources, targets], np.int64)
    return sp.coo_array((values, places), shape=(len(number),) * 2), label_array(list(number))


def _as_csr(matrix: Any, labels: Any) -> sp.csr_array:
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
            f"the graph must be a numeric adjacency matrix, a NetworkX graph, a path or a "
            f"DataFrame with the columns source and target; this {given} is none of them"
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
    _check_weights(entries, labels)
    return entries.tocsr()


def _check_weights(entries: Any, labels: Any) -> None:
    if entries.data.min(initial=0) >= 0 and entries.data.max(initial=0) < np.inf:
        return
    listed = entries.tocoo()
    bad = np.flatnonzero(~(np.isfinite(listed.data) & (listed.data >= 0)))[0]
    ends = [int(listed.row[bad]), int(listed.col[bad])]
    source, target = ends if labels is None else [labels[end] for end in ends]
    raise InputError(
        f"edge weights must be finite and not negative; the edge from {source} to {target} "
        f"has weight {listed.data[bad]}"
    )
