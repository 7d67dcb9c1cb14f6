"""All inner products among the columns of a dense A and b, with their means, from one pass."""

from typing import NamedTuple

import numpy as np

from l1dist._matrices.dense_columns import DenseColumns
from l1dist._typing import Array

_PIVOT_ROWS = 16


class CrossProducts(NamedTuple):
    """sums = CᵀWC over some rows, for C = [A − 1·pivotsᵀ, b, 1] and the row weights W.

    Pivots near the means keep the sums free of cancellation. Sums about the same pivots add up.
    """

    pivots: Array
    sums: Array

    @property
    def mass(self) -> float:
        return float(self.sums[-1, -1])

    @property
    def shifts(self) -> Array:
        """The means of A's columns less their pivots, and then the mean of b."""
        return self.sums[-1, :-1] / self.sums[-1, -1]

    @property
    def means(self) -> Array:
        return self.pivots + self.shifts[:-1]

    def without(self, part: "CrossProducts") -> "CrossProducts":
        return CrossProducts(self.pivots, self.sums - part.sums)

    def sound(self, centred: bool) -> bool:
        """Whether the sums are finite, and centring costs them at most three digits."""
        squares = self.sums.diagonal()
        if not squares.sum() < np.inf:
            return False
        return not centred or bool(
            (self.sums[-1] * (self.sums[-1] / squares[-1]) <= 0.999 * squares)[:-2].all()
        )

    def gram(self, centred: bool) -> Array:
        """The Gram matrix of [A, b], as a new array. Without centring the pivots must be zero."""
        if not centred:
            return self.sums[:-1, :-1].copy()
        scaled = self.sums[-1, :-1] / np.sqrt(self.sums[-1, -1])
        gram = np.multiply.outer(scaled, -scaled)
        gram += self.sums[:-1, :-1]
        return gram


def pivots_of(columns: DenseColumns, weights: Array | None) -> Array:
    """The means of a few rows that count; a constant column gets exactly its value."""
    step = max(1, columns.shape[0] // _PIVOT_ROWS)
    if weights is None:
        sample = columns.lines[:, ::step].astype(float)
    else:
        heavy = np.flatnonzero(weights >= weights.max() / 4)
        sample = columns.lines[:, heavy[:: max(1, heavy.size // _PIVOT_ROWS)]].astype(float)
    first = sample[:, 0].copy()
    with np.errstate(all="ignore"):
        sample -= first[:, np.newaxis]
        return first + sample.sum(axis=1) / sample.shape[1]


def cross_products(
    columns: DenseColumns,
    pivots: Array,
    b: Array,
    weights: Array | None = None,
    rows: slice | None = None,
) -> CrossProducts:
    """`columns` are all of A's, in order and not transformed. Rows of weight zero cost little."""
    count = columns.shape[1]
    shifted = type(columns)(columns.lines, columns.index, columns.usage, pivots, columns.factors)

    def products(part: slice) -> Array:
        panel = shifted.panel(part, spare=2)
        panel[count], panel[count + 1] = b[part], 1.0
        if weights is not None:
            counts = weights[part]
            if not counts.all() and np.isfinite(panel.sum()):  # a bad entry must reach the sums
                panel, counts = panel[:, counts > 0], counts[counts > 0]
            panel *= np.sqrt(counts)
        return panel @ panel.T

    work = 2 + count / 8
    panels = columns.row_panels(work, rows)
    share = (panels[-1].stop - panels[0].start) / columns.shape[0]
    columns.usage.count_columns(share * count * (count + 4) / 2)
    return CrossProducts(pivots, columns.sum_over_panels(products, share * work, panels))
