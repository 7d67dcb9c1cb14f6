import gc
import os
import pickle
import signal
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pagerank_oracles import assert_proven, direct, messy_graph

from l1dist import Graph, InputError, StoreError
from l1dist._execution.cluster import local_cluster
from l1dist._execution.progress import Progress
from l1dist._pagerank import batches, pagerank, stream

GRAPH = messy_graph(300)
SPARSE = {"seeds": range(300), "lam": 1e-3, "top_k": 7}


def assert_same(result, expected):
    assert (result.scores != expected.scores).nnz == 0
    np.testing.assert_array_equal(result.error, expected.error)
    np.testing.assert_array_equal(result.converged, expected.converged)


def test_a_cluster_gives_the_same_answers(client, tmp_path):
    store = tmp_path / "g.zarr"
    expected = pagerank(GRAPH, **SPARSE, save_graph=store)
    for graph in (GRAPH, store):
        assert_same(pagerank(graph, **SPARSE, client=client), expected)
    assert_proven(pagerank(store, range(70), client=client), direct(GRAPH, range(70)))
    assert len(pickle.dumps(Graph(store)._links)) < 500  # the path alone travels


@pytest.mark.parametrize("workers", [1, 2])
def test_a_killed_worker_loses_nothing(workers, monkeypatch):
    settings = {**SPARSE, "seeds": list(range(300)) * 12}
    expected = pagerank(GRAPH, **settings)
    with local_cluster(workers, threads_per_worker=1) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_once(*_):
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(Progress, "advance", kill_once)
        assert_same(pagerank(GRAPH, **settings, client=client), expected)
        assert not victims


@pytest.mark.parametrize("name", ["ranks.zarr", "ranks.csv", "ranks.npz"])
def test_an_interrupted_run_resumes(name, tmp_path, monkeypatch):
    expected, out = pagerank(GRAPH, **SPARSE), tmp_path / name

    def interrupt(bar, amount):
        done.append(amount)
        if len(done) == 2:
            raise KeyboardInterrupt

    done = []
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stream, "_SAVE_SECONDS", 0)
        patch.setattr(Progress, "advance", interrupt)
        pagerank(GRAPH, **SPARSE, out=out)
    with pytest.raises(InputError, match="other settings"):
        pagerank(GRAPH, **SPARSE, alpha=0.5, out=out)

    solved, solve = [], batches.solve_task
    monkeypatch.setattr(
        batches, "solve_task", lambda *task: solved.append(len(task[2])) or solve(*task)
    )
    assert_same(pagerank(GRAPH, **SPARSE, out=out), expected)
    assert sum(solved) == 300 - sum(done)
    assert os.listdir(tmp_path) == [name]

    if name.endswith(".csv"):
        table = pd.read_csv(out)
    else:
        held = xr.open_zarr(out).load() if name.endswith(".zarr") else dict(np.load(out))
        held = {key: np.asarray(held[key]) for key in "seed row rank node column score".split()}  # noqa: SIM905
        seed, node = held["seed"][held["row"]], held["node"][held["column"]]
        table = pd.DataFrame(dict(seed=seed, rank=held["rank"], node=node, score=held["score"]))  # noqa: C408
    pd.testing.assert_frame_equal(table, expected.top(7), check_dtype=False)


def test_text_labels_survive_the_stores(tmp_path):
    (tmp_path / "g.csv").write_text("source,target\nNA,007\n007,=é\n=é,NA\n", encoding="utf-8")
    expected = pagerank(tmp_path / "g.csv", ["007"], save_graph=tmp_path / "g.zarr")
    for out in ("r.csv", "r.zarr"):
        result = pagerank(tmp_path / "g.zarr", ["007"], out=tmp_path / out)
        assert result.top().equals(expected.top())
    assert xr.open_zarr(tmp_path / "r.zarr").node.values.tolist() == ["007", "=é", "NA"]


@pytest.mark.parametrize(
    "harm", [os.remove, lambda path: path.write_bytes(b"\1" * path.stat().st_size)]
)
@pytest.mark.parametrize("array", ["g.zarr/targets", "g.zarr/node", "r.zarr/score", "r.zarr/error"])
def test_damage_is_reported(array, harm, tmp_path):
    graph, out = tmp_path / "g.zarr", tmp_path / "r.zarr"
    pagerank(GRAPH, [0], save_graph=graph, out=out)
    harm(tmp_path / array / "c" / "0")
    with pytest.raises(StoreError, match="damaged"):
        pagerank(graph, [0], out=out).top()


def test_no_store_of_another_kind_is_overwritten(tmp_path):
    graph, out = tmp_path / "g.zarr", tmp_path / "r.zarr"
    expected = pagerank(GRAPH, [0], save_graph=graph, out=out)
    for mistake in ({"out": graph}, {"save_graph": out}):
        with pytest.raises(InputError, match="it holds a"):
            pagerank(GRAPH, [0], **mistake)
    assert_same(pagerank(graph, [0], out=out), expected)


def test_a_prepared_graph_stays_on_the_workers_for_as_long_as_it_lives(client):
    def copies():
        return {key for key in client.who_has() if str(key).startswith("l1dist-data")} - before

    before = set()
    before, graph, seen = copies(), Graph(GRAPH), set()
    for settings in ({"eps": 1e-4}, {"eps": 1e-3, "top_k": 5}) * 2:
        result = pagerank(graph, range(300), **settings, client=client)
        assert_same(result, pagerank(graph, range(300), **settings, client=False))
        assert copies() >= seen
        seen = copies()
    assert 0 < len(seen) <= len(client.nthreads())
    del graph
    deadline = time.monotonic() + 30
    while copies() and time.monotonic() < deadline:
        gc.collect()
        time.sleep(0.05)
    assert not copies()
