"""What every registered method must do, on every problem that it claims."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
import xarray as xr
import zarr
from oracle import assert_honest, assert_solves
from scipy.sparse.linalg import aslinearoperator

import l1dist
from l1dist.methods._registry import REGISTRY

M, N = 24, 40
RANDOM = np.random.default_rng(0)
# Whole numbers, so that every type holds the same matrix.
A = np.rint(3 * RANDOM.standard_normal((M, N))) * (RANDOM.random((M, N)) < 0.7)
TRUTH = np.zeros(N)
TRUTH[[1, 7, 20, 33]] = 1.5, 1.0, 2.0, 0.7
CLEAN = A @ TRUTH
NOISY = CLEAN + 0.5 * RANDOM.standard_normal(M)
WEIGHTS, ROWS = RANDOM.uniform(0.5, 2, N), RANDOM.uniform(0.5, 2, M)
ROWS[3] = 0
SPECIAL = np.where(np.arange(N) % 13 == 2, 0, np.where(np.arange(N) % 13 == 5, np.inf, WEIGHTS))
PARAMETERS = {"lasso": 12.0, "bpdn": 4.0, "constrained_lasso": 4.0, "basis_pursuit": None}

MODELS = {
    "plain": {},
    "weights": {"penalty_weights": WEIGHTS},
    "free-and-excluded": {"penalty_weights": SPECIAL},
    "positive": {"positive": True},
    "positive-free": {"positive": True, "penalty_weights": SPECIAL},
    "intercept": {"fit_intercept": True},
    "standardize": {"standardize": True},
    "rows": {"sample_weight": ROWS},
    "frame": {"fit_intercept": True, "standardize": True, "sample_weight": ROWS},
    "box": {"bounds": (-0.05, 1.2)},
    "box-without-zero": {"bounds": (np.where(np.arange(N) < 3, 0.3, -np.inf), None)},
    "l2": {"l2": 30.0},
    "everything": {
        "penalty_weights": SPECIAL,
        "bounds": (-0.3, 1.2),
        "l2": 2.0,
        "fit_intercept": True,
        "standardize": True,
        "sample_weight": ROWS,
    },
}

each_method = pytest.mark.parametrize(
    ("method", "name"), [(key, name) for key, each in REGISTRY.items() for name in each.solves]
)


def target(name):
    return CLEAN if name == "basis_pursuit" else NOISY


def solve(name, method, matrix=A, b=None, parameter="default", **keywords):
    parameter = PARAMETERS[name] if parameter == "default" else parameter
    arguments = () if name == "basis_pursuit" else (parameter,)
    b = target(name) if b is None else b
    return getattr(l1dist, name)(matrix, b, *arguments, method=method, **keywords)


def solve_or_refuse(name, method, *arguments, **keywords):
    """The result, or None if the method says at once that it cannot, and names one that can."""
    try:
        return solve(name, method, *arguments, **keywords)
    except l1dist.InputError as error:
        assert method != "auto" and f"{method!r}" in str(error) and "use one of: auto" in str(error)
        return None


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    plain = zarr.create_array(folder / "plain.zarr", data=A, chunks=(10, 16))
    return {
        "fortran": np.asfortranarray(A),
        "int8": A.astype(np.int8),
        "float32-strided": np.repeat(A, 2, axis=1).astype(np.float32)[:, ::2],
        "csc": sp.csc_array(A),
        "csr": sp.csr_matrix(A),
        "frame": pd.DataFrame(A),
        "xarray": xr.DataArray(A),
        "scipy-operator": aslinearoperator(A),
        "pylops": pylops.MatrixMult(A),
        "dask": da.from_array(A, chunks=(13, 25)),
        "zarr": plain,
        "store": l1dist.ingest(A, folder / "dense.zarr", block_columns=20),
        "sparse-store": l1dist.ingest(sp.csc_array(A), folder / "sparse.zarr", block_columns=20),
    }


KINDS = [
    *("fortran", "int8", "float32-strided", "csc", "csr", "frame", "xarray"),
    *("scipy-operator", "pylops", "dask", "zarr", "store", "sparse-store"),
]


@each_method
def test_solves_the_plain_problem(method, name):
    result = solve(name, method)
    assert_solves(name, result, A, target(name), PARAMETERS[name])
    assert method in ("auto", result.method)
    assert result.iterations > 0 and result.products > 0


@each_method
@pytest.mark.parametrize("model", MODELS)
def test_model_keywords(method, name, model):
    keywords = MODELS[model]
    if name != "lasso" and keywords.keys() & {"bounds", "l2"}:
        with pytest.raises(TypeError, match="unknown keyword"):
            solve(name, method, **keywords)
    elif result := solve_or_refuse(name, method, **keywords):
        assert_solves(name, result, A, target(name), PARAMETERS[name], **keywords)


@each_method
@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_matrix(method, name, kind, kinds):
    # Each product with a Dask array is a graph, so only `auto` goes the whole way there.
    tol = 1e-2 if kind in ("dask", "zarr") and method != "auto" else 1e-6
    if result := solve_or_refuse(name, method, kinds[kind], tol=tol):
        assert result.converged
        assert_honest(name, result, A, target(name), PARAMETERS[name], tol)


@pytest.mark.parametrize("name", REGISTRY["auto"].solves)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", KINDS)
def test_auto_serves_every_model_on_every_kind(name, model, kind, kinds):
    keywords = {
        k: v for k, v in MODELS[model].items() if name == "lasso" or k not in ("bounds", "l2")
    }
    result = solve(name, "auto", kinds[kind], **keywords)
    assert result.converged
    assert_honest(name, result, A, target(name), PARAMETERS[name], **keywords)


@each_method
def test_on_a_cluster(method, name, kinds, client):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1dist.ConvergenceWarning)
        there = solve(name, method, kinds["store"], client=client, max_iter=4)
        here = solve(name, method, kinds["store"], max_iter=4)
    assert there.bytes_read > 0
    assert there.objective == pytest.approx(here.objective, rel=1e-3)
    assert_honest(name, there, A, target(name), PARAMETERS[name])


@each_method
@pytest.mark.parametrize(("a_unit", "b_unit"), [(1e-21, 1.0), (1.0, 1e-8), (1e9, 1e12)])
def test_units_only_rescale_the_answer(method, name, a_unit, b_unit):
    unit = {"lasso": a_unit * b_unit, "bpdn": b_unit}.get(name, b_unit / a_unit)
    scaled = solve(name, method, A * a_unit, target(name) * b_unit, (PARAMETERS[name] or 0) * unit)
    assert scaled.converged
    np.testing.assert_allclose(scaled.x * a_unit / b_unit, solve(name, "auto").x, atol=2e-3)


@each_method
def test_ties_and_empty_columns(method, name):
    tied = np.column_stack([A, A[:, 1], -A[:, 20], (A[:, 7] + A[:, 33]) / 2, np.zeros(M)])
    assert_solves(name, solve(name, method, tied), tied, target(name), PARAMETERS[name])


@each_method
def test_trivial_problems_are_exact(method, name):
    idle = {"lasso": 1.01 * np.abs(A.T @ NOISY).max(), "bpdn": 1.01 * np.linalg.norm(NOISY)}
    results = [
        solve(name, method, b=np.zeros(M)),
        solve(name, method, np.zeros((0, 3)), np.zeros(0)),
        solve_or_refuse(name, method, b=np.full(M, 0.1), fit_intercept=True),
        name != "basis_pursuit" and solve(name, method, parameter=idle.get(name, 0.0)),
    ]
    for result in filter(None, results):
        assert result.converged and not result.x.any() and result.gap <= 1e-15


@each_method
@pytest.mark.parametrize("shape", [(1, 5), (6, 1)])
def test_one_row_or_one_column(method, name, shape):
    matrix = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    b, parameter = 3 * matrix[:, -1], PARAMETERS[name] and 1.0
    assert_solves(name, solve(name, method, matrix, b, parameter), matrix, b, parameter)


@each_method
@pytest.mark.parametrize("start", ["solution", "far", "infeasible"])
def test_warm_starts(method, name, start):
    keywords = {"positive": True} if start == "infeasible" else {}
    x0 = {"solution": solve(name, "auto").x, "far": 20 * np.cos(np.arange(N)), "infeasible": -TRUTH}
    if result := solve_or_refuse(name, method, x0=x0[start], **keywords):
        assert_solves(name, result, A, target(name), PARAMETERS[name], **keywords)


@each_method
def test_a_run_that_is_cut_short_says_so(method, name):
    for limit, status in ({"max_iter": 1}, "max_iter"), ({"max_time": 0}, "max_time"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = solve(name, method, tol=0, **limit)
        assert_honest(name, result, A, target(name), PARAMETERS[name], tol=0)
        assert result.converged or result.status == status
        assert [each.category for each in caught] == [l1dist.ConvergenceWarning] * (
            not result.converged
        )


@each_method
def test_callback_sees_each_iteration_and_can_stop(method, name):
    seen = []
    result = solve(name, method, callback=lambda step: seen.append(step) or step.iteration == 2)
    assert [step.iteration for step in seen] == list(range(1, result.iterations + 1))
    assert result.iterations <= 2 and result.status in ("stopped", "optimal")
    np.testing.assert_array_equal(seen[-1].x, result.x)
    assert_honest(name, result, A, target(name), PARAMETERS[name])


@each_method
def test_history_and_untouched_input(method, name):
    matrix, b, x0 = A.copy(), target(name).copy(), TRUTH / 2
    result = solve(name, method, matrix, b, x0=x0, history=True)
    assert (matrix == A).all() and (b == target(name)).all() and (x0 == TRUTH / 2).all()
    assert result.history["iteration"].tolist() == list(range(result.iterations + 1))
    assert (np.diff(result.history["products"]) >= 0).all()


@each_method
def test_a_bad_entry_is_named(method, name):
    matrix = A.copy()
    matrix[5, 9] = np.nan
    with pytest.raises(l1dist.InputError, match="NaN at row 5, column 9"):
        solve(name, method, matrix)


@pytest.mark.parametrize("method", [key for key, each in REGISTRY.items() if "bpdn" in each.solves])
def test_an_unreachable_noise_bound_is_never_a_success(method):
    tall = A[:, :8]
    least = np.linalg.norm(NOISY - tall @ np.linalg.lstsq(tall, NOISY)[0])
    with pytest.warns(l1dist.ConvergenceWarning):
        result = solve("bpdn", method, tall, parameter=0.5 * least)
    assert result.status == "infeasible"
    assert result.residual_norm == pytest.approx(least, rel=1e-4)
