"""The lengths of columns, roughly, where measuring each would cost too much."""

import numpy as np

from l1dist._matrices.base import Matrix
from l1dist._typing import Array


def estimated_norms(matrix: Matrix, probes: int) -> Array:
    """Each ‖aⱼ‖, from E(aⱼᵀg)² = ‖aⱼ‖² for Gaussian g. It refuses NaN and infinity in A."""
    vectors = np.random.default_rng(0).standard_normal((probes, matrix.shape[0]))
    with np.errstate(all="ignore"):
        norms = np.sqrt(np.mean(matrix.correlate(vectors) ** 2, axis=0))
    if not np.isfinite(norms).all():
        matrix.refuse_non_finite()
    return norms
