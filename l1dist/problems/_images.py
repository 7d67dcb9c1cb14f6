"""Problems whose unknowns are the Haar coefficients of a signal or an image."""

import numpy as np

from l1dist._errors import InputError
from l1dist._options import check_count, check_number
from l1dist._typing import Array
from l1dist.operators import Fourier, Identity, Wavelet
from l1dist.problems import _draws as draws
from l1dist.problems import _pictures as pictures
from l1dist.problems._draws import Seed
from l1dist.problems._instance import Instance


def compressible_image(*, side: int = 512, noise: float = 1.0, seed: Seed = 0) -> Instance:
    """A stand-in for the approximately sparse image of the ParNes paper (Tables 5 and 6).

    The unknowns are the Haar coefficients, randomly permuted, of a synthetic picture with grey
    levels from 0 to 255. A is an operator of m = n // 8 random rows of the DCT, and
    σ = noise·√(m + 2√(2m)).

    Parameters
    ----------
    side : int
        The image has n = side² pixels; even.
    noise, seed
        See `l1dist.problems`. The tables' variances are 1 and 0.1.

    Examples
    --------
    >>> from l1dist.problems import compressible_image
    >>> instance = compressible_image(side=64)
    >>> instance.A.shape, instance.signal(instance.x_true).shape
    ((512, 4096), (64, 64))
    """
    shape = _image_shape(side)
    noise, rng = check_number("noise", noise), draws.generator(seed)
    m, n = side**2 // 8, side**2
    analysis = Identity(n, rng.permutation(n)) @ Wavelet(shape)
    x = analysis @ pictures.dead_leaves(side).ravel()
    A, sigma = draws.dct_operator(rng, m, n), draws.noise_bound(noise, m)
    return draws.measure(rng, A, x, noise, sigma=sigma, synthesis=analysis.T, signal_shape=shape)


def pdasc_signal(*, m: int = 665, noise: float = 1e-4, seed: Seed = 0) -> Instance:
    """A stand-in for the signal in Table V of the PDASC paper, with its sizes.

    The signal is Blocks plus a sine, of length 1024 and peak about 1, cut to its 247 largest Haar
    coefficients. A is an operator: Haar synthesis, then Fourier rows as in `pdasc_phantom`.

    Parameters
    ----------
    m : int
        Real measurements.
    noise, seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import pdasc_signal
    >>> pdasc_signal(noise=0)
    Instance(665 x 1024 Product, 247 nonzeros, sigma=0)
    """
    n, k = 1024, 247
    signal = pictures.blocks(n) + np.sin(11 * np.arange(n) / n)
    x = Wavelet(n) @ (signal / abs(signal).max())
    x[np.argsort(abs(x))[:-k]] = 0
    return _fourier_samples(x, (n,), m, noise, seed)


def pdasc_phantom(
    *, side: int = 64, m: int | None = None, noise: float = 1e-4, seed: Seed = 0
) -> Instance:
    """The Shepp-Logan phantom, as in Table VI of the PDASC paper, with a stand-in for its sampling.

    A is an operator: Haar synthesis, then rows of `operators.Fourier`. The paper does not say
    which; these are the mean, and frequencies f drawn with weight 1/‖f‖, as coarse wavelets need.

    Parameters
    ----------
    side : int
        The image has n = side² pixels; even.
    m : int, optional
        Real measurements; by default the paper's share, 2133 of 4096.
    noise, seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import pdasc_phantom
    >>> pdasc_phantom().A.shape
    (2133, 4096)
    """
    shape = _image_shape(side)
    x = Wavelet(shape) @ pictures.phantom(side).ravel()
    x[abs(x) < 1e-12] = 0  # rounding, where differences cancel
    return _fourier_samples(x, shape, x.size * 2133 // 4096 if m is None else m, noise, seed)


def _image_shape(side: int) -> tuple[int, int]:
    if check_count("side", side, 4) % 2:
        raise InputError(f"side must be even for a wavelet transform, not {side}")
    return side, side


def _fourier_samples(
    x: Array, shape: tuple[int, ...], m: int, noise: float, seed: Seed
) -> Instance:
    m = check_count("m", m, 1, x.size)
    noise, rng = check_number("noise", noise), draws.generator(seed)
    frequencies = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    # The first m of exponential clocks are a weighted sample without replacement.
    clocks = rng.exponential(size=x.size) * np.linalg.norm(frequencies, axis=0).ravel()
    synthesis = Wavelet(shape).T
    A = Fourier(shape, np.sort(np.argsort(clocks)[:m])) @ synthesis
    return draws.measure(rng, A, x, noise, synthesis=synthesis, signal_shape=shape)
