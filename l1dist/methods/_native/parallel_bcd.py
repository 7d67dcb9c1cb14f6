"""Block coordinate descent in which all blocks move at once, each where its columns live."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.working_set import NEAR
from l1dist._kernels.coordinate import Terms
from l1dist._matrices.columns import Columns
from l1dist._options import check_count
from l1dist._point import Point
from l1dist._subproblems.restricted import Restricted
from l1dist._typing import Array, Indices


@dataclass(frozen=True)
class ParallelBCD(Method):
    """Workers update their own column blocks at the same time; no column leaves its worker.

    Given the residual r, block p minimises  −rᵀAₚd + (σ/2)‖Aₚd‖² + penalty(xₚ + d)  and returns d
    and the m-vector Aₚd. These models add up to an upper bound on the objective if
    ‖ΣAₚd‖² ≤ σ·Σ‖Aₚd‖², which holds for σ = 1 on orthogonal blocks and for σ = P on any P blocks.
    So σ is raised until a step descends. Nesterov's momentum is kept while it descends too.

    Parameters
    ----------
    steps_per_scan : int
        Steps on the support and the candidates between two scans of all columns.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="parallel-bcd").x.round(6)
    array([2., 0.])
    """

    steps_per_scan: int = 8

    name = "parallel-bcd"
    solves = ("lasso",)
    max_iter = 10_000
    patience = 30

    def __post_init__(self) -> None:
        check_count("steps_per_scan", self.steps_per_scan)

    def _objection(self, problem: Lasso) -> str | None:
        return None if problem.matrix.cheap_columns else "needs the columns of A, not an operator"

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        x, residual, scan = run.start
        descent = _Descent(problem, run.tol, x, residual)
        while True:
            columns = np.unique(np.concatenate([x.columns, problem.pinned, scan.found.columns]))
            for _ in range(self.steps_per_scan):
                if not descent.step(columns) or run.expired():
                    break
            x, residual = descent.x, problem.model.residual(descent.x)
            descent.correct(residual)
            count = x.columns.size + max(problem.model.batch, x.columns.size // 2)
            scan = problem.scan(x, residual, count, NEAR * problem.lam)
            yield Iterate(x, residual, scan, free=columns.size)


class _Shared(NamedTuple):
    residual: Array
    sigma: float
    accuracy: float


def _update_block(
    columns: Columns, own: tuple[Array, Terms], shared: _Shared
) -> tuple[Array, Array]:
    """The block's new coefficients, and the change in Ax. Its model is a Lasso with λ/σ."""
    (y, terms), sigma = own, shared.sigma
    terms = terms._replace(thresholds=terms.thresholds / sigma, l2=terms.l2 / sigma)
    residual, start = shared.residual / sigma, np.clip(y, terms.lower, terms.upper)
    if (start == y).all():  # later steps correct an inexact one, so it needs only to descend
        block = Restricted(columns, residual, np.zeros(y.size))
        x = block.propose(terms, shared.accuracy, y, residual, columns.rmatvec(residual))
        image = columns.matvec(x - y)
        if image @ (residual - image / 2) + terms.decrease(y, x) > 0:
            return x, image
    block = Restricted(columns, columns.matvec(y) + residual, start)
    block.solve(terms, shared.accuracy)
    return block.x, columns.matvec(block.x - y)


class _Descent:
    """The coordinator's state: two sparse points, their residuals, and two numbers."""

    def __init__(self, problem: Lasso, tol: float, x: Point, residual: Array) -> None:
        self._problem, self._accuracy = problem, 0.01 * tol
        self.x, self.residual = x, residual
        self._previous, self._previous_residual = x, residual
        self._sigma, self._run_length = 1.0, 0

    def correct(self, residual: Array) -> None:
        """Take the true residual. The last one moves with it, or momentum would swell the error."""
        self._previous_residual = self._previous_residual + (residual - self.residual)
        self.residual = residual

    def step(self, columns: Indices) -> bool:
        """One descending step on `columns`; False if none can be found."""
        columns = np.unique(np.concatenate([columns, self.x.columns, self._previous.columns]))
        terms = self._problem.model.penalty.terms(columns, self._problem.lam)
        x, previous = self.x.at(columns), self._previous.at(columns)
        while True:
            momentum = self._run_length / (self._run_length + 3)
            y = x + momentum * (x - previous)
            at_y = self.residual + momentum * (self.residual - self._previous_residual)
            updates = self._problem.matrix.visit(
                _update_block,
                columns,
                lambda piece, y=y: (y[piece], terms.take(piece)),  # type: ignore[misc]
                _Shared(at_y, self._sigma, self._accuracy),
            )
            trial, images = np.concatenate([u[0] for u in updates]), [u[1] for u in updates]
            change = np.sum(images, axis=0)
            overlap = change @ change / (sum(image @ image for image in images) or 1.0)
            bounded = overlap <= self._sigma * (1 + 1e-9)
            if not bounded:
                self._sigma = min(1.1 * overlap, len(images))
            residual = at_y - change
            # The gain is formed from differences, as the objectives agree to many digits.
            gain = (self.residual - residual) @ (self.residual + residual) / 2
            gain += terms.decrease(x, trial)
            if gain > 0 or (bounded and not momentum):
                break
            self._run_length = 0
        self._previous, self._previous_residual = self.x, self.residual
        self.x, self.residual = Point.of(trial, columns), residual
        self._run_length += 1
        return bool((trial != x).any())
