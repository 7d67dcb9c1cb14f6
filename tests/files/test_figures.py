"""Figures stay legible, and do not suggest convergence where there is none."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import l1dist
import l1dist.plot


@pytest.mark.parametrize("sigma", [0.0, 0.5])
def test_an_infeasible_iterate_is_not_drawn_as_converged(sigma):
    A = np.random.default_rng(0).standard_normal((20, 40))
    result = l1dist.bpdn(A, A[:, 3] - A[:, 7], sigma=sigma, method="spgl1", history=True)
    drawn = l1dist.plot.convergence(result, ax=Figure().subplots()).lines[0].get_ydata()
    assert result.history["gap"][0] == 0  # x = 0 has the least norm, but does not fit
    assert drawn[0] > 1e-6 >= drawn[-1]


def test_names_are_not_written_over_each_other():
    b = np.zeros(40)
    b[[3, 4, 20, 21]] = 5, -5, 1.01, 1
    result = l1dist.lasso(pd.DataFrame(np.eye(40)).add_prefix("x"), b, lam=0.1)
    ax = l1dist.plot.solution(result, ax=Figure().subplots())
    assert {text.get_text() for text in ax.texts} == {"x3", "x4", "x20"}
