"""The choice of a method from the problem and the kind of matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.model import Start
from l1dist._core.problem import Problem
from l1dist._core.working_set import Outgrown
from l1dist._point import Point
from l1dist.methods._native.matrix_free import MatrixFree
from l1dist.methods._native.parallel_bcd import ParallelBCD
from l1dist.methods._native.working_set import WorkingSet, rounds


@dataclass(frozen=True)
class Auto(Method):
    """The working set, wherever columns can be had and held.

    On an operator, products alone go first. If they have not finished by the time they have cost
    what gathering the columns would, and those fit in memory, the working set takes over. When a
    working set outgrows this process, the run goes on without gathering.
    """

    name = WorkingSet.name
    proximal = True
    solves = WorkingSet.solves
    patience = 5000
    exact = any_loss = True
    looks_ahead = True

    def _iterate(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        matrix, last = problem.matrix, None
        if not problem.model.loss.quadratic:
            yield from WorkingSet()._iterate(problem, run)
            return
        if not matrix.cheap_columns:
            columns = min(matrix.shape[1], 2 * matrix.shape[0])
            can_gather = matrix.fits(columns)
            needs_exact_steps = isinstance(problem, Lasso) and not problem.has_dual_bound
            if not (can_gather and needs_exact_steps):
                budget = matrix.usage.products + max(600, columns)
                for last in _named(MatrixFree(), problem, run):
                    yield last
                    if can_gather and matrix.usage.products > budget:
                        break
                else:
                    return
        try:
            for last in rounds(problem, _from(last, problem, run)):  # noqa: B020
                yield last
        except Outgrown:
            blocks = isinstance(problem, Lasso) and matrix.cheap_columns
            blocks = blocks and problem.model.penalty.separable
            yield from _named(
                ParallelBCD() if blocks else MatrixFree(), problem, _from(last, problem, run)
            )


def _named(method: Method, problem: Problem, run: Run) -> Iterator[Iterate]:
    return (replace(iterate, method=method.name) for iterate in method._iterate(problem, run))


def _from(last: Iterate | None, problem: Problem, run: Run) -> Run:
    """The run, to go on from `last`."""
    if last is None:
        return run
    x = last.x if isinstance(last.x, Point) else Point.of(last.x)
    start = problem.start_at(x) if last.scan is None else Start(x, last.residual, last.scan)
    return replace(run, start=start)
