"""The rules that choose λ from a single path, as it goes down."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import lgamma, log

import numpy as np

from l1dist._core.debias import refit
from l1dist._core.model import Model
from l1dist._core.problem import Certificate
from l1dist._errors import InputError
from l1dist._point import Point
from l1dist._typing import Array

DISCREPANCY = ("dp", "mdp")
INFORMATION = ("bic", "ebic", "bic-pdasc")


@dataclass
class Rule:
    """Records the criterion at each solution, and says when the continuation may end."""

    name: str
    model: Model
    rows: int
    sigma: float
    gamma: float
    tol: float
    asked: int
    """The length of the grid that was asked for; the continuation may go on below it."""
    patience: int | None = None
    criterion: list[float] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    """The number of the user's columns in each solution."""
    refitted_norm: Callable[[Point, Array], float] | None = None
    """In place of a whole least-squares fit, given the residual."""
    _last_fit: tuple[bytes, float] | None = None

    def __call__(self, x: Point, certificate: Certificate, residual: Array | None = None) -> bool:
        norm, size = certificate.residual_norm, x.columns.size
        self.sizes[len(self.criterion) :] = [self.model.nonzeros(x)]
        if self.name in DISCREPANCY:
            self.criterion.append(norm if self.name == "dp" else self._debiased_norm(x, residual))
            full = 2 * size >= self.rows and len(self.criterion) >= self.asked
        else:
            full = 2 * size > self.rows
            self.criterion.append(np.inf if full else self._information(x, certificate))
        spent = len(self.criterion) > self.asked and certificate.error > self.tol
        since_best = len(self.criterion) - 1 - int(np.argmin(self.criterion))
        return self.met or full or spent or since_best == self.patience

    @property
    def met(self) -> bool:
        """Whether the discrepancy has come down to σ."""
        return self.name in DISCREPANCY and self.criterion[-1] <= self.sigma

    def choice(self) -> int:
        if self.criterion[0] == np.inf:
            raise InputError(f"{self.name} needs a λ with at most m/2 nonzeros; give larger lams")
        return (
            len(self.criterion) - 1 if self.name in DISCREPANCY else int(np.argmin(self.criterion))
        )

    def _debiased_norm(self, x: Point, residual: Array | None) -> float:
        if self.refitted_norm is not None and residual is not None:
            return self.refitted_norm(x, residual)
        support = np.sort(x.columns).tobytes()
        if self._last_fit is None or self._last_fit[0] != support:
            norm = np.linalg.norm(self.model.residual(refit(self.model, x)))
            self._last_fit = support, float(norm)
        return self._last_fit[1]

    def _information(self, x: Point, certificate: Certificate) -> float:
        m, n, model = max(1, self.rows), self.model.matrix.shape[1], self.model
        norm, size = certificate.residual_norm, x.columns.size
        if self.name == "bic-pdasc":
            return norm**2 / 2 + size * log(m) / m
        if model.loss.quadratic:
            misfit = m * (2 * log(norm) - log(m)) if norm else -np.inf
        else:
            misfit = 2 * (certificate.objective - model.penalty.value(x, certificate.lam))
        bic = misfit + size * log(m)
        subsets = lgamma(n + 1) - lgamma(size + 1) - lgamma(n - size + 1)
        return bic + 2 * self.gamma * subsets if self.name == "ebic" else bic
