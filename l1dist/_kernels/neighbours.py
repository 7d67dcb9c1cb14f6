"""Vecchia's approximate inverse of a Gram matrix, as a preconditioner.

Each column is regressed on the two earlier ones that it most resembles. That undoes correlation
along a chain, such as linkage. Columns that resemble many share a direction, which costs conjugate
gradients only one step, so they are left alone.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import interpretable
from l1dist._typing import Array, Indices

_LEAST_SQUARE = 0.09  # of the correlation with a neighbour
_LEAST_VARIANCE = 0.02  # the share of a column that counts as unexplained
_MOST_NEIGHBOURS, _RUN = 24, 256


class Regressions(NamedTuple):
    """Column own[k] is about weights[k] times the columns others[k]; each has a `precision`."""

    own: Indices
    others: Indices
    weights: Array
    precisions: Array
    """One over what is left of each column's square; zero off the face."""


@interpretable
def _nearest(row: Array, inverses: Array, bar: float) -> tuple[int, int]:
    """The two largest of row²·inverses above `bar`, or −1."""
    first = second = -1
    top, runner_up, count = bar, bar, 0
    for start in range(0, row.size, _RUN):
        part, scales, hits = row[start : start + _RUN], inverses[start : start + _RUN], 0
        for j in range(part.size):  # this vectorises, and mostly finds none
            hits += part[j] * scales[j] * part[j] > bar
        count += hits
        if count > _MOST_NEIGHBOURS:
            return -1, -1
        for j in range(part.size if hits else 0):
            score = part[j] * scales[j] * part[j]
            if score > top:
                first, second, top, runner_up = start + j, first, score, top
            elif score > runner_up:
                second, runner_up = start + j, score
    return first, second


@interpretable
def regress(gram: Array, inverses: Array) -> Regressions:
    """`inverses` are those of the diagonal, with any ridge, and zero off the face."""
    size, count, precisions = inverses.size, 0, inverses.copy()
    own, others = np.empty(size, np.int64), np.empty((size, 2), np.int64)
    weights = np.zeros((size, 2))
    for i in range(size):
        if not inverses[i] > 0:
            continue
        a, b = _nearest(gram[i, :i], inverses, _LEAST_SQUARE / inverses[i])
        if a < 0:
            continue
        on_a, on_b = gram[i, a] * inverses[a], 0.0
        left = 1 / inverses[i] - on_a * gram[i, a]
        if b >= 0:
            b_on_a = gram[a, b] * inverses[a]
            b_left, shared = 1 / inverses[b] - b_on_a * gram[a, b], gram[i, b] - on_a * gram[a, b]
            on_b = shared / b_left if b_left * inverses[b] > _LEAST_VARIANCE else 0.0
            on_a, left = on_a - on_b * b_on_a, left - on_b * shared
        own[count], others[count, 0], others[count, 1] = i, a, b if b >= 0 else a
        weights[count, 0], weights[count, 1], count = on_a, on_b, count + 1
        precisions[i] = 1 / max(left, _LEAST_VARIANCE / inverses[i])
    return Regressions(own[:count], others[:count], weights[:count], precisions)


@interpretable
def precondition(regressions: Regressions, slopes: Array, steps: Array) -> float:
    """steps = LᵀD⁻¹L·slopes, where L takes each column's fit from it; returns slopesᵀsteps."""
    (own, others, weights, precisions), energy = regressions, 0.0
    for j in range(slopes.size):
        steps[j] = slopes[j]
    for k in range(own.size):
        steps[own[k]] -= weights[k, 0] * slopes[others[k, 0]] + weights[k, 1] * slopes[others[k, 1]]
    for j in range(slopes.size):
        energy, steps[j] = energy + precisions[j] * steps[j] ** 2, precisions[j] * steps[j]
    for k in range(own.size):  # `own` rises, and others are earlier, so no step read has changed
        steps[others[k, 0]] -= weights[k, 0] * steps[own[k]]
        steps[others[k, 1]] -= weights[k, 1] * steps[own[k]]
    return energy
