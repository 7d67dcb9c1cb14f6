"""The contract between a method and the driver."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from l1dist._core.model import Start
from l1dist._core.problem import Problem
from l1dist._matrices.scans import Scan
from l1dist._point import Point
from l1dist._typing import Array


@dataclass(frozen=True)
class Run:
    """What a method is told about the run that it serves."""

    start: Start
    tol: float
    deadline: float = float("inf")
    watched: bool = True
    """Whether the user sees or counts each iteration; if not, an iterate may stand for several."""

    def expired(self) -> bool:
        """Whether a long inner loop should hand back what it has."""
        return time.perf_counter() > self.deadline


@dataclass(frozen=True)
class Iterate:
    """A method's point, within the bounds, and what it knows that makes judging it cheap.

    The driver keeps iterates, so a method never changes an array that it has yielded.
    """

    x: Point | Array
    residual: Array
    """b − Ax."""
    scan: Scan | None = None
    """From `Problem.scan`. Giving one vouches that `residual` was computed afresh from x.

    Without one, `residual` and `correlations` may come from recurrences: they only tell the
    driver when to look, and it computes both again before it reports anything.
    """
    dual: Array | None = None
    """The direction of the dual point, where the method has a better one than the residual."""
    correlations: Array | None = None
    """Aᵀdual, or else Aᵀresidual. With neither this nor `scan`, judging costs a product."""
    free: int | None = None
    """The size of the method's free, active or working set, for the history."""
    steps: int = 1
    """How many iterations it stands for."""
    provisional: bool = False
    """The run is not to end here on the certificate, as the method has exact steps to come."""
    rule_met: bool = False
    """The method's own stopping rule, which the user asked for, holds."""
    infeasible: bool = False
    """No point meets the constraint, and this one comes nearest."""
    method: str | None = None
    """The name of the method that made it, where `auto` chose one."""
    extras: dict[str, Any] | None = None
    """Findings of the method's own, such as the Pareto curve, for `Result.extras`."""


class Method(ABC):
    """An algorithm with its options. Subclasses are frozen dataclasses, and keep no state."""

    solves: ClassVar[tuple[str, ...]]
    """The names of the problems that it serves."""
    max_iter: ClassVar[int] = 100_000
    """The default limit on iterations."""
    patience: ClassVar[int] = 2000
    """After this many iterations with neither a better point nor a smaller gap, the run ends."""
    any_loss: ClassVar[bool] = False
    """It serves every smooth loss, and not least squares alone."""
    proximal: ClassVar[bool] = False
    """It serves a penalty on blocks too."""
    exact: ClassVar[bool] = False
    """It solves the equations of a face, so that a stall is float64's doing."""
    looks_ahead: ClassVar[bool] = False
    """Whether it has a use for the `strong_set` of the first scan."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Its name in `method=`."""

    def _objection(self, problem: Any) -> str | None:
        """Why it cannot serve `problem`, as the end of a sentence that begins with its name."""
        return None

    @abstractmethod
    def _iterate(self, problem: Any, run: Run) -> Iterator[Iterate]:
        """Yield one iterate an iteration. Returning says that no further progress is possible."""


def objection(method: Method, problem: Problem) -> str | None:
    if problem.name not in method.solves:
        return f"does not solve {problem.name}"
    if not (method.any_loss or problem.model.loss.quadratic):
        return f"is only for least squares, not the {problem.model.loss.name} loss"
    if not (method.proximal or problem.model.penalty.separable):
        return "does not serve complex data, joint targets or groups"
    return method._objection(problem)
