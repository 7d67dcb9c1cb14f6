"""A growing set of blocks, on a small A or on the whole Gram matrix of a tall one.

B, x, the residual and the correlations have a row for each channel.
"""

from dataclasses import replace

import numpy as np

from l1dist._kernels.blocks import Prices
from l1dist._kernels.small import by_lines, centre_lines, gather
from l1dist._matrices.blocks import Blocks
from l1dist._matrices.cross_products import pivots_of
from l1dist._matrices.dense import Dense
from l1dist._subproblems.block_newton import BlockProblem
from l1dist._subproblems.block_quadratics import OnGram
from l1dist._typing import Array, Indices

_MOST_ROUNDS, _MOST_COLUMNS, _BATCH = 40, 1500, 64
_DEEPEST_STEP, _NEAR, _ROUGHLY, _EXACT = 0.05, 0.85, 0.03, 1e-11


class Gathered:
    """It takes over B, and keeps a centred copy of each column that it is asked for."""

    def __init__(self, A: Array, B: Array, centred: bool) -> None:
        self._A, self.b, self._centred = A.astype(float, copy=False), B, centred
        self.offsets = centre_lines(B) if centred else np.zeros(len(B))
        self.means, most = np.zeros(A.shape[1]), min(A.shape[1], _MOST_COLUMNS)
        self._lines, self._gram, self._count = np.empty((most, len(A))), np.empty((0, 0)), 0
        self._residual, self._z = B, B @ self._A

    def gram(self, columns: Indices) -> Array:
        """Of columns that begin with those last given."""
        old, size, known = self._count, columns.size, self._gram
        new, gram = self._lines[old:size], np.empty((size, size))
        gather(by_lines(self._A), self._A.flags.c_contiguous, columns[old:], new)
        self.means[columns[old:]] = centre_lines(new) if self._centred else 0.0
        gram[:old, :old], gram[old:, old:] = known, new @ new.T
        gram[old:, :old] = new @ self._lines[:old].T
        gram[:old, old:] = gram[old:, :old].T
        self._count, self._gram = size, gram
        return gram

    def correlations(self, x: Array) -> Array:
        """At the coefficients of the columns last given to `gram`."""
        if x.size:
            self._residual = self.b - x @ self._lines[: self._count]
            if self._centred:
                self._residual -= self._residual.sum(axis=1, keepdims=True) / len(self._A)
            self._z = self._residual @ self._A
        return self._z

    def misfit(self, x: Array) -> tuple[Array, Array]:
        """The residual and the true correlations of the last point, given with all its zeros."""
        return self._residual, self._z


class Crossed:
    """The same from one pass over A, which is not copied."""

    def __init__(self, A: Array, B: Array, centred: bool) -> None:
        whole, (m, n) = Dense(A).whole, A.shape
        assert whole is not None
        self.b, self.offsets = B, centre_lines(B) if centred else np.zeros(len(B))
        shifted = replace(whole, means=pivots_of(whole, None)) if centred else whole

        def products(rows: slice) -> Array:
            panel = shifted.panel(rows, spare=len(B) + 1)
            panel[n:-1], panel[-1] = B[:, rows], 1.0
            return panel @ panel.T

        sums = shifted.sum_over_panels(products, 2 + n / 8)
        shifts = sums[-1, :-1] / m * centred
        self._sums = sums[:-1, :n] - np.multiply.outer(m * shifts, shifts[:n])
        self.means = shifted.means + shifts[:n]
        self._columns, self._held = replace(whole, means=self.means), self._sums[:0]

    def gram(self, columns: Indices) -> Array:
        self._held = self._sums[columns]
        return np.take(self._held, columns, 1)

    def correlations(self, x: Array) -> Array:
        return self._sums[-len(x) :] - x @ self._held

    def misfit(self, x: Array) -> tuple[Array, Array]:
        columns, residual = self._columns, np.empty(self.b.shape)
        if len(x) == 1:
            residual[0], z = columns.misfit(self.b[0], x[0])
            return residual, (columns.rmatvec(residual[0]) if z is None else z)[np.newaxis]

        def correlate(rows: slice) -> Array:
            panel = columns.panel(rows)
            return np.subtract(self.b[:, rows], x @ panel, out=residual[:, rows]) @ panel.T

        return residual, columns.sum_over_panels(correlate, 2 + len(x) / 4)


def solve_growing(
    data: Gathered | Crossed, blocks: Blocks, weights: Array, lam: float, relative: bool, tol: float
) -> tuple[Array, float, int, int] | None:
    """x, λ, the rounds and the columns held; None if they grow too many, or z is not finite."""
    (channels, m), n = data.b.shape, blocks.features
    held, columns, starts = np.empty(0, np.int64), np.empty(0, np.int64), np.zeros(1, np.int64)
    x, smooth, settled = np.zeros((channels, 0)), None, False
    for rounds in range(_MOST_ROUNDS):
        z = data.correlations(x)
        squares = np.einsum("cj,cj->j", z, z)
        scores = np.sqrt(squares if blocks.groups is None else np.bincount(blocks.groups, squares))
        scores /= weights
        lam *= scores.max() if relative and not rounds else 1.0
        scores[held] = 0
        if not (scores.max() < np.inf and lam > 0):
            return None
        if (outside := scores.max()) <= lam and (settled or not rounds):
            solution = np.zeros((channels, n))
            solution[:, columns] = x
            return (solution, float(lam), rounds, columns.size) if rounds else None
        target = max(lam, _DEEPEST_STEP * outside if n > m else 0.0)
        best = np.flatnonzero(scores > _NEAR * target)
        best = best[np.argsort(-scores[best])]
        ends = np.cumsum(blocks.sizes[best])
        room = max(_BATCH, int(np.count_nonzero(x[0]))) * (3 if isinstance(data, Crossed) else 1)
        count = np.searchsorted(ends, room) + 1 if outside > lam else 0
        settled = target == lam and not (scores[best[count:]] > lam).any()
        if count or smooth is None:
            held, starts = (
                np.append(held, best[:count]),
                np.append(starts, starts[-1] + ends[:count]),
            )
            columns = np.append(columns, blocks.columns(best[:count]))
            if columns.size > _MOST_COLUMNS or not np.isfinite(
                (gram := data.gram(columns)).trace()
            ):
                return None
            smooth = OnGram.of(gram, starts, smooth.spectra if smooth else None)
            x = np.concatenate([x, np.zeros((channels, columns.size - x.shape[1]))], axis=1)
        taus, exact = target * weights[held], min(_EXACT, tol) if x.size <= _BATCH else tol / 4
        slack = taus * (max(exact, 1e-13) if settled else _ROUGHLY)
        problem = BlockProblem(smooth, Prices(taus, 0.0, False))
        problem.solve(slack, x, np.take(z, columns, 1), lambda: False)
    return None
