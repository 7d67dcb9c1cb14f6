"""The matrix or the columns for an array that may be dense or sparse."""

from typing import Any

import numpy as np
import scipy.sparse

from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Usage
from l1dist._matrices.dense import Dense
from l1dist._matrices.sparse import Sparse


def in_memory(array: Any, usage: Usage | None = None) -> Matrix:
    if scipy.sparse.issparse(array):
        return Sparse(array, usage)
    return Dense(np.asarray(array), usage)


def all_columns(array: Any, usage: Usage | None = None) -> Columns:
    return in_memory(array, usage).gather(np.arange(array.shape[1]))


def side_by_side(arrays: list[Any]) -> Any:
    """Dense or sparse arrays as one, stored by columns."""
    if len(arrays) == 1:
        return arrays[0]
    if scipy.sparse.issparse(arrays[0]):
        return scipy.sparse.hstack(arrays, format="csc")
    return np.concatenate([array.T for array in arrays]).T


def stored_bytes(array: Any) -> int:
    if scipy.sparse.issparse(array):
        return int(array.nnz * (array.dtype.itemsize + 4) + 4 * array.shape[1])
    return int(array.nbytes)
