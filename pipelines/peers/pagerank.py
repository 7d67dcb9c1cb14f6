"""What PageRank is measured against. None of these is a dependency of the package."""

import igraph  # at once, so that a limit on threads reaches its OpenMP, which else spins
import networkit as nk
import numba
import numpy as np


def igraph_query(adjacency):
    """`query(alpha, seed or weights)`, on a graph that is built once."""
    edges = adjacency.tocoo()
    pairs, directed = np.c_[edges.row, edges.col], (adjacency != adjacency.T).nnz > 0
    directed |= adjacency.diagonal().any()  # igraph counts an undirected loop twice
    counts = edges.data.astype(int) * (directed | (edges.row < edges.col))
    # Repeated edges are faster than weights.
    network = igraph.Graph(adjacency.shape[0], np.repeat(pairs, counts, axis=0), directed=directed)

    def query(alpha, seed):
        start = {"reset": seed} if isinstance(seed, list) else {"reset_vertices": seed}
        return network.personalized_pagerank(damping=alpha, **start)

    return query


def networkit_push(adjacency, alpha):
    """`push(seeds, eps)`: each seed's pairs of node and score, on an undirected graph."""
    nk.setNumberOfThreads(1)
    edges = adjacency.tocoo()
    once = edges.row < edges.col
    network = nk.Graph(adjacency.shape[0])
    network.addEdges((edges.row[once].astype(np.uint64), edges.col[once].astype(np.uint64)))
    restart = (1 - alpha) / (1 + alpha)  # its walk is lazy

    def push(seeds, eps):
        # An object keeps the state of its last seed, so each needs its own.
        return [nk.scd.ApproximatePageRank(network, restart, eps).run([s]) for s in seeds.tolist()]

    return push


def fifo_push(adjacency, alpha, k):
    """`push(seeds, eps)`: each seed's best k nodes, or -1, by the textbook's push."""
    n = adjacency.shape[0]
    links = adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32)
    scratch = np.zeros(n), np.zeros(n), np.empty(n + 1, np.uint32), np.empty(n, np.uint32)
    flags = np.zeros(n, np.uint8)
    return lambda seeds, eps: _fifo_push(*links, seeds, alpha, eps, k, *scratch, flags)


_TOUCHED, _QUEUED = 1, 2


@numba.njit(fastmath=True, error_model="numpy")
def _fifo_push(indptr, targets, seeds, alpha, eps, k, p, r, queue, touched, flags):
    """The graph is unweighted, and no node that is reached lacks links."""
    one = np.uint64(1)
    best, scores = np.full((len(seeds), k), -1, np.int32), np.zeros((len(seeds), k))
    for row, seed in enumerate(seeds):
        r[seed], queue[0], touched[0], flags[seed] = 1.0, seed, seed, _TOUCHED | _QUEUED
        head, tail, count = np.uint64(0), one, one
        while head != tail:
            u = queue[head]
            head = head + one if head + one < len(queue) else np.uint64(0)
            share = alpha * r[u] / (indptr[u + one] - indptr[u])
            p[u] += (1 - alpha) * r[u]
            r[u], flags[u] = 0.0, _TOUCHED
            for edge in range(indptr[u], indptr[u + one]):
                v = targets[edge]
                r[v] += share
                if not flags[v]:
                    touched[count], flags[v] = v, _TOUCHED
                    count += one
                if flags[v] == _TOUCHED and r[v] > eps * (indptr[v + one] - indptr[v]):
                    queue[tail], flags[v] = v, _TOUCHED | _QUEUED
                    tail = tail + one if tail + one < len(queue) else np.uint64(0)
        for v in touched[:count]:
            if p[v] > scores[row, k - 1]:
                place = k - 1
                while place and scores[row, place - 1] < p[v]:
                    scores[row, place] = scores[row, place - 1]
                    best[row, place] = best[row, place - 1]
                    place -= 1
                scores[row, place], best[row, place] = p[v], v
            p[v], r[v], flags[v] = 0.0, 0.0, 0
    return best
