"""Each operator against a dense matrix built from its definition."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, linalg, signal, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from l1dist import InputError
from l1dist._execution.threads import pinned_threads
from l1dist.operators import (
    DCT,
    Convolution,
    Difference,
    Fourier,
    Hadamard,
    Identity,
    PartialFourier,
    Wavelet,
    as_operator,
    hstack,
    vstack,
)


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def some_rows(n, m):
    return np.random.default_rng(n).permutation(n)[:m]


def tabulate(function, shape):
    units = np.eye(np.prod(shape))
    return np.column_stack([np.ravel(function(unit.reshape(shape))) for unit in units])


def cosines(n):
    k, j = np.ogrid[:n, :n]
    return np.sqrt(np.where(k, 2, 1) / n) * np.cos(np.pi * k * (j + 0.5) / n)


def real_fourier(height, width):
    F = np.kron(linalg.dft(height, "sqrtn"), linalg.dft(width, "sqrtn"))
    rows = []
    for k, row in enumerate(F):
        mirror = (-(k // width) % height) * width + -k % width
        rows.append(row.real if k == mirror else 2**0.5 * (row.real if k < mirror else row.imag))
    return np.array(rows)


def wavelets(shape, name, levels):
    def analyse(x):
        return pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", levels))[0]

    return tabulate(analyse, shape)


def convolution(shape, kernel, mode):
    def convolve(x):
        if mode == "circular":
            axes = tuple(range(x.ndim))
            return sum(tap * np.roll(x, shift, axes) for shift, tap in np.ndenumerate(kernel))
        if mode == "causal":
            return signal.convolve(x, kernel, method="direct")[tuple(map(slice, shape))]
        return signal.convolve(x, kernel, mode, method="direct")

    return tabulate(convolve, shape)


def cases():
    for kind, shape, matrix in [
        (Identity, 9, np.eye(9)),
        (DCT, 1, cosines(1)),
        (DCT, 17, cosines(17)),
        (DCT, (4, 7), np.kron(cosines(4), cosines(7))),
        (Hadamard, 32, linalg.hadamard(32) / 32**0.5),
        (Hadamard, (2, 8), np.kron(linalg.hadamard(2), linalg.hadamard(8)) / 4),
        (Fourier, 12, real_fourier(1, 12)),
        (Fourier, 13, real_fourier(1, 13)),
        *[(Fourier, shape, real_fourier(*shape)) for shape in [(4, 6), (5, 4), (4, 5), (6, 1)]],
    ]:
        rows = some_rows(len(matrix), len(matrix) // 2 + 1)
        yield f"{kind.__name__}-{shape}", kind(shape), matrix
        yield f"partial-{kind.__name__}-{shape}", kind(shape, rows), matrix[rows]
    for args in [((24,), "haar", 3), ((64,), "db4", 3), ((8, 12), "haar", 2), ((12, 16), "db2", 2)]:
        yield f"wavelet-{args}", Wavelet(*args), wavelets(*args)
    for mode in ["same", "causal", "full", "circular"]:
        for shape, taps in [((11,), (4,)), ((8,), (5,)), ((5, 6), (2, 3)), ((3,), (8,))]:
            if mode != "circular" or taps < shape:
                args = shape, normal(*taps), mode
                yield f"{mode}-{shape}", Convolution(*args), convolution(*args)
    for order in [1, 3]:
        yield f"difference-{order}", Difference(9, order), np.diff(np.eye(9), order, axis=0)
    gradient = tabulate(lambda x: np.r_[np.diff(x, axis=0).ravel(), np.diff(x).ravel()], (3, 5))
    yield "gradient", Difference((3, 5)), gradient

    C, W, G, eye = cosines(8), wavelets((8,), "haar", 3), normal(5, 8), np.eye(8)
    yield "mask", DCT(8, np.arange(8) % 3 == 0), C[::3]
    yield "product", DCT(8, [1, 5]) @ Wavelet(8).T, C[[1, 5]] @ W.T
    yield "rotated", DCT(5) @ as_operator(G), cosines(5) @ G
    yield "tall", DCT(8, [1, 5]).T, C[[1, 5]].T
    yield "projection", DCT(8, [1, 5]).T @ DCT(8, [1, 5]), C[[1, 5]].T @ C[[1, 5]]
    yield "scaled", np.float64(-3) * DCT(8, [1, 5]) / 2, -1.5 * C[[1, 5]]
    yield "negated", -DCT(8), -C
    yield "sum", DCT(8) * 2 - Wavelet(8) + Identity(8), 2 * C - W + eye
    yield "scipy", DCT(8) @ aslinearoperator(G.T), C @ G.T
    yield "pylops", as_operator(pylops.MatrixMult(G)) @ DCT(8), G @ C
    yield "hstack", hstack([DCT(8).T, Identity(8), G.T]), np.hstack([C.T, eye, G.T])
    yield "vstack", vstack([sparse.coo_matrix(G), 2 * DCT(8, [3])]), np.vstack([G, 2 * C[3]])


each_operator = pytest.mark.parametrize(
    ("A", "dense"), [pytest.param(A, dense, id=name) for name, A, dense in cases()]
)


@each_operator
def test_products_match_the_dense_matrix(A, dense):
    assert isinstance(A, LinearOperator)
    assert A.dtype == np.float64
    for operator, matrix in [(A, dense), (A.T, dense.T), (pickle.loads(pickle.dumps(A)), dense)]:
        n = matrix.shape[1]
        X = normal(n, 3)
        for x in [X, X[:, 0], X[:, :1], np.asfortranarray(X), np.arange(n), X + 2j * X[::-1]]:
            before = x.copy()
            y = operator @ x
            assert_allclose(y, matrix @ x, atol=1e-12)
            assert_array_equal(x, before)
            assert not np.shares_memory(x, y)


@pytest.mark.parametrize("shape", [(13,), (4, 6), (2**14,)])
def test_partial_fourier_and_its_algebra(shape):
    n = np.prod(shape)
    rows, x = some_rows(n, n // 5), normal(n, 2) @ [1, 1j]
    A, y, padded = PartialFourier(shape, rows), normal(n // 5, 2) @ [1, 1j], np.zeros(n, complex)
    padded[rows] = y
    forward = np.fft.fftn(x.reshape(shape), norm="ortho").ravel()[rows]
    backward = np.fft.ifftn(padded.reshape(shape), norm="ortho").ravel()
    for operator, factor in (A, 1), (pickle.loads(pickle.dumps(A)), 1), (2j * A @ Identity(n), 2j):
        assert_allclose(operator @ x, factor * forward, atol=1e-11)
        assert_allclose(operator.H @ y, np.conj(factor) * backward, atol=1e-11)
        assert_allclose(operator.T @ y.conj(), factor * backward.conj(), atol=1e-11)
    assert_allclose(hstack([A, Identity(n // 5)]).rmatvec(y), np.append(backward, y), atol=1e-11)
    assert_allclose(vstack([Identity(n), A]) @ x, np.append(x, forward), atol=1e-11)


@each_operator
def test_adjoint(A, dense):
    x, y = normal(A.shape[1]), normal(A.shape[0]) + 1
    assert y @ A.matvec(x) == pytest.approx(x @ A.rmatvec(y), abs=1e-11)


@each_operator
def test_what_an_operator_claims_is_true(A, dense):
    for operator, matrix in [(A, dense), (A.T, dense.T)]:
        if getattr(operator, "orthonormal_rows", False):
            assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-12)
        if hasattr(operator, "column_norms"):
            assert_allclose(operator.column_norms() ** 2, (matrix**2).sum(axis=0), atol=1e-12)


def test_knowledge_survives_composition():
    A = Fourier(8, [1, 2]) @ Wavelet(8).T
    assert A.orthonormal_rows
    assert A.T.T.orthonormal_rows
    assert (-A).orthonormal_rows
    assert not hasattr(A, "column_norms")
    assert not hasattr(hstack([A, A]), "column_norms")
    assert hasattr(hstack([DCT(8).T, 2 * Identity(8)]), "column_norms")


@pytest.mark.parametrize("name", ["db4", "sym8", "coif2"])
def test_wavelets_stay_orthogonal_when_the_filter_outgrows_the_signal(name):
    W = Wavelet((8, 8), name) @ np.eye(64)
    assert_allclose(W @ W.T, np.eye(64), atol=1e-10)


@pytest.mark.parametrize("n", [2**16, 64 * 1031, 2**16 + 2, 65537, 2**18])
def test_long_dct_matches_the_whole_transform(n):
    # Among them the rows that fall in the first and last bins of the short FFTs.
    edges = np.r_[np.arange(0, n, n // 64), 1, n - 1]
    rows = np.random.default_rng(0).permutation(np.union1d(some_rows(n, n // 8), edges))
    A, X, Y = DCT(n, rows), normal(n, 2), normal(rows.size, 2)
    padded = np.zeros((n, 2))
    padded[rows] = Y
    assert_allclose(A @ X, fft.dct(X, axis=0, norm="ortho")[rows], rtol=0, atol=1e-13)
    assert_allclose(A.T @ Y, fft.idct(padded, axis=0, norm="ortho"), rtol=0, atol=1e-13)
    assert len(pickle.dumps(A)) < 2 * rows.nbytes


def test_long_dct_gives_the_same_bits_on_any_threads():
    A, signals = DCT(2**16, some_rows(2**16, 5000)), normal(16, 2**16)

    def round_trip(x, threads=2):
        with pinned_threads(threads):
            return A.rmatvec(A.matvec(x))

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(round_trip, signals))
    assert_array_equal(together, [round_trip(x, threads=1) for x in signals])


def test_scipy_solves_with_an_operator():
    A, x = vstack([Difference(20), DCT(20, [0])]), normal(20)
    assert_allclose(lsqr(A, A @ x, atol=1e-13, btol=1e-13)[0], x, atol=1e-9)


def test_sparse_and_empty_operands():
    assert_allclose(DCT(6) @ sparse.eye_array(6), cosines(6), atol=1e-14)
    assert (DCT(6, [1]) @ np.zeros((6, 0))).shape == (1, 0)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: DCT(0), "at least 1"),
        (lambda: DCT(8.0), "whole number"),
        (lambda: DCT((2, 2, 2)), "height, width"),
        (lambda: DCT(8, [1, 1]), "1 is repeated"),
        (lambda: DCT(8, [-1]), "from 0 to 7"),
        (lambda: DCT(8, [8]), "from 0 to 7"),
        (lambda: DCT(8, [0.5]), "integers"),
        (lambda: DCT(8, []), "keep a row"),
        (lambda: DCT(8, [True, False]), "8 entries"),
        (lambda: Hadamard(12), "powers of two"),
        (lambda: Wavelet(9), "even"),
        (lambda: Wavelet(12, levels=3), "from 1 to 2"),
        (lambda: Wavelet(8, "bior2.2"), "orthogonal"),
        (lambda: Wavelet(8, "dmey"), "orthogonal"),
        (lambda: Convolution(8, [np.nan]), "finite"),
        (lambda: Convolution(8, [[1.0]]), "does not suit"),
        (lambda: Convolution(8, [1], "ful"), "'full'"),
        (lambda: Convolution(2, [1, 2, 3], "circular"), "does not fit"),
        (lambda: Difference(3, order=3), "order"),
        (lambda: DCT(8) @ DCT(4), "shapes"),
        (lambda: hstack([DCT(8), DCT(4)]), "rows"),
        (lambda: hstack(DCT(8)), "list"),
        (lambda: vstack([]), "columns"),
        (lambda: Convolution(4, [1j, 2]), "real"),
    ],
)
def test_bad_arguments_name_their_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
