"""As `small`, for the logistic loss: each Newton step is a Lasso on a weighted Gram matrix.

That keeps its weights while its steps do well. When it is formed anew, idle columns are dropped.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.jit import interpretable
from l1dist._kernels.logistic import evaluate
from l1dist._kernels.newton import DONE, solve_along
from l1dist._kernels.small import best_scores, centre, extend_gram, gather, measure, scan
from l1dist._typing import Array, Indices

LOSS, PENALTY, TOP, SLOPE, SQUARE, INTERCEPT, INTERCEPT_TERMS, FIGURES = range(8)

_MOST_ROUNDS, _MOST_STEPS, _MOST_HALVINGS = 40, 40, 30
_DEEPEST_STEP, _NEAR = 0.1, 0.85
_SHARE_OF_TOL = 0.4
_ROUGHLY, _FORCING = 0.1, 0.03
ALWAYS_EXACT, EXACT = 5000, 1e-10
"""On columns with so few entries, slopes this small cost too little to leave out."""
_ROUNDING = 64 * 2.0**-52


class _Rows(NamedTuple):
    """The linear predictor z, and the loss there."""

    b: Array
    z: Array
    values: Array
    residual: Array
    curvatures: Array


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
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@interpretable
def _sum(vector: Array) -> float:
    total = 0.0
    for i in range(vector.size):
        total += vector[i]
    return total


@interpretable
def _add(factor: float, line: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += factor * line[i]


@interpretable
def _loss(rows: _Rows) -> float:
    evaluate(rows.b, rows.z, rows.values, rows.residual, rows.curvatures)
    return _sum(rows.values)


@interpretable
def _best_shift(rows: _Rows) -> float:
    """Move z by a constant until the residual sums to zero."""
    shift = 0.0
    for _ in range(_MOST_STEPS):
        step = min(max(_sum(rows.residual) / _sum(rows.curvatures), -1.0), 1.0)
        shift += step
        for i in range(rows.z.size):
            rows.z[i] += step
        _loss(rows)
        if not abs(step) > 1e-8:
            break
    return shift


@interpretable
def _weigh(held: _Held, first: int, end: int, centred: bool) -> None:
    roots, mass = held.roots, _dot(held.roots, held.roots)
    for k in range(first, end):
        line, weighted = held.lines[k], held.weighted[k]
        for i in range(roots.size):
            weighted[i] = roots[i] * line[i]
        held.weighted_means[k] = _dot(weighted, roots) / mass if centred else 0.0
        if centred:
            _add(-held.weighted_means[k], roots, weighted)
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
def _worst_slope(x: Array, pulls: Array, lam: float, lower: float) -> float:
    worst = 0.0
    for k in range(x.size):
        pull = pulls[k]
        outward = (pull if x[k] > 0 or lower == 0 else -pull if x[k] < 0 else abs(pull)) - lam
        worst = max(worst, abs(outward) if x[k] != 0 else outward)
    return worst / lam


@interpretable
def _search(rows: _Rows, change: Array, x: Array, aim: Array, lam: float, loss: float) -> float:
    """Move towards `aim`, where z has moved by `change`, to a descent; returns the share taken."""
    share, taken = 1.0, 0.0
    for _ in range(_MOST_HALVINGS):
        _add(share - taken, change, rows.z)
        gain, taken = loss * (1 + _ROUNDING) - _loss(rows), share
        for k in range(x.size):
            trial = x[k] + share * (aim[k] - x[k])
            gain += lam * (abs(x[k]) * (1 + _ROUNDING) - abs(trial))
        if gain >= 0:
            break
        share /= 2
    for k in range(x.size):
        x[k] = aim[k] if taken == 1 else x[k] + taken * (aim[k] - x[k])
    return taken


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
    rows = _Rows(b, np.zeros(m), np.empty(m), np.empty(m), np.empty(m))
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
        offset = np.log((m + _sum(b)) / (m - _sum(b)))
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
                _add(x[k], lines[k], rows.z)
            _loss(rows)
            offset += _best_shift(rows) if centred else 0.0
            scan(array, by_rows, every, pivots, rows.residual, z)
            scans += 1
        top, outside, slope = measure(z, point, is_held, lam, 0.0, lower, scores)
        if relative and scans == 1:
            lam = lams[0] = lam * top
        moved = not max(top - lam, slope) <= _SHARE_OF_TOL * tol * lam
        if not moved:
            own = figures[solved]
            own[LOSS], own[SQUARE] = _sum(rows.values), _dot(rows.residual, rows.residual)
            own[TOP], own[SLOPE], own[PENALTY] = top, slope, 0.0
            own[INTERCEPT], own[INTERCEPT_TERMS] = offset, 0.0
            for k in range(size):
                own[PENALTY] += lam * abs(x[k])
                own[INTERCEPT] -= means[columns[k]] * x[k]
                own[INTERCEPT_TERMS] += abs(means[columns[k]] * x[k])
            for i in range(m):
                residuals[solved, i] = rows.residual[i]
            solved, last_solved = solved + 1, scans
            if solved == lams.size:
                break
            continue
        if not (top < np.inf and lam > 0) or scans - last_solved == _MOST_ROUNDS:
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
        needed, last = _ROUGHLY if rough else 0.5 * _SHARE_OF_TOL * tol, np.inf
        if not rough and lams.size == 1 and m * size < ALWAYS_EXACT:
            needed = min(needed, EXACT)
        for step in range(_MOST_STEPS):
            worst = _worst_slope(x[:size], pulls, target, lower)
            if step and worst <= needed:
                break
            # A new Gram matrix costs about as much as a step for every 20 of its columns.
            if stale or worst > min(0.3, size / 400) * last:
                for i in range(m):
                    held.roots[i] = np.sqrt(rows.curvatures[i])
                weighed = factored = 0
            _weigh(held, weighed, size, centred)
            weighed, last, stale = size, worst, False
            drift = _sum(rows.residual) if centred else 0.0
            _add(-drift, held.weighted_means, pulls[:size])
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
            shift = drift / _dot(held.roots, held.roots)
            for k in range(size):
                shift -= held.weighted_means[k] * (aim[k] - x[k])
            change[:] = shift
            for k in range(size):
                if aim[k] != x[k]:
                    _add(aim[k] - x[k], lines[k], change)
            offset += shift * _search(rows, change, x[:size], aim, target, _sum(rows.values))
            for k in range(size):
                pulls[k] = _dot(lines[k], rows.residual)
        stale = rough
    return solved, scans
