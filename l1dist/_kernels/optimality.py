"""How well each of several points on a path meets the Lasso's optimality conditions."""

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.jit import interpretable
from l1dist._typing import Array


@interpretable
def tops_and_slopes(
    points: Array,
    correlations: Array,
    terms: Terms,
    lams: Array,
    l2s: Array,
    norms: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """For each row: the top score, and the largest slope on the support over its threshold.

    The thresholds are the positive weights w, and no bound is finite but zero. A correlation is
    taken less l2·x, and as being off by norms[j]·noise[k] in the worse direction.
    """
    tops, slopes = np.zeros(lams.size), np.zeros(lams.size)
    for k in range(lams.size):
        top = slope = poison = 0.0
        for j in range(norms.size):
            x, weight, error = points[k, j], terms.thresholds[j], norms[j] * noise[k]
            z = correlations[k, j] - l2s[k] * x
            poison += z * 0.0
            if terms.upper[j] > 0:
                top = max(top, (z + error) / weight)
            if terms.lower[j] < 0:
                top = max(top, (error - z) / weight)
            if x != 0:
                slope = max(slope, (abs((z if x > 0 else -z) - lams[k] * weight) + error) / weight)
        tops[k], slopes[k] = top + poison, slope / lams[k]
    return tops, slopes
