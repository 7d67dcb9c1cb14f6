"""Files that go together are paired by the names that they carry."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import NAMES, SHUFFLE, X, Y, assert_fits

import l1dist

NUMBERS = 1000 + 7 * np.arange(80)


@pytest.mark.parametrize(
    ("label", "names", "options"),
    [
        (None, NAMES, ""),
        (None, range(80), ""),
        ("id", NAMES, ""),
        ("id", range(1, 81), ""),
        ("subject", NUMBERS, "--target y"),
        ("mouse", NAMES, "--drop mouse"),
        ("mouse", NAMES, "--dummies"),
        ("mouse", NUMBERS, "--drop mouse"),
        ("mouse", NUMBERS, "--row-names"),
    ],
)
def test_b_is_paired_by_name(fit, command, label, names, options):
    index = pd.Index(names, name=label)
    X.set_axis(index).to_csv("X.csv"), Y.set_axis(index).iloc[SHUFFLE].to_csv("y.csv")
    record = fit(f"X.csv y.csv {options}")
    assert_fits(record, X, Y)
    assert "paired by row name" in record["said"]
    if label != "mouse":
        assert command(f"ingest X.csv A.zarr --b y.csv {options}")[0] == 0
        assert_fits(fit("A.zarr"), X, Y)


def test_an_id_outranks_the_numbers_that_pandas_adds(fit):
    X.rename_axis("id").reset_index().to_csv("X.csv")
    Y.iloc[SHUFFLE].rename_axis("id").reset_index().to_csv("y.csv")
    assert_fits(fit("X.csv y.csv"), X, Y)


def test_rows_that_are_only_numbered_go_by_position(fit):
    Y.set_axis(range(1, 81)).to_csv("y.csv")
    for frame in X, X.reset_index(drop=True), X.set_axis(pd.RangeIndex(80, name="id")):
        frame.to_csv("X.csv")
        assert_fits(fit("X.csv y.csv"), X, Y)
    X.assign(rank=SHUFFLE + 1).to_csv("X.csv", index=False)
    assert_fits(fit("X.csv y.csv --drop rank"), X, Y)


@pytest.mark.parametrize(
    ("b", "message", "advice", "rows"),
    [
        (Y.rename({"s5": "typo"}).iloc[SHUFFLE], "lacks 's5'", "--drop-missing", X.index != "s5"),
        (Y.iloc[:0:-1], "lacks 's0'", "--drop-missing", X.index != "s0"),
        (Y.mask(Y.index == "s7").iloc[SHUFFLE], "missing", "--drop-missing", X.index != "s7"),
        (Y.add_prefix("other-"), "no row name", "--by-position", slice(None)),
        (Y.rename({"s5": "s6"}), "'s6' names several", "--by-position", slice(None)),
    ],
)
def test_names_that_do_not_match_are_refused(fit, command, b, message, advice, rows):
    X.to_csv("X.csv"), b.to_csv("y.csv")
    status, _, err = command("solve X.csv y.csv --lam 1")
    assert status == 2 and message in err and err.endswith(f"give {advice}\n")
    assert_fits(fit(f"X.csv y.csv {advice}"), X[rows], Y[rows])


def test_ids_are_not_paired_with_row_numbers_that_they_happen_to_meet(command):
    X.set_axis(pd.Index(SHUFFLE, name="id")).to_csv("X.csv")
    Y.reset_index(drop=True).to_csv("y.csv")
    status, _, err = command("solve X.csv y.csv --lam 1 --drop-missing")
    assert status == 2 and "--by-position" in err


def test_weights_starts_and_penalty_matrices_are_paired_by_name(fit, command):
    X.assign(y=Y.mask(Y.index == "s0")).to_csv("t.csv")
    A, b, table = X[1:], Y[1:], "t.csv --drop-missing"
    weights = pd.Series([1.0, 0, 90], X.columns, name="w")
    expected = l1dist.lasso(A, b, 0.5, fit_intercept=True, penalty_weights=weights).objective
    weights[::-1].to_csv("w.csv"), weights[::-1].to_frame().T.to_csv("row.csv", index=False)
    for name in "w.csv", "row.csv":
        assert fit(f"{table} --penalty-weights {name}")["objective"] == pytest.approx(expected)
    weights.rename({"q": "typo"}).to_csv("w.csv")
    status, _, err = command(f"solve {table} --lam 1 --penalty-weights w.csv")
    assert status == 2 and "lacks 'q'" in err and "no column 'typo'" in err

    counts = pd.Series(1.0 + np.arange(80) % 5, NAMES, name="w")
    counts.iloc[SHUFFLE].to_csv("named.csv"), np.savetxt("plain.txt", counts)
    for name in "named.csv", "plain.txt":
        assert_fits(fit(f"{table} --sample-weight {name}"), A, b, counts.values[1:])

    first = fit(f"{table} --out x.csv", lam=20)
    assert len(first["coefficients"]) == 2
    assert fit(f"{table} --x0 x.csv --max-iter 0", lam=20)["converged"]

    B = pd.DataFrame([[1.0, -1, 0], [0, 0, 5]], columns=X.columns)
    B.iloc[:, ::-1].to_csv("B.csv", index=False)
    expected = l1dist.generalized_lasso(A, b, B, 0.5, fit_intercept=True).objective
    assert fit(f"{table} --penalty-matrix B.csv")["objective"] == pytest.approx(expected)


def test_a_counting_id_is_no_predictor(fit):
    table = X.assign(id=range(1, 81), week=range(1, 81), y=Y)
    table.to_csv("t.csv", index=False)
    record = fit("t.csv")
    assert_fits(record, table.drop(columns=["id", "y"]), Y)
    assert "row names ('id')" in record["said"]
    assert_fits(fit("t.csv --no-row-names"), table.drop(columns="y"), Y)


def test_reading_options_reach_b_where_it_needs_them(fit):
    junk = "1,2\n3,4,5,6,7\n"
    Path("X.csv").write_text(junk + X.to_csv(index=False))
    for start in junk, "7\n8\n", "":
        Path("y.csv").write_text(start + Y.to_csv(index=False, header=False))
        assert_fits(fit("X.csv y.csv --skip-rows 2"), X, Y)
    for name, frame in ("X.xlsx", X), ("y.xlsx", Y.iloc[SHUFFLE]):
        with pd.ExcelWriter(name) as book:
            (2 * frame).to_excel(book, sheet_name="old"), frame.to_excel(book, sheet_name="new")
    assert_fits(fit("X.xlsx y.xlsx --sheet new"), X, Y)


def test_b_beside_a_matrix_without_names(fit, command):
    counts = pd.Series(1.0 + np.arange(80) % 5, NAMES)
    np.save("X.npy", X), Y.to_csv("y.csv"), counts.iloc[SHUFFLE].to_csv("w.csv")
    assert_fits(fit("X.npy y.csv --sample-weight w.csv"), X, Y, counts.values)
    Y.set_axis(pd.Index(NUMBERS, name="mouse")).to_csv("y.csv")
    np.save("two.npy", np.column_stack([NUMBERS, Y]))
    assert "--target" in command("solve X.npy y.csv --lam 1")[2]
    for arguments in "y.csv --row-names", "y.csv --drop mouse", "two.npy --target 1":
        assert_fits(fit(f"X.npy {arguments}"), X, Y)
