import gzip
import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from click.testing import CliRunner
from pagerank_oracles import assert_proven, direct, messy_graph

import l1dist
from l1dist import InputError
from l1dist._cli.pagerank import pagerank as command
from l1dist._pagerank import pagerank

TRIANGLE = np.array([[0, 2, 1], [0, 1, 1], [1, 0, 0]])


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        sp.csr_matrix,
        sp.csc_array,
        sp.lil_array,
        sp.dok_array,
        lambda A: sp.csr_array(A.astype(np.float32)),
        lambda A: sp.csr_array(A * 8e307),
        lambda A: sp.csr_array(A * 5e-324),
        lambda A: sp.coo_array(
            (np.full(6, 200, np.uint8), ([0, 0, 0, 1, 1, 2], [1, 1, 2, 1, 2, 0]))
        ),
    ],
)
def test_every_form_of_adjacency(form):
    assert_proven(pagerank(form(TRIANGLE), range(3)), direct(TRIANGLE, range(3)))


def test_the_input_is_not_changed():
    graph = messy_graph(50)
    before = [part.copy() for part in (graph.data, graph.indices, graph.indptr)]
    for settings in ({}, {"lam": 0.01}, {"undirected": True}):
        pagerank(graph, [0], **settings)
    for part, saved in zip((graph.data, graph.indices, graph.indptr), before, strict=True):
        assert part.flags.writeable
        np.testing.assert_array_equal(part, saved)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_graphs_with_any_labels(kind):
    graph = kind([("a", 7), ("a", 7), (7, (1, 2)), ((1, 2), (1, 2)), (7, "7")])
    graph.add_edge("a", "7", weight=2.5)
    graph.add_node("alone")
    seeds = ["a", 7, "7", (1, 2), "alone", {"a": 1, 7: 3}, {"a", "alone"}]
    result = pagerank(graph, seeds)
    for seed, row in zip(seeds, result.scores.toarray(), strict=True):
        if not isinstance(seed, dict):
            seed = dict.fromkeys(seed if isinstance(seed, set) else [seed], 1)
        theirs = nx.pagerank(graph, personalization=seed, tol=1e-12, max_iter=1000)
        np.testing.assert_allclose(row, [theirs[node] for node in result.nodes], atol=1e-6)
    assert pagerank(graph, (1, 2)).seeds.tolist() == [(1, 2)]


def test_files_and_labels_with_gaps(tmp_path):
    with gzip.open(tmp_path / "g.txt.gz", "wt") as file:
        file.write("# links\n10\t20\n10\t20\n10\t500\n20\t20\n20\t500\n500\t10\n")
    scipy.io.mmwrite(tmp_path / "g.mtx", sp.coo_array(TRIANGLE))
    exact = direct(TRIANGLE, [2, 0])
    assert_proven(pagerank(tmp_path / "g.mtx", np.array([2, 0])), exact)
    result = pagerank(tmp_path / "g.txt.gz", [500, "10"])
    assert_proven(result, exact)
    cube = result.to_xarray()
    assert cube.scores.sel(seed=500, node=20) == pytest.approx(exact[0, 1], abs=1e-6)
    assert cube.converged.all()


def test_undirected_counts_a_loop_once():
    both = TRIANGLE + TRIANGLE.T - np.diag(TRIANGLE.diagonal())
    assert_proven(pagerank(TRIANGLE, [0], undirected=True), direct(both, [0]))


def test_a_graph_with_no_edges(tmp_path):
    pagerank(sp.csr_array((3, 3)), 1, save_graph=tmp_path / "g.zarr")
    assert pagerank(tmp_path / "g.zarr", 1).scores.toarray().tolist() == [[0, 1, 0]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"graph": -TRIANGLE}, "edge from 0 to 1 has weight -2"),
        ({"graph": [[0, 1], [np.nan, 0]]}, "edge from 1 to 0 has weight nan"),
        ({"graph": sp.csr_array([[0, np.inf], [1, 0]])}, "weight inf"),
        ({"graph": sp.coo_array(([3, -1], ([0, 0], [1, 1])), shape=(2, 2))}, "weight -1"),
        ({"graph": sp.csr_array(([1.0], [7], [0, 1, 1]), shape=(2, 2))}, "malformed"),
        ({"graph": nx.Graph([(0, 1, {"weight": "heavy"})])}, "real numbers"),
        ({"graph": sp.csr_array([[0, np.nan], [1, 0]])}, "weight nan"),
        ({"graph": sp.csr_array([[0, -1], [2, 0]])}, "weight -1"),
        ({"graph": sp.csr_array([[0, -1], [2, 0]]), "undirected": True}, "weight -1"),
        ({"graph": TRIANGLE * 1j}, "complex"),
        ({"graph": np.ones((2, 3))}, "square"),
        ({"graph": nx.Graph()}, "square"),
        ({"graph": {0: [1]}}, "this dict"),
        ({"graph": "absent.zarr"}, "no store"),
        ({"seeds": [3]}, "unknown node 3"),
        ({"seeds": [-1]}, "unknown node -1"),
        ({"seeds": [0.5]}, "unknown node"),
        ({"seeds": np.array([True, False, True])}, "unknown node True"),
        ({"seeds": []}, "no seeds"),
        ({"seeds": [[0, 1]]}, "not a list"),
        ({"seeds": [{0: -1, 1: 2}]}, "seed weights"),
        ({"seeds": [{0: np.nan}]}, "seed weights"),
        ({"seeds": [{0: 0}]}, "positive weight"),
        ({"alpha": 1}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"tol": 0}, "tol"),
        ({"lam": -1}, "lam"),
        ({"top_k": 2.5}, "top_k"),
        ({"method": "bpdaul"}, "did you mean 'bpdual'"),
        ({"method": "bpdual"}, "give lam"),
        ({"out": "ranks.txt"}, "must end in"),
    ],
)
def test_refusals_name_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        pagerank(**{"graph": TRIANGLE, "seeds": [0], **change})


def invoke(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), standalone_mode=False)


def test_the_command(tmp_path):
    graph, seeds, out = tmp_path / "g.csv", tmp_path / "seeds.txt", tmp_path / "ranks.csv"
    graph.write_text('source,target,weight\na,b,2\na,"c, d",1\nb,b,1\nb,"c, d",1\n"c, d",a,1\n')
    seeds.write_text('a\n"c, d"\n')
    exact = direct(TRIANGLE, [0, 2])

    printed = invoke(graph, "--seeds", 'a,"c, d"', "--json")
    assert printed.return_value == 0
    for record, row in zip(json.loads(printed.stdout)["seeds"], exact, strict=True):
        scores = [record["scores"][node] for node in ("a", "b", "c, d")]
        assert np.abs(scores - row).sum() <= record["error"] <= 1e-6

    assert invoke(graph, "--seeds-file", seeds, "--out", out).return_value == 0
    assert out.read_text() == invoke(graph, "--seeds-file", seeds).stdout
    assert invoke(graph, "--seeds", "a", "--tol", 1e-20).return_value == 1
    assert isinstance(invoke(graph).exception, InputError)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_matrix_store_serves_as_a_graph(form, tmp_path):
    l1dist.ingest(form(TRIANGLE), tmp_path / "A.zarr")
    assert_proven(pagerank(tmp_path / "A.zarr", range(3)), direct(TRIANGLE, range(3)))
