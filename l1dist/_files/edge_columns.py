"""Which columns of a table of edges hold the ends, the weight and the direction."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import find, listed
from l1dist._files.layout import Layout
from l1dist._files.options import ReadOptions
from l1dist._typing import Array

_NODE = r"[ _.-]?(node|vertex)?[ _.-]?(id|name)?"
SOURCE = re.compile(rf"#?(source|src|from|origin|start){_NODE}", re.I)
_TARGET = re.compile(rf"(target|tgt|dst|dest|destination|to|end){_NODE}", re.I)
_PLAIN_WEIGHT = re.compile(r"(edge[ _.]?)?weights?", re.I)
WEIGHT = re.compile(rf"{_PLAIN_WEIGHT.pattern}|w|wt|value|count|strength", re.I)
_DIRECTION = re.compile(r"(edge[ _.]?)?(type|direction)|(is[ _.]?)?directed", re.I)
_NEVER_WEIGHT = re.compile(r"(edge[ _.]?)?(id|key|label|name|type)|timeset", re.I)
_MUTUAL = {"directed": False, "undirected": True, "mutual": True}
_MUTUAL_BY_FLAG = {"true": False, "1": False, "false": True, "0": True}


class EdgeColumns(NamedTuple):
    source: int
    target: int
    weight: int | None
    direction: int | None
    rivals: list[int]
    """Columns of numbers that may be the weights, where no column is known to be."""


def names_both_ends(cells: Sequence[str]) -> bool:
    return any(map(SOURCE.fullmatch, cells)) and any(map(_TARGET.fullmatch, cells))


def edge_columns(
    layout: Layout, options: ReadOptions, is_numeric: Callable[[int], bool]
) -> EdgeColumns:
    """Columns are told by their names, and else by their order. The rest are passed over."""
    labels = layout.labels
    dropped = {find(name, labels) for name in options.drop}
    weight = None if options.weight_column is None else find(options.weight_column, labels)
    free = [j for j in range(len(labels)) if j not in {*layout.index, *layout.blank, *dropped}]
    free = [j for j in free if j != weight]

    def take(*patterns: re.Pattern[str]) -> int | None:
        found = next((j for each in patterns for j in free if each.fullmatch(labels[j])), None)
        if found is not None:
            free.remove(found)
        return found

    if len(free) < 2:
        raise InputError("an edge list needs two columns; if it has them, give --delimiter")
    if weight is None and len(free) > 2:
        weight = take(_PLAIN_WEIGHT, WEIGHT)
    named = [j for j in free if _DIRECTION.fullmatch(labels[j])] if len(free) > 2 else []
    direction = min(named, key=lambda j: "direct" not in labels[j].lower(), default=None)
    free = [j for j in free if j != direction]
    source, target = take(SOURCE), take(_TARGET)
    if (source is None or target is None) and options.weight_column is None:
        spare = free[(source is None) + (target is None) :]
        if weight is None and len(spare) == 1 and not layout.named:
            weight = free.pop()
        elif spare:  # with the ends unnamed, any of them may be an end
            raise other_columns(labels, spare)
    source = free.pop(0) if source is None else source
    target = free.pop(0) if target is None else target
    rivals = [j for j in free if not _NEVER_WEIGHT.fullmatch(labels[j]) and is_numeric(j)]
    return EdgeColumns(source, target, weight, direction, rivals if weight is None else [])


def other_columns(labels: Sequence[str], columns: Sequence[int]) -> InputError:
    return InputError(
        f"it has columns besides those of an edge: {listed([labels[j] for j in columns])}; name "
        "the weights with --weight-column, or leave each column out with --drop"
    )


class Directions:
    """Reads a column such as Gephi's `Type`, block by block.

    A column of that name may as well hold kinds of edge, which declare nothing. But where some
    rows give a direction, any other word is a slip that would pass for "directed".
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._words = _MUTUAL | (_MUTUAL_BY_FLAG if name.lower().endswith("directed") else {})
        self._seen: set[str] = set()

    def mutual(self, cells: Sequence[object]) -> Array:
        words = {cell: "" if cell is None else str(cell).strip().lower() for cell in set(cells)}
        self._seen.update(words.values())
        strange = sorted(self._seen - {"", *self._words})
        if strange and any(self._words.get(word) for word in self._seen):
            raise InputError(
                f"the column {self._name!r} calls some edges undirected, and others "
                f"{listed(strange)}; each must be Directed or Undirected"
            )
        verdicts = {cell: self._words.get(word, False) for cell, word in words.items()}
        return np.fromiter(map(verdicts.__getitem__, cells), bool, len(cells))
