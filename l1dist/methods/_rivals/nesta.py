"""NESTA: Becker, Bobin and Candès (2011)."""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise
from l1dist._core.method import Iterate, Method, Run
from l1dist._options import check_count, check_positive
from l1dist._typing import Array
from l1dist.methods._shared.ball import Direction
from l1dist.methods._shared.feasibility import watched
from l1dist.methods._shared.row_system import RowSystem

_DEFAULT_MU = 1e-3  # as a share of μ₀
_LAST_VARIATION = 1e-5  # the δ of the last planned stage, where `stop_tol` gives none
_FURTHER_FALL = 0.1
_SOLVED = 0.01  # the gap of a further stage, as a share of what the smoothing adds to it
_RESTART = 0.3  # a further stage restarts when its gap has fallen by this factor,
_LONG = 0.4  # or when the latest restart is this share of the stage ago
_WINDOW = 10


class _Step(NamedTuple):
    iterate: Iterate
    y: Array
    x: Array
    """Where the gradient was taken."""
    gradient: Array


@dataclass(frozen=True)
class Nesta(Method):
    """Nesterov's method on the 1-norm smoothed within μ of zero, with continuation on μ.

    After the planned stages μ goes on falling, whenever the smoothing is what holds the gap up.
    Entries that should be zero come out below μ, not at zero.

    Parameters
    ----------
    mu : float, optional
        The μ of the last planned stage, in the units of x. By default 10⁻³·μ₀, where μ₀ is the
        largest entry of the feasible point nearest to the start.
    stages : int
        T: stage t has μ₀·(mu/μ₀)^(t/T). 1 is NESTA without continuation.
    factor_rows : int
        With at most this many rows, projections use the eigenvectors of AAᵀ, which cost 2m
        products once. With more they use Lanczos steps. Neither is needed where AAᵀ = I.
    stop_tol : float, optional
        The paper's δ: stop in the last planned stage, once the smoothed norm is within this share
        of the mean of its last ten values.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.bpdn(np.eye(2), [5.0, 3.0], 2.0, method="nesta").x.round(3)
    array([3.586, 1.586])
    """

    mu: float | None = None
    stages: int = 4
    factor_rows: int = 1000
    stop_tol: float | None = None

    name = "nesta"
    proximal = True
    solves = ("bpdn", "basis_pursuit")
    max_iter = 500_000
    patience = 20_000

    def __post_init__(self) -> None:
        check_count("stages", self.stages)
        check_count("factor_rows", self.factor_rows, 0)
        check_positive(self, "mu", "stop_tol")

    def _objection(self, problem: BasisPursuitDenoise) -> str | None:
        if problem.model.penalty.bounded:
            return "cannot keep x positive or exclude columns"
        return None

    def _iterate(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        # Every iterate is a projection, so two that miss the constraint are cause for doubt.
        return watched(problem, run, self._continuation(problem, run), patience=1)

    def _continuation(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        matrix, penalty = problem.matrix, problem.model.penalty
        system = RowSystem(matrix, self.factor_rows)
        accuracy = float(np.clip(0.01 * run.tol, 1e-14, 1e-6))
        w, _ = system.to_ball(run.start.residual, problem.sigma, accuracy)
        x = run.start.x.dense(matrix.shape[1]) + matrix.rmatvec(w)
        first = float(np.abs(x).max())
        if not first or not penalty.penalises:
            yield Iterate(x, problem.model.b - matrix.matvec(x))
            return
        last = self.mu or _DEFAULT_MU * first
        for stage in range(1, self.stages + 1):
            mu = first * (last / first) ** (stage / self.stages)
            delta = 0.1 * ((self.stop_tol or _LAST_VARIATION) / 0.1) ** (stage / self.stages)
            recent: deque[float] = deque(maxlen=_WINDOW)
            for step in _accelerate(problem, system, x, mu, accuracy):
                value = float(step.gradient @ step.x)
                value -= float(step.gradient @ penalty.clipped(step.x, mu)) / 2
                mean = sum(recent) / _WINDOW
                done = len(recent) == _WINDOW and abs(value - mean) <= delta * mean
                recent.append(value)
                stop = done and stage == self.stages and self.stop_tol is not None
                yield replace(step.iterate, rule_met=stop)
                if done:
                    break
            x = step.y
        earlier: tuple[float, Array] | None = None
        while True:
            x, fall = yield from _solve_smoothed(problem, system, x, mu, accuracy, run.tol)
            # The minimiser is piecewise linear in μ, so two of them predict the next.
            slope = 0.0 if earlier is None else (x - earlier[1]) / (mu - earlier[0])
            earlier, x, mu = (mu, x), x + (fall - 1) * mu * slope, fall * mu


def _solve_smoothed(
    problem: BasisPursuitDenoise,
    system: RowSystem,
    x: Array,
    mu: float,
    accuracy: float,
    tol: float,
) -> Generator[Iterate, None, tuple[Array, float]]:
    """Iterate until smoothing is nearly all of the gap; return x and the factor to lower μ by."""
    gap, total = np.inf, 0
    while True:
        for k, step in enumerate(_accelerate(problem, system, x, mu, accuracy), 1):
            yield step.iterate
            x, total = step.y, total + 1
            if k % _WINDOW:
                continue
            dual, correlations = step.iterate.dual, step.iterate.correlations
            assert dual is not None and correlations is not None
            norm, linear = problem.model.penalty.norm(step.x), float(step.gradient @ step.x)
            bound = Direction.of(problem, x, dual, correlations).least_norm(problem.sigma)
            bias, allowed = norm - linear, max(tol, 1e-15) * norm
            if bias > 0.7 * allowed and linear - bound <= max(_SOLVED * bias, allowed / 4):
                return x, max(_FURTHER_FALL, 0.4 * allowed / bias)
            # Old gradients hold z back for ever, so restart once they have done their work.
            if linear - bound <= _RESTART * gap or k >= _LONG * total:
                gap = linear - bound
                break


def _accelerate(
    problem: BasisPursuitDenoise, system: RowSystem, centre: Array, mu: float, accuracy: float
) -> Iterator[_Step]:
    """Nesterov's iteration for one μ. Residuals follow by linearity, so a step is 3 products."""
    matrix, weights, sigma = problem.matrix, problem.model.penalty.weights, problem.sigma
    step = mu / float(weights.max())
    x, residual = centre, problem.model.b - matrix.matvec(centre)
    total, total_residual = x.copy(), residual.copy()  # the centre less the weighted gradients
    for k in count():
        gradient = problem.model.penalty.clipped(x, mu)
        gradient *= weights / mu
        image = step * matrix.matvec(gradient)
        w, y_residual = system.to_ball(residual + image, sigma, accuracy)
        move = matrix.rmatvec(w)
        y = x - step * gradient
        y += move
        yield _Step(Iterate(y, y_residual, dual=w, correlations=move), y, x, gradient)
        total -= (k + 1) / 2 * step * gradient
        total_residual += (k + 1) / 2 * image
        w, z_residual = system.to_ball(total_residual, sigma, accuracy / (k + 1) ** 2)
        share = 2 / (k + 3)
        x = share * (total + matrix.rmatvec(w)) + (1 - share) * y
        residual = share * z_residual + (1 - share) * y_residual
