"""Pairing the rows of two files by their names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from l1dist._files.columns import is_index_name, listed
from l1dist._files.factors import canonical
from l1dist._files.numerals import is_text
from l1dist._files.options import ReadOptions
from l1dist._files.survey import Faults
from l1dist._files.table import Table
from l1dist._typing import Indices


class Key(NamedTuple):
    """A column that may name the rows."""

    label: str
    names: Sequence[str]
    certain: bool = True
    """False for one that was merely dropped, say; it is used only if its names do match."""


@dataclass(frozen=True)
class Rows:
    """The rows of the main file. Each function may cost a pass over it."""

    read_keys: Callable[[], list[Key]] = list
    count: Callable[[], int | None] = lambda: None
    labels: Sequence[str] = ()
    """The names of the file's columns."""
    declared: bool = False
    """Whether `--row-names` was given."""


def table_keys(table: Table, others: Sequence[int] = ()) -> list[Key]:
    """The table's row names, and then the columns `others`, which may be such."""
    layout = table.layout
    columns = list(dict.fromkeys([*layout.index, *others]))
    labels = [layout.labels[j] for j in columns]
    return [
        Key("" if label == str(j) or is_index_name(label) else label, names, j in layout.index)
        for j, label, names in zip(columns, labels, table.whole_columns(columns), strict=True)
    ]


def pair(
    rows: Rows, keys: list[Key], source: str, options: ReadOptions, faults: Faults
) -> Indices | None:
    """For each of `rows`, the row of `source` that has its name, or -1; None to go by position."""
    best = best_keys(rows.read_keys(), keys) if keys and not options.by_position else None
    if best is None:
        return None
    ours, theirs = (list(map(canonical, key.names)) for key in best)
    if ours == theirs:
        return np.arange(len(ours))
    place, wanted = {name: i for i, name in enumerate(theirs)}, set(ours)
    order = np.array([place.get(name, -1) for name in ours], np.intp)
    by_position = "--by-position" if len(ours) == len(theirs) else None
    numbered = any(map(_is_numbered, best))
    if numbered and by_position and (wanted != place.keys() or any(key.label for key in best)):
        faults.add(
            f"of it and {source}, one only numbers its rows and the other has other numbers for "
            "them; to pair by those, give them one column name in both files",
            by_position,
        )
    elif len(place) < len(theirs) or len(wanted) < len(ours):
        names = theirs if len(place) < len(theirs) else ours
        last = {name: i for i, name in enumerate(names)}
        twice = next(name for i, name in enumerate(names) if last[name] != i)
        cause = f"the row names differ from those of {source}, and {twice!r} names several rows"
        faults.add(cause, by_position)
    elif (order < 0).all():
        cause = f"no row name ({listed(ours[:2])}...) is among those of {source} "
        faults.add(f"{cause}({listed(theirs[:2])}...)", by_position)
    elif wanted != place.keys() and not options.drop_missing:
        alone = {
            f"{source} lacks": [name for name in ours if name not in place],
            f"only {source} has": [name for name in theirs if name not in wanted],
        }
        sides = ", and ".join(f"{side} {listed(names)}" for side, names in alone.items() if names)
        faults.add(f"the row names do not match: {sides}", "--drop-missing")
    return order


def best_keys(ours: list[Key], theirs: list[Key]) -> tuple[Key, Key] | None:
    """The two keys that say most about the pairing; None if none says anything."""
    if all(any(map(_is_numbered, keys)) for keys in (ours, theirs)):
        ours, theirs = ([k for k in keys if not _is_numbered(k)] for keys in (ours, theirs))
    ranked = []
    for keys in product(ours, theirs):
        left, right = (set(map(canonical, key.names)) for key in keys)
        shared, sizes = len(left & right), {len(key.names) for key in keys}
        same_label = bool(keys[0].label) and keys[0].label.casefold() == keys[1].label.casefold()
        if not all(key.certain for key in keys):
            alike = same_label or any(map(is_text, keys[0].names[:9]))
            if not alike or 2 * shared <= min(sizes):
                continue
        numbered = any(map(_is_numbered, keys))
        if numbered and (not shared or (len(sizes) == 1 and all(_counts(k.names) for k in keys))):
            continue
        ranked.append(((same_label, not numbered, shared), keys))
    return max(ranked, key=lambda entry: entry[0])[1] if ranked else None


def _is_numbered(key: Key) -> bool:
    """Whether a program numbered the rows unasked, which says no more than their positions."""
    return key.certain and not key.label and _counts(key.names)


def _counts(names: Sequence[str]) -> bool:
    """Whether the names count from 0 or 1, once or anew for each part of a table."""
    expected = None
    for name in names:
        if name not in (expected, "0", "1"):
            return False
        expected = str(int(name) + 1)
    return True
