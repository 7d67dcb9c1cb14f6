"""Graphs, from edge lists and matrix files, and lists of seeds."""

import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits, numerals
from l1dist._files.arrays import open_variables
from l1dist._files.cells import Grid, split, worksheet_lines
from l1dist._files.columns import find, listed
from l1dist._files.formats import detect
from l1dist._files.layout import Layout, ask_header, find_layout
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.parquet import ParquetTable
from l1dist._files.text import in_blocks, read_lines, reading
from l1dist._typing import Array

Edges: TypeAlias = tuple[list[str], list[str], Array]
"""A block's sources, targets and weights."""

_NODE = r"[ _.-]?(node|vertex)?[ _.-]?(id|name)?"
_SOURCE = re.compile(rf"#?(source|src|from|origin|start){_NODE}", re.I)
_TARGET = re.compile(rf"(target|tgt|dst|dest|destination|to|end){_NODE}", re.I)
_WEIGHT = re.compile(r"(edge[ _.]?)?weights?|w|wt|value|count|strength", re.I)
_NUMBERED = re.compile(r"(node|vertex|id)[ _.]?(id)?[ _.]?[12ab]", re.I)
_SEED_HEADER = re.compile(r"(seed|node)s?([ _.]?(id|name|node)s?)?|id", re.I)
_INTEGER = re.compile(r"(0|-?[1-9]\d{0,18})(\.0|\.0{6})?|-?\d\.\d{6,}e\+\d\d", re.ASCII)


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


def _from_matrix(matrix: Any) -> tuple[Any, Array]:
    from scipy.sparse import coo_array

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {matrix.shape}")
    edges = coo_array(matrix, dtype=np.float64)
    bad = np.flatnonzero(~np.isfinite(edges.data) | (edges.data < 0))
    if bad.size:
        k = bad[0]
        raise _bad_weight(f"edge {edges.row[k]} -> {edges.col[k]}", edges.data[k])
    return edges.tocsr(), np.arange(matrix.shape[0], dtype=np.int64)


def _bad_weight(where: str, weight: object) -> InputError:
    return InputError(f"{where}: a weight must be a finite, non-negative number, not {weight}")


def _assemble(blocks: Iterator[Edges]) -> tuple[Any, Array]:
    from scipy.sparse import coo_array

    position: dict[str, int] = defaultdict(count().__next__)
    parts, n_edges = [], 0
    for sources, targets, weights in blocks:
        ends = [np.fromiter(map(position.__getitem__, end), np.int64) for end in (sources, targets)]
        parts.append((*ends, weights))
        n_edges += len(weights)
        limits.check_fits(24 * n_edges + 100 * len(position), "the graph")
    if not n_edges:
        raise InputError("it holds no edges")
    rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    labels, rank = np.unique(_label_array(list(position)), return_inverse=True)
    shape = (len(labels), len(labels))
    return coo_array((weights, (rank[rows], rank[columns])), shape=shape).tocsr(), labels


def _label_array(names: list[str]) -> Array:
    """Integers if all are, counting 7.0 and 7.0e+00 as pandas and NumPy write them; else text."""
    if all(map(_INTEGER.fullmatch, names)):
        values = [Decimal(name) for name in names]
        if all(abs(value) < 2**63 and value == int(value) for value in values):
            return np.array([int(value) for value in values], np.int64)
    limits.check_fits(4 * len(names) * max(map(len, names)), "the list of labels")
    return np.array(names)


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
    decimal = "." if workbook else options.decimal
    width, mentions = len(layout.labels), 0
    for lines in in_blocks(grid.lines(), 2**18):
        rows = [(number, cells) for number, text in lines if (cells := grid.split(text))]
        for number, cells in rows:
            if len(cells) != width or layout.blank:
                layout.pad(number, cells)
            if not (cells[source] and cells[target]):
                raise InputError(f"line {number}: an edge needs both a source and a target")
        sources, targets = ([cells[j] for _, cells in rows] for j in (source, target))
        weights = np.ones(len(rows))
        if weight:
            texts = [(number, cells[weight[0]]) for number, cells in rows]
            decimal = decimal or numerals.decimal_mark(texts, grid.delimiter)
            for k, (number, text) in enumerate(texts):
                value = numerals.parse(text, decimal or ".")
                if value is None or not 0 <= value < np.inf:
                    advice = f"{text!r:.60} (--drop {layout.labels[weight[0]]} ignores the column)"
                    raise _bad_weight(f"line {number}", advice)
                weights[k] = value
        if doubt:
            mentions += sum(map((sources + targets).count, set(doubt[1])))
        yield sources, targets, weights
    if doubt and mentions <= 2:  # names that occur nowhere else may well be no nodes
        raise ask_header(*doubt)


def _parquet_edges(table: ParquetTable, options: ReadOptions) -> Iterator[Edges]:
    used = _edge_columns(table.layout, options)
    for first, (source, target, *weight) in table.batches(used, 2**16):
        weights = table.numbers(weight[0], first, used[2]) if weight else np.ones(len(source))
        bad = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
        if bad.size:
            raise _bad_weight(f"row {first + bad[0]}", weights[bad[0]])
        yield _labels(source), _labels(target), weights


def _labels(column: Any) -> list[str]:
    """An Arrow column as text. pandas turns integers to floats unasked, so 7.0 is 7."""
    values = column.to_pylist()
    if any(value != value or value == "" for value in values):
        raise InputError("a node's label is missing")
    return [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values]


def read_seeds(path: FilePath, options: ReadOptions = DEFAULTS) -> list[str]:
    """The labels in a file with one seed a line.

    `options` are the graph's. Its header and skipped rows do not apply: they would lose seeds.
    """
    own = ReadOptions(encoding=options.encoding)
    with reading(path):
        kind = detect(path, own)
        if kind == "parquet":
            table = ParquetTable(path, own)
            used = [j for j in range(len(table.layout.labels)) if j not in table.layout.index]
            if len(used) != 1:
                raise InputError(f"a list of seeds needs one column, not {len(used)}")
            seeds = [seed for _, (part,) in table.batches(used, 2**16) for seed in _labels(part)]
        elif kind in ("text", "xlsx", "svmlight"):
            lines = worksheet_lines(path, own) if kind == "xlsx" else read_lines(path, own.encoding)
            texts = [text.strip() for _, text in lines if not re.match(r'\s*"?[#%]+(\s|$)', text)]
            seeds = _seed_labels(texts)
            if seeds and options.header is not False and _SEED_HEADER.fullmatch(seeds[0]):
                del seeds[0]
        else:
            raise InputError("seeds must be in text, .xlsx or Parquet, one to a line")
        if not seeds:
            raise InputError("it holds no seeds")
    return seeds


def _seed_labels(lines: list[str]) -> list[str]:
    """Each line is a label, less the quotes, padding and row names that a program put round it."""
    lines = [line for line in lines if line.strip(",;") and not re.fullmatch("sep=.", line)]
    header = re.fullmatch(r'(?:"")?([,;])[^,;]+', lines[0]) if lines else None
    if header and all(len(split(s, header[1])) == 2 and s[0] not in ",;" for s in lines[1:]):
        return [split(line, header[1])[1] for line in lines[1:]]
    labels = [line.strip(",; \t") for line in lines]
    quoted = re.compile(r'"(?:[^"]|"")*+"')
    labels = [s[1:-1].replace('""', '"').strip() if quoted.fullmatch(s) else s for s in labels]
    return [label for label in labels if label]
