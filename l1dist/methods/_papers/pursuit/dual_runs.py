"""The Lasso and basis pursuit as runs of `Dual`, in iterates for the driver."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from l1dist._core.constrained import BasisPursuit
from l1dist._core.lasso import Lasso
from l1dist._core.method import Iterate, Run
from l1dist._matrices.scans import Query
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._papers.pursuit import pools
from l1dist.methods._papers.pursuit.dual import Basis, Bounds, Dual

# Basis pursuit is solved at this share of λ_max, √ε, and if need be again at smaller ones.
_TINY, _SHRINK = 1.5e-8, 1e-3
_MOST_ATTEMPTS = 6
# No round on candidates aims at a λ below this share of the best outsider's score.
_DEEPEST_STEP = 0.05
# Trimming may cost this many times the rounding error of Ax.
_TRIM = 30
# A warm start's violations are first met with this share of the largest |xⱼ|.
_FIRST_PENALTY = 0.2
# Judging a step can cost more than taking it, and ends no run. Unwatched, one in so many is judged.
_STRIDE = 16


class Pursuit:
    """A run of BPdual on a problem. `basis` is where it starts, and later where it ended."""

    def __init__(self, problem: Lasso | BasisPursuit, trim: bool, basis: Basis | None = None):
        self.problem, self.model, self.trim = problem, problem.model, trim
        self.basis = basis
        self._exact = isinstance(problem, BasisPursuit)
        # Without a penalty the dual is the same for every λ, with y the residual for λ = 1.
        self._penalised = problem.entry_score > 0 if isinstance(problem, Lasso) else True

    def iterates(self, run: Run) -> Iterator[Iterate]:
        problem, model, start = self.problem, self.model, run.start
        if isinstance(problem, Lasso):
            lam = problem.entry_score or 1.0
        else:
            lam = _TINY * model.lambda_max() or 1.0
        self._scan, self._penalty = start.scan, float(np.abs(start.x.values).max(initial=0.0))
        basis = self.basis or self._basis_at(start.x, start.residual, lam)
        if model.matrix.cheap_scans:
            self._pool = pools.whole(model.matrix)
        else:
            groups = basis.columns, model.penalty.pinned, start.scan.found.columns
            self._pool = pools.gathered(model.matrix, *groups)
        by_correlations = self._penalised and model.matrix.cheap_scans and not problem.projects
        self._stride, self._unreported = _STRIDE if by_correlations and not run.watched else 1, 0
        for _ in range(_MOST_ATTEMPTS):
            dual = yield from self._rounds(basis, lam)
            self.basis = basis = dual.basis
            yield self._counted(self._final(dual))
            if not dual.solved:
                basis = Basis.cold(model.b.size)
            elif self._exact:
                lam *= _SHRINK

    def _basis_at(self, x: Point, residual: Array, lam: float) -> Basis:
        """The constraints that x says are active, if it has no more of them than can be."""
        terms = self.model.penalty.terms(x.columns, 1.0)
        inside = (terms.lower < x.values) & (x.values < terms.upper)
        if not terms.thresholds.any() or np.count_nonzero(inside) > residual.size:
            return Basis.cold(residual.size)
        order = np.flatnonzero(inside)[np.argsort(-np.abs(x.values[inside]))]
        y = np.zeros(residual.size) if self._exact else residual / lam
        return Basis(y, x.columns[order], np.sign(x.values[order]))

    def _rounds(self, basis: Basis, lam: float) -> Generator[Iterate, None, Dual]:
        """Solve on the pool, and widen it, until a scan finds no violated constraint outside."""
        model, entry = self.model, lam * self._penalised
        aim = lam
        if self._penalised and not self._pool.complete and not basis.columns.size:
            aim = max(lam, _DEEPEST_STEP * self._scan.found.top)
        while True:
            dual = yield from self._solve(basis, aim)
            if self._pool.complete:
                if aim == lam:
                    return dual
                basis, aim = dual.basis, lam
                continue
            x, residual = self._point(dual)
            count = self._pool.columns.size + model.batch
            ranking = model.penalty.ranking if self._penalised else model.ranking_by_angle
            scan = model.matrix.scan([Query(aim * dual.y, ranking, count, entry / 2)])[0]
            outside = self._pool.outsiders(scan.found)
            limit = aim * (1 + 1e-11) if self._penalised else dual.noise
            violated = outside.top > limit
            if aim == lam and not violated:
                return dual
            if self._penalised and model.penalty.homogeneous and not model.projects:
                self._scan = scan
            if not self._penalised:
                yield Iterate(x, residual, self.problem.scan(x, residual), provisional=True)
            joining = outside.best(max(model.batch, dual.active.size)).columns
            self._pool = pools.gathered(model.matrix, self._pool.columns, joining)
            before = aim
            aim = max(lam, _DEEPEST_STEP * outside.top) if violated and self._penalised else lam
            basis = dual.basis._replace(y=dual.y * min(1.0, before / aim))

    def _solve(self, basis: Basis, lam: float) -> Generator[Iterate, None, Dual]:
        pool, model = self._pool, self.model
        bounds = Bounds.of(model.penalty.terms(pool.columns, float(self._penalised)))
        if not self._penalty and basis.columns.size + basis.y.any():
            self._penalty = model.b_norm**2 / (np.abs(pool.correlate(model.b)).max() or 1.0)
        dual = Dual(pool, model.b, bounds, lam, basis, _FIRST_PENALTY * self._penalty)
        for _ in dual.steps():
            if self._unreported + 1 < self._stride:
                self._unreported += 1
            elif self._penalised or model.matrix.cheap_scans:
                yield self._counted(self._interim(dual))
        return dual

    def _counted(self, iterate: Iterate) -> Iterate:
        steps, self._unreported = self._unreported + 1, 0
        return replace(iterate, steps=steps)

    def _point(self, dual: Dual, *, fresh: bool = True) -> tuple[Point, Array]:
        """The multipliers, brought within the bounds on x, and their residual."""
        active, bounds = dual.active, dual.bounds
        held = np.flatnonzero(dual.held)
        positions = np.concatenate([active.columns, held])
        raw = np.concatenate([active.x, dual.held[held]])
        values = np.clip(raw, bounds.lower[positions], bounds.upper[positions])
        if not fresh and (values == raw).all():
            residual = dual.lam * dual.y + dual.h
        else:
            residual = dual.target(0.0) - active.times(values[: active.size])
        return Point.of(values, dual.pool.columns[positions]), residual

    def _interim(self, dual: Dual) -> Iterate:
        in_memory = self.model.matrix.cheap_scans
        x, residual = self._point(dual, fresh=not in_memory)
        iterate = Iterate(x, residual, free=dual.active.size, provisional=True)
        if not in_memory:  # an old dual point still gives a true bound, and costs no scan
            return replace(iterate, scan=self._scan)
        if not self._penalised:
            return iterate
        return replace(iterate, dual=dual.lam * dual.y, correlations=dual.lam * dual.z)

    def _final(self, dual: Dual) -> Iterate:
        """Fit x afresh on the active set, for basis pursuit with λ = 0, and trim that set."""
        active, problem = dual.active, self.problem
        target, trimmed = dual.target(0.0 if self._exact else dual.lam), 0
        if self.trim:
            trimmed = active.trim(target, _TRIM * dual.noise).size
        else:
            active.x[:] = active.fit(target, 2)[0]
        x, residual = self._point(dual)
        scan = problem.scan(x, dual.lam * dual.y if self._penalised else residual)
        return Iterate(
            x,
            residual,
            scan,
            free=active.size,
            infeasible=unreachable(problem, x, residual),
            extras={"trimmed": trimmed},
        )


def unreachable(problem: Lasso | BasisPursuit, x: Point, residual: Array) -> bool:
    """Whether the residual of a last least-squares fit proves that Ax = b has no solution."""
    if isinstance(problem, Lasso) or np.linalg.norm(residual) <= 1e-11 * problem.model.b_norm:
        return False
    return problem.disproved_by(problem.scan(x, residual))
