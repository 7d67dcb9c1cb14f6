"""As `small`, for the logistic loss: each Newton step is a Lasso on a weighted Gram matrix.

That keeps its weights while its steps do well. When it is formed anew, idle columns are dropped.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.jit import interpretable
from l1dist._kernels.logistic_steps import (
    ALWAYS_EXACT,
    EXACT,
    INTERCEPT,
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
from l1dist._kernels.newton import DONE, solve_along
from l1dist._kernels.small import best_scores, centre, extend_gram, gather, measure, scan
from l1dist._typing import Array, Indices

_DEEPEST_STEP, _NEAR = 0.1, 0.85
_ROUGHLY, _FORCING = 0.1, 0.03


class _Held(NamedTuple):
    """The gathered columns, centred; and the same under the weights of the Gram matrix."""

    columns: Indices
    x: Array
    lines: Array
    weighted: Array
    weighted_means: Array
    roots: Array
    gram: Array
    factor: Array
    members: Indices


@interpretable
def _weigh(held: _Held, first: int, end: int, centred: bool) -> None:
    roots, mass = held.roots, dot(held.roots, held.roots)
    for k in range(first, end):
        line, weighted = held.lines[k], held.weighted[k]
        for i in range(roots.size):
            weighted[i] = roots[i] * line[i]
        held.weighted_means[k] = dot(weighted, roots) / mass if centred else 0.0
        if centred:
            add(-held.weighted_means[k], roots, weighted)
    extend_gram(held.weighted, first, end, held.gram)


@interpretable
def _drop_idle(held: _Held, size: int, pulls: Array, floor: float, is_held: Array) -> int:
    kept = 0
    for k in range(size):
        if held.x[k] == 0 and abs(pulls[k]) < floor:
            is_held[held.columns[k]] = False
            continue
        if kept < k:
            held.columns[kept], held.x[kept], pulls[kept] = held.columns[k], held.x[k], pulls[k]
            target, source = held.lines[kept], held.lines[k]
            for i in range(source.size):
                target[i] = source[i]
        kept += 1
    return kept


@interpretable
def solve_small_logistic(
    array: Array,
    by_rows: bool,
    b: Array,
    lams: Array,
    relative: bool,
    centred: bool,
    lower: float,
    tol: float,
    batch: int,
    room: int,
    solutions: Array,
    residuals: Array,
    figures: Array,
) -> tuple[int, int]:
    """Solve at each of the falling `lams`, into a row of `solutions`, `residuals` and `figures`.

    Returns how many have slopes within `tol`, and the number of scans. The next row of `solutions`
    is the last point. With `relative`, the one λ is a share of λ_max, and is replaced.
    """
    m, n = b.size, solutions.shape[1]
    rows = Rows(b, np.zeros(m), np.empty(m), np.empty(m), np.empty(m))
    lines, weighted = np.empty((room, m)), np.empty((room, m))
    gram, factor, members = np.empty((room, room)), np.empty((room, room)), np.empty(room, np.int64)
    columns, x, pulls = np.empty(room, np.int64), np.zeros(room), np.empty(room)
    held = _Held(columns, x, lines, weighted, np.empty(room), np.empty(m), gram, factor, members)
    every, pivots, z, scores = np.arange(n), np.zeros(n), np.empty(n), np.empty(n)
    is_held, means, change = np.zeros(n, np.bool_), np.zeros(n), np.empty(m)
    ones, lowers, uppers = np.ones(room), np.full(room, lower), np.full(room, np.inf)
    floors, offset = np.full(room, 1e-300), 0.0
    for j in range(n if centred else 0):
        pivots[j] = array[0, j] if by_rows else array[j, 0]
    if centred:
        offset = np.log((m + total_of(b)) / (m - total_of(b)))
    size = weighed = factored = scans = last_solved = solved = 0
    stale = moved = True
    while True:
        point, lam = solutions[solved], lams[solved]
        point[:] = 0
        for k in range(size):
            point[columns[k]] = x[k]
        if moved:
            rows.z[:] = offset
            for k in range(size):
                add(x[k], lines[k], rows.z)
            loss_at(rows)
            offset += best_shift(rows) if centred else 0.0
            scan(array, by_rows, every, pivots, rows.residual, z)
            scans += 1
        top, outside, slope = measure(z, point, is_held, lam, 0.0, lower, scores)
        if relative and scans == 1:
            lam = lams[0] = lam * top
        moved = not max(top - lam, slope) <= SHARE_OF_TOL * tol * lam
        if not moved:
            own = figures[solved]
            note_figures(rows, top, slope, offset, residuals[solved], own)
            for k in range(size):
                own[PENALTY] += lam * abs(x[k])
                own[INTERCEPT] -= means[columns[k]] * x[k]
                own[INTERCEPT_TERMS] += abs(means[columns[k]] * x[k])
            solved, last_solved = solved + 1, scans
            if solved == lams.size:
                break
            continue
        if not (top < np.inf and lam > 0) or scans - last_solved == MOST_ROUNDS:
            break
        target, violators, support = max(lam, _DEEPEST_STEP * outside if n > m else 0.0), 0, 0
        for j in range(n):
            violators += scores[j] > lam
        for k in range(size):
            pulls[k], support = z[columns[k]], support + (x[k] != 0)
        count = max(batch, min(support, m // 2))
        if stale or size + min(count, violators) > room:
            size, stale = _drop_idle(held, size, pulls, _NEAR * target, is_held), True
        if violators and size == room:
            break
        old, floor = size, 0.0 if n <= batch else _NEAR * target
        if outside > floor and (violators or solved):
            size += best_scores(scores, floor, outside, min(count, room - size), columns[size:])
        gather(array, by_rows, columns[old:size], lines[old:size])
        for k in range(old, size):
            means[columns[k]] = centre(lines[k]) if centred else 0.0
            is_held[columns[k]], x[k], pulls[k] = True, 0.0, z[columns[k]]
        rough = target > lam or (not solved and size < n and 8 * violators > support)
        needed, last = _ROUGHLY if rough else 0.5 * SHARE_OF_TOL * tol, np.inf
        if not rough and lams.size == 1 and m * size < ALWAYS_EXACT:
            needed = min(needed, EXACT)
        for step in range(MOST_STEPS):
            worst = worst_slope(x[:size], pulls, target, lower)
            if step and worst <= needed:
                break
            # A new Gram matrix costs about as much as a step for every 20 of its columns.
            if stale or worst > min(0.3, size / 400) * last:
                for i in range(m):
                    held.roots[i] = np.sqrt(rows.curvatures[i])
                weighed = factored = 0
            _weigh(held, weighed, size, centred)
            weighed, last, stale = size, worst, False
            drift = total_of(rows.residual) if centred else 0.0
            add(-drift, held.weighted_means, pulls[:size])
            aim, terms = x[:size].copy(), Terms(ones[:size], lowers[:size], uppers[:size], 0.0)
            accuracy = max(needed / 3, min(worst, 1.0) * min(_FORCING, 3 * worst))
            limits = accuracy, floors[:size], 8 + size // 8, size, size, False
            for call in range(20):
                state = aim, pulls[:size], np.empty((1, size)), call > 0
                _, factored, code = solve_along(
                    gram, factor, members, factored, terms, np.full(1, target), *limits, *state
                )
                if code == DONE:
                    break
            shift = drift / dot(held.roots, held.roots)
            for k in range(size):
                shift -= held.weighted_means[k] * (aim[k] - x[k])
            change[:] = shift
            for k in range(size):
                if aim[k] != x[k]:
                    add(aim[k] - x[k], lines[k], change)
            offset += shift * search(rows, change, x[:size], aim, target, total_of(rows.values))
            for k in range(size):
                pulls[k] = dot(lines[k], rows.residual)
        stale = rough
    return solved, scans
