"""Operators made of filters: wavelets, convolutions and differences."""

import math
from itertools import product

import numpy as np
import pywt
from numpy.typing import ArrayLike
from scipy import fft, sparse

from l1dist._errors import InputError
from l1dist._options import check_choice, check_count
from l1dist._typing import Array
from l1dist.methods._generalized.differences import differences
from l1dist.operators._algebra import Explicit, Operator
from l1dist.operators._checks import Shape, check_shape


class Wavelet(Operator):
    """The orthogonal periodic wavelet analysis W; ``.T`` is the synthesis, W⁻¹ = Wᵀ.

    Coefficients are laid out as by `pywt.coeffs_to_array`, the coarsest first.

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image: multiples of 2 ** `levels`.
    wavelet : str
        An orthogonal wavelet of PyWavelets: ``"haar"``, ``"db4"``, ``"sym8"``, ``"coif2"``, ...
    levels : int, optional
        By default, as many as every side can be halved.

    Examples
    --------
    >>> from l1dist.operators import Wavelet
    >>> (Wavelet(4) @ [3, 3, 1, 1]).round(12)
    array([4., 2., 0., 0.])
    """

    orthonormal_rows = True

    def __init__(self, shape: Shape, wavelet: str = "haar", levels: int | None = None) -> None:
        self._sides = check_shape(shape)
        self._axes = tuple(range(len(self._sides)))
        # Not "dmey", which PyWavelets calls orthogonal but which only approximates such a filter.
        known = [name for kind in ("haar", "db", "sym", "coif") for name in pywt.wavelist(kind)]
        check_choice("orthogonal wavelet", wavelet, known)
        self._wavelet = wavelet
        most = min((side & -side).bit_length() - 1 for side in self._sides)
        if most == 0:
            raise InputError(f"an orthogonal wavelet transform needs even sides, not {shape}")
        levels = most if levels is None else levels
        self._levels = check_count(f"levels (for shape {shape})", levels, 1, most)
        super().__init__(math.prod(self._sides), math.prod(self._sides))

    def _corner(self, level: int) -> tuple[slice, ...]:
        """Where the approximation lies after `level` steps."""
        return tuple(slice(side >> level) for side in self._sides)

    def _bands(self, level: int) -> dict[str, tuple[slice, ...]]:
        """Where step `level` puts each band, under PyWavelets' names."""
        halves = [side >> (level + 1) for side in self._sides]
        places = product(*[(slice(half), slice(half, 2 * half)) for half in halves])
        return dict(zip(map("".join, product("ad", repeat=len(halves))), places, strict=True))

    def _forward(self, X: Array) -> Array:
        work = X.reshape(*self._sides, -1).copy()
        for level in range(self._levels):
            bands = pywt.dwtn(work[self._corner(level)], self._wavelet, "periodization", self._axes)
            for name, place in self._bands(level).items():
                work[place] = bands[name]
        return work.reshape(X.shape)

    def _backward(self, Y: Array) -> Array:
        work = Y.reshape(*self._sides, -1).copy()
        for level in reversed(range(self._levels)):
            bands = {name: work[place] for name, place in self._bands(level).items()}
            finer = pywt.idwtn(bands, self._wavelet, "periodization", self._axes)
            work[self._corner(level)] = finer
        return work.reshape(Y.shape)


class Convolution(Operator):
    """Convolution by FFT: (Ax)ᵢ = Σⱼ kernel[i − j]·xⱼ.

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image.
    kernel : array
        Real, with as many dimensions as `shape`.
    mode : {"same", "causal", "full", "circular"}
        ``"full"`` keeps every output. ``"same"`` keeps the central ones and ``"causal"`` the first,
        as many as there are inputs. ``"circular"`` takes i − j modulo `shape`.

    Examples
    --------
    >>> from l1dist.operators import Convolution
    >>> (Convolution(3, [1, 10], mode="full") @ [1, 2, 3]).round(9)
    array([ 1., 12., 23., 30.])
    """

    _knows_norms = True
    _MODES = ("same", "causal", "full", "circular")

    def __init__(self, shape: Shape, kernel: ArrayLike, mode: str = "same") -> None:
        self._sides = check_shape(shape)
        self._axes = tuple(range(len(self._sides)))
        taps = np.asarray(kernel)
        if taps.dtype.kind not in "biuf" or taps.size == 0 or not np.isfinite(taps).all():
            raise InputError("kernel must be an array of finite real numbers, and not empty")
        if taps.ndim != len(self._sides):
            raise InputError(f"a kernel of shape {taps.shape} does not suit a signal of {shape}")
        check_choice("mode", mode, self._MODES)
        self._kernel = taps.astype(np.float64)
        self._is_circular = mode == "circular"
        full = tuple(
            side + length - 1 for side, length in zip(self._sides, taps.shape, strict=True)
        )
        self._outputs = full if mode == "full" else self._sides
        self._starts = [(length - 1) // 2 if mode == "same" else 0 for length in taps.shape]
        if self._is_circular and np.greater(taps.shape, self._sides).any():
            raise InputError(f"a circular kernel of shape {taps.shape} does not fit in {shape}")
        padded = tuple(fft.next_fast_len(side, real=True) for side in full)
        self._period = self._sides if self._is_circular else padded
        self._response = fft.rfftn(self._kernel, s=self._period)[..., None]
        super().__init__(math.prod(self._outputs), math.prod(self._sides))

    def _filter(self, X: Array, response: Array) -> Array:
        spectrum = fft.rfftn(X, s=self._period, axes=self._axes) * response
        return fft.irfftn(spectrum, s=self._period, axes=self._axes)

    def _window(self) -> tuple[slice, ...]:
        """The outputs kept, within one period."""
        spans = zip(self._starts, self._outputs, strict=True)
        return tuple(slice(start, start + length) for start, length in spans)

    def _forward(self, X: Array) -> Array:
        full = self._filter(X.reshape(*self._sides, -1), self._response)
        return full[self._window()].reshape(self.shape[0], -1)

    def _backward(self, Y: Array) -> Array:
        padded = np.zeros((*self._period, Y.shape[1]))
        padded[self._window()] = Y.reshape(*self._outputs, -1)
        full = self._filter(padded, self._response.conj())
        return full[tuple(map(slice, self._sides))].reshape(self.shape[1], -1)

    def _column_norms(self) -> Array:
        if self._is_circular:
            return np.full(self.shape[1], np.linalg.norm(self._kernel))
        # Column j holds the taps that land in the window: a range of them along each axis.
        squares = self._kernel**2
        for axis, window in enumerate(self._window()):
            sums = np.insert(squares.cumsum(axis), 0, 0, axis)
            j = np.arange(self._sides[axis])
            before = sums.take(window.start - j, axis, mode="clip")
            squares = sums.take(window.stop - j, axis, mode="clip") - before
        return np.sqrt(squares).ravel()


class Difference(Explicit):
    """Forward differences, (Ax)ᵢ = xᵢ₊₁ − xᵢ, taken `order` times as by `numpy.diff`.

    For an image, the differences down the columns come first, then those along the rows.

    Parameters
    ----------
    shape : int or (int, int)
        The length of the signal, or the shape of the image.
    order : int
        At least 1, and less than every side.

    Examples
    --------
    >>> from l1dist.operators import Difference
    >>> Difference(4, order=2) @ [0, 1, 4, 9]
    array([2., 2.])
    """

    def __init__(self, shape: Shape, order: int = 1) -> None:
        sides = check_shape(shape)
        order = check_count(f"order (for shape {shape})", order, 1, min(sides) - 1)
        along = [differences(side, order) for side in sides]
        if len(sides) == 2:
            height, width = map(sparse.eye_array, sides)
            along = [sparse.kron(along[0], width, "csr"), sparse.kron(height, along[1], "csr")]
        super().__init__(sparse.vstack(along))
