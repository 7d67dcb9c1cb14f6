"""The spectral projected gradient method of Birgin, Martínez and Raydan (2000)."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from l1dist._core.constrained import ConstrainedLasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._options import check_between, check_count, check_positive
from l1dist._typing import Array
from l1dist.methods._shared.ball import Fit, project

_MOST_GROWTH = 1e4  # of the step length in one iteration; fixed limits would have units


@dataclass(frozen=True)
class SPG(Method):
    """Projected gradient steps of Barzilai-Borwein length, with a nonmonotone line search.

    Parameters
    ----------
    memory : int
        A step must improve on the worst of this many latest objectives; 1 is monotone.
    sufficient_decrease : float
        γ, the share of the predicted decrease that a step must achieve.
    stop_tol : float, optional
        Stop once the gap in ‖r‖ is below this share of ‖r‖.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.constrained_lasso(np.eye(2), [5.0, 3.0], 4.0, method="spg").x.round(5)
    array([3., 1.])
    """

    memory: int = 10
    sufficient_decrease: float = 1e-4
    stop_tol: float | None = None

    name = "spg"
    proximal = True
    solves = ("constrained_lasso",)

    def __post_init__(self) -> None:
        check_count("memory", self.memory)
        check_between("sufficient_decrease", self.sufficient_decrease, 0, 0.5)
        check_positive(self, "stop_tol")

    def _iterate(self, problem: ConstrainedLasso, run: Run) -> Iterator[Iterate]:
        tau, stop = problem.tau, self.stop_tol
        for fit in self._steps(Fit.first(problem, run.start), tau):
            yield fit.iterate(stop is not None and fit.gap(tau) <= stop * fit.misfit)

    def _steps(self, fit: Fit, tau: float) -> Iterator[Fit]:
        return spectral_steps(
            fit,
            fit.problem.model.b,
            lambda v, step: project(fit.problem, v, tau),
            memory=self.memory,
            gamma=self.sufficient_decrease,
        )


def spectral_steps(
    fit: Fit,
    target: Array,
    prox: Callable[[Array, float], Array],
    penalty: Callable[[Array], float] | None = None,
    memory: int = 10,
    gamma: float = 1e-4,
) -> Iterator[Fit]:
    """Minimise ½‖Ax − target‖² + penalty(x), two products a step, until x no longer moves.

    Objectives are kept relative to the latest, as their differences drown in rounding error.
    """
    problem, recent = fit.problem, deque([0.0], maxlen=int(memory))
    while True:
        x = prox(fit.ahead(fit.step), fit.step)
        d = x - fit.x
        length = float(d @ d)
        if not length > 0:
            return
        residual = target - problem.matrix.matvec(x)
        image = fit.residual - residual
        curvature = float(image @ image)
        descent = float(fit.residual @ image) - (penalty(x) - penalty(fit.x) if penalty else 0.0)
        descent = max(descent, length / fit.step)  # true of any proximal step, but for rounding
        share = 1.0
        if curvature / 2 - descent > max(recent) - gamma * descent:
            share = descent / curvature  # the minimum along d, which needs no product
            x, residual = fit.x + share * d, fit.residual - share * image
        change = share * (share * curvature / 2 - descent)
        recent = deque([*(value - change for value in recent), 0.0], maxlen=recent.maxlen)
        step = min(length / curvature, _MOST_GROWTH * fit.step) if curvature else fit.step
        fit = Fit.at(problem, x, step, residual)
        yield fit
