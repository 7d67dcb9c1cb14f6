"""As `small_logistic`, for sparse columns: each Newton step is solved on a weighted copy."""

import numpy as np

from l1dist._kernels.jit import interpretable
from l1dist._kernels.logistic_steps import (
    ALWAYS_EXACT,
    EXACT,
    INTERCEPT_TERMS,
    MOST_ROUNDS,
    MOST_STEPS,
    PENALTY,
    SHARE_OF_TOL,
    Rows,
    add,
    best_shift,
    dot,
    loss_at,
    note_figures,
    search,
    total_of,
    worst_slope,
)
from l1dist._kernels.small import best_scores, measure
from l1dist._kernels.sparse import Lines, add_lines, dot_line, dot_lines
from l1dist._kernels.sparse_descent import Centred, descend
from l1dist._typing import Array, Indices

_NEAR, _ROUGHLY, _FORCING = 0.9, 0.3, 0.1
_MOST_SWEEPS, _MOST_FOR_ONE_LAMBDA = 200, 3000


@interpretable
def _weighted(columns: Lines, held: Indices, roots: Array, centred: bool, room: Lines) -> Centred:
    (starts, places, values), end = room, np.uint64(0)
    offsets, curvatures = np.zeros(held.size), np.empty(held.size)
    mass = dot(roots, roots) if centred else 0.0
    for k, j in enumerate(held):
        along = square = 0.0
        for p in range(columns.starts[j], columns.starts[j + 1]):
            root = roots[columns.places[p]]
            value = root * columns.values[p]
            places[end], values[end], end = columns.places[p], value, end + np.uint64(1)
            along, square = along + root * value, square + value * value
        starts[k + 1], offsets[k] = end, along / mass if centred else 0.0
        curvatures[k] = max(square - along * offsets[k], 1e-12 * square)
    return Centred(room, offsets, roots, mass, curvatures)


@interpretable
def _move(
    columns: Lines, held: Indices, rows: Rows, shift: float, lam: float, aim: Array, x: Array
) -> float:
    """Search from x towards `aim`, and a `shift` of the intercept; returns the shift taken."""
    change = np.full(rows.z.size, shift)
    for k, j in enumerate(held):
        step = aim[k] - x[k]
        if step != 0:
            for p in range(columns.starts[j], columns.starts[j + 1]):
                change[columns.places[p]] += step * columns.values[p]
    return shift * search(rows, change, x, aim, lam, total_of(rows.values))


@interpretable
def _newton(
    columns: Lines,
    held: Indices,
    rows: Rows,
    room: Lines,
    centred: bool,
    lower: float,
    lam: float,
    needed: float,
    x: Array,
    pulls: Array,
) -> tuple[float, int]:
    """Steps until the slopes are within `needed` of λ; returns the intercept's move, and sweeps."""
    roots, misfit, offset, sweeps = np.empty(rows.z.size), np.empty(rows.z.size), 0.0, 0
    for step in range(MOST_STEPS):
        worst = worst_slope(x, pulls, lam, lower)
        if (step and not worst > needed) or sweeps > _MOST_FOR_ONE_LAMBDA:
            break
        for i in range(roots.size):
            roots[i] = np.sqrt(rows.curvatures[i])
            misfit[i] = rows.residual[i] / roots[i]
        weighted, aim, shift = _weighted(columns, held, roots, centred, room), x.copy(), 0.0
        if centred:
            shift = total_of(rows.residual) / weighted.mass
            add(-shift, roots, misfit)
        slack = lam * max(needed / 2, worst * min(_FORCING, worst))
        sweeps += descend(weighted, lam, lower, slack, _MOST_SWEEPS, aim, misfit)
        shift += dot(weighted.offsets, x - aim)
        offset += _move(columns, held, rows, shift, lam, aim, x)
        for k, j in enumerate(held):
            pulls[k] = dot_line(columns, j, rows.residual)
    return offset, sweeps


@interpretable
def solve_sparse_logistic(
    columns: Lines,
    b: Array,
    lams: Array,
    relative: bool,
    centred: bool,
    lower: float,
    tol: float,
    batch: int,
    solutions: Array,
    residuals: Array,
    figures: Array,
) -> tuple[int, int]:
    """As `solve_small_logistic`. Repeated entries would spoil the steps, but not the figures."""
    (m, n), entries = (b.size, solutions.shape[1]), columns.values.size
    rows = Rows(b, np.empty(m), np.empty(m), np.empty(m), np.empty(m))
    room = Lines(np.zeros(n + 1, np.uint64), np.empty(entries, np.uint32), np.empty(entries))
    point, z, scores = np.zeros(n), np.empty(n), np.empty(n)
    order, is_held = np.empty(n, np.int64), np.zeros(n, np.bool_)
    offset = np.log((m + total_of(b)) / (m - total_of(b))) if centred else 0.0
    size = scans = last_solved = solved = sweeps = 0
    moved = True
    while True:
        lam = lams[solved]
        if moved:
            rows.z[:] = offset
            add_lines(columns, 0, point, True, rows.z)
            loss_at(rows)
            offset += best_shift(rows) if centred else 0.0
            dot_lines(columns, 0, rows.residual, z)
            scans += 1
        top, outside, slope = measure(z, point, is_held, lam, 0.0, lower, scores)
        if relative and scans == 1:
            lam = lams[0] = lam * top
        moved = not max(top - lam, slope) <= SHARE_OF_TOL * tol * lam
        stuck = scans - last_solved == MOST_ROUNDS or sweeps > _MOST_FOR_ONE_LAMBDA
        stuck = stuck or not (top < np.inf and lam > 0)
        for j in order[: size if stuck or not moved else 0]:
            solutions[solved, j] = point[j]
        if not moved:
            note_figures(rows, top, slope, offset, residuals[solved], figures[solved])
            for j in order[:size]:
                figures[solved, PENALTY] += lam * abs(point[j])
            figures[solved, INTERCEPT_TERMS] = abs(offset)  # the columns are not centred here
            solved, last_solved, sweeps = solved + 1, scans, 0
            if solved == lams.size:
                break
            continue
        if stuck:
            break
        old, size, support, violators = size, 0, 0, 0
        for j in order[:old]:
            is_held[j] = point[j] != 0 or abs(z[j]) > _NEAR * lam
            order[size], size, support = j, size + is_held[j], support + (point[j] != 0)
        for j in range(n):
            violators += scores[j] > lam
        old = size
        if outside > _NEAR * lam:
            size += best_scores(scores, _NEAR * lam, outside, max(batch, support), order[size:])
        held, stored = order[:size], 0
        x, pulls = np.empty(size), np.empty(size)
        for k, j in enumerate(held):
            is_held[j], x[k], pulls[k] = True, point[j], z[j]
            stored += int(columns.starts[j + 1] - columns.starts[j])
        needed = SHARE_OF_TOL * tol / 2
        if lams.size == 1 and stored < ALWAYS_EXACT:
            needed = min(needed, EXACT)
        if not solved and (violators > size - old or 16 * violators > support):
            needed = max(needed, _ROUGHLY * (outside / lam - 1))
        if solved > 1 and scans == last_solved:  # go on along the path's last step
            share, aim = (lam - lams[solved - 1]) / (lams[solved - 1] - lams[solved - 2]), x.copy()
            for k, j in enumerate(held):
                ahead = x[k] + share * (x[k] - solutions[solved - 2, j])
                aim[k] = ahead if ahead * x[k] > 0 and share < np.inf else 0.0
            _move(columns, held, rows, 0.0, lam, aim, x)
            offset += best_shift(rows) if centred else 0.0
            for k, j in enumerate(held):
                pulls[k] = dot_line(columns, j, rows.residual)
        shift, spent = _newton(columns, held, rows, room, centred, lower, lam, needed, x, pulls)
        offset, sweeps = offset + shift, sweeps + spent
        for k, j in enumerate(held):
            point[j] = x[k]
    return solved, scans
