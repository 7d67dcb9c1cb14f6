"""The user's seeds or reset vectors, as the rows v of a sparse matrix."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from l1dist._api.frames import is_a
from l1dist._errors import InputError
from l1dist._files.edges import label_array
from l1dist._pagerank.frames import as_frame, is_unlabelled
from l1dist._pagerank.job import Seed
from l1dist._pagerank.labels import Labels
from l1dist._typing import Array, Indices

if TYPE_CHECKING:
    import pandas as pd

_NAMED_AS_WEIGHTS = re.compile(r"w|(weight|count|proportion|score|size|value|prob\w*)s?", re.I)


@dataclass(frozen=True)
class Seeds:
    """A row of positive weights that sum to one for each seed, by increasing node."""

    indptr: Indices
    nodes: Indices
    weights: Array

    @classmethod
    def of(cls, rows: list[Seed]) -> Seeds:
        indptr = np.array([0, *(len(row.nodes) for row in rows)], np.int64).cumsum()
        nodes = np.concatenate([row.nodes for row in rows], dtype=np.int32)
        return cls(indptr, nodes, np.concatenate([row.weights for row in rows]))

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __sizeof__(self) -> int:
        return self.indptr.nbytes + self.nodes.nbytes + self.weights.nbytes

    def __iter__(self) -> Iterator[Seed]:
        for first, stop in pairwise(self.indptr.tolist()):
            yield Seed(self.nodes[first:stop].copy(), self.weights[first:stop].copy())

    def part(self, first: int, stop: int) -> Seeds:
        indptr = self.indptr[first : stop + 1]
        entries = slice(indptr[0], indptr[-1])
        return Seeds(indptr - indptr[0], self.nodes[entries], self.weights[entries])


def as_seeds(seeds: Any, labels: Labels) -> tuple[Seeds, Array]:
    """The rows for a `seeds` argument, and each one's name."""
    listed = _listed(seeds, labels)
    if not len(listed):
        raise InputError("there are no seeds")
    nodes = labels.find_all(listed)
    if nodes.min() >= 0:
        _refuse_a_mask(seeds, nodes, labels)
        rows = Seeds(np.arange(len(nodes) + 1), nodes.astype(np.int32), np.ones(len(nodes)))
        return rows, _plain(labels.values[nodes])
    listed = listed.tolist() if isinstance(listed, np.ndarray) else listed
    mixed = [
        Seed(np.array([node]), np.ones(1)) if node >= 0 else _weighted(seed, labels)
        for node, seed in zip(nodes.tolist(), listed, strict=True)
    ]
    names = [
        labels.values[node] if node >= 0 else _name(seed.nodes, labels)
        for node, seed in zip(nodes.tolist(), mixed, strict=True)
    ]
    return Seeds.of(mixed), label_array(names)


def as_resets(reset: Any, labels: Labels) -> tuple[Seeds, Array]:
    """The rows for a `reset` argument, and each one's name."""
    names = nodes = None
    if not isinstance(reset, np.ndarray | list) and not sp.issparse(reset):
        if isinstance(reset, Mapping):
            return Seeds.of([_weighted(reset, labels)]), np.arange(1)
        if _is_series(reset := _as_series(reset)):
            nodes = _labelled_nodes(reset.index, labels)
        elif (frame := as_frame(reset)) is not None:
            reset, names = frame, label_array(frame.index)
            nodes = _labelled_nodes(frame.columns, labels)
    matrix = _reset_matrix(reset, len(labels) if nodes is None else len(nodes))
    if sp.issparse(matrix):
        spans = (slice(*span) for span in pairwise(matrix.indptr.tolist()))
        entries = ((matrix.indices[span], matrix.data[span]) for span in spans)
    else:
        entries = ((places := np.flatnonzero(row != 0), row[places]) for row in matrix)
    rows = [
        _normalised(places if nodes is None else nodes[places], weights, labels, f"reset row {k}")
        for k, (places, weights) in enumerate(entries)
    ]
    return Seeds.of(rows), np.arange(len(rows)) if names is None else names


def _reset_matrix(reset: Any, n: int) -> Any:
    try:
        if not sp.issparse(reset):
            is_pandas = hasattr(reset, "iloc")
            reset = reset.to_numpy(float, na_value=np.nan) if is_pandas else np.asarray(reset)
    except (TypeError, ValueError) as error:
        raise InputError(f"reset must be a vector or a matrix of numbers: {error}") from None
    if reset.dtype.kind not in "biuf":
        raise InputError(f"reset must hold real numbers, not {reset.dtype}; labels go in seeds=")
    if reset.ndim not in (1, 2) or reset.shape[-1] != n or not reset.shape[0]:
        raise InputError(
            f"reset needs a weight for each of the {n} nodes, as a vector or as a row for each "
            f"query; its shape is {reset.shape}"
        )
    reset = reset if reset.ndim == 2 else reset.reshape(1, n)
    if not sp.issparse(reset) or reset.format == "csr":
        return reset
    listed = sp.coo_array(reset, dtype=float)
    if (listed.data < 0).any():  # the sum of repeated entries could hide it
        raise InputError(f"reset weights must not be negative; one is {listed.data.min()}")
    return listed.tocsr()


def _labelled_nodes(index: pd.Index, labels: Labels) -> Indices | None:
    """The node of each label of a reset vector; None if pandas' own numbering is all it has."""
    nodes = labels.find_all(index.to_numpy())
    if nodes.min(initial=0) >= 0:
        return nodes
    if is_unlabelled(index):
        return None
    raise labels.unknown(index.tolist()[nodes.argmin()])


def _listed(seeds: Any, labels: Labels) -> list[Any] | Array:
    """The seeds, each a label, a set or a mapping."""
    if isinstance(seeds, list):
        return seeds
    if isinstance(seeds, range):
        return np.arange(seeds.start, seeds.stop, seeds.step)
    alone = isinstance(seeds, str | Mapping) or not isinstance(seeds, Iterable)
    if alone or getattr(seeds, "ndim", 1) == 0:
        return [seeds]
    if isinstance(seeds, tuple):
        return [seeds] if labels.find(seeds) >= 0 else list(seeds)
    if sp.issparse(seeds) or len(getattr(seeds, "shape", ())) > 1:
        raise InputError("seeds must be a list of nodes; a matrix of weights goes in reset=")
    if _is_series(series := _as_series(seeds)) and _holds_weights(series, labels):
        return [series]
    return np.asarray(seeds) if hasattr(seeds, "__array__") else list(seeds)


def _as_series(value: Any) -> Any:
    is_xarray = is_a(value, "xarray", "DataArray")
    return value.to_pandas() if is_xarray and value.ndim == 1 else value


def _is_series(value: Any) -> bool:
    return is_a(value, "pandas", "Series")


def _holds_weights(series: pd.Series, labels: Labels) -> bool:
    """Whether a Series is one weighted seed, and not a column of labels. Doubt is refused."""
    if series.dtype.kind not in "biuf" or series.empty:
        return False
    are_nodes = labels.find_all(series.to_numpy()).min() >= 0
    named_as_weights = _NAMED_AS_WEIGHTS.fullmatch(str(series.name))
    is_column = series.name is not None and not named_as_weights
    if is_unlabelled(series.index):
        if not (are_nodes and named_as_weights):
            return False
    elif labels.find_all(series.index.to_numpy()).min() < 0:
        return not are_nodes and not (is_column and series.index.dtype.kind == "i")
    elif not are_nodes or (labels.values.dtype == object and series.index.dtype.kind == "O"):
        return not (is_column and series.dtype.kind == series.index.dtype.kind == "i")
    elif is_column and series.index.name is None:
        return False  # some rows of a table
    raise InputError(
        "the values of this Series may be labels or weights; give labels as series.tolist(), "
        "and weights as reset=series"
    )


def _refuse_a_mask(seeds: Any, nodes: Indices, labels: Labels) -> None:
    """Weights such as 0.0 and 1.0 are labels too, but a list of labels does not look like this."""
    if len(nodes) != len(labels) or labels.values.dtype.kind not in "iu":
        return
    values, distinct = np.asarray(seeds), len(np.unique(nodes))
    is_mask = values.dtype.kind in "iu" and len(nodes) > 3 and set(values.tolist()) == {0, 1}
    if is_mask or (values.dtype.kind == "f" and distinct < len(nodes)):
        raise InputError(
            "seeds has a number for each node, and they look like weights; give weights as "
            "reset=, or else list each seed once, as an integer"
        )


def _weighted(seed: Any, labels: Labels) -> Seed:
    """A seed that is not a single node."""
    if isinstance(seed, list | np.ndarray) or sp.issparse(seed):
        raise InputError(
            "a seed is a node, a set of nodes or a {node: weight}, not a list; weights over all "
            "nodes go in reset="
        )
    if _is_series(seed):
        names, weights = seed.index.tolist(), seed.tolist()
    elif isinstance(seed, Mapping):
        names, weights = list(seed), list(seed.values())
    else:
        names = list(seed) if isinstance(seed, Set) else [seed]
        weights = [1.0] * len(names)
    nodes = labels.find_all(names)
    if nodes.min(initial=0) < 0:
        raise labels.unknown(names[nodes.argmin()])
    if not all(issubclass(kind, Real) for kind in set(map(type, weights))):
        k = next(k for k, weight in enumerate(weights) if not isinstance(weight, Real))
        raise InputError(f"seed weights must be numbers; node {names[k]!r} has {weights[k]!r}")
    return _normalised(nodes, np.array(weights, float), labels, "a seed")


def _normalised(nodes: Indices, weights: Array, labels: Labels, what: str) -> Seed:
    """`nodes` may be in any order, or repeated."""
    weights = weights.astype(float, copy=False)
    peak = weights.max(initial=0)
    if not (weights.min(initial=0) >= 0 and peak < math.inf):
        k = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[0]
        raise InputError(
            f"seed weights must be finite and not negative; in {what}, node "
            f"{labels.values[nodes[k : k + 1]].tolist()[0]!r} has {weights[k]}"
        )
    if not peak:
        raise InputError(f"{what} needs a node of positive weight")
    weights = weights / peak
    if not (nodes[1:] > nodes[:-1]).all():
        nodes, places = np.unique(nodes, return_inverse=True)
        weights = np.bincount(places, weights)
    weights /= math.fsum(weights.tolist())  # the error bounds allow v only a few roundings
    return Seed(nodes, weights) if weights.all() else Seed(nodes[weights > 0], weights[weights > 0])


def _name(nodes: Indices, labels: Labels) -> str:
    shown = "+".join(str(labels.values[node]) for node in nodes[:5])
    return shown + (f"+{len(nodes) - 5} more" if len(nodes) > 5 else "")


def _plain(names: Array) -> Array:
    return label_array(names) if names.dtype == object else names
