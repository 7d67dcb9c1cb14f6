"""What `pagerank` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from l1dist._errors import InputError
from l1dist._execution.threads import map_threads, shares
from l1dist._pagerank.job import FACTS, Answers, largest
from l1dist._typing import Array, Indices

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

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
        With `reset`, the row's number, or its name in a DataFrame.
    error : ndarray
        For each seed, a proven bound on ‖row − exact‖₁, over all nodes, for the row as returned.
        With `top_k` it includes `dropped`, and ``error - dropped`` bounds the scores that are kept.
    dropped : ndarray
        For each seed, the sum of the scores that `top_k` left out.
    gap : ndarray
        For each seed, the relative duality gap of the sparse form before `top_k`; else NaN.
    converged : ndarray of bool
        For each seed, whether the error (with `lam`, the gap) met `tol` before `top_k`;
        with `eps`, whether every residual met its threshold.
    alpha, lam, eps : float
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
    eps: float | None = None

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
        counts, node, score = np.diff(self.scores.indptr), self.scores.indices, self.scores.data
        if counts.max() > k:
            rows = ranked_rows(self.scores, int(k))
            counts = np.minimum(counts, k)
            node, score = (np.concatenate(pieces) for pieces in zip(*rows, strict=True))
        rank, node, score = ranked_entries(counts, node, score)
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
        settings = {"alpha": self.alpha, "lam": self.lam, "eps": self.eps}
        return xr.Dataset(
            {"scores": (("seed", "node"), self.scores[:, used].toarray()), **facts},
            coords={"seed": self.seeds, "node": self.nodes[used]},
            attrs={name: value for name, value in settings.items() if value is not None},
        )

    def __repr__(self) -> str:
        sparse = "" if self.lam is None else f", lam={self.lam:g}, gap <= {self.gap.max():.2g}"
        sparse += "" if self.eps is None else f", eps={self.eps:g}"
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


def ranked_entries(
    counts: Indices, columns: Indices, scores: Array
) -> tuple[Indices, Indices, Array]:
    """The rank, column and score of the entries of rows of these lengths, each row best first."""
    starts, order = np.cumsum(counts) - counts, np.empty(len(scores), np.int64)
    for length in np.unique(counts):  # with top_k, millions of rows have the same
        first = starts[counts == length, None]
        places = first + np.arange(length)
        order[places] = first + np.argsort(-scores[places], axis=1, kind="stable")
    return np.arange(1, len(scores) + 1) - np.repeat(starts, counts), columns[order], scores[order]


def stack(answers: Answers, n: int) -> sp.csr_array:
    """The scores as one matrix. Dense rows run to gigabytes, so threads share the copying."""
    total = int(answers.counts.sum())
    indptr = np.zeros(len(answers.counts) + 1, np.int32 if total < 2**31 else np.int64)
    np.cumsum(answers.counts, out=indptr[1:])
    columns, scores = answers.columns[0], answers.scores[0]
    if len(answers.scores) > 1:
        columns, scores = np.empty(total, indptr.dtype), np.empty(total)
        starts = np.cumsum([0, *map(len, answers.scores)])

        def copy(share: slice) -> None:
            place = slice(starts[share.start], starts[share.stop])
            np.concatenate(answers.columns[share], out=columns[place])
            np.concatenate(answers.scores[share], out=scores[place])

        map_threads(copy, shares(len(answers.scores), total))
    return sp.csr_array((scores, columns, indptr), shape=(len(answers.counts), n))
