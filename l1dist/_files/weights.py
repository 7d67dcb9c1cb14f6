"""Checks of edge weights."""

from collections.abc import Callable
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._execution.threads import map_threads
from l1dist._typing import Array

_CACHED_WEIGHTS = 2**17
_EXTREME_WEIGHT = 1e280  # beyond it and its inverse, sums overflow and products lose digits


def check_weights(weights: Array, place: Callable[[int], str], first: int = 0) -> None:
    """`place` names a weight by its number, which is `first` for the first of these."""
    bad = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if bad.size:
        raise bad_weight(place(first + bad[0]), weights[bad[0]])


def bad_weight(where: str, weight: object) -> InputError:
    return InputError(f"{where}: a weight must be a finite, non-negative number, not {weight}")


def check_entries(entries: Any, labels: Any, first_row: int = 0) -> None:
    """Refuse a sparse matrix with a bad weight, and name the edge."""
    if entries.data.min(initial=0) >= 0 and entries.data.max(initial=0) < np.inf:
        return
    listed = entries.tocoo()
    bad = np.flatnonzero(~(np.isfinite(listed.data) & (listed.data >= 0)))[0]
    ends = [first_row + int(listed.row[bad]), int(listed.col[bad])]
    source, target = ends if labels is None else [labels[end] for end in ends]
    raise InputError(
        f"edge weights must be finite and not negative; the edge from {source} to {target} "
        f"has weight {listed.data[bad]}"
    )


def usable_weights(adjacency: Any, labels: Any, first_row: int = 0) -> Array:
    """The weights, checked, and with each row scaled by its largest if any is extreme."""
    weights = adjacency.data

    def ordinary(first: int) -> bool:
        part = weights[first : first + _CACHED_WEIGHTS]
        least = part.min() or part.min(initial=1, where=part != 0)
        return bool(least >= 1 / _EXTREME_WEIGHT and part.max() <= _EXTREME_WEIGHT)

    # On a large graph this pass is a good part of a small batch's time in the sparse form.
    if all(map_threads(ordinary, range(0, len(weights), _CACHED_WEIGHTS))):
        return weights
    check_entries(adjacency, labels, first_row)
    degrees = np.diff(adjacency.indptr)
    peaks = np.maximum.reduceat(weights, adjacency.indptr[:-1][degrees > 0])
    return weights / np.repeat(np.where(peaks > 0, peaks, 1), degrees[degrees > 0])
