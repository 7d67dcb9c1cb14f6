"""What `pagerank` returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from l1dist._errors import InputError
from l1dist._execution.threads import map_threads, shares
from l1dist._pagerank.job import Row, largest
from l1dist._typing import Array, Indices

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FACTS = ("error", "dropped", "gap", "converged")
"""What is reported for each seed, beside its scores."""

_LARGEST_TABLE = 2**29  # cells, 4 GiB


@dataclass(frozen=True, repr=False, eq=False)
class PageRankResult:
    """Personalized PageRank for a batch of seeds, as `pagerank` returns it.

    Attributes
    ----------
    scores : scipy.sparse.csr_array
        A row for each seed and a column for each node. After a run with `out`, it is read from
        there on first use.
    nodes : ndarray
        The label of each column.
    seeds : ndarray
        The name of each row: its node's label, or ``"a+b"`` for a seed of several nodes.
    error : ndarray
        For each seed, a proven bound on ‖row − exact‖₁, over all nodes, for the row as returned.
        With `top_k` it includes `dropped`, and ``error - dropped`` bounds the scores that are kept.
    dropped : ndarray
        For each seed, the sum of the scores that `top_k` left out.
    gap : ndarray
        For each seed, the relative duality gap of the sparse form before `top_k`; else NaN.
    converged : ndarray of bool
        For each seed, whether the error (with `lam`, the gap) met `tol` before `top_k`.
    alpha, lam : float
        As they were given.
    """

    nodes: Array
    seeds: Array
    error: Array
    dropped: Array
    gap: Array
    converged: Array
    alpha: float
    lam: float | None
    _read_scores: Callable[[], sp.csr_array]

    @cached_property
    def scores(self) -> sp.csr_array:
        return self._read_scores()

    def top(self, k: int = 10) -> pd.DataFrame:
        """The `k` best nodes of each seed, in the columns seed, rank, node and score.

        Ranks start at 1, ties go to the earlier node, and nodes that score 0 are left out.
        """
        import pandas as pd

        if not isinstance(k, Integral) or k < 1:
            raise InputError(f"k must be a positive integer, not {k!r}")
        counts, rank, node, score = entries_of(ranked_rows(self.scores, int(k)))
        seed = np.repeat(self.seeds, counts)
        return pd.DataFrame({"seed": seed, "rank": rank, "node": self.nodes[node], "score": score})

    def to_xarray(self) -> xr.Dataset:
        """``scores(seed, node)`` over the nodes that score for some seed, and each seed's facts."""
        import xarray as xr

        used = np.flatnonzero(np.bincount(self.scores.indices, minlength=len(self.nodes)))
        if len(self.seeds) * len(used) > _LARGEST_TABLE:
            raise InputError(
                f"{len(self.seeds)} seeds by {len(used)} nodes is too large for a dense table; "
                "use scores or top(k)"
            )
        facts = {name: ("seed", getattr(self, name)) for name in FACTS}
        return xr.Dataset(
            {"scores": (("seed", "node"), self.scores[:, used].toarray()), **facts},
            coords={"seed": self.seeds, "node": self.nodes[used]},
            attrs={"alpha": self.alpha} | ({} if self.lam is None else {"lam": self.lam}),
        )

    def __repr__(self) -> str:
        sparse = "" if self.lam is None else f", lam={self.lam:g}, gap <= {self.gap.max():.2g}"
        cut = " before top_k" if self.dropped.any() else ""
        return (
            f"PageRankResult({len(self.seeds)} seeds, {self.converged.sum()} converged, "
            f"{len(self.nodes)} nodes, alpha={self.alpha:g}{sparse}, "
            f"largest error {(self.error - self.dropped).max():.2g}{cut})"
        )


def ranked(columns: Indices, scores: Array, k: int | None = None) -> tuple[Indices, Array]:
    """A row's entries (or its `k` best), best first."""
    keep = largest(scores, k or len(scores))
    keep = keep[np.argsort(-scores[keep], kind="stable")]
    return columns[keep], scores[keep]


def ranked_rows(matrix: sp.csr_array, k: int | None = None) -> list[tuple[Indices, Array]]:
    """`ranked` for each row of `matrix`."""
    return [ranked(matrix.indices[a:b], matrix.data[a:b], k) for a, b in pairwise(matrix.indptr)]


def entries_of(rows: Sequence[tuple[Indices, Array]]) -> tuple[Indices, Indices, Indices, Array]:
    """The length of each ranked row, then the rank, column and score of every entry."""
    columns, scores = zip(*rows, strict=True)
    counts = np.array([len(part) for part in columns])
    rank = np.arange(1, counts.sum() + 1) - np.repeat(np.cumsum(counts) - counts, counts)
    return counts, rank, np.concatenate(columns), np.concatenate(scores)


def facts_of(rows: Sequence[Row]) -> dict[str, Array]:
    """Each of `FACTS` as an array over `rows`."""
    return {name: np.array([getattr(row, name) for row in rows]) for name in FACTS}


def stack(rows: Sequence[Row], n: int) -> sp.csr_array:
    """The rows' scores as one matrix. Dense rows run to gigabytes, so threads share the copying."""
    indptr = np.cumsum([0, *(len(row.columns) for row in rows)])
    indptr = indptr.astype(np.int32 if indptr[-1] < 2**31 else np.int64)
    columns, scores = np.empty(indptr[-1], indptr.dtype), np.empty(indptr[-1])

    def copy(share: slice) -> None:
        place = slice(indptr[share.start], indptr[share.stop])
        np.concatenate([row.columns for row in rows[share]], out=columns[place])
        np.concatenate([row.scores for row in rows[share]], out=scores[place])

    map_threads(copy, shares(len(rows), float(indptr[-1])))
    return sp.csr_array((scores, columns, indptr), shape=(len(rows), n))
