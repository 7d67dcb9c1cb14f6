"""The choice of a method from the problem and the kind of matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.model import Start
from l1dist._core.point import Point
from l1dist._core.problem import Problem
from l1dist._core.working_set import Outgrown
from l1dist.methods import _root_finding, _working_set
from l1dist.methods._parallel_bcd import ParallelBCD


@dataclass(frozen=True)
class Auto(Method):
    """The working set while it fits in this process, and parallel block descent after that."""

    name = "working-set"
    solves = ("lasso", "bpdn", "basis_pursuit", "constrained_lasso")
    patience = 100

    def _iterate(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        if not isinstance(problem, Lasso):
            yield from _root_finding.rounds(problem, run)
            return
        start = run.start
        try:
            for iterate in _working_set.rounds(problem, run):
                yield iterate
                assert isinstance(iterate.x, Point) and iterate.scan is not None
                start = Start(iterate.x, iterate.residual, iterate.scan)
        except Outgrown:
            method = ParallelBCD()
            for iterate in method._iterate(problem, replace(run, start=start)):
                yield replace(iterate, method=method.name)
