"""Folders, structs, R's files and single-cell data, against the libraries that write them."""

import gzip
import io
import pickle
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rdata
import scipy.io
import scipy.sparse as sp
from samples import MIXED, SHUFFLE, X, Y, assert_fits, encoded

import l1dist
from l1dist._files.data import read_data

TABLE = X.assign(y=Y).reset_index(drop=True)


def test_a_folder_of_parts_is_read_in_the_order_of_their_numbers(fit, command):
    Path("parts").mkdir(), Path("parts/_SUCCESS").touch(), np.savetxt("y.txt", Y)
    for k in range(16):
        X.reset_index(drop=True)[5 * k : 5 * k + 5].to_parquet(f"parts/part.{k}.parquet")
    assert_fits(fit("parts y.txt"), X, Y)
    assert command("ingest parts A.zarr --b y.txt")[0] == 0
    assert_fits(fit("A.zarr"), X, Y)
    TABLE.to_parquet("parts/stray.parquet")
    assert "only one has the column 'y'" in command("solve parts y.txt --lam 1")[2]


def test_a_partitioned_folder_gives_its_keys_as_columns(fit):
    MIXED.to_parquet("parts", partition_cols=["town", "grade"])
    assert_fits(fit("parts --dummies --categorical grade"), *encoded())


def test_feather_and_arrow_streams(fit):
    TABLE.to_feather("file")
    with pa.ipc.new_stream("stream", pa.table(TABLE).schema) as writer:
        writer.write(pa.table(TABLE))
    for name in "file", "stream":
        assert_fits(fit(name), X, Y)


def test_structs(fit, command):
    problem = {"name": "HB/x", "A": sp.csc_array(X), "b": Y.values, "id": 7, "aux": {"x": [1.0]}}
    scipy.io.savemat("p.mat", {"Problem": problem}, do_compression=True)
    with h5py.File("p73.mat", "w", userblock_size=512) as file:
        for name, values in ("A", X.values.T), ("b", Y.values[None]), ("id", [[7.0]]):
            file.create_dataset(f"Problem/{name}", data=values).attrs["MATLAB_class"] = b"double"
    for arguments in "p.mat", "p73.mat", "p.mat --variable Problem.A --target b":
        assert_fits(fit(arguments), X, Y)
    halves = {
        "train": {"X": X.values, "y": Y.values},
        "test": {"X": X.values, "y": -Y.values[::-1]},
    }
    scipy.io.savemat("two.mat", halves)
    assert "'train.X'; choose one with --variable" in command("solve two.mat --lam 1")[2]
    assert_fits(fit("two.mat --variable train.X"), X, Y)


def test_a_lone_array_gives_its_target_by_number(fit):
    np.savez("one.npz", TABLE.values[:, ::-1])
    scipy.io.savemat("one.mat", {"data": TABLE.values[:, ::-1]})
    for name in "one.npz", "one.mat":
        assert_fits(fit(f"{name} --target 0"), X, Y)


def test_rows_with_nan_are_dropped_from_arrays(fit):
    holed = X.mask(X.p.iloc[0] == X).values
    for form in np.array, sp.csc_array:
        scipy.io.savemat("m.mat", {"A": form(holed), "b": Y.mask(Y.index == "s1").values})
        assert_fits(fit("m.mat --drop-missing"), X[2:], Y[2:])


def test_r_files(fit):
    frame = MIXED.astype({"town": object}).set_axis(MIXED.index.astype(object))
    frame = frame.set_axis(frame.columns.astype(object), axis=1)
    frame["grade"] = pd.Categorical(frame.grade.astype(str).to_numpy(object))
    rdata.write_rds("frame.rds", frame), rdata.write_rda("frame.RData", {"towns": frame})
    for name in "frame.rds", "frame.RData":
        assert_fits(fit(f"{name} --dummies"), *encoded())
    pair = {"x": X.values, "y": Y.values}
    rdata.write_rda("pair.RData", pair, compression="xz"), rdata.write_rds("list.rds", pair)
    rdata.write_rda("list.RData", {"example": pair}, file_format="ascii")
    rdata.write_rds("x.rds", X.values), rdata.write_rds("y.rds", Y.values)
    for arguments in "pair.RData", "list.rds", "list.RData", "x.rds y.rds":
        assert_fits(fit(arguments), X, Y)


def test_tenx(fit):
    counts, genes = sp.csc_array((10 * X.abs()).astype(int).values.T), ["p", "q", "p"]
    Path("run").mkdir(), scipy.io.mmwrite(matrix := io.BytesIO(), counts)
    Path("run/GSM1_matrix.mtx.gz").write_bytes(gzip.compress(matrix.getvalue()))
    Path("run/GSM1_barcodes.tsv").write_bytes("\r\n".join(X.index).encode("utf-8-sig"))
    Path("run/GSM1_genes.tsv").write_text("".join(f"E{k}\t{g}\n" for k, g in enumerate(genes)))
    with h5py.File("run.h5", "w") as file:
        group = file.create_group("matrix")
        group.update(data=counts.data, indices=counts.indices, indptr=counts.indptr, shape=(3, 80))
        group["barcodes"], group["features/name"] = np.array(X.index, "S"), np.array(genes, "S")
    Y.iloc[SHUFFLE].to_csv("y.csv")
    A = counts.toarray().T
    for name in "run", "run.h5":
        assert_fits(fit(f"{name} y.csv"), A, Y)
        assert_fits(fit(f"{name} --target q"), A[:, [0, 2]], A[:, 1])
        assert read_data(name, need_b=False).names == ["p", "q", "p.1"]


@pytest.mark.filterwarnings("ignore")
def test_anndata(fit, command):
    with pd.option_context("future.infer_string", False):
        obs = pd.DataFrame({"age": Y.values, "kind": ["a", "b"] * 40}, list(X.index))
        cells = anndata.AnnData(sp.csr_matrix(X.values), obs, pd.DataFrame(index=list(X)))
        cells.layers["twice"] = 2 * X.values
        cells.write_h5ad("cells.h5ad"), cells.write_zarr("cells.zarr")
    Y.iloc[SHUFFLE].to_csv("y.csv")
    for arguments in "cells.h5ad --target age", "cells.zarr --target age", "cells.h5ad y.csv":
        assert_fits(fit(arguments), X, Y)
    assert_fits(fit("cells.h5ad --target age --variable twice"), 2 * X, Y)
    assert "obs has 'age'" in command("solve cells.h5ad --lam 1")[2]
    assert "'a' is not a number" in command("solve cells.h5ad --lam 1 --target kind")[2]
    expected = l1dist.lasso(X, Y, 0.5)
    for A, b in (cells, "age"), (l1dist.ingest(cells, "A.zarr", target="age"), None):
        result = l1dist.lasso(A, b, 0.5)
        assert result.objective == pytest.approx(expected.objective)
        assert result.feature_names == list(X)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "way_out"),
    [
        (saved(TABLE.to_stata), "read_stata"),
        (saved(TABLE.to_orc), "read_orc"),
        (saved(TABLE.to_json), "read_json"),
        (pickle.dumps(TABLE), "pickle"),
        (b"$FL2@(#) IBM SPSS", "read_spss"),
        (b"% iris\n@RELATION iris\n", "ARFF"),
        (b"<!DOCTYPE html>\n<html>", "raw file"),
        (b"Creator x\ngraph\n[\n node [ id 1 ]\n]\n", "l1dist pagerank"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(command, content, way_out):
    Path("data").write_bytes(content)
    status, _, err = command("solve data --lam 1")
    assert status == 2 and way_out in err


def test_public_files(fit, data):
    pair = rdata.read_rda(data / "tables/QuickStartExample.RData")
    assert_fits(fit(data / "tables/QuickStartExample.RData", 5), pair["x"], pair["y"].ravel())
    counts = scipy.io.mmread(data / "tenx/matrix.mtx.gz").toarray().T
    genes = pd.read_csv(data / "tenx/features.tsv.gz", sep="\t", header=None)[1]
    j = counts.sum(axis=0).argmax()
    record = fit(f"{data / 'tenx'} --target {genes[j]}", 200)
    assert_fits(record, np.delete(counts, j, 1), counts[:, j])
    with h5py.File(data / "10x_pbmc68k_reduced.h5ad") as file:
        record = fit(f"{file.filename} --target S_score", 10)
        assert_fits(record, file["X"][()], file["obs"]["S_score"])
