"""What ingest computes of each column, and whether stored figures still describe the column."""

from typing import Any

import numpy as np
import scipy.sparse

from l1dist._kernels import dense, sparse
from l1dist._kernels.sketch import quantise, sketch_errors
from l1dist._typing import Array, Indices

MEAN, SPREAD, SKETCH_SCALE, SKETCH_ERROR = range(4)
CHECKSUM = -1
"""Columns of `statistics`. The sketch's are there beside one; the checksum in dense format 2."""


def _compilable_lines(block: Array) -> Array:
    lines = np.ascontiguousarray(block.T)
    lines = lines.astype(float) if lines.dtype in (bool, np.float16) else lines.view()
    lines.flags.writeable = False  # as mapped chunks are, so that one compilation serves both
    return lines


def means_and_spreads(block: Any) -> Array:
    """A row of each column's mean μ and one of its ‖a − μ‖, for a dense or CSC block."""
    m, count = block.shape
    means, squares = np.empty((2, count))
    if scipy.sparse.issparse(block):
        sparse.line_moments(
            sparse.Lines.of(block), np.ones(m), means, squares, np.empty(count, bool)
        )
    else:
        dense.line_moments(_compilable_lines(block), np.arange(count), np.ones(m), means, squares)
    return np.array([means, np.sqrt(squares)])


def sketch_of(block: Array, means: Array) -> tuple[Array, Array]:
    """The codes; and a row of the scales and one of the norms of the errors."""
    lines = _compilable_lines(block)
    codes, figures = np.empty(lines.shape, np.int8), np.empty((2, len(lines)))
    quantise(lines, means, codes, *figures)
    return codes, figures


def misdescribed(block: Any, statistics: Array, codes: Array | None) -> Indices:
    """The columns whose statistics or sketch are wrong by more than another machine's rounding."""
    stored, root = np.ascontiguousarray(statistics.T, float), np.sqrt(block.shape[0])
    with np.errstate(all="ignore"):
        means, spreads = means_and_spreads(block)
        rounding = 1e-15 * np.abs(means) + 1e-150  # below which squares underflow
        sound = np.abs(stored[MEAN] - means) <= 1e-10 * spreads + rounding
        sound &= np.abs(stored[SPREAD] - spreads) <= 1e-9 * spreads + root * rounding
        sound &= np.isfinite(spreads)
        if codes is not None:
            errors, scales = np.empty(len(codes)), stored[SKETCH_SCALE]
            sketch_errors(_compilable_lines(block), stored[MEAN], codes, scales, errors)
            # The scan's margin for rounding has room for this allowance.
            sound &= (errors <= stored[SKETCH_ERROR] + 1e-9 * root * scales) & (scales >= 0)
    return np.flatnonzero(~sound)
