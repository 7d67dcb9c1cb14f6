"""The parts of pagerank.py that run on one thread: single queries and the local forms."""

import time

import numpy as np

from l1dist import Graph, pagerank
from pipelines.peers.pagerank import fifo_push, igraph_query, networkit_push
from pipelines.workloads.graphs import simple_undirected

ALPHA, TOP = 0.85, 32
SHARES = (0.85, 0.92, 0.98)
LONGEST_RUNG = 6.0  # seconds


def cpu_time(run, repeats=3):
    """The least of a few runs, or of one that is long, and what it returned."""
    times = []
    while len(times) < repeats and sum(times) < 0.2:
        answer, start = None, time.process_time()
        answer = run()
        times.append(time.process_time() - start)
    return min(times), answer


def linked_nodes(adjacency, count, rng):
    return rng.choice(np.flatnonzero(np.diff(adjacency.indptr)), count, replace=False)


def single(name, adjacency, rng):
    """Rows of the table, each ending in whether its target is met; None where it has none."""
    n, graph, theirs = adjacency.shape[0], Graph(adjacency), igraph_query(adjacency)
    count = int(np.clip(400_000 // n, 2, 20))
    weights = np.zeros((count, n))
    for row in weights:
        row[rng.choice(n, n // 20, replace=False)] = rng.random(n // 20)
    nodes = linked_nodes(adjacency, count, rng).tolist()
    pagerank(graph, nodes[0]), pagerank(graph, reset=weights[0])  # lays the graph out
    kinds = {"one node": ("seeds", nodes, nodes), "5%": ("reset", weights, weights.tolist())}
    for alpha in (0.5, 0.85):
        for kind, (keyword, queries, as_lists) in kinds.items():
            ours = peer = 0.0
            proven = True
            for query, as_list in zip(queries, as_lists, strict=True):
                call = {"alpha": alpha, keyword: query}
                seconds, result = cpu_time(lambda call=call: pagerank(graph, **call))
                peer_seconds, exact = cpu_time(lambda a=alpha, q=as_list: theirs(a, q))
                ours, peer = ours + seconds / count, peer + peer_seconds / count
                distance = np.abs(result.scores.toarray()[0] - exact).sum()
                proven &= distance - 1e-8 <= result.error[0] <= 1e-6
            times = f"{1e3 * ours:.3g}", f"{1e3 * peer:.3g}", f"{peer / ours:.1f}x"
            yield name, alpha, kind, *times, proven and peer >= 2 * ours


def approximate(name, adjacency, rng):
    """NetworKit's walk is undirected, so all three get the graph made so."""
    adjacency = simple_undirected(adjacency)
    graph = Graph(adjacency)
    seeds = linked_nodes(adjacency, 64 if adjacency.shape[0] <= 100_000 else 32, rng)
    leaders = _leaders(pagerank(graph, seeds, ALPHA, 1e-7, top_k=50 * TOP).scores)

    def ours(seeds, eps):
        return pagerank(graph, seeds, ALPHA, eps=eps, top_k=TOP).scores

    def best_of(pairs):
        return [node for node, score in sorted(pairs, key=lambda pair: -pair[1])[:TOP] if score]

    contestants = (
        (ours, lambda scores: np.split(scores.indices, scores.indptr[1:-1])),
        (fifo_push(adjacency, ALPHA, TOP), list),
        (networkit_push(adjacency, ALPHA), lambda rows: map(best_of, rows)),
    )
    costs = [_costs(push, nodes, seeds, leaders) for push, nodes in contestants]
    for k, share in enumerate(SHARES):
        (own, fifo, networkit), reached = zip(*((s[k], r[k]) for s, r in costs), strict=True)
        marks = ["" if each else "over " for each in reached]
        times = (
            f"{mark}{1e6 * s:,.0f}" for mark, s in zip(marks, (own, fifo, networkit), strict=True)
        )
        leads = f"{marks[1]}{fifo / own:.1f}x", f"{marks[2]}{networkit / own:.0f}x"
        met = reached[0] and fifo >= 1.5 * own and networkit >= 12 * own
        yield name, f"{share:.0%}", *times, *(leads if reached[0] else ("", "")), met


def _leaders(exact):
    """For each seed, how many nodes are wanted, and those that count: ties with the last do."""
    leaders = []
    for row in range(exact.shape[0]):
        span = slice(exact.indptr[row], exact.indptr[row + 1])
        best = np.sort(exact.data[span])[-TOP:]
        leaders.append((len(best), set(exact.indices[span][exact.data[span] >= best[0] - 1e-9])))
    return leaders


def _costs(push, nodes_of, seeds, leaders):
    """Seconds a seed at each of `SHARES`, interpolated on a ladder of thresholds.

    Also whether each share was reached. If it was not, its time is only a lower bound.
    """
    eps, shares, logs = 1e-2, [], []
    push(seeds[:2], eps)
    while not shares or (shares[-1] < SHARES[-1] and logs[-1] < np.log(LONGEST_RUNG / len(seeds))):
        seconds, answer = cpu_time(lambda eps=eps: push(seeds, eps))
        pairs = zip(nodes_of(answer), leaders, strict=True)
        found = np.mean([len(good & set(nodes)) / wanted for nodes, (wanted, good) in pairs])
        shares.append(max([found, *shares]))
        logs.append(np.log(seconds / len(seeds)))
        eps /= 2
    return np.exp(np.interp(SHARES, shares, logs)), np.array(SHARES) <= shares[-1]


def sparse(name, adjacency, rng):
    """The accurate form is at its cheapest: in full blocks, on a graph that is laid out."""
    graph, seeds = Graph(adjacency), linked_nodes(adjacency, 32, rng)
    costs, converged = [], True
    for form in ({"lam": 1e-4}, {}):
        pagerank(graph, seeds[:5], **form)
        seconds, result = cpu_time(lambda form=form: pagerank(graph, seeds, **form))
        costs.append(seconds / len(seeds))
        converged &= result.converged.all()
    met = converged and (costs[0] < costs[1] if adjacency.shape[0] >= 100_000 else None)
    yield name, *(f"{1e3 * cost:.3g}" for cost in costs), f"{costs[1] / costs[0]:.1f}x", met


TABLES = {
    "single": (
        single,
        "One query on a prepared graph, tol=1e-6; target 2x",
        ("Graph", "α", "Seed", "l1dist, ms", "igraph, ms", "Lead"),
    ),
    "eps": (
        approximate,
        f"eps=, for each seed, at a share of the true top {TOP}; targets 1.5x and 12x",
        (
            "Graph",
            "Share",
            "l1dist, µs",
            "FIFO, µs",
            "NetworKit, µs",
            "Over FIFO",
            "Over NetworKit",
        ),
    ),
    "lam": (
        sparse,
        "lam=1e-4 and the accurate form, for each seed; target: cheaper from 100,000 nodes",
        ("Graph", "lam=1e-4, ms", "Accurate, ms", "Lead"),
    ),
}
