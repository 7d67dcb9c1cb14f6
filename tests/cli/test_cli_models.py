"""The commands with the logistic loss, covariates and a split, against the library on arrays."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import r2_score, roc_auc_score
from test_cli import command, solve  # noqa: F401

import l1dist

RANDOM = np.random.default_rng(0)
M = 90
X = pd.DataFrame(RANDOM.standard_normal((M, 6)), columns=[f"g{j}" for j in range(6)])
SIDE = pd.DataFrame({"age": RANDOM.uniform(20, 70, M), "sex": RANDOM.choice(["F", "M"], M)})
SIDE["split"] = RANDOM.choice(["train", "train", "Val", "test"], M)
Z = pd.get_dummies(SIDE[["age", "sex"]], prefix_sep="=", dtype=float)
Y = 2 * X.g0 - X.g3 + 0.05 * SIDE.age + (SIDE.sex == "M") + RANDOM.standard_normal(M)
KIND = pd.Series(np.where(Y.median() < Y, "tumour", "normal"))
IDS = [f"s{i}" for i in range(M)]
FIT = ("--lam", 2, "--fit-intercept")
ADJUST = ("--covariate", "age", "--covariate", "sex")
pytestmark = [pytest.mark.usefixtures("files"), pytest.mark.filterwarnings("ignore:the best λ")]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    side = SIDE.assign(y=Y, kind=KIND)
    pd.concat([X, side], axis=1).to_csv("all.csv", index=False)
    X.set_axis(IDS).to_csv("X.csv")
    side.set_axis(IDS)[::-1].to_csv("side.csv")
    SIDE[["age", "sex"]].set_axis(IDS)[::-1].to_csv("Z.csv")
    side.to_csv("plain.csv", index=False)


def predictions(command, *arguments):  # noqa: F811
    status, out, err = command("predict", *arguments)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out)).iloc[:, 1:].to_numpy().squeeze(), err


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("way", ["one table", "in B", "own file", "store"])
def test_covariates_and_classes_by_every_way(way, loss, solve, command):  # noqa: F811
    target, other, b = ("y", "kind", Y) if loss == "squared" else ("kind", "y", KIND)
    l1dist.ingest(X, "X.zarr")
    inputs, options = {
        "one table": (["all.csv"], [*ADJUST, "--drop", other, "--drop", "split"]),
        "in B": (["X.csv", "side.csv"], ADJUST),
        "own file": (["X.csv", "side.csv", "--covariates", "Z.csv"], []),
        "store": (["X.zarr", "plain.csv"], ADJUST),
    }[way]
    found = solve(*inputs, *options, "--target", target, "--loss", loss, *FIT, "--out", "m.zarr")
    expected = l1dist.lasso(X, b, 2.0, covariates=Z, loss=loss, fit_intercept=True)
    assert found["objective"] == pytest.approx(expected.objective, rel=1e-6)
    assert found["covariates"] == pytest.approx(
        dict(zip(Z, expected.covariate_x, strict=True)), abs=1e-4
    )
    assert xr.open_zarr("m.zarr").format_version == 2
    values, said = predictions(command, "m.zarr", *inputs)
    np.testing.assert_allclose(values, l1dist.predict(expected, X, Z), atol=1e-4)
    if loss == "logistic":
        assert found["classes"] == ["normal", "tumour"]
        assert f"AUC {roc_auc_score(KIND, values):.6g}" in said
    else:
        assert f"R² {r2_score(Y, values):.6g}" in said


def test_a_model_with_covariates_is_never_applied_without_them(solve, command):  # noqa: F811
    solve("X.csv", "side.csv", "--target", "y", *ADJUST, *FIT, "--out", "m.npz")
    l1dist.ingest(X, "X.zarr")
    for data in "X.csv", "X.zarr":
        status, _, err = command("predict", "m.npz", data)
        assert status == 2 and "'age'" in err


def test_a_split_chooses_refits_and_tests(solve):  # noqa: F811
    l1dist.ingest(X, "X.zarr")
    fitted, test = SIDE.split != "test", SIDE.split == "test"
    marks = SIDE.split[fitted]
    cv = [(np.flatnonzero(marks == "train"), np.flatnonzero(marks == "Val"))]
    expected = l1dist.select(X[fitted], Y[fitted], cv=cv, covariates=Z[fitted], fit_intercept=True)
    score = r2_score(Y[test], l1dist.predict(expected, X[test], Z[test]))
    for inputs in ["all.csv", "--drop", "kind"], ["X.csv", "side.csv"], ["X.zarr", "plain.csv"]:
        found = solve(*inputs, "--target", "y", *ADJUST, "--split", "split", "--fit-intercept")
        assert (found["lam"], found["rows"]) == (pytest.approx(expected.lam), fitted.sum())
        assert found["test"]["r2"] == pytest.approx(score, abs=1e-5)


def test_a_path_with_classes_and_covariates(command):  # noqa: F811
    posed = "X.csv", "side.csv", "--target", "kind", "--loss", "logistic", *ADJUST, "--lams", "4,2"
    found = json.loads(command("path", *posed, "--json", "--out", "p.zarr")[1])
    expected = l1dist.lasso_path(X, KIND, [4.0, 2.0], loss="logistic", covariates=Z)
    np.testing.assert_allclose(found["covariates"]["age"], expected.covariate_x[:, 0], atol=1e-5)
    values, _ = predictions(command, "p.zarr", "X.csv", "--covariates", "Z.csv")
    np.testing.assert_allclose(values, l1dist.predict(expected, X, Z), atol=1e-4)
    assert command("path", *posed, "--out", "p.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("p.csv")["age"], found["covariates"]["age"])


def test_a_store_keeps_the_names_of_its_classes(solve, command):  # noqa: F811
    X.assign(kind=KIND).to_csv("kind.csv", index=False)
    assert command("ingest", "kind.csv", "a.zarr", "--target", "kind", "--loss", "logistic")[0] == 0
    l1dist.ingest(X, "b.zarr", KIND, loss="logistic")
    for store in "a.zarr", "b.zarr":
        assert solve(store, "--loss", "logistic", *FIT)["classes"] == ["normal", "tumour"]
        assert l1dist.lasso(store, lam=2, loss="logistic").classes.tolist() == ["normal", "tumour"]


def test_refusals_name_the_cause_and_their_advice_works(solve, command):  # noqa: F811
    X.assign(kind=KIND, age=SIDE.age.mask(SIDE.index < 3)).to_csv("gaps.csv", index=False)
    posed = ["gaps.csv", "--target", "kind", "--covariate", "age", *FIT]
    for advice in "--loss logistic", "--drop-missing":
        status, _, err = command("solve", *posed)
        assert status == 2 and err.rstrip().endswith(advice)
        posed += advice.split()
    assert solve(*posed)["rows"] == M - 3
    for options, message in [
        (["--target", "split", "--loss", "logistic"], "has 3: 'Val', 'test', 'train'"),
        (["--target", "y", "--split", "sex"], "not 'F', 'M'"),
        (["--target", "y", "--covariate", "agee"], "did you mean 'age'"),
        (["--target", "y", "--min-maf", 0.1], "only to genotypes"),
    ]:
        status, _, err = command("solve", "X.csv", "side.csv", *options, *FIT)
        assert status == 2 and message in err


def test_a_class_that_the_model_never_saw_is_not_scored(solve, command):  # noqa: F811
    X.assign(kind=KIND).to_csv("kind.csv", index=False)
    X.assign(kind=KIND.mask(KIND.index < 5, "unsure")).to_csv("new.csv", index=False)
    solve("kind.csv", "--target", "kind", "--loss", "logistic", *FIT, "--out", "m.zarr")
    with pytest.warns(UserWarning, match="unsure"):
        from l1dist._api.fitted import fitted
        from l1dist._cli.new_rows import predicted

        keywords = {"storage_options": None, "transpose": None, "covariates": None}
        observed = predicted(fitted("m.zarr"), ["new.csv"], keywords, None).observed
    np.testing.assert_array_equal(observed, np.where(KIND.index < 5, np.nan, KIND == "tumour"))


def test_the_leukemia_example_of_the_manual(data, solve, command):  # noqa: F811
    options = "--loss", "logistic", "--select", "cv", "--fit-intercept", "--out", "model.zarr"
    assert solve(data / "ALLAML.mat", *options)["classes"] == [1, 2]
    values, said = predictions(command, "model.zarr", data / "ALLAML.mat")
    assert values.shape == (72,) and ((values > 0) & (values < 1)).all() and "AUC 1," in said
