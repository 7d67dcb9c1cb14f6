"""Basis pursuit solved again and again: with new weights, or with more measurements."""

from typing import Any, Literal, Unpack

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.levelling import Levelled
from l1dist._api.public import checked_input, public, warn_unless_converged
from l1dist._api.signatures import ReweightingKeywords
from l1dist._core import doubt
from l1dist._core.constrained import BasisPursuit
from l1dist._core.driver import report
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._point import Point
from l1dist._typing import MatrixLike, VectorLike
from l1dist.methods._papers.pursuit.dual import Basis
from l1dist.methods._papers.pursuit.factor import Factor
from l1dist.methods._papers.pursuit.warm import resume, reweight


@public(ReweightingKeywords)
def reweighted_bp(
    A: MatrixLike,
    b: VectorLike | None = None,
    *,
    epsilon: float | None = None,
    rounds: int = 8,
    continuation: bool | Literal["homotopy"] = False,
    **keywords: Unpack[ReweightingKeywords],
) -> Result:
    """Minimise Σ wⱼ|xⱼ| subject to Ax = b repeatedly, with wⱼ = 1/(ε + |xⱼ|) from the last x.

    This often finds the sparsest solution where basis pursuit does not. Each solve starts from
    the last. `objective`, `dual` and `gap` certify the last weighted problem, whose weights are
    `extras["weights"]`; they do not prove that x is the sparsest. `extras["iterations"]` has the
    count of each solve, and `max_iter` limits their sum. `penalty_weights` multiply the weights.

    Parameters
    ----------
    A, b
        As for `lasso`.
    epsilon : float
        ε, in the units of x. By default a tenth of the first solution's largest |xⱼ|.
    rounds : int
        The most solves of basis pursuit after the first. It stops sooner if the weights settle.
    continuation : bool or "homotopy"
        First reweight along Lasso solutions, halving λ from λ_max/2 to λ_max/512. "homotopy" makes
        each halving by following the path, at a product with all of A for each knot.
    **keywords

    Examples
    --------
    >>> import l1dist
    >>> problem = l1dist.problems.sparco("jitter")
    >>> l1dist.reweighted_bp(problem.A, problem.b).support.size
    3
    """
    epsilon = None if epsilon is None else checks.number("epsilon", epsilon, positive=True)
    rounds = checks.count("rounds", rounds)
    if not (isinstance(continuation, str) and continuation == "homotopy"):
        continuation = checks.flag("continuation", continuation)
    options = Keywords(**keywords)
    controls = options.controls()
    with checked_input(A, b, options) as inputs:
        rows = Levelled(inputs)
        outcome = reweight(rows.model, epsilon, rounds, continuation, controls)
        return rows.restored(report(rows.model, outcome, controls))


class SequentialCS:
    """Basis pursuit, min ‖x‖₁ subject to Ax = b, solved again as rows of A and b arrive.

    The last dual point, padded with zeros, is still feasible, so each solve goes on from it.

    Parameters
    ----------
    n : int
        The length of the signal.
    confirmations : int
        How many new measurements in a row a solution must predict for `enough` to hold. A wrong
        solution predicts a Gaussian row with probability near zero, and a random ±1 row with
        probability at most ½, so take more for such rows.
    penalty_weights, positive, tol
        As for `basis_pursuit`.

    Attributes
    ----------
    agreements : int
        How many of the latest measurements were predicted, to within tol·‖row‖‖x‖, before they
        arrived. At the default `tol` or below, ‖x‖ leaves out up to three coefficients that dwarf
        the rest. Rows that depend on earlier ones prove nothing, and do not count.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> random, signal = np.random.default_rng(0), np.zeros(100)
    >>> signal[[3, 40]] = 2.0, -1.0
    >>> sensor = l1dist.SequentialCS(100)
    >>> while not sensor.enough:
    ...     row = random.standard_normal(100)
    ...     result = sensor.add(row, row @ signal)
    >>> result.support
    array([ 3, 40])
    """

    def __init__(
        self,
        n: int,
        *,
        confirmations: int = 3,
        penalty_weights: Any = None,
        positive: bool = False,
        tol: float = 1e-6,
    ) -> None:
        n = checks.count("n", n, 1)
        self._confirmations = checks.count("confirmations", confirmations, 1)
        self._options = Keywords(
            penalty_weights=penalty_weights, positive=positive, tol=tol, client=False
        )
        self._options.penalty(n)  # refuse bad keywords now, and not at the first measurement
        self._tol = self._options.controls().tol
        self._A, self._b, self._row_space = np.empty((0, n)), np.empty(0), Factor(n)
        self._x, self._solved = np.zeros(n), False
        self._basis: Basis | None = None
        self.agreements = 0

    @property
    def measurements(self) -> int:
        """How many rows have arrived."""
        return self._b.size

    @property
    def enough(self) -> bool:
        """Whether the solution predicted `confirmations` rows, or the rows determine x."""
        determined = self._row_space.size == self._x.size
        return self._solved and (determined or self.agreements >= self._confirmations)

    def add(self, rows: Any, values: Any) -> Result:
        """Take one row and its value, or a k x n array and k values, and solve with all so far."""
        rows, n = np.atleast_2d(checks.floats("rows", rows)), self._x.size
        if rows.ndim != 2 or rows.shape[1] != n:
            raise InputError(f"rows must have {n} columns, but has shape {rows.shape}")
        values = checks.floats("values", values).ravel()
        if values.size != len(rows):
            raise InputError(f"values has {values.size} entries, but there are {len(rows)} rows")
        A, b = np.concatenate([self._A, rows]), np.concatenate([self._b, values])
        basis = self._basis and self._basis._replace(y=np.pad(self._basis.y, (0, b.size))[: b.size])
        controls = self._options.controls()
        with checked_input(A, b, self._options) as inputs:
            levelled = Levelled(inputs)
            problem, basis = BasisPursuit(levelled.model), None if levelled.uneven else basis
            outcome, basis = resume(problem, basis, Point.of(self._x), controls)
            result = levelled.restored(report(levelled.model, outcome, controls))
        self._count_agreements(rows, values)
        self._A, self._b, self._x, self._solved = A, b, result.x.copy(), result.converged
        self._basis = basis if result.converged and not levelled.uneven else None
        warn_unless_converged(result, stacklevel=3)
        return result

    def _count_agreements(self, rows: Any, values: Any) -> None:
        share = self._tol
        if share <= Keywords.tol:  # a looser tol says that the values are noisy
            bulk = doubt.SLACK * doubt.bulk_share(np.abs(self._x))
            share = min(share, max(share * bulk, doubt.rounding_of(np.append(self._b, values))))
        allowed = share * np.linalg.norm(rows, axis=1) * np.linalg.norm(self._x)
        for row, agrees in zip(rows, np.abs(rows @ self._x - values) <= allowed, strict=True):
            informative = self._row_space.add(0, row)
            self.agreements = self.agreements + informative if agrees else 0
