"""The lengths of a matrix's rows, roughly and up to a common factor."""

import numpy as np

from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns
from l1dist._typing import Array

_PROBES = 4
_SAMPLES = (64, 8)  # columns, as memory allows


def row_sizes(matrix: Matrix, *, thorough: bool = False) -> Array:
    """From products with Gaussian vectors, on a sample of the columns where that will do.

    A sample can miss a row's few large entries; `thorough` takes every column of a matrix that is
    cheap to scan. A row that the columns do not reach has size zero.
    """
    m, n = matrix.shape
    if matrix.orthonormal_rows or not m * n:
        return np.ones(m)
    if not matrix.cheap_columns:
        return _lengths(np.array([matrix.matvec(g) for g in _probes(n)]))
    whole = matrix.cheap_scans and matrix.fits(n)
    count = next((count for count in _SAMPLES if matrix.fits(min(count, n))), 1)
    if n > count and not (whole and thorough):
        sizes = sizes_of(matrix.gather(np.arange(count) * n // count))
        if sizes.all() or not whole:
            return sizes
    return sizes_of(matrix.gather(np.arange(n)))


def sizes_of(columns: Columns) -> Array:
    return _lengths(columns.images(_probes(columns.shape[1])))


def _probes(length: int) -> Array:
    return np.random.default_rng(0).standard_normal((_PROBES, length))


def _lengths(images: Array) -> Array:
    return np.abs(images).max(axis=0)


def levelling_factors(sizes: Array, ratio: float) -> Array | None:
    """Powers of two that bring the rows to one size; None if they are within `ratio` already.

    A row that is rounding error beside the usual one stays as small as it is.
    """
    if not (sizes.any() and np.isfinite(sizes).all()):
        return None
    usual = np.median(sizes[sizes > 0])
    sizes = np.where(sizes > 1e-14 * usual, sizes, usual)
    if sizes.max() <= ratio * sizes.min():
        return None
    return np.exp2(np.round(np.log2(usual / sizes)))
