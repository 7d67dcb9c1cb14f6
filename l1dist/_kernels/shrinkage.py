"""One fused pass for a step of accelerated shrinkage."""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._typing import Array


@kernel
def accelerated_step(
    history: tuple[Array, Array, Array, Array],
    momentum: float,
    step: float,
    strengths: tuple[float, float],
    weights: Array,
    bounds: tuple[Array, Array],
    out: Array,
) -> tuple[float, float]:
    """out = prox(y + step·z_y), where y and z_y carry x and z = Aᵀr on by `momentum`.

    `history` is x, the last x, z and the last z; `strengths` is λ and l2. An array of one weight
    or bound serves every column. Returns ‖out − y‖² and (y − out)·(out − x), which is positive when
    the momentum points uphill.
    """
    (x, last_x, z, last_z), (lower, upper) = history, bounds
    scale, shrink = step * strengths[0], 1 / (1 + step * strengths[1])
    each_weight, each_lower, each_upper = weights.size > 1, lower.size > 1, upper.size > 1
    weight, low, high = weights[0], lower[0], upper[0]
    moved = uphill = 0.0
    for j in range(x.size):
        threshold = scale * (weights[j] if each_weight else weight)
        least, most = lower[j] if each_lower else low, upper[j] if each_upper else high
        y = x[j] + momentum * (x[j] - last_x[j])
        v = y + step * (z[j] + momentum * (z[j] - last_z[j]))
        v = shrink * (v - threshold if v > threshold else v + threshold if v < -threshold else 0.0)
        out[j] = v = least if v < least else most if v > most else v
        moved += (v - y) ** 2
        uphill += (y - v) * (v - x[j])
    return moved, uphill


@kernel
def accelerated_step_on_runs(
    history: tuple[Array, Array, Array, Array],
    momentum: float,
    length: float,
    strengths: tuple[float, float],
    weights: Array,
    run: int,
    out: Array,
) -> tuple[float, float]:
    """The same for a 2-norm on each run of entries, with no bounds."""
    (x, last_x, z, last_z), (lam, l2) = history, strengths
    for j in range(x.size):
        pull = z[j] + momentum * (z[j] - last_z[j])
        out[j] = x[j] + momentum * (x[j] - last_x[j]) + length * pull
    shrink, pairs = 1 / (1 + length * l2), run == 2 and weights.size == 1
    for j in range(x.size // 2 if pairs else 0):  # the same as below, vectorised
        norm, threshold = np.sqrt(out[2 * j] ** 2 + out[2 * j + 1] ** 2), length * lam * weights[0]
        kept = shrink * (1 - threshold / norm) if norm > threshold else 0.0
        out[2 * j], out[2 * j + 1] = kept * out[2 * j], kept * out[2 * j + 1]
    for first in range(0, 0 if pairs else x.size, run):
        own, square = out[first : first + run], 0.0
        for j in range(run):
            square += own[j] ** 2
        threshold = length * lam * weights[first if weights.size > 1 else 0]
        kept = shrink * (1 - threshold / np.sqrt(square)) if square > threshold**2 else 0.0
        for j in range(run):
            own[j] *= kept
    moved = uphill = 0.0
    for j in range(x.size):
        back = x[j] + momentum * (x[j] - last_x[j]) - out[j]
        moved, uphill = moved + back * back, uphill + back * (out[j] - x[j])
    return moved, uphill
