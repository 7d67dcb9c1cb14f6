"""A graph that is read and checked once."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1dist._errors import InputError
from l1dist._files.edges import assemble, label_array
from l1dist._files.graphs import open_graph
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.outputs import check_output
from l1dist._files.text import reading
from l1dist._files.weights import usable_weights
from l1dist._pagerank.labels import Labels
from l1dist._pagerank.links import Links, mapped
from l1dist._pagerank.residence import Residences
from l1dist._pagerank.sources import Source, from_matrix, from_object
from l1dist._typing import Array


class Graph:
    """A graph that is read and checked once, for many calls of `pagerank`.

    It keeps its own copy of the links, and each layout that a query has needed. Several threads
    may use it at once, and it goes to each worker of a cluster once.

    Parameters
    ----------
    source : matrix, table, NetworkX or igraph graph, or path
        Anything that `pagerank` takes as a graph.
    undirected : bool, optional
        Whether each edge runs both ways. The default is what the source declares, and directed
        where it declares nothing.
    save : path, optional
        Write the graph to this ``.zarr`` store, and map it from there. An edge list in a file is
        never held in memory.

    Attributes
    ----------
    nodes : ndarray
        The label of each node, in the order of `reset` and of the columns of `scores`.

    Examples
    --------
    >>> from l1dist import Graph, pagerank
    >>> graph = Graph([[0, 1, 1], [0, 0, 0], [0, 0, 0]], undirected=True)
    >>> graph
    Graph(3 nodes, 4 links)
    >>> pagerank(graph, reset=[0, 1, 1], alpha=0.5).scores.toarray().round(3)
    array([[0.333, 0.333, 0.333]])
    """

    def __init__(
        self, source: Any, undirected: bool | None = None, *, save: FilePath | None = None
    ) -> None:
        check_store_path(save)
        self._hold(*_load(source, undirected, save, DEFAULTS, None, copy=True))

    def _hold(self, links: Links, labels: Labels) -> None:
        self._links, self._labels = links, labels
        self._residences = Residences(links)

    @property
    def nodes(self) -> Array:
        return self._labels.values

    def __repr__(self) -> str:
        return f"Graph({self._links.size} nodes, {len(self._links.out.targets)} links)"

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_parts, (self._links, self._labels)


def _from_parts(links: Links, labels: Labels) -> Graph:
    graph = Graph.__new__(Graph)
    graph._hold(links, labels)
    return graph


def as_graph(
    source: Any,
    undirected: bool | None,
    save: FilePath | None = None,
    options: ReadOptions = DEFAULTS,
    storage_options: dict[str, Any] | None = None,
) -> Graph:
    """The graph of one call, which may share its memory with `source`."""
    if isinstance(source, Graph) and not undirected and save is None:
        return source
    return _from_parts(*_load(source, undirected, save, options, storage_options, copy=False))


def check_store_path(save: FilePath | None) -> None:
    """Refuse a path at which no graph could be stored, before the graph is read."""
    if save is not None:
        from l1dist._store.graph import check_replaceable

        check_replaceable(check_output(save, (".zarr",)))


def _load(
    source: Any,
    undirected: bool | None,
    save: FilePath | None,
    options: ReadOptions,
    storage_options: dict[str, Any] | None,
    *,
    copy: bool,
) -> tuple[Links, Labels]:
    if not isinstance(undirected, bool | np.bool_ | int | None):
        raise InputError(f"undirected must be True, False or None, not {undirected!r}")
    if isinstance(source, Graph):
        links, labels = _directed_as(source._links, source._labels, undirected)
    elif not isinstance(source, str | os.PathLike):
        links, labels = _checked(from_object(source, undirected), copy and sp.issparse(source))
    elif _is_store(path := os.fspath(source)):
        links, labels = _from_store(path, undirected, storage_options)
    else:
        with reading(path):
            content = open_graph(path, options, undirected)
        if save is not None and not isinstance(content, tuple):
            from l1dist._store.edge_runs import store_edge_list

            return _from_store(store_edge_list(path, content, undirected, save), None, None)
        with reading(path):
            content = content if isinstance(content, tuple) else assemble(content, undirected)
        links, labels = _checked(Source(*content))
    if save is not None:
        from l1dist._store.graph import write_graph_store

        links = mapped(write_graph_store(save, [links.out], labels.values))
    return links, labels


def _checked(source: Source, copy: bool = False) -> tuple[Links, Labels]:
    adjacency = source.adjacency.copy() if copy else source.adjacency
    links = Links((adjacency.indptr, adjacency.indices, usable_weights(adjacency, source.labels)))
    values = np.arange(links.size) if source.labels is None else label_array(source.labels)
    return links, Labels(values, or_position=source.is_square_table)


def _is_store(path: str) -> bool:
    is_zarr = path.rstrip("/").lower().endswith(".zarr") or "://" in path
    return is_zarr or os.path.exists(os.path.join(path, "zarr.json"))


def _from_store(
    path: str, undirected: bool | None, storage_options: dict[str, Any] | None
) -> tuple[Links, Labels]:
    from l1dist._store.graph import open_graph_store, read_matrix_store

    if (matrix := read_matrix_store(path, storage_options)) is not None:
        return _checked(from_matrix(*matrix, undirected))
    address, labels = open_graph_store(path)
    return _directed_as(mapped(address), Labels(labels), undirected)


def _directed_as(links: Links, labels: Labels, undirected: bool | None) -> tuple[Links, Labels]:
    """A graph that was prepared before, made undirected if that is asked and it is not yet."""
    if not undirected:
        return links, labels
    indptr, targets, weights = links.out
    adjacency = sp.csr_array((weights, targets, indptr), (links.size,) * 2, copy=True)
    if not (adjacency != adjacency.T).nnz:
        return links, labels
    return _checked(from_matrix(adjacency, labels.values, True))[0], labels
