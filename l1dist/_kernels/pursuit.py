"""The steps of active-set pursuit. Column k of S is `lines[slots[k]]`, and RᵀR = SᵀS."""

import numpy as np

from l1dist._kernels.dense import add_lines, dot_lines
from l1dist._kernels.jit import kernel
from l1dist._kernels.triangular import solve_transposed, solve_upper
from l1dist._typing import Array, Indices

TIE = 1e-12
"""Quantities that differ by less than this share count as equal."""
# A column is dependent if the sine of its angle to the span of S is below this.
_DEPENDENT = 1e-10
# A pass that leaves less than this share of a vector has lost digits, and is corrected.
_CANCELLED = 0.03
# With this share of a column outside the span of S, the pivot is no shorter than the border.
_MOSTLY = 0.5**0.5
_MOST_PASSES = 5


@kernel
def length(vector: Array) -> float:
    total = 0.0
    for i in range(vector.size):
        total += vector[i] * vector[i]
    return float(np.sqrt(total))


@kernel
def least_squares(
    lines: Array, slots: Indices, factor: Array, h: Array, passes: int
) -> tuple[Array, Array]:
    """argmin ‖h − Sx‖ and its residual, by at least `passes` of the semi-normal equations."""
    x, residual = np.zeros(slots.size), h.copy()
    step, zeros, before = np.empty(slots.size), np.zeros(slots.size), length(h)
    for done in range(1, _MOST_PASSES + 1):
        dot_lines(lines, slots, zeros, residual, step)
        solve_transposed(factor, step)
        solve_upper(factor, step)
        for k in range(slots.size):
            x[k] += step[k]
            step[k] = -step[k]
        add_lines(lines, slots, zeros, step, 0, residual)
        after = length(residual)
        if done >= passes and (after >= _CANCELLED * before or after <= 1e-18 * length(h)):
            break
        before = after
    return x, residual


@kernel
def append_column(
    lines: Array, slots: Indices, factor: Array, column: Array, corrected: bool
) -> tuple[float, bool]:
    """Border R for a new last column of S. Returns its norm, or 0 if dependent, and `corrected`.

    Cholesky's border keeps RᵀR near SᵀS, and a corrected one keeps SR⁻¹ near orthogonal. Taken in
    turns, each magnifies the other's error without bound. So once R has a `corrected` border,
    Cholesky's serves only for a column that is mostly outside the span of S.
    """
    size, norm = slots.size, length(column)
    border = np.empty(size)
    dot_lines(lines, slots, np.zeros(size), column, border)
    solve_transposed(factor, border)
    pivot = np.sqrt(max(norm**2 - length(border) ** 2, 0.0))
    corrects = pivot < (_MOSTLY if corrected else _CANCELLED) * norm
    if corrects:
        x, residual = least_squares(lines, slots, factor, column, 2)
        pivot = length(residual)
        for i in range(size):
            total = 0.0
            for j in range(i, size):
                total += factor[i, j] * x[j]
            border[i] = total
    if not pivot > _DEPENDENT * norm:
        return 0.0, corrected
    for i in range(size):
        factor[i, size] = border[i]
    factor[size, size] = pivot
    return norm, corrected or corrects


@kernel
def nearest_bound(
    z: Array, dz: Array, floor: Array, ceiling: Array, limit: float, by_index: bool
) -> tuple[float, int]:
    """The step along dz to the first bound and its index, or (`limit`, −1) if that is no nearer.

    Of the bounds that tie, it is the one with the largest |dz|, or else the first `by_index`.
    """
    reach = limit
    for j in range(z.size):
        bound = ceiling[j] if dz[j] > 0 else floor[j]
        room = max((bound - z[j]) if dz[j] > 0 else (z[j] - bound), 0.0) + TIE * abs(bound)
        if room < reach * abs(dz[j]):
            reach = room / abs(dz[j])
    step, chosen, pivot = limit, -1, 0.0
    if reach < limit:
        for j in range(z.size):
            room = (ceiling[j] - z[j]) if dz[j] > 0 else (z[j] - floor[j])
            if room <= (1 + TIE) * reach * abs(dz[j]) and abs(dz[j]) > pivot:
                step, chosen, pivot = max(room, 0.0) / abs(dz[j]), j, abs(dz[j])
                if by_index:
                    break
    return step, chosen


@kernel
def path_direction(
    lines: Array, slots: Indices, factor: Array, y: Array, levels: Array, noise: float
) -> tuple[Array, Array]:
    """Δx = argmin ‖y − SΔx‖ and its residual Δy, given Sᵀy; a Δy below `noise` is zero."""
    dx, dy = levels.copy(), y.copy()
    solve_transposed(factor, dx)
    solve_upper(factor, dx)
    add_lines(lines, slots, np.zeros(slots.size), -dx, 0, dy)
    if length(dy) < _CANCELLED * length(y):
        correction, dy = least_squares(lines, slots, factor, dy, 1)
        dx += correction
    if length(dy) <= noise:
        dy[:] = 0.0
    return dx, dy


@kernel
def first_to_enter(z: Array, dz: Array, floor: Array, ceiling: Array) -> tuple[float, int]:
    """The share of λ that is left when the first constraint is met, and its index, or (0, −1)."""
    left, chosen = 0.0, -1
    for j in range(z.size):
        bound, rate = ceiling[j] if dz[j] > 0 else floor[j], abs(dz[j])
        room = max((bound - z[j]) if dz[j] > 0 else (z[j] - bound), 0.0)
        if rate > left * (rate + room) and rate > TIE * abs(bound):
            if room <= TIE * max(rate, abs(bound)):
                return 1.0, j
            left, chosen = rate / (rate + room), j
    return left, chosen


@kernel
def first_to_leave(
    x: Array, dx: Array, sides: Array, norms: Array, columns: Indices, span: float, noise: float
) -> tuple[float, int]:
    """The fall of λ, within `span`, at which the first xₖ changes sign, and k, or (span, −1).

    A coefficient whose part of Ax is below `noise` counts as zero. Ties go to the least column.
    """
    fall, chosen = span, -1
    for k in range(x.size):
        if sides[k] * dx[k] < 0 and sides[k] * (x[k] + span * dx[k]) * norms[k] < -noise:
            own = -x[k] / dx[k] if sides[k] * x[k] * norms[k] > noise else 0.0
            if own < fall or (own == fall and chosen >= 0 and columns[k] < columns[chosen]):
                fall, chosen = own, k
    return fall, chosen


@kernel
def best_match(correlations: Array, scales: Array) -> tuple[float, int]:
    """The largest scaled |correlation| and its first index, or (0, −1)."""
    best, chosen = 0.0, -1
    for j in range(scales.size):
        if abs(correlations[j]) * scales[j] > best:
            best, chosen = abs(correlations[j]) * scales[j], j
    return best, chosen
