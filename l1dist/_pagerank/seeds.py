"""The user's seeds, as the rows v of a sparse matrix."""

import math
from collections.abc import Callable, Iterable, Mapping, Set
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1dist._errors import InputError
from l1dist._pagerank.graph import label_array
from l1dist._typing import Array


def as_seeds(seeds: Any, labels: Array) -> tuple[sp.csr_array, Array]:
    """A row of weights that sum to one for each seed, and each seed's name."""
    find = _finder(labels)
    alone = isinstance(seeds, str | Mapping) or not isinstance(seeds, Iterable)
    if alone or getattr(seeds, "ndim", 1) == 0 or (isinstance(seeds, tuple) and find(seeds) >= 0):
        seeds = [seeds]
    indptr, nodes, weights, names = [0], [], [], []
    for seed in seeds.tolist() if hasattr(seeds, "tolist") else seeds:
        if (node := find(seed)) >= 0:
            nodes.append(node)
            weights.append(1.0)
            names.append(labels[node])
        else:
            shares = _shares(seed, find, labels)
            nodes.extend(shares)
            weights.extend(shares.values())
            names.append(_name(shares, labels))
        indptr.append(len(nodes))
    if not names:
        raise InputError("there are no seeds")
    matrix = sp.csr_array((weights, nodes, indptr), shape=(len(names), len(labels)))
    return matrix, label_array(names)


def _shares(seed: Any, find: Callable[[Any], int], labels: Array) -> dict[int, float]:
    """The nodes of a seed that is not a single node, in order, with their positive weights."""
    if isinstance(seed, list | np.ndarray):
        raise InputError("a seed is a node, a set of nodes or a {node: weight}, not a list")
    if not isinstance(seed, Mapping):
        seed = dict.fromkeys(seed if isinstance(seed, Set) else [seed], 1.0)
    weights: dict[int, float] = {}
    for label, weight in seed.items():
        if (node := find(label)) < 0:
            folded = str(label).strip().casefold()
            twin = next((each for each in labels.tolist() if str(each).casefold() == folded), None)
            hint = "" if twin is None else f"; did you mean {twin!r}?"
            raise InputError(f"unknown node {label!r}: the graph has no such label{hint}")
        if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise InputError(
                f"seed weights must be finite and not negative; node {label!r} has {weight!r}"
            )
        if weight:
            weights[node] = weights.get(node, 0.0) + float(weight)
    if not weights:
        raise InputError("a seed needs a node of positive weight")
    peak = max(weights.values())
    total = math.fsum(weight / peak for weight in weights.values())
    return {node: weights[node] / peak / total for node in sorted(weights)}


def _name(shares: dict[int, float], labels: Array) -> str:
    shown = "+".join(str(labels[node]) for node in list(shares)[:5])
    return shown + (f"+{len(shares) - 5} more" if len(shares) > 5 else "")


def _finder(labels: Array) -> Callable[[Any], int]:
    """A function from a label to its node's number, or -1.

    Files do not say whether 30 is a number or a name, so each finds the other when it must.
    """

    @cache
    def numbers() -> dict[Any, int]:
        return {label: node for node, label in enumerate(labels.tolist())}

    integers = labels.dtype.kind in "iu"

    def find(label: Any) -> int:
        if isinstance(label, np.generic | np.ndarray) and label.ndim == 0:
            label = label.item()
        if integers and isinstance(label, bool):
            return -1  # a mask, mistaken for a list of nodes
        if integers and isinstance(label, str):
            try:
                label = int(label)
            except ValueError:
                return -1
        if integers and isinstance(label, int) and 0 <= label < len(labels):  # noqa: SIM102
            if labels[label] == label:  # the usual case needs no table of size n
                return label
        try:
            node = numbers().get(label, -1)
        except TypeError:
            return -1
        return numbers().get(str(label), -1) if node < 0 and isinstance(label, int) else node

    return find
