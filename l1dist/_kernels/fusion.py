"""Total variation along a chain, by the dynamic programme of N. A. Johnson (2013)."""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._typing import Array


@kernel
def fuse_chain(b: Array, costs: Array) -> Array:
    """argmin ½‖x − b‖² + Σ costs[k]·|x[k + 1] − x[k]|, in O(n) at worst.

    The least cost of x[:k + 1], as a function of x[k], has a rising piecewise-linear derivative,
    held as a deque of knots with the change of slope and offset at each. Passing to k + 1 clips it
    to ±costs[k], which pops knots from both ends and pushes one on each.
    """
    n = b.size
    knots, slopes, offsets = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    x, ceilings = np.empty(n), np.empty(n)  # x holds the floors until the backward pass
    head, tail, last = n, n, 0.0
    for k in range(n):
        cost = costs[k] if k < n - 1 else 0.0
        left_slope, left_offset = 1.0, (cost - last) - b[k]
        while head < tail and left_slope * knots[head] + left_offset < 0:
            left_slope += slopes[head]
            left_offset += offsets[head]
            head += 1
        right_slope, right_offset = 1.0, (last - cost) - b[k]
        while head < tail and right_slope * knots[tail - 1] + right_offset > 0:
            tail -= 1
            right_slope -= slopes[tail]
            right_offset -= offsets[tail]
        x[k], ceilings[k] = -left_offset / left_slope, -right_offset / right_slope
        head -= 1
        knots[head], slopes[head], offsets[head] = x[k], left_slope, left_offset
        knots[tail], slopes[tail], offsets[tail] = ceilings[k], -right_slope, -right_offset
        tail += 1
        last = cost
    for k in range(n - 2, -1, -1):
        x[k] = min(max(x[k + 1], x[k]), ceilings[k])
    return x
