"""The Lasso with a smooth loss on gathered columns: each Newton step is a weighted Lasso."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l1dist._budget import Room
from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._kernels.logistic_steps import ALWAYS_EXACT, EXACT
from l1dist._matrices.columns import Columns
from l1dist._plans import GramPlan
from l1dist._subproblems.predictor import Fit, Predictor
from l1dist._subproblems.restricted import ROUGH, ROUNDING, Restricted
from l1dist._typing import Array, Indices

_MOST_STEPS = 200
_MOST_HALVINGS = 40
_SLOW, _STUCK = 0.5, 0.9  # shares of the slopes that a step leaves
_FORCING = 0.03  # the share of the slopes that a step's own solve may leave


class Weighted(NamedTuple):
    """The columns under the row weights `roots`²."""

    roots: Array
    gather: Callable[[Indices], Columns]


class Hooks(NamedTuple):
    """What the model and the run lend the solver."""

    predictor: Predictor
    weigh: Callable[[Array], Weighted]
    """Given the curvatures."""
    remember: Callable[[Fit], Array]
    """Notes a fit for the certificate, and returns its residual."""
    expired: Callable[[], bool]
    room: Room


class ProximalNewton:
    """What `Restricted` is for least squares; `residual` is minus the loss's gradient in z.

    The weighted problem keeps its curvatures, and so its Gram matrix, while its steps do well.
    """

    x: Array
    residual: Array
    _correlations: Array | None

    def __init__(
        self,
        hooks: Hooks,
        numbers: Indices,
        columns: Columns,
        x: Array,
        offsets: Array,
        *,
        reused: bool,
    ) -> None:
        """`numbers` are those of the columns in A, by which weighted ones are gathered."""
        self._predictor, self._weigh, self._remember, self._expired, self._room = hooks
        self.numbers, self.columns, self._reused, self._offsets = numbers, columns, reused, offsets
        self._model: tuple[Weighted, Restricted] | None = None
        self._exact, self._lost = False, 0.0
        self._stiffening = (
            1.0  # the curvature along the last step, over that of the weighted problem
        )
        self.last_plan: GramPlan | None = None
        self.move_to(x)

    def follow(self, columns: Columns, kept: Indices, correlations: Array | None = None) -> None:
        """As for `Restricted`, once `numbers` are those of the new columns."""
        self.columns, self._correlations, numbers = columns, correlations, self.numbers
        self.x = np.concatenate([self.x[kept], np.zeros(numbers.size - kept.size)])
        if self._model is not None and self._model[1].gram_in_steps() > 2:
            self._model[1].follow(self._model[0].gather(numbers), kept)
        else:
            self._model = None

    def move_to(self, x: Array, correlations: Array | None = None) -> None:
        self._accept(x, self._predictor.fit(self.columns.matvec(x), self._offsets))

    def _accept(self, x: Array, fit: Fit) -> None:
        self.x, self._fit, self._offsets = x, fit, fit.offsets
        self.residual, self._correlations = self._remember(fit), None

    @property
    def correlations(self) -> Array:
        if self._correlations is None:
            self._correlations = self.columns.rmatvec(self.residual)
        return self._correlations

    def solve(self, terms: Terms, accuracy: float) -> None:
        """Bring each slope below `accuracy` times its threshold, or to the level of rounding."""
        if not self.x.size:
            return
        if accuracy < ROUGH and not self._reused and self.columns.entries < ALWAYS_EXACT:
            accuracy = min(accuracy, EXACT)
        last, fresh, idle, slow = np.inf, False, 0, 0
        for _ in range(_MOST_STEPS):
            scales = self._scales(terms)
            worst = float((np.abs(descent_slopes(self.x, self.correlations, terms)) / scales).max())
            idle = idle + 1 if fresh and last <= worst < ROUGH**2 else 0
            if worst <= max(accuracy, 8 * ROUNDING) or (idle >= 2 and self._exact):
                return
            slow += fresh and worst > _SLOW * last and worst < 0.1
            self._exact = self._exact or slow >= 3
            if self._model and self._is_worn_out(worst / last if last < np.inf else None):
                self._model = None
            last, fresh = worst, self._model is None
            forcing = min(worst, 1.0) * (min(_FORCING, worst) if fresh else _FORCING)
            moved = self._step(terms, max(accuracy / 3, forcing))
            if (fresh and not moved and self._exact) or self._expired():
                return
            self._exact = self._exact or (fresh and not moved)

    def _is_worn_out(self, contraction: float | None) -> bool:
        """Whether the steps lost to old curvatures have cost as much as new ones would."""
        assert self._model is not None
        if contraction is not None:
            self._lost += max(0.0, 1 - np.log(contraction + 1e-300) / np.log(_FORCING))
        stuck = contraction is not None and contraction > _STUCK and self._lost > 2
        return stuck or self._exact or self._lost + 1 > self._model[1].gram_in_steps()

    def _scales(self, terms: Terms) -> Array:
        """The thresholds; for a column without one, a share of the largest slope it could have."""
        if terms.thresholds.all():
            return terms.thresholds
        largest = np.sqrt(self.columns.squared_norms() * (self.residual @ self.residual))
        return np.where(
            terms.thresholds > 0, terms.thresholds, 1e-3 * largest + np.finfo(float).tiny
        )

    def _step(self, terms: Terms, accuracy: float) -> bool:
        """False if it finds no descent."""
        fit, x, predictor = self._fit, self.x, self._predictor
        weighted = self._weigh(fit.curvatures) if self._model is None else self._model[0]
        roots = weighted.roots
        misfit = np.divide(fit.residual, roots, out=np.zeros(roots.size), where=roots > 0)
        if self._model is None:
            columns, start = weighted.gather(self.numbers), np.zeros(x.size)
            inner = Restricted(
                columns, misfit, start, self._expired, reused=self._reused, room=self._room
            )
            self._model, self._lost, self._stiffening = (weighted, inner), 0.0, 1.0
            if self._exact:
                inner.insist_on_exact_gram()
        inner, scale = self._model[1], 1.0 if terms.l2 else 1 / self._stiffening
        scaled = terms._replace(thresholds=scale * terms.thresholds)
        aim = inner.propose(scaled, accuracy, x, scale * misfit, scale * self.correlations)
        self.last_plan, step = inner.last_plan, aim - x
        if not step.any():
            return False
        change, drift = self.columns.matvec(step), np.zeros(fit.offsets.size)
        if drift.size:
            drift = -predictor.newton_step(
                fit.curvatures, predictor.design @ (fit.curvatures * change)
            )
        # Near the end the loss cannot tell a gain from its own rounding error.
        allowance = 16 * ROUNDING * (fit.value + terms.value(x))
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            trial = x + share * step if halvings else aim
            found = predictor.fit(fit.image + share * change, fit.offsets + share * drift)
            if fit.value - found.value + terms.decrease(x, trial) >= -allowance:
                squares = (change + drift @ predictor.design if drift.size else change) ** 2
                ratio = (squares @ found.curvatures) / (squares @ roots**2 or np.inf)
                self._stiffening = float(np.clip(ratio, 0.3, 3.0))
                self._accept(trial, found)
                return True
        return False

    def solve_each(
        self, terms: Terms, lams: Array, accuracy: float, most: int, ridge: float = 0.0
    ) -> Array:
        found: list[Array] = []
        for k, lam in enumerate(lams):
            if k > 1:
                self._extrapolate(
                    terms,
                    lam,
                    found[-2],
                    (lam - lams[k - 1]) / (lams[k - 1] - lams[k - 2] or np.inf),
                )
            self.solve(Terms(lam * terms.thresholds, *terms[1:3], terms.l2 + ridge * lam), accuracy)
            found.append(self.x)
            if np.count_nonzero(self.x) > most or self._expired():
                break
        return np.array(found)

    def _extrapolate(self, terms: Terms, lam: float, earlier: Array, share: float) -> None:
        """Go on along the path's last step, as far as no sign changes, if that descends."""
        x = self.x + share * (self.x - earlier)
        x = np.clip(x * (x * self.x > 0), terms.lower, terms.upper)
        fit = self._predictor.fit(self.columns.matvec(x), self._offsets)
        scaled = terms._replace(thresholds=lam * terms.thresholds)
        if self._fit.value - fit.value + scaled.decrease(self.x, x) > 0:
            self._accept(x, fit)

    def solve_exactly(self, terms: Terms) -> None:
        self.solve(terms, 0.0)

    def rounding(self) -> float:
        return ROUNDING * float(np.linalg.norm(self.residual))

    def lacks_cheap_gram(self) -> bool:
        return self._model is not None and self._model[1].lacks_cheap_gram()

    @property
    def gram_bytes(self) -> int:
        return 0 if self._model is None else self._model[1].gram_bytes

    def forget_gram(self) -> None:
        self._model = None
