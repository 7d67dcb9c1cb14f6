"""Sequences of problems, each solved from the dual point and the active set of the last."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from l1dist._core.constrained import BasisPursuit
from l1dist._core.driver import Controls, Outcome, drive
from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.model import Model
from l1dist._core.result import Status
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._papers.pursuit import pools
from l1dist.methods._papers.pursuit.dual import Basis
from l1dist.methods._papers.pursuit.dual_runs import Pursuit
from l1dist.methods._papers.pursuit.segments import Knot, Segments

# By default ε is this share of the largest coefficient of the first solution.
_EPSILON = 0.1
# Where the support is large, only coefficients above this share of ε start the next solve.
_FIRM = 0.6
# Continuation halves λ down to this share of λ_max, and then solves basis pursuit itself.
_LAST_RATIO = 1e-3


@dataclass(frozen=True)
class _Resumed(Method):
    """Lets the driver judge a `Pursuit` whose basis the caller wants afterwards."""

    pursuit: Pursuit

    name = "bpdual"
    exact = True
    max_iter = patience = 1_000_000

    def _iterate(self, problem: Lasso | BasisPursuit, run: Run) -> Iterator[Iterate]:
        return self.pursuit.iterates(run)


def resume(
    problem: Lasso | BasisPursuit, basis: Basis | None, x: Point | None, controls: Controls
) -> tuple[Outcome, Basis | None]:
    """Solve from `basis`, and return the next one."""
    pursuit = Pursuit(problem, True, basis)
    return drive(problem, _Resumed(pursuit), controls, x), pursuit.basis


def reweight(
    model: Model, epsilon: float | None, rounds: int, continuation: bool | str, controls: Controls
) -> Outcome:
    """Basis pursuit with the weights 1/(ε + |x|) of each last x: (8.1), or Algorithm 6."""
    base, n = model.penalty, model.matrix.shape[1]
    lam_max = model.lambda_max()
    halvings = int(-np.log2(_LAST_RATIO)) if continuation and lam_max else 0
    # The steps use ε/(ε + |x|), which is 1 off the support: λ and y then keep their scale.
    factors: Array = np.ones(n)
    x, basis = None, None
    counts: list[int] = []
    for step in range(halvings + rounds + 1):
        weighted = model.derived(penalty=replace(base, weights=base.weights * factors))
        exact = step >= halvings
        problem = BasisPursuit(weighted) if exact else Lasso(weighted, lam_max / 2 ** (step + 1))
        left = controls.max_iter and controls.max_iter - sum(counts)
        within, steps = replace(controls, max_iter=left), 0
        if continuation == "homotopy" and isinstance(problem, Lasso):
            x, basis, steps = _halved(problem, basis, x, within)
        outcome, basis = resume(problem, basis, x, within)
        counts.append(steps + outcome.iterations)
        x, used = outcome.x, factors
        sizes = np.abs(x.dense(n))
        if outcome.status is not Status.OPTIMAL and not exact:  # report on basis pursuit itself
            status = outcome.status
            outcome = resume(BasisPursuit(weighted), None, x, replace(controls, max_iter=0))[0]
            outcome = outcome._replace(status=status)
        if outcome.status is not Status.OPTIMAL or not sizes.any():
            break
        epsilon = epsilon or _EPSILON * float(sizes.max())
        factors = epsilon / (epsilon + sizes)
        if exact and np.abs(factors - used).max() <= controls.tol:
            break
        basis = basis and _worth_keeping(basis, sizes, epsilon)
    unit = 1 / epsilon if epsilon and len(counts) > 1 else 1.0
    certificate = outcome.certificate
    certificate = certificate._replace(
        objective=unit * certificate.objective, dual=unit * certificate.dual
    )
    weights = np.where(base.lower < base.upper, unit * base.weights * used, np.inf)
    extras = {"weights": weights, "epsilon": epsilon, "iterations": np.array(counts)}
    return outcome._replace(certificate=certificate, iterations=sum(counts), extras=extras)


def _halved(
    problem: Lasso, basis: Basis | None, x: Point | None, controls: Controls
) -> tuple[Point | None, Basis | None, int]:
    """Meet the new weights at twice the problem's λ, and follow the path down from there."""
    model, steps = problem.model, 0
    if model.lambda_max() <= problem.lam:
        return x, basis, steps
    path = Segments(model, pools.whole(model.matrix), model.lambda_max(), problem.lam)
    if basis is not None and 2 * problem.lam < model.lambda_max():
        outcome, basis = resume(Lasso(model, 2 * problem.lam), basis, x, controls)
        x, steps = outcome.x, outcome.iterations
        if outcome.status is not Status.OPTIMAL or basis is None or not steps:
            return x, basis, steps
        knot = Knot(2 * problem.lam, basis.columns, basis.sides, x.at(basis.columns), basis.y)
        path.resume(path.pool, knot)
    while path.lam > problem.lam and not controls.expired():
        steps, _ = steps + 1, path.advance()
    knot = path.knot()
    return knot.x, Basis(knot.y, knot.columns, knot.sides), steps


def _worth_keeping(basis: Basis, sizes: Array, epsilon: float) -> Basis:
    """The part of a basis that helps under new weights.

    A nearly square S, held at new levels, throws y so far out that a cold start is quicker. The
    large coefficients have small weights, so the least y that holds just those is about feasible.
    """
    crowded = 2 * np.count_nonzero(sizes) > basis.y.size
    kept = sizes[basis.columns] > (_FIRM * epsilon if crowded else 0.0)
    y = np.zeros(basis.y.size) if crowded else basis.y
    return Basis(y, basis.columns[kept], basis.sides[kept])
