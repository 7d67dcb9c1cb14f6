"""C-SALSA: Afonso, Bioucas-Dias and Figueiredo (2011)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise
from l1dist._core.method import Iterate, Method, Run
from l1dist._options import check_between, check_count, check_positive
from l1dist._typing import Array
from l1dist.methods._shared.feasibility import watched
from l1dist.methods._shared.row_system import RowSystem

_INNER_ACCURACY = 1e-3  # of each correction to the previous linear solve


@dataclass(frozen=True)
class CSalsa(Method):
    """The alternating direction method of multipliers on the splitting v₁ = u, v₂ = Au.

    v₁ carries the 1-norm and the bounds, and is the point returned; v₂ stays within σ of b.

    Parameters
    ----------
    mu : float, optional
        A fixed μ₁, the penalty on u − v₁, in the inverse units of x. By default it is adapted,
        ever more rarely, to balance the primal and dual residuals.
    ratio : float
        α = μ₁/μ₂, as a share of ‖A‖², where μ₂ is the penalty on Au − v₂.
    factor_rows : int
        As for `Nesta`; here the solves are with αI + AAᵀ.
    stop_tol : float, optional
        Stop once the constraint holds to this share, and a step changes ‖x‖₁ by less than it.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.bpdn(np.eye(2), [5.0, 3.0], 2.0, method="c-salsa").x.round(3)
    array([3.586, 1.586])
    """

    mu: float | None = None
    ratio: float = 0.03
    factor_rows: int = 1000
    stop_tol: float | None = None

    name = "c-salsa"
    proximal = True
    solves = ("bpdn", "basis_pursuit")
    patience = 10_000

    def __post_init__(self) -> None:
        check_between("ratio", self.ratio)
        check_count("factor_rows", self.factor_rows, 0)
        check_positive(self, "mu", "stop_tol")

    def _iterate(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        return watched(problem, run, self._alternate(problem, run))

    def _alternate(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        model, matrix, (m, n) = problem.model, problem.matrix, problem.matrix.shape
        square = model.spectral_norm**2
        if not square or not model.baseline.scan.found.top:
            return
        system, alpha = RowSystem(matrix, self.factor_rows), self.ratio * square
        threshold = 1 / self.mu if self.mu else 0.1 * model.baseline.scan.found.top / square
        # Vectors of length m are measured from b, so that the ball is centred at zero.
        v1, misfit = run.start.x.dense(n), -run.start.residual
        v2 = _into_ball(misfit, problem.sigma)
        d1, d2, d1_image, w, w_image = np.zeros(n), *np.zeros((4, m))
        due, size = 5, np.inf
        for k in count(1):
            # u = v₁ + d₁ + Aᵀw minimises α‖u − v₁ − d₁‖² + ‖Au − v₂ − d₂‖², by Woodbury's identity.
            wanted = v2 + d2 - misfit - d1_image - w_image - alpha * w
            correction, rest = system.shifted(wanted, alpha, _INNER_ACCURACY)
            w, w_image = w + correction, w_image + wanted - rest
            pull = matrix.rmatvec(w)
            point, u_misfit = v1 + pull, misfit + d1_image + w_image  # u − d₁, and Au − b
            old_v1, old_d1, old_v2, old_misfit = v1, d1, v2, misfit
            v1 = model.penalty.prox(point, threshold, 1.0)
            v2 = _into_ball(u_misfit - d2, problem.sigma)
            misfit = matrix.matvec(v1) - model.b
            d1, d1_image, d2 = v1 - point, misfit - old_misfit - w_image, d2 - u_misfit + v2
            stop = False
            if self.stop_tol is not None:
                previous, size = size, model.penalty.norm(v1)
                excess = problem.infeasibility(_norm(misfit))
                stop = excess <= self.stop_tol and abs(size - previous) <= self.stop_tol * size
            yield Iterate(v1, -misfit, dual=w, correlations=pull, rule_met=stop)
            if k >= due and not self.mu:
                due = k + 5 + k // 10
                root = alpha**0.5
                primal = np.hypot(_norm(d1 - old_d1), _norm(u_misfit - v2) / root)
                dual = np.hypot(_norm(v1 - old_v1), _norm(v2 - old_v2) / root)
                factor = 0.5 if primal > dual else 2.0 if dual > 3 * primal else 1.0
                threshold *= factor
                d1, d1_image, d2, w, w_image = (factor * v for v in (d1, d1_image, d2, w, w_image))


def _norm(v: Array) -> float:
    return float(np.linalg.norm(v))


def _into_ball(v: Array, radius: float) -> Array:
    length = _norm(v)
    return v if length <= radius else radius / length * v
