"""The local approximation of Andersen, Chung and Lang, for many seeds in one call.

With A = I − αHᵀ, a push moves a node's residual r = v − Ax into x. Nodes are pushed first in,
first out, and the loop over a node's links has no branch that depends on what it reads.
"""

from typing import Any, NamedTuple

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.pagerank_borrowing import borrowed
from l1dist._kernels.pagerank_local import EPSILON, TRACE, OutLinks
from l1dist._typing import Array, Indices

# The degree of a node with no links: any residual but a trace is above its threshold.
DANGLING = np.float32(1e-30)
_ONE = np.uint64(1)
_signed: Any = np.int64  # Numba's int() leaves an unsigned number so
_CROWDED = 16  # with more than one node in this many waiting, sweeps are cheaper than a queue
_FEW = 256  # up to this many, counting smaller nodes in vector registers beats sorting


class Profile(NamedTuple):
    """What the local forms need to know of each node without reading its links."""

    degrees: Array  # float32: its distinct out-neighbours, or DANGLING
    even: Array  # whether its links, if any, have one positive weight and distinct targets


class Scratch(NamedTuple):
    """Arrays over all nodes, of which a seed touches few pages. `r` and `x` are left zero."""

    r: Array
    x: Array
    lists: Indices  # four lists of nodes


def empty_scratch(n: int) -> Scratch:
    return Scratch(np.zeros(n), np.zeros(n), np.empty((4, n + 1), np.uint32))


@kernel
def profile(graph: OutLinks) -> Profile:
    indptr, targets, weights = graph
    n = len(indptr) - 1
    degrees, even = np.empty(n, np.float32), np.empty(n, np.bool_)
    last_source = np.zeros(n, np.int32)  # from 1
    for j in range(n):
        low, high = np.uint64(indptr[j]), np.uint64(indptr[j + 1])
        plain = low == high or weights[low] > 0
        for edge in range(low + _ONE, high):
            plain &= (weights[edge] == weights[low]) & (targets[edge] > targets[edge - _ONE])
        count = _signed(high - low)
        if not plain:
            count, plain = 0, True
            for edge in range(low, high):
                if weights[edge] > 0 and last_source[targets[edge]] != j + 1:
                    last_source[targets[edge]], count = j + 1, count + 1
                plain &= weights[edge] == weights[low]
            plain &= count == _signed(high - low)
        degrees[j], even[j] = count if count else DANGLING, plain
    return Profile(degrees, even)


@kernel
def _sweep(
    graph: OutLinks,
    nodes: Profile,
    alpha: float,
    eps: float,
    max_rounds: int,
    scratch: Scratch,
    stranded: float,
) -> tuple[float, float, bool]:
    """Go on pushing in the order of the nodes, which keeps no lists and reads links in sequence.

    The threshold comes down by stages, so that each push carries much for the links that it reads.
    Returns the x of dangling nodes, the roundings in r, and whether the thresholds were met.
    """
    indptr, targets, weights = graph
    degrees, even = nodes
    r, x, _ = scratch
    roundings, limit = 0.0, r.sum() / len(targets)
    for _ in range(max_rounds):
        allowed, links, pushes = eps * (1 - alpha * stranded), 0, 0
        limit = max(limit, allowed)
        for j in range(np.uint64(len(r))):
            amount = r[j]
            if amount <= limit * degrees[j]:
                continue
            r[j], x[j] = 0.0, x[j] + amount
            low, high = np.uint64(indptr[j]), np.uint64(indptr[j + _ONE])
            links, pushes = links + _signed(high - low), pushes + 1
            roundings += 2 * x[j] + amount * (high - low + np.uint64(4))
            if degrees[j] < 1:
                stranded += amount
                roundings += stranded
                continue
            total = 1.0 * (high - low) if even[j] else weights[low:high].sum()
            share, is_even, sums = alpha * amount / total, even[j], 0.0
            for edge in range(low, high):
                if not is_even:
                    share = alpha * amount * (weights[edge] / total)
                after = r[np.uint32(targets[edge])] + share
                r[np.uint32(targets[edge])], sums = after, sums + after
            roundings += sums
        if not pushes and limit == allowed:
            return stranded, roundings, True
        if 2 * links < len(targets):
            limit /= 2
    return stranded, roundings, False


@kernel
def _spread(
    graph: OutLinks,
    nodes: Profile,
    alpha: float,
    eps: float,
    max_rounds: int,
    scratch: Scratch,
    n_touched: np.uint64,
) -> tuple[np.uint64, float, float, float, bool]:
    """Push from the residual on the first of `lists`, and leave x + r in `r`.

    Returns how many nodes are touched, Σx, its part on dangling nodes, the roundings in r, and
    whether the thresholds were met. The mass that dangling nodes send back to the seed scales x
    and r alike, by 1/(1 − α·stranded), so it only lowers the threshold.
    """
    indptr, targets, weights = graph
    degrees, even = nodes
    r, x, lists = scratch
    touched, pushed, queue, following = lists[0], lists[1], lists[2], lists[3]
    n_pushed = n_queued = np.uint64(0)
    settled, stranded, roundings, rounds, limit, allowed = 0.0, 0.0, 4.0, 0, np.inf, eps
    while rounds < max_rounds and (n_queued or limit > allowed):
        if not n_queued:
            limit = eps if stranded == 0 else 0.9 * allowed
            for k in range(n_touched):
                queue[n_queued] = touched[k]
                n_queued += np.uint64(r[touched[k]] > limit * degrees[touched[k]])
        if _CROWDED * n_queued > len(r) > _FEW:
            left = max_rounds - rounds
            stranded, rounded, met = _sweep(graph, nodes, alpha, eps, left, scratch, stranded)
            n_touched = np.uint64(0)
            for j in range(len(r)):
                settled, r[j], x[j], touched[n_touched] = settled + x[j], r[j] + x[j], 0.0, j
                n_touched += np.uint64(r[j] > 0)
            return n_touched, settled, stranded, roundings + rounded, met
        n_following = np.uint64(0)
        for k in range(n_queued):
            j = queue[k]
            amount, r[j] = r[j], TRACE
            pushed[n_pushed] = j
            n_pushed += np.uint64(x[j] == 0)
            x[j] += amount
            low, high = np.uint64(indptr[j]), np.uint64(indptr[j + _ONE])
            roundings += 2 * x[j] + amount * (high - low + np.uint64(4))
            if degrees[j] < 1:
                stranded += amount
                roundings += stranded
                continue
            is_even, total = even[j], float(high - low)
            if not is_even:
                total = 0.0
                for edge in range(low, high):
                    total += weights[edge]
            share = alpha * amount / total
            for edge in range(low, high):
                if not is_even:
                    share = alpha * amount * (weights[edge] / total)
                if share == 0:
                    continue
                i = np.uint32(targets[edge])
                before, threshold = r[i], limit * degrees[i]
                after = before + share
                r[i], touched[n_touched], following[n_following] = after, i, i
                n_touched += np.uint64(before == 0)
                n_following += np.uint64((before <= threshold) & (after > threshold))
                roundings += after
        queue, following, n_queued = following, queue, n_following
        rounds, allowed = rounds + 1, eps * (1 - alpha * stranded)
    for k in range(n_pushed):
        r[pushed[k]] += x[pushed[k]]
        settled += x[pushed[k]]
        x[pushed[k]] = 0.0
    return n_touched, settled, stranded, roundings, not (n_queued or limit > allowed)


@kernel
def _kth_largest(values: Array, k: int, work: Array) -> float:
    """Quickselect by copying, which needs no branch that depends on the values."""
    count, size = np.uint64(len(values)), np.uint64(len(values))
    work[:count] = values
    start = np.uint64(0)
    while True:
        a, b, c = work[start], work[start + count // np.uint64(2)], work[start + count - _ONE]
        pivot = max(min(a, b), min(max(a, b), c))
        other = size if start == 0 else np.uint64(0)
        above = below = np.uint64(0)
        for place in range(start, start + count):
            value = work[place]
            work[other + above], work[start + below] = value, value
            above, below = above + np.uint64(value > pivot), below + np.uint64(value < pivot)
        if k <= above:
            start, count = other, above
        elif k <= count - below:
            return float(pivot)
        else:
            k, count = k - _signed(count - below), below


@kernel
def _keep_best(nodes: Indices, values: Array, k: int, work: Array) -> None:
    """Move the k largest values to the front, with their nodes; ties go to the earlier node."""
    least = _kth_largest(values, k, work)
    kept = tied = np.uint64(0)
    for place in range(len(values)):
        node, value = nodes[place], values[place]
        nodes[kept], values[kept], work[tied] = node, value, -np.float64(node)
        kept, tied = kept + np.uint64(value > least), tied + np.uint64(value == least)
    wanted = k - _signed(kept)
    last = -np.inf if tied == wanted else _kth_largest(work[:tied].copy(), wanted, work[tied:])
    for place in range(tied):
        if work[place] >= last:
            nodes[kept], values[kept] = -work[place], least
            kept += _ONE


@kernel
def _sort_by_node(nodes: Indices, values: Array, columns: Indices, scores: Array) -> None:
    if len(nodes) > _FEW:
        order = np.argsort(nodes)
        columns[:], scores[:] = nodes[order], values[order]
        return
    for k in range(len(nodes)):
        rank = 0
        for other in range(len(nodes)):
            rank += nodes[other] < nodes[k]
        columns[rank], scores[rank] = nodes[k], values[k]


@kernel
def _with_room(array: Array, size: int) -> Array:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    larger[: len(array)] = array
    return larger


@kernel
def push_seeds(
    graph: OutLinks,
    nodes: Profile,
    seeds: OutLinks,
    alpha: float,
    eps: float,
    top_k: int,
    max_rounds: int,
    scratch: Scratch,
) -> tuple[Indices, Indices, Array, Array, Array, Array]:
    """For the rows of `seeds`: the count of each one's scores, all their columns and values, and
    each one's error, dropped mass and convergence.

    The scores are (1 − α)(x + r): a last push of every node, which need not read a link. It
    leaves the residual αHᵀr, and so an error of α·Σr.
    """
    graph, nodes, scratch = borrowed((graph, nodes, scratch))
    count = len(seeds.indptr) - 1
    counts, converged = np.empty(count, np.int64), np.empty(count, np.bool_)
    errors, dropped = np.empty(count), np.zeros(count)
    columns, scores, filled = np.empty(0, np.int32), np.empty(0), 0
    values, work = np.empty(0), np.empty(0)
    r, touched = scratch.r, scratch.lists[0]
    for seed in range(count):
        planted = np.uint64(0)
        for entry in range(seeds.indptr[seed], seeds.indptr[seed + 1]):
            touched[planted], r[seeds.targets[entry]] = seeds.targets[entry], seeds.weights[entry]
            planted += _ONE
        reached, settled, stranded, roundings, converged[seed] = _spread(
            graph, nodes, alpha, eps, max_rounds, scratch, planted
        )
        size, remaining = _signed(reached), 1 - alpha * stranded
        values, work = _with_room(values, size + 1), _with_room(work, 3 * size + 3)
        # Once k values are known, the least of them bars most of the others.
        scale, total, bar, held = (1 - alpha) / remaining, 0.0, 0.0, np.uint64(0)
        first, crowd = 0, 4 * min(top_k, size)
        while first < size:
            stop = min(size, first + max(crowd, first))
            for place in range(np.uint64(first), np.uint64(stop)):
                node = touched[place]
                value, r[node] = r[node], 0.0
                touched[held], values[held] = node, value
                held, total = held + np.uint64(value >= bar), total + value
            first = stop
            if held > top_k and (held >= crowd or first == size):
                _keep_best(touched[:held], values[:held], top_k, work)
                held, bar = np.uint64(top_k), values[:top_k].min()
        kept = _signed(held)
        columns, scores = _with_room(columns, filled + kept), _with_room(scores, filled + kept)
        row = slice(filled, filled + kept)
        _sort_by_node(touched[:kept], values[:kept], columns[row], scores[row])
        scores[row] *= scale
        if kept < size:
            dropped[seed] = max(0.0, total * scale - scores[row].sum())
        rounding = EPSILON * (2 * roundings + (2 * size + 8) * total + 4)
        errors[seed] = (alpha * (total - settled) + rounding) / remaining + dropped[seed]
        counts[seed], filled = kept, filled + kept
    return counts, columns[:filled].copy(), scores[:filled].copy(), errors, dropped, converged
