"""The accurate form for one query: Gauss-Seidel on each strongly connected component in turn.

Nodes are renumbered into places: by component, upstream first, so that each is solved once; and
within one by in-degree, so that the processor predicts the length of each row. The unknown is
yⱼ = xⱼ / totalⱼ, what node j sends along one link, so equal weights are never read.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.pagerank_borrowing import borrowed
from l1dist._kernels.pagerank_local import OutLinks
from l1dist._kernels.pagerank_sweeps import TILE
from l1dist._typing import Array, Indices

_ONE = np.uint64(1)
_PATIENCE = 20  # sweeps without a smaller residual, after which float64 is the limit


class Inflow(NamedTuple):
    """In-links by place, without loops. `shares` is empty if each node's links weigh the same."""

    indptr: Indices
    sources: Indices
    shares: Array


class Condensed(NamedTuple):
    """A graph laid out for single queries, at any α. Weights are in the units of `totals`."""

    places: Indices  # of each node
    bounds: Indices  # component c is places bounds[c] to bounds[c + 1]
    inner: Inflow  # from the same component
    outer: Inflow  # from earlier ones
    totals: Array
    loops: Array
    backward: Array  # the weight of a node's links to earlier places
    roundings: Array  # as for `InLinks`
    most_roundings: float


@kernel
def components(graph: OutLinks) -> Indices:
    """Tarjan's strongly connected components, numbered so that no link leads to a higher one."""
    indptr, targets, weights = graph
    n = len(indptr) - 1
    component, cursor = np.full(n, -1, np.int32), indptr[:-1].copy()
    visit, low = np.full(n, -1, np.int32), np.empty(n, np.int32)
    path, waiting = np.empty(n, np.int32), np.empty(n, np.int32)
    visits = found = height = 0
    for root in range(n):
        depth = 1 if visit[root] < 0 else 0
        path[0] = root
        while depth:
            j = path[depth - 1]
            if visit[j] < 0:
                visit[j], low[j], waiting[height] = visits, visits, j
                visits, height = visits + 1, height + 1
            edge = cursor[j]
            while edge < indptr[j + 1]:
                if weights[edge] > 0:
                    i = targets[edge]
                    if visit[i] < 0:
                        break
                    low[j] = min(low[j], low[i])
                edge += 1
            cursor[j] = edge  # the link is looked at again on the way back
            if edge < indptr[j + 1]:
                path[depth], depth = targets[edge], depth + 1
                continue
            depth -= 1
            if low[j] == visit[j]:
                while component[j] < 0:
                    height -= 1
                    component[waiting[height]], low[waiting[height]] = found, n
                found += 1
    return component


@kernel
def count_inflow(graph: OutLinks, component: Indices) -> Indices:
    """For each node, its in-links from its own component, and those from others."""
    indptr, targets, weights = graph
    counts = np.zeros((len(component), 2), np.int64)
    for j in range(len(component)):
        for edge in range(indptr[j], indptr[j + 1]):
            i = targets[edge]
            counts[i, np.int64(component[i] != component[j])] += weights[edge] > 0 and i != j
    return counts


@kernel
def condense(
    graph: OutLinks, component: Indices, counts: Indices, order: Indices, even: bool
) -> Condensed:
    """Lay the graph out with node `order[p]` at place p; `even` says that no weight is needed."""
    indptr, targets, weights = graph
    n = len(order)
    places, starts = np.empty(n, np.uint32), np.zeros((2, n + 2), np.uint64)
    bounds, found = np.empty(n + 1, np.uint64), 0
    for p in range(n):
        places[order[p]] = p
        for side in range(2):
            starts[side, p + 2] = starts[side, p + 1] + np.uint64(counts[order[p], side])
        if p == 0 or component[order[p]] != component[order[p - 1]]:
            bounds[found], found = p, found + 1
    bounds[found] = n
    inside, outside = np.int64(starts[0, -1]), np.int64(starts[1, -1])
    inner = Inflow(starts[0, :-1], np.empty(inside, np.uint32), np.empty(0 if even else inside))
    outer = Inflow(starts[1, :-1], np.empty(outside, np.uint32), np.empty(0 if even else outside))
    totals, loops, backward, roundings = np.ones(n), np.zeros(n), np.zeros(n), np.empty(n)
    for p in range(n):
        j = order[p]
        total = links = 0.0
        for edge in range(indptr[j], indptr[j + 1]):
            total, links = total + weights[edge], links + (weights[edge] > 0)
        totals[p] = max(links, 1.0) if even else 1.0
        roundings[p] = counts[j, 0] + counts[j, 1] + indptr[j + 1] - indptr[j] + 16
        for edge in range(indptr[j], indptr[j + 1]):
            if weights[edge] == 0:
                continue
            q, share = places[targets[edge]], 1.0 if even else weights[edge] / total
            if q == p:
                loops[p] += share
                continue
            backward[p] += share * (q < p)
            if component[targets[edge]] == component[j]:
                _append(inner, q, p, share)
            else:
                _append(outer, q, p, share)
    bounds = bounds[: found + 1].copy()
    return Condensed(
        places, bounds, inner, outer, totals, loops, backward, roundings, roundings.max()
    )


@kernel
def _append(inflow: Inflow, place: int, source: int, share: float) -> None:
    entry = inflow.indptr[place + 1]
    inflow.sources[entry], inflow.indptr[place + 1] = source, entry + _ONE
    if len(inflow.shares):
        inflow.shares[entry] = share


@kernel
def _sweep(
    graph: Condensed, alpha: float, scale: float, b: Array, y: Array, first: int, stop: int
) -> tuple[float, float, float]:
    """One sweep on Ax = scale·b. What is left of it is the change that flowed along backward links.

    Returns a bound on that residual's 1-norm, its sum, and the sum of x.
    """
    indptr, sources, shares = graph.inner
    totals, loops, backward = graph.totals, graph.loops, graph.backward
    norm = net = mass = 0.0
    for p in range(first, stop):
        inflow = 0.0
        if len(shares):
            for entry in range(indptr[p], indptr[p + _ONE]):
                inflow += y[sources[entry]] * shares[entry]
        else:
            for entry in range(indptr[p], indptr[p + _ONE]):
                inflow += y[sources[entry]]
        value = (scale * b[p] + alpha * inflow) / (totals[p] - alpha * loops[p])
        left = (value - y[p]) * backward[p]
        y[p] = value
        norm, net, mass = norm + abs(left), net + left, mass + value * totals[p]
    return alpha * norm, alpha * net, mass


@kernel
def _solve_component(
    graph: Condensed,
    alpha: float,
    b: Array,
    y: Array,
    first: int,
    stop: int,
    share: float,
    spare: float,
    max_sweeps: int,
) -> tuple[float, float, float, int]:
    """Sweep until the residual is `share` of the mass, plus `spare`; returns as `_sweep` does.

    The slowest mode of the error is mostly x itself. Scaling x so that the residual sums to zero
    removes it, and scaling b the other way does the same without a pass over x.
    """
    supply, scale, best, idle = b[first:stop].sum(), 1.0, np.inf, 0
    for sweep in range(1, max_sweeps + 1):
        norm, net, mass = _sweep(graph, alpha, scale, b, y, first, stop)
        norm, net, mass = norm / scale, net / scale, mass / scale
        best, idle = min(best, norm), 0 if norm < best else idle + 1
        if norm + abs(net) <= share * mass + spare or idle > _PATIENCE or sweep == max_sweeps:
            break
        scale *= max(1 - net / supply, 1 - alpha)
    y[first:stop] /= scale
    return norm, net, mass, sweep


@kernel
def solve(
    graph: Condensed, alpha: float, seed: Indices, v: Array, tol: float, max_sweeps: int
) -> tuple[Indices, Array, float, float, float, float, int]:
    """The nonzeros of x/Σx; then ‖r‖₁, Σr, Σx, the roundings in r, and the most sweeps taken.

    Σx is summed in runs of `TILE`, and then over the runs.
    """
    graph = borrowed(graph)
    places, bounds, totals, loops = graph.places, graph.bounds, graph.totals, graph.loops
    indptr, sources, shares = graph.outer
    n = len(places)
    b, y = np.zeros(n), np.zeros(n)
    for k in range(len(seed)):
        b[places[seed[k]]] = v[k]
    # Of the residual that `tol` allows, a little is shared out, so that faint components are cheap.
    share, norm, net, upstream, sweeps = 0.9 * tol * (1 - alpha), 0.0, 0.0, 0.0, 0
    for c in range(len(bounds) - 1):
        first, stop, supply = bounds[c], bounds[c + 1], 0.0
        for p in range(first, stop):
            inflow = 0.0
            if len(shares):
                for entry in range(indptr[p], indptr[p + _ONE]):
                    inflow += y[sources[entry]] * shares[entry]
            else:
                for entry in range(indptr[p], indptr[p + _ONE]):
                    inflow += y[sources[entry]]
            b[p] += alpha * inflow
            supply += b[p]
        if stop == first + _ONE:
            y[first] = supply / (totals[first] - alpha * loops[first])
            upstream += y[first] * totals[first]
        elif supply > 0:
            spare = 0.08 * share * max(upstream, 1.0) * (stop - first) / n
            solved = _solve_component(graph, alpha, b, y, first, stop, share, spare, max_sweeps)
            norm, net, upstream = norm + solved[0], net + solved[1], upstream + solved[2]
            sweeps = max(sweeps, solved[3])
    mass = rounded = 0.0
    roundings = graph.roundings
    for tile in range(0, n, TILE):
        run = 0.0
        for p in range(np.uint64(tile), np.uint64(min(tile + TILE, n))):
            y[p] *= totals[p]
            run, rounded = run + y[p], rounded + y[p] * roundings[p]
        mass += run
    columns, count, scale = np.empty(n, np.int32), np.uint64(0), 1 / mass
    for j in range(n):
        columns[count], b[count] = j, y[places[j]] * scale
        count += np.uint64(y[places[j]] > 0)
    return columns[:count], b[:count], norm, net, mass, rounded, sweeps
