"""Picking the columns that correlate most with a vector."""

import numpy as np

from l1dist._kernels.jit import interpretable, kernel_or
from l1dist._typing import Array, Indices


@interpretable
def scores_above(
    correlations: Array, up: Array, down: Array, floor: float
) -> tuple[Indices, Array, float]:
    """The positions and scores of those above `floor`, and the largest other score.

    The score of z is max(up·z, −down·z), where a single `up` or `down` serves all positions. The
    last result is NaN if any correlation is not finite.
    """
    up_step, down_step = int(up.size > 1), int(down.size > 1)
    positions, scores = np.empty(correlations.size, np.int64), np.empty(correlations.size)
    found, ceiling, poison = 0, 0.0, 0.0
    for j in range(correlations.size):
        z = correlations[j]
        score = max(z * up[j * up_step], -z * down[j * down_step])
        poison += z * 0.0
        positions[found], scores[found] = j, score
        found += score > floor
        ceiling = max(ceiling, score if score <= floor else 0.0)
    return positions[:found], scores[:found], ceiling + poison


def _top_scores(correlations: Array, up: Array, down: Array) -> Array:
    return np.maximum(correlations * up, -correlations * down).max(axis=1, initial=0.0)


@kernel_or(_top_scores)
def top_scores(correlations: Array, up: Array, down: Array) -> Array:
    """The largest score of each row, or NaN if one of its correlations is not finite."""
    up_step, down_step, tops = int(up.size > 1), int(down.size > 1), np.empty(len(correlations))
    for k in range(tops.size):
        row, top, poison = correlations[k], 0.0, 0.0
        for j in range(row.size):
            score = max(row[j] * up[j * up_step], -row[j] * down[j * down_step])
            poison += row[j] * 0.0
            if score > top:  # seldom, so that no step waits for the last
                top = score
        tops[k] = top + poison
    return tops
