"""The short way for groups or joint targets on a matrix that is small, or tall and narrow.

As in `small`, the verdict is at least as strict as the driver's, and whatever it does not certify
goes the usual way.
"""

import time
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import issparse

from l1dist._api.groups import group_weights, numbered
from l1dist._api.small import FLOATS, MOST_CANCELLATION, certified_result
from l1dist._core.doubt import SLACK
from l1dist._core.problem import Certificate, GapKind
from l1dist._core.result import Result
from l1dist._execution.threads import serial_blas
from l1dist._kernels.blocks import Prices, block_slopes
from l1dist._matrices.blocks import Blocks
from l1dist._matrices.sparse_lines import for_a_kernel
from l1dist._plans import GramPlan, Layout, blocks_at_once, crosses_in_single, describe
from l1dist._subproblems.block_data import Crossed, Gathered, GatheredSparse
from l1dist._subproblems.small_blocks import Data, Found, OutgrewScans, solve_growing

KEYWORDS = frozenset(
    ("fit_intercept", "positive", "tol", "feature_groups", "joint", "penalty_weights")
)


def block_lasso(
    A: Any,
    b: Any,
    lam: float,
    *,
    relative: bool = False,
    fit_intercept: Any = False,
    positive: Any = False,
    tol: Any = 1e-6,
    feature_groups: Any = None,
    joint: Any = False,
    penalty_weights: Any = None,
) -> Result | None:
    started, flags = time.perf_counter(), (fit_intercept, positive, joint)
    sparse = type(A) is not np.ndarray and issparse(A) and A.format in ("csr", "csc")
    if not (sparse or (type(A) is np.ndarray and A.flags.forc)) or type(b) is not np.ndarray:
        return None
    if {*map(type, flags)} != {bool} or positive:
        return None
    if not (A.ndim == 2 and A.dtype in FLOATS and b.dtype.kind in "fiu"):
        return None
    if not (b.ndim == 1 + joint and len(b) == A.shape[0] and b.size and lam > 0):
        return None
    plain = {type(feature_groups), type(penalty_weights)} <= {np.ndarray, list, type(None)}
    unweighted = joint and penalty_weights is None
    if not (plain and (unweighted or feature_groups is not None)):
        return None
    (m, n), B = A.shape, np.array(b.reshape(len(b), -1).T, float, order="C")
    stored = (8, A.format == "csr", True) if sparse else (A.itemsize, A.flags.c_contiguous, False)
    way = blocks_at_once(layout := Layout(m, n, A.size, *stored), len(B))
    if way is None or not (isinstance(tol, float) and 0 < tol < 1):
        return None
    groups, weights = None, np.ones(n)
    if feature_groups is not None:
        labels, groups = numbered(feature_groups, n)
        weights = group_weights(penalty_weights, labels, groups)
    blocks = Blocks(n, 1, groups)
    if not (weights.min() > 0 and weights.max() < inf):
        return None
    lines = for_a_kernel(A, fit_intercept) if sparse else None
    if sparse and lines is None:
        return None

    def solve(way: str) -> tuple[Data, Found | None]:
        data: Data
        if way == "gram":
            data = Crossed(A, B.copy(), fit_intercept, single=crosses_in_single(layout, len(B)))
        else:
            data = (
                GatheredSparse(lines, B, fit_intercept)
                if lines
                else Gathered(A, B.copy(), fit_intercept)
            )
        try:
            return data, solve_growing(data, layout, blocks, weights, lam, relative, tol)
        except OutgrewScans:
            return solve("gram")
        except np.linalg.LinAlgError:  # of a block whose squares overflow
            return data, None

    with np.errstate(all="ignore"), serial_blas():  # the usual way names what is not finite
        data, found = solve(way)
    if found is None:
        return None
    (x, residual, z, lam, rounds, held, by_gram), whole = found, isinstance(data, Crossed)
    order, starts = blocks.columns(np.arange(weights.size)), np.append(0, np.cumsum(blocks.sizes))
    state = np.take(x, order, 1), np.take(z, order, 1), np.empty(x.shape)
    norms, slopes = block_slopes(starts, Prices(lam * weights, 0.0, False), *state)
    square, along = float(np.vdot(residual, residual)), float(np.vdot(data.b, residual))
    if not 1e-200 < square < 1e200:
        return None
    top = float((np.sqrt(np.add.reduceat((state[1] ** 2).sum(0), starts[:-1])) / weights).max())
    primal, scale = square / 2 + lam * float(weights @ norms), lam / max(top, lam)
    gap = 1 - scale * (along - scale * square / 2) / primal
    terms = float((np.abs(data.offsets) + np.abs(x) @ np.abs(data.means)).max())
    sure = abs(gap) <= tol and (slopes / weights).max() <= SLACK * lam * tol
    if not sure or terms > MOST_CANCELLATION * sqrt(square / b.size):
        return None
    residual *= scale
    x, intercept, y = (
        each.T if joint else each[0] for each in (x, data.offsets - x @ data.means, residual)
    )
    certificate = Certificate(primal, max(gap, 0.0), GapKind.DUALITY, y, sqrt(square), lam)
    plan = describe(GramPlan(data.single) if by_gram else None, whole=whole, viewed=whole)
    products = n / 2 + 3 * len(B) if whole else (2 * rounds + 3) * len(B) + held**2 / (2 * n)
    return certified_result(x, intercept, certificate, rounds, products, started, plan)
