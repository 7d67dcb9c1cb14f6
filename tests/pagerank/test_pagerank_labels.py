"""Graphs keep their labels and their declared direction, whatever holds them."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse as sp
import xarray as xr
from pagerank_oracles import assert_proven, direct

from l1dist import Graph, InputError, pagerank

MATRIX = np.array([[0, 2, 1, 0], [0, 1, 1, 0], [1, 0, 0, 3], [0, 0, 0, 0]], float)
MUTUAL = MATRIX + MATRIX.T - np.diag(MATRIX.diagonal())
NAMES = ["d", "b", "New York", "a"]


def assert_is(graph, matrix, labels, **settings):
    result = pagerank(graph, list(labels), **settings)
    assert sorted(map(repr, result.nodes.tolist())) == sorted(map(repr, labels))
    order = [labels.index(node) for node in result.nodes.tolist()]
    assert_proven(result, direct(matrix, range(len(labels)))[:, order])


def edge_table(labels=NAMES):
    sources, targets = MATRIX.nonzero()
    ends = {"Source": [labels[i] for i in sources], "Target": [labels[j] for j in targets]}
    return pd.DataFrame({**ends, "Weight": MATRIX[sources, targets]})


def as_polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


@pytest.mark.parametrize("labels", [[1, 2, 3, 4], [3, 1, 0, 2], NAMES, ["10", "9", "2", "0"]])
@pytest.mark.parametrize("form", [pd.DataFrame, xr.DataArray, lambda f: f.astype("Sparse[int]")])
def test_an_adjacency_table_is_read_by_label(labels, form):
    assert_is(form(pd.DataFrame(MATRIX, labels, labels).iloc[:, [2, 0, 3, 1]]), MATRIX, labels)


def test_an_adjacency_table_as_it_comes_back_from_a_file(tmp_path):
    pd.DataFrame(MATRIX, [4, 3, 2, 1], [4, 3, 2, 1]).iloc[::-1].to_csv(path := tmp_path / "a.csv")
    for graph in (pd.read_csv(path, index_col=0), pd.read_csv(path), path):
        assert_is(graph, MATRIX, [4, 3, 2, 1])
    assert_is(pd.DataFrame(MATRIX, columns=NAMES), MATRIX, NAMES)
    assert_is(as_polars(pd.DataFrame(MATRIX, columns=NAMES)), MATRIX, NAMES)
    assert_is(pd.DataFrame(MATRIX, NAMES), MATRIX, NAMES)


@pytest.mark.parametrize(
    ("columns", "cause"), [([*NAMES[:3], "A"], "only one side has"), (["d"] * 4, "two columns")]
)
def test_rows_and_columns_that_differ_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        pagerank(pd.DataFrame(MATRIX, NAMES, columns), ["d"])


@pytest.mark.parametrize("labels", [NAMES, ["10", "9", "007", "0"], [10, -9, 2**60 + 1, 0]])
@pytest.mark.parametrize("form", [pd.DataFrame, as_polars, pa.table])
def test_an_edge_table_keeps_its_labels_and_may_have_other_columns(labels, form):
    assert_is(form(edge_table(labels).assign(year=2020, note="x")), MATRIX, labels)


@pytest.mark.parametrize("form", [as_polars, pa.table, lambda frame: as_polars(frame).lazy()])
def test_three_edges_are_no_adjacency(form):
    edges = pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 0], "weight": [1, 1, 5]})
    assert_is(form(edges), np.roll(np.eye(3), 1, axis=1), [0, 1, 2])


def test_a_column_that_may_be_the_weights_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="'amount'"):
        assert_is(edge_table().rename(columns={"Weight": "amount"}), MATRIX > 0, NAMES)


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_a_type_column_declares_the_direction(form, tmp_path):
    def source(kinds):
        table = edge_table().assign(Type=kinds, Id=range(6), Label="")
        if form != "frame":
            getattr(table, f"to_{form}")(tmp_path / "g", index=False)
        return table if form == "frame" else tmp_path / "g"

    assert_is(source("Undirected"), MUTUAL, NAMES)
    assert_is(source("Undirected"), MUTUAL, NAMES, undirected=True)
    assert_is(source("Undirected"), MUTUAL, NAMES, save_graph=tmp_path / "g.zarr")
    assert_is(tmp_path / "g.zarr", MUTUAL, NAMES, undirected=True)
    assert_is(source("Undirected"), MATRIX, NAMES, undirected=False)
    assert_is(source("Directed"), MATRIX, NAMES)
    assert_is(source("friend"), MATRIX, NAMES)
    mixed = MATRIX.copy()
    mixed[3, 2] = 3
    assert_is(source(["Directed"] * 5 + ["undirected"]), mixed, NAMES)
    with pytest.raises(InputError, match="undirectd"):
        Graph(source(["Undirected"] * 5 + ["Undirectd"]))


@pytest.mark.parametrize("comment", ["% sym weighted", "# Undirected graph: com-dblp.ungraph.txt"])
def test_a_comment_declares_the_direction(comment, tmp_path):
    lines = edge_table(range(4)).to_csv(sep=" ", header=False, index=False)
    (tmp_path / "g").write_text(f"{comment}\n{lines}")
    assert_is(tmp_path / "g", MUTUAL, [0, 1, 2, 3])


def test_a_symmetric_matrix_file_is_not_mirrored_twice(tmp_path):
    scipy.io.mmwrite(tmp_path / "g.mtx", sp.coo_array(MUTUAL), symmetry="symmetric")
    assert_is(tmp_path / "g.mtx", MUTUAL, [0, 1, 2, 3], undirected=True)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("suffix", ["gml", "graphml", "pajek", "igraph"])
@pytest.mark.parametrize("library", ["networkx", "igraph"])
def test_the_graphs_and_files_of_other_libraries(library, suffix, directed, tmp_path):
    graph, path, labels = igraph.Graph.Weighted_Adjacency(MATRIX), tmp_path / "g", NAMES
    graph.vs["name"] = NAMES
    if not directed:
        graph.to_undirected("each")  # which leaves a repeated edge
    if library == "networkx":
        kind = nx.MultiDiGraph if directed else nx.MultiGraph
        graph = nx.from_pandas_edgelist(
            edge_table().rename(columns=str.lower), edge_attr="weight", create_using=kind
        )
    if suffix == "igraph":
        path = graph
    elif library == "networkx":
        getattr(nx, f"write_{suffix}")(graph, path)
    else:
        graph.vs["id"] = NAMES if suffix == "pajek" else range(4)
        graph.write(str(path), suffix)
    assert_is(path, MATRIX if directed else MUTUAL, labels)
    assert_is(path, MUTUAL, labels, undirected=True)


def test_pajek_sections_keep_their_own_direction(tmp_path):
    path = tmp_path / "g.net"
    path.write_text("% made up\n*Vertices 4\n*Arcs\n1 2 2\n*Edges\n2 3\n*Arcslist\n3 1 3\n")
    assert_is(path, [[0, 2, 0, 0], [0, 0, 1, 0], [1, 1, 1, 0], [0] * 4], [1, 2, 3, 4])
    path.write_text("*Vertices 2\n*Edges\n1 3\n")
    with pytest.raises(InputError, match="vertices 1 to 2"):
        Graph(path)


def test_the_karate_club(data):
    club = nx.read_gml(data / "tables" / "karate.gml")
    assert_is(data / "tables" / "karate.gml", nx.to_numpy_array(club), list(club))


def test_the_edge_list_that_networkx_writes(tmp_path):
    graph = nx.DiGraph([(0, 1, {"weight": np.float64(2), "kind": "a, b"}), (1, 1), (1, 2)])
    graph.add_edges_from([(0, 2), (2, 0, {"year": 1999}), (2, 3, {"weight": 3})])
    for delimiter in " ,\t":
        nx.write_edgelist(graph, tmp_path / "g", delimiter=delimiter)
        assert_is(tmp_path / "g", MATRIX, [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("settings", "labels"),
    [
        ({}, NAMES),
        ({"index_label": "node", "sep": ";", "decimal": ","}, NAMES),
        ({"index_label": False}, NAMES),
        ({"index": False}, NAMES),
        ({"index": False, "header": False, "sep": " "}, [0, 1, 2, 3]),
    ],
)
def test_an_adjacency_in_text(settings, labels, tmp_path):
    pd.DataFrame(MATRIX, NAMES, NAMES).to_csv(tmp_path / "a.csv", **settings)
    assert_is(tmp_path / "a.csv", MATRIX, labels)


def test_a_series_of_weights_is_one_seed():
    named, exact = pd.DataFrame(MATRIX, NAMES, NAMES), direct(MATRIX, [{2: 3, 0: 1}])
    weights = pd.Series({"New York": 3, "d": 1})
    for seeds in (weights, weights / 4, [weights]):
        assert_proven(pagerank(named, seeds), exact)
    assert_proven(pagerank(MATRIX, pd.Series({2: 0.75, 0: 0.25})), exact)
    assert_proven(pagerank(named, reset=weights), exact)
    assert_proven(pagerank(named, reset=weights.to_frame().T), exact)


def test_a_series_of_labels_is_a_list():
    table = pd.DataFrame({"node": [3, 0, 2]})
    for seeds in (table["node"], table["node"][[2, 1]], table["node"] * 1.0, pd.Series([3, 0])):
        assert pagerank(MATRIX, seeds).seeds.tolist() == seeds.tolist()


@pytest.mark.parametrize(
    "seeds",
    [
        np.array([1.0, 0, 0, 0]),
        [0.0, 1.0, 0.0, 1.0],
        np.array([0, 1, 0, 0]),
        np.full(4, 0.25),
        pd.Series([0.0, 2, 1, 0]),
        pd.Series([0.5, 0.5, 0, 0]),
        pd.Series({2: 3.0, 0: 1.0}),
        pd.Series([2, 2, 0]).value_counts(),
        np.eye(4),
        pd.DataFrame(np.eye(4)),
        sp.eye_array(4),
    ],
)
def test_weights_are_never_taken_for_labels(seeds):
    with pytest.raises(InputError, match="reset="):
        pagerank(MATRIX, seeds)
