"""The part of a graph that one seed touches, renumbered, and the push method on it.

Nothing here has length n: a hash table gives the touched nodes local numbers, and a node's column
of A = I − αHᵀ is copied in ("opened") when first needed. Room is fixed; a kernel that runs out
sets `used[FULL]` and returns, and its caller starts again with more.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.pagerank_borrowing import borrowed
from l1dist._typing import Array, Indices

EPSILON = 2.0**-52  # twice the unit roundoff, which covers the higher-order terms of each bound
NODES, ENTRIES, FULL = range(3)
NO_NODE = -1
"""In `nodes`, a row that has no column."""
TRACE = 1e-300
"""Stands for a residual of zero in arrays over all nodes, where zero means "not yet touched"."""


class OutLinks(NamedTuple):
    """A weighted adjacency by rows; entries may be unsorted, repeated or zero."""

    indptr: Indices
    targets: Indices
    weights: Array


class Patch(NamedTuple):
    """A neighbourhood, with x and r = v − Ax on it. The seed's own nodes come first."""

    used: Indices
    table: Indices  # local numbers by hash of the node, or -1
    nodes: Indices
    start: Indices  # column j is entries start[j] to stop[j]; stop[j] is 0 until it is opened
    stop: Indices
    rows: Indices
    values: Array
    squares: Array  # ‖aⱼ‖²
    x: Array
    r: Array
    position: Indices  # the latest entry in each row, by which repeated links are merged
    shares: Array  # of a thin column, α/degree if its weights are even and else −α/total; or 0


def empty_patch(room: int) -> Patch:
    """A patch for `room` nodes, a power of two."""
    return Patch(
        used=np.zeros(3, np.int64),
        table=np.empty(2 * room, np.int32),
        nodes=np.empty(room, np.int32),
        start=np.empty(room, np.uint64),
        stop=np.empty(room, np.uint64),
        rows=np.empty(8 * room, np.uint32),
        values=np.empty(8 * room),
        squares=np.empty(room),
        x=np.empty(room),
        r=np.empty(room),
        position=np.empty(room, np.int64),
        shares=np.empty(room),
    )


@kernel
def _slot(table: Indices, nodes: Indices, node: int) -> int:
    """Where `node` is in the table, or where it would go (Fibonacci hashing, linear probing)."""
    mask = len(table) - 1
    slot = np.int64((np.uint64(node) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) & mask
    while table[slot] >= 0 and nodes[table[slot]] != node:
        slot = (slot + 1) & mask
    return int(slot)


@kernel
def plant(patch: Patch, seed: Indices, v: Array) -> None:
    """Start afresh from x = 0. The nodes of `seed` are distinct, and fit."""
    patch.table[:] = -1
    patch.used[:] = 0
    patch.used[NODES] = len(seed)
    for j in range(len(seed)):
        patch.table[_slot(patch.table, patch.nodes, seed[j])] = j
        patch.nodes[j], patch.x[j], patch.r[j] = seed[j], 0.0, v[j]
        patch.start[j], patch.stop[j], patch.position[j], patch.shares[j] = 0, 0, -1, 0.0


@kernel
def add_row(patch: Patch, node: int, residual: float) -> bool:
    """Touch a node that is not yet in the patch, or NO_NODE; false if there is no room."""
    i = patch.used[NODES]
    if i == len(patch.nodes):
        patch.used[FULL] = 1
        return False
    if node != NO_NODE:
        patch.table[_slot(patch.table, patch.nodes, node)] = i
    patch.nodes[i], patch.x[i], patch.r[i] = node, 0.0, residual
    patch.start[i], patch.stop[i], patch.position[i], patch.shares[i] = 0, 0, -1, 0.0
    patch.used[NODES] += 1
    return True


@kernel
def open_column(graph: OutLinks, alpha: float, patch: Patch, j: int) -> bool:
    """Copy in column j, diagonal first, and touch its rows; false if there is no room."""
    links = slice(graph.indptr[patch.nodes[j]], graph.indptr[patch.nodes[j] + 1])
    weights = graph.weights[links]
    return copy_column(patch, j, graph.targets[links], weights, alpha, weights.sum())


@kernel
def copy_column(
    patch: Patch, j: int, targets: Indices, weights: Array, alpha: float, total: float
) -> bool:
    """`open_column` for some of the node's links, leaving room for one more entry."""
    used, table, nodes, start, stop, rows, values, squares, x, r, position, shares = patch
    first = used[ENTRIES]
    if used[NODES] + len(targets) > len(nodes) or first + len(targets) + 1 >= len(rows):
        used[FULL] = 1
        return False
    rows[first], values[first], position[j] = j, 1.0, first
    end = first + 1
    for edge in range(len(targets)):
        if weights[edge] == 0:
            continue
        slot = _slot(table, nodes, targets[edge])
        i = table[slot]
        if i < 0:
            i = table[slot] = used[NODES]
            used[NODES] += 1
            nodes[i], x[i], r[i] = targets[edge], 0.0, 0.0
            start[i], stop[i], position[i], shares[i] = 0, 0, -1, 0.0
        if position[i] < first:
            rows[end], values[end], position[i] = i, 0.0, end
            end += 1
        values[position[i]] -= alpha * (weights[edge] / total)
    square = 0.0
    for entry in range(first, end):
        square += values[entry] ** 2
    start[j], stop[j], squares[j], used[ENTRIES] = first, end, square, end
    return True


@kernel
def refresh_residual(graph: OutLinks, patch: Patch, v: Array) -> float:
    """Compute r = v − Ax anew; return a bound on the 1-norm of its rounding error.

    That covers the rounding of v, of H and of the products, and each sum as it is formed.
    """
    used, _, nodes, start, stop, rows, values, _, x, r, _, _ = patch
    indptr = graph.indptr
    r[: used[NODES]] = 0.0
    r[: len(v)] = v
    roundings = 4.0
    for j in range(used[NODES]):
        if x[j] != 0:
            roundings += x[j] * (2 * (indptr[nodes[j] + 1] - indptr[nodes[j]]) + 6)
            for entry in range(start[j], stop[j]):
                r[rows[entry]] -= values[entry] * x[j]
                roundings += abs(r[rows[entry]])
    return EPSILON * roundings


@kernel
def push(graph: OutLinks, alpha: float, patch: Patch, tol: float, budget: int) -> None:
    """Move residual into x where it is above average, until `tol` or `budget` links are reached."""
    graph, patch = borrowed((graph, patch))
    used, _, nodes, start, stop, rows, values, _, x, r, _, _ = patch
    indptr = graph.indptr
    while budget > 0:
        left = r[: used[NODES]].sum()
        if 2 * left <= 0.9 * tol * (1 - alpha) * x[: used[NODES]].sum():
            return
        threshold = 0.99 * left / used[NODES]
        budget -= used[NODES] // 4 + 1
        for j in range(used[NODES]):
            if r[j] < threshold:
                continue
            if stop[j] == 0:
                budget -= 4 * (indptr[nodes[j] + 1] - indptr[nodes[j]])  # hashing costs more
                if budget < 0 or not open_column(graph, alpha, patch, j):
                    return
            step = r[j] / values[start[j]]
            x[j] += step
            for entry in range(start[j], stop[j]):
                r[rows[entry]] -= values[entry] * step
            r[j] = 0.0
            budget -= np.int64(stop[j] - start[j])
