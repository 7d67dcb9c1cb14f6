"""Exact answers to queries about gathered columns, from estimates that rule most of them out."""

import numpy as np

from l1dist._matrices.columns import Columns, Estimates
from l1dist._matrices.scans import Query, Shortlist, merge, shortlist
from l1dist._matrices.sketch import Survivors


def screened(columns: Columns | None, estimates: Estimates, k: int, query: Query) -> Shortlist:
    """The answer by position, for the k-th vector that was estimated.

    The `columns` are needed only where the estimates are not exact.
    """
    if not estimates.norms[k]:
        return shortlist(estimates.values[k], query)
    assert columns is not None
    survivors = Survivors(query._replace(rough=False))
    survivors.add(0, query.ranking, estimates.values[k], estimates.norms[k] * estimates.margins)
    chosen = survivors.columns()
    exact = columns.take(chosen).rmatvec(query.vector) if chosen.size else np.empty(0)
    found = shortlist(exact, query._replace(ranking=query.ranking.take(chosen)))
    found = found._replace(columns=chosen[found.columns])
    return merge([found, Shortlist.empty(survivors.ceiling)], query.count)
