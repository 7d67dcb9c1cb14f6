"""What a scan learns of the columns outside the pool, for queries that each have a `bar`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from l1dist._matrices.columns import Estimates
from l1dist._matrices.scans import Query, Ranking
from l1dist._typing import Array, Indices

NEAR_THE_BAR = 0.5
"""Columns that score above this share of a bar may well pass it before the next scan."""


class Survey(NamedTuple):
    """Columns that are worth holding, or that cannot be ruled out unread."""

    columns: Indices
    priorities: Array
    """The largest estimate of a score over its query's bar."""
    doubts: Array
    """For each column, a packed bit for each query that is not rough: it may be above that bar."""
    tops: Array
    """For each query, a bound on the scores of all columns that were surveyed."""

    @classmethod
    def of(
        cls,
        queries: Sequence[Query],
        first: int,
        columns: Indices,
        estimated: Estimates,
    ) -> "Survey":
        """From the estimates for `columns`. The queries' rankings begin at column `first`."""
        estimates, margins, norms = estimated
        scores, highs = np.empty_like(estimates), np.empty_like(estimates)
        sharing: dict[Ranking, list[int]] = {}
        for k, query in enumerate(queries):
            sharing.setdefault(query.ranking, []).append(k)
        for ranking, ks in sharing.items():
            own = ranking.take(columns - first)
            scores[ks] = own.scores(estimates[ks])
            highs[ks] = scores[ks] + norms[ks, np.newaxis] * (
                np.maximum(own.up, own.down) * margins
            )
        bars = np.array([[query.bar] for query in queries])
        doubtful = ~(highs <= bars) & [[not query.rough] for query in queries]
        priorities = (scores / bars).max(axis=0)
        kept = np.flatnonzero(doubtful.any(axis=0) | (priorities > NEAR_THE_BAR))
        doubts, tops = np.packbits(doubtful[:, kept].T, axis=1), highs.max(axis=1, initial=0.0)
        return cls(columns[kept], priorities[kept], doubts, tops)

    @classmethod
    def joined(cls, parts: Sequence["Survey"], most: int) -> "Survey":
        """One survey of all their columns; only the `most` best are kept without a doubt."""
        columns, priorities, doubts, tops = zip(*parts, strict=True)
        listed = [np.concatenate(each) for each in (columns, priorities, doubts)]
        kept = np.asarray(listed[2].any(axis=1))
        kept[np.argsort(-listed[1])[:most]] = True
        return cls(listed[0][kept], listed[1][kept], listed[2][kept], np.max(tops, axis=0))

    def candidates(self, most: int) -> tuple[Indices, Array]:
        """The best by estimate, with their priorities; none unless some column passes a bar."""
        best = np.argsort(-self.priorities)[: most if (self.priorities > 1).any() else 0]
        best = best[self.priorities[best] > NEAR_THE_BAR]
        return self.columns[best], self.priorities[best]

    def survivors(self, chosen: Array) -> Indices:
        """The rising columns that may be above the bar of a query in the mask `chosen`."""
        return self.columns[(self.doubts & np.packbits(chosen)).any(axis=1)]
