"""Chosen rows of orthogonal matrices: the identity, DCT, Hadamard and Fourier."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse
from scipy.sparse import csr_array

from l1dist._errors import InputError
from l1dist._execution.threads import thread_count
from l1dist._kernels.transforms import walsh_hadamard
from l1dist._typing import Array, Indices
from l1dist.operators._algebra import Operator
from l1dist.operators._checks import Shape, check_rows, check_shape
from l1dist.operators._pruned_dct import PrunedDCT, pruning_pays

_LANES = 8


class _Partial(Operator):
    """Distinct rows of an orthogonal matrix that acts on a signal or an image."""

    orthonormal_rows = True
    _knows_norms = True
    _entries: type = float

    def __init__(self, shape: Shape, rows: ArrayLike | None = None) -> None:
        self._sides = check_shape(shape)
        self._axes = tuple(range(len(self._sides)))
        self._rows = check_rows(rows, math.prod(self._sides))
        super().__init__(self._rows.size, math.prod(self._sides), self._entries)

    @property
    def rows(self) -> Indices:
        """The numbers of the rows kept, in the order of the output."""
        return self._rows.copy()

    def _padded(self, Y: Array) -> Array:
        """`Y`, with zeros in the rows left out."""
        full = np.zeros((self.shape[1], Y.shape[1]), Y.dtype)
        full[self._rows] = Y
        return full

    def _mask(self) -> Array:
        return self._padded(np.ones((self.shape[0], 1))).reshape(self._sides)


class Identity(_Partial):
    """The identity, or with `rows` the restriction x ↦ x[rows].

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image.
    rows : array of distinct ints, or boolean mask, optional
        The entries kept; all by default.

    Examples
    --------
    >>> from l1dist.operators import Identity
    >>> Identity(4, rows=[2, 0]) @ [10, 11, 12, 13]
    array([12., 10.])
    """

    def _forward(self, X: Array) -> Array:
        return X[self._rows]

    def _backward(self, Y: Array) -> Array:
        return self._padded(Y)

    def _column_norms(self) -> Array:
        return self._mask().ravel()


class DCT(_Partial):
    """Rows of the orthonormal DCT-II: Aₖⱼ = √(cₖ/n) cos(πk(j + ½)/n), c₀ = 1 and other cₖ = 2.

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image.
    rows : array of distinct ints, or boolean mask, optional
        The coefficients kept, numbered in C order; all by default.

    Examples
    --------
    >>> from l1dist.operators import DCT
    >>> DCT(4, rows=[0]) @ [1, 1, 1, 1]
    array([2.])
    """

    @cached_property
    def _pruned(self) -> PrunedDCT | None:
        pays = len(self._sides) == 1 and pruning_pays(*self.shape)
        return PrunedDCT(self.shape[1], self._rows) if pays else None

    def __getstate__(self) -> dict[str, Any]:
        # The tables are several times the size of the signal, and quick to make again.
        return {name: value for name, value in vars(self).items() if name != "_pruned"}

    def _forward(self, X: Array) -> Array:
        if self._pruned:
            return _by_column(self._pruned.forward, X)
        full = fft.dctn(X.reshape(*self._sides, -1), axes=self._axes, norm="ortho")
        return full.reshape(X.shape)[self._rows]

    def _backward(self, Y: Array) -> Array:
        if self._pruned:
            return _by_column(self._pruned.backward, Y)
        full = self._padded(Y).reshape(*self._sides, -1)
        X = fft.idctn(full, axes=self._axes, norm="ortho", overwrite_x=True)
        return X.reshape(self.shape[1], -1)

    def _column_norms(self) -> Array:
        # cos²θ = (1 + cos 2θ)/2 makes the sum over the rows kept an FFT along each axis.
        squares = self._mask()
        for side in reversed(self._sides):
            k = np.arange(side)
            weighted = squares * (np.where(k == 0, 0.5, 1) / side)
            waves = fft.fft(weighted * np.exp(-1j * np.pi / side * k)).real
            squares = (weighted.sum(axis=-1, keepdims=True) + waves).T
        return np.sqrt(np.maximum(squares, 0)).ravel()


def _by_column(product: Any, X: Array) -> Array:
    if X.shape[1] == 1:  # spares a copy
        return product(X[:, 0])[:, None]
    return np.array([product(column) for column in X.T]).T


class Hadamard(_Partial):
    """Rows of Sylvester's Hadamard matrix over √n: Aₖⱼ = (−1)^popcount(k & j) / √n.

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image: powers of two.
    rows : array of distinct ints, or boolean mask, optional
        The coefficients kept, numbered in C order; all by default.

    Examples
    --------
    >>> from l1dist.operators import Hadamard
    >>> Hadamard(4, rows=[0, 1]) @ [1, 2, 3, 4]
    array([ 5., -1.])
    """

    def __init__(self, shape: Shape, rows: ArrayLike | None = None) -> None:
        super().__init__(shape, rows)
        if self.shape[1].bit_count() != 1:
            raise InputError(f"a Hadamard transform needs powers of two, not {shape}")

    # The matrix is symmetric, and a Kronecker power: an image needs nothing that a signal does not.

    def _forward(self, X: Array) -> Array:
        full = np.array(X, order="C")
        walsh_hadamard(full.reshape(-1), X.shape[1])
        return full[self._rows] / math.sqrt(self.shape[1])

    def _backward(self, Y: Array) -> Array:
        full = self._padded(Y / math.sqrt(self.shape[1]))
        walsh_hadamard(full.reshape(-1), Y.shape[1])
        return full

    def _column_norms(self) -> Array:
        m, n = self.shape
        return np.full(n, math.sqrt(m / n))


class Fourier(_Partial):
    """Rows of the orthonormal Fourier transform of a real signal, with real outputs.

    Let F be the unitary DFT of x, and k' the number of the frequency −k, so that F[k'] is the
    conjugate of F[k]. Output k is √2·Re F[k] if k < k', √2·Im F[k] if k > k', and F[k] if k = k'.
    Keep both k and k' to measure a complex coefficient.

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image.
    rows : array of distinct ints, or boolean mask, optional
        The frequencies kept, laid out as by `numpy.fft.fftn`, in C order; all by default.

    Examples
    --------
    >>> from l1dist.operators import Fourier
    >>> (Fourier(4, rows=[0, 1, 3]) @ [3, 1, 1, 1]).round(3)
    array([3.   , 1.414, 0.   ])
    """

    def __init__(self, shape: Shape, rows: ArrayLike | None = None) -> None:
        super().__init__(shape, rows)
        *leading, last = self._sides
        self._half_sides = (*leading, last // 2 + 1)  # what a real FFT returns
        frequencies = np.array(np.unravel_index(self._rows, self._sides))
        mirrors = np.ravel_multi_index(tuple(-frequencies), self._sides, mode="wrap")
        self._kinds = np.sign(mirrors - self._rows)  # 1: a real part, −1: an imaginary part
        weights = np.array([-1j * math.sqrt(2), 1, math.sqrt(2)])[self._kinds + 1]
        is_stored = frequencies[-1] <= last // 2
        stored = np.where(is_stored, frequencies, -frequencies % np.array(self._sides)[:, None])
        places = (np.arange(self.shape[0]), np.ravel_multi_index(tuple(stored), self._half_sides))
        size = (self.shape[0], math.prod(self._half_sides))
        weights = np.where(is_stored, weights, weights.conj())
        self._sample = sparse.csr_array((weights, places), shape=size)
        # An inverse real FFT counts twice each frequency whose mirror image it does not store.
        halved = weights.conj() * np.where(2 * stored[-1] % last == 0, 1, 0.5)
        self._spread = sparse.csr_array((halved, places), shape=size).T

    def _forward(self, X: Array) -> Array:
        half = fft.rfftn(X.reshape(*self._sides, -1), axes=self._axes, norm="ortho")
        return (self._sample @ half.reshape(-1, X.shape[1])).real.copy()

    def _backward(self, Y: Array) -> Array:
        half = (self._spread @ Y).reshape(*self._half_sides, -1)
        X = fft.irfftn(half, s=self._sides, axes=self._axes, norm="ortho")
        return X.reshape(self.shape[1], -1)

    def _column_norms(self) -> Array:
        # 2cos²θ = 1 + cos 2θ and 2sin²θ = 1 − cos 2θ: a wave at twice each frequency kept.
        m, n = self.shape
        doubled = tuple(2 * k for k in np.unravel_index(self._rows, self._sides))
        places = np.ravel_multi_index(doubled, self._sides, mode="wrap")
        waves = fft.fftn(np.bincount(places, self._kinds, n).reshape(self._sides)).real
        return np.sqrt(np.maximum(m + waves, 0) / n).ravel()


class PartialFourier(_Partial):
    """Rows of the unitary DFT, which are complex: Aₖⱼ = exp(−2πi·kj/n)/√n.

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image.
    rows : array of distinct ints, or boolean mask, optional
        The frequencies kept, laid out as by `numpy.fft.fftn`, in C order; all by default.

    Examples
    --------
    >>> from l1dist.operators import PartialFourier
    >>> (PartialFourier(4, rows=[0, 1]) @ [1, 1j, 0, 0]).round(3)
    array([0.5+0.5j, 1. +0.j ])
    """

    _entries = complex

    @cached_property
    def _last_stage(self) -> tuple[Any, Any] | None:
        """With F_r the DFT of x[r::Q], row k is Σ_r exp(−2πi·kr/n)·F_r[k mod n/Q].

        The short transforms vectorise and share threads, and the sum is taken only for the rows
        kept. Returns that sum as a sparse matrix, and its adjoint; None where it would not pay.
        """
        (m, n), lanes, rows = self.shape, np.arange(_LANES), self._rows[:, np.newaxis]
        if len(self._sides) > 1 or n % _LANES or n < 2**14 or 4 * m > n:
            return None
        twiddles = np.exp(-2j * np.pi / n * (rows * lanes % n)) / math.sqrt(n)
        places = rows % (n // _LANES) * _LANES + lanes
        stage = csr_array((twiddles.ravel(), places.ravel(), _LANES * np.arange(m + 1)), self.shape)
        return stage, stage.conj().T

    def _forward(self, X: Array) -> Array:
        if X.shape[1] == 1 and self._last_stage:
            spectra = fft.fft(X.reshape(-1, _LANES), axis=0, workers=thread_count())
            return np.asarray(self._last_stage[0] @ spectra.ravel())[:, np.newaxis]
        image = X.reshape(*self._sides, -1)
        return self._transform(fft.fftn, image, overwrite_x=False).reshape(X.shape)[self._rows]

    def _backward(self, Y: Array) -> Array:
        if Y.shape[1] == 1 and self._last_stage:
            spectra = (self._last_stage[1] @ Y[:, 0]).reshape(-1, _LANES)
            X = fft.ifft(spectra, axis=0, norm="forward", overwrite_x=True, workers=thread_count())
        else:
            X = self._transform(fft.ifftn, self._padded(Y).reshape(*self._sides, -1))
        return X.reshape(self.shape[1], -1)

    def _transform(self, function: Any, array: Array, overwrite_x: bool = True) -> Array:
        options = {"overwrite_x": overwrite_x, "workers": thread_count()}
        return np.asarray(function(array, axes=self._axes, norm="ortho", **options))

    def _column_norms(self) -> Array:
        m, n = self.shape
        return np.full(n, math.sqrt(m / n))
