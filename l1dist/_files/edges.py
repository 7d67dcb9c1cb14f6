"""Blocks of edges, the numbering of their labels, and the adjacency that they add up to."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.columns import listed
from l1dist._typing import Array

_INTEGER = re.compile(r"(0|-?[1-9]\d{0,18})(\.0|\.0{6})?|-?\d\.\d{6,}e\+\d\d", re.ASCII)
_NUMERAL = re.compile(r"-?\d+(\.\d+)?(e[-+]\d\d)?", re.ASCII)
_LEAST_MERGE = 2**22


class Edges(NamedTuple):
    """A block of an edge list."""

    ends: list[str] | Array
    """The labels (source, target, source, ...), as text or int64."""
    weights: Array
    mutual: Array | bool = False
    """Whether each edge, or all of them, is declared to run both ways."""


class Coded(NamedTuple):
    """Directed edges whose ends are integer labels, or else codes of text labels."""

    sources: Array
    targets: Array
    weights: Array
    is_text: bool


def both_ways(
    sources: Array, targets: Array, weights: Array, mutual: Array | bool
) -> tuple[Array, Array, Array]:
    """The edges, and the reverse of each `mutual` one. A loop is its own reverse."""
    if not np.any(mutual):
        return sources, targets, weights
    back = mutual & (sources != targets)
    return (
        np.concatenate([sources, targets[back]]),
        np.concatenate([targets, sources[back]]),
        np.concatenate([weights, weights[back]]),
    )


def adjacency_of(sources: Array, targets: Array, weights: Array, shape: tuple[int, int]) -> Any:
    """The CSR matrix of numbered edges, with repeated ones summed."""
    from scipy.sparse import coo_array

    return coo_array((weights, (sources, targets)), shape).tocsr()


class Numbering:
    """Numbers nodes in the order of their labels, in memory that does not grow with the edges.

    `code` every block, then `finish`; after that `numbers` translates the coded blocks.
    """

    def __init__(self) -> None:
        self._codes: dict[str, int] = defaultdict(count().__next__)
        self._integers = np.empty(0, np.int64)
        self._unmerged: list[Array] = []
        self._places: Array | None = None
        self._ranks: Array | None = None

    @property
    def text_labels(self) -> int:
        return len(self._codes)

    def code(self, block: Edges, undirected: bool | None) -> Coded:
        """`undirected` overrules what the block declares, unless it is None."""
        if isinstance(block.ends, list):
            ends = self._coded(block.ends)
        else:
            ends = block.ends
            self._unmerged.append(_distinct(ends.copy()))
            if sum(map(len, self._unmerged)) > max(_LEAST_MERGE, len(self._integers) // 2):
                self._merge()
        mutual = block.mutual if undirected is None else undirected
        edges = both_ways(ends[::2], ends[1::2], block.weights, mutual)
        return Coded(*edges, isinstance(block.ends, list))

    def finish(self) -> Array:
        """The sorted labels: int64 if each is an integer written plainly, and else text."""
        self._merge()
        labels = integers = self._integers
        if not len(integers) and not self._codes:
            raise InputError("it holds no edges")
        if len(integers) and int(integers[-1]) - int(integers[0]) < 8 * len(integers):
            self._places = np.zeros(integers[-1] - integers[0] + 1, np.int32)
            self._places[integers - integers[0]] = np.arange(len(integers), dtype=np.int32)
        if self._codes:
            self._integer_codes = self._coded(map(str, integers.tolist()))
            labels, self._ranks = np.unique(typed_labels(list(self._codes)), return_inverse=True)
            self._codes.clear()
        if len(labels) >= 2**31:
            raise InputError(f"it has {len(labels):,} nodes, and the limit is 2³¹ − 1")
        return labels

    def numbers(self, ends: Array, is_text: bool) -> Array:
        if not is_text:
            ends = self._integer_places(ends)
        if self._ranks is None:
            return ends
        return self._ranks[ends if is_text else self._integer_codes[ends]]

    def _integer_places(self, ends: Array) -> Array:
        if self._places is not None:
            return self._places[ends - self._integers[0]]
        order, places = np.argsort(ends), np.empty(len(ends), np.int32)
        places[order] = np.searchsorted(self._integers, ends[order])  # in order, for the cache
        return places

    def _coded(self, names: Iterable[str]) -> Array:
        return np.fromiter(map(self._codes.__getitem__, names), np.int64)

    def _merge(self) -> None:
        self._integers = np.concatenate([self._integers, *self._unmerged])
        self._unmerged.clear()
        self._integers = _distinct(self._integers)


def _distinct(values: Array) -> Array:
    """`np.unique`, but sorting in place, which is several times faster than its hashing."""
    values.sort()
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def assemble(blocks: Iterable[Edges], undirected: bool | None) -> tuple[Any, Array]:
    """The CSR adjacency and the sorted labels."""
    numbering, parts, n_edges = Numbering(), [], 0
    for block in blocks:
        if len(block.weights):
            parts.append(numbering.code(block, undirected))
            n_edges += len(parts[-1].weights)
        if 64 * n_edges + 100 * numbering.text_labels > limits.MEMORY_SHARE * limits.memory_bytes():
            raise InputError(
                "the graph does not fit in memory; with --save-graph STORE.zarr (save_graph=) it "
                "is written to a store without being held"
            )
    labels = numbering.finish()
    sources = np.concatenate([numbering.numbers(part.sources, part.is_text) for part in parts])
    targets = np.concatenate([numbering.numbers(part.targets, part.is_text) for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    parts.clear()
    return adjacency_of(sources, targets, weights, (len(labels), len(labels))), labels


def typed_labels(names: list[str]) -> Array:
    """Integers if all are, counting 7.0 and 7.0e+00 as pandas and NumPy write them; else text."""
    if all(map(_INTEGER.fullmatch, names)):
        values = [Decimal(name) for name in names]
        if all(abs(value) < 2**63 and value == int(value) for value in values):
            return np.array([int(value) for value in values], np.int64)
    limits.check_fits(4 * len(names) * max(map(len, names)), "the list of labels")
    warn_of_slips(names)
    return np.array(names)


def label_array(labels: Any) -> Array:
    """Labels as integers if all are, else as objects, so that none changes its type."""
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "iu":
        return labels
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    if all(isinstance(label, int | np.integer) and abs(int(label)) < 2**63 for label in labels):
        return np.array(labels, np.int64)
    return np.fromiter(labels, object, len(labels))


def warn_of_slips(names: list[str]) -> None:
    if doubt := _stray_label(names) or _twin_labels(names):
        warnings.warn(doubt, stacklevel=1)


def _stray_label(names: list[str]) -> str | None:
    """A few words among numbered nodes are more often missing values than nodes."""
    words = [name for name in names if not name.isdecimal() and not _INTEGER.fullmatch(name)]
    if 0 < len(words) < len(names) / 2:
        return f"most labels are integers, but not {listed(words)}; each is taken as a node"
    return None


def _twin_labels(names: list[str]) -> str | None:
    """Two spellings of one name would split a node in two."""
    first_spelling: dict[object, str] = {}
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold()
        key = Decimal(folded) if _NUMERAL.fullmatch(folded) else folded
        if (twin := first_spelling.setdefault(key, name)) != name:
            return f"the labels {twin!a} and {name!a} are spelt differently, so they are two nodes"
    return None
