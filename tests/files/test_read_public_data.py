"""The public data sets have their published shapes and values."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_svmlight_file

from l1dist._files.data import read_data
from l1dist._files.graphs import read_graph
from l1dist._files.options import ReadOptions


def test_diabetes_least_squares_has_the_published_norm(data):
    read = read_data(data / "diabetes.data")
    A = read.A - read.A.mean(axis=0)
    x = np.linalg.lstsq(A / np.linalg.norm(A, axis=0), read.b)[0]
    assert read.A.shape == (442, 10)
    assert np.abs(x).sum() == pytest.approx(3459.98, abs=0.005)


def test_prostate_least_squares_has_the_published_coefficients(data):
    read = read_data(data / "prostate.data", options=ReadOptions(target="lpsa"))
    A, train = read.A[:, :8], read.A[:, read.names.index("train")] == 1
    A = np.column_stack([np.ones(97), (A - A.mean(axis=0)) / A.std(axis=0, ddof=1)])
    x = np.linalg.lstsq(A[train], read.b[train])[0]
    assert_allclose(x, [2.46, 0.68, 0.26, -0.14, 0.21, 0.31, -0.29, -0.02, 0.27], atol=0.005)


@pytest.mark.parametrize(
    ("name", "target", "shape"),
    [("eyedata.csv", "y", (120, 200)), ("gasoline.csv", "octane", (60, 401))],
)
def test_tables_from_r(data, name, target, shape):
    read = read_data(data / name, options=ReadOptions(target=target))
    frame = pd.read_csv(data / name, index_col=0)
    assert read.A.shape == shape
    assert_allclose(read.b, frame.pop(target), rtol=1e-15)
    assert_allclose(read.A, frame, rtol=1e-15)
    assert read.names == list(frame)


def test_leukemia(data):
    read = read_data(data / "ALLAML.mat")
    assert read.A.shape == (72, 7129) and read.b.dtype == np.float64
    assert np.unique(read.b, return_counts=True)[1].tolist() == [47, 25]


def test_reuters(data):
    read = read_data(data / "reuters.trn.bz2")
    A, b = load_svmlight_file(str(data / "reuters.trn.bz2"))
    assert read.A.shape == (7770, 8315) and (np.diff(read.A.indptr) == 0).sum() == 159
    assert (read.A - A).count_nonzero() == 0
    assert_array_equal(read.b, b)


@pytest.mark.parametrize("name", ["LFAT5", "full", "karate", "skew_int32", "west0067"])
def test_matrix_market(data, name):
    path = data / "mtx" / f"{name}.mtx"
    A, expected = read_data(path, need_b=False).A, scipy.io.mmread(path)
    assert_array_equal(sp.coo_array(A).toarray(), sp.coo_array(expected).toarray())


def test_graphs(data):
    web, _ = read_graph(data / "cs-stanford.mat")
    dangling = (web.sum(axis=1) == 0).sum()
    assert (web.shape[0], web.nnz, web.trace(), dangling) == (9914, 36_854, 1299, 2861)
    votes, labels = read_graph(data / "Wiki-Vote.txt")
    assert (len(labels), votes.sum(), labels.dtype) == (7115, 103_689, np.int64)
    expected = np.unique(np.loadtxt(data / "Wiki-Vote.txt", dtype=int), axis=0)
    assert_array_equal(labels[np.transpose(votes.nonzero())], expected)
