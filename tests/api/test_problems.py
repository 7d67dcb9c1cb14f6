"""The test problems against their definitions and their sources' figures."""

import dataclasses
import pickle
from functools import partial

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, linalg, stats
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import Lasso

from l1dist import InputError, problems

norm = np.linalg.norm

SMALL = [
    *[partial(problems.nlcgs, family=f"R{i}", n=256) for i in range(1, 6)],
    *[partial(problems.bcda, family=family, n=512) for family in ["P1", "P2"]],
    *[partial(problems.pdasc, ensemble=name) for name in ["gaussian", "bernoulli", "dct"]],
    partial(problems.partial_dct, n=4096),
    partial(problems.compressible_image, side=32),
    partial(problems.sparco, "gcosspike"),
    problems.nesta_lasso,
    problems.pdasc_phantom,
    problems.pdasc_signal,
    problems.recovery,
    problems.wide_range,
]


@pytest.mark.parametrize("make", SMALL)
def test_instances_are_consistent_and_reproducible(make):
    instance = make(seed=3)
    A, b = instance.A, instance.b
    assert isinstance(A, LinearOperator) or A.flags.f_contiguous
    assert A.dtype == b.dtype == instance.x_true.dtype == np.float64
    assert norm(A @ instance.x_true - b) <= instance.sigma * (1 + 1e-6)
    for seed in [3, np.random.SeedSequence(3), np.random.default_rng(3)]:
        assert_array_equal(make(seed=seed).b, b)
    assert not np.allclose(make(seed=4).b, b)
    assert_allclose(pickle.loads(pickle.dumps(instance)).A.T @ b, A.T @ b)
    with pytest.raises(dataclasses.FrozenInstanceError):
        instance.b = None


@pytest.mark.parametrize("family", ["R1", "R2", "R3", "R4", "R5"])
@pytest.mark.parametrize(("n", "density", "k"), [(2, 1, 1), (4, 1, 2), (512, 0.05, 13)])
def test_nlcgs_has_unit_norm_and_signed_spikes(family, n, density, k):
    instance = problems.nlcgs(family=family, n=n, density=density)
    A, x = instance.A, instance.x_true
    assert A.shape == (n // 2, n)
    assert norm(A, 2) == pytest.approx(1, rel=1e-3)
    assert abs(x[x != 0]).tolist() == [1] * k
    assert instance.lam == pytest.approx(0.1 * abs(A.T @ instance.b).max())
    if family == "R3":
        assert np.unique(abs(A)).size == 1
    else:
        assert_allclose(A @ A.T, np.eye(n // 2), atol=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_r4_and_r5_are_rows_of_their_transforms(seed):
    wholes = {"R4": linalg.hadamard(64) / 8, "R5": fft.dct(np.eye(64), axis=0, norm="ortho")}
    for family, whole in wholes.items():
        A = problems.nlcgs(family=family, n=64, seed=seed).A
        assert_allclose(A, whole[(A @ whole.T).argmax(axis=1)], atol=1e-14)


def test_r1_has_the_distribution_of_rows_from_an_svd():
    rng = np.random.default_rng(0)
    ours = [problems.nlcgs(family="R1", n=8, density=0.5, seed=rng).A for _ in range(1000)]
    literal = np.linalg.svd(rng.standard_normal((1000, 8, 8))).U[:, :4]
    for statistic in [lambda A: abs(A[-1, 0]), lambda A: norm(A[:, :3], 2)]:
        assert stats.ks_2samp(list(map(statistic, ours)), list(map(statistic, literal)))[1] > 0.01


@pytest.mark.parametrize(("family", "published"), [("R2", 0.0155), ("R3", 0.0181), ("R4", 0.0145)])
def test_nlcgs_gives_the_papers_squared_errors(family, published):
    errors = []
    for seed in range(4):
        instance = problems.nlcgs(family=family, n=2048, density=0.025, seed=seed)
        model = Lasso(instance.lam / 1024, fit_intercept=False, tol=1e-8)
        errors.append(norm(model.fit(instance.A, instance.b).coef_ - instance.x_true) ** 2 / 26)
    assert np.mean(errors) == pytest.approx(published, rel=0.15)


def test_dense_ensembles_have_unit_columns():
    P1, P2 = (problems.bcda(family=family, n=1024).A for family in ["P1", "P2"])
    for A in [P1, P2, problems.pdasc(ensemble="bernoulli").A, problems.recovery().A]:
        assert_allclose(norm(A, axis=0), 1)
    assert P2.min() == 0
    assert np.mean(P2 == 0) == pytest.approx(0.5, abs=0.01)
    # E[a]² / E[a²] = (1/4)² / (1/6)
    assert np.mean(P2[:, :512].T @ P2[:, 512:]) == pytest.approx(3 / 8, abs=0.01)


def test_partial_dct_at_full_size():
    instance = problems.partial_dct(db=100)
    x, m = instance.x_true, 32768
    assert instance.A.shape == (m, 262144)
    assert np.count_nonzero(x) == 6553
    assert stats.kstest(np.log10(abs(x[x != 0])) / 5, "uniform").pvalue > 0.01
    assert instance.sigma == pytest.approx(0.1 * (m + 512) ** 0.5)
    noise = instance.b - fft.dct(x, norm="ortho")[instance.A.rows]
    assert noise.std() == pytest.approx(0.1, rel=0.02)


def test_dynamic_ranges_are_exact():
    for instance, ratio in [(problems.pdasc(dynamic_range=1e3), 1e3), (problems.wide_range(), 1e8)]:
        sizes = abs(instance.x_true[instance.x_true != 0])
        assert sizes.max() / sizes.min() == pytest.approx(ratio)


@pytest.mark.parametrize(("m", "n", "tau"), [(100, 256, 6.28), (200, 512, 12.6), (400, 1024, 25.1)])
def test_nesta_lasso_has_the_tables_sizes_and_a_binding_constraint(m, n, tau):
    instance = problems.nesta_lasso(m=m)
    assert instance.A.shape == (m, n)
    assert instance.tau == pytest.approx(tau, rel=5e-3)
    assert instance.tau < abs(instance.x_true).sum()


@pytest.mark.parametrize(("k", "recovered"), [(10, True), (70, False)])
def test_recovery_succeeds_only_for_sparse_signals(k, recovered):
    instance = problems.recovery(k=k)
    split = linprog(np.ones(512), A_eq=np.hstack([instance.A, -instance.A]), b_eq=instance.b).x
    assert np.allclose(split[:256] - split[256:], instance.x_true, atol=1e-6) == recovered


def test_the_image_is_compressible_but_not_sparse():
    instance = problems.compressible_image(side=128)
    image, x = instance.signal(instance.x_true), instance.x_true
    haar = pywt.coeffs_to_array(pywt.wavedec2(image, "haar"))[0]
    assert_allclose(np.sort(haar, axis=None), np.sort(x), atol=1e-9)
    assert np.count_nonzero(x) > 0.99 * x.size
    assert instance.psnr(np.where(abs(x) > np.quantile(abs(x), 0.9), x, 0)) > 25


@pytest.mark.parametrize(
    "make", [problems.pdasc_signal, partial(problems.pdasc_phantom, side=32, m=850)]
)
def test_fourier_problems_measure_the_mean_and_can_be_solved(make):
    instance = make()
    assert instance.A.orthonormal_rows
    assert instance.b[0] == pytest.approx(instance.signal(instance.x_true).sum() / 32, abs=1e-3)
    A = instance.A @ np.eye(1024)
    model = Lasso(1e-3 / len(A), fit_intercept=False, tol=1e-6, max_iter=20_000)
    assert instance.psnr(model.fit(A, instance.b).coef_) > 50


def test_psnr_is_measured_on_the_image():
    instance = problems.pdasc_phantom()
    image = instance.signal(instance.x_true)
    assert set(image.round(9).ravel()) == {0, 0.1, 0.2, 0.3, 0.4, 1}
    brighter = instance.synthesis.T @ (image + 0.01).ravel()
    assert instance.psnr(brighter) == pytest.approx(40)
    assert instance.psnr(instance.x_true) == np.inf


@pytest.mark.parametrize(
    ("name", "shape", "published", "factor"),
    [
        ("blocksig", (1024, 1024), 78.8986692, 1 + 1e-8),
        ("cosspike", (1024, 2048), 101.7, 1.02),
        ("gcosspike", (300, 2048), 80.9, 1.15),
        ("dcthdr", (2000, 8192), 2300, 1.05),
        ("sgnspike", (600, 2560), 2.21, 1.06),
        ("soccer1", (3200, 4096), 55337, 1.02),
        ("yinyang", (1024, 4096), 25.5, 1.2),
        # These rest on a handful of normal numbers, so Sparco's draw gives only their scale.
        ("jitter", (200, 1000), 0.474, 4),
        ("p3poly", (600, 2048), 5383, 4),
        ("spiketrn", (1024, 1024), 57.2, 2.5),
    ],
)
def test_sparco_sizes_and_scales(name, shape, published, factor):
    instance = problems.sparco(name)
    assert instance.A.shape == shape
    assert isinstance(instance.A, LinearOperator) == (name != "sgnspike")
    assert published / factor <= norm(instance.b) <= published * factor


def test_sparcos_fixed_parts():
    blocksig = problems.sparco("blocksig")
    assert abs(blocksig.A.T @ blocksig.b).max() == pytest.approx(29.4156421)
    assert np.count_nonzero(blocksig.x_true) == 71
    assert abs(blocksig.x_true).sum() == pytest.approx(450.6071532)
    assert problems.sparco("spiketrn").A.column_norms()[0] == pytest.approx(12.505372)


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (problems.nlcgs, {"family": "R6"}, "unknown family"),
        (problems.nlcgs, {"family": ["R1"]}, "unknown family"),
        (problems.nlcgs, {"family": "R4", "n": 1000}, "power of two"),
        (problems.nlcgs, {"n": 2048.5}, "n must be a whole number"),
        (problems.nlcgs, {"density": 2}, "density"),
        (problems.nlcgs, {"density": 1e-9}, "no spike"),
        (problems.bcda, {"noise": np.nan}, "noise"),
        (problems.bcda, {"seed": -1}, "seed"),
        (problems.recovery, {"seed": "one"}, "seed"),
        (problems.recovery, {"k": 257}, "k must"),
        (problems.recovery, {"spikes": "sign"}, "'signs'"),
        (problems.partial_dct, {"db": -1}, "db"),
        (problems.pdasc, {"ensemble": "dct", "m": 2000}, "m must"),
        (problems.pdasc, {"dynamic_range": 0.5}, "dynamic_range"),
        (problems.pdasc_phantom, {"side": 33}, "even"),
        (problems.pdasc_signal, {"m": 2000}, "m must"),
        (problems.sparco, {"name": "blocksgi"}, "'blocksig'"),
        (problems.Instance(np.eye(2), np.ones(2)).psnr, {"x": [1, 1]}, "x_true"),
        (problems.Instance(np.eye(2), np.ones(2)).signal, {"x": [1]}, "length 2"),
    ],
)
def test_bad_arguments_name_their_cause(make, arguments, cause):
    with pytest.raises(InputError, match=cause):
        make(**arguments)
