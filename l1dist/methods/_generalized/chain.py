"""The direct method for A = I and a B of first differences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1dist._core.method import Iterate, Method, Run
from l1dist._kernels.fusion import fuse_chain
from l1dist.methods._generalized.outliers import bridged
from l1dist.methods._generalized.problem import GeneralizedLasso

_GROSS = 1e6


def is_chain(B: Any) -> bool:
    """Whether each row is zero or c·(eⱼ₊₁ − eⱼ). Order, c, gaps and repeats are all free."""
    if not np.isin(np.diff(B.indptr), (0, 2)).all():
        return False
    adjacent = (B.indices[1::2] == B.indices[::2] + 1).all()
    return bool(adjacent and (B.data[1::2] == -B.data[::2]).all())


@dataclass(frozen=True)
class Chain(Method):
    """One forward and one backward pass give x, and the residual's running sum gives u."""

    name = "chain"
    solves = ("generalized_lasso",)
    exact = True

    def _objection(self, problem: GeneralizedLasso) -> str | None:
        if problem.identity and is_chain(problem.B):
            return None
        return "needs A=None, no weights or intercept, and first differences for B"

    def _iterate(self, problem: GeneralizedLasso, run: Run) -> Iterator[Iterate]:
        B, b, lam = problem.B, problem.model.b, problem.lam
        links, factors = B.indices[::2], B.data[1::2]
        strengths = np.bincount(links, np.abs(factors), b.size - 1)
        level = np.median(b)
        centred, local = b - level, 0.0
        sizes = np.abs(centred)
        # No link carries more than this, and a larger cost would only swamp b in the sums.
        costs = np.minimum(lam * strengths, 2 * sizes.sum())
        if sizes.max() > _GROSS * costs.mean():
            centred, local, level = bridged(b, costs)  # type: ignore[assignment]
        x = fuse_chain(centred, costs)
        jumps = np.sign(np.diff(x))
        flows = np.where(jumps == 0, np.cumsum(x - centred)[:-1], jumps * costs)
        u = np.zeros(B.shape[0])
        u[np.diff(B.indptr) > 0] = np.sign(factors) * flows[links] / strengths[links]
        yield problem.iterate((x - local) + level, B.T @ u, u)
