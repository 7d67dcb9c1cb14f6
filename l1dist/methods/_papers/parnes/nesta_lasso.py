"""NESTA-LASSO: Algorithms 1 to 3 of Gu, Lim and Wu, "ParNes"."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from l1dist._core.constrained import ConstrainedLasso
from l1dist._core.coordinates import EXACT_FIT
from l1dist._core.method import Iterate, Method, Run
from l1dist._options import check_between, check_choice, check_count, check_positive
from l1dist._typing import Array
from l1dist.methods._shared.ball import Fit, project

_RAISE = 1.2  # L goes this far above a curvature that has exceeded it


@dataclass(frozen=True)
class NestaLasso(Method):
    """Nesterov's accelerated gradient method on the 1-norm ball, with a moving prox-centre.

    Parameters
    ----------
    restart : "optimal", int or None
        When the prox-centre moves: once the gap has fallen by e² (Algorithm 3), every K steps
        (Algorithm 2), or never (Algorithm 1).
    lipschitz : float, optional
        A fixed L, for the matrix after any scaling and weighting. By default L is estimated,
        raised when a step meets more curvature than L, and lowered at each restart.
    decrease : float
        The factor that lowers an estimated L.
    stop_tol : float, optional
        The paper's η: stop once the gap in ‖r‖, in the units of b, is below this.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.constrained_lasso(np.eye(2), [5.0, 3.0], 4.0, method="nesta-lasso").x.round(4)
    array([3., 1.])
    """

    restart: str | int | None = "optimal"
    lipschitz: float | None = None
    decrease: float = 0.7
    stop_tol: float | None = None

    name = "nesta-lasso"
    proximal = True
    solves = ("constrained_lasso",)

    def __post_init__(self) -> None:
        if isinstance(self.restart, str):
            check_choice("restart", self.restart, ["optimal"])
        elif self.restart is not None:
            check_count("restart", self.restart)
        check_between("decrease", self.decrease, 0, 1)
        check_positive(self, "lipschitz", "stop_tol")

    def _iterate(self, problem: ConstrainedLasso, run: Run) -> Iterator[Iterate]:
        tau, stop = problem.tau, self.stop_tol
        for fit in self._steps(Fit.first(problem, run.start), tau):
            yield fit.iterate(stop is not None and fit.gap(tau) <= stop)

    def _steps(self, fit: Fit, tau: float) -> Iterator[Fit]:
        problem, gap = fit.problem, np.inf
        while True:
            # A restart that raised the gap has not helped, so it does not bring the next nearer.
            goal = np.exp(-2) * min(gap, fit.gap(tau))
            centre, pull = fit.x, np.zeros(fit.x.size)  # pull is the paper's −h
            step = 1 / self.lipschitz if self.lipschitz else fit.step / self.decrease
            for k in count():
                pull += (k + 1) / 2 * fit.correlations
                while True:
                    y = project(problem, fit.ahead(step), tau)
                    x = y
                    if not self._due(k, fit, tau, goal):
                        x = project(problem, centre + step * pull, tau)
                        x *= 2 / (k + 3)
                        x += (k + 1) / (k + 3) * y
                    residual = problem.model.b - problem.matrix.matvec(x)
                    if (shorter := self._shorter(fit, x, residual, step)) is None:
                        break
                    step = shorter
                if x is y and np.array_equal(x, fit.x):
                    return
                gap = fit.gap(tau) if x is y else gap
                fit = Fit.at(problem, x, step, residual)
                yield fit
                if x is y:
                    break

    def _due(self, k: int, fit: Fit, tau: float, goal: float) -> bool:
        """Whether this step's y is to be the next prox-centre."""
        return fit.gap(tau) <= goal if self.restart == "optimal" else k == self.restart

    def _shorter(self, fit: Fit, x: Array, residual: Array, step: float) -> float | None:
        """A new 1/L, if the move from `fit` to x has met more curvature than L."""
        image = float(np.linalg.norm(residual - fit.residual))
        if self.lipschitz or image <= 0.01 * EXACT_FIT * fit.problem.model.b_norm:
            return None
        longest = (float(np.linalg.norm(x - fit.x)) / image) ** 2
        return longest / _RAISE if 0 < longest * (1 + 1e-9) < step else None
