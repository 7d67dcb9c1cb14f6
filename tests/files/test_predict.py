"""`predict`, the function and the command, and the commands' URLs."""

import io
import re
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import xarray as xr
from numpy.testing import assert_allclose
from samples import MIXED, X, Y, encoded, reference
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import dump_svmlight_file
from sklearn.metrics import r2_score

import l1dist

TESTS = Path(__file__).parents[1]
EXPECTED = reference(X, Y, 20).predict(X.values)
FACTORS = "--dummies --categorical grade"


@pytest.fixture
def predicted(command):
    def call(arguments):
        status, out, err = command(f"predict {arguments}")
        assert status == 0, err
        return pd.read_csv(io.StringIO(out), index_col=0).squeeze(axis=1), err

    return call


def test_every_kind_of_matrix_and_model(tmp_path):
    result = l1dist.lasso(X, Y, 20, fit_intercept=True, tol=1e-12)
    path = l1dist.lasso_path(X, pd.concat([Y, -Y], axis=1), [1e6, 20], fit_intercept=True)
    assert result.support.tolist() == [0, 2]
    other = X[["r", "p"]].assign(note="text", q=np.nan)
    store = l1dist.ingest(X[["r", "q", "p"]], tmp_path / "A.zarr")
    arrays = X.values, sp.coo_array(X), da.from_array(X.values, 30), aslinearoperator(X.values)
    for A in *arrays, other, pl.from_pandas(other), dd.from_pandas(other, 2, sort=False), store:
        assert_allclose(l1dist.predict(result, A), EXPECTED, atol=1e-6)
        z = l1dist.predict(path, A)
        assert z.shape == (80, 2, 2)
        assert_allclose(z[:, 1, 1], -EXPECTED, atol=1e-5)
        assert_allclose(l1dist.predict(path.isel(lam=0, target=0), A), np.full(80, Y.mean()))
    for A, message in [
        (X[["p", "q"]], "absent: 'r'"),
        (X.values[:, :2], "fitted on 3 columns"),
        (X.assign(r=X.r.mask(X.index == "s4")), "NaN.*'r'.*'s4'"),
    ]:
        with pytest.raises(l1dist.InputError, match=message):
            l1dist.predict(result, A)
    with pytest.raises(l1dist.InputError, match="holds a matrix"):
        l1dist.predict(store, X)


def test_only_the_support_of_a_store_is_read(tmp_path):
    A = np.random.default_rng(0).standard_normal((30, 40))
    result = l1dist.lasso(A, A[:, 3] - A[:, 5], lam_ratio=0.3)
    store = l1dist.ingest(A, tmp_path / "A.zarr", block_columns=10)
    assert result.support.max() < 10
    for block in "123":
        (tmp_path / "A.zarr/AT/c" / block / "0").unlink()
    assert_allclose(l1dist.predict(result, store), A @ result.x)


@pytest.mark.parametrize("kind", ["result", "path"])
def test_format_1(kind):
    saved = xr.open_zarr(TESTS / f"format-1/{kind}.zarr")
    A = np.random.default_rng(0).random((5, saved.attrs.get("columns", saved.sizes["feature"])))
    expected = A[:, saved.feature] @ saved.x.values.T + saved.intercept.values
    assert_allclose(l1dist.predict(TESTS / f"format-1/{kind}.zarr", A), expected)


def test_the_sample_of_format_2():
    new = pd.DataFrame({"town": ["Ely", "Bath"], "dose": [1.0, 2.0]})
    assert_allclose(l1dist.predict(TESTS / "format-2/encoded-result.zarr", new), [5, 5], atol=1e-6)


@pytest.mark.parametrize("route", ["m.zarr", "m.npz", "transposed", "store", "path"])
def test_a_new_file_is_encoded_as_the_models_was(command, fit, predicted, route):
    A, b = encoded()
    new = MIXED.iloc[::-1, ::-1].query("town != 'St. Ives'").astype({"grade": float})
    new.loc[new.index[0], ["town", "y"]] = "Oz", np.nan
    coded = pd.get_dummies(new.astype({"grade": int}), columns=["town", "grade"], prefix_sep="=")
    expected = reference(A, b).predict(
        coded.reindex(columns=A.columns, fill_value=0).to_numpy(float)
    )
    for name, frame in ("old.csv", MIXED), ("new.csv", new):
        (frame.T if route == "transposed" else frame).to_csv(name)
    model = "m.npz" if route == "m.npz" else "m.zarr"
    if route == "store":
        command(f"ingest old.csv A.zarr {FACTORS}"), fit("A.zarr --out m.zarr")
    elif route == "path":
        command(f"path old.csv {FACTORS} --lams 0.5 --fit-intercept --tol 1e-10 --out m.zarr")
    else:
        fit(f"old.csv {FACTORS} --out {model}" + " --transpose" * (route == "transposed"))
    with pytest.warns(UserWarning, match="unseen.*'Oz'"):
        z = l1dist.predict(model, new)
    found, said = predicted(f"{model} new.csv")
    assert list(found.index) == list(new.index) and re.search("unseen.*'Oz'", said)
    assert_allclose(found, z.ravel())
    # Which level goes without a coefficient is arbitrary, which shows only in the unseen row.
    assert_allclose(found[1:], expected[1:], atol=1e-5)
    assert float(re.search(r"R² (\S+),", said)[1]) == pytest.approx(
        r2_score(new.y[1:], expected[1:]), 1e-5
    )


def test_only_an_encoding_takes_format_2(fit):
    MIXED.to_csv("t.csv")
    for options, version in ("--drop town", 1), ("--dummies", 2):
        fit(f"t.csv {options} --out m.zarr")
        assert xr.open_zarr("m.zarr").attrs["format_version"] == version


def test_files_without_names_go_by_position(command, fit, predicted):
    np.savetxt("both.txt", np.column_stack([Y, X])), np.savetxt("X.txt", X), np.save("X.npy", X)
    X.to_csv("X.csv", index=False), Y.to_csv("y.csv"), np.savetxt("narrow.txt", X.values[:, :2])
    fit("both.txt --target 0 --out m.zarr", 20)
    for arguments in "both.txt", "X.txt", "X.npy y.csv", "X.csv":
        found, said = predicted(f"m.zarr {arguments}")
        assert_allclose(found, EXPECTED, atol=1e-6)
        assert ("R²" in said) == (arguments in ("both.txt", "X.npy y.csv"))
    assert command("predict m.zarr narrow.txt")[0] == 2


def test_svmlight_keeps_the_models_index_base_and_width(fit, predicted):
    dump_svmlight_file(X, Y, "old.svm", zero_based=True)
    record = fit("old.svm --out m.zarr", 20)
    Path("new.svm").write_text("1 1:5\n2 1:1\n")
    assert_allclose(predicted("m.zarr new.svm")[0], record["intercept"])


def test_missing_values_matter_only_in_the_support(command, fit, predicted):
    X.assign(y=Y).to_csv("t.csv"), fit("t.csv --out m.zarr", 20)
    X.assign(q="?", p=X.p.mask(X.index == "s2")).to_csv("new.csv")
    status, _, err = command("predict m.zarr new.csv")
    assert status == 2 and err.endswith("give --drop-missing\n") and "'q'" not in err
    assert command("predict m.zarr new.csv --drop-missing --out z.csv")[0] == 0
    found = pd.read_csv("z.csv", index_col=0).prediction
    assert list(found.index) == list(X.index.drop("s2"))
    assert_allclose(found, np.delete(EXPECTED, 2), atol=1e-6)


def test_a_damaged_model_is_refused(fit):
    X.assign(y=Y).to_csv("t.csv"), fit("t.csv --out m.zarr")
    chunk = Path("m.zarr/x/c/0")
    content = bytearray(chunk.read_bytes())
    content[-8] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(l1dist.StoreError):
        l1dist.predict("m.zarr", X)
    chunk.unlink()
    with pytest.raises(l1dist.StoreError):
        l1dist.predict("m.zarr", X)


def test_storage_options_reach_every_url(command, fit, predicted, tmp_path):
    """fsspec's `dir` file system finds nothing without its options."""
    Path("far").mkdir(), X.to_csv("far/X.csv"), Y.to_csv("far/y.csv")
    options = f"--storage-option path={tmp_path}/far --storage-option target_protocol=file"
    options += " --storage-option target_options.auto_mkdir=true"
    status, _, err = command(f"ingest dir://X.csv dir://A.zarr --b dir://y.csv {options}")
    assert status == 0, err
    for lam in 1, 20:
        fit(f"dir://A.zarr --out dir://m.zarr --checkpoint dir://c{lam}.zarr {options}", lam)
    assert command(f"predict dir://m.zarr dir://A.zarr --out dir://z.csv {options}")[0] == 0
    assert_allclose(pd.read_csv("far/z.csv").prediction, EXPECTED, atol=1e-6)
    assert not list(Path("far").glob("*.partial/zarr.json"))
    status, _, err = command(f"solve far/X.csv far/y.csv --lam 1 --out dir://A.zarr {options}")
    assert status == 2 and "holds a matrix" in err


def test_row_names_come_back_as_they_were_unless_they_are_formulas(fit, predicted):
    X.assign(y=Y).to_csv("t.csv"), fit("t.csv --out m.zarr")
    names = ["-Al Ashby", "=SUM(A1)", "-cmd|x", "Zoë"]
    X[:4].assign(who=names).to_csv("new.csv", index=False)
    found = predicted("m.zarr new.csv")[0]
    assert list(found.index) == ["-Al Ashby", "'=SUM(A1)", "'-cmd|x", "Zoë"]
