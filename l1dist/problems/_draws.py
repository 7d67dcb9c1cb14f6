"""Random matrices, signals and noise. Matrices are drawn as Aᵀ, to be Fortran-ordered uncopied."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator, SeedSequence
from scipy.linalg import blas, cholesky
from scipy.sparse.linalg import LinearOperator, eigsh

from l1dist._errors import InputError
from l1dist._options import check_choice
from l1dist._typing import Array, Indices
from l1dist.operators import DCT
from l1dist.problems._instance import Instance

Seed: TypeAlias = int | SeedSequence | Generator | None
Choice = TypeVar("Choice")


def generator(seed: Seed) -> Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        expected = "a non-negative integer, a SeedSequence or a Generator"
        raise InputError(f"seed must be {expected}, not {seed!r}") from error


def choose(what: str, name: str, choices: Mapping[str, Choice]) -> Choice:
    check_choice(what, name, choices)
    return choices[name]


def subset(rng: Generator, size: int, n: int) -> Indices:
    return np.sort(rng.choice(n, size, replace=False))


def signs(rng: Generator, *shape: int) -> Array:
    """Fair ±1, as int8."""
    return 2 * rng.integers(2, size=shape, dtype=bool).view(np.int8) - 1


def scatter(rng: Generator, values: Array, n: int) -> Array:
    """A vector of length n with `values` at random places."""
    x = np.zeros(n)
    x[rng.choice(n, values.size, replace=False)] = values
    return x


def measure(rng: Generator, A: Any, x: Array, noise: float = 0.0, **fields: Any) -> Instance:
    """The instance b = Ax + noise; `sigma` is the norm of the noise unless `fields` has one."""
    errors = noise * rng.standard_normal(A.shape[0])
    return Instance(A, A @ x + errors, x, **{"sigma": float(np.linalg.norm(errors)), **fields})


def noise_bound(noise: float, m: int) -> float:
    """The root of the mean plus two standard deviations of the noise's squared norm."""
    return noise * math.sqrt(m + 2 * math.sqrt(2 * m))


def gaussian(rng: Generator, m: int, n: int) -> Array:
    return rng.standard_normal((n, m)).T


def unit_gaussian(rng: Generator, m: int, n: int) -> Array:
    """Gaussian, with unit columns."""
    return _unit_columns(gaussian(rng, m, n))


def unit_bernoulli(rng: Generator, m: int, n: int) -> Array:
    """±1/√m, so with unit columns."""
    return signs(rng, n, m).T / math.sqrt(m)


def unit_half_uniform(rng: Generator, m: int, n: int) -> Array:
    """Each entry zero or, as likely, uniform on (0, 1); then unit columns."""
    A = rng.random((n, m)).T
    A -= 0.5  # the positive half is still uniform, and its scale is about to go
    return _unit_columns(np.maximum(A, 0, out=A))


def _unit_columns(A: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->j", A, A))
    A /= np.where(norms > 0, norms, 1)
    return A


def orthonormal_gaussian(rng: Generator, m: int, n: int) -> Array:
    """Gaussian rows after Gram-Schmidt: L⁻¹G, where LLᵀ = GGᵀ. For m well below n.

    The Gram matrix squares the condition number of G, but at m = n/2 that is only about 6.
    """
    G = gaussian(rng, m, n)
    L = cholesky(blas.dsyrk(1.0, G, lower=True), lower=True, overwrite_a=True, check_finite=False)
    return blas.dtrsm(1.0, L, G, lower=True, overwrite_b=True)


def contracted_bernoulli(rng: Generator, m: int, n: int) -> Array:
    """±1 over the spectral norm, which Lanczos finds to about three digits."""
    S = signs(rng, n, m).T.astype(np.float32)  # exact, and half the memory traffic

    def gram(y: Array) -> Array:
        return S @ (S.T @ y.astype(np.float32))

    largest = float(n)
    if m > 1:
        operator = LinearOperator((m, m), gram, dtype=np.float64)
        largest = eigsh(operator, 1, v0=rng.standard_normal(m), tol=2e-3)[0][0]
    return np.divide(S, math.sqrt(largest), dtype=np.float64)


def hadamard_rows(rng: Generator, m: int, n: int) -> Array:
    """Random rows of `operators.Hadamard`, dense."""
    if n.bit_count() != 1:
        raise InputError(f"a Hadamard matrix needs n to be a power of two, not {n}")
    rows = subset(rng, m, n)
    AT = np.empty((n, m))
    AT[0] = 1 / math.sqrt(n)
    for bit in range(n.bit_length() - 1):
        half = 1 << bit
        np.multiply(AT[:half], np.where(rows & half, -1.0, 1.0), out=AT[half : 2 * half])
    return AT.T


def dct_rows(rng: Generator, m: int, n: int, first: bool = False) -> Array:
    """Rows of `operators.DCT`, dense. Its entries take only 4n values, so look them up."""
    rows = np.arange(m) if first else subset(rng, m, n)
    cosines = math.sqrt(2 / n) * np.cos(np.pi / (2 * n) * np.arange(4 * n))
    AT = np.empty((n, m))
    for j in range(n):
        AT[j] = cosines[rows * (2 * j + 1) % (4 * n)]
    AT[:, rows == 0] = 1 / math.sqrt(n)
    return AT.T


def dct_operator(rng: Generator, m: int, n: int) -> DCT:
    return DCT(n, subset(rng, m, n))
