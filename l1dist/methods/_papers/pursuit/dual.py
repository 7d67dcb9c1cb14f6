"""BPdual, Algorithms 1 and 2:  min ½λ‖y‖² − bᵀy  subject to  ℓ ≤ Aᵀy ≤ u.

The multipliers are x, with Ax + λy = b. A finite bound on xⱼ makes constraint j elastic: zⱼ = aⱼᵀy
may pass uⱼ or ℓⱼ, while xⱼ is held at that bound. So a column outside the active set lies on one
of three pieces, below ℓⱼ (−1), between the two (0) or above uⱼ (1), and has a held xⱼ on each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.pursuit import length, nearest_bound
from l1dist._typing import Array, Indices
from l1dist.methods._papers.pursuit.factor import ROUNDING, Factor
from l1dist.methods._papers.pursuit.pools import Pool

# A start that violates a hard constraint pays a penalty, which grows so much, so many times.
_PENALTY_GROWTH, _MOST_GROWTHS = 8.0, 7
# A start's violations below this share are rounding error.
_SLACK = 1e-11


class Bounds(NamedTuple):
    """ℓ ≤ Aᵀy ≤ u, and lower ≤ x ≤ upper."""

    low: Array
    high: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, terms: Terms) -> "Bounds":
        """The dual of Σ tⱼ|xⱼ| within bounds. A side to which xⱼ cannot move has no constraint."""
        t, lower, upper = terms.thresholds, terms.lower, terms.upper
        rest = np.clip(0.0, lower, upper)
        low, high = np.where(lower < rest, -t, -np.inf), np.where(rest < upper, t, np.inf)
        return cls(low, high, lower, upper)


class Basis(NamedTuple):
    """A dual point and the constraints to start with: all that a warm start needs."""

    y: Array
    columns: Indices
    sides: Array

    @classmethod
    def cold(cls, rows: int) -> "Basis":
        return cls(np.zeros(rows), np.empty(0, np.int64), np.empty(0))


class Dual:
    """One solve on a pool, from any `start`.

    The invariant is h = b − λy − Ax. Steps update h, and never form it again: its rounding errors
    then amount to one tiny change of b, where fresh ones, divided by λ, would jolt y at each step.
    `penalty` is the size of xⱼ with which a start's violation of a hard constraint is first met.
    """

    def __init__(
        self, pool: Pool, b: Array, bounds: Bounds, lam: float, start: Basis, penalty: float
    ) -> None:
        self.pool, self.b, self.bounds, self.lam = pool, b, bounds, lam
        self.solved = False
        self.active = active = Factor(b.size)
        self._rest = np.clip(0.0, bounds.lower, bounds.upper)
        self._penalty, self._growths = penalty, 0
        self._dependent: list[int] = []
        self._visited: set[int] = set()
        self._by_index = False

        for p, side in zip(pool.positions(start.columns), start.sides, strict=True):
            side = side or 1.0
            if np.isfinite(bounds.high[p] if side > 0 else bounds.low[p]):
                active.add(p, pool.column(p), self._side(p, side))
        at = active.columns
        levels = np.where(active.sides > 0, bounds.high[at], bounds.low[at])
        self.y = active.levelled(start.y, levels)
        self.z = z = pool.correlate(self.y) if self.y.any() else np.zeros(pool.columns.size)

        slack = _SLACK * np.abs(z).max(initial=0.0)
        above, below = (
            excess > np.where(level == 0, slack, _SLACK * np.abs(level))
            for excess, level in ((z - bounds.high, bounds.high), (bounds.low - z, bounds.low))
        )
        self._pieces = above.astype(np.int8) - below
        self._pieces[at] = 0
        self.held = self._rest.copy()
        """x outside the active set, and zero in it."""
        self._floor, self._ceiling = bounds.low.copy(), bounds.high.copy()
        for p in np.flatnonzero(self._pieces).tolist():
            self._place(p, self._pieces[p])
        self.held[at], self._floor[at], self._ceiling[at] = 0.0, -np.inf, np.inf
        self.h = self.target(lam)
        self.noise = ROUNDING * max(length(b), length(self.h))

    def target(self, lam: float) -> Array:
        """What the active columns have to fit: b − λy, less the held columns' part."""
        held = np.flatnonzero(self.held)
        h = self.b - lam * self.y
        return h - self.pool.combine(held, self.held[held]) if held.size else h

    @property
    def basis(self) -> Basis:
        return Basis(self.y, self.pool.columns[self.active.columns], self.active.sides.copy())

    def steps(self) -> Iterator[None]:
        """Yield after each iteration but the last, which sets `solved` if y is optimal."""
        active = self.active
        while True:
            dx, self.h = active.fit(self.h)
            active.x += dx
            # A square S leaves only rounding error, along which every other column would block.
            fitted = active.size == self.b.size or length(self.h) <= self.noise
            stationary = fitted or self._search()
            if stationary:
                self.h = np.zeros(self.b.size)
                if not self._delete() and not self._raise_penalty():
                    return
            yield

    def _search(self) -> bool:
        """Minimise along Δy = h/λ exactly, piece by piece. True if that is the whole step."""
        dy = self.h / self.lam
        dz, curvature = self.pool.correlate(dy), float(self.h @ dy)
        end = 1.0  # the minimiser of the current quadratic piece
        crossed: list[int] = []
        changes: list[float] = []
        while True:
            step, p = nearest_bound(self.z, dz, self._floor, self._ceiling, end, self._by_index)
            if p < 0:
                break
            way, piece = (1 if dz[p] > 0 else -1), int(self._pieces[p])
            change = self._value(p, piece + way) - self.held[p]
            beyond = end - change * dz[p] / curvature
            if beyond > step:
                self._place(p, piece + way)
                crossed.append(p)
                changes.append(change)
                end = beyond
            elif self._add(p, piece or way):
                break
        self.y, self.z = self.y + step * dy, self.z + step * dz
        if step * length(self.h) > ROUNDING * self.lam * length(self.y):
            self._visited.clear()
            self._by_index = False
        self.h = (1 - step) * self.h
        if crossed:
            columns, places = np.unique(crossed, return_inverse=True)
            self.h -= self.pool.combine(columns, np.bincount(places, changes))
        return p < 0 and not crossed

    def _add(self, p: int, side: int) -> bool:
        """A dependent column seems to block only through rounding, and is passed over."""
        added = self.active.add(p, self.pool.column(p), self._side(p, side), self.held[p])
        self._floor[p], self._ceiling[p] = -np.inf, np.inf
        if added:
            self.held[p], self._pieces[p] = 0.0, 0
        else:
            self._dependent.append(p)
        return added

    def _delete(self) -> bool:
        """Release the constraint whose multiplier is furthest outside its range, if one is."""
        active, bounds = self.active, self.bounds
        at, sides = active.columns, active.sides
        least = np.where(sides > 0, self._rest[at], bounds.lower[at])
        most = np.where(sides < 0, self._rest[at], bounds.upper[at])
        excess = np.maximum(least - active.x, active.x - most) * active.norms
        wrong = np.flatnonzero(excess > self.noise)
        if not wrong.size or self._cycles():
            return False
        k = wrong[np.argmin(at[wrong]) if self._by_index else np.argmax(excess[wrong])]
        p, x = int(at[k]), active.x[k]
        piece = int(sides[k] >= 0) if x > most[k] else -int(sides[k] <= 0)
        self._place(p, piece)
        self.h = (x - self.held[p]) * active.column(k)
        active.delete(k)
        while self._dependent:
            p = self._dependent.pop()
            self._floor[p], self._ceiling[p] = self._ends(p, self._pieces[p])
        return True

    def _cycles(self) -> bool:
        """A set that returns while y stands still brings in Bland's rule, and then ends the run."""
        key = hash((np.sort(self.active.columns).tobytes(), self._pieces.tobytes(), self._growths))
        if key in self._visited:
            if self._by_index:
                self._growths = _MOST_GROWTHS + 1
                return True
            self._by_index = True
            self._visited.clear()
        self._visited.add(key)
        return False

    def _raise_penalty(self) -> bool:
        """Press harder on the hard constraints that are still violated, if there are any."""
        outside = np.flatnonzero(self._pieces)
        pieces = self._pieces[outside]
        ends = np.where(pieces > 0, self.bounds.upper[outside], self.bounds.lower[outside])
        violated, pieces = outside[np.isinf(ends)], pieces[np.isinf(ends)]
        if not violated.size or self._growths >= _MOST_GROWTHS:
            self.solved = not violated.size and self._growths <= _MOST_GROWTHS
            return False
        change = (_PENALTY_GROWTH - 1) * self._penalty * pieces
        self._penalty *= _PENALTY_GROWTH
        self._growths += 1
        self.held[violated] += change
        self.h = -self.pool.combine(violated, change)
        self.noise = max(self.noise, ROUNDING * length(self.h))
        return True

    def _side(self, p: int, side: float) -> float:
        return 0.0 if self.bounds.low[p] == self.bounds.high[p] else side

    def _value(self, p: int, piece: int) -> float:
        """xⱼ on a piece; infinite where the piece is forbidden."""
        return float((self.bounds.lower, self._rest, self.bounds.upper)[piece + 1][p])

    def _ends(self, p: int, piece: int) -> tuple[float, ...]:
        return (-np.inf, self.bounds.low[p], self.bounds.high[p], np.inf)[piece + 1 : piece + 3]

    def _place(self, p: int, piece: int) -> None:
        value = self._value(p, piece)
        self.held[p] = value if np.isfinite(value) else self._rest[p] + piece * self._penalty
        self._pieces[p] = piece
        self._floor[p], self._ceiling[p] = self._ends(p, piece)
