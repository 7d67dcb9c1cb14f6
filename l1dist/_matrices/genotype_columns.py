"""Gathered variants, which stay at two bits a call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from l1dist._execution.threads import even_slices, map_threads, shares, thread_count
from l1dist._kernels import coded_columns as kernels
from l1dist._kernels import integer_products as integers
from l1dist._kernels.coordinate import Terms
from l1dist._kernels.lanes import WIDTH
from l1dist._matrices.columns import Columns, Estimates, Moments, Usage
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.dense_lines import read_only
from l1dist._matrices.rounded import Rounded, new_lanes
from l1dist._plans import Layout
from l1dist._store.packed import FILL, MISSING, figures_of, padded_bytes
from l1dist._typing import Array, Indices

_PANEL = 2048  # columns that share the tables of one pass; their sums stay in a core's cache
_FEW = 4  # vectors, for which products one by one beat decoding for the BLAS


class _Arranged(NamedTuple):
    """Some columns, laid out for integer products."""

    patterns: Array
    starts: Indices
    absent: Array
    fills: Array

    def times(self, vectors: Array, lanes: int, count: int) -> Array:
        """The products of the first `count` columns, less 1, with the first `lanes` vectors."""
        out = np.empty((lanes, count))
        integers.multiply(*self, vectors, out)
        return out


@dataclass(eq=False)
class GenotypeColumns(DenseColumns):
    """`lines` are as in `_store.packed`. What has no kernel here works on decoded panels."""

    people: int = 0

    @classmethod
    def of_people(cls, people: int, lines: Array, index: Indices, usage: Usage) -> Self:
        index = np.array(index, np.int64)
        plain = np.zeros(index.size), np.ones(index.size)
        return cls(read_only(lines), index, usage, *plain, None, people)

    def __post_init__(self) -> None:
        self.shape = self.people, self.index.size

    @property
    def layout(self) -> Layout:
        return Layout(*self.shape, self.people * self.index.size, 1, packed=True)

    @cached_property
    def _figures(self) -> Array:
        return figures_of(self.lines)[self.index]

    @property
    def fills(self) -> Array:
        """What each column's missing calls stand for."""
        return self._figures[:, FILL]

    @property
    def counts(self) -> Array:
        """How often each of the four codes is in each column."""
        counted = self._figures[:, :FILL]
        return np.column_stack([counted, self.people - counted.sum(axis=1)])

    def _less(self, offsets: Array) -> Array:
        """What each code stands for in each column, less its offset."""
        values = np.array([2.0, 0.0, 1.0, 0.0]) - offsets[:, np.newaxis]
        values[:, MISSING] += self.fills
        return values

    @cached_property
    def _values(self) -> Array:
        return self._less(self.means)

    def _padded(self, vector: Array | float, dtype: Any = float) -> Array:
        padded = np.zeros(4 * padded_bytes(self.people), dtype)
        padded[: self.people] = vector
        return padded

    def _sums(self, values: Array, weights: Array | None) -> Array:
        """Σᵢ weights[i]·values[k, code of row i], for each column k."""
        if weights is None:
            return np.einsum("kc,kc->k", values, self.counts)
        out, vector = np.empty(self.index.size), self._padded(weights)
        map_threads(
            lambda part: kernels.dot_coded(
                self.lines, self.index[part], values[part], vector, out[part]
            ),
            shares(out.size, out.size * self.people),
        )
        return out

    def matvec(self, x: Array) -> Array:
        used = x.nonzero()[0]
        self.usage.count_columns(used.size)
        index, values = self.index[used], self._values[used] * (self.factors * x)[used, np.newaxis]

        def add(part: slice) -> Array:
            out = self._padded(0.0)
            kernels.add_coded(self.lines, index[part], values[part], out)
            return out[: self.people]

        first, *others = map_threads(add, shares(used.size, used.size * self.people))
        return self._weighted(sum(others, first))

    def images(self, points: Array) -> Array:
        if np.count_nonzero(points) > (_FEW + len(points) / 3) * points.any(axis=0).sum():
            return super().images(points)
        return np.reshape([self.matvec(x) for x in points], (len(points), self.people))

    def images_at(self, points: Array, rows: Indices) -> Array:
        return self.images(points)[:, rows]

    def rmatvec(self, y: Array) -> Array:
        self.usage.count_columns(self.shape[1])
        return self.factors * self._sums(self._values, y if self.roots is None else y * self.roots)

    def correlate(self, vectors: Array) -> Array:
        if len(vectors) <= 2 * _FEW:
            return Columns.correlate(self, vectors)
        return super().correlate(vectors)

    def squared_norms(self) -> Array:
        weights = None if self.roots is None else self.roots**2
        return self.factors**2 * self._sums(self._values**2, weights)

    def moments(self, weights: Array) -> Moments:
        varied = None if (weights == 1).all() else weights
        means = self.weighted_means(varied)
        return Moments(means, self._sums(self._less(means) ** 2, varied))

    def weighted_means(self, weights: Array | None) -> Array:
        # Measured from one of its own entries, a constant column has exactly its value as its mean.
        row, mass = (0, self.people) if weights is None else (weights.argmax(), weights.sum())
        codes = self.lines[self.index, row // 4] >> 2 * (row % 4) & 3
        pivots = self._less(np.zeros(codes.size))[np.arange(codes.size), codes]
        return pivots + self._sums(self._less(pivots), weights) / mass

    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        self.usage.count_columns(order.size + np.count_nonzero(x[order]))
        roots, before = 1.0 if self.roots is None else self.roots, x.copy()
        columns = self.lines, self.index, self._values * self.factors[:, np.newaxis]
        weights, pull = self._padded(roots**2), self._padded(roots * r)
        kernels.sweep_coded(*columns, weights, curvatures, terms, order, x, pull)
        r[:] = pull[: self.people] if self.roots is None else r - self.matvec(x - before)

    def panel(self, rows: slice, dtype: Any = float, spare: int = 0) -> Array:
        panel = np.empty((self.shape[1] + spare, rows.stop - rows.start), dtype)
        kernels.decode(self.lines, self.index, self._values, rows.start, panel)
        return panel

    def _arranged(self, part: slice) -> _Arranged:
        index, figures = self.index[part], self._figures[part]
        runs = 4 * padded_bytes(self.people) // integers.RUN
        # Rows whose length is a power of two would all fall in the same sets of the cache.
        patterns: Array = np.empty((runs, 4 * (index.size // 4 + 1 | 1), 2), np.uint64)
        starts = np.append(0, np.cumsum(figures[:, MISSING])).astype(np.int64)
        absent = np.empty(starts[-1], np.int32)
        integers.arrange(self.lines.view(np.uint64), index, patterns, starts, absent)
        patterns = patterns.reshape(runs, -1).view(np.uint8)
        return _Arranged(patterns, starts, absent, figures[:, FILL].copy())

    def _by_panels(self, work: Callable[[slice], None]) -> None:
        threads, count = len(shares(self.shape[1], self.entries)), self.shape[1]
        map_threads(work, even_slices(count, threads * -(-count // (threads * _PANEL))))

    def estimate(self, vectors: Array, rounded: Rounded | None = None) -> Estimates:
        """With v = v̂ + e, where v̂ is `rounded`: aᵀv = (a − μ)ᵀv̂ + μ·Σv + (a − μ)ᵀe."""
        if len(vectors) < 2 or self.people > integers.MOST_ROWS:
            return super().estimate(vectors)
        self.usage.count_columns(len(vectors) * self.shape[1])
        own = rounded or Rounded.of(vectors if self.roots is None else vectors * self.roots)
        products = np.empty((own.totals.size, self.shape[1]))

        def multiply(part: slice) -> None:
            arranged = self._arranged(part)
            for first, lanes in zip(range(0, len(products), WIDTH), own.groups, strict=True):
                target = products[first : first + WIDTH, part]
                target[:] = arranged.times(lanes, *target.shape)

        self._by_panels(multiply)
        products += np.multiply.outer(own.totals, 1 - self.fills)
        values = own.mixing @ products + np.multiply.outer(own.sums, self.fills - self.means)
        # The last term, times the least of the errors, is more than float64 can lose above.
        spreads = np.sqrt(self._sums(self._less(self.fills) ** 2, None)) + 1e-4 * self.people**0.5
        return Estimates(values * self.factors, np.abs(self.factors) * spreads, own.errors)

    def _sum_products(self, start: int, dtype: Any, runs: list[slice] | None) -> Array:
        """In single precision, the products under weights that are rounded to whole steps.

        Weights of 0 and 1 lose nothing by that. Only missing calls are rounded besides.
        """
        if dtype is not np.float32 or self.people > integers.MOST_ROWS:
            return super()._sum_products(start, dtype, runs)
        weights = np.ones(self.people) if self.roots is None else self.roots**2
        top = weights.max() or 1.0
        scale = np.floor(integers.RUN_TOTAL / integers.largest_run(weights / top)) / top
        whole = np.where(weights > 0, np.maximum(np.rint(scale * weights), 1), 0)
        count, shifts, padded = self.shape[1], 1 - self.means, self._padded(whole, np.float32)
        centred_sums = self._sums(self._values, whole)
        gram = np.empty((count - start, count), np.float32)

        def fill(task: tuple[slice, range]) -> None:
            (part, firsts), lanes, totals = task, new_lanes(self.people), np.empty(WIDTH)
            arranged = self._arranged(part)
            for first in firsts:
                rows = slice(first, end := min(first + WIDTH, count))
                columns = slice(part.start, min(part.stop, end))
                fills = self.fills[rows].copy()
                integers.weigh_columns(self.lines, self.index[rows], fills, padded, lanes, totals)
                block = arranged.times(lanes, end - first, columns.stop - columns.start)
                block += np.multiply.outer(totals[: end - first], shifts[columns])
                block += np.multiply.outer(shifts[rows], centred_sums[columns])
                gram[first - start : end - start, columns] = block / scale

        tasks, threads = [], thread_count()
        for part in even_slices(count, -(-count // _PANEL)):
            firsts = range(start + max(0, part.start - start) // WIDTH * WIDTH, count, WIDTH)
            turns = max(1, min(threads, len(firsts) // 2))
            tasks += [(part, firsts[turn::turns]) for turn in range(turns)]
        map_threads(fill, tasks)
        square = gram[:, start:]
        square[:] = np.where(np.tri(count - start, dtype=bool), square, square.T)
        return gram

    def take(self, positions: Indices) -> "GenotypeColumns":
        index, means, factors = (a[positions] for a in (self.index, self.means, self.factors))
        return replace(self, index=index, means=means, factors=factors)
