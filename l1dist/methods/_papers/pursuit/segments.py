"""The Lasso's path on a pool of columns, from one knot to the next (Algorithm 5).

While the active set stands, lowering λ by α moves x by αΔx and y by α/(λ − α)·Δy, where Δx and Δy
are the solution and the residual of min ‖y − SΔx‖.
"""

from typing import NamedTuple

import numpy as np

from l1dist._core.model import Model
from l1dist._kernels.pursuit import TIE, first_to_enter, first_to_leave, path_direction
from l1dist._point import Point
from l1dist._typing import Array, Indices
from l1dist.methods._papers.pursuit.dual import Basis, Bounds, Dual
from l1dist.methods._papers.pursuit.factor import ROUNDING, Factor
from l1dist.methods._papers.pursuit.pools import Pool


class Knot(NamedTuple):
    """The solution at `lam`: the active columns, their sides and coefficients, and y."""

    lam: float
    columns: Indices
    sides: Array
    values: Array
    y: Array

    @property
    def x(self) -> Point:
        return Point.of(self.values, self.columns)


class Segments:
    """Follows the path down from λ_max. The labels of `active` are columns of A."""

    def __init__(self, model: Model, pool: Pool, lam_max: float, lam_min: float) -> None:
        self.model, self.lam_min = model, lam_min
        self.active, self.trimmed = Factor(model.b.size), 0
        self._noise = 10 * ROUNDING * model.b_norm
        x, residual = model.baseline[:2]
        basis, values = Basis.cold(0)._replace(y=residual / lam_max), np.empty(0)
        if x.columns.size:  # the fit of the unpenalised columns, on an independent set of them
            pinned = np.isin(pool.columns, model.penalty.pinned)
            ends = np.where(pinned, 0.0, np.inf)
            bounds = Bounds.of(model.penalty.terms(pool.columns, 0.0)._replace(thresholds=ends))
            dual = Dual(pool, model.b, bounds, lam_max, Basis.cold(model.b.size), 0.0)
            for _ in dual.steps():
                pass
            basis, values = dual.basis, dual.active.x.copy()
        self.resume(pool, Knot(lam_max, basis.columns, basis.sides, values, basis.y))

    def resume(self, pool: Pool, knot: Knot) -> None:
        """Go back to `knot`, and on from there with `pool`, which holds the knot's columns."""
        self.pool, self.lam, self.y, active = pool, knot.lam, knot.y, self.active
        self._bounds = bounds = Bounds.of(self.model.penalty.terms(pool.columns, 1.0))
        for k in np.flatnonzero(~np.isin(active.columns, knot.columns))[::-1]:
            active.delete(k)
        for column in np.setdiff1d(knot.columns, active.columns):
            active.add(column, pool.column(int(pool.positions(column))))
        active.x[:] = Point(knot.columns, knot.values).at(active.columns)
        active.sides[:] = Point(knot.columns, knot.sides).at(active.columns)
        self.z = pool.correlate(self.y)
        self._floor, self._ceiling = bounds.low.copy(), bounds.high.copy()
        at = pool.positions(active.columns)
        self._floor[at], self._ceiling[at] = -np.inf, np.inf
        self._dependent: list[int] = []

    def knot(self) -> Knot:
        active = self.active
        columns, sides = active.columns.copy(), active.sides.copy()
        return Knot(self.lam, columns, sides, active.x.copy(), self.y)

    def advance(self) -> Knot:
        """The next knot, whose λ is strictly lower; the last is at `lam_min`.

        Events that tie are taken one at a time, least column first, which is Murty's rule. If
        rounding still brings an active set back, the column that would enter is passed over.
        """
        active, pool, lam = self.active, self.pool, self.lam
        visited: set[bytes] = set()
        while True:
            levels = self.z[pool.positions(active.columns)]
            dx, dy = path_direction(
                active.lines, active.slots, active.R, self.y, levels, self._noise / lam
            )
            dz = pool.correlate(dy)
            span = lam - self.lam_min
            fall, k = first_to_leave(
                active.x, dx, active.sides, active.norms, active.columns, span, self._noise
            )
            while True:
                left, p = first_to_enter(self.z, dz, self._floor, self._ceiling)
                enters = left * lam > (1 + TIE) * self.lam_min and (
                    (1 - left) * lam < fall
                    or (left == 1 and k >= 0 and pool.columns[p] < active.columns[k])
                )
                if not enters or self._admit(p, np.sign(dz[p]), visited if left == 1 else None):
                    break
            if enters:
                self._move(left * lam, dx, dy, dz)
            elif k < 0:
                return self._end(dx, dy, dz)
            else:
                self._move(lam - fall, dx, dy, dz)
                self._release(k)
            if self.lam < lam:
                return self.knot()

    def _admit(self, p: int, side: float, visited: set[bytes] | None) -> bool:
        self._floor[p], self._ceiling[p] = -np.inf, np.inf
        column, fresh = self.pool.columns[p], True
        if visited is not None:
            key = np.sort(np.append(self.active.columns, column)).tobytes()
            fresh = key not in visited
            visited.add(key)
        side = 0.0 if self._bounds.low[p] == self._bounds.high[p] else side
        if fresh and self.active.add(column, self.pool.column(p), side):
            return True
        self._dependent.append(p)
        return False

    def _release(self, k: int) -> None:
        freed = [int(self.pool.positions(self.active.columns[k])), *self._dependent]
        self._floor[freed], self._ceiling[freed] = self._bounds.low[freed], self._bounds.high[freed]
        self._dependent.clear()
        self.active.delete(k)

    def _move(self, lam: float, dx: Array, dy: Array, dz: Array) -> None:
        fall, active = self.lam - lam, self.active
        active.x[: dx.size] += fall * dx
        # Coefficients that reach zero together miss it by rounding.
        active.x[np.abs(active.x) * active.norms <= self._noise] = 0.0
        if lam:
            self.y, self.z = self.y + fall / lam * dy, self.z + fall / lam * dz
        self.lam = lam

    def _end(self, dx: Array, dy: Array, dz: Array) -> Knot:
        """The last knot, fitted afresh. At λ = 0, y is the limit if Ax = b can be met."""
        self._move(self.lam_min, dx, dy, dz)
        active = self.active
        self.trimmed = active.trim(self.model.b - self.lam * self.y, 3 * self._noise).size
        active.x[active.x * active.sides < 0] = 0.0
        return self.knot()
