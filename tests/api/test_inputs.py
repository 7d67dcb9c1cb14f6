"""Ordinary inputs that break other solvers. See also the conformance suite."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from instances import wide
from oracle import assert_honest, assert_solves, optimum
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import l1dist
from l1dist.methods._registry import REGISTRY

A, B = wide(20, 45, 3)
WHOLE = np.rint(np.abs(A) * 9)
seeds = st.integers(0, 10**6)


def first_of(path):
    return path.x.isel(lam=-1).reindex(feature=np.arange(45), fill_value=0).values


# Each public solver as a function of A, b and the units of both, which gives its x.
SOLVERS = {
    "lasso": lambda A, b, a, u: l1dist.lasso(A, b, 0.3 * a * u, fit_intercept=True).x,
    "bpdn": lambda A, b, a, u: l1dist.bpdn(A, b, 0.5 * u).x,
    "basis_pursuit": lambda A, b, a, u: l1dist.basis_pursuit(A, b).x,
    "constrained_lasso": lambda A, b, a, u: l1dist.constrained_lasso(A, b, 0.4 * u / a).x,
    "nnls": lambda A, b, a, u: l1dist.nnls(A, b).x,
    "l1l1": lambda A, b, a, u: l1dist.l1l1(A, b, 3.3 * a).x,
    "generalized_lasso": lambda A, b, a, u: (
        l1dist.generalized_lasso(A, b, np.diff(np.eye(45), axis=0), 0.3 * a * u).x
    ),
    "omp": lambda A, b, a, u: l1dist.omp(A, b, n_nonzero=4).x,
    "reweighted_bp": lambda A, b, a, u: l1dist.reweighted_bp(A, b).x,
    "select": lambda A, b, a, u: l1dist.select(A, b, "bic", n_lams=10).x,
    "cv": lambda A, b, a, u: l1dist.select(A, b, "cv", n_lams=5, cv=3).x,
    "lasso_path": lambda A, b, a, u: first_of(l1dist.lasso_path(A, b, n_lams=5)),
    "homotopy": lambda A, b, a, u: first_of(l1dist.homotopy(A, b, 0.3 * a * u)),
    "lambda_max": lambda A, b, a, u: l1dist.lambda_max(A, b) / a**2,
}
each_solver = pytest.mark.parametrize("solver", SOLVERS)


def assert_same(x, expected):
    np.testing.assert_allclose(x, expected, atol=1e-4 * np.abs(expected).max(), rtol=0)


@each_solver
@given(a=st.integers(-21, 12), u=st.integers(-8, 12))
def test_units_only_rescale_the_answer(solver, a, u):
    a, u = 10.0**a, 10.0**u
    assert_same(SOLVERS[solver](WHOLE * a, B * u, a, u) * a / u, SOLVERS[solver](WHOLE, B, 1, 1))


def untidy(matrix):
    """CSC with 64-bit indices, every entry given as two halves out of order, and explicit zeros."""
    m, n = matrix.shape
    rows = np.tile(np.r_[np.arange(m)[::-1], np.arange(m)], n)
    halves = matrix[rows, np.repeat(np.arange(n), 2 * m)] / 2
    return sp.csc_array(
        (halves, rows.astype(np.int64), 2 * m * np.arange(n + 1, dtype=np.int64)), (m, n)
    )


def read_only(matrix, folder):
    np.save(folder / "A.npy", matrix)
    return np.load(folder / "A.npy", mmap_mode="r")


def unknown_chunks(matrix):
    chunked = da.from_array(matrix, chunks=((3, 17), (30, 1, 14)))
    return chunked[chunked[:, 0] >= 0]


FORMS = {
    "uint8": lambda a, _: a.astype(np.uint8),
    "float16": lambda a, _: a.astype(np.float16),
    "longdouble": lambda a, _: a.astype(np.longdouble),
    "big-endian": lambda a, _: a.astype(">i4"),
    "objects": lambda a, _: a.astype(object),
    "lists": lambda a, _: a.tolist(),
    "reversed-view": lambda a, _: a[::-1, ::-1].copy()[::-1, ::-1],
    "masked": lambda a, _: np.ma.masked_array(a),
    "np.matrix": lambda a, _: sp.csr_matrix(a).todense(),
    "memmap": read_only,
    "coo-int8": lambda a, _: sp.coo_array(a.astype(np.int8)),
    "lil": lambda a, _: sp.lil_array(a),
    "untidy-csc": lambda a, _: untidy(a),
    "untidy-csr": lambda a, _: untidy(a.T).T,
    "nullable-frame": lambda a, _: pd.DataFrame(a).convert_dtypes(),
    "sparse-frame": lambda a, _: pd.DataFrame(a).astype(pd.SparseDtype(float, 0)),
    "lazy-xarray": lambda a, _: xr.DataArray(a).chunk(25),
    "unknown-chunks": lambda a, _: unknown_chunks(a),
    "int8-store": lambda a, folder: l1dist.ingest(a.astype(np.int8), folder / "A.zarr"),
    "operator": lambda a, _: aslinearoperator(a),
}


@pytest.mark.parametrize("form", FORMS)
def test_type_layout_sparsity_and_chunking_change_nothing(form, tmp_path):
    matrix = FORMS[form](WHOLE, tmp_path)
    before = pickle.dumps(matrix.data) if sp.issparse(matrix) else None
    for name, solver in SOLVERS.items():
        expected = solver(WHOLE, B, 1, 1)
        x = solver(matrix, B[:, None].tolist(), 1, 1)
        assert np.abs(x - expected).max() <= 2e-3 * np.abs(expected).max(), name
    assert before is None or before == pickle.dumps(matrix.data)


def test_booleans():
    for matrix in (A > 0, sp.csr_array(A > 0)):
        assert_solves("lasso", l1dist.lasso(matrix, B > 0, 0.3), A > 0, B > 0, 0.3)


@st.composite
def problems(draw):
    """Small problems that are awkward in several ways at once."""
    random = np.random.default_rng(draw(seeds))
    m, n = draw(st.sampled_from([(1, 1), (1, 6), (7, 1), (8, 5), (6, 14), (12, 12)]))
    matrix = {
        "normal": random.standard_normal((m, n)),
        "signs": random.choice([-1.0, 1.0], (m, n)),
        "rank 2": random.standard_normal((m, 2)) @ random.standard_normal((2, n)),
        "counts": random.poisson(0.5, (m, n)).astype(float),
        "scales": random.standard_normal((m, n)) * 10.0 ** random.uniform(-6, 6, n),
    }[draw(st.sampled_from(["normal", "signs", "rank 2", "counts", "scales"]))]
    matrix[:, -1] = draw(st.sampled_from([matrix[:, -1], matrix[:, 0], -matrix[:, 0], 0.0, 0.1]))
    b = draw(
        st.sampled_from(
            [random.standard_normal(m), matrix[:, 0], np.rint(random.standard_normal(m))]
        )
    )
    offered = {
        "penalty_weights": random.choice([0, 0.5, 1, 3, np.inf], n),
        "positive": True,
        "fit_intercept": True,
        "standardize": True,
        "sample_weight": np.append(1, random.choice([0, 1, 2.5], m - 1)),
        "bounds": (-0.4, draw(st.sampled_from([0.7, None]))),
        "l2": 0.3,
    }
    return matrix, b.copy(), {k: offered[k] for k in draw(st.sets(st.sampled_from(list(offered))))}


def posed(name, problem, share):
    matrix, b, keywords = problem
    keywords = {k: v for k, v in keywords.items() if name == "lasso" or k not in ("bounds", "l2")}
    size = {
        "lasso": lambda: l1dist.lambda_max(matrix, b, **keywords) or 1.0,
        "bpdn": lambda: np.linalg.norm(b),
        "constrained_lasso": lambda: 3.0,
        "basis_pursuit": lambda: 0.0,
    }[name]()
    return matrix, b, [share * size] * (name != "basis_pursuit"), keywords


@pytest.mark.parametrize(
    ("method", "name"), [(k, name) for k, each in REGISTRY.items() for name in each.solves]
)
@given(problem=problems(), share=st.sampled_from([0, 1e-3, 0.3, 1.5]))
def test_converged_is_borne_out_by_an_independent_check(method, name, problem, share):
    matrix, b, parameter, keywords = posed(name, problem, share)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = getattr(l1dist, name)(
                matrix, b, *parameter, method=method, max_iter=150, **keywords
            )
        except l1dist.InputError as error:
            assert "use one of: auto" in str(error)
            return
    assert [each.category for each in caught] == [l1dist.ConvergenceWarning] * (
        not result.converged
    )
    if result.converged:
        assert_honest(name, result, matrix, b, *parameter, **keywords)
    elif method == "auto":
        assert result.status == "infeasible"
        least = l1dist.lasso(matrix, b, 0, **keywords).residual_norm
        assert least > sum(parameter) and result.residual_norm == pytest.approx(least, rel=1e-6)


@given(problem=problems())
def test_lambda_max_is_exact(problem):
    matrix, b, keywords = problem
    top = l1dist.lambda_max(matrix, b, **keywords)
    penalised = np.broadcast_to(keywords.get("penalty_weights", 1), matrix.shape[1]) > 0
    if top:
        above, below = (l1dist.lasso(matrix, b, share * top, **keywords) for share in (1, 0.98))
        assert not above.x[penalised].any() and below.x[penalised].any()


def test_lambda_max_where_bounds_exclude_zero():
    options = {"bounds": (np.where(np.arange(45) < 40, 0.01, -1), None), "l2": 2.0}
    top, nearest = l1dist.lambda_max(A, B, **options), np.maximum(options["bounds"][0], 0)
    assert np.abs(optimum("lasso", A, B, 1.001 * top, **options)[1] - nearest).max() < 1e-6
    assert np.abs(optimum("lasso", A, B, 0.99 * top, **options)[1] - nearest).max() > 1e-4


@given(seed=seeds)
def test_single_columns_rescale_under_standardize_or_matching_weights(seed):
    units = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, 45)
    assert_same(
        l1dist.lasso(A * units, B, 0.1, penalty_weights=units).x * units, l1dist.lasso(A, B, 0.1).x
    )
    x = l1dist.lasso(A * units, B, 0.5, standardize=True).x
    assert_same(x * units, l1dist.lasso(A, B, 0.5, standardize=True).x)


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
def test_offsets_vanish_into_the_intercept(form):
    expected = l1dist.lasso(A, B, 0.1, fit_intercept=True)
    result = l1dist.lasso(form(A + 1e6), B + 1e7, 0.1, fit_intercept=True)
    assert result.converged
    np.testing.assert_allclose(result.x, expected.x, atol=1e-7)
    np.testing.assert_allclose(
        result.intercept, expected.intercept + 1e7 - 1e6 * result.x.sum(), atol=1e-6
    )


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("ratio", [0, 0.5])
def test_constant_columns_stay_out_beside_an_intercept(form, ratio):
    result = l1dist.lasso(
        form(np.full((20, 3), 0.1)), B, lam_ratio=ratio, fit_intercept=True, standardize=True
    )
    assert result.converged and not result.x.any() and result.intercept == pytest.approx(B.mean())


@pytest.mark.parametrize("shape", [(0, 3), (4, 0), (0, 0)])
@pytest.mark.parametrize("form", [np.zeros, sp.csr_array])
@pytest.mark.parametrize(
    "keywords", [{"lam": 1}, {"lam": 0}, {"lam_ratio": 0.1, "standardize": True}]
)
def test_no_rows_or_no_columns(shape, form, keywords):
    result = l1dist.lasso(form(shape), np.arange(shape[0]), fit_intercept=True, **keywords)
    assert result.converged and result.x.tolist() == [0] * shape[1]
    assert result.intercept == (1.5 if shape[0] else 0)


def test_zero_lambda_is_least_squares_even_when_ill_conditioned():
    powers = np.vander(np.linspace(0, 1, 60), 11)  # its Gram matrix has condition 1e14
    b = np.cos(30 * np.linspace(0, 1, 60))
    result = l1dist.lasso(powers, b, 0)
    assert result.converged and result.gap_kind == "optimality"
    np.testing.assert_allclose(result.x, np.linalg.lstsq(powers, b)[0], rtol=1e-5)


def test_nearly_dependent_columns_give_a_zero_residual():
    matrix = [[1, -1], [0, 1e-7]]
    for result in l1dist.nnls(matrix, [0, 1]), l1dist.lasso(matrix, [0, 1], 0, positive=True):
        assert result.converged and result.residual_norm < 1e-8
        np.testing.assert_allclose(result.x, [1e7, 1e7])


@pytest.mark.parametrize("ratio", [1e-6, 1e-10, 1e-14])
def test_tiny_lambda_is_certified_or_says_that_float64_is_the_limit(ratio):
    matrix, b = wide(80, 700, 6, noise=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1dist.ConvergenceWarning)
        result = l1dist.lasso(matrix, b, lam_ratio=ratio)
    assert result.status == "optimal" or (result.status == "precision_limit" and ratio < 1e-6)
    assert_same(result.x, optimum("basis_pursuit", matrix, b)[1])


def test_a_large_tau_is_certified_by_the_residual():
    result = l1dist.constrained_lasso(A, B, 1e3)
    assert result.converged and result.gap_kind == "residual" and result.residual_norm < 1e-6


def test_a_small_column_is_not_mistaken_for_infeasibility():
    result = l1dist.basis_pursuit(np.diag([1, 1e-11]), [1, 1])
    assert result.converged
    np.testing.assert_allclose(result.x, [1, 1e11], rtol=1e-6)


def test_many_unpenalised_sparse_columns_are_not_made_dense():
    random = np.random.default_rng(0)
    groups = sp.csc_array((np.ones(12_000), (np.arange(12_000), np.arange(12_000) % 2000)))
    signals = random.standard_normal((12_000, 5))
    b = signals[:, 0] + groups @ random.standard_normal(2000) + random.standard_normal(12_000)
    result = l1dist.lasso(sp.hstack([signals, groups]), b, 500, penalty_weights=np.arange(2005) < 5)

    def within(array):
        return array - groups @ (groups.T @ array) / 6

    assert result.converged
    assert result.objective == pytest.approx(
        optimum("lasso", within(signals), within(b), 500)[0], rel=1e-6
    )


def with_entry(value, form=np.asarray):
    matrix = A.astype(type(value))
    matrix[4, 17] = value
    return form(matrix)


@each_solver
@pytest.mark.parametrize(
    ("matrix", "b", "message"),
    [
        (with_entry(np.nan), B, "NaN at row 4, column 17"),
        (with_entry(-np.inf, sp.csr_array), B, "infinity at row 4, column 17"),
        (with_entry(np.nan, lambda a: da.from_array(a, chunks=15)), B, "NaN at row 4, column 17"),
        (with_entry(np.nan, np.ma.masked_invalid), B, "NaN at row 4, column 17"),
        (with_entry(np.nan), 0 * B, "NaN at row 4, column 17"),
        (A, np.where(np.arange(20) == 6, np.nan, B), "b has NaN at position 6"),
        (A, B[1:], "b has 19 entries, but A has 20 rows"),
        (A, None, "b is missing"),
        (A, 1e-200 * B, "rescale"),
        (B, B, "two dimensions"),
        ([[1, 2], [3]], [1, 2], "not an array of numbers"),
        (pd.DataFrame({"age": B, "town": "Ely"}), B, "column 'town'"),
        (pd.DataFrame(A), pd.Series(B).sort_values(), "another order"),
    ],
)
def test_bad_data_is_refused_by_name(solver, matrix, b, message):
    with pytest.raises(l1dist.InputError, match=message):
        SOLVERS[solver](matrix, b, 1, 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lam": -1}, "lam must be non-negative"),
        ({"lam": np.nan}, "lam must be finite"),
        ({"lam": "0.1"}, "real number"),
        ({"lam": None}, "one of lam and lam_ratio"),
        ({"lam_ratio": 0.1}, "one of lam and lam_ratio"),
        ({"b": np.column_stack([B, B])}, "several targets go to lasso_path"),
        ({"method": "fisat"}, "did you mean 'fista'"),
        ({"method": "spgl1"}, "does not solve lasso; use one of: auto"),
        ({"penalty_weights": -np.ones(45)}, "non-negative"),
        ({"penalty_weights": np.ones(44)}, "44 entries, but A has 45 columns"),
        ({"penalty_weights": np.inf, "bounds": (1, 2)}, "exclude 0"),
        ({"sample_weight": np.zeros(20)}, "zero for all rows"),
        ({"bounds": (1, 0)}, "no value"),
        ({"bounds": (None, -1), "positive": True}, "bounds and positive"),
        ({"bounds": 1}, "pair"),
        ({"fit_intercept": "no"}, "True or False"),
        ({"l2": -1}, "l2"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 1.5}, "whole number"),
        ({"x0": np.ones(3)}, "x0 has 3 entries"),
        ({"client": 4}, "Dask client"),
        ({"coordinator": "worker"}, "coordinator"),
        ({"A": LinearOperator((20, 45), matvec=lambda x: A @ x)}, "no rmatvec"),
    ],
)
def test_bad_keywords_are_refused_by_name(keywords, message):
    with pytest.raises(l1dist.InputError, match=message):
        l1dist.lasso(**{"A": A, "b": B, "lam": 0.1, **keywords})


def test_a_result_reads_well_travels_light_and_debiases():
    options = {"fit_intercept": True, "sample_weight": np.linspace(1, 2, 20)}
    result = l1dist.lasso(pd.DataFrame(A).add_prefix("g"), B, 0.2, standardize=True, **options)
    assert repr(result).startswith("Result(optimal: ") and result.status is l1dist.Status.OPTIMAL
    assert result.to_xarray().feature_name[3] == "g3"
    assert len(pickle.dumps(result)) < A.nbytes / 2
    design = np.column_stack([A[:, result.support], np.ones(20)])
    roots = np.sqrt(options["sample_weight"])
    refit = result.debias()
    np.testing.assert_allclose(
        [*refit.x[result.support], refit.intercept],
        np.linalg.lstsq(design * roots[:, None], B * roots)[0],
    )


def test_an_unpenalised_offset_is_not_taken_for_an_exact_fit():
    matrix, free = np.column_stack([np.ones(20), A]), {"penalty_weights": np.arange(46) > 0}
    bounded = l1dist.constrained_lasso(matrix, B + 1e7, 1.0, **free)
    exact = l1dist.basis_pursuit(matrix, A[:, 3] + 1e7, **free)
    assert bounded.converged and exact.converged
    assert_same(bounded.x[1:], l1dist.constrained_lasso(A, B, 1.0, fit_intercept=True).x)
    assert_same(exact.x[1:], np.eye(45)[3])


@pytest.mark.parametrize("max_iter", [0, 1])
def test_a_limit_does_not_turn_a_small_violation_into_a_success(max_iter):
    with pytest.warns(l1dist.ConvergenceWarning):
        assert l1dist.nnls([[1, -1], [0, 1e-7]], [0, 1], max_iter=max_iter).status == "max_iter"


def test_the_dual_is_feasible_for_columns_with_large_means():
    result = l1dist.lasso(A + 1e5, B, 0.3, fit_intercept=True)
    assert np.abs((A + 1e5).T @ result.dual).max() <= 0.3 * (1 + 1e-8)


def test_repeated_entries_of_a_narrow_type_add_up(tmp_path):
    matrix = sp.csr_array((np.array([200, 200, 1], np.uint8), [0, 0, 1], [0, 2, 3]), (2, 2))
    for source in matrix, l1dist.ingest(matrix, tmp_path / "A.zarr"):
        np.testing.assert_allclose(l1dist.lasso(source, [1000, 5], 1).x, [2.5 - 1 / 400**2, 4])


def test_shuffled_xarray_labels_and_vanishing_columns_are_refused():
    labels = {"sample": np.arange(20)}
    matrix, b = xr.DataArray(A, labels, ("sample", "feature")), xr.DataArray(B, labels)
    with pytest.raises(l1dist.InputError, match="another order"):
        l1dist.lasso(matrix, b[::-1], 1)
    with pytest.raises(l1dist.InputError, match="too small"):
        l1dist.lasso(A * 1e-170, B, 0)


@pytest.mark.parametrize("name", [["fista"], ("fista", []), np.array(["fista", "spg"])])
def test_a_collection_in_place_of_a_method_is_refused_by_name(name):
    with pytest.raises(l1dist.InputError, match="unknown method"):
        l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method=name)
