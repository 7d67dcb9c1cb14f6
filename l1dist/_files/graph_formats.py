"""GML, GraphML and Pajek files, which NetworkX parses, and NetworkX's graphs."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits, numerals
from l1dist._files.cells import split
from l1dist._files.edges import adjacency_of, both_ways, typed_labels
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import first_bytes, open_binary, read_lines
from l1dist._files.weights import check_weights
from l1dist._typing import Array

_GML = re.compile(r'\A(?:\s++|#.*+|[A-Za-z]\w*+[ \t]++(?:"[^"]*+"|[\d.]++))*+graph\s*\[')
_GRAPHML = re.compile(r"\s*<(?s:.*)?graphml[\s>]")
_PAJEK = re.compile(r"(?:\s++|%.*+)*+\*(network|vertices)\s", re.I)


def graph_format(path: FilePath) -> str | None:
    """The name of the file's format, if it is one of these."""
    start = first_bytes(path, 2**14).lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
    formats = {"GML": _GML, "GraphML": _GRAPHML, "Pajek": _PAJEK}
    return next(
        (name for name, mark in formats.items() if mark.match(start.decode("latin1"))), None
    )


def read_format(
    path: FilePath, kind: str, options: ReadOptions, undirected: bool | None
) -> tuple[Any, Array]:
    """The adjacency and the labels, in the file's order of nodes."""
    import networkx as nx

    lines = (line for _, line in read_lines(path, options.encoding))
    try:
        if kind == "Pajek":
            return _pajek(lines, undirected)
        if kind == "GML":  # NetworkX refuses repeated edges unless the file announces them
            text = re.sub(r"\bmultigraph\s+[01]\b", "", "\n".join(lines))
            graph = nx.parse_gml(_GML.sub(r"\g<0> multigraph 1 ", text), label=None)
        else:
            with open_binary(path) as file:
                graph = nx.read_graphml(file, force_multigraph=True)
    except (nx.NetworkXError, SyntaxError) as error:
        raise InputError(f"it is not valid {kind}: {error}") from None
    # GML's ids are serial numbers. GraphML's are the nodes' names, unless a program made them up.
    made_up = kind == "GML" or all(re.fullmatch(r"n\d+", node) for node in graph)
    candidates = ("label", "name") if kind == "GML" else ("name", "label") if made_up else ()
    names = ([name for _, name in graph.nodes(data=key)] for key in candidates)
    labels = _first_distinct([*names, list(graph)])
    weight = _weight_attribute(graph, options.weight_column)
    default = graph.graph.get("edge_default", {}).get(weight, 1.0)
    return networkx_adjacency(graph, undirected, labels, weight, default), labels


def networkx_adjacency(
    graph: Any, undirected: bool | None, labels: Array, weight: str = "weight", default: float = 1.0
) -> Any:
    """An undirected graph's edges have no first end, so they run both ways whatever is asked."""
    number = {node: index for index, node in enumerate(graph)}
    edges = [(number[u], number[v], w) for u, v, w in graph.edges(data=weight, default=default)]
    ends = np.array([edge[:2] for edge in edges], np.int64).reshape(-1, 2)
    mutual = bool(undirected) or not graph.is_directed()
    return listed_adjacency(ends, [edge[2] for edge in edges], mutual, labels)


def listed_adjacency(ends: Array, weights: Any, mutual: Array | bool, labels: Array) -> Any:
    """The adjacency of edges whose `ends` are pairs of node numbers."""
    try:
        values = np.array(weights, float).reshape(len(ends))
    except (TypeError, ValueError) as error:
        raise InputError(f"the graph's edge weights must be real numbers: {error}") from None
    check_weights(values, lambda k: "the edge from {} to {}".format(*labels[ends[k]]))
    return adjacency_of(*both_ways(ends[:, 0], ends[:, 1], values, mutual), (len(labels),) * 2)


def _first_distinct(candidates: Iterable[Sequence[object]]) -> Array:
    """The first list that gives each node a label of its own."""
    for names in candidates:
        if not names:
            raise InputError("it holds no nodes")
        if None not in names and "" not in names:
            labels = typed_labels(list(map(str, names)))
            if len(np.unique(labels)) == len(labels):
                return labels
    raise InputError("two of its nodes have the same id")


def _weight_attribute(graph: Any, asked: str | None) -> str:
    present = {name for *_, attributes in graph.edges(data=True) for name in attributes}
    present.update(graph.graph.get("edge_default", {}))
    if asked is not None and asked not in present:
        raise InputError(f"no edge has the attribute {asked!r}")
    usual = (name for name in ("weight", "Weight", "value") if name in present)
    return asked or next(usual, "weight")


def _pajek(lines: Iterable[str], undirected: bool | None) -> tuple[Any, Array]:
    """NetworkX is given one section at a time: it would take all for the kind of the first."""
    import networkx as nx

    sections: list[tuple[list[str], list[list[str]]]] = []
    for line in map(str.strip, lines):
        if line.startswith("*"):
            sections.append((line.lower().split(), []))
        elif not line.startswith("%"):
            sections[-1][1].append(split(line, " "))
    declared = [section for section in sections if section[0][0] == "*vertices"]
    if len(declared) != 1 or len(declared[0][0]) < 2 or not declared[0][0][1].isdecimal():
        raise InputError("a Pajek file must hold one network, with a line such as *Vertices 34")
    n, vertices = int(declared[0][0][1]), declared[0][1]
    limits.check_fits(400 * n, "the list of vertices")
    number = {str(node + 1): node for node in range(n)}
    names = {row[0]: row[1] for row in vertices if len(row) > 1}
    labels = _first_distinct([[names.get(node, node) for node in number], list(number)])
    edges = []
    for (kind, *_), rows in sections:
        if kind not in ("*network", "*vertices"):
            arcs = nx.parse_pajek(["*vertices 0", "*arcs", *_pajek_arcs(kind, rows, number)])
            mutual = kind.startswith("*edges") if undirected is None else undirected
            edges += [(number[u], number[v], w, mutual) for u, v, w in arcs.edges(data="weight")]
    table = np.array(edges, float).reshape(-1, 4)
    return listed_adjacency(table[:, :2].astype(int), table[:, 2], table[:, 3] > 0, labels), labels


def _pajek_arcs(kind: str, rows: list[list[str]], known: Mapping[str, int]) -> Iterator[str]:
    """Each edge of a section as `source target weight`. NetworkX passes over faulty lines."""
    for place, row in enumerate(rows, 1):
        if kind in ("*arcs", "*edges"):
            weighted = len(row) > 2 and not (row[2].isalpha() and len(row) > 3)  # as in `c Blue`
            arcs = [(row[0], row[1] if len(row) > 1 else "", row[2] if weighted else "1")]
        elif kind in ("*arcslist", "*edgeslist"):
            arcs = [(row[0], target, "1") for target in row[1:]]
        elif kind == "*matrix" and len(row) == len(rows) == len(known):
            arcs = [(str(place), str(j), cell) for j, cell in enumerate(row, 1) if cell != "0"]
        else:
            raise InputError(f"its section {kind} is not a list of edges or a square matrix")
        for source, target, weight in arcs:
            value = numerals.parse(weight, ".")
            if source not in known or target not in known or value is None:
                raise InputError(
                    f"{' '.join(row)!r:.80} is not an edge among vertices 1 to {len(known)}"
                )
            yield f"{source} {target} {value}"
