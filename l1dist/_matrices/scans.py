"""What a scan asks and answers: the few columns that correlate most with a vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l1dist._kernels.ranking import scores_above
from l1dist._typing import Array, Indices


@dataclass(frozen=True, eq=False)
class Ranking:
    """Scores column j, whose correlation is z, as max(up[j]·z, −down[j]·z).

    An array with one entry serves every column.
    """

    up: Array
    down: Array

    def take(self, columns: Indices | slice) -> "Ranking":
        up = self.up if self.up.size == 1 else self.up[columns]
        if self.down is self.up:
            return Ranking(up, up)
        return Ranking(up, self.down if self.down.size == 1 else self.down[columns])

    def scaled(self, factors: Array) -> "Ranking":
        up = self.up * factors
        return Ranking(up, up if self.down is self.up else self.down * factors)

    def scores(self, correlations: Array) -> Array:
        return np.maximum(self.up * correlations, -self.down * correlations)

    def top(self, correlations: Array) -> float:
        """The best score, or 0; NaN if a correlation is not finite."""
        if self.up.size == self.down.size == 1:
            correlations = np.array([correlations.max(initial=0.0), correlations.min(initial=0.0)])
        finite = np.isfinite(correlations).all()
        return float(self.scores(correlations).max(initial=0.0)) if finite else np.nan

    def shortlist(self, correlations: Array, query: "Query") -> "Shortlist":
        if not query.count and self.up.size == self.down.size == 1:
            return Shortlist.empty(self.top(correlations))
        positions, scores, ceiling = scores_above(correlations, self.up, self.down, query.floor)
        best = Shortlist(positions, scores, scores, ceiling).best(query.count)
        return Shortlist(best.columns, correlations[best.columns], best.scores.copy(), best.ceiling)


class Query(NamedTuple):
    """Asks for the `count` best columns for `vector`, among those that score above `floor`."""

    vector: Array
    ranking: Ranking
    count: int  # type: ignore[assignment]
    floor: float = 0.0
    rough: bool = False
    """The list may be the best by estimate. Its figures, its ceiling and `top` hold as ever."""
    bar: float = 0.0
    """If set, the asker's λ. A matrix with a pool takes in the columns that come near it, and may
    give it as the ceiling; or a loose ceiling, if some column is above it or the query is rough."""


class Shortlist(NamedTuple):
    """Columns with their exact correlations and scores; no other column scores above `ceiling`.

    `ceiling` is NaN where a correlation was not finite.
    """

    columns: Indices
    values: Array
    scores: Array
    ceiling: float

    @classmethod
    def empty(cls, ceiling: float) -> "Shortlist":
        return cls(np.empty(0, np.int64), np.empty(0), np.empty(0), ceiling)

    @property
    def top(self) -> float:
        """A bound on every score, exact unless it is below the query's floor."""
        return max(self.ceiling, float(self.scores.max(initial=0.0)))

    def best(self, count: int) -> "Shortlist":
        """The `count` best of these, in no particular order."""
        surplus = self.columns.size - count
        if surplus <= 0:
            return self
        order = np.argpartition(self.scores, surplus - 1)
        kept = order[surplus:]
        ceiling = float(np.maximum(self.ceiling, self.scores[order[surplus - 1]]))
        return Shortlist(self.columns[kept], self.values[kept], self.scores[kept], ceiling)


class Scan(NamedTuple):
    """The answer to a query about `vector`. `correlations` is all of Aᵀvector, where at hand."""

    vector: Array
    found: Shortlist
    correlations: Array | None = None
    strong_set: Indices | None = None
    """Columns that promise more than those listed; see `looks_ahead` in `Model`."""

    def rescaled(self, vector: Array, factors: Array | None) -> "Scan":
        """As the answer about `vector`, of a matrix whose columns are scaled by `factors`."""
        if factors is None:
            return Scan(vector, self.found, self.correlations)
        found = self.found._replace(values=self.found.values * factors[self.found.columns])
        return Scan(
            vector, found, None if self.correlations is None else self.correlations * factors
        )


def vectors_of(queries: Sequence[Query]) -> Array:
    return np.array([query.vector for query in queries])


def shortlist(correlations: Array, query: Query, first: int = 0) -> Shortlist:
    """Answer `query` for the columns from `first` on, whose ranking it holds."""
    found = query.ranking.shortlist(correlations, query)
    return found._replace(columns=found.columns + first) if first else found


def merge(parts: Sequence[Shortlist], count: int) -> Shortlist:
    """One shortlist from those of disjoint sets of columns."""
    if len(parts) == 1:
        return parts[0].best(count)
    columns, values, scores, ceilings = zip(*parts, strict=True)
    joined = np.concatenate(columns), np.concatenate(values), np.concatenate(scores)
    return Shortlist(*joined, float(np.max(ceilings))).best(count)
