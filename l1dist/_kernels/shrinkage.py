"""One fused pass for a step of accelerated shrinkage."""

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
