"""min λ·Σx + ½‖v − Ax‖² over x ≥ 0, with A = I − αHᵀ, on a patch that grows as needed.

Coordinate descent finds the support, and conjugate gradients converge on it. No in-link is ever
read: aⱼᵀr = rⱼ − α(Hr)ⱼ ≤ rⱼ + α·max(−r), and r ≥ 0 at the solution, so this clears every column
outside the patch, and most of those on its rim.
"""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.pagerank_local import (
    FULL,
    NODES,
    OutLinks,
    Patch,
    open_column,
    refresh_residual,
)
from l1dist._typing import Array, Indices

_PATIENCE = 30  # rounds without a better objective or gap, after which float64 is the limit


@kernel
def _descend(graph: OutLinks, alpha: float, lam: float, patch: Patch) -> int:
    """One pass of coordinate descent; returns how many nodes joined or left the support."""
    used, _, _, start, stop, rows, values, squares, x, r, _ = patch
    changes, j = 0, -1
    while (j := j + 1) < used[NODES]:
        if x[j] == 0 and r[j] <= lam:
            continue
        if stop[j] == 0 and not open_column(graph, alpha, patch, j):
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
def _slopes(patch: Patch, support: Indices, r: Array, lam: float, out: Array) -> float:
    """out = (aⱼᵀr − λ) / ‖aⱼ‖² on the support; returns the sum of ‖aⱼ‖²·out²."""
    start, stop, rows, values = patch.start, patch.stop, patch.rows, patch.values
    squares, size = patch.squares, 0.0
    for k in range(len(support)):
        j, slope = support[k], -lam
        for entry in range(start[j], stop[j]):
            slope += values[entry] * r[rows[entry]]
        out[k] = slope / squares[j]
        size += slope * out[k]
    return size


@kernel
def _conjugate_gradients(lam: float, patch: Patch, shrink: float, enough: float) -> None:
    """Cut the gradient on the support by `shrink`, or to `enough`, keeping x ≥ 0."""
    count = patch.used[NODES]
    x, r = patch.x[:count], patch.r[:count]
    support = np.flatnonzero(x).astype(np.uint32)
    move, z = np.zeros(len(support)), np.empty(len(support))
    trial, image = r.copy(), np.empty(count)
    size = _slopes(patch, support, r, lam, z)
    goal, p = max(shrink**2 * size, enough**2), z.copy()
    descent = z.copy()
    for _ in range(2 * len(support) + 10):
        if not size > goal:
            break
        length = size / _multiply(patch, support, p, image)
        for i in range(count):
            trial[i] -= length * image[i]
        before, size = size, _slopes(patch, support, trial, lam, z)
        for k in range(len(support)):
            move[k] += length * p[k]
            p[k] = z[k] + size / before * p[k]
    # Search back along the projection of the move until the objective falls.
    for _ in range(30):
        gain = 0.0
        for k in range(len(support)):
            p[k] = max(move[k], -x[support[k]])
            gain += p[k] * descent[k] * patch.squares[support[k]]
            move[k] *= 0.5
        if gain >= 0.5 * _multiply(patch, support, p, image):
            for k in range(len(support)):
                x[support[k]] += p[k]
            for i in range(count):
                r[i] -= image[i]
            return


@kernel
def duality_gap(
    graph: OutLinks, alpha: float, lam: float, patch: Patch, v: Array
) -> tuple[float, float]:
    """The objective P and the gap (P − D)/P, at the dual point y = r / max(1, max(Aᵀr)/λ)."""
    used, _, _, start, stop, rows, values, _, x, r, _ = patch
    deficit = square = mass = overlap = 0.0
    for j in range(used[NODES]):
        deficit, square, mass = max(deficit, -r[j]), square + r[j] ** 2, mass + x[j]
    largest = max(lam, alpha * deficit)
    for j in range(used[NODES]):
        correlation = r[j] + alpha * deficit
        if correlation > largest and (stop[j] != 0 or open_column(graph, alpha, patch, j)):
            correlation = 0.0
            for entry in range(start[j], stop[j]):
                correlation += values[entry] * r[rows[entry]]
        largest = max(largest, correlation)
    for j in range(len(v)):
        overlap += v[j] * r[j]
    scale = lam / largest
    primal, dual = lam * mass + 0.5 * square, scale * overlap - 0.5 * scale**2 * square
    return primal, max(0.0, primal - dual) / primal


@kernel
def solve(
    graph: OutLinks, alpha: float, lam: float, patch: Patch, v: Array, tol: float, rounds: int
) -> tuple[float, float]:
    """Solve on a planted patch; returns the gap, and the rounding bound of the final r."""
    best_primal = best_gap = np.inf
    idle = 0
    for round_ in range(rounds):
        _descend(graph, alpha, lam, patch)
        changes = _descend(graph, alpha, lam, patch)
        if patch.used[FULL]:
            break
        # Accuracy is wasted on a support that is still changing.
        _conjugate_gradients(lam, patch, 0.2 if changes else 1e-3, 0.5 * tol * lam)
        if changes and idle == 0 and round_ % 8 != 7:
            continue
        rounding = refresh_residual(graph, patch, v)
        primal, gap = duality_gap(graph, alpha, lam, patch, v)
        idle = 0 if primal < best_primal * (1 - 1e-14) or gap < 0.9 * best_gap else idle + 1
        best_primal, best_gap = min(primal, best_primal), min(gap, best_gap)
        if gap <= tol or idle > _PATIENCE:
            return gap, rounding
    rounding = refresh_residual(graph, patch, v)
    return duality_gap(graph, alpha, lam, patch, v)[1], rounding
