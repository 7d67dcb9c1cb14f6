"""What is asked for each seed, and what comes back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from l1dist._errors import InputError
from l1dist._kernels.pagerank_local import EPSILON
from l1dist._options import check_choice
from l1dist._typing import Array, Indices

METHODS = ("auto", "bpdual")


class Seed(NamedTuple):
    """The nonzeros of v, by increasing node."""

    nodes: Indices
    weights: Array


class Row(NamedTuple):
    """One seed's answer, by increasing column."""

    columns: Indices
    scores: Array
    error: float
    converged: bool
    gap: float = math.nan
    dropped: float = 0.0


FACTS = ("error", "dropped", "gap", "converged")
"""What is reported for each seed, beside its scores."""


class Answers(NamedTuple):
    """The answers of consecutive seeds. Their entries are left in the pieces they were made in."""

    counts: Indices
    columns: list[Indices]
    scores: list[Array]
    facts: dict[str, Array]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Answers":
        facts = {name: np.array([getattr(row, name) for row in rows]) for name in FACTS}
        counts = np.array([len(row.columns) for row in rows])
        return cls(counts, [row.columns for row in rows], [row.scores for row in rows], facts)

    @classmethod
    def chain(cls, parts: Sequence["Answers"]) -> "Answers":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.counts for part in parts]),
            [piece for part in parts for piece in part.columns],
            [piece for part in parts for piece in part.scores],
            {name: np.concatenate([part.facts[name] for part in parts]) for name in FACTS},
        )

    def in_one_piece(self) -> "Answers":
        columns, scores = np.concatenate(self.columns), np.concatenate(self.scores)
        return self._replace(columns=[columns], scores=[scores])


@dataclass(frozen=True)
class Job:
    """The settings that every seed of a batch shares."""

    alpha: float
    tol: float
    lam: float | None
    top_k: int | None
    method: str
    max_iter: int
    # Left out of the repr, from which the fingerprints of stored runs were made.
    eps: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._keep("alpha", float, lambda alpha: 0 <= alpha < 1, "at least 0 and below 1")
        self._keep("tol", float, lambda tol: 0 < tol < math.inf, "positive and finite")
        self._keep("max_iter", int, lambda count: 0 < count < 2**62, "a positive integer")
        if self.lam is not None:
            rule = "positive and finite (leave it out for exact scores)"
            self._keep("lam", float, lambda lam: 0 < lam < math.inf, rule)
        if self.top_k is not None:
            self._keep("top_k", int, lambda k: k > 0, "a positive integer")
        if self.eps is not None:
            rule = "finite and at least 1e-100 (leave it out for exact scores)"
            self._keep("eps", float, lambda eps: 1e-100 <= eps < math.inf, rule)
            if self.lam is not None:
                raise InputError("eps and lam are two different local forms; give one of them")
        check_choice("method", self.method, METHODS)
        if self.method == "bpdual" and self.lam is None:
            raise InputError("method 'bpdual' solves the sparse form: give lam, or use 'auto'")

    def _keep(self, name: str, kind: type, valid: Callable[[Any], bool], rule: str) -> None:
        value = getattr(self, name)
        numeric = isinstance(value, Integral if kind is int else Real)
        if not numeric or isinstance(value, bool) or not valid(value):
            raise InputError(f"{name} must be {rule}, not {value!r}")
        object.__setattr__(self, name, kind(value))


def largest(scores: Array, k: int) -> Indices:
    """The places of the `k` largest scores, in increasing order; ties go to the earlier place."""
    if len(scores) <= k:
        return np.arange(len(scores))
    least = np.partition(scores, -k)[-k]
    places = np.flatnonzero(scores >= least)
    tied = scores[places] == least
    return places[~tied | (np.cumsum(tied) <= k - np.count_nonzero(~tied))]


def truncate(row: Row, top_k: int | None) -> Row:
    """`row` with its `top_k` largest scores alone, and an error that covers the rest."""
    if top_k is None or len(row.scores) <= top_k:
        return row
    keep = largest(row.scores, top_k)
    total = float(row.scores.sum())
    dropped = max(0.0, total - float(row.scores[keep].sum()))
    error = row.error + dropped + EPSILON * len(row.scores) * total
    return row._replace(
        columns=row.columns[keep], scores=row.scores[keep], error=error, dropped=dropped
    )
