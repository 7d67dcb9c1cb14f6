"""The Lasso's path on gathered columns, in double-double arithmetic.

It serves the problems whose rows, columns or coefficients differ too much in size for float64.
Every face is solved afresh from a `Tableau`, so no error is carried from one knot to the next.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from l1dist._kernels import twofold
from l1dist._kernels.coordinate import Terms
from l1dist._subproblems.tableau import Face, Tableau
from l1dist._typing import Array

_TIE = 1e-14
_LARGEST = 10_000_000  # entries


class Unfinished(Exception):
    """The path ran out of work or time, or cannot be followed."""


def affordable(rows: int, columns: int, budget: float) -> bool:
    """Whether a path on a matrix of this shape may end within `budget` entries visited."""
    return rows * columns <= _LARGEST and 3 * rows * columns * min(rows, columns) <= budget


class Segment(NamedTuple):
    """A face, which holds from where the last one ended down to `end`."""

    face: Face
    costs: Array
    """The signed weights of the basis."""
    end: float

    def lam_at_norm(self, tau: float) -> complex:
        """The λ ≥ 0 at which this face comes nearest to Σ wⱼ|xⱼ| = τ."""
        excess = twofold.add(
            twofold.inner(self.costs.astype(complex), self.face.fit), complex(-tau)
        )
        if not self.face.curvature:
            return complex(self.end if excess.real >= 0 else 0.0)
        return twofold.divide(excess, self.face.curvature) if excess.real > 0 else 0j

    def lam_at_misfit(self, sigma: float) -> complex:
        """The λ ≥ 0 at which this face comes nearest to ‖r‖ = σ."""
        room = twofold.add(twofold.multiply(complex(sigma), complex(sigma)), -self.face.misfit).real
        if not self.face.curvature:
            return complex(self.end if room >= 0 else 0.0)
        return complex(np.sqrt(max(room, 0.0) / self.face.curvature.real))


class Solution(NamedTuple):
    """x rounded to float64 with its own residual, and the dual point of the unrounded x."""

    x: Array
    residual: Array
    lam: float
    dual: Array
    """The residual; or, at the end of a path that fits b, its limit over λ."""
    correlations: Array
    """Aᵀdual, right to its last digit."""
    fits: bool
    """Whether the unrounded residual is zero."""


class PrecisePath:
    """min ½‖Ax − b‖² + λ·terms(x) as λ falls from infinity; `terms.l2` is not scaled by λ."""

    def __init__(
        self,
        A: Array,
        b: Array,
        terms: Terms,
        intercept: Array | None,
        spent: Callable[[float], bool],
    ) -> None:
        """`intercept` is one more column, free of all terms and left out of the solutions.

        `spent(work)` says whether to give up, after visiting that many entries.
        """
        self._rows, self._count = A.shape
        if intercept is not None:
            A, lower = np.column_stack([A, intercept]), np.append(terms.lower, -np.inf)
            terms = Terms(
                np.append(terms.thresholds, 0.0), lower, np.append(terms.upper, np.inf), terms.l2
            )
        width = A.shape[1]
        if terms.l2:
            A = np.vstack([A, np.sqrt(terms.l2) * np.eye(self._count, width)])
            b = np.append(b, np.zeros(self._count))
        self._terms, self._spent, self._signs = terms, spent, np.zeros(width)
        self.tableau = Tableau(A, b, np.clip(0.0, terms.lower, terms.upper))

    def segments(self) -> Iterator[Segment]:
        """Each segment in turn, to λ = 0. The state of the path is that of the one last yielded."""
        weights = self._terms.thresholds
        if not weights.all():  # fit the unpenalised columns, as the end of a path of their own
            for segment in self._follow(self.tableau.norms, weights == 0):  # noqa: B007
                pass
            if not weights.any():
                still = np.zeros_like(segment.face.drift)
                yield Segment(segment.face._replace(drift=still, curvature=0j), still.real, 0.0)
                return
        yield from self._follow(weights, np.ones(weights.size, bool))

    def solution(self, segment: Segment, lam: complex, *, limit: bool = False) -> Solution:
        """The point of `segment` at λ. With `limit`, its dual is that of an exact fit."""
        tableau, face = self.tableau, segment.face
        lower, upper = self._intervals(self._terms.thresholds)
        x, values = tableau.held.copy(), twofold.moved(face.fit, -lam, face.drift).real
        # At a knot, a coefficient that arrives at zero misses it by the rounding of λ.
        if lam.real == segment.end:
            values[np.abs(values) <= _TIE * np.abs(face.fit.real)] = 0
        x[tableau.basis] = np.clip(values, lower, upper)
        x[self._count :] = 0
        fits = not (face.misfit or (lam and face.curvature))
        dual = tableau.dual(face, segment.costs, lam, limit=limit)
        dual[self._rows :] = 0
        return Solution(
            x[: self._count],
            tableau.residual(x)[: self._rows],
            lam.real,
            dual.real[: self._rows].copy(),
            tableau.correlations(dual).real[: self._count].copy(),
            fits,
        )

    def _intervals(self, weights: Array) -> tuple[Array, Array]:
        """Where each coefficient of the basis keeps its sign and its bounds."""
        lower, upper = self._terms._replace(thresholds=weights).face(self._signs)
        return lower[self.tableau.basis], upper[self.tableau.basis]

    def _follow(self, weights: Array, movable: Array) -> Iterator[Segment]:
        """Events that tie are taken least column first, which is Murty's rule."""
        tableau, lam = self.tableau, np.inf
        barred, visited = ~movable, set[bytes]()
        while not self._spent(tableau.work):
            costs = (weights * self._signs)[tableau.basis]
            face = tableau.face(costs)
            rising, falling = self._events(face, weights, lam)
            while True:
                events = np.where(barred, 0.0, np.maximum(rising, falling))
                column = int(np.argmax(events)) if events.size else 0
                end = float(events.max(initial=0.0))
                if end < lam:
                    yield Segment(face, costs, end)
                    lam = end
                    visited.clear()
                if not end:
                    return
                side = 1.0 if rising[column] >= falling[column] else -1.0
                if column in tableau.basis:
                    ends = self._intervals(weights)[side > 0]
                    tableau.leave(column, ends[tableau.basis == column][0])
                    self._signs[column], barred = 0.0, ~movable
                    break
                sign = np.sign(tableau.held[column]) or side
                if tableau.enter(column):
                    self._signs[column] = sign
                    break
                barred[column] = True
            state = self._signs.tobytes() + tableau.held.tobytes()
            if state in visited:
                break
            visited.add(state)
        raise Unfinished

    def _events(self, face: Face, weights: Array, lam: float) -> tuple[Array, Array]:
        """For each column, the λ at which rising, and falling, would change the basis; or zero."""
        held, basis, terms = self.tableau.held, self.tableau.basis, self._terms
        found = []
        for side, bound, ends in zip(
            (-1.0, 1.0), (terms.lower, terms.upper), self._intervals(weights), strict=True
        ):
            # The basis stands while level + λ·rate ≤ 0.
            price = np.where(side * held >= 0, weights, -weights)
            level = np.where(held != bound, side * face.pull.real, 0.0)
            rate = np.where(
                held != bound, (side * face.slope.real - price) + side * face.slope.imag, 0
            )
            rate[np.abs(rate) <= 1e-28 * weights] = 0
            bounded = np.isfinite(ends)
            room = (face.fit.real - np.where(bounded, ends, 0)) + face.fit.imag
            level[basis], rate[basis] = bounded * side * room, bounded * -side * face.drift.real
            found.append(_first_violation(level, rate, lam))
        return found[1], found[0]


def _first_violation(level: Array, rate: Array, lam: float) -> Array:
    """The largest t ≤ λ with level + t·rate ≥ 0, where that goes on to be violated; or zero."""
    crossing = (level > 0) & (rate < 0)
    events = np.divide(level, -rate, out=np.where(level > 0, lam, 0.0), where=crossing)
    if np.isfinite(lam):  # events closer than float64 can tell may have been taken out of turn
        events[(level <= 0) & (level + lam * rate > -100 * _TIE * level)] = lam
    return np.where(events >= (1 - _TIE) * lam, lam, events)
