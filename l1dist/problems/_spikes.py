"""Problems whose true signal is a few spikes at random places."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from l1dist._errors import InputError
from l1dist._options import check_count, check_number
from l1dist.problems import _draws as draws
from l1dist.problems._draws import Seed
from l1dist.problems._instance import Instance

_NLCGS_FAMILIES = {
    # R1 is m rows of an orthogonal factor of the SVD of a Gaussian matrix, and R2 of its QR
    # factorisation. Rotating a Gaussian matrix rotates that factor and changes no distribution.
    # So both are uniform over matrices with orthonormal rows, up to LAPACK's choice of signs.
    "R1": draws.orthonormal_gaussian,
    "R2": draws.orthonormal_gaussian,
    "R3": draws.contracted_bernoulli,
    "R4": draws.hadamard_rows,
    "R5": draws.dct_rows,
}
_BCDA_FAMILIES = {"P1": draws.unit_gaussian, "P2": draws.unit_half_uniform}
_PDASC_ENSEMBLES = {
    "gaussian": draws.unit_gaussian,
    "bernoulli": draws.unit_bernoulli,
    "dct": draws.dct_operator,
}
# Beyond this range, float64 loses the smallest spikes altogether in the sums of A @ x.
_MAX_DECADES = 15


def nlcgs(
    *,
    family: str = "R1",
    n: int = 2048,
    density: float = 0.025,
    noise: float = 1e-4,
    dct_rows: str = "random",
    seed: Seed = 0,
) -> Instance:
    """Problems R1 to R5 of Porcelli and Rinaldi (2013): dense, ‖A‖ = 1, λ = 0.1‖Aᵀb‖∞.

    Parameters
    ----------
    family : {"R1", "R2", "R3", "R4", "R5"}
        Orthonormalised Gaussian rows (R1 and R2, which have one distribution), ±1 over its
        spectral norm (R3), or random rows of the Hadamard matrix (R4) or of the DCT (R5).
    n : int
        Columns; there are m = n // 2 rows.
    density : float
        There are round(density·m) spikes of ±1.
    dct_rows : {"random", "first"}
        The rows of R5. The paper's errors are those of the first m.
    noise, seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import nlcgs
    >>> int(abs(nlcgs(family="R4", n=2048, density=0.00625).x_true).sum())
    6
    """
    n = check_count("n", n, 2)
    first = draws.choose("dct_rows", dct_rows, {"random": False, "first": True})
    families = _NLCGS_FAMILIES | {"R5": partial(draws.dct_rows, first=first)}
    return _signed_spikes(families, family, n // 2, n, density, noise, seed)


def bcda(
    *,
    family: str = "P1",
    n: int = 16384,
    density: float = 0.01,
    noise: float = 1e-3,
    seed: Seed = 0,
) -> Instance:
    """Problems P1 and P2 of the FAST-BCDA paper: dense, unit columns, λ = 0.1‖Aᵀb‖∞.

    Parameters
    ----------
    family : {"P1", "P2"}
        Gaussian, or uniform on (0, 1) with half the entries zero, which makes columns coherent.
    n : int
        Columns; there are m = n // 4 rows.
    density : float
        There are round(density·m) spikes of ±1.
    noise, seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import bcda
    >>> bcda(family="P2", n=1024, density=0.03).A.shape
    (256, 1024)
    """
    n = check_count("n", n, 4)
    return _signed_spikes(_BCDA_FAMILIES, family, n // 4, n, density, noise, seed)


def _signed_spikes(
    families: dict, family: str, m: int, n: int, density: float, noise: float, seed: Seed
) -> Instance:
    draw = draws.choose("family", family, families)
    k = math.floor(check_number("density", density, 0, 1) * m + 0.5)  # halves round up
    if k == 0:
        raise InputError(f"density {density} gives no spike in {m} rows; raise density or n")
    noise, rng = check_number("noise", noise), draws.generator(seed)
    A = draw(rng, m, n)
    instance = draws.measure(rng, A, draws.scatter(rng, draws.signs(rng, k), n), noise)
    return replace(instance, lam=0.1 * float(np.abs(A.T @ instance.b).max()))


def partial_dct(
    *, db: float = 20.0, n: int = 262_144, noise: float = 0.1, seed: Seed = 0
) -> Instance:
    """The dynamic-range problem of the ParNes paper (Gu, Lim and Wu, Tables 2 to 4).

    A is an operator of m = n // 8 random rows of the DCT, and σ = noise·√(m + 2√(2m)).

    Parameters
    ----------
    db : float
        The dynamic range: m // 5 spikes are ±10^(u·db/20), with u uniform on (0, 1).
    n : int
        Columns.
    noise, seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import partial_dct
    >>> partial_dct(db=60, n=4096)
    Instance(512 x 4096 DCT, 102 nonzeros, sigma=2.4)
    """
    decades = check_number("db", db, 0, 20 * _MAX_DECADES) / 20
    n, noise, rng = check_count("n", n, 40), check_number("noise", noise), draws.generator(seed)
    m = n // 8
    A = draws.dct_operator(rng, m, n)
    x = draws.scatter(rng, draws.signs(rng, m // 5) * 10 ** (decades * rng.random(m // 5)), n)
    return draws.measure(rng, A, x, noise, sigma=draws.noise_bound(noise, m))


def nesta_lasso(*, m: int = 100, seed: Seed = 0) -> Instance:
    """A stand-in for the constrained Lasso problems in Table 1 of the ParNes paper.

    The table gives only sizes and τ, which n = 2.56m and τ = πm/50 reproduce. Here A has
    orthonormalised Gaussian rows, and there are 0.28m normal spikes and no noise.

    Parameters
    ----------
    m : int
        Rows: 100, 200 and 400 in the table.
    seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import nesta_lasso
    >>> nesta_lasso(m=200)
    Instance(200 x 512 ndarray, 56 nonzeros, sigma=0, tau=12.57)
    """
    m, rng = check_count("m", m, 2), draws.generator(seed)
    A = draws.orthonormal_gaussian(rng, m, round(2.56 * m))
    x = draws.scatter(rng, rng.standard_normal(round(0.28 * m)), A.shape[1])
    return draws.measure(rng, A, x, tau=math.pi * m / 50)


def pdasc(
    *,
    ensemble: str = "gaussian",
    m: int = 256,
    n: int = 1024,
    k: int = 16,
    dynamic_range: float = 10.0,
    noise: float = 1e-4,
    seed: Seed = 0,
) -> Instance:
    """The problems of the PDASC paper (Fan, Jiao and Lu, Tables I to IV); σ is the noise's norm.

    Parameters
    ----------
    ensemble : {"gaussian", "bernoulli", "dct"}
        Dense Gaussian or ±1 with unit columns, or an operator of random rows of the DCT.
    m, n, k : int
        Rows, columns, and spikes of random sign.
    dynamic_range : float
        The ratio of the largest spike to the smallest, which is 1. Sizes between are log-uniform.
    noise, seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import pdasc
    >>> float(abs(pdasc(ensemble="dct", dynamic_range=100).x_true).max())
    100.0
    """
    draw = draws.choose("ensemble", ensemble, _PDASC_ENSEMBLES)
    n = check_count("n", n)
    m = check_count("m", m, 1, n if ensemble == "dct" else math.inf)
    k = check_count("k", k, 1, n)
    largest = check_number("dynamic_range", dynamic_range, 1, 10.0**_MAX_DECADES)
    noise, rng = check_number("noise", noise), draws.generator(seed)
    A = draw(rng, m, n)
    exponents = np.r_[0, 1, rng.random(k)][:k]  # both ends, so that the range is exact
    x = draws.scatter(rng, draws.signs(rng, k) * largest**exponents, n)
    return draws.measure(rng, A, x, noise)


def recovery(
    *, m: int = 100, n: int = 256, k: int = 20, spikes: str = "normal", seed: Seed = 0
) -> Instance:
    """The recovery-rate ensemble of Friedlander and Saunders (Figures 6.1 and 8.1).

    A is Gaussian with unit columns, and there is no noise. Figure 6.1 varies m up to 256 for
    k = 4, 12, 20, 28 and 36; Figure 8.1 varies k from 10 to 60 at m = 100.

    Parameters
    ----------
    m, n, k : int
        Rows, columns and spikes.
    spikes : {"normal", "signs"}
        Standard normal, or ±1, which greedy methods find harder. The paper does not say which.
    seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import recovery
    >>> recovery(m=60, k=12)
    Instance(60 x 256 ndarray, 12 nonzeros, sigma=0)
    """
    m, n, rng = check_count("m", m), check_count("n", n), draws.generator(seed)
    k = check_count("k", k, 1, n)
    kinds = {"normal": lambda: rng.standard_normal(k), "signs": lambda: draws.signs(rng, k)}
    draw_spikes = draws.choose("kind of spikes", spikes, kinds)
    A = draws.unit_gaussian(rng, m, n)
    return draws.measure(rng, A, draws.scatter(rng, draw_spikes(), n))


def wide_range(
    *, m: int = 200, n: int = 512, k: int = 30, decades: float = 8.0, seed: Seed = 0
) -> Instance:
    """A stand-in for the problem in Figure 4.1 of Friedlander and Saunders, which gives no sizes.

    A is Gaussian with unit columns, and there is no noise.

    Parameters
    ----------
    m, n, k : int
        Rows, columns, and spikes of random sign.
    decades : float
        Sizes fall geometrically from 10^(decades/2) to 10^(−decades/2).
    seed
        See `l1dist.problems`.

    Examples
    --------
    >>> from l1dist.problems import wide_range
    >>> float(abs(wide_range().x_true).max())
    10000.0
    """
    m, n, rng = check_count("m", m), check_count("n", n), draws.generator(seed)
    k = check_count("k", k, 1, n)
    half = check_number("decades", decades, 0, _MAX_DECADES) / 2
    A = draws.unit_gaussian(rng, m, n)
    x = draws.scatter(rng, draws.signs(rng, k) * np.logspace(half, -half, k), n)
    return draws.measure(rng, A, x)
