"""Accelerated shrinkage with a moving λ: what `auto` runs where a column costs a product."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise, ConstrainedLasso
from l1dist._core.debias import refit
from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Method, Run
from l1dist._core.problem import Problem
from l1dist._kernels.shrinkage import accelerated_step, accelerated_step_on_runs
from l1dist._matrices.scans import Query, shortlist
from l1dist._penalties.blocks import BlockPenalty
from l1dist._point import Point
from l1dist._typing import Array

# λ falls by at most this factor at once, and only when the scores have caught up with it.
_FALL = 0.75
_LAG = 0.5
_DEEP = 1e-3  # of λ_max
_RELAX = 0.96  # of L, after each step that it bounded


@dataclass(frozen=True)
class MatrixFree(Method):
    """FISTA with restarts, a step that follows the curvature met, and continuation on λ.

    It needs no parameter and no norm of A, and spends two products an iteration. For the
    constrained problems λ is steered by secant steps until the constraint is met.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.bpdn(np.eye(2), [5.0, 3.0], 5.0, method="matrix-free").x.round(3)
    array([1., 0.])
    """

    name = "matrix-free"
    proximal = True
    solves = ("lasso", "bpdn", "basis_pursuit", "constrained_lasso")

    def _iterate(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        state, steering = _State(problem, run), _Steering(problem, run)
        if not steering.first and not isinstance(problem, Lasso):  # no column correlates with b
            x, residual, scan = problem.model.baseline
            yield Iterate(x, residual, scan, infeasible=isinstance(problem, BasisPursuitDenoise))
            return
        while state.step(steering.lam):
            iterate = Iterate(state.x, state.r, correlations=state.z)
            steering.observe(state)
            if isinstance(problem, BasisPursuitDenoise):
                if steering.lam < 1e-9 * steering.first:
                    scan = problem.scan(Point.of(state.x), state.r)
                    if problem.disproved_by(scan):
                        yield Iterate(state.x, state.r, scan, infeasible=True)
                if not problem.sigma:
                    iterate = steering.polished(state) or iterate
            yield iterate


class _State:
    """x with r = b − Ax and z = Aᵀr, now and one step ago; both are linear, so momentum is free."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._model, matrix, (x, r, scan) = problem.model, problem.matrix, run.start
        known = scan.correlations is not None and scan.vector is r
        self.x, self.r = x.dense(matrix.shape[1]), r
        self.z: Array = scan.correlations if known else matrix.rmatvec(r)  # type: ignore[assignment]
        self._last = self.x, self.r, self.z
        self._curvature, self._run_length = 0.0, 0

    def _shrink(self, momentum: float, lam: float) -> tuple[Array, float, float]:
        """The next x, with the figures of `accelerated_step`."""
        penalty, (last_x, _, last_z), length = self._model.penalty, self._last, 1 / self._curvature
        history, x = (self.x, last_x, self.z, last_z), np.empty(self.x.size)
        posed = history, momentum, length, (lam, penalty.l2), penalty.weights
        if not isinstance(penalty, BlockPenalty):
            return x, *accelerated_step(*posed, (penalty.lower, penalty.upper), x)
        if penalty.blocks.groups is None and not penalty.bounded:
            return x, *accelerated_step_on_runs(*posed, penalty.blocks.run, x)
        y = self.x + momentum * (self.x - last_x)
        x = penalty.prox(y + length * (self.z + momentum * (self.z - last_z)), length, lam)
        y -= x
        return x, float(y @ y), float(y @ (x - self.x))

    def step(self, lam: float) -> bool:
        model, (_, last_r, _) = self._model, self._last
        if not self._curvature:
            largest = float(np.abs(self.z).max())
            self._curvature = (largest / np.linalg.norm(self.r)) ** 2 if largest else 1.0
        momentum = self._run_length / (self._run_length + 3)
        at_y = self.r + momentum * (self.r - last_r)
        while True:
            x, moved, uphill = self._shrink(momentum, lam)
            r = model.b - model.matrix.matvec(x)
            image = max(0.0, np.linalg.norm(at_y - r) - 1e-15 * model.b_norm) ** 2
            if not np.isfinite(image + moved):
                return False
            if image <= self._curvature * moved or not moved:
                break
            self._curvature = 1.2 * image / moved
        if moved:
            self._curvature = max(
                _RELAX * self._curvature, min(self._curvature, 1.2 * image / moved)
            )
        self._run_length = 0 if uphill > 0 else self._run_length + 1
        self._last, self.x, self.r, self.z = (self.x, self.r, self.z), x, r, model.matrix.rmatvec(r)
        return True


class _Steering:
    """Chooses each step's λ. It moves only while the point is a fair solution for the last one."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._tol = problem, run.tol
        self.first = problem.model.lambda_max()
        self.lam = _FALL * max(run.start.scan.found.top, _DEEP * self.first)
        self._fixed = False
        if isinstance(problem, Lasso):
            self._fixed = not (problem.model.penalty.homogeneous and problem.entry_score)
            self.lam = problem.lam if self._fixed else max(self.lam, problem.lam)
        self._seen: tuple[float, float] | None = None
        self._slope, self._polish_below = 1.0, 0.3 * run.tol
        self._lag, self._allowed_lag = np.inf, _LAG
        self._steps, self._steps_at_move, self._haste = 0, 0, 1.0

    def observe(self, state: _State) -> None:
        if self._fixed:
            return
        problem, before = self._problem, self.lam
        top = shortlist(state.z, Query(state.r, problem.model.penalty.ranking, 0)).top
        self._lag, self._steps = top / self.lam - 1 if self.lam else 0.0, self._steps + 1
        if isinstance(problem, Lasso):
            if self._lag <= self._allowed_lag:
                self.lam = max(problem.lam, _FALL * self.lam)
        else:
            self._steer(self._miss(state), at_rest=top <= 1e-15 * self.first)
        if self.lam < 0.9 * before:
            self._steps_at_move = self._steps
        elif self.lam < _DEEP * self.first and self._steps > 4 * self._steps_at_move + 100:
            # λ fell too fast, and left coefficients that so weak a penalty takes for ever to clear.
            self.lam, self._allowed_lag = 10 * _DEEP * self.first, self._allowed_lag / 5
            self._seen, self._slope, self._steps_at_move = None, 1.0, self._steps

    def _steer(self, miss: float, at_rest: bool) -> None:
        """A secant step on log λ towards a miss of zero."""
        lag = self._lag if abs(miss) > _LAG else abs(self._lag)
        if lag > min(self._allowed_lag, self._haste * abs(miss)) and not at_rest:
            return
        if (
            self._seen is not None
            and miss * self._seen[1] < 0
            and abs(miss) > abs(self._seen[1]) / 2
        ):
            self._haste /= 2  # λ swings about the root, so wait longer for each point to settle
        if self._seen is not None and (change := np.log(self.lam) - self._seen[0]):
            secant = (miss - self._seen[1]) / change
            self._slope = float(np.clip(secant, self._slope / 2, min(2 * self._slope, 4.0)))
        self._seen = np.log(self.lam), miss
        self._slope = max(self._slope, 1e-6)
        step = np.clip(-miss / self._slope, np.log(_FALL), -np.log(_FALL))
        self.lam = max(self.lam * float(np.exp(step)), 1e-18 * self.first)

    def _miss(self, state: _State) -> float:
        """The logarithm of the constrained quantity over its bound, signed to rise with λ."""
        problem, tiny = self._problem, 1e-300
        if isinstance(problem, ConstrainedLasso):
            return -float(np.log(problem.model.penalty.norm(state.x) / problem.tau + tiny))
        assert isinstance(problem, BasisPursuitDenoise)
        bound = problem.sigma or 0.3 * max(self._tol, 1e-9) * problem.model.unexplained
        miss = float(np.log(np.linalg.norm(state.r) / bound + tiny))
        return miss if problem.sigma or miss > 0.5 else 0.0  # for Ax = b, small is enough

    def polished(self, state: _State) -> Iterate | None:
        """For Ax = b: once the dual point is good, least squares on the support is the answer."""
        problem = self._problem
        if abs(self._lag) > self._polish_below or self._miss(state):
            return Iterate(state.x, state.r, correlations=state.z, provisional=True)
        self._polish_below /= 10
        x = Point.of(state.x)
        fit = refit(problem.model, x)
        residual, scan = problem.model.residual(fit), problem.scan(x, state.r)
        certified = problem.certify(fit, residual, scan).error <= self._tol
        return Iterate(fit, residual, scan) if certified else None
