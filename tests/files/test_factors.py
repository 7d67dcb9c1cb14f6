"""Factors, missing values and transposed tables, and the advice that leads to them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from samples import MIXED, SHUFFLE, X, Y, assert_fits, encoded

from l1dist._files import transposed
from l1dist._files.data import read_data
from l1dist._files.options import ReadOptions
from l1dist._files.streaming import stream_rows

HOLED = MIXED.assign(
    q=MIXED.q.mask(MIXED.index == "s3"),
    town=MIXED.town.mask(MIXED.index == "s70").mask(MIXED.index == "s3", "Only here"),
    y=MIXED.y.mask(MIXED.index == "s75"),
)
ALL = ReadOptions(dummies=True, categorical=("grade",), drop_missing=True)
WRITERS = {
    "pandas": HOLED.to_csv,
    "R": lambda path: HOLED.to_csv(path, sep=" ", na_rep="NA", index_label=False, quoting=2),
    "German Excel": lambda path: HOLED.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
    "UTF-16": lambda path: HOLED.to_csv(path, sep="\t", na_rep="?", encoding="utf-16"),
    "floats for levels": HOLED.astype({"grade": float}).to_csv,
    "workbook": lambda path: HOLED.to_excel(path, engine="openpyxl"),
    "parquet": HOLED.astype({"town": "category"}).to_parquet,
    "feather": HOLED.to_feather,
}


@pytest.mark.parametrize("form", [*WRITERS, "transposed", "transposed workbook"])
def test_every_form_is_encoded_as_pandas_does(tmp_path, monkeypatch, form):
    path, options = tmp_path / "table.xlsx", ALL
    if form in WRITERS:
        WRITERS[form](path)
    else:
        monkeypatch.setattr(transposed, "BLOCK_CHARACTERS", 1000)
        monkeypatch.setattr(transposed, "_READ_BYTES", 50)
        (HOLED.T.to_excel if "workbook" in form else HOLED.T.to_csv)(path)
        options = ReadOptions(**{**vars(ALL), "transpose": True})
    A, b = encoded(HOLED)
    data = read_data(path, options=options)
    assert data.names == list(A) and "left out 3 rows" in data.summary
    np.testing.assert_allclose(np.column_stack([data.A, data.b]), A.assign(y=b), rtol=1e-15)
    blocks = [rows for rows, _ in stream_rows(path, options=options, block_bytes=400)]
    assert max(map(len, blocks)) < 20
    assert_array_equal(np.concatenate(blocks), data.A)


def test_the_commands_take_the_options(fit, command):
    HOLED.T.to_csv("t.csv")
    options = "--dummies --categorical grade --drop-missing --transpose"
    assert_fits(fit(f"t.csv {options}"), *encoded(HOLED))
    assert command(f"path t.csv {options} --n-lams 2")[0] == 0
    status, _, err = command(f"ingest t.csv A.zarr {options}")
    assert status == 0 and "left out 3 rows" in err
    assert_fits(fit("A.zarr"), *encoded(HOLED))


def test_genes_in_rows(fit, command):
    genes = X.T.rename_axis("gene").reset_index()
    genes.insert(1, "Description", ["a kinase", "a channel", "unknown"])
    genes.assign(gene=[7157, 672, 1956], extra=1.0).to_csv("X.tsv", sep="\t", index=False)
    Y.iloc[SHUFFLE].to_csv("column.csv"), Y.iloc[SHUFFLE].to_frame().T.to_csv("row.csv")
    for b in "column.csv", "row.csv", "row.csv --target y":
        record = fit(f"X.tsv {b} --transpose --drop extra", lam=20)
        assert_fits(record, X, Y)
        assert list(record["coefficients"]) == ["7157", "1956"]
    assert command("solve X.tsv column.csv --lam 1")[2].endswith("give --transpose\n")
    np.savetxt("bare.txt", X.assign(y=Y).T), np.save("bare.npy", X.assign(y=Y).T)
    for name in "bare.txt", "bare.npy":
        assert_fits(fit(f"{name} --transpose --target 3"), X, Y)


def test_t_and_f_are_numbers_only_together(fit):
    flag = X.q > 0
    table = X.assign(flag=np.where(flag, "T", "F"), sex=["F"] * 70 + ["M"] * 10, y=Y + flag)
    table.to_csv("t.csv")
    assert_fits(fit("t.csv --drop sex"), X.assign(flag=flag), table.y)
    names = read_data("t.csv", options=ReadOptions(dummies=True)).names
    assert names == ["p", "q", "r", "flag", "sex=F", "sex=M"]


def test_text_with_a_value_for_nearly_every_row_is_an_id(fit):
    table = X.assign(who=[None, "twin", "twin", *X.index[3:]], y=Y)
    table.to_csv("t.csv", index=False)
    record = fit("t.csv --dummies --drop-missing")
    assert_fits(record, X, Y)
    assert "IDs: 'who'" in record["said"]
    assert fit("t.csv --categorical who --drop-missing")["shape"] == [79, 3 + 78]


def spoilt(column, row, cell):
    table = X.assign(y=Y).astype(object)
    table.loc[f"s{row}", column] = cell
    return table


@pytest.mark.parametrize(
    ("table", "options", "causes"),
    [
        (HOLED, "", ["'q': missing", "'town'.*factor of 5", "'y': missing"]),
        (HOLED.assign(who=HOLED.index), "--drop-missing", ["'town'", "'who'.*ID"]),
        (spoilt("y", 78, "NA"), "", ["line 80, column 'y': missing"]),
        (spoilt("q", 78, "1.5x"), "--dummies", ["line 80, column 'q': '1.5x'"]),
        (spoilt("q", 2, "inf").assign(r=np.nan), "--drop-missing", ["infinite", "'r': missing"]),
        (spoilt("p", 1, "?").assign(r=np.nan), "", ["'p': missing", "'r': missing"]),
        (X.assign(y=Y, late=[None] * 70 + ["a", "b"] * 5), "", ["line 72, column 'late'"]),
        (X.assign(y=Y, code=["1"] * 65 + ["x"] * 15), "", ["'code'"]),
        (X.assign(y=Y, **{"Bob's  id": X.index}), "", ["Bob"]),
        (X.assign(y=Y).T, "--target y", ["'y' is one of its rows"]),
        (HOLED.T, "--transpose", ["column 5, row 'q': missing", "row 'town'"]),
    ],
)
def test_a_refusal_names_every_fault_and_its_advice_works(command, table, options, causes):
    table.to_csv("t.csv")
    status, _, err = command(f"solve t.csv --lam 1 {options}")
    assert status == 2 and all(re.search(cause, err) for cause in causes), err
    assert "--drop 'y'" not in err
    advice = err.rpartition("To go on, give")[2]
    assert command(f"solve t.csv --lam 1 {options} {advice}")[0] == 0


def test_the_faults_of_both_files_are_told_together(command):
    MIXED.drop(columns="y").to_csv("X.csv"), HOLED.y.to_csv("y.csv")
    err = command("solve X.csv y.csv --lam 1")[2]
    assert "in y.csv, line 77" in err and "'town'" in err
    assert command("solve X.csv y.csv --lam 1" + err.rpartition("give")[2])[0] == 0


def test_no_option_is_advised_where_none_helps(command):
    for table in MIXED.assign(y=MIXED.town).drop(columns="town"), X.assign(y=np.nan):
        table.to_csv("t.csv")
        status, _, err = command("solve t.csv --lam 1")
        assert status == 2 and "column 'y'" in err and "--" not in err


@pytest.mark.parametrize(
    ("name", "target", "options"),
    [
        ("Hitters", "Salary", "--dummies --drop-missing"),
        ("Auto", "mpg", "--dummies --drop-missing"),
        ("Boston", "medv", ""),
    ],
)
def test_public_tables(fit, command, data, name, target, options):
    path = Path(data, "tables", f"{name}.csv")
    frame = pd.read_csv(path, na_values="?").drop(columns=["Unnamed: 0", "name"], errors="ignore")
    frame = pd.get_dummies(frame.dropna(), dtype=float)
    assert_fits(
        fit(f"{path} --target {target} {options}", 50), frame.drop(columns=target), frame[target]
    )
    if options:
        advice = command(f"solve {path} --target {target} --lam 1")[2].rpartition("give")[2]
        assert_fits(
            fit(f"{path} --target {target} {advice}", 50), frame.drop(columns=target), frame[target]
        )
