"""Ten problems of Sparco, rebuilt from their definitions.

Van den Berg, Friedlander, Hennenfent, Herrmann, Saab and Yilmaz, ACM TOMS 35(4), 2009.
"""

import math

import numpy as np
from numpy.random import Generator

from l1dist._typing import Array
from l1dist.operators import DCT, Convolution, Identity, Operator, Wavelet, as_operator, hstack
from l1dist.problems import _draws as draws
from l1dist.problems import _pictures as pictures
from l1dist.problems._draws import Seed
from l1dist.problems._instance import Instance


def sparco(name: str, *, seed: Seed = 0) -> Instance:
    """A problem of the Sparco collection.

    Only blocksig is Sparco's very instance. The others are drawn from the same distributions,
    and soccer1 has a stand-in picture. A is an operator except in sgnspike.

    Parameters
    ----------
    name : str
        blocksig, cosspike, gcosspike, dcthdr, jitter, p3poly, sgnspike, soccer1, spiketrn or
        yinyang.
    seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import sparco
    >>> round(float(abs(sparco("blocksig").x_true).sum()), 7)
    450.6071532
    """
    return draws.choose("Sparco problem", name, _BUILDERS)(draws.generator(seed))


def _wavelet_problem(
    rng: Generator, M: Array | Operator, signal: Array, wavelet: str, noise: float = 0.0
) -> Instance:
    """M measures `signal`, and the unknowns are its wavelet coefficients."""
    W = Wavelet(signal.shape, wavelet, levels=5)
    A, x = as_operator(M) @ W.T, W @ signal.ravel()
    return draws.measure(rng, A, x, noise, synthesis=W.T, signal_shape=signal.shape)


def _cosines_and_spikes(rng: Generator, sizes: dict[int, int], k: int) -> tuple[Operator, Array]:
    n = 1024
    cosines = np.zeros(n)
    cosines[list(sizes)] = math.sqrt(n / 2) * np.array(list(sizes.values()))
    x = np.r_[cosines, draws.scatter(rng, rng.standard_normal(k), n)]
    return hstack([DCT(n).T, Identity(n)]), x


def _blocksig(rng: Generator) -> Instance:
    W = Wavelet(1024, "haar", levels=5)
    x = W @ pictures.blocks(1024)
    x[abs(x) < 1e-12] = 0  # rounding, where the jumps so far add up to nothing
    return draws.measure(rng, W.T, x, synthesis=W.T)


def _cosspike(rng: Generator) -> Instance:
    dictionary, x = _cosines_and_spikes(rng, {4: 4, 12: 2}, 120)
    return draws.measure(rng, dictionary, x, synthesis=dictionary)


def _gcosspike(rng: Generator) -> Instance:
    dictionary, x = _cosines_and_spikes(rng, {3: 2, 9: 3, 20: -1}, 60)
    G = as_operator(draws.unit_gaussian(rng, 300, 1024))
    return draws.measure(rng, G @ dictionary, x, synthesis=dictionary)


def _dcthdr(rng: Generator) -> Instance:
    x = draws.scatter(rng, draws.signs(rng, 300) * np.geomspace(1000, 1, 300), 8192)
    return draws.measure(rng, draws.dct_operator(rng, 2000, 8192), x)


def _jitter(rng: Generator) -> Instance:
    times = (5 * np.arange(200) + rng.integers(-2, 3, 200)) % 1000
    synthesis, x = DCT(1000).T, draws.scatter(rng, rng.standard_normal(3), 1000)
    return draws.measure(rng, Identity(1000, times) @ synthesis, x, synthesis=synthesis)


def _p3poly(rng: Generator) -> Instance:
    lengths = np.diff([0, *(1 + draws.subset(rng, 4, 2047)), 2048])
    pieces = [np.polyval(rng.standard_normal(4), np.linspace(-3, 3, size)) for size in lengths]
    return _wavelet_problem(rng, draws.gaussian(rng, 600, 2048), np.concatenate(pieces), "db4")


def _sgnspike(rng: Generator) -> Instance:
    A = draws.orthonormal_gaussian(rng, 600, 2560)
    return draws.measure(rng, A, draws.scatter(rng, draws.signs(rng, 20), 2560))


def _soccer1(rng: Generator) -> Instance:
    return _wavelet_problem(rng, draws.signs(rng, 4096, 3200).T > 0, pictures.ball(64), "db4")


def _spiketrn(rng: Generator) -> Instance:
    squares = (np.linspace(-1, 1, 1024)[467:] / 0.05) ** 2
    pulse = (squares - 1) * np.exp(-squares / 2)
    x = draws.scatter(rng, draws.signs(rng, 12) * (0.1 + abs(rng.standard_normal(12))), 1024)
    return draws.measure(rng, Convolution(1024, pulse / pulse[0], "causal"), x)


def _yinyang(rng: Generator) -> Instance:
    i, j = np.indices((64, 64))
    lowest = DCT((64, 64), rows=(i < 4) & (j < 4))
    # An orthonormal transform of white noise is white noise.
    smooth = (lowest.T @ rng.standard_normal(16)).reshape(64, 64)
    image = smooth + ((j + 1) / 64 >= 15 * ((i + 1) / 64 - 0.5) ** 3 + 0.4)
    return _wavelet_problem(rng, draws.signs(rng, 4096, 1024).T / 64, image, "haar", noise=1e-3)


_BUILDERS = {
    "blocksig": _blocksig,
    "cosspike": _cosspike,
    "gcosspike": _gcosspike,
    "dcthdr": _dcthdr,
    "jitter": _jitter,
    "p3poly": _p3poly,
    "sgnspike": _sgnspike,
    "soccer1": _soccer1,
    "spiketrn": _spiketrn,
    "yinyang": _yinyang,
}
