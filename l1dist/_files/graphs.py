"""Graphs, from edge lists and matrix files, and lists of seeds."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits, numerals
from l1dist._files.arrays import open_variables
from l1dist._files.cells import Grid
from l1dist._files.columns import find, listed
from l1dist._files.formats import detect
from l1dist._files.layout import Layout, ask_header, find_layout
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.parquet import ParquetTable, as_labels
from l1dist._files.seeds import read_seeds
from l1dist._files.text import Line, in_blocks, reading
from l1dist._typing import Array

__all__ = ["read_frame", "read_graph", "read_seeds"]

Edges: TypeAlias = tuple[list[str] | Array, Array]
"""A block's labels (source, target, source, ...), as text or int64, and its weights."""

_NODE = r"[ _.-]?(node|vertex)?[ _.-]?(id|name)?"
_SOURCE = re.compile(rf"#?(source|src|from|origin|start){_NODE}", re.I)
_TARGET = re.compile(rf"(target|tgt|dst|dest|destination|to|end){_NODE}", re.I)
_WEIGHT = re.compile(r"(edge[ _.]?)?weights?|w|wt|value|count|strength", re.I)
_NUMBERED = re.compile(r"(node|vertex|id)[ _.]?(id)?[ _.]?[12ab]", re.I)
_INTEGER = re.compile(r"(0|-?[1-9]\d{0,18})(\.0|\.0{6})?|-?\d\.\d{6,}e\+\d\d", re.ASCII)
_NUMERAL = re.compile(r"-?\d+(\.\d+)?(e[-+]\d\d)?", re.ASCII)


def read_graph(path: FilePath, options: ReadOptions = DEFAULTS) -> tuple[Any, Array]:
    """The CSR adjacency (row = source, repeated edges summed) and the nodes' sorted labels.

    Labels are int64 if each is an integer written plainly, and text otherwise, so 007 is not 7.
    """
    with reading(path):
        kind = detect(path, options)
        if kind == "parquet":
            return _assemble(_parquet_edges(ParquetTable(path, options), options))
        if kind in ("text", "xlsx", "svmlight"):  # labels with colons can look like svmlight
            return _assemble(_text_edges(path, options, workbook=kind == "xlsx"))
        with open_variables(path, kind, options) as variables:
            matrix = variables.load(variables.main(options.variable, ("a", "adjacency")))
        return _from_matrix(matrix)


def read_frame(frame: Any) -> tuple[Any, Array] | None:
    """`read_graph` for a DataFrame; None unless its columns name the two ends of an edge."""
    names = [str(name) for name in frame.columns]
    if not _names_both_ends(names) or frame.columns.equals(frame.index):
        return None
    try:
        source, target, *weight = _edge_columns(Layout(names, True, [], [], []), DEFAULTS)
        weights = frame.iloc[:, weight[0]].to_numpy(float) if weight else np.ones(len(frame))
    except (TypeError, ValueError):
        raise InputError(
            "a DataFrame of edges needs the columns source and target, and at most a numeric "
            f"weight besides; this has {listed(names)}"
        ) from None
    _check_weights(weights, lambda row: f"row {row}")
    ends = frame.iloc[:, [source, target]]
    if ends.isna().any(axis=None):
        raise InputError("a node's label is missing")
    return _assemble(iter([(as_labels(ends.to_numpy(object).ravel().tolist()), weights)]))


def _from_matrix(matrix: Any) -> tuple[Any, Array]:
    from scipy.sparse import coo_array

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {matrix.shape}")
    edges = coo_array(matrix, dtype=np.float64)
    _check_weights(edges.data, lambda k: f"edge {edges.row[k]} -> {edges.col[k]}")
    return edges.tocsr(), np.arange(matrix.shape[0], dtype=np.int64)


def _check_weights(weights: Array, place: Callable[[int], str], first: int = 0) -> None:
    """`place` names a weight by its number, which is `first` for the first of these."""
    bad = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if bad.size:
        raise _bad_weight(place(first + bad[0]), weights[bad[0]])


def _bad_weight(where: str, weight: object) -> InputError:
    return InputError(f"{where}: a weight must be a finite, non-negative number, not {weight}")


def _assemble(blocks: Iterator[Edges]) -> tuple[Any, Array]:
    from scipy.sparse import coo_array

    position: dict[str, int] = defaultdict(count().__next__)

    def positions(names: Iterable[str]) -> Array:
        return np.fromiter(map(position.__getitem__, names), np.int64)

    # Each part holds integer labels until the first text label comes, and positions from then on.
    parts: list[Array] = []
    weights, n_edges = [], 0
    for block, block_weights in blocks:
        if isinstance(block, list) and block and not position:
            parts = [positions(map(str, part.tolist())) for part in parts]
            parts.append(positions(block))
        elif len(block):
            parts.append(positions(map(str, block)) if position else np.asarray(block))
        weights.append(block_weights)
        n_edges += len(block_weights)
        limits.check_fits(48 * n_edges + 100 * len(position), "the graph")
    if not n_edges:
        raise InputError("it holds no edges")
    ends = np.concatenate(parts)
    parts.clear()
    if position:
        labels, rank = np.unique(_label_array(list(position)), return_inverse=True)
        ends = rank[ends]
    elif ends.max() < 4 * len(ends):  # a table of all the numbers is cheaper than a sort
        present = np.bincount(ends) > 0
        labels, ends = np.flatnonzero(present), (np.cumsum(present) - 1)[ends]
    else:
        labels, ends = np.unique(ends, return_inverse=True)
    shape = (len(labels), len(labels))
    return coo_array((np.concatenate(weights), (ends[::2], ends[1::2])), shape).tocsr(), labels


def _label_array(names: list[str]) -> Array:
    """Integers if all are, counting 7.0 and 7.0e+00 as pandas and NumPy write them; else text."""
    if all(map(_INTEGER.fullmatch, names)):
        values = [Decimal(name) for name in names]
        if all(abs(value) < 2**63 and value == int(value) for value in values):
            return np.array([int(value) for value in values], np.int64)
    limits.check_fits(4 * len(names) * max(map(len, names)), "the list of labels")
    if doubt := _stray_label(names) or _twin_labels(names):
        warnings.warn(doubt, stacklevel=1)
    return np.array(names)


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


def _edge_columns(layout: Layout, options: ReadOptions) -> list[int]:
    """The columns of the source, the target and, if there is one, the weight."""
    labels = layout.labels
    aside = {*layout.index, *layout.blank, *(find(name, labels) for name in options.drop)}
    weight = [] if options.weight_column is None else [find(options.weight_column, labels)]
    free = [j for j in range(len(labels)) if j not in aside and j not in weight]

    def take(pattern: re.Pattern[str]) -> list[int]:
        found = [j for j in free if pattern.fullmatch(labels[j])][:1]
        free[:] = [j for j in free if j not in found]
        return found

    if len(free) < 2:
        raise InputError("an edge list needs two columns; if it has them, give --delimiter")
    if not weight and len(free) > 2:
        weight = take(_WEIGHT)
    source, target = take(_SOURCE), take(_TARGET)
    ends = [*(source or [free.pop(0)]), *(target or [free.pop(0)])]
    if not weight and len(free) == 1 and not layout.named:
        return ends + free
    if free and options.weight_column is None:
        raise InputError(
            f"it has columns besides those of an edge: {listed([labels[j] for j in free])}; name "
            "the weights with --weight-column, or leave each column out with --drop"
        )
    return ends + weight


def _names_both_ends(cells: list[str]) -> bool:
    return any(map(_SOURCE.fullmatch, cells)) and any(map(_TARGET.fullmatch, cells))


def _names_over_edges(grid: Grid) -> bool | None:
    """Whether the first row of an edge list is its header; None if the first rows do not tell."""
    first = grid.head[0][1]
    below = [cells for _, cells in grid.head[1:]]
    filled = [cell for cell in first if cell]
    recurs = any(cell in row for row in below for cell in filled)
    if _names_both_ends(first):
        if recurs and not any(map(numerals.is_number, filled)):
            raise ask_header(*grid.head[0])
        return True
    if not first[0] and below and all(row[0] for row in below):
        return True  # over row names
    if recurs or not below or any(map(numerals.is_number, filled)):
        return False
    if any(
        all(j < len(row) and numerals.is_number(row[j]) for row in below) for j in range(len(first))
    ) or all(map(_NUMBERED.fullmatch, filled)):
        return True
    return None


def _text_edges(path: FilePath, options: ReadOptions, *, workbook: bool) -> Iterator[Edges]:
    grid = Grid(path, options, workbook=workbook)
    doubt = None

    def has_header(grid: Grid) -> bool:
        nonlocal doubt
        verdict = _names_over_edges(grid)
        doubt = grid.head[0] if verdict is None else None
        return bool(verdict)

    if not any(map(_SOURCE.fullmatch, grid.comment)):
        grid.comment = []  # prose, not names
    layout = find_layout(grid, options, has_header)
    if layout.titles and not _names_both_ends(layout.labels):
        raise InputError(
            f"line {layout.titles[0]} is not an edge; if it is a title, pass over it with "
            f"--skip-rows {layout.titles[-1]}"
        )
    source, target, *weight = _edge_columns(layout, options)
    decimal = options.decimal
    width, mentions = len(layout.labels), 0
    plain = [source, target, *weight] == list(range(width)) and not doubt
    for lines in in_blocks(grid.lines(), 2**18):
        if plain and (block := _plain_edges(lines, grid.delimiter, width)):
            yield block
            continue
        rows = [(number, cells) for number, text in lines if (cells := grid.split(text))]
        for number, cells in rows:
            if len(cells) != width or layout.blank:
                layout.pad(number, cells)
            if not (cells[source] and cells[target]):
                raise InputError(f"line {number}: an edge needs both a source and a target")
        ends = [cells[j] for _, cells in rows for j in (source, target)]
        weights = np.ones(len(rows))
        if weight:
            texts = [(number, cells[weight[0]]) for number, cells in rows]
            if workbook:
                decimal = decimal or numerals.worksheet_mark(texts)
            else:
                decimal = decimal or numerals.decimal_mark(texts, grid.delimiter)
            for k, (number, text) in enumerate(texts):
                value = numerals.parse(text, decimal or ".")
                if value is None or not 0 <= value < np.inf:
                    advice = f"{text!r:.60} (--drop {layout.labels[weight[0]]} ignores the column)"
                    raise _bad_weight(f"line {number}", advice)
                weights[k] = value
        if doubt:
            mentions += sum(map(ends.count, set(doubt[1])))
        yield ends, weights
    if doubt and mentions <= 2:  # names that occur nowhere else may well be no nodes
        raise ask_header(*doubt)


def _plain_edges(lines: list[Line], delimiter: str, width: int) -> Edges | None:
    """The fast way through lines of plain natural numbers, or None if there is more to them."""
    natural = "(?:0|[1-9][0-9]{0,17}+)"
    between = "[ \t]++" if delimiter == " " else re.escape(delimiter)
    text = "\n".join([line for _, line in lines]) + "\n"
    if not re.fullmatch(f"(?:{between.join([natural] * width)}\n)++", text):
        return None
    block = np.array(text.replace(delimiter, " ").split(), np.int64).reshape(-1, width)
    return block[:, :2].ravel(), block[:, 2].astype(float) if width == 3 else np.ones(len(block))


def _parquet_edges(table: ParquetTable, options: ReadOptions) -> Iterator[Edges]:
    used = _edge_columns(table.layout, options)
    for first, (source, target, *weight) in table.batches(used, 2**16):
        weights = table.numbers(weight[0], first, used[2]) if weight else np.ones(len(source))
        _check_weights(weights, lambda row: f"row {row}", first)
        pairs = zip(as_labels(source.to_pylist()), as_labels(target.to_pylist()), strict=True)
        yield [label for pair in pairs for label in pair], weights
