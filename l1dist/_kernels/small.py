"""Scan, gather and solve in one kernel, for arrays on which Python would take most of the time.

Gathered columns are copied and centred, and never dropped.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.dense import dot_lines
from l1dist._kernels.gram import nonzeros
from l1dist._kernels.jit import interpretable, kernel_or
from l1dist._kernels.newton import DONE, solve_along
from l1dist._kernels.rows import add_rows, copy_columns
from l1dist._typing import Array, Indices

_MOST_ROUNDS = 60
_DEEPEST_STEP, _NEAR = 0.05, 0.8  # as in `methods._working_set`
_NEAR_ON_A_PATH = 0.9
_SHARE_OF_TOL = 0.4  # slopes within δ of their thresholds leave a gap below 2δ + δ²
_ROUGHLY, _ALWAYS_EXACT = 0.02, 64
_ROUNDING = 4 * 2.0**-52
_BINS = 64


def by_lines(A: Array) -> Array:
    """A row-major A or Aᵀ, read-only so that all inputs share one compilation."""
    array = A.view() if A.flags.c_contiguous else A.T
    array.flags.writeable = False
    return array


class Figures(NamedTuple):
    """What the verdict on a point needs. Scores and slopes are those of Aᵀr − l2·x."""

    lam: float
    intercept: float
    intercept_terms: float
    """The sum of the sizes of its terms."""
    along: float
    """bᵀr."""
    square: float
    """‖r‖²."""
    penalty: float
    conjugates: float
    """Σ gⱼ*(aⱼᵀr), if there is an l2 term."""
    top: float
    slope: float
    """The largest on the support."""
    rounds: int
    gathered: int


@interpretable
def measure(
    z: Array, x: Array, held: Array, lam: float, l2: float, lower: float, scores: Array
) -> tuple[float, float, float]:
    """The top score, that of the columns not held, and the largest slope on the support.

    It fills in the `scores` of those not held. The top is NaN if z is not finite.
    """
    top = outside = slope = poison = 0.0
    for j in range(z.size):
        pull = z[j] - l2 * x[j]
        score, poison = abs(pull) if lower < 0 else pull, poison + 0 * pull
        scores[j] = 0.0 if held[j] else score
        if score > outside:
            top, outside = max(top, score), max(outside, scores[j])
        if x[j] != 0:
            slope = max(slope, abs((pull if x[j] > 0 else -pull) - lam))
    return top + poison, outside, slope


@interpretable
def figures_of(
    b: Array,
    residual: Array,
    x: Array,
    z: Array,
    means: Array,
    offset: float,
    lam: float,
    l2: float,
    lower: float,
    top: float,
    slope: float,
    rounds: int,
    gathered: int,
) -> Figures:
    along = square = penalty = conjugates = 0.0
    sizes = abs(offset)
    for i in range(b.size):
        along, square = along + b[i] * residual[i], square + residual[i] ** 2
    for j in range(x.size):
        penalty += lam * abs(x[j]) + l2 / 2 * x[j] ** 2
        offset, sizes = offset - means[j] * x[j], sizes + abs(means[j] * x[j])
    for j in range(x.size if l2 else 0):
        conjugates += max((abs(z[j]) if lower < 0 else z[j]) - lam, 0.0) ** 2 / (2 * l2)
    return Figures(
        lam, offset, sizes, along, square, penalty, conjugates, top, slope, rounds, gathered
    )


def _extend_gram(lines: Array, first: int, end: int, gram: Array) -> None:
    gram[first:end, :end] = lines[first:end] @ lines[:end].T
    gram[:first, first:end] = gram[first:end, :first].T


@kernel_or(_extend_gram)
def extend_gram(lines: Array, first: int, end: int, gram: Array) -> None:
    """The inner products of lines `first` to `end` with all before `end`, in blocks of 4 x 4."""
    last = end - 1
    for i in range(first, end, 4):
        rows = i, min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b, c, d = lines[rows[0]], lines[rows[1]], lines[rows[2]], lines[rows[3]]
        for j in range(0, rows[3] + 1, 4):
            columns = j, min(j + 1, last), min(j + 2, last), min(j + 3, last)
            e, f, g, h = lines[columns[0]], lines[columns[1]], lines[columns[2]], lines[columns[3]]
            ae = af = ag = ah = be = bf = bg = bh = ce = cf = cg = ch = de = df = dg = dh = 0.0
            for p in range(a.size):
                ap, bp, cp, dp, ep, fp, gp, hp = a[p], b[p], c[p], d[p], e[p], f[p], g[p], h[p]
                ae, af, ag, ah = ae + ap * ep, af + ap * fp, ag + ap * gp, ah + ap * hp
                be, bf, bg, bh = be + bp * ep, bf + bp * fp, bg + bp * gp, bh + bp * hp
                ce, cf, cg, ch = ce + cp * ep, cf + cp * fp, cg + cp * gp, ch + cp * hp
                de, df, dg, dh = de + dp * ep, df + dp * fp, dg + dp * gp, dh + dp * hp
            sums = ae, af, ag, ah, be, bf, bg, bh, ce, cf, cg, ch, de, df, dg, dh
            for k in range(16):
                row, column = rows[k // 4], columns[k % 4]
                gram[row, column] = gram[column, row] = sums[k]


@interpretable
def centre(vector: Array) -> float:
    """Subtract the mean, and return it. A constant vector becomes exactly zero."""
    pivot, total = vector[0], 0.0
    for i in range(vector.size):
        total += vector[i] - pivot
    shift = total / vector.size
    for i in range(vector.size):
        vector[i] = (vector[i] - pivot) - shift
    return float(pivot + shift)


@interpretable
def centre_lines(lines: Array) -> Array:
    means = np.empty(len(lines))
    for k in range(means.size):
        means[k] = centre(lines[k])
    return means


@interpretable
def best_scores(scores: Array, floor: float, top: float, count: int, out: Indices) -> int:
    """About `count` of the highest scores above `floor`, by a histogram; returns how many."""
    counts, scale = np.zeros(_BINS + 1, np.int64), _BINS / (top - floor)
    for j in range(scores.size):
        if scores[j] > floor:
            counts[int((scores[j] - floor) * scale)] += 1
    least, above = _BINS, counts[_BINS]
    while least > 0 and above < count:
        least -= 1
        above += counts[least]
    spare, taken = count - (above - counts[least]), 0  # for the lowest bin
    for j in range(scores.size):
        own = int((scores[j] - floor) * scale) if scores[j] > floor else -1
        if own > least or (own == least and spare > 0):
            out[taken], taken, spare = j, taken + 1, spare - int(own == least)
    return taken


@interpretable
def _grown(square: Array, used: int, size: int) -> Array:
    grown = np.empty((size, size))
    for i in range(used):
        for j in range(used):
            grown[i, j] = square[i, j]
    return grown


@interpretable
def _subtract_images(b: Array, lines: Array, x: Array, residual: Array) -> None:
    for i in range(b.size):
        residual[i] = b[i]
    for k in range(x.size):
        value, line = x[k], lines[k]
        if value != 0:
            for i in range(b.size):
                residual[i] -= value * line[i]


@interpretable
def solve_small(
    array: Array,
    by_rows: bool,
    b: Array,
    lams: Array,
    relative: bool,
    l2s: Array,
    centred: bool,
    lower: float,
    tol: float,
    batch: int,
    lines: Array,
    columns: Indices,
    path: Array,
    solution: Array,
    residual: Array,
) -> tuple[int, Figures]:
    """Solve at each of the falling `lams`. `array` is A, or Aᵀ unless `by_rows`.

    It centres b, and gathers `columns` into `lines` until they are full. Each row of `path` gets a
    solution on them, and then its intercept. Returns how many met `tol`, with slopes so small that
    the gap does too, and the figures of the last point, which is in `solution` and `residual`. With
    `relative`, the one λ is a share of λ_max.
    """
    m, n, room = b.size, solution.size, len(lines)
    offset, b_square = centre(b) if centred else 0.0, 0.0
    for i in range(m):
        b_square += b[i] * b[i]
    every, pivots, z, scores = np.arange(n), np.zeros(n), np.empty(n), np.empty(n)
    for j in range(n if centred else 0):  # r sums to zero, so any offset near the mean will do
        pivots[j] = array[0, j] if by_rows else array[j, 0]
    held, means, members = np.zeros(n, np.bool_), np.zeros(n), np.empty(room, np.int64)
    x, floors, inside = np.zeros(room), np.empty(room), np.empty(room)
    ones, lowers, uppers = np.ones(room), np.full(room, lower), np.full(room, np.inf)
    gram = factor = np.empty((0, 0))
    size = factored = rounds = last_solved = stalls = solved = 0
    lam, l2, moved = lams[0], l2s[0], True
    while True:
        if moved:
            _subtract_images(b, lines, x[:size], residual)
            if centred and size:
                centre(residual)
            scan(array, by_rows, every, pivots, residual, z)
            for k in range(size):
                inside[k], solution[columns[k]] = z[columns[k]], x[k]
        top, outside, slope = measure(z, solution, held, lam, l2, lower, scores)
        if relative and not rounds:
            lam *= top
        moved = not max(top - lam, slope) <= _SHARE_OF_TOL * tol * lam
        if not moved:
            path[solved, room] = offset
            for k in range(size):
                path[solved, k] = x[k]
                path[solved, room] -= means[columns[k]] * x[k]
            solved, last_solved, stalls = solved + 1, rounds, 0
            if solved == lams.size:
                break
            lam, l2, factored = lams[solved], l2s[solved], factored if l2s[solved] == l2 else 0
            continue
        stalls, violators = stalls + 1 if outside <= lam else 0, 0
        if not (top < np.inf and lam > 0) or stalls > 3 or rounds - last_solved == _MOST_ROUNDS:
            break
        for j in range(n):
            violators += scores[j] > lam
        count = min(max(batch, min(nonzeros(x), m // 2)), room - size)
        if violators and not count:
            break
        rounds, target = rounds + 1, max(lam, _DEEPEST_STEP * outside if n > m else 0.0)
        old, floor = size, 0.0 if n <= batch else (_NEAR_ON_A_PATH if solved else _NEAR) * target
        if outside > floor and (violators or solved):
            size += best_scores(scores, floor, outside, count, columns[size:])
        if size > len(gram):
            capacity = min(room, 2 * size)
            gram, factor = _grown(gram, old, capacity), _grown(factor, factored, capacity)
        gather(array, by_rows, columns[old:size], lines[old:size])
        for k in range(old, size):
            means[columns[k]] = centre(lines[k]) if centred else 0.0
            held[columns[k]], inside[k] = True, z[columns[k]]
        extend_gram(lines, old, size, gram)
        for k in range(old, size):
            floors[k] = _ROUNDING * np.sqrt(gram[k, k] * b_square) + 1e-300
        rough = size > _ALWAYS_EXACT and violators > size - old
        terms = Terms(ones[:size], lowers[:size], uppers[:size], l2)
        sweeps, polish = (4 if solved else 12) + size // 8, lams.size == 1 and not rough
        limits = _ROUGHLY if rough else 0.1 * tol, floors[:size], sweeps, size, size, polish
        point, aim = np.empty((1, size)), np.full(1, target)
        for call in range(20):
            state = x[:size], inside[:size], point, call > 0
            _, factored, code = solve_along(
                gram, factor, members, factored, terms, aim, *limits, *state
            )
            if code == DONE:
                break
    figures = figures_of(
        b, residual, solution, z, means, offset, lam, l2, lower, top, slope, rounds, size
    )
    return solved, figures


@interpretable
def scan(array: Array, by_rows: bool, every: Indices, pivots: Array, r: Array, z: Array) -> None:
    if by_rows:
        z[:] = 0
        add_rows(array, pivots, r, z)
    else:
        dot_lines(array, every, pivots, r, z)


@interpretable
def gather(array: Array, by_rows: bool, columns: Indices, lines: Array) -> None:
    if by_rows:
        copy_columns(array, columns, 0, lines)
        return
    for k in range(columns.size):
        source, line = array[columns[k]], lines[k]
        for i in range(line.size):
            line[i] = source[i]
