"""The doubt of a problem with no dual bound, such as `nnls`.

Its gap is the largest slope over ‖aⱼ‖‖b‖. That says little where ‖b‖ is inflated, and nothing where
the columns are nearly parallel, as one heavy row makes them.
"""

import numpy as np

from l1dist._core import doubt
from l1dist._core.model import Model
from l1dist._matrices.columns import LARGEST_GRAM
from l1dist._matrices.row_sizes import row_sizes
from l1dist._point import Point
from l1dist._typing import Array

_UNEVEN, _VERY_UNEVEN = 1e3, 1e5
# A Gram matrix of unit columns tells nothing of directions with less curvature than this.
_LEAST_CURVATURE = 1e-9


def may_be_stiff(model: Model) -> bool:
    """Whether rows or columns differ greatly in size, or all rows share a large offset."""
    sizes = row_sizes(model.matrix, thorough=True)
    return stiff_rows(sizes) or doubt.lopsided(model.column_norms, _UNEVEN)


def stiff_rows(sizes: Array) -> bool:
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return False
    uneven = sizes.max() > min(_UNEVEN * doubt.typical(sizes), _VERY_UNEVEN * sizes.min())
    return bool(uneven) or share_an_offset(sizes, _UNEVEN)


def share_an_offset(sizes: Array, ratio: float) -> bool:
    """Whether rows of these sizes are alike but for one part in `ratio`, and not by design."""
    middle = np.sort(sizes)[(sizes.size - 1) // 2] if sizes.size else 0.0
    return bool(0 < ratio * doubt.typical(np.abs(sizes - middle)) < middle)


def violation_of_the_bulk(model: Model, x: Point, residual: Array, gap: float) -> float:
    """The gap, with the size of the fit's bulk in place of ‖b‖."""
    terms = model.column_norms[x.columns] * np.abs(x.values)
    size, bulk = model.b_norm, doubt.SLACK * (doubt.bulk_sum(terms) + doubt.bulk_norm(residual))
    return 0.0 if bulk >= size else doubt.share((gap + doubt.EPS) * size, bulk)


def newton_gain(model: Model, x: Point, residual: Array, tol: float) -> float:
    """A bound on the share of the bulk of ‖r‖² that could still be gained; infinite if unknown.

    It is that of a Newton step on every column but those that press firmly against a bound.
    """
    matrix, norms, n = model.matrix, model.column_norms, model.matrix.shape[1]
    values, terms = x.dense(n), model.penalty.terms(np.arange(n), 0.0)
    slopes = np.divide(matrix.rmatvec(residual), norms, out=np.zeros(n), where=norms > 0)
    bulk = doubt.bulk_norm(residual)
    noise = doubt.EPS * float(np.hypot(model.b_norm, np.linalg.norm(norms * values)))
    margin = np.sqrt(tol) * bulk + 4 * noise
    pressed = (values == terms.lower) & (slopes < -margin)
    pressed |= (values == terms.upper) & (slopes > margin)
    loose = np.flatnonzero(~pressed & (norms > 0) & (terms.lower < terms.upper))
    if not loose.size:
        return 0.0
    if loose.size > min(LARGEST_GRAM, residual.size) or not matrix.fits(loose.size):
        return np.inf
    gram = matrix.gather(loose).gram() / np.outer(norms[loose], norms[loose])
    curvatures, directions = np.linalg.eigh(gram)
    if curvatures[0] < _LEAST_CURVATURE:
        return np.inf
    gain = np.sum(((slopes[loose] @ directions) ** 2 + noise**2) / curvatures)
    return doubt.share(float(gain), bulk**2)
