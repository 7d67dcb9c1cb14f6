"""Adjacency matrices whose rows and columns carry the nodes' labels."""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import numerals
from l1dist._files.cells import Grid
from l1dist._files.columns import listed
from l1dist._files.edge_columns import WEIGHT, names_both_ends
from l1dist._files.edges import typed_labels
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.weights import bad_weight
from l1dist._typing import Array


def check_distinct(labels: Sequence[Hashable], what: str) -> None:
    if len(set(labels)) < len(labels):
        twice = next(label for label, times in Counter(labels).items() if times > 1)
        raise InputError(f"two {what} have the label {twice!r}")


def column_order(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[int] | None:
    """For each row, the column of the same node; None if they do not name the same nodes.

    Headers are read as text where row names are read as numbers, so 7 may match "7".
    """
    for ours, theirs in ((rows, columns), (list(map(str, rows)), list(map(str, columns)))):
        place = {label: j for j, label in enumerate(theirs)}
        if len(place) == len(ours) == len(theirs) and place.keys() == set(ours):
            return [place[label] for label in ours]
    return None


def mismatch(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> InputError:
    """The error for labels that `column_order` could not pair."""
    check_distinct(rows, "rows of the adjacency")
    check_distinct(columns, "columns of the adjacency")
    lone = sorted(set(map(str, rows)) ^ set(map(str, columns)))
    return InputError(
        f"the rows and columns of an adjacency must name the same nodes, but only one side has "
        f"{listed(lone)}; an edge list needs the columns source and target"
    )


def text_adjacency(
    path: FilePath, options: ReadOptions, *, workbook: bool
) -> tuple[Any, Array] | None:
    """A square table of numbers, and its labels; None if it may be an edge list.

    Up to three columns, only row names that match the header show that it is not one.
    """
    if options.weight_column is not None or options.drop:
        return None
    grid = Grid(path, options, workbook=workbook)
    first, below = grid.head[0][1], [cells for _, cells in grid.head[1:]]
    width = len(below[0]) if below else 0
    if width < 2 or not all(numerals.is_number(cell) for cell in below[0][1:]):
        return None
    header = first[len(first) - width + 1 :]
    corner_is_number = len(first) == width and numerals.is_number(first[0])
    has_row_names = options.header is not False and len(first) in (width - 1, width)
    if has_row_names and (options.row_names or not corner_is_number):
        names = [cells[0] for cells in below]
        shared = len({*names} & {*header})
        is_sure = len(names) < width and shared == len(names)
        if is_sure or (width > 3 and shared > len(names) / 2 and not names_both_ends(first)):
            return _square(grid, options, header, has_row_names=True)
    if names_both_ends(first) or any(map(WEIGHT.fullmatch, first)) or len(first) != width:
        return None
    is_header = options.header or not all(map(numerals.is_number, first))
    if width < 4 - is_header or not all(first) or not numerals.is_number(below[0][0]):
        return None
    return _square(grid, options, first if is_header else None, has_row_names=False)


def _square(
    grid: Grid, options: ReadOptions, header: list[str] | None, *, has_row_names: bool
) -> tuple[Any, Array] | None:
    from scipy.sparse import csr_array

    n = len(header or grid.head[0][1])
    names, targets, weights, decimal = [], [], [], options.decimal
    rows = ((number, cells) for number, line in grid.lines() if (cells := grid.split(line)))
    for number, cells in islice(rows, header is not None, n + 2):
        names.append(cells.pop(0) if has_row_names else "")
        if len(cells) != n:
            raise InputError(f"line {number} has {len(cells)} values, and the first has {n}")
        filled = [j for j, cell in enumerate(cells) if cell != "0"]
        texts = [(number, cells[j]) for j in filled]
        decimal = decimal or numerals.decimal_mark(texts, grid.delimiter)
        values = np.array([numerals.parse(text, decimal or ".") for _, text in texts], float)
        if (bad := np.flatnonzero(~np.isfinite(values) | (values < 0))).size:
            raise bad_weight(f"line {number}", repr(texts[bad[0]][1]))
        targets.append(np.array(filled, np.int64)[values > 0])
        weights.append(values[values > 0])
    if len(names) != n and not (has_row_names and len(names) < n):
        return None
    indptr = np.cumsum([0, *map(len, targets)])
    matrix = csr_array((np.concatenate(weights), np.concatenate(targets), indptr), (len(names), n))
    if header is None:
        return matrix, np.arange(n)
    names = names if has_row_names else header
    if (order := column_order(names, header)) is None:
        raise mismatch(names, header)
    labels = typed_labels(names)
    check_distinct(labels.tolist(), "rows of the adjacency")
    return matrix[:, order], labels
