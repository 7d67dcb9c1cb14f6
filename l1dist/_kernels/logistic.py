"""The logistic loss with its derivatives, in one pass that vectorises.

The library's exp and log1p are calls, which would keep the loop scalar. The series here are good to
a few units in the last place.
"""

from math import factorial, log

import numpy as np

from l1dist._kernels.jit import kernel, kernel_or
from l1dist._typing import Array

LARGEST_EXPONENT = 700.0
LEAST_CURVATURE = 1e-3
"""Of the residual, which bounds a Newton step in each row."""

_LN2, _TINY = log(2), float(np.finfo(float).tiny)
_EXP = tuple(1 / factorial(k) for k in range(13))
_ATANH = tuple(1 / (2 * k + 1) for k in range(16))


@kernel
def _decay(t: float) -> float:
    """exp(−t), for 0 ≤ t ≤ 700."""
    halvings = np.rint(t / _LN2)
    rest, total = halvings * _LN2 - t, 0.0
    for k in range(len(_EXP)):
        total = total * rest + _EXP[len(_EXP) - 1 - k]
    return total * np.int64((1023 - np.int32(halvings)) << 52).view(np.float64)


@kernel
def _log1p(e: float) -> float:
    """For 0 ≤ e ≤ 1, as 2·atanh(e/(2 + e))."""
    s, total = e / (2 + e), 0.0
    for k in range(len(_ATANH)):
        total = total * (s * s) + _ATANH[len(_ATANH) - 1 - k]
    return 2 * s * total


def _evaluate(b: Array, z: Array, values: Array, residual: Array, curvatures: Array) -> None:
    margins = b * z
    e = np.exp(-np.minimum(np.abs(margins), LARGEST_EXPONENT))
    wrong = np.where(margins > 0, e, 1.0) / (1 + e)
    values[:], residual[:] = np.log1p(e) - np.minimum(margins, 0), b * wrong
    curvatures[:] = np.maximum(e / (1 + e) ** 2, LEAST_CURVATURE * wrong)


@kernel_or(_evaluate)
def evaluate(b: Array, z: Array, values: Array, residual: Array, curvatures: Array) -> None:
    """For each row f, −f′ and f″, the last raised to its floor."""
    for i in range(b.size):
        margin = b[i] * z[i]
        size = abs(margin)
        e = _decay(size if size < LARGEST_EXPONENT else LARGEST_EXPONENT)
        share = 1 / (1 + e)
        wrong = e * share if margin > 0 else share
        curvature, floor = e * share * share, LEAST_CURVATURE * wrong
        values[i], residual[i] = _log1p(e) + (size - margin) / 2, b[i] * wrong
        curvatures[i] = curvature if curvature > floor else floor


@kernel
def _log(p: float) -> float:
    """For a positive normal number."""
    bits = np.float64(p).view(np.int64)
    fraction = np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64)
    return (np.int32(bits >> 52) - 1023) * _LN2 + _log1p(fraction - 1)


def _conjugate(b: Array, y: Array, out: Array) -> None:
    p = b * y
    inside = np.clip(p, _TINY, 1 - 2.0**-53)
    entropy = inside * np.log(inside) + (1 - inside) * np.log1p(-inside)
    out[:] = np.where((p >= 0) & (p <= 1), entropy, np.inf)


@kernel_or(_conjugate)
def conjugate(b: Array, y: Array, out: Array) -> None:
    """p·ln p + (1 − p)·ln(1 − p) for p = b·y, and infinity outside [0, 1]."""
    for i in range(b.size):
        p = b[i] * y[i]
        less = p if p < 0.5 else 1 - p
        less = less if less > _TINY else _TINY
        entropy = less * _log(less) - (1 - less) * _log1p(less / (1 - less))
        out[i] = entropy if 0 <= p <= 1 else np.inf
