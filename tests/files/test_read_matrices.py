"""Matrix files, against the libraries that write them."""

import gzip
import io
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sklearn.datasets import dump_svmlight_file

from l1dist import InputError
from l1dist._files import limits
from l1dist._files.data import read_data
from l1dist._files.options import ReadOptions
from l1dist._files.streaming import stream_rows

A = np.array([[1, 0, 0.1], [0, 0, 0], [0, -2, 0], [4, 0, 1 / 3]])
B = np.array([1.0, -1, 2.5, 0])
BANNER = "%%MatrixMarket matrix "


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def test_npy_is_mapped_and_keeps_its_type(tmp_path):
    np.save(tmp_path / "A.npy", A.astype(np.int8))
    np.save(tmp_path / "b.npy", B[:, None])
    data = read_data(tmp_path / "A.npy", tmp_path / "b.npy")
    assert isinstance(data.A, np.memmap) and data.A.dtype == np.int8
    assert_array_equal(data.b, B)
    assert stream_rows(tmp_path / "A.npy") is None
    (tmp_path / "A.gz").write_bytes(gzip.compress((tmp_path / "A.npy").read_bytes()))
    data = read_data(tmp_path / "A.gz", options=ReadOptions(target="0", drop=("2",)))
    assert (data.A.tolist(), data.b.tolist()) == ([[0], [0], [-2], [0]], [1, 0, 0, 4])


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_saved_sparse(tmp_path, form):
    sp.save_npz(tmp_path / "A.npz", sp.coo_array(A).asformat(form))
    read = read_data(tmp_path / "A.npz", need_b=False).A
    assert read.format == "csc"
    assert_array_equal(read.toarray(), A)


@pytest.mark.parametrize(
    "variables", [{"X": A, "Y": B}, {"A": A, "x": A[0], "b": B, "y": -B}, {"data": A, "y": B}]
)
def test_variables_are_found(tmp_path, variables):
    np.savez(tmp_path / "data.npz", **variables)
    sparse = {name: sp.csc_array(np.atleast_2d(value)) for name, value in variables.items()}
    scipy.io.savemat(tmp_path / "data.mat", {**sparse, "note": "text"})
    for name in ("data.npz", "data.mat"):
        data = read_data(tmp_path / name)
        assert_array_equal(dense(data.A), A)
        assert_array_equal(data.b, B)


def test_other_variables_are_asked_for(tmp_path):
    np.savez(tmp_path / "data.npz", P=A, Q=2 * A, r=B)
    with pytest.raises(InputError, match="--variable"):
        read_data(tmp_path / "data.npz")
    data = read_data(tmp_path / "data.npz", options=ReadOptions(variable="q", target="R"))
    assert_array_equal(data.A, 2 * A)
    assert_array_equal(data.b, B)


@pytest.mark.parametrize("sparse", [False, True])
def test_mat_73(tmp_path, sparse):
    with h5py.File(tmp_path / "data.mat", "w", userblock_size=512) as file:
        if sparse:
            group, matrix = file.create_group("A"), sp.csc_array(A)
            group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr)
            group.attrs["MATLAB_sparse"] = np.uint64(len(A))
        else:
            file["A"] = A.T
        file["b"] = B[None]
        for name in file:
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    data = read_data(tmp_path / "data.mat")
    assert_array_equal(dense(data.A), A)
    assert_array_equal(data.b, B)


@pytest.mark.parametrize("form", [np.array, sp.coo_array])
@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("kind", [float, int])
def test_matrix_market(tmp_path, form, sign, kind):
    matrix = (9 * np.random.default_rng(0).normal(size=(4, 4))).astype(kind)
    matrix = matrix + sign * matrix.T
    symmetry = ["general", "symmetric", "skew-symmetric"][sign]
    scipy.io.mmwrite(tmp_path / "A.mtx", form(matrix), symmetry=symmetry)
    assert_array_equal(dense(read_data(tmp_path / "A.mtx", need_b=False).A), matrix)


@pytest.mark.parametrize("zero_based", [False, True])
@pytest.mark.parametrize("extras", [{}, {"comment": "note", "query_id": [1, 1, 2, 2]}])
def test_svmlight(tmp_path, zero_based, extras):
    path, matrix = tmp_path / "data", A.round(3)[[1, 2, 0, 3]]
    dump_svmlight_file(matrix, B, str(path), zero_based=zero_based, **extras)
    data = read_data(path)
    assert_array_equal(data.A.toarray(), matrix)
    assert_array_equal(data.b, B)
    assert [rows.shape[1] for rows, _ in stream_rows(path, block_bytes=1)] == [0, 2, 3, 3]
    assert read_data(path, options=ReadOptions(n_columns=7)).A.shape == (4, 7)


def saved(save, *args, **kwargs):
    save(file := io.BytesIO(), *args, **kwargs)
    return file.getvalue()


def huge_hdf5(file):
    with h5py.File(file, "w") as root:
        root.create_dataset("A", (20_000, 20_000), float, chunks=True)


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def sparse_npz(**changes):
    parts = {"format": "csr", "shape": [1, 2], "data": [1.0], "indices": [0], "indptr": [0, 1]}
    return saved(np.savez, **parts | changes)


REFUSED = [
    ("1 1:2\n1 2:x\n", "line 2"),
    ("1 1:2\n1 2:nan\n", "line 2"),
    ("1 1:2\n1 2:1 3\n", "line 2"),
    ("1,2 1:2\n", "line 1"),
    ("1 3:2 1:1 3:4\n", "index 3 twice"),
    ("1 2000000000:1\n", "limit.*--n-columns"),
    (BANNER + "coordinate real general\n2 2 1\n1 1 1,5\n", "line 3"),
    (BANNER + "coordinate real general\n2 2 1\n0 1 1\n", "line 3"),
    (BANNER + "coordinate real general\n2 2 2\n1 1 1\n", "cut short"),
    (BANNER + "coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "more entries"),
    (BANNER + "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
    (BANNER + "coordinate complex general\n1 1 1\n1 1 1\n", "line 3"),
    (BANNER + "coordinate real general\n2000000000 2000000000 1\n1 1 1\n", "limit"),
    (BANNER + "coordinate real general\n2 2 9999999999999\n1 1 1\n", "limit"),
    (BANNER + "array real general\n9000 9000\n1\n", "cut short"),
    (npy_header((10**6, 10**6)), "cut short"),
    (gzip.compress(npy_header((10**6, 10**6)), mtime=0), "limit"),
    (saved(huge_hdf5), "too small|limit"),
    (sparse_npz(shape=[1, 10**10]), "limit"),
    (sparse_npz(indices=[5]), "damaged"),
    (saved(np.save, np.array([[{}]])), "pickled"),
    (saved(np.savez, A=np.array([[{}]])), "pickled"),
    (saved(np.savez, A=A, b=[1, np.nan, 2, 3]), r"entry \[1\]"),
    (saved(np.savez, A=A, b=B[:2]), "4 rows but variable 'b' has 2"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_refused_in_little_memory(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_data(tmp_path / "data", need_b=False)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("save", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_too_large_for_memory_can_still_be_streamed(tmp_path, monkeypatch, save):
    save(pd.DataFrame(np.ones((100, 2)), columns=["p", "y"]), tmp_path / "data")
    monkeypatch.setattr(limits, "memory_bytes", lambda: 1000)
    with pytest.raises(InputError, match="l1dist ingest"):
        read_data(tmp_path / "data")
    assert sum(rows.sum() for rows, _ in stream_rows(tmp_path / "data")) == 100
