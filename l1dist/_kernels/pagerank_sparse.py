"""min λ·Σx + ½‖v − Ax‖² over x ≥ 0, with A = I − αHᵀ, on a patch that grows as needed.

Coordinate descent finds the support, and conjugate gradients converge on it. No in-link is ever
read: aⱼᵀr = rⱼ − α(Hr)ⱼ ≤ rⱼ + α·max(−r), and r ≥ 0 at the solution, so this clears every column
outside the patch, and most of those on its rim.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.pagerank_borrowing import borrowed
from l1dist._kernels.pagerank_hubs import (
    HUB_LINKS,
    UNUSED,
    Truth,
    forget,
    open_thinned,
    refit_thin,
    start_afresh,
)
from l1dist._kernels.pagerank_local import (
    ENTRIES,
    EPSILON,
    FULL,
    NO_NODE,
    NODES,
    OutLinks,
    Patch,
    copy_column,
    refresh_residual,
)
from l1dist._typing import Array, Indices

_PATIENCE = 30  # rounds without a better objective or gap, after which float64 is the limit
_THIN_STARTS = 3  # that fail to halve the gap, after which hubs are copied in whole
_FEW_CHANGES = 1 / 2000  # of the patch's nodes
_LARGE_ENTRY = 0.01
_ROUGH_GAP = 0.99  # above it, the rows of thin columns were chosen on too little
_NO_HUBS = 2**62


@kernel
def _descend(
    graph: OutLinks, alpha: float, lam: float, patch: Patch, truth: Truth, hub_links: int
) -> int:
    """One pass of coordinate descent; returns how many nodes joined or left the support."""
    used, _, nodes, start, stop, rows, values, squares, x, r, _, _ = patch
    indptr, targets, weights = graph
    changes, j, is_plain = 0, -1, truth.rim_size[0] == UNUSED
    while (j := j + 1) < used[NODES]:
        if x[j] == 0 and (r[j] <= lam or nodes[j] == NO_NODE):
            continue
        if stop[j] == 0:
            low, high = indptr[nodes[j]], indptr[nodes[j] + 1]
            if is_plain and high - low <= hub_links:  # the usual case, spared two costly calls
                total = 0.0
                for edge in range(low, high):
                    total += weights[edge]
                copy_column(patch, j, targets[low:high], weights[low:high], alpha, total)
            else:
                open_thinned(graph, alpha, lam, patch, truth, hub_links, j)
            if used[FULL]:
                break
        slope = -lam
        for entry in range(start[j], stop[j]):
            slope += values[entry] * r[rows[entry]]
        step = max(slope / squares[j], -x[j])
        if step != 0:
            changes += (x[j] == 0) or (step == -x[j])
            x[j] += step
            for entry in range(start[j], stop[j]):
                r[rows[entry]] -= values[entry] * step
    return changes


@kernel
def _multiply(patch: Patch, support: Indices, p: Array, out: Array) -> float:
    """out = A[:, support] p; returns ‖out‖²."""
    start, stop, rows, values = patch.start, patch.stop, patch.rows, patch.values
    out[:] = 0.0
    for k in range(len(support)):
        for entry in range(start[support[k]], stop[support[k]]):
            out[rows[entry]] += values[entry] * p[k]
    square = 0.0
    for i in range(len(out)):
        square += out[i] * out[i]
    return square


@kernel
def _slopes(patch: Patch, support: Indices, r: Array, lam: float, out: Array) -> None:
    """out = aⱼᵀr − λ on the support."""
    start, stop, rows, values = patch.start, patch.stop, patch.rows, patch.values
    for k in range(len(support)):
        j, slope = support[k], -lam
        for entry in range(start[j], stop[j]):
            slope += values[entry] * r[rows[entry]]
        out[k] = slope


class _Triangle(NamedTuple):
    """L: the diagonal of A on the support, and the large entries below it, column by column."""

    inverse_diagonal: Array
    rows: Indices
    columns: Indices
    values: Array  # over their column's diagonal


@kernel
def _by_degree(graph: OutLinks, patch: Patch) -> Indices:
    """The support, sorted by counting, with the nodes of few links first."""
    support = np.flatnonzero(patch.x[: patch.used[NODES]])
    indptr, nodes = graph.indptr, patch.nodes
    degrees, starts = np.empty(len(support), np.uint8), np.zeros(257, np.uint32)
    for k in range(len(support)):
        degrees[k] = min(255, indptr[nodes[support[k]] + 1] - indptr[nodes[support[k]]])
        starts[degrees[k] + 1] += 1
    for degree in range(256):
        starts[degree + 1] += starts[degree]
    ordered = np.empty(len(support), np.uint32)
    for k in range(len(support)):
        ordered[starts[degrees[k]]] = support[k]
        starts[degrees[k]] += 1
    return ordered


@kernel
def _diagonal(patch: Patch, support: Indices) -> _Triangle:
    """Where there are no hubs, scaling the columns serves as well, for less."""
    inverses, none = np.empty(len(support)), np.empty(0, np.uint32)
    for k in range(len(support)):
        inverses[k] = 1 / np.sqrt(patch.squares[support[k]])
    return _Triangle(inverses, none, none, np.empty(0))


@kernel
def _triangle(patch: Patch, support: Indices) -> _Triangle:
    """The large entries of A lead from nodes of few links to hubs, so L is most of it."""
    start, stop, rows, values = patch.start, patch.stop, patch.rows, patch.values
    place, room = np.zeros(patch.used[NODES], np.uint32), patch.used[ENTRIES] + 1
    for k in range(len(support)):
        place[support[k]] = k
    lower = _Triangle(
        np.empty(len(support)), np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
    )
    inverses, below, columns, shares = lower
    size = np.uint64(0)
    for k in range(len(support)):
        j = support[k]
        inverses[k] = inverse = 1 / values[start[j]]
        for entry in range(start[j], start[j] if 0 < patch.shares[j] < _LARGE_ENTRY else stop[j]):
            i, value = place[rows[entry]], values[entry]
            below[size], columns[size], shares[size] = i, k, value * inverse
            size += np.uint64((i > k) & (value < -_LARGE_ENTRY))
    return _Triangle(inverses, below[:size], columns[:size], shares[:size])


@kernel
def _precondition(lower: _Triangle, z: Array) -> float:
    """Turn a gradient g into z = (LᵀL)⁻¹g; returns gᵀz."""
    inverses, rows, columns, values = lower
    size = 0.0
    if not len(rows):
        for k in range(len(z)):
            scaled = z[k] * inverses[k]
            z[k], size = scaled * inverses[k], size + scaled * scaled
        return size
    for k in range(len(z)):
        z[k] *= inverses[k]
    for back in range(np.uint64(len(rows))):
        last = np.uint64(len(rows) - 1) - back
        z[columns[last]] -= values[last] * z[rows[last]]
    for k in range(len(z)):
        size += z[k] * z[k]
    for entry in range(np.uint64(len(rows))):
        z[rows[entry]] -= values[entry] * z[columns[entry]]
    for k in range(len(z)):
        z[k] *= inverses[k]
    return size


@kernel
def _conjugate_gradients(
    graph: OutLinks, lam: float, patch: Patch, shrink: float, enough: float, has_hubs: bool
) -> None:
    """Cut the gradient on the support by `shrink`, or to `enough`, keeping x ≥ 0."""
    count = patch.used[NODES]
    x, r = patch.x[:count], patch.r[:count]
    support = _by_degree(graph, patch) if has_hubs else np.flatnonzero(x).astype(np.uint32)
    lower = _triangle(patch, support) if has_hubs else _diagonal(patch, support)
    move, descent = np.zeros(len(support)), np.empty(len(support))
    trial, image = r.copy(), np.empty(count)
    _slopes(patch, support, r, lam, descent)
    z = descent.copy()
    size = _precondition(lower, z)
    goal, p = max(shrink**2 * size, enough**2), z.copy()
    for _ in range(2 * len(support) + 10):
        if not size > goal:
            break
        length = size / _multiply(patch, support, p, image)
        for i in range(count):
            trial[i] -= length * image[i]
        _slopes(patch, support, trial, lam, z)
        before, size = size, _precondition(lower, z)
        for k in range(len(support)):
            move[k] += length * p[k]
            p[k] = z[k] + size / before * p[k]
    # Search back along the projection of the move until the objective falls.
    for _ in range(30):
        gain = 0.0
        for k in range(len(support)):
            p[k] = max(move[k], -x[support[k]])
            gain += p[k] * descent[k]
            move[k] *= 0.5
        if gain >= 0.5 * _multiply(patch, support, p, image):
            for k in range(len(support)):
                x[support[k]] += p[k]
            for i in range(count):
                r[i] -= image[i]
            return


@kernel
def _is_thin(patch: Patch) -> bool:
    shares, thin = patch.shares, 0
    for j in range(np.uint64(patch.used[NODES])):
        thin += shares[j] != 0
    return thin > 0


@kernel
def _certify(
    graph: OutLinks,
    alpha: float,
    lam: float,
    patch: Patch,
    truth: Truth,
    hub_links: int,
    v: Array,
    reopen: bool,
) -> tuple[float, float, float]:
    """The objective P, the gap (P − D)/P at y = r / max(1, max(Aᵀr)/λ), and a bound on ‖r‖₁."""
    used, _, nodes, start, stop, rows, values, _, x, r, _, _ = patch
    if truth.rim_size[0] == UNUSED and not _is_thin(patch):
        # With no thin column, the patch holds the whole residual.
        hub_links, rounding = _NO_HUBS, refresh_residual(graph, patch, v)
        square = deficit = norm = 0.0
        for j in range(used[NODES]):
            square, deficit, norm = square + r[j] ** 2, max(deficit, -r[j]), norm + abs(r[j])
        norm += rounding + EPSILON * (used[NODES] + 4) * norm
    else:
        square, deficit, norm = start_afresh(graph, alpha, lam, patch, truth, v)
        refit_thin(graph, patch, truth.r, reopen)
    largest, mass, overlap = max(lam, alpha * deficit), 0.0, 0.0
    for j in range(used[NODES]):
        correlation, mass = r[j] + alpha * deficit, mass + x[j]
        if nodes[j] == NO_NODE or correlation <= largest:
            continue
        if stop[j] != 0 or open_thinned(graph, alpha, lam, patch, truth, hub_links, j):
            correlation = 0.0
            for entry in range(start[j], stop[j]):
                correlation += values[entry] * r[rows[entry]]
        largest = max(largest, correlation)
    for j in range(len(v)):
        overlap += v[j] * r[j]
    scale = lam / largest
    primal, dual = lam * mass + 0.5 * square, scale * overlap - 0.5 * scale**2 * square
    return primal, max(0.0, primal - dual) / primal, norm


@kernel
def solve(
    graph: OutLinks,
    alpha: float,
    lam: float,
    patch: Patch,
    truth: Truth,
    v: Array,
    tol: float,
    rounds: int,
) -> tuple[float, float]:
    """Solve on a planted patch; returns the gap and a bound on ‖r‖₁. `truth` is left zero."""
    graph, patch, truth = borrowed((graph, patch, truth))
    best_primal = best_gap = gap = norm = np.inf
    idle, setbacks, hub_links = 0, 0, HUB_LINKS
    for round_ in range(rounds):
        changes = _descend(graph, alpha, lam, patch, truth, hub_links)
        is_thin = _is_thin(patch)
        few = _FEW_CHANGES * patch.used[NODES] * is_thin
        if changes > few or idle or not is_thin:
            changes = _descend(graph, alpha, lam, patch, truth, hub_links)
        if patch.used[FULL]:
            break
        # Accuracy is wasted on a support that is still changing, and beyond that of thin columns.
        is_changing = changes > few
        shrink = 0.2 if is_changing else 1e-2 if is_thin else 1e-3
        _conjugate_gradients(
            graph, lam, patch, shrink, (0.25 if is_thin else 0.5) * tol * lam, is_thin
        )
        # Hubs were first opened before any residual was known, so they are soon opened again.
        is_due = round_ % 8 == 7 or round_ == rounds - 1 or (round_ == 1 and is_thin)
        if is_changing and idle == 0 and not is_due:
            continue
        if setbacks >= _THIN_STARTS:
            hub_links = _NO_HUBS
        reopen = gap > _ROUGH_GAP or setbacks > 0
        primal, gap, norm = _certify(graph, alpha, lam, patch, truth, hub_links, v, reopen)
        setbacks += gap > 0.5 * best_gap
        idle = 0 if primal < best_primal * (1 - 1e-14) or gap < 0.9 * best_gap else idle + 1
        best_primal, best_gap = min(primal, best_primal), min(gap, best_gap)
        if gap <= tol or idle > _PATIENCE or patch.used[FULL]:
            break
    forget(patch, truth)
    return gap, norm
