"""Mehrotra's step for a term Σ boundᵢ·|zᵢ|, which both interior methods take.

With z = rise − fall and the multiplier u, a solution has rise∘(bound − u) = fall∘(bound + u) = 0,
with all four factors non-negative. The central path has those products equal to μ instead.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l1dist._typing import Array

_TO_BOUNDARY = 0.99

FINISH_BELOW = 1e-6
"""The face is worth guessing once the products add up to this share of the objective."""
EXHAUSTED = 1e-17
"""Below this share, further steps change nothing."""
MOST_FINISHES = 5


class State(NamedTuple):
    """A point, or a step. Row 0 of the last two is for u ≤ bound, and row 1 for −u ≤ bound."""

    x: Array
    u: Array
    parts: Array
    """rise and fall."""
    room: Array
    """bound − u and bound + u, kept apart from u so that they can be smaller than its rounding."""

    @property
    def d(self) -> Array:
        return np.sum(self.parts / self.room, axis=0)

    @property
    def products(self) -> float:
        return float(np.vdot(self.parts, self.room))

    def advanced(self, z: Array, solve: Callable[[Array], tuple[Array, Array]]) -> "State":
        """The next point. `solve(g)` gives Newton's (dx, du) with dz − d∘du = g."""

        def towards(products: Array) -> State:
            aims = products / self.room
            dx, du = solve(aims[0] - aims[1] - z)
            room = np.array([-du, du])
            return State(dx, du, aims - self.parts * (1 + room / self.room), room)

        predictor = towards(np.zeros_like(self.parts))
        centring = (self._moved(predictor, 1.0).products / self.products) ** 3
        mu = centring * self.products / self.parts.size
        return self._moved(towards(mu - predictor.parts * predictor.room), _TO_BOUNDARY)

    def vanishing(self, last: "State") -> Array:
        """Where z is heading for zero: of a product's two factors, the faster to shrink will."""
        at_bound = (self.room / last.room < self.parts / last.parts) & (self.room < self.room[::-1])
        return np.asarray(~at_bound.any(axis=0))

    def _moved(self, step: "State", share: float) -> "State":
        """After all of `step`, or `share` of the way to the boundary if that is less."""
        fastest = -min((step.parts / self.parts).min(), (step.room / self.room).min())
        length = share / max(fastest, share)
        return State(*(here + length * change for here, change in zip(self, step, strict=True)))
