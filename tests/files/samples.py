"""A small table with every kind of column, and scikit-learn's answer for a frame."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

_RANDOM = np.random.default_rng(0)
NAMES = [f"s{i}" for i in range(80)]
X = pd.DataFrame(_RANDOM.standard_normal((80, 3)).round(4), NAMES, ["p", "q", "r"])
Y = (3 * X.p - X.r + 0.1 * _RANDOM.standard_normal(80)).round(4).rename("y")
SHUFFLE = _RANDOM.permutation(80)
MIXED = X.assign(
    town=_RANDOM.choice(["Ely", "St. Ives", "Bath, Avon", "none"], 80),
    grade=_RANDOM.choice([1, 2, 10], 80),
)
MIXED["y"] = Y + 2 * (MIXED.town == "Ely") - 3 * (MIXED.grade == 2)


def encoded(frame=MIXED, factors=("town", "grade")):
    frame = pd.get_dummies(frame.dropna(), columns=list(factors), prefix_sep="=", dtype=float)
    return frame.drop(columns="y"), frame.y


def reference(A, b, lam=0.5, weights=None):
    total = len(b) if weights is None else np.sum(weights)
    model = Lasso(lam / total, tol=1e-13, max_iter=10**6)
    return model.fit(np.asarray(A, float), np.asarray(b, float), weights)


def assert_fits(record, A, b, weights=None):
    """The record has the shape and the objective of this problem."""
    A, b, lam = np.asarray(A, float), np.asarray(b, float), record["lam"]
    model = reference(A, b, lam, weights)
    loss = np.sum((1 if weights is None else weights) * (b - model.predict(A)) ** 2) / 2
    assert record["shape"] == list(A.shape) and record["rows"] == len(A)
    assert record["objective"] == pytest.approx(loss + lam * np.abs(model.coef_).sum(), rel=1e-6)
