import networkx as nx
import numpy as np
import pandas as pd
import pytest

from l1dist import InputError, pagerank

EDGES = pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 0], "weight": [1, 1, 5]})


@pytest.mark.parametrize("names", [[0, 1, 2], ["Ann", "Bo", "Cy"]])
def test_a_frame_of_edges_is_no_adjacency_even_if_square(names):
    edges = EDGES.assign(source=names, target=np.roll(names, -1))
    graph = nx.from_pandas_edgelist(edges, edge_attr="weight", create_using=nx.DiGraph)
    expected = nx.pagerank(graph, personalization={names[0]: 1}, tol=1e-12, max_iter=1000)
    result = pagerank(edges[["weight", "target", "source"]], names[:1])
    scores = dict(zip(result.nodes.tolist(), result.scores.toarray()[0], strict=True))
    assert scores == pytest.approx(expected, abs=1e-6)


def test_any_other_frame_is_an_adjacency():
    labels, adjacency = ["start", "end"], [[0, 1], [0, 0]]
    framed = pagerank(pd.DataFrame(adjacency, labels, labels), [0])
    np.testing.assert_array_equal(
        framed.scores.toarray(), pagerank(adjacency, [0]).scores.toarray()
    )


@pytest.mark.parametrize(
    ("edges", "seed", "message"),
    [
        (EDGES.assign(weight=[1, -1, 1]), 0, "row 1"),
        (EDGES.assign(weight="heavy"), 0, "numeric weight"),
        (EDGES.assign(source=[0, None, 2]), 0, "missing"),
        (pd.DataFrame({"from": ["Ann"], "to": ["Bo"]}), "ann", "did you mean 'Ann'"),
    ],
)
def test_faults_are_named(edges, seed, message):
    with pytest.raises(InputError, match=message):
        pagerank(edges, [seed])
