"""Operators side by side, and one above another."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._typing import Array
from l1dist.operators._algebra import Operator, as_operator


def hstack(blocks: Iterable[Any]) -> Operator:
    """The operator [A₁, A₂, ...].

    Parameters
    ----------
    blocks : list of operators or matrices
        All with the same number of rows.

    Examples
    --------
    >>> from l1dist.operators import DCT, Identity, hstack
    >>> hstack([DCT(8).T, Identity(8)]).shape
    (8, 16)
    """
    return _Stack(blocks, axis=1)


def vstack(blocks: Iterable[Any]) -> Operator:
    """The operator [A₁ᵀ, A₂ᵀ, ...]ᵀ.

    Parameters
    ----------
    blocks : list of operators or matrices
        All with the same number of columns.

    Examples
    --------
    >>> from l1dist.operators import Difference, Identity, vstack
    >>> vstack([Identity(8), 2 * Difference(8)]).shape
    (15, 8)
    """
    return _Stack(blocks, axis=0)


class _Stack(Operator):
    def __init__(self, blocks: Iterable[Any], axis: int) -> None:
        if not np.iterable(blocks):
            raise InputError(f"blocks must be a list of operators or matrices, not {blocks!r}")
        self._blocks = [as_operator(block) for block in blocks]
        shapes = [block.shape for block in self._blocks]
        if len({shape[1 - axis] for shape in shapes}) != 1:
            shared = "rows" if axis else "columns"
            raise InputError(f"a stack needs blocks with one number of {shared}, not {shapes}")
        self._side_by_side = axis == 1
        *self._cuts, length = np.cumsum([shape[axis] for shape in shapes]).tolist()
        shape = (shapes[0][0], length) if axis else (length, shapes[0][1])
        super().__init__(*shape, *(block.dtype for block in self._blocks))
        self._knows_norms = all(hasattr(block, "column_norms") for block in self._blocks)

    def _forward(self, X: Array) -> Array:
        return self._combine([block._matmat for block in self._blocks], X, self._side_by_side)

    def _backward(self, Y: Array) -> Array:
        return self._combine([block._rmatmat for block in self._blocks], Y, not self._side_by_side)

    def _combine(self, products: list[Any], X: Array, split: bool) -> Array:
        if not split:
            return np.vstack([product(X) for product in products])
        pairs = zip(products, np.split(X, self._cuts), strict=True)
        return reduce(np.add, (product(part) for product, part in pairs))

    def _column_norms(self) -> Array:
        norms = [block.column_norms() for block in self._blocks]
        return np.concatenate(norms) if self._side_by_side else np.linalg.norm(norms, axis=0)
