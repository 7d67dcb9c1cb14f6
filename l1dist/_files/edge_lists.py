"""Edge lists in text, workbooks and Parquet, a block at a time."""

import os
import re
from collections.abc import Generator, Iterator
from itertools import chain, dropwhile, islice
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import numerals
from l1dist._files.cells import Grid
from l1dist._files.edge_columns import (
    SOURCE,
    Directions,
    EdgeColumns,
    edge_columns,
    names_both_ends,
    other_columns,
)
from l1dist._files.edges import Edges
from l1dist._files.layout import Layout, ask_header, find_layout
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.parquet import ParquetTable, as_labels
from l1dist._files.text import Line, in_blocks, open_binary, read_lines
from l1dist._files.weights import bad_weight, check_weights
from l1dist._typing import Array

_NUMBERED = re.compile(r"(node|vertex|id)[ _.]?(id)?[ _.]?[12ab]", re.I)
_DECLARED_UNDIRECTED = re.compile(r"%\s*sym\b|#\s*undirected graph\b", re.I)  # KONECT, SNAP
_WITH_ATTRIBUTES = re.compile(r"(.+?)([ \t,;|])(\{(?:['\"].*)?\})\s*")
_BULK_BYTES = 2**23


def _names_over_edges(grid: Grid) -> bool | None:
    """Whether the first row of an edge list is its header; None if the first rows do not tell."""
    first = grid.head[0][1]
    below = [cells for _, cells in grid.head[1:]]
    filled = [cell for cell in first if cell]
    recurs = any(cell in row for row in below for cell in filled)
    if names_both_ends(first):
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


def lists_attributes(path: FilePath, options: ReadOptions) -> bool:
    """Whether the text is as NetworkX writes it, with a dictionary for each edge."""
    lines = (line for _, line in read_lines(path, options.encoding, options.skip_rows))
    return bool(_WITH_ATTRIBUTES.fullmatch(next((s for s in lines if s[0] != "#"), "")))


def text_edges(path: FilePath, options: ReadOptions, *, workbook: bool) -> Iterator[Edges]:
    """The edges of a text file or a worksheet."""
    if workbook:
        return _table_edges(path, options, workbook=True)
    if lists_attributes(path, options):
        blocks = _networkx_edges(path, options)
    else:
        blocks = _table_edges(path, options, workbook=False)
    opening = islice(read_lines(path, options.encoding), 3)
    if any(_DECLARED_UNDIRECTED.match(line) for _, line in opening):
        return (block._replace(mutual=True) for block in blocks)
    return blocks


def _table_edges(path: FilePath, options: ReadOptions, *, workbook: bool) -> Iterator[Edges]:
    grid = Grid(path, options, workbook=workbook)
    doubt = None

    def has_header(grid: Grid) -> bool:
        nonlocal doubt
        verdict = _names_over_edges(grid)
        doubt = grid.head[0] if verdict is None else None
        return bool(verdict)

    def is_numeric(j: int) -> bool:
        return any(j < len(cells) and numerals.is_number(cells[j]) for _, cells in grid.head)

    if not any(map(SOURCE.fullmatch, grid.comment)):
        grid.comment = []  # prose, not names
    layout = find_layout(grid, options, has_header)
    if layout.titles and not names_both_ends(layout.labels):
        raise InputError(
            f"line {layout.titles[0]} is not an edge; if it is a title, pass over it with "
            f"--skip-rows {layout.titles[-1]}"
        )
    columns = edge_columns(layout, options, is_numeric)
    if columns.rivals:
        raise other_columns(layout.labels, columns.rivals)
    width, mentions = len(layout.labels), 0
    plain = columns[:3] == (0, 1, 2 if width == 3 else None) and width <= 3 and not doubt
    remaining = grid.lines()
    if plain and not workbook and options.decimal != "," and os.path.getsize(path) > _BULK_BYTES:
        reached = yield from _bulk_edges(path, grid, width)
        if reached is None:
            return
        remaining = dropwhile(lambda line: line[0] < reached, remaining)
    parser = _RowParser(grid, layout, columns, options.decimal, workbook)
    for lines in in_blocks(remaining, 2**18):
        block = (plain and _plain_edges(lines, grid.delimiter, width)) or parser.edges(lines)
        if doubt:
            mentions += sum(map(list(block.ends).count, set(doubt[1])))
        yield block
    if doubt and mentions <= 2:  # names that occur nowhere else may well be no nodes
        raise ask_header(*doubt)


class _RowParser:
    """The way through lines of any kind, cell by cell."""

    def __init__(
        self, grid: Grid, layout: Layout, columns: EdgeColumns, decimal: str | None, workbook: bool
    ) -> None:
        self._grid, self._layout, self._columns = grid, layout, columns
        self._decimal, self._workbook = decimal, workbook
        self._directions = Directions(layout.labels[columns.direction or 0])

    def edges(self, lines: list[Line]) -> Edges:
        source, target, weight, direction, _ = self._columns
        rows = [(number, cells) for number, text in lines if (cells := self._grid.split(text))]
        for number, cells in rows:
            if len(cells) != len(self._layout.labels) or self._layout.blank:
                self._layout.pad(number, cells)
            if not (cells[source] and cells[target]):
                raise InputError(f"line {number}: an edge needs both a source and a target")
        ends = [cells[j] for _, cells in rows for j in (source, target)]
        weights = np.ones(len(rows)) if weight is None else self._weights(rows, weight)
        if direction is None:
            return Edges(ends, weights)
        return Edges(ends, weights, self._directions.mutual([row[direction] for _, row in rows]))

    def _weights(self, rows: list[tuple[int, list[str]]], column: int) -> Array:
        texts = [(number, cells[column]) for number, cells in rows]
        if self._workbook:
            self._decimal = self._decimal or numerals.worksheet_mark(texts)
        else:
            self._decimal = self._decimal or numerals.decimal_mark(texts, self._grid.delimiter)
        weights = np.empty(len(rows))
        for k, (number, text) in enumerate(texts):
            value = numerals.parse(text, self._decimal or ".")
            if value is None or not 0 <= value < np.inf:
                advice = f"{text!r:.60} (--drop {self._layout.labels[column]} ignores the column)"
                raise bad_weight(f"line {number}", advice)
            weights[k] = value
        return weights


def _plain_edges(lines: list[Line], delimiter: str, width: int) -> Edges | None:
    """The fast way through lines of plain natural numbers, or None if there is more to them."""
    natural = "(?:0|[1-9][0-9]{0,17}+)"
    between = "[ \t]++" if delimiter == " " else re.escape(delimiter)
    text = "\n".join([line for _, line in lines]) + "\n"
    if not re.fullmatch(f"(?:{between.join([natural] * width)}\n)++", text):
        return None
    block = np.array(text.replace(delimiter, " ").split(), np.int64).reshape(-1, width)
    weights = block[:, 2].astype(float) if width == 3 else np.ones(len(block))
    return Edges(block[:, :2].ravel(), weights)


def _bulk_edges(path: FilePath, grid: Grid, width: int) -> Generator[Edges, None, int | None]:
    """The fastest way, by Arrow, through a large file of natural numbers and their weights.

    Returns the number of the line at which a slower way must take over, or None at the end.
    """
    number = grid.head[0][0]
    first = grid.raw(number)
    delimiter = "\t" if grid.delimiter == " " and "\t" in first else grid.delimiter
    with open_binary(path) as file:
        skipped = b"".join(file.readline(_BULK_BYTES) for _ in range(number - 1))
        text = file.readline(_BULK_BYTES)
        same_lines = b"\r" not in skipped.replace(b"\r\n", b"")
        if delimiter not in " \t," or not same_lines or text.rstrip(b"\r\n") != first.encode():
            return number
        while (text := text + file.read(_BULK_BYTES) + file.readline(_BULK_BYTES)).strip():
            block = _arrow_edges(text.rstrip(), delimiter, width)
            if block is None:
                return number
            yield block
            number, text = number + text.count(b"\n"), b""
        return number if file.read(1) else None


def _arrow_edges(text: bytes, delimiter: str, width: int) -> Edges | None:
    import pyarrow as pa
    from pyarrow import compute, csv

    types = dict(islice({"source": "string", "target": "string", "w": "float64"}.items(), width))
    try:
        table = csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(column_names=list(types), use_threads=False),
            csv.ParseOptions(delimiter=delimiter, quote_char=False),
            csv.ConvertOptions(column_types=types, null_values=[]),
        )
        ends = np.empty((len(table), 2), np.int64)
        for j, names in enumerate(table.columns[:2]):
            padded = compute.and_(compute.starts_with(names, "0"), compute.not_equal(names, "0"))
            if not compute.all(compute.and_not(compute.ascii_is_decimal(names), padded)).as_py():
                return None
            ends[:, j] = names.cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    weights = table["w"].to_numpy() if width == 3 else np.ones(len(table))
    usable = weights.min() >= 0 and weights.max() < np.inf
    return Edges(ends.ravel(), weights) if usable else None


def _networkx_edges(path: FilePath, options: ReadOptions) -> Iterator[Edges]:
    """Lines such as `0 1 {'weight': 4}`. NumPy's numbers are written as `np.float64(4.0)`."""
    name = re.escape(options.weight_column or "weight")
    attribute = re.compile(rf"""(?:^\{{|, )['"]{name}['"]: *(?:[\w.]+\()?([^,}})]*)""")
    weighted = False
    for lines in in_blocks(read_lines(path, options.encoding, options.skip_rows), 2**18):
        ends: list[str] = []
        weights = []
        for number, line in lines:
            if line.startswith("#"):
                continue
            parts = _WITH_ATTRIBUTES.fullmatch(line)
            pair = parts[1].split(parts[2]) if parts else []
            if parts is None or len(pair) != 2 or not all(pair):
                raise InputError(
                    f"line {number} is not two labels and a dictionary of attributes; labels with "
                    "spaces need another delimiter in write_edgelist"
                )
            found = attribute.search(parts[3])
            weighted |= bool(found)
            weight = numerals.parse(found[1].strip("'\" "), ".") if found else 1.0
            if weight is None or not 0 <= weight < np.inf:
                raise bad_weight(f"line {number}", found and found[1])
            ends += pair
            weights.append(weight)
        yield Edges(ends, np.array(weights))
    if options.weight_column and not weighted:
        raise InputError(f"no edge has the attribute {options.weight_column!r}")


def parquet_edges(path: FilePath, options: ReadOptions) -> Iterator[Edges]:
    """The edges of a Parquet table."""
    from pyarrow import parquet, types

    table = ParquetTable(path, options)
    with open_binary(path) as file:
        kinds = parquet.read_schema(file).types
    labels = table.layout.labels
    source, target, weight, direction, rivals = edge_columns(
        table.layout, options, lambda j: types.is_integer(kinds[j]) or types.is_floating(kinds[j])
    )
    if rivals:
        raise other_columns(labels, rivals)
    used = [j for j in (source, target, weight, direction) if j is not None]
    directions = Directions(labels[direction or 0])
    for first, parts in table.batches(used, 2**18):
        weights = np.ones(len(parts[0]))
        if weight is not None:
            weights = table.numbers(parts[2], first, weight)
            check_weights(weights, lambda row: f"row {row}", first)
        mutual = direction is not None and directions.mutual(parts[-1].to_pylist())
        yield Edges(_arrow_ends(parts[:2]), weights, mutual)


def _arrow_ends(columns: list[Any]) -> list[str] | Array:
    from pyarrow import types

    if all(types.is_integer(each.type) and not types.is_uint64(each.type) for each in columns):
        return np.column_stack([each.to_numpy() for each in columns]).astype(np.int64).ravel()
    return list(chain(*zip(*(as_labels(each.to_pylist()) for each in columns), strict=True)))
