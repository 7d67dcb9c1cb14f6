"""Labelled arguments, frames of every library, and packed arrays."""

import uuid
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from sklearn.model_selection import GroupKFold

import l1dist

RANDOM = np.random.default_rng(0)
ROWS, COLUMNS = [f"s{i}" for i in range(20)], list("pqrs")
X = pd.DataFrame(RANDOM.standard_normal((20, 4)).round(3), ROWS, COLUMNS).assign(
    r=RANDOM.integers(5, size=20), s=RANDOM.random(20) < 0.5
)
A = X.to_numpy(float)
Y = pd.Series(A @ [3, 0, -1, 2] + 0.1 * RANDOM.standard_normal(20), ROWS)
EXPECTED = Lasso(0.5 / 20, fit_intercept=False, tol=1e-14).fit(A, Y).coef_
BY_ROW, BY_COLUMN = pd.Series(np.arange(1.0, 21), ROWS), pd.Series([1.0, 2, 3, 4], COLUMNS)

CALLS = {
    "b": lambda spoil: l1dist.lasso(X, spoil(Y), 0.5),
    "b of a Dask frame": lambda spoil: l1dist.lasso(dd.from_pandas(X, 2, sort=False), spoil(Y), 1),
    "targets": lambda spoil: l1dist.lasso_path(X, spoil(pd.concat([Y, -Y], axis=1)), [1.0]),
    "sample_weight": lambda spoil: l1dist.lasso(X, Y, 0.5, sample_weight=spoil(BY_ROW)),
    "weights against b": lambda spoil: l1dist.lasso(A, Y, 0.5, sample_weight=spoil(BY_ROW)),
    "groups": lambda spoil: l1dist.select(X, Y, cv=GroupKFold(2), groups=spoil(BY_ROW), lams=[1]),
    "an estimator's y": lambda spoil: l1dist.estimators.Lasso().fit(X, spoil(Y)),
    "ingest's b": lambda spoil: l1dist.ingest(X, f"memory://{uuid.uuid4().hex}", spoil(Y)),
    "penalty_weights": lambda spoil: l1dist.lasso(X, Y, 0.5, penalty_weights=spoil(BY_COLUMN)),
    "a row of weights": lambda spoil: l1dist.lasso(
        X, Y, 0.5, penalty_weights=spoil(BY_COLUMN).to_frame().T
    ),
    "bounds": lambda spoil: l1dist.lasso(X, Y, 0.5, bounds=(None, spoil(BY_COLUMN))),
    "bound against bound": lambda spoil: l1dist.lasso(
        A, Y, 0.5, bounds=(-BY_COLUMN, spoil(BY_COLUMN))
    ),
    "x0": lambda spoil: l1dist.lasso(X, Y, 0.5, x0=spoil(BY_COLUMN)),
    "a result as x0": lambda spoil: l1dist.lasso(X, Y, 0.5, x0=l1dist.lasso(spoil(X.T).T, Y, 1)),
    "B": lambda spoil: l1dist.generalized_lasso(X, Y, spoil(BY_COLUMN).to_frame().T, 0.5),
    "B of a signal": lambda spoil: l1dist.generalized_lasso(None, Y, spoil(BY_ROW).to_frame().T, 1),
}


@pytest.mark.parametrize("call", CALLS)
def test_every_labelled_argument_is_checked(call):
    CALLS[call](lambda value: value)
    with pytest.raises(l1dist.InputError, match="another order"):
        CALLS[call](lambda value: value[::-1])
    with pytest.raises(l1dist.InputError, match=r"partly match.*'typo'"):
        CALLS[call](lambda value: value[::-1].rename(index={value.index[1]: "typo"}))


def test_labels_that_say_nothing_pair_by_position():
    subset = RANDOM.permutation(27)[:20]
    for matrix, b in [
        (X, Y.reset_index(drop=True)),
        (X.reset_index(drop=True), Y.set_axis(subset)),
        (X.set_axis(range(1, 21)), Y.reset_index(drop=True)),
    ]:
        assert_allclose(l1dist.lasso(matrix, b, 0.5).x, EXPECTED, atol=1e-6)


def test_labels_match_across_types():
    numbered = X.set_axis(range(100, 120))
    for index in (numbered.index.astype(str), numbered.index.astype(float)):
        with pytest.raises(l1dist.InputError, match="another order"):
            l1dist.lasso(numbered, Y.set_axis(index)[::-1], 0.5)
    with pytest.raises(l1dist.InputError, match="another order"):
        l1dist.lasso(pd.DataFrame(A), Y, 0.5, penalty_weights=pd.Series([1.0, 2, 3, 4])[::-1])


PLAIN = X.reset_index(drop=True)
FRAMES = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow types": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda frame: frame.astype(object).assign(p=[Decimal(str(v)) for v in frame.p]),
    "dask": lambda frame: dd.from_pandas(frame, 3),
    "dask, arrow types": lambda frame: dd.from_pandas(
        frame.convert_dtypes(dtype_backend="pyarrow"), 3
    ),
    "dask, objects": lambda frame: dd.from_pandas(frame.astype(object), 3),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.table,
    "arrow batch": pa.record_batch,
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_frame_gives_the_same_answer_and_refusals(kind):
    result = l1dist.lasso(FRAMES[kind](PLAIN), Y.to_numpy(), 0.5)
    assert_allclose(result.x, EXPECTED, atol=1e-6)
    assert result.feature_names == COLUMNS
    dated = PLAIN.assign(day=pd.date_range("2024-01-01", periods=20))
    with pytest.raises(l1dist.InputError, match="column 'day'"):
        l1dist.lasso(FRAMES[kind](dated), Y.to_numpy(), 0.5)
    with pytest.raises(l1dist.InputError, match=r"NaN at row 3.*column 'q'"):
        l1dist.lasso(FRAMES[kind](PLAIN.assign(q=PLAIN.q.mask(PLAIN.index == 3))), Y.values, 0.5)


def test_nan_in_b_is_reported_by_label():
    with pytest.raises(l1dist.InputError, match="labelled 's4'"):
        l1dist.lasso(X, Y.mask(Y.index == "s4"), 0.5)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_a_packed_zarr_array_is_decoded(tmp_path, zarr_format, dtype):
    packing = {"dtype": dtype, "scale_factor": 0.001, "add_offset": 2.0, "_FillValue": -9999}
    options = {"encoding": {"A": packing}, "zarr_format": zarr_format, "consolidated": False}
    xr.Dataset({"A": (("i", "j"), A)}).to_zarr(tmp_path / "whole", **options)
    assert_allclose(l1dist.lasso(tmp_path / "whole/A", Y, 0.5).x, EXPECTED, atol=1e-5)
    holed = np.where(np.arange(80).reshape(20, 4) == 9, np.nan, A)
    xr.Dataset({"A": (("i", "j"), holed)}).to_zarr(tmp_path / "holed", **options)
    with pytest.raises(l1dist.InputError, match="NaN at row 2, column 1"):
        l1dist.lasso(tmp_path / "holed/A", Y, 0.5)
