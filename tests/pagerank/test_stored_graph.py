"""Stores of graphs and of ranks: those of format 1 open for good, and none is lost or misread."""

import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import l1dist
from l1dist._files import edge_lists
from l1dist._store import edge_runs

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


@pytest.mark.parametrize("labels", ["dense", "spread", "late text"])
@pytest.mark.parametrize("weighted", [False, True])
def test_an_edge_list_is_stored_in_pieces_as_it_is_read_whole(
    labels, weighted, tmp_path, monkeypatch
):
    rng = np.random.default_rng(0)
    ends = (300 * rng.random((5000, 2)) ** 3).astype(int) * (10**12 if labels == "spread" else 1)
    table = pd.DataFrame(ends.astype(str)).assign(**{"w": rng.integers(9, size=5000) / 4})
    if labels == "late text":
        table.iloc[4000, 1] = "007"
    path = tmp_path / "g.txt"
    path.write_text("# links\n" + table.iloc[:, : 2 + weighted].to_csv(header=False, index=False))
    whole = l1dist.Graph(path, undirected=weighted)
    monkeypatch.setattr(edge_runs, "_HELD_EDGES", 700)
    monkeypatch.setattr(edge_lists, "_BULK_BYTES", 3000)
    stored = l1dist.Graph(path, undirected=weighted, save=tmp_path / "g.zarr")
    assert stored.nodes.tolist() == whole.nodes.tolist()
    group = zarr.open_group(tmp_path / "g.zarr", mode="r")
    for name, values in whole._links.out._asdict().items():
        np.testing.assert_array_equal(group[name][:], values)
    assert sorted(os.listdir(tmp_path)) == ["g.txt", "g.zarr"]


def test_a_flipped_bit_is_reported_or_changes_nothing(tmp_path):
    rng, store = np.random.default_rng(0), tmp_path / "g.zarr"
    edges = pd.DataFrame({"source": list("abcd"), "target": list("bcda"), "weight": [1, 2, 3, 4]})
    expected = l1dist.pagerank(edges, "a", save_graph=store).top()
    reported = 0
    for path in sorted(path for path in store.rglob("*") if path.is_file()):
        whole = path.read_bytes()
        for bit in rng.integers(8 * len(whole), size=12):
            damaged = bytearray(whole)
            damaged[bit // 8] ^= 1 << bit % 8
            path.write_bytes(damaged)
            try:
                assert l1dist.pagerank(store, "a").top().equals(expected)
            except l1dist.StoreError:
                reported += 1
        path.write_bytes(whole)
    assert reported > 60


def test_a_failed_overwrite_loses_nothing(tmp_path):
    store = shutil.copytree(FORMAT_1 / "graph.zarr", tmp_path / "g.zarr")
    (tmp_path / "bad.txt").write_text("1 2 1\n" * 100 + "2 3 -1\n")
    with pytest.raises(l1dist.InputError, match="line 101"):
        l1dist.Graph(tmp_path / "bad.txt", save=store)
    l1dist.Graph(store, save=store)  # its own source
    (store / "edges.txt").write_text("1 2\n")
    with pytest.raises(l1dist.InputError, match="would be lost"):
        l1dist.Graph(store / "edges.txt", save=store)
    np.testing.assert_allclose(l1dist.pagerank(store, SEEDS).scores.toarray(), EXACT, atol=1e-6)


def test_a_worker_never_maps_a_graph_that_took_the_place_of_ours(tmp_path):
    sent = pickle.dumps(l1dist.Graph(ADJACENCY, save=tmp_path / "g.zarr"))
    l1dist.Graph(ADJACENCY.T, save=tmp_path / "g.zarr")
    with pytest.raises(l1dist.StoreError, match="replaced"):
        pickle.loads(sent)


@pytest.mark.parametrize("counts", [{"seeds_done": 1}, {"entries_done": 4}])
@pytest.mark.parametrize("complete", [True, False])
def test_damaged_counts_cost_no_stored_ranks(counts, complete, tmp_path):
    out = shutil.copytree(FORMAT_1 / "pagerank.zarr", tmp_path / "ranks.zarr")
    zarr.open_group(out).update_attributes({**counts, "complete": complete})
    with pytest.raises(l1dist.StoreError, match="damaged"):
        l1dist.pagerank(FORMAT_1 / "graph.zarr", SEEDS, out=out)
    assert zarr.open_array(out / "score").shape == (6,)
