"""A graph store and a PageRank result of format 1 open for good."""

import shutil
from pathlib import Path

import numpy as np
import xarray as xr

import l1dist

FORMAT_1 = Path(__file__).parents[1] / "format-1"
NODES, SEEDS = ["a", "b", "é"], ["a", "é"]
ADJACENCY = np.array([[0, 3, 1], [0, 0, 1], [2, 0, 0]])
H = ADJACENCY / ADJACENCY.sum(axis=1, keepdims=True)
EXACT = 0.15 * np.linalg.inv(np.eye(3) - 0.85 * H)[[0, 2]]


def test_the_graph_opens_whole():
    result = l1dist.pagerank(FORMAT_1 / "graph.zarr", SEEDS)
    assert result.nodes.tolist() == NODES
    np.testing.assert_allclose(result.scores.toarray(), EXACT, atol=1e-6)


def test_the_ranks_open_whole():
    ranks = xr.open_zarr(FORMAT_1 / "pagerank.zarr").load()
    assert ranks.attrs["complete"] and ranks.converged.all() and (ranks.error <= 1e-6).all()
    assert (ranks.seed.values.tolist(), ranks.node.values.tolist()) == (SEEDS, NODES)
    assert ranks["rank"].values.tolist() == [1, 2, 3] * 2
    np.testing.assert_allclose(ranks.score, EXACT[ranks.row, ranks.column], atol=1e-6)


def test_the_same_call_takes_up_the_stored_ranks(tmp_path):
    out = shutil.copytree(FORMAT_1 / "pagerank.zarr", tmp_path / "ranks.zarr")
    result = l1dist.pagerank(FORMAT_1 / "graph.zarr", SEEDS, out=out)
    np.testing.assert_allclose(result.scores.toarray(), EXACT, atol=1e-6)
