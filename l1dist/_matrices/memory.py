"""Blocks in memory, which may be dense, sparse or packed genotypes."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Columns, Estimates, Usage
from l1dist._matrices.dense import Dense
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.dense_lines import compilable
from l1dist._matrices.sparse import Sparse
from l1dist._store.genotypes import ColumnStore, Genotypes
from l1dist._store.packed import Packed, line_bytes
from l1dist._typing import Array, Indices


def in_memory(array: Any, usage: Usage | None = None) -> Matrix:
    if scipy.sparse.issparse(array):
        return Sparse(array, usage)
    return Dense(np.asarray(array), usage)


def all_columns(block: Any, usage: Usage | None = None) -> Columns:
    every = np.arange(block.shape[1])
    if isinstance(block, Packed):
        return _variants(block.people, block.lines, every, usage or Usage(every.size))
    return in_memory(block, usage).gather(every)


def correlations(block: Any, vectors: Array) -> Array:
    return (all_columns(block) if isinstance(block, Packed) else in_memory(block)).correlate(
        vectors
    )


class Correlator:
    """Correlates some vectors with one block after another."""

    def __init__(self, vectors: Array) -> None:
        self._vectors = vectors

    @cached_property
    def _rounded(self) -> Any:
        from l1dist._matrices.rounded import Rounded

        return Rounded.of(self._vectors)

    def __call__(self, block: Any) -> tuple[Columns | None, Estimates]:
        """The block's columns, if its correlations are only estimated; and those."""
        if not isinstance(block, Packed):
            return None, Estimates.exact(correlations(block, self._vectors))
        columns: Any = all_columns(block)
        return columns, columns.estimate(self._vectors, self._rounded)


def side_by_side(blocks: list[Any]) -> Any:
    """Several blocks as one, stored by columns."""
    if len(blocks) == 1:
        return blocks[0]
    if scipy.sparse.issparse(blocks[0]):
        return scipy.sparse.hstack(blocks, format="csc")
    lines = np.concatenate([lines_of(block) for block in blocks])
    if isinstance(blocks[0], Packed):
        return Packed(lines, blocks[0].people, sum(block.nbytes for block in blocks))
    return lines.T


def lines_of(block: Array | Packed) -> Array:
    return block.lines if isinstance(block, Packed) else block.T


def stored_bytes(block: Any) -> int:
    if scipy.sparse.issparse(block):
        return int(block.nnz * (block.dtype.itemsize + 4) + 4 * block.shape[1])
    return int(block.nbytes)


class LineForm(NamedTuple):
    """How a store's columns are held, each as a line of one length."""

    length: int
    dtype: np.dtype[Any]
    columns: Callable[[Array, Indices, Usage], DenseColumns]
    """A view of some of the lines."""

    @classmethod
    def of(cls, store: ColumnStore) -> "LineForm | None":
        m = store.shape[0]
        if isinstance(store, Genotypes):
            return cls(line_bytes(m), np.dtype(np.uint8), partial(_variants, m))
        usable = not store.sparse and compilable(np.empty(0, store.dtype))
        return cls(m, store.dtype, DenseColumns.of) if usable else None

    @property
    def nbytes(self) -> int:
        return self.length * self.dtype.itemsize


def _variants(people: int, lines: Array, index: Indices, usage: Usage) -> DenseColumns:
    from l1dist._matrices.genotype_columns import GenotypeColumns  # which imports the compiler

    return GenotypeColumns.of_people(people, lines, index, usage)
