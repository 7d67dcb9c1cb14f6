"""Prepared graphs, single queries, reset vectors and the local approximation."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st
from pagerank_oracles import assert_proven, direct, distances, messy_graph, system, teleports

from l1dist import ConvergenceWarning, Graph, InputError, pagerank
from l1dist._pagerank import task

alphas = st.sampled_from([0.0, 0.5, 0.85, 0.99])
MESSY = messy_graph(200)


def unweighted(graph):
    return sp.csr_array(graph.toarray() > 0, dtype=float)


@given(st.integers(1, 300), st.integers(0, 6), alphas, st.sampled_from([0.1, 1e-6, 1e-10]))
def test_a_single_query_has_its_bound(n, degree, alpha, tol):
    for matrix in (messy_graph(n, degree, seed=n), unweighted(messy_graph(n, degree, seed=n))):
        graph = Graph(matrix)
        for seed in ({0: 2.0, n - 1: 5.0}, 0):
            result = pagerank(graph, [seed], alpha, tol)
            assert_proven(result, direct(matrix, [seed], alpha), tol)
        reached = sp.csgraph.breadth_first_order(unweighted(matrix), 0, return_predecessors=False)
        assert set(result.scores.indices) <= set(reached)


def test_a_single_query_takes_no_block(monkeypatch):
    monkeypatch.delattr(task, "Block")
    graph = Graph(MESSY)
    for alpha in (0.5, 0.85, 0.99):
        assert_proven(pagerank(graph, 3, alpha), direct(MESSY, [3], alpha))


@pytest.mark.parametrize(
    "settings", [{"tol": 1e-18}, {"max_iter": 1}, {"eps": 1e-9, "max_iter": 2}]
)
def test_a_query_that_falls_short_warns_and_its_bound_still_holds(settings):
    with pytest.warns(ConvergenceWarning, match="did not reach"):
        result = pagerank(MESSY, 3, **settings)
    assert distances(result, direct(MESSY, [3])) <= result.error


def test_a_prepared_graph_is_its_own_and_serves_many_threads():
    matrix = MESSY.copy()
    graph = Graph(matrix)
    matrix.data[:], matrix.indices[:] = 1, 0
    calls = [
        {"seeds": seeds, "alpha": alpha, **form}
        for seeds in ([3], range(20))
        for alpha in (0.5, 0.85)
        for form in ({}, {"eps": 1e-5}, {"lam": 1e-4})
    ]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda call: pagerank(graph, **call), calls * 3))
    for result, call in zip(results, calls * 3, strict=True):
        assert (result.scores != pagerank(MESSY, **call).scores).nnz == 0
    copied = pickle.loads(pickle.dumps(pagerank(pickle.loads(pickle.dumps(graph)), 3)))
    assert_proven(copied, direct(MESSY, [3]))


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, sp.csr_matrix, sp.coo_array])
@pytest.mark.parametrize("queries", [1, 7])
def test_reset_vectors(form, queries):
    rng = np.random.default_rng(0)
    R = rng.random((queries, 200)) * (rng.random((queries, 200)) < 0.1) * 1e300
    exact = direct(MESSY, [dict(enumerate(row)) for row in R])
    result = pagerank(MESSY, reset=form(R))
    assert_proven(result, exact)
    assert result.seeds.tolist() == list(range(queries))
    assert_proven(pagerank(MESSY, reset=form(R[0])), exact[:1])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"reset": np.ones(3)}, "each of the 200 nodes"),
        ({"reset": np.ones((200, 1))}, "each of the 200 nodes"),
        ({"reset": np.zeros(200)}, "positive weight"),
        ({"reset": np.r_[np.ones(199), -1]}, "node 199 has -1"),
        ({"reset": np.r_[np.nan, np.ones(199)]}, "node 0 has nan"),
        ({"reset": sp.coo_array(([3, -1], ([0, 0], [1, 1])), shape=(1, 200))}, "negative"),
        ({"reset": np.ones(200) * 1j}, "real numbers"),
        ({"reset": np.ones(200), "seeds": [0]}, "not both"),
        ({}, "seeds or as reset"),
        ({"seeds": [0], "eps": 0}, "eps"),
        ({"seeds": [0], "eps": 1e-3, "lam": 1e-3}, "give one"),
    ],
)
def test_refusals_name_the_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        pagerank(MESSY, **settings)


@given(st.integers(1, 500), st.integers(0, 6), alphas, st.sampled_from([2, 1e-2, 1e-4, 1e-11]))
@example(500, 5, 0.85, 1e-11)  # so crowded that the queue gives way to sweeps
def test_the_push_falls_short_by_its_error_and_no_more_than_eps_allows(n, degree, alpha, eps):
    graph, seeds = messy_graph(n, degree, seed=n), [*range(min(n, 5)), {0: 2.0, n - 1: 5.0}]
    result, exact = pagerank(graph, seeds, alpha, eps=eps), direct(graph, seeds, alpha)
    assert result.converged.all()
    assert (result.scores.toarray() <= exact + 1e-12).all()
    assert (distances(result, exact) <= result.error).all()
    np.testing.assert_allclose(distances(result, exact), result.error, atol=1e-9)
    assert (result.error <= alpha * eps * unweighted(graph).nnz + 1e-9).all()


@pytest.mark.parametrize("eps", [1e-2, 1e-4, 1e-6])
def test_on_an_undirected_graph_no_residual_is_above_eps_times_the_degree(eps):
    graph = messy_graph(600) + sp.eye_array(600, k=1)
    graph = unweighted(graph + graph.T)
    x = pagerank(graph, range(10), eps=eps).scores.toarray() / 0.15
    residuals = teleports(600, range(10)) - x @ system(graph, 0.85).T
    assert (residuals >= -1e-14).all() and (residuals <= eps * graph.sum(axis=1)).all()


@pytest.mark.parametrize("top_k", [1, 5, 32, 300, 10**30])
def test_the_push_keeps_the_best_and_ties_go_to_the_earlier_node(top_k):
    graph = Graph(unweighted(messy_graph(2000, 9)))
    full, cut = (pagerank(graph, range(40), eps=1e-4, top_k=k) for k in (None, top_k))
    assert cut.top(2000).equals(full.top(min(top_k, 2000)))
    assert cut.scores.has_sorted_indices
    np.testing.assert_allclose(cut.error - cut.dropped, full.error, atol=1e-12)
    np.testing.assert_allclose(cut.scores.sum(axis=1) + cut.dropped, full.scores.sum(axis=1))
