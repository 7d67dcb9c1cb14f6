"""What keeps hubs cheap in the sparse form: thin columns, and the true residual that corrects them.

A hub's column has an entry for each of its links, but nearly all lead to nodes whose residual is
far below λ, where they matter only in sum. So the patch gets the few that do not, and one made-up
row for the rest: the part of the residual that lies along them. At the x for which it was made,
such a column has the true slope and curvature. Only its products with other columns are a little
off, so a few fresh starts from the true residual reach the true solution.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.pagerank_local import (
    ENTRIES,
    EPSILON,
    NO_NODE,
    NODES,
    TRACE,
    OutLinks,
    Patch,
    add_row,
    copy_column,
    open_column,
)
from l1dist._typing import Array, Indices

HUB_LINKS = 20
"""A column with more links than this is worth thinning."""
_NOTABLE_RESIDUAL = 0.8  # of λ
_NOTABLE_SHARE = 0.1
_LEAST_SQUARE = 1e-12  # of the rest of a column, which is divided by its length
_ANYWHERE = -1
UNUSED = -2
"""The `rim_size` of a true residual that has not been needed yet, and is all zero."""
_NODES_PER_LINK = 4  # a pass over this many nodes costs less than listing one


class Truth(NamedTuple):
    """r = v − Ax over all nodes, at the last x for which it was computed."""

    r: Array
    rim: Indices  # the nodes outside the patch at which it is not zero
    rim_size: Indices  # a single number, which is _ANYWHERE if they were too many to list


@kernel
def open_thinned(
    graph: OutLinks, alpha: float, lam: float, patch: Patch, truth: Truth, hub_links: int, j: int
) -> bool:
    """`open_column`, but thin if it has over `hub_links`; new rows take their true residual."""
    before, node = patch.used[NODES], patch.nodes[j]
    if graph.indptr[node + 1] - graph.indptr[node] <= hub_links:
        opened = open_column(graph, alpha, patch, j)
    else:
        opened = _open_hub(graph, alpha, lam, patch, truth.r, j)
    for i in range(before, before if truth.rim_size[0] == UNUSED else patch.used[NODES]):
        if patch.nodes[i] != NO_NODE:
            patch.r[i] = truth.r[patch.nodes[i]]
    return opened


@kernel
def _open_hub(graph: OutLinks, alpha: float, lam: float, patch: Patch, r: Array, j: int) -> bool:
    links = slice(graph.indptr[patch.nodes[j]], graph.indptr[patch.nodes[j] + 1])
    targets, weights = graph.targets[links], graph.weights[links]
    total, is_even = 0.0, True
    for edge in range(np.uint64(len(weights))):
        total, is_even = total + weights[edge], is_even & (weights[edge] == weights[0])
    if total == 0:
        return open_column(graph, alpha, patch, j)
    scale, coming, bar = alpha / total, max(0.0, patch.r[j] - lam), _NOTABLE_RESIDUAL * lam
    notable, count = np.empty(len(targets), np.uint32), np.uint64(0)
    product = square = 0.0
    if is_even:
        share = scale * weights[0]
        bar -= share * coming
        for edge in range(np.uint64(len(targets))):
            residual = r[np.uint32(targets[edge])]
            notable[count] = edge
            count += np.uint64(residual > bar)
            product += residual * (residual <= bar)
        product, square = share * product, share**2 * (len(targets) - np.int64(count))
    else:
        for edge in range(np.uint64(len(targets))):
            share, residual = scale * weights[edge], r[np.uint32(targets[edge])]
            is_notable = (residual + share * coming > bar) | (share > _NOTABLE_SHARE)
            notable[count] = edge
            count += np.uint64(is_notable)
            share *= not is_notable
            product, square = product + share * residual, square + share * share
    if square < _LEAST_SQUARE:
        return open_column(graph, alpha, patch, j)
    kept, length = notable[:count], np.sqrt(square)
    copied = copy_column(patch, j, targets[kept], weights[kept], alpha, total)
    if not (copied and add_row(patch, NO_NODE, product / length)):
        return False
    entry = patch.used[ENTRIES]
    patch.rows[entry], patch.values[entry] = patch.used[NODES] - 1, -length
    patch.used[ENTRIES], patch.stop[j] = entry + 1, entry + 1
    patch.squares[j] += square
    patch.shares[j] = scale * weights[0] if is_even else -scale
    return True


@kernel
def forget(patch: Patch, truth: Truth) -> None:
    """Zero the true residual."""
    r, rim, nodes = truth.r, truth.rim, patch.nodes
    if truth.rim_size[0] == UNUSED:
        return
    if truth.rim_size[0] == _ANYWHERE:
        r[:] = 0.0
    for k in range(truth.rim_size[0]):
        r[rim[k]] = 0.0
    truth.rim_size[0] = UNUSED
    for j in range(patch.used[NODES]):
        if nodes[j] != NO_NODE:
            r[nodes[j]] = 0.0


@kernel
def _add_inflow(graph: OutLinks, alpha: float, patch: Patch, truth: Truth) -> float:
    """r += αHᵀx, listing the rim if that pays; returns the roundings in it."""
    indptr, targets, weights = graph
    nodes, x, shares, r, rim = patch.nodes, patch.x, patch.shares, truth.r, truth.rim
    support = np.flatnonzero(x[: patch.used[NODES]])
    volume = 0
    for j in support:
        volume += indptr[nodes[j] + 1] - indptr[nodes[j]]
    listing, size, roundings = _NODES_PER_LINK * volume < len(r), np.uint64(0), 0.0
    for j in support:
        low, high = np.uint64(indptr[nodes[j]]), np.uint64(indptr[nodes[j] + 1])
        roundings += x[j] * (2 * np.int64(high - low) + 6)
        if shares[j] > 0 and not listing:
            share, sums = shares[j] * x[j], 0.0
            for edge in range(low, high):
                after = r[np.uint32(targets[edge])] + share
                r[np.uint32(targets[edge])], sums = after, sums + after
            roundings += sums
            continue
        total = 0.0
        for edge in range(low, high):
            total += weights[edge]
        scale, amount = alpha / total if total else 0.0, x[j]
        for edge in range(low, high):
            i, share = np.uint32(targets[edge]), scale * weights[edge] * amount
            before = r[i]
            r[i], rim[size] = before + share, i
            size += np.uint64((before == 0) & (share > 0))
            roundings += before + share
    truth.rim_size[0] = np.int64(size) if listing else _ANYWHERE
    return roundings


@kernel
def start_afresh(
    graph: OutLinks, alpha: float, lam: float, patch: Patch, truth: Truth, v: Array
) -> tuple[float, float, float]:
    """Compute the true residual, and give it to the patch's own nodes.

    Nodes whose columns may now have a slope join the patch. Returns ‖r‖², max(−r), and a bound on
    ‖r‖₁ that covers the rounding of v, of H, of the products and of each sum as it is formed.
    """
    nodes, x, local, r, count = patch.nodes, patch.x, patch.r, truth.r, patch.used[NODES]
    forget(patch, truth)
    for j in range(count):
        if nodes[j] != NO_NODE:
            r[nodes[j]] = v[j] + TRACE if j < len(v) else TRACE
    roundings = 4.0 + _add_inflow(graph, alpha, patch, truth)
    norm = square = deficit = 0.0
    for j in range(count):  # the patch is set aside, so that only the rim is left in r
        local[j] = 0.0
        if nodes[j] != NO_NODE:
            local[j], r[nodes[j]] = r[nodes[j]] - x[j], 0.0
            norm, square = norm + abs(local[j]), square + local[j] ** 2
            deficit = max(deficit, -local[j])
    is_listed = truth.rim_size[0] != _ANYWHERE
    rim = r[truth.rim[: truth.rim_size[0]]] if is_listed else r
    bar, joining = max(0.0, lam - alpha * deficit), 0
    for k in range(len(rim)):
        norm, square, joining = norm + rim[k], square + rim[k] ** 2, joining + (rim[k] > bar)
    if joining:
        for place in np.flatnonzero(rim > bar):
            add_row(patch, truth.rim[place] if is_listed else int(place), rim[place])
    for j in range(count):
        if nodes[j] != NO_NODE:
            r[nodes[j]] = local[j]
    return square, deficit, norm + EPSILON * (roundings + (count + len(rim) + 4) * norm)


@kernel
def refit_thin(graph: OutLinks, patch: Patch, r: Array, close: bool) -> None:
    """Give each thin column its true slope again; or `close` it, for its rows to be chosen anew."""
    indptr, targets, weights = graph
    used, _, nodes, start, stop, rows, values, _, _, local, _, shares = patch
    for j in range(used[NODES]):
        if shares[j] == 0:
            continue
        if close:
            stop[j], shares[j] = 0, 0.0
            continue
        low, high = np.uint64(indptr[nodes[j]]), np.uint64(indptr[nodes[j] + 1])
        outflow = 0.0
        if shares[j] > 0:
            for edge in range(low, high):
                outflow += r[np.uint32(targets[edge])]
        else:
            for edge in range(low, high):
                outflow += r[np.uint32(targets[edge])] * weights[edge]
        missing, last = local[j] - abs(shares[j]) * outflow, stop[j] - np.uint64(1)
        for entry in range(start[j], last):
            missing -= values[entry] * local[rows[entry]]
        local[rows[last]] = missing / values[last]
