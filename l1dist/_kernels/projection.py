"""Projections: onto a weighted 1-norm ball in expected linear time, and onto ‖Ax − b‖ ≤ σ.

The first shrinks each |vⱼ| by θwⱼ. Any set S of columns bounds θ from below by
(Σ_S wⱼ|vⱼ| − τ)/Σ_S wⱼ², so one pass discards most columns (Condat, 2016), and random pivots
find θ among the rest (Duchi, Shalev-Shwartz, Singer and Chandra, 2008).
"""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._typing import Array

NULL = 1e-14
"""An eigenvalue below this share of the largest is rounding error."""


@kernel
def project_l1(v: Array, tau: float, weights: Array, lower: Array, upper: Array) -> Array:
    """argmin ‖x − v‖ subject to Σ wⱼ|xⱼ| ≤ τ and lower ≤ x ≤ upper.

    Each bound is 0 or infinite, and weights are finite and may be 0. An array with one entry
    serves every column.
    """
    n = v.size
    each_weight, each_lower, each_upper = weights.size > 1, lower.size > 1, upper.size > 1
    x, kept = np.zeros(n), np.empty(n, np.int64)
    ratios, squares = np.empty(n), np.empty(n)
    count, excess, mass, theta = 0, -tau, 0.0, 0.0
    for j in range(n):
        w = weights[j * each_weight]
        if abs(v[j]) <= theta * w or v[j] < lower[j * each_lower] or v[j] > upper[j * each_upper]:
            continue
        if w == 0:
            x[j] = v[j]
            continue
        kept[count], ratios[count], squares[count] = j, abs(v[j]) / w, w * w
        count += 1
        excess += w * abs(v[j])
        mass += w * w
        theta = max(0.0, excess / mass)
    if tau == 0:
        return x
    if excess > 0:
        theta = _threshold(ratios[:count], squares[:count], tau)
    norm = 0.0
    for j in kept[:count]:
        w = weights[j * each_weight]
        size = max(0.0, abs(v[j]) - theta * w)
        x[j] = np.copysign(size, v[j]) if size else 0.0
        norm += w * size
    if norm > tau:  # by rounding error, which is large where v dwarfs τ
        for j in kept[:count]:
            x[j] *= tau / norm
    return x


@kernel
def _threshold(ratios: Array, squares: Array, tau: float) -> float:
    """The θ with Σ squaresⱼ·max(ratiosⱼ − θ, 0) = τ > 0. Overwrites both arrays."""
    count, total, mass = ratios.size, 0.0, 0.0  # the sums are over ratios known to exceed θ
    state = 1
    while count:
        state = state * 48271 % 2147483647  # its own generator, so that runs repeat exactly
        pivot = ratios[state % count]
        more_total, more_mass, shrunk = 0.0, 0.0, total - pivot * mass
        for k in range(count):
            square = squares[k] if ratios[k] >= pivot else 0.0
            more_total += square * ratios[k]
            more_mass += square
            shrunk += square * (ratios[k] - pivot)
        pivot_survives = shrunk < tau
        if pivot_survives:
            total, mass = total + more_total, mass + more_mass
        undecided = 0
        for k in range(count):
            ratio = ratios[k]
            ratios[undecided], squares[undecided] = ratio, squares[k]
            undecided += ratio < pivot if pivot_survives else ratio > pivot
        count = undecided
    return max(0.0, (total - tau) / mass)


@kernel
def toward_ball(values: Array, parts: Array, sigma: float) -> Array:
    """ν·parts/(1 + ν·values), at the ν that makes ‖parts/(1 + ν·values)‖ = σ, or else at ν = ∞.

    `values` are the rising eigenvalues of AAᵀ, and `parts` the coordinates of a residual.
    """
    first, room, nu = 0, sigma**2, 0.0
    while first < values.size and values[first] <= NULL * values[-1]:
        room -= parts[first] ** 2  # which no x can change
        first += 1
    # 1/‖·‖ is concave and nearly linear in ν, so Newton's steps rise to the root.
    for _ in range(50 if room > 0 else 0):
        total, slope = 0.0, 0.0
        for k in range(first, values.size):
            damping = 1 / (1 + nu * values[k])
            square = (parts[k] * damping) ** 2
            total += square
            slope += square * values[k] * damping
        excess = np.sqrt(total / room) - 1
        if excess <= 1e-15:
            break
        nu += excess * total / slope
    w = nu * parts  # the part that Aᵀ annuls moves no x, but belongs to the multiplier
    for k in range(first, values.size):
        w[k] = nu * parts[k] / (1 + nu * values[k]) if room > 0 else parts[k] / values[k]
    return w
