"""A method whose iterates are no longer finite ends the run, and is never certified."""

from dataclasses import dataclass

import numpy as np
import pytest

import l1dist
from l1dist._core.method import Iterate, Method


@dataclass(frozen=True)
class Diverging(Method):
    value: float
    name = "diverging"
    solves = ("lasso", "bpdn", "basis_pursuit", "constrained_lasso")

    def _iterate(self, problem, run):
        m, n = problem.matrix.shape
        while True:
            yield Iterate(np.full(n, self.value), np.full(m, self.value), run.start.scan)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("problem", Diverging.solves)
def test_a_diverging_run_ends_at_once_with_its_last_good_point(problem, value):
    A = np.random.default_rng(0).standard_normal((10, 20))
    parameter = () if problem == "basis_pursuit" else (0.1,)
    with pytest.warns(l1dist.ConvergenceWarning):
        result = getattr(l1dist, problem)(A, A[:, 3], *parameter, method=Diverging(value))
    assert result.status is l1dist.Status.PRECISION_LIMIT
    assert result.iterations == 1 and not result.x.any()
