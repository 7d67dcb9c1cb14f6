"""½‖Ax − b‖² for the block solver: through G = AᵀA, or on dense or sparse columns."""

from abc import ABC, abstractmethod

import numpy as np

from l1dist._execution.threads import map_threads, shares
from l1dist._kernels import block_columns, blocks
from l1dist._kernels.blocks import Prices, Spectra
from l1dist._kernels.gram import copy_submatrix
from l1dist._matrices.columns import Columns
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.sparse import SparseColumns
from l1dist._plans import block_sweeps_before_newton
from l1dist._typing import Array, Indices

_BETWEEN_CHECKS, _SWEEPS_ON_COLUMNS = 3, 24


def _begun(starts: Indices, leading: Spectra | None) -> tuple[Spectra, int]:
    """Room for the spectra, with those of the first blocks if they are known, and their number."""
    offsets = np.zeros(starts.size, np.int64)
    np.cumsum((starts[1:] - starts[:-1]) ** 2, out=offsets[1:])
    flat = offsets[-1]
    spectra = Spectra(starts, offsets, np.empty(flat), np.empty(starts[-1]), np.empty(flat))
    for new, old in zip(spectra[2:], leading[2:] if leading else (), strict=False):
        new[: old.size] = old
    return spectra, 0 if leading is None else leading.starts.size - 1


def spectra_of(spectra: Spectra, kept: Array) -> Spectra:
    """Those of the blocks marked in `kept`."""
    sizes = np.diff(spectra.starts)
    flat, starts = np.repeat(kept, sizes**2), np.append(0, np.cumsum(sizes[kept]))
    offsets, values = np.append(0, np.cumsum(sizes[kept] ** 2)), spectra.values[kept.repeat(sizes)]
    return Spectra(starts, offsets, spectra.entries[flat], values, spectra.vectors[flat])


class BlockQuadratic(ABC):
    """Arrays are as in `_kernels.blocks`."""

    spectra: Spectra

    @abstractmethod
    def times(self, vectors: Array) -> Array:
        """G times each row."""

    @abstractmethod
    def sweep(self, prices: Prices, slack: Array, most: int, x: Array, z: Array) -> bool:
        """Sweep while that promises to meet `slack` within `most` sweeps; True if it does."""

    def sweeps_before_newton(self, channels: int) -> int:
        return _SWEEPS_ON_COLUMNS


class OnGram(BlockQuadratic):
    """G is the top left corner of `gram`."""

    def __init__(self, gram: Array, spectra: Spectra) -> None:
        self._gram, self.spectra = gram, spectra

    @classmethod
    def of(cls, gram: Array, starts: Indices, leading: Spectra | None = None) -> "OnGram":
        spectra, known = _begun(starts, leading)
        blocks.copy_diagonal(gram, spectra, known)
        blocks.decompose(spectra, known)
        return cls(gram, spectra)

    def part(self, columns: Indices) -> Array:
        part = np.empty((columns.size, columns.size))
        copy_submatrix(self._gram, columns, part)
        return part

    def times(self, vectors: Array) -> Array:
        count, out = vectors.shape[1], np.empty(vectors.shape)
        map_threads(
            lambda part: np.matmul(vectors, self._gram[:count, part], out=out[:, part]),
            shares(count, count**2 * (1 + len(vectors) / 8)),
        )
        return out

    def sweep(self, prices: Prices, slack: Array, most: int, x: Array, z: Array) -> bool:
        return blocks.sweep_to_the_end(self._gram, self.spectra, prices, slack, most, x, z)

    def sweeps_before_newton(self, channels: int) -> int:
        return block_sweeps_before_newton(channels, self.spectra.values.size)


class _OnColumns(BlockQuadratic):
    @abstractmethod
    def _swept(self, prices: Prices, count: int, x: Array, z: Array) -> Array:
        """Sweep so many times, and return G times the change of x."""

    def sweep(self, prices: Prices, slack: Array, most: int, x: Array, z: Array) -> bool:
        slopes, last = np.empty(x.shape), np.inf
        for done in range(_BETWEEN_CHECKS, most + _BETWEEN_CHECKS, _BETWEEN_CHECKS):
            z -= self._swept(prices, _BETWEEN_CHECKS, x, z)
            sizes = blocks.block_slopes(self.spectra.starts, prices, x, z, slopes)[1]
            if (worst := float((sizes / slack).max(initial=0.0))) <= 1:
                return True
            if np.log(worst) > np.log(last / worst) * max(most - done, 1) / _BETWEEN_CHECKS:
                break
            last = worst
        return False


class _OnDense(_OnColumns):
    def __init__(self, columns: DenseColumns, starts: Indices, leading: Spectra | None) -> None:
        self._columns, (self.spectra, known), m = columns, _begun(starts, leading), columns.shape[0]
        weights = np.ones(m) if columns.roots is None else columns.roots**2
        frame = columns.lines, columns.index, columns.means, columns.factors, weights
        self._framed = framed = block_columns.Framed(*frame)
        map_threads(
            lambda part: block_columns.dense_diagonal(
                framed, self.spectra, known + part.start, known + part.stop
            ),
            shares(
                starts.size - 1 - known,
                m * self.spectra.entries[self.spectra.offsets[known] :].size,
            ),
        )
        blocks.decompose(self.spectra, known)

    def times(self, vectors: Array) -> Array:
        return np.array([self._columns.rmatvec(self._columns.matvec(each)) for each in vectors])

    def _swept(self, prices: Prices, count: int, x: Array, z: Array) -> Array:
        columns, image = self._columns, np.zeros((len(x), self._columns.shape[0]))
        columns.usage.count_columns(2 * count * x.size)
        for _ in range(count):
            block_columns.sweep_dense(self._framed, self.spectra, prices, x, z, image)
        if columns.roots is not None:
            np.divide(image, columns.roots, out=image, where=columns.roots > 0)
        return columns.correlate(image)


class _OnSparse(_OnColumns):
    def __init__(self, columns: SparseColumns, starts: Indices, leading: Spectra | None) -> None:
        self._rows, self._usage = columns.rows, columns.usage
        self.spectra, known = _begun(starts, leading)
        self._columns = block_columns.Offset(columns.lines, columns.offsets, columns.mass)
        block_columns.sparse_diagonal(self._columns, self._rows, self.spectra, known)
        blocks.decompose(self.spectra, known)

    def times(self, vectors: Array) -> Array:
        self._usage.count_columns(2 * vectors.size)
        state = np.zeros((self._rows, len(vectors))), np.zeros(len(vectors))
        block_columns.add_images(self._columns, vectors, *state)
        return block_columns.correlate_sparse(self._columns, *state)

    def _swept(self, prices: Prices, count: int, x: Array, z: Array) -> Array:
        self._usage.count_columns((2 * count + 1) * x.size)
        state = np.zeros((self._rows, len(x))), np.zeros(len(x))
        for _ in range(count):
            block_columns.sweep_sparse(self._columns, self.spectra, prices, x, z, *state)
        return block_columns.correlate_sparse(self._columns, *state)


def on_columns(columns: Columns, starts: Indices, leading: Spectra | None) -> BlockQuadratic | None:
    """None for a kind of columns that only a Gram matrix serves."""
    if isinstance(columns, SparseColumns):
        return _OnSparse(columns, starts, leading)
    return _OnDense(columns, starts, leading) if isinstance(columns, DenseColumns) else None
