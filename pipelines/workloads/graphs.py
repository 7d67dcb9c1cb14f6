"""The graphs of the PageRank benchmarks."""

import os
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from l1dist._files.graphs import read_graph


def power_law_ends(rng, n, count, exponent):
    """Nodes of a Chung-Lu graph: the expected degrees have a power law with this exponent."""
    return (n * rng.random(count) ** ((exponent - 1) / (exponent - 2))).astype(np.int64)


def preferential_ends(rng, n, links):
    """Barabási and Albert's graph: each new node links to the ends of earlier edges."""
    count = n * links
    ends = np.repeat(np.arange(n), 2 * links)  # source, target, source, ...
    copied = np.arange(2 * count)
    copied[1::2] = rng.random(count) * (2 * np.arange(count) + 1)
    while (copied % 2).any():
        copied = copied[copied]
    return ends[copied].reshape(count, 2).T


def power_law(n, exponent, seed, directed=False):
    """Ten links a node, with the nodes in random order; by preferential attachment unless an
    exponent is given. Made directed, each link keeps its way with a chance of 0.7."""
    rng = np.random.default_rng(seed)
    if exponent is None:
        ends = preferential_ends(rng, n, 5)
    else:
        ends = power_law_ends(rng, n, 10 * n, exponent).reshape(2, -1)
    entries = np.ones(5 * n), tuple(rng.permutation(n)[ends])
    adjacency = simple_undirected(sp.csr_array(entries, shape=(n, n)))
    if directed:
        adjacency.data *= rng.random(adjacency.nnz) < 0.7
        adjacency.eliminate_zeros()
    return adjacency


def simple_undirected(adjacency):
    upper = sp.triu(adjacency + adjacency.T, 1) > 0
    return sp.csr_array(upper + upper.T, dtype=float)


def graphs(sizes, exponent, seed, directed):
    for n in sizes:
        yield f"power law, {n:,}", power_law(n, exponent, seed, directed)
    if "L1DIST_DATA" not in os.environ:
        print("L1DIST_DATA is unset, so the two real graphs are left out")
        return
    for name in ("Wiki-Vote.txt", "cs-stanford.mat"):
        yield Path(name).stem, read_graph(Path(os.environ["L1DIST_DATA"]) / name)[0]
