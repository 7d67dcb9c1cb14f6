"""The Lasso's knots from a Gram matrix G = AᵀA, where nothing is degenerate."""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.triangular import delete_columns, solve_transposed, solve_upper
from l1dist._typing import Array

# Events nearer than this share of λ count as a tie, and a squared sine below it as dependence.
_CLOSE = 1e-9
_LEAST_PIVOT = 1e-6


@kernel
def gram_knots(
    gram: Array, z: Array, up: Array, down: Array, lam_min: float
) -> tuple[Array, Array]:
    """The falling λ of the knots below λ_max and x at each; none if the path is degenerate.

    `z` is Aᵀb, and is used up. Column j is active while max(up[j]·z[j], −down[j]·z[j]) = λ.
    """
    n, size, count = z.size, 0, 0
    factor, members, levels = np.empty((n, n)), np.empty(n, np.int64), np.empty(n)
    x, rates, free = np.zeros(n), np.zeros(n), np.ones(n, np.bool_)
    lams, knots = np.empty(3 * n + 8), np.empty((3 * n + 8, n))
    lam, entering, left = 0.0, -1, -1
    for j in range(n):
        if max(up[j] * z[j], -down[j] * z[j]) > lam:
            lam, entering = max(up[j] * z[j], -down[j] * z[j]), j
    while lam > lam_min:
        if entering >= 0:
            border, pivot = np.empty(size), gram[entering, entering]
            for i in range(size):
                border[i] = gram[entering, members[i]]
            solve_transposed(factor, border)
            for i in range(size):
                factor[i, size] = border[i]
                pivot -= border[i] ** 2
            if not pivot > _LEAST_PIVOT * gram[entering, entering]:
                break
            factor[size, size], members[size], free[entering] = np.sqrt(pivot), entering, False
            levels[entering] = 1 / up[entering] if z[entering] > 0 else -1 / down[entering]
            size += 1
        direction = np.empty(size)  # −dx/dλ, and `rates` is dz/dλ
        for i in range(size):
            direction[i] = levels[members[i]]
        solve_transposed(factor, direction)
        solve_upper(factor, direction)
        rates[:] = 0.0
        for i in range(size):
            row, step = gram[members[i]], direction[i]
            for j in range(n):
                rates[j] += step * row[j]
        fall, entering, leaving = lam - lam_min, -1, -1
        for j in range(n):
            for scale in (up[j], -down[j]):
                closing = 1 - scale * rates[j]
                returning = j == left and scale * levels[j] > 0
                if free[j] and scale and not returning and lam - scale * z[j] < fall * closing:
                    fall, entering = (lam - scale * z[j]) / closing if closing > 0 else 0.0, j
        for i in range(size):
            if direction[i] * levels[members[i]] < 0 and -x[members[i]] / direction[i] < fall:
                fall, entering, leaving = -x[members[i]] / direction[i], -1, i
        ends = entering < 0 and leaving < 0
        if count == lams.size or not (fall > _CLOSE * lam and (ends or fall < (1 - _CLOSE) * lam)):
            break
        for i in range(size):
            x[members[i]] += fall * direction[i]
        lam, left = lam_min if ends else lam - fall, -1
        if leaving >= 0:
            left, kept = members[leaving], np.ones(size, np.bool_)
            x[left], free[left], kept[leaving] = 0.0, True, False
            delete_columns(factor, kept)
            size -= 1
            for i in range(leaving, size):
                members[i] = members[i + 1]
        for j in range(n):
            z[j] -= fall * rates[j]
            knots[count, j] = x[j]
        lams[count] = lam
        count += 1
    count = 0 if lam > lam_min else count
    return lams[:count], knots[:count]
