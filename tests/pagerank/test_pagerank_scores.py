import doctest

import igraph
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from pagerank_oracles import (
    assert_proven,
    direct,
    distances,
    messy_graph,
    objective_and_gap,
    system,
    teleports,
)
from scipy.optimize import nnls

import l1dist
from l1dist import ConvergenceWarning
from l1dist._files.graphs import read_graph
from l1dist._pagerank import api, pagerank
from l1dist._pagerank import graph as prepared
from l1dist._pagerank.links import Links

alphas = st.sampled_from([0.0, 0.5, 0.85, 0.99])


@pytest.fixture(scope="module", params=["cs-stanford.mat", "Wiki-Vote.txt"])
def public(request, data):
    return read_graph(data / request.param)[0]


@pytest.mark.parametrize("alpha", [0.5, 0.85, 0.99])
def test_public_graphs_agree_with_a_direct_solve_and_igraph(public, alpha):
    seeds = [110, *range(3, public.shape[0], 400)]
    exact = direct(public, seeds, alpha)
    for tol in (1e-2, 1e-10, 1e-6):
        result = pagerank(public, seeds, alpha, tol)
        assert_proven(result, exact, tol)
    np.testing.assert_allclose(result.scores.sum(axis=1), 1, rtol=1e-12)
    edges = public.tocoo()
    peer = igraph.Graph(public.shape[0], np.c_[edges.row, edges.col], directed=True)
    peer.es["weight"] = edges.data.tolist()
    theirs = [
        peer.personalized_pagerank(damping=alpha, reset_vertices=seed, weights="weight")
        for seed in seeds[:4]
    ]
    assert np.abs(result.scores[:4].toarray() - theirs).sum(axis=1).max() < 1.1e-6

    sparse = pagerank(public, seeds, alpha, lam=1e-4)
    assert (distances(sparse, direct(public, seeds, alpha, normalise=False)) <= sparse.error).all()
    assert_gaps_recompute(sparse, public, seeds)


def assert_gaps_recompute(result, graph, seeds):
    A, V = system(graph, result.alpha), teleports(graph.shape[0], seeds)
    assert (result.scores.data > 0).all()
    for x, v, gap in zip(result.scores.toarray(), V, result.gap, strict=True):
        assert gap <= 1e-6
        rounding = 1e-9 + 1e-15 * x.sum() / result.lam  # of Aᵀr, as a share of λ
        assert objective_and_gap(A, v, result.lam, x)[1] == pytest.approx(gap, abs=rounding)


def test_the_orientation_page(data):
    result = pagerank(data / "cs-stanford.mat", [110], alpha=0.99, tol=1e-9)
    best = result.top(5)
    assert result.scores.nnz == 93
    assert best["node"].tolist() == [110, 149, 203, 144, 140]
    expected = [1, 0.99, 0.6288, 0.2090, 0.1682]
    np.testing.assert_allclose(best["score"] * 6.0128239, expected, atol=5e-5)


@given(st.integers(1, 300), st.integers(0, 6), alphas, st.sampled_from([0.1, 1e-6, 1e-10]))
def test_the_bound_holds_and_unreachable_nodes_score_zero(n, degree, alpha, tol):
    graph = messy_graph(n, degree, seed=n)
    seeds = [*range(min(n, 18)), {0: 2.0, n - 1: 5.0}]
    result = pagerank(graph, seeds, alpha, tol)
    assert_proven(result, direct(graph, seeds, alpha), tol)
    reached = sp.csgraph.breadth_first_order(graph.toarray() > 0, 0, return_predecessors=False)
    assert set(result.scores[[0]].indices) <= set(reached)


@given(st.integers(1, 120), st.integers(0, 6), alphas, st.sampled_from([2.0, 0.1, 1e-3, 1e-6]))
def test_the_sparse_form_is_the_nonnegative_lasso(n, degree, alpha, lam):
    graph, seeds = messy_graph(n, degree, seed=n), [n // 2, {0: 2.0, n - 1: 5.0}]
    result = pagerank(graph, seeds, alpha, lam=lam)
    assert_gaps_recompute(result, graph, seeds)
    assert (distances(result, direct(graph, seeds, alpha, normalise=False)) <= result.error).all()
    A = system(graph, alpha).toarray()
    for x, v in zip(result.scores.toarray(), teleports(n, seeds), strict=True):
        best, _ = nnls(A, v - lam * np.linalg.solve(A.T, np.ones(n)))  # the square, completed
        ours, least = (objective_and_gap(A, v, lam, point)[0] for point in (x, best))
        assert ours == pytest.approx(least, rel=1e-6)


def test_bpdual_gives_the_same_answer():
    graph, seeds = messy_graph(80), [0, 5, {1: 1, 2: 3}]
    ours, theirs = (pagerank(graph, seeds, lam=1e-3, method=name) for name in ("auto", "bpdual"))
    assert_gaps_recompute(theirs, graph, seeds)
    np.testing.assert_allclose(theirs.scores.toarray(), ours.scores.toarray(), atol=1e-6)
    np.testing.assert_allclose(theirs.error, ours.error, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("n", "alpha"), [(1_000_001, 0.85), (5001, 0.9999)])
def test_a_star_whose_hub_strains_single_precision(n, alpha):
    hub, rim = np.zeros(n - 1, int), np.arange(1, n)
    graph = sp.coo_array((np.ones(n - 1), (hub, rim)), shape=(n, n))
    exact = np.r_[1, np.full(n - 1, alpha / (n - 1))] / (1 + alpha)
    assert_proven(pagerank(graph, [0], alpha, undirected=True), exact)


@pytest.mark.parametrize("step", [1, -1])
def test_a_cycle_in_either_order(step):
    n, nodes = 3000, np.arange(3000)
    graph = sp.coo_array((np.ones(n), (nodes, (nodes + step) % n)))
    assert_proven(pagerank(graph, [0, 1500], 0.99), direct(graph, [0, 1500], 0.99))


def test_local_seeds_never_read_the_rest_of_the_graph(monkeypatch):
    monkeypatch.delattr(Links, "in_links")
    small = messy_graph(30)
    graph = sp.block_diag([small, messy_graph(100_000)], format="csr")
    for settings in ({}, {"lam": 1e-4}):
        scores = pagerank(graph, range(30), **settings).scores
        assert scores.indices.max() < 30
    assert abs(scores[:, :30] - pagerank(small, range(30), lam=1e-4).scores).max() < 1e-7


def test_a_patch_that_outgrows_its_room():
    graph, seeds = messy_graph(20_000, 8), [1, dict.fromkeys(range(5000), 1.0)]
    assert_gaps_recompute(pagerank(graph, seeds, lam=1e-5), graph, seeds)


@pytest.mark.parametrize("lam", [None, 1e-3])
def test_top_k_keeps_the_best_and_the_error_covers_the_rest(lam):
    graph, seeds = messy_graph(400), range(20)
    full, cut = (pagerank(graph, seeds, lam=lam, top_k=k) for k in (None, 5))
    assert cut.top(99).equals(full.top(5))
    assert cut.converged.all()
    assert (distances(cut, direct(graph, seeds, normalise=lam is None)) <= cut.error).all()
    np.testing.assert_allclose(cut.error - cut.dropped, full.error, atol=1e-11)
    np.testing.assert_allclose(cut.scores.sum(axis=1) + cut.dropped, full.scores.sum(axis=1))


def test_ties_go_to_the_earlier_node():
    fan = np.zeros((6, 6))
    fan[4, [0, 1, 2, 3, 5]] = 1
    assert pagerank(fan, [4], top_k=3).top()["node"].tolist() == [4, 0, 1]


@pytest.mark.parametrize(
    "settings",
    [{"tol": 1e-18}, {"max_iter": 1}, {"lam": 1e-15}, {"lam": 1e-5, "max_iter": 1}],
)
def test_a_run_that_falls_short_warns_and_its_bound_still_holds(settings):
    graph = messy_graph(400)
    with pytest.warns(ConvergenceWarning, match="did not reach"):
        result = pagerank(graph, range(5), **settings)
    assert not result.converged.all()
    exact = direct(graph, range(5), normalise="lam" not in settings)
    assert (distances(result, exact) <= result.error).all()


@pytest.mark.parametrize("module", [api, prepared])
def test_the_docstring_example(module, monkeypatch):
    monkeypatch.setattr(l1dist, "pagerank", pagerank, raising=False)
    failed, tried = doctest.testmod(module)
    assert tried
    assert not failed


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("alpha", "lam", "spare_nodes"), [(0.85, 1e-4, 0), (0.85, 1e-3, 200_000), (0.99, 1e-5, 0)]
)
def test_the_sparse_form_among_hubs(weighted, alpha, lam, spare_nodes):
    rng, n = np.random.default_rng(0), 2000
    ends = (n * rng.random((2, 8000)) ** 4).astype(int)
    graph = sp.csr_array((rng.lognormal(0, 2, 8000), tuple(ends)), shape=(n + spare_nodes,) * 2)
    graph = graph + graph.T if weighted else (graph + graph.T > 0).astype(float)
    seeds = [0, 30, 900, {5: 1.0, 700: 2.0}]
    result = pagerank(graph, seeds, alpha, lam=lam)
    assert_gaps_recompute(result, graph, seeds)
    residuals = teleports(graph.shape[0], seeds) - result.scores @ system(graph, alpha).T
    np.testing.assert_allclose(result.error, abs(residuals).sum(axis=1) / (1 - alpha), rtol=1e-8)
