"""Fast active-set block coordinate descent. As in its paper, "active" means zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._errors import InputError
from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._kernels.pairs import sweep_pairs
from l1dist._matrices.columns import Columns
from l1dist._options import check_between, check_count, check_positive
from l1dist._typing import Array, Indices
from l1dist.methods._shared.lasso_state import LassoState, PublishedLasso
from l1dist.methods._shared.subspace import minimise_on_face

_FEWEST_VARIABLES = 32
_GATHERED = 2048  # columns held at once
_PAIRED = 16  # columns that share one small Gram matrix
_SUBSPACE_STEPS, _SUBSPACE_ACCURACY = 100, 1e-4


@dataclass(frozen=True, kw_only=True)
class FastBCDA(PublishedLasso):
    """Zero the variables that look active, then minimise over those that violate optimality most.

    With g = Aᵀ(Ax − b), variable j is active if |gⱼ| ≤ λ and |xⱼ| ≤ ε(λ + sign(xⱼ)gⱼ). Of the
    others, the s worst are split into blocks, and each block is minimised exactly in turn.

    Parameters
    ----------
    block : {1, 2}
        The size of a block: "fast-1cda" or "fast-2cda".
    accelerated : bool
        The "-acc" variants: once the number of non-active variables has held for two iterations,
        and is at most `threshold`·n, minimise over them with their signs held.
    threshold : float
        The paper's ξ/n.
    variables : int, optional
        s. By default it is the current number of nonzeros, and at least 32.
    epsilon : float, optional
        ε·‖aⱼ‖². The default is the paper's: 1e-4 for blocks of one, 1e-5 for blocks of two.
    adaptive : bool
        FAST-BCDA-ε: multiply ε by `theta` until zeroing lowers the objective by
        `gamma`·Σ‖aⱼ‖²xⱼ².
    theta, gamma : float
        The constants of that search.
    step_tol, target_objective : float, optional
        Stop once ‖xᵏ − xᵏ⁻¹‖ ≤ step_tol·‖xᵏ‖, or, as the paper does, once the objective is down to
        the target.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.lasso(np.eye(2), [3.0, 0.5], 1.0, method="fast-2cda").x.round(2)
    array([2., 0.])
    """

    block: int = 2
    accelerated: bool = False
    threshold: float = 0.05
    variables: int | None = None
    epsilon: float | None = None
    adaptive: bool = False
    theta: float = 0.5
    gamma: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("block", self.block)
        if self.block > 2:
            raise InputError(f"block must be 1 or 2, not {self.block!r}")
        if self.variables is not None:
            check_count("variables", self.variables)
        self._check_switches("accelerated", "adaptive")
        check_positive(self, "epsilon")
        for name, high in ("threshold", np.inf), ("theta", 1), ("gamma", np.inf):
            check_between(name, getattr(self, name), 0, high)

    @property
    def name(self) -> str:
        return f"fast-{self.block}cda" + "-acc" * bool(self.accelerated)

    def _objection(self, problem: Lasso) -> str | None:
        if problem.matrix.cheap_columns:
            return None
        return "works column by column, and each column of an operator costs a product"

    def _iterate(self, problem: Lasso, run: Run) -> Iterator[Iterate]:
        state, (_, n) = LassoState(problem, run.start, self), problem.matrix.shape
        terms, sizes = state.penalty.terms(np.arange(n), problem.lam), [-1, -1]
        curvatures = _Curvatures(problem)
        while True:
            active, residual = self._active(state, terms, curvatures)
            x, free = np.where(active, 0.0, state.x), np.flatnonzero(~active)
            violations = np.abs(descent_slopes(x, state.correlations, terms)[free])
            count = self.variables or max(_FEWEST_VARIABLES, int(np.count_nonzero(x)))
            worst = free[_largest(violations, count)]
            for first in range(0, worst.size, _GATHERED):
                chosen = worst[first : first + _GATHERED]
                columns, values, own = problem.matrix.gather(chosen), x[chosen], terms.take(chosen)
                if self.block == 1:
                    columns.sweep(curvatures(chosen), own, np.arange(chosen.size), values, residual)
                else:
                    _sweep_in_pairs(columns, own, values, residual)
                x[chosen] = values
            state.go(state.towards(x))
            yield state.report(free.size)
            if not state.last.length:
                return
            settled = sizes == [free.size] * 2 and free.size <= self.threshold * n
            sizes = [sizes[1], free.size]
            if self.accelerated and settled:
                sizes[0] = -1  # the next subspace step waits for two more sweeps
                if minimise_on_face(state, problem.lam, _SUBSPACE_STEPS, _SUBSPACE_ACCURACY):
                    yield state.report(free.size, may_stop=False)

    def _active(
        self, state: LassoState, terms: Terms, curvatures: "_Curvatures"
    ) -> tuple[Array, Array]:
        """The estimate (17) as a mask, and a new array of the residual once those are zero."""
        x, problem = state.x, state.problem
        pull = state.correlations - terms.l2 * x
        active = descent_slopes(np.zeros(x.size), pull, terms) == 0
        active[state.penalty.forced] = False
        doubtful = np.flatnonzero(active & (x != 0))
        values, squares = x[doubtful], curvatures(doubtful)
        multipliers = terms.thresholds[doubtful] - np.sign(values) * pull[doubtful]
        epsilon = self.epsilon or (1e-4, 1e-5)[self.block - 1]
        while True:
            active[doubtful] = zeroed = squares * np.abs(values) <= epsilon * multipliers
            if not zeroed.any():
                return active, state.residual.copy()
            residual = state.residual + problem.matrix.combine(doubtful[zeroed], values[zeroed])
            if not self.adaptive:
                return active, residual
            rise = state.rise(state.towards(np.where(active, 0.0, x), residual), problem.lam)
            if rise <= -self.gamma * (squares[zeroed] @ values[zeroed] ** 2):  # (57)
                return active, residual
            epsilon *= self.theta


class _Curvatures:
    """Each ‖aⱼ‖², measured when first asked for: most columns never are."""

    def __init__(self, problem: Lasso) -> None:
        self._matrix, self._known = problem.matrix, np.full(problem.matrix.shape[1], np.nan)

    def __call__(self, columns: Indices) -> Array:
        new = columns[np.isnan(self._known[columns])]
        for first in range(0, new.size, _GATHERED):
            piece = new[first : first + _GATHERED]
            self._known[piece] = self._matrix.gather(piece).squared_norms()
        return self._known[columns]


def _largest(values: Array, count: int) -> Indices:
    """The positions of the `count` largest values, largest first."""
    best = (
        np.argpartition(-values, count)[:count] if count < values.size else np.arange(values.size)
    )
    return best[np.argsort(-values[best], kind="stable")]


def _sweep_in_pairs(columns: Columns, terms: Terms, x: Array, residual: Array) -> None:
    for first in range(0, x.size, _PAIRED):
        positions = np.arange(first, min(first + _PAIRED, x.size))
        piece, values = columns.take(positions), x[positions]
        gram = np.ascontiguousarray(piece.gram())
        sweep_pairs(gram, terms.take(positions), values, piece.rmatvec(residual))
        residual -= piece.matvec(values - x[positions])
        x[positions] = values
