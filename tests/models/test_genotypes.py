"""Genotypes against bed-reader, pgenlib and PLINK 2, and against the same matrix as an array."""

import io
import shutil
import subprocess
from pathlib import Path

import bed_reader
import dask
import numpy as np
import pandas as pd
import pgenlib
import pytest
import xarray as xr
import zarr
from instances import dense_path
from test_cli import command, solve  # noqa: F401
from test_losses import assert_certified

import l1dist
from l1dist._api.sources import opened, recognise
from l1dist._kernels.coordinate import Terms
from l1dist._matrices.columns import RowFrame
from l1dist._plans import GramPlan
from l1dist.estimators import Lasso

M, N = 203, 150
RANDOM = np.random.default_rng(0)
CALLS = RANDOM.binomial(2, RANDOM.uniform(0.02, 0.9, N), (M, N)).astype(float)
CALLS[RANDOM.random((M, N)) < 0.03] = np.nan
CALLS[:, 5], CALLS[:, 6], CALLS[:, 8] = np.nan, 2, CALLS[:, 7]
IIDS, IDS = [f"{i:03d}" for i in range(M)], [f"rs{j}" for j in range(N)]
pytestmark = pytest.mark.filterwarnings("ignore:the best λ", "ignore:left out")


def imputed(calls):
    means = np.nansum(calls, axis=0) / np.maximum((~np.isnan(calls)).sum(axis=0), 1)
    return np.where(np.isnan(calls), means, calls)


G = imputed(CALLS)
Z = pd.DataFrame({"age": RANDOM.uniform(20, 70, M), "pc": RANDOM.standard_normal(M)}, IIDS)
Y = pd.Series(G[:, [0, 1, 2, 140]] @ [2, -2, 1, 1] + RANDOM.standard_normal(M), IIDS) + Z.age / 20
CASES = 1 * (Y.median() < Y)


def write(path, calls=CALLS, columns=slice(None), **properties):
    own = {"sid": np.array(IDS)[columns], "bp_position": 1 + np.arange(N)[columns]}
    count = own["sid"].size
    own |= {"allele_1": ["A"] * count, "allele_2": ["G"] * count, "chromosome": ["1"] * count}
    people = {"fid": ["f"] * len(calls), "iid": IIDS[: len(calls)]}
    bed_reader.to_bed(path, calls[:, columns].copy(), own | people | properties)
    return str(path)


@pytest.fixture
def bed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = Z.assign(height=Y, ill=1 + CASES).rename_axis("IID").reset_index()
    table.insert(0, "#FID", "f")
    table[::-1].to_csv("traits.tsv", sep="\t", index=False)
    return write(tmp_path / "all.bed")


def as_array(source, kept=None):
    data = recognise(source).data
    with opened(data if kept is None else data.of_people(kept), False) as matrix:
        return matrix.gather(np.arange(matrix.shape[1])).dense()


@pytest.mark.parametrize("people", [1, 2, 3, 4, 31, 64, 65, 130, M])
def test_the_matrix_is_bed_readers_for_any_count_and_choice_of_people(people, tmp_path):
    path = write(tmp_path / "a.bed", CALLS[:people])
    expected = imputed(bed_reader.open_bed(path).read(dtype="float64"))
    np.testing.assert_array_equal(as_array(path), expected)
    for share in 0.05, 0.5, 0.97:
        kept = np.random.default_rng(people).random(people) < share
        kept[-1] = True
        np.testing.assert_array_equal(as_array(path, kept), expected[kept])


@pytest.mark.parametrize("weights", [None, RANDOM.integers(0, 2, M) * 1.0, RANDOM.random(M)])
@pytest.mark.parametrize("centred", [False, True])
def test_every_kernel_against_numpy(bed, weights, centred):
    random, index = np.random.default_rng(1), np.random.default_rng(2).permutation(N)[:77]
    factors, w = random.uniform(0.5, 2, 77), np.ones(M) if weights is None else weights
    A = G[:, index] - centred * (w @ G[:, index] / w.sum())
    A *= np.sqrt(w)[:, np.newaxis] * factors
    with opened(recognise(bed).data, False) as matrix:
        columns = matrix.gather(index).transformed(RowFrame.of(weights, centred), factors)
    x, vectors = random.standard_normal((20, 77)), random.standard_normal((19, M))
    vectors *= 10.0 ** random.integers(-100, 100, (19, 1))
    vectors[0], vectors[1, 3], sizes = 0, 1e9 * vectors[1, 3], np.linalg.norm(vectors, axis=1)
    close = {"rtol": 1e-11, "atol": 1e-11}
    np.testing.assert_allclose(columns.matvec(x[0]), A @ x[0], **close)
    np.testing.assert_allclose(columns.images(x), x @ A.T, **close)
    np.testing.assert_allclose(columns.rmatvec(Y.values), Y.values @ A, **close)
    np.testing.assert_allclose(columns.squared_norms(), (A**2).sum(axis=0), **close)
    np.testing.assert_allclose(columns.gram(30), A[:, 30:].T @ A, **close)
    for start in 0, 30:
        single = columns.gram(start, GramPlan(single=True))
        np.testing.assert_allclose(single, A[:, start:].T @ A, rtol=1e-3, atol=0.1)
    values, margins, norms = columns.estimate(vectors)
    assert (np.abs(values - vectors @ A) <= np.outer(norms, margins)).all()
    assert (norms[2:] <= 2e-3 * sizes[2:]).all()
    point, residual, free = np.zeros(77), Y.values.copy(), np.full(77, np.inf)
    terms = Terms(np.ones(77), -free, free, 0.0)
    columns.sweep(columns.squared_norms(), terms, np.arange(77), point, residual)
    np.testing.assert_allclose(residual, Y.values - A @ point, **close)
    assert abs(A[:, -1] @ residual) <= 1 + 1e-9 and point.any()


MODELS = [
    {},
    {"fit_intercept": True, "standardize": True, "covariates": Z.values},
    {"fit_intercept": True, "sample_weight": RANDOM.uniform(0, 3, M), "l2": 1.0},
    {"positive": True, "penalty_weights": RANDOM.choice([0.5, 1, np.inf], N)},
]


@pytest.mark.parametrize("keywords", MODELS)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_answers_are_those_of_the_array(bed, loss, keywords):
    b = Y.values if loss == "squared" else 2.0 * CASES.values - 1
    result = l1dist.lasso(bed, b, 3.0, loss=loss, **keywords)
    assert_certified(result, G, b, 3.0, loss, **keywords)
    assert list(result.feature_names) == IDS
    found, expected = (l1dist.lasso_path(A, b, n_lams=20, loss=loss, **keywords) for A in (bed, G))
    assert found.converged.all()
    np.testing.assert_allclose(found.objective, expected.objective, rtol=2e-6)


@pytest.mark.parametrize("budget", ["1GB", "400kB"])
def test_a_wide_cohort_with_a_pool_and_without(tmp_path, budget):
    random = np.random.default_rng(3)
    calls = np.repeat(random.binomial(2, 0.3, (900, 1250)), 4, axis=1).astype(float)
    calls[random.random(calls.shape) < 0.1] = 1
    calls[random.random(calls.shape) < 0.01] = np.nan
    bed_reader.to_bed(tmp_path / "a.bed", calls)
    A = imputed(calls)
    b, options = A[:, ::50].sum(axis=1) + random.standard_normal(900), {"fit_intercept": True}
    with dask.config.set({"l1dist.coordinator-memory": budget}):
        path = l1dist.lasso_path(tmp_path / "a.bed", b, n_lams=12, lam_min_ratio=0.1, **options)
    residuals = b - path.intercept.values[:, np.newaxis] - dense_path(path, 5000) @ A.T
    assert path.converged.all() and path.nnz[-1] > 100
    np.testing.assert_allclose(np.abs(residuals @ A).max(axis=1), path.lam, rtol=1e-4)


def test_several_files_stores_and_workers(bed, client):
    parts = [write(f"chr{k}.bed", columns=s) for k, s in ((2, slice(40)), (10, slice(40, None)))]
    b, options = Y[20:], {"fit_intercept": True, "n_lams": 8, "cv": 3}
    expected = l1dist.select(G[20:], b.values, **options)
    store = l1dist.ingest(parts, "packed.zarr", Y.mask(np.arange(M) < 20), block_columns=16)
    assert zarr.open_group(store)["calls"].shape == (N, 51)
    for A, more in (parts, {}), ("chr*.bed", {"fan_out": True}), (store, {}), ("all", {}):
        found = l1dist.select(A, None if A is store else b, client=client, **options, **more)
        assert (found.lam, found.objective) == pytest.approx((expected.lam, expected.objective))
        assert not found.dual[:20].any() and found.variants["position"].tolist() == [
            *range(1, N + 1)
        ]


def test_a_damaged_packed_store_is_refused(bed):
    chunk = Path(l1dist.ingest(bed, "packed.zarr", Y)) / "calls/c/0/0"
    chunk.write_bytes(bytes([chunk.read_bytes()[0] ^ 4]) + chunk.read_bytes()[1:])
    with pytest.raises(l1dist.StoreError, match="checksum"):
        l1dist.lasso("packed.zarr", lam=1.0)


def test_the_stored_samples_open():
    folder = Path(__file__).parents[1] / "format-2"
    expected = [[0, 2, 1], [1, 1, 1], [2, 0, 0], [1, 1, 2], [1, 1, 1]]
    np.testing.assert_array_equal(as_array(folder / "packed.zarr"), expected)
    model = xr.open_zarr(folder / "genotype-result.zarr")
    ages = pd.DataFrame({"age": [30.0, 50, 40, 45, 60]}, [*"abcde"])
    z = expected @ model.x.values + ages.age * model.covariate_x.values + model.intercept.values
    found = l1dist.predict(folder / "genotype-result.zarr", folder / "packed.zarr", ages[::-1])
    np.testing.assert_allclose(found, 1 / (1 + np.exp(-z)))
    assert model.classes.values.tolist() == ["case", "control"] and model.x.values.any()


def test_pandas_arguments_are_joined_on_ids(bed):
    b = pd.concat([Y[3:], pd.Series({"stranger": 1.0})]).sample(frac=1, random_state=0)
    covariates, kept = Z.mask(Z.age > 65)[::-1], (np.arange(M) >= 3) & (Z.age <= 65)
    expected = l1dist.lasso(G[kept], Y[kept].values, 3.0, covariates=Z[kept].values)
    keyed = b.set_axis(pd.MultiIndex.from_product([["f"], b.index]))
    for target, more in (b, covariates), (keyed, covariates.rename_axis("IID").reset_index()):
        with pytest.warns(UserWarning, match=f"left out {M - kept.sum()} of {M} people: 3 have no"):
            result = l1dist.lasso(bed, target, 3.0, covariates=more)
        assert result.objective == pytest.approx(expected.objective)
    predictions = l1dist.predict(result, bed, covariates)
    np.testing.assert_allclose(predictions[kept], l1dist.predict(expected, G, Z)[kept], atol=1e-4)
    assert np.isnan(predictions[Z.age > 65]).all()
    np.testing.assert_allclose(
        Lasso(0.1).fit(bed, b).coef_, Lasso(0.1).fit(G[3:], Y[3:]).coef_, atol=1e-4
    )


@pytest.mark.parametrize(
    ("b", "message"),
    [
        (pd.Series(Y.values, range(1000, 1000 + M)), "no ID in common"),
        (pd.Series(Y.values), "only pandas' row numbers"),
        (pd.concat([Y, Y[:1]]), "repeats the IDs '000'"),
        (Y.values[1:], "202 rows, but there are 203 people"),
        (Y * np.nan, "nobody is left"),
        (None, "b is missing"),
    ],
)
def test_targets_that_cannot_be_joined(bed, b, message):
    with pytest.raises(l1dist.InputError, match=message):
        l1dist.lasso(bed, b, 1.0)


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        ("bed", lambda data: data[:-1], "7,652 bytes, but the 203 people"),
        ("bed", lambda data: data[:2] + b"\0" + data[3:], "old order"),
        ("bed", lambda data: b"chr1\t10\t20\n", "no PLINK .bed"),
        ("bim", lambda data: data.partition(b"\n")[2], "149 variants"),
        ("fam", lambda data: data.replace(b"001", b"000"), "repeats the IDs 'f 000'"),
        ("fam", lambda data: data.replace(b"001", b"xyz"), "on different people"),
    ],
)
def test_files_that_disagree(bed, suffix, change, message):
    other = Path(write("other.bed")).with_suffix(f".{suffix}")
    other.write_bytes(change(other.read_bytes()))
    with pytest.raises(l1dist.InputError, match=message):
        l1dist.lasso([bed, "other.bed"], Y, 1.0)


def test_prediction_on_another_cohort(bed):
    result = l1dist.lasso(bed, Y, 5.0, fit_intercept=True)
    calls, alleles = CALLS.copy(), np.array([["A", "G"]] * N)
    calls[:, 0], alleles[0], alleles[1] = 2 - calls[:, 0], ["G", "A"], ["A", "T"]
    order = np.delete(np.arange(N), 2)[::-1]
    other = write("other.bed", calls, order, allele_1=alleles[order, 0], allele_2=alleles[order, 1])
    usable = G.copy()
    usable[:, 1:3] = G[:, 1:3].mean(axis=0)
    with pytest.warns(UserWarning, match=r"1 are absent \('rs2'\) and 1 have other.*'rs1'"):
        found = l1dist.predict(result, other)
    np.testing.assert_allclose(found, usable @ result.x + result.intercept)
    path = l1dist.lasso_path(bed, Y, [50.0, 5.0], fit_intercept=True)
    with pytest.warns(UserWarning, match="absent"):
        np.testing.assert_allclose(l1dist.predict(path, other)[:, 1], found, atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        lambda t: t.to_csv(sep=" ", index=False, na_rep="-9"),
        lambda t: t.to_csv(sep="\t", index=False, header=False, na_rep="NA"),
        lambda t: t.drop(columns="FID").to_csv(index=False, lineterminator="\r\n"),
        lambda t: "#" + t.to_csv(sep="\t", index=False, na_rep="nan").replace("\t", " \t", 99999),
        lambda t: t.fillna(0).to_csv(sep=" ", index=False).replace("f ", "f\t"),
        lambda t: t.assign(ill=t.ill - 1).to_csv(index=False),
        lambda t: t.assign(ill=t.ill.map({1: "no", 2: "yes"})).to_csv(index=False),
    ],
)
def test_phenotype_tables_in_every_coding(bed, solve, text):  # noqa: F811
    table = pd.DataFrame({"FID": "f", "IID": IIDS, "ill": (1.0 + CASES).mask(np.arange(M) < 9)})
    Path("ill.txt").write_text(text(table[::-1]))
    found = solve(bed, "ill.txt", "--loss", "logistic", "--lam", 3)
    expected = l1dist.lasso(G[9:], CASES.values[9:], 3.0, loss="logistic")
    assert (found["rows"], found["objective"]) == (M - 9, pytest.approx(expected.objective))
    assert found["coefficients"]["rs0"] == pytest.approx(expected.x[0], abs=1e-4)


def test_the_whole_routine(bed, solve, command):  # noqa: F811
    marks = np.resize(["train", "train", "train", "val", "test"], M)
    table = pd.read_csv("traits.tsv", sep="\t", dtype={"IID": str})
    table.assign(split=marks[::-1]).to_csv("traits.tsv", sep="\t", index=False)
    Path("keep.txt").write_text("".join(f"f {iid}\n" for iid in IIDS[10:]))
    posed = bed, "traits.tsv", "--target", "height", "--covariate", "age", "--split", "split"
    filters = "--keep", "keep.txt", "--min-maf", 0.1, "--max-missing", 0.05, "--fit-intercept"
    outputs = "--out", "m.zarr", "--score-file", "scores.txt", "--plot", "m.png"
    found = solve(*posed, *filters, "--select", "cv", "--checkpoint", "c.zarr", *outputs)
    rows = (np.arange(M) >= 10) & (marks != "test")
    frequencies = imputed(CALLS[rows]).mean(axis=0) / 2
    passing = (np.abs(frequencies - 0.5) <= 0.4) & (np.isnan(CALLS[rows]).mean(axis=0) <= 0.05)
    expected = l1dist.select(
        *(G[rows], Y.values[rows]),
        cv=[[np.flatnonzero(marks[rows] == mark) for mark in ("train", "val")]],
        **{"covariates": Z.age.values[rows], "penalty_weights": np.where(passing, 1, np.inf)},
        **{"fit_intercept": True, "patience": 5},
    )
    assert (found["rows"], found["test"]["rows"]) == (rows.sum(), (marks[10:] == "test").sum())
    assert (found["lam"], found["objective"]) == pytest.approx((expected.lam, expected.objective))
    _, out, err = command("predict", "m.zarr", bed, "traits.tsv")
    predicted = pd.read_csv(io.StringIO(out), dtype={"row": str}).set_index("row").prediction
    np.testing.assert_allclose(
        predicted[IIDS], l1dist.predict(expected, G, Z.age.values), atol=1e-4
    )
    scores = pd.read_csv("scores.txt", sep="\t", index_col="ID")
    assert scores.BETA.to_dict() == pytest.approx(found["coefficients"]) and "R² 0." in err
    assert command("ingest", bed, "s.zarr", *filters[:6])[0] == 0
    assert recognise("s.zarr").cohort.people.iids == IIDS[10:]


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_plink_reproduces_the_genetic_predictions(bed, solve):  # noqa: F811
    solve(
        bed,
        "traits.tsv",
        "--target",
        "height",
        "--lam",
        3,
        "--score-file",
        "s.txt",
        "--out",
        "m.npz",
    )
    scoring = ["--score", "s.txt", "1", "2", "3", "header", "cols=+scoresums"]
    subprocess.run(["plink2", "--bfile", "all", *scoring], check=True, capture_output=True)
    theirs = pd.read_csv("plink2.sscore", sep="\t")["SCORE1_SUM"]
    np.testing.assert_allclose(l1dist.predict("m.npz", bed), theirs, rtol=1e-5, atol=1e-4)


def test_the_known_loci_of_the_mice(data, solve, tmp_path):  # noqa: F811
    mice, options = data / "mice/mouse_hs1940.bed", ("--fit-intercept", "--standardize")
    variants = pd.read_csv(mice.with_suffix(".bim"), sep="\t", header=None, index_col=1)
    found = solve(mice, "--select", "cv", "--n-lams", 25, *options)
    first = solve(mice, "--lam-ratio", 0.9, *options)["coefficients"]
    assert found["rows"] == 1410 and {*variants[0][[*first]]} == {17}
    assert (variants[0][[*found["coefficients"]]] == 17).any()
    table = pd.read_csv(data / "mice/mice_pheno.tsv", sep="\t", dtype=str)
    table.assign(y=1 * (table.CoatColour == "albino")).to_csv(
        tmp_path / "coat.tsv", sep="\t", index=False
    )
    found = solve(mice, tmp_path / "coat.tsv", "--loss", "logistic", "--lam-ratio", 0.2, *options)
    assert (found["rows"], pd.Series(found["coefficients"]).abs().idxmax()) == (1814, "rs6180537")


def test_the_plink_2_sample(data, solve, command, tmp_path):  # noqa: F811
    sample, store = data / "snpnet/sample.pgen", tmp_path / "sample.zarr"
    assert command("ingest", sample, store)[0] == command("info", store, "--verify")[0] == 0
    counts = np.empty((8000, 2000), np.int8)
    pgenlib.PgenReader(bytes(sample)).read_range(0, 8000, counts)
    np.testing.assert_array_equal(as_array(store), imputed(np.where(counts < 0, np.nan, counts).T))
    adjust = [word for name in ("age", "sex", "PC1", "PC2") for word in ("--covariate", name)]
    posed = store, sample.with_suffix(".phe"), *adjust, "--split", "split", "--fit-intercept"
    for options in ["QPHE"], ["BPHE", "--loss", "logistic"]:
        found = solve(*posed, "--n-lams", 30, "--target", *options)
        assert (
            found["coefficients"] and found["rows"] + found.get("test", {}).get("rows", 0) == 2000
        )
