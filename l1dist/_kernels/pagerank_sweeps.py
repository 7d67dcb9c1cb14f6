"""Passes over a whole graph for a block of seeds. A block is an n x WIDTH array, a seed a column.

Throughout, A = I − αHᵀ. Indices are unsigned, which spares Numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.lanes import WIDTH, load, magnitude, prefetch, store, zeros
from l1dist._typing import Array, Indices

TILE = 256
"""Sums over nodes are kept by tiles of this many, so that their rounding does not grow with n."""

# The scores that a link needs are fetched this many links early, which halves a sweep's time.
_AHEAD = np.uint64(64)


class InLinks(NamedTuple):
    """αHᵀ by rows, with its diagonal kept apart."""

    indptr: Indices
    sources: Indices  # with _AHEAD zeros after the last
    shares: Array
    rough_shares: Array  # in the precision of the sweeps
    diagonal: Array  # of A
    backward: Array  # float32: the sum of a node's shares to earlier nodes
    roundings: (
        Array  # xⱼ times this, in units of roundoff, covers row j's sum and column j's shares
    )


@kernel
def reverse(indptr: Indices, targets: Indices, weights: Array, alpha: float) -> InLinks:
    """The in-links of the graph whose weighted out-links are given."""
    n = len(indptr) - 1
    starts = np.zeros(n + 2, np.int64)
    for j in range(n):
        for edge in range(indptr[j], indptr[j + 1]):
            if targets[edge] != j and weights[edge] > 0:
                starts[targets[edge] + 2] += 1
    roundings = starts[2:] + 4.0
    starts = np.cumsum(starts)
    sources, shares = np.zeros(starts[-1] + np.int64(_AHEAD), np.uint32), np.empty(starts[-1])
    diagonal, backward = np.ones(n), np.zeros(n, np.float32)
    for j in range(n):
        total = earlier = 0.0
        for edge in range(indptr[j], indptr[j + 1]):
            total += weights[edge]
        for edge in range(indptr[j], indptr[j + 1]):
            if weights[edge] > 0:
                i, share = targets[edge], alpha * (weights[edge] / total)
                if i == j:
                    diagonal[j] -= share
                else:
                    sources[starts[i + 1]], shares[starts[i + 1]] = j, share
                    starts[i + 1] += 1
                    earlier += share * (i < j)
        backward[j] = earlier
        roundings[j] += indptr[j + 1] - indptr[j] + 4
    rows = starts[:-1].astype(np.uint64)
    return InLinks(rows, sources, shares, shares.astype(np.float32), diagonal, backward, roundings)


@kernel
def gauss_seidel(links: InLinks, r: Array, d: Array, steps: Array, record: bool) -> Array:
    """One sweep on Ad = r in the precision of d; with `record`, its change to d goes in `steps`.

    What is left of r is the change that flowed along backward links. Returns, for each seed, a
    bound on its 1-norm, its sum, and the sum of d. These steer the solver and prove nothing.
    """
    indptr, sources, shares, diagonal = (
        links.indptr,
        links.sources,
        links.rough_shares,
        links.diagonal,
    )
    backward = links.backward
    sums = np.zeros((3, WIDTH))
    for first in range(0, len(d), TILE):
        norm = net = mass = zeros(d)
        for i in range(np.uint64(first), np.uint64(min(first + TILE, len(d)))):
            inflow = load(r, i)
            for edge in range(indptr[i], indptr[i + np.uint64(1)]):
                prefetch(d, sources[edge + _AHEAD])
                inflow = inflow + load(d, sources[edge]) * shares[edge]
            value = inflow * (1.0 / diagonal[i])
            step = value - load(d, i)
            store(d, i, value)
            if record:
                store(steps, i, step)
            left = step * backward[i]
            norm, net, mass = norm + magnitude(left), net + left, mass + value
        store(sums, 0, load(sums, 0) + norm)
        store(sums, 1, load(sums, 1) + net)
        store(sums, 2, load(sums, 2) + mass)
    return sums


@kernel
def step_products(older: Array, newer: Array) -> Array:
    """For each seed: ‖newer‖², newerᵀ(newer − older) and ‖newer − older‖²."""
    sums = np.zeros((3, WIDTH))
    square = cross = bend = zeros(sums)
    for i in range(len(newer)):
        step = zeros(sums) + load(newer, i)
        change = step - load(older, i)
        square, cross, bend = square + step * step, cross + step * change, bend + change * change
    store(sums, 0, square)
    store(sums, 1, cross)
    store(sums, 2, bend)
    return sums


@kernel
def add_scaled(block: Array, other: Array, factors: Array) -> None:
    """block += other · factors, with a factor for each seed."""
    factor = zeros(block) + load(factors, 0)
    for i in range(len(block)):
        store(block, i, load(block, i) + factor * load(other, i))


@kernel
def correct(x: Array, d: Array, factors: Array) -> None:
    """x = max(0, x + d · factors)."""
    factor = load(factors, 0)
    for i in range(len(x)):
        value = load(x, i) + factor * load(d, i)
        store(x, i, (value + magnitude(value)) * 0.5)


@kernel
def residual(
    links: InLinks, x: Array, seeded: Indices, v: Array, r: Array, factors: Array
) -> Array:
    """Compute v − Ax in double precision, and leave it in `r`, times `factors`.

    Row k of `v` belongs to node `seeded[k]`; these increase. Returns, for each tile and seed, the
    residual's 1-norm, its sum, the sum of x, and the sum of x weighted by `roundings`.
    """
    indptr, sources, shares, diagonal = links.indptr, links.sources, links.shares, links.diagonal
    roundings, factor = links.roundings, load(factors, 0)
    tiles = (len(x) + TILE - 1) // TILE
    sums = np.empty((4 * tiles, WIDTH))
    k = 0
    for tile in range(tiles):
        norm = net = mass = rounded = zeros(x)
        for i in range(tile * TILE, min((tile + 1) * TILE, len(x))):
            inflow = zeros(x)
            if k < len(seeded) and seeded[k] == i:
                inflow = load(v, k)
                k += 1
            for edge in range(indptr[i], indptr[i + 1]):
                prefetch(x, sources[edge + _AHEAD])
                inflow = inflow + load(x, sources[edge]) * shares[edge]
            value = load(x, i)
            left = inflow - value * diagonal[i]
            store(r, i, left * factor)
            norm, net, mass = norm + magnitude(left), net + left, mass + value
            rounded = rounded + value * roundings[i]
        store(sums, tile, norm)
        store(sums, tiles + tile, net)
        store(sums, 2 * tiles + tile, mass)
        store(sums, 3 * tiles + tile, rounded)
    return sums.reshape(4, tiles, WIDTH)


@kernel
def compress(x: Array, masses: Array, columns: Indices, scores: Array) -> Indices:
    """Put each seed's nonzeros, over its mass, first in its row of the outputs; count them."""
    counts = np.zeros(len(masses), np.uint64)
    for first in range(0, len(x), TILE):
        for seed in range(len(masses)):
            count, scale = counts[seed], 1.0 / masses[seed]
            for i in range(np.uint64(first), np.uint64(min(first + TILE, len(x)))):
                columns[seed, count], scores[seed, count] = i, x[i, seed] * scale
                count += np.uint64(x[i, seed] > 0)
            counts[seed] = count
    return counts
