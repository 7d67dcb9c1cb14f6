"""Bregman iteration: Yin, Osher, Goldfarb and Darbon (2008)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.constrained import BasisPursuitDenoise
from l1dist._core.method import Iterate, Method, Run
from l1dist._options import check_between, check_positive
from l1dist._typing import Array
from l1dist.methods._shared.ball import Fit
from l1dist.methods._shared.feasibility import watched
from l1dist.methods._shared.spg import spectral_steps

_CONTINUATION = 0.25  # λ falls by this factor on its way down, in the first Lasso


@dataclass(frozen=True)
class Bregman(Method):
    """Solve a Lasso, add its residual back to the target, and repeat, at one fixed λ.

    Each Lasso is solved by shrinkage with Barzilai-Borwein steps, the first with continuation. An
    iteration is one such step, and `Result.extras["outer_iterations"]` counts the Lassos.

    Parameters
    ----------
    lam_ratio : float
        λ as a share of `lambda_max`. A smaller one makes fewer and harder Lassos.
    inner_tol : float
        A Lasso ends once its optimality violation is below this share of ‖Aᵀ(b − Ax)‖∞ and of λ.
    stop_tol : float, optional
        The paper's rule: stop once a Lasso ends with ‖Ax − b‖ ≤ stop_tol·‖b‖.

    Examples
    --------
    >>> import l1dist
    >>> l1dist.basis_pursuit([[1.0, 2.0, 1.0]], [4.0], method="bregman").x.round(4)
    array([0., 2., 0.])
    """

    lam_ratio: float = 3e-3
    inner_tol: float = 0.3
    stop_tol: float | None = None

    name = "bregman"
    proximal = True
    solves = ("basis_pursuit",)
    patience = 10_000

    def __post_init__(self) -> None:
        check_between("lam_ratio", self.lam_ratio)
        check_between("inner_tol", self.inner_tol, 0, 1)
        check_positive(self, "stop_tol")

    def _iterate(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        return watched(problem, run, self._add_back(problem, run))

    def _add_back(self, problem: BasisPursuitDenoise, run: Run) -> Iterator[Iterate]:
        model, fit = problem.model, Fit.first(problem, run.start)
        top = model.baseline.scan.found.top
        final = self.lam_ratio * top
        lam, outer = max(final, _CONTINUATION * top), 1
        added, added_correlations = np.zeros(model.b.size), np.zeros(fit.x.size)
        while lam > 0:
            for fit, solved in self._lasso(fit, lam, added, added_correlations):  # noqa: B020
                residual, stop = fit.residual - added, False
                if solved and lam == final and self.stop_tol is not None:
                    stop = bool(np.linalg.norm(residual) <= self.stop_tol * model.b_norm)
                yield Iterate(
                    fit.x,
                    residual,
                    dual=fit.residual,
                    correlations=fit.correlations,
                    rule_met=stop,
                    extras={"outer_iterations": outer},
                )
            if lam > final:
                lam = max(final, _CONTINUATION * lam)
                continue
            added, added_correlations, outer = fit.residual, fit.correlations, outer + 1
            fit = Fit.at(problem, fit.x, fit.step, added + residual)

    def _lasso(
        self, fit: Fit, lam: float, added: Array, added_correlations: Array
    ) -> Iterator[tuple[Fit, bool]]:
        """Steps on the Lasso with target b + added, each with whether it is the last."""
        model = fit.problem.model
        penalty, step = model.penalty, 1 / model.spectral_norm**2
        for fit in spectral_steps(  # noqa: B020
            fit,
            model.b + added,
            lambda v, length: penalty.prox(v, length, lam),
            lambda x: lam * penalty.norm(x),
        ):
            violation = np.abs(penalty.prox(fit.ahead(step), step, lam) - fit.x).max() / step
            unfitted = np.abs(fit.correlations - added_correlations).max()
            solved = violation <= self.inner_tol * min(unfitted, lam * penalty.weights.max())
            yield fit, bool(solved)
            if solved:
                return
        yield fit, True
