"""Estimating ‖A‖₂ from products alone."""

import numpy as np

from l1dist._matrices.base import Matrix

_MOST_STEPS = 30


def spectral_norm(matrix: Matrix, accuracy: float = 1e-2) -> float:
    """An estimate from below by Golub-Kahan bidiagonalisation; two products a step.

    It ends once a step adds less than `accuracy`, which proves nothing: a method that needs an
    upper bound must check its steps.
    """
    if matrix.orthonormal_rows:
        return 1.0
    u = np.random.default_rng(0).standard_normal(matrix.shape[0])
    u, v = u / np.linalg.norm(u), np.zeros(matrix.shape[1])
    bidiagonal, beta, estimate = np.zeros((_MOST_STEPS + 1, _MOST_STEPS)), 0.0, 0.0
    for k in range(_MOST_STEPS):
        v = matrix.rmatvec(u) - beta * v
        alpha = float(np.linalg.norm(v))
        if alpha <= 1e-12 * estimate:
            break
        v /= alpha
        u = matrix.matvec(v) - alpha * u
        beta = float(np.linalg.norm(u))
        bidiagonal[k : k + 2, k] = alpha, beta
        last, estimate = estimate, float(np.linalg.norm(bidiagonal[: k + 2, : k + 1], 2))
        if beta <= 1e-12 * estimate or (k >= 3 and estimate - last <= accuracy * estimate):
            break
        u /= beta
    return estimate
