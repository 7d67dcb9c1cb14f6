"""The Lasso workloads of the peer benchmark. Each returns A, b and λ/λ_max."""

import os
from pathlib import Path

import numpy as np
import scipy.sparse


class MissingData(Exception):
    pass


def _public(name):
    from l1dist._files.data import read_data

    if not os.environ.get("L1DIST_DATA"):
        raise MissingData(f"set L1DIST_DATA to the folder that holds {name}")
    return read_data(Path(os.environ["L1DIST_DATA"]) / name)


def _unit_columns(A):
    A = np.asfortranarray(A, float)
    A /= np.sqrt(np.einsum("ij,ij->j", A, A))
    return A


def _spiked(A, count, random):
    return A[:, random.choice(A.shape[1], count, replace=False)] @ random.choice([-1.0, 1.0], count)


def _at_snr_5(signal, random):
    noise = random.standard_normal(signal.size)
    return signal + noise * np.linalg.norm(signal) / (5 * np.linalg.norm(noise))


def _chain(m, n, random):
    """Columns that form an AR(1) chain with ρ = 0.9."""
    lines = random.standard_normal((n, m))
    for j in range(1, n):
        lines[j] = 0.9 * lines[j - 1] + np.sqrt(1 - 0.9**2) * lines[j]
    return _unit_columns(lines.T)


def leukemia(random, scale):
    data = _public("ALLAML.mat")
    return _unit_columns(data.A - data.A.mean(axis=0)), data.b - data.b.mean(), 0.01


def reuters(random, scale):
    data = _public("reuters.trn.bz2")
    return data.A, data.b, 0.001


def gaussian(random, scale):
    A = _unit_columns(random.standard_normal((scale(16_384), scale(4096))).T)
    return A, _spiked(A, scale(123), random) + 1e-3 * random.standard_normal(len(A)), 0.1


def coherent(random, scale):
    lines = random.uniform(-1, 1, (scale(16_384), scale(4096)))
    A = _unit_columns(np.maximum(lines, 0, out=lines).T)
    return A, _spiked(A, scale(123), random) + 1e-3 * random.standard_normal(len(A)), 0.1


def correlated(random, scale):
    A = _chain(scale(1000), scale(20_000), random)
    return A, _at_snr_5(_spiked(A, scale(100), random), random), 0.01


def tall(random, scale):
    A = _chain(scale(100_000), scale(500), random)
    return A, _at_snr_5(_spiked(A, scale(50), random), random), 0.001


def text(random, scale):
    m, n, words = scale(20_000), scale(500_000), 150
    odds = 1 / (np.arange(n) + 10)
    drawn = random.choice(n, m * words, p=odds / odds.sum())
    counts = scipy.sparse.csr_array(
        (np.ones(drawn.size), (np.repeat(np.arange(m), words), drawn)), (m, n)
    )
    documents = np.bincount(counts.indices, minlength=n)
    counts.data *= np.log(m / np.maximum(documents, 1))[counts.indices]
    counts.data /= np.repeat(np.sqrt(counts.power(2).sum(axis=1)), np.diff(counts.indptr))
    A, x = counts.tocsc(), np.zeros(n)
    x[random.choice(scale(20_000), scale(500), replace=False)] = random.standard_normal(scale(500))
    return A, _at_snr_5(A @ x, random), 0.002


SINGLE = {f.__name__: f for f in (leukemia, reuters, gaussian, coherent, correlated, tall, text)}
PATHS = ("leukemia", "reuters", "gaussian", "correlated")


def make(name, seed=0, size=1.0):
    """A, b and λ. `size` scales every dimension of the synthetic workloads."""
    A, b, ratio = SINGLE[name](
        np.random.default_rng(seed), lambda count: max(1, round(size * count))
    )
    if scipy.sparse.issparse(A):  # the form that every peer takes without converting
        indices, pointers = A.indices.astype(np.int32), A.indptr.astype(np.int32)
        A = scipy.sparse.csc_matrix((A.data, indices, pointers), A.shape)
    return A, b, ratio * np.abs(A.T @ b).max()
