"""The formats that are stored row by row, read in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from l1dist._errors import InputError
from l1dist._files import svmlight
from l1dist._files.columns import Roles, assign_roles, distinct, listed, named_among
from l1dist._files.design import fitting_design, predicting_design
from l1dist._files.factors import Encoding
from l1dist._files.features import Features
from l1dist._files.formats import detect, refuse_graph
from l1dist._files.numerals import is_text
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.pairing import Rows, table_keys
from l1dist._files.survey import Faults
from l1dist._files.table import Table
from l1dist._files.tables import TABLE_FORMATS, mark_ids, open_table
from l1dist._files.text import BLOCK_CHARACTERS, reading
from l1dist._files.vectors import Vector, check_rows, main_options, open_vector
from l1dist._typing import Array

Block: TypeAlias = tuple[Any, Array | None]


@dataclass(frozen=True)
class Request:
    """What is asked of a file."""

    path: FilePath
    b_path: FilePath | None
    options: ReadOptions
    need_b: bool = False
    features: Features | None = None
    """To predict: A is then just these columns, and b may have NaN."""
    guess_target: bool = True

    @property
    def b_options(self) -> ReadOptions:
        """In predicting, b is only scored, so it may have gaps."""
        return replace(self.options, drop_missing=True) if self.features else self.options


@dataclass
class RowStream:
    """Yields `(A_rows, b_rows or None)`, reading the file anew each time it is iterated.

    Blocks are float64: dense, or CSR with a width that may grow from one block to the next.
    """

    request: Request
    sparse: bool
    names: list[str] | None
    has_b: bool
    notes: list[str]
    """What was taken as the target, and what was set aside."""
    blocks: Callable[[], Iterator[Block]]
    """As iteration, but with the rows that have missing values."""
    declared_bytes: int = 0
    """The size of the whole matrix, where it is known beforehand."""
    encoding: Encoding = field(default_factory=Encoding)
    rows: Rows = field(default_factory=Rows)
    kept: Array | None = None
    """After an iteration under `--drop-missing`, which of the file's rows it gave."""

    def __iter__(self) -> Iterator[Block]:
        with reading(self.request.path):
            if not self.request.options.drop_missing:
                yield from self.blocks()
                return
            masks = [np.zeros(0, bool)]
            for A, b in self.blocks():
                masks.append(whole := whole_rows(A, None if self.request.features else b))
                if whole.any():
                    yield A[whole], None if b is None else b[whole]
            self.kept = np.concatenate(masks)
            if not self.kept.any():
                raise InputError("every row has a missing value")


def whole_rows(A: Any, b: Array | None) -> Array:
    """Which rows have no NaN."""
    if isinstance(A, np.ndarray):
        lacking = np.asarray(np.isnan(A).any(axis=1))
    else:
        entries = A.tocoo()
        lacking = np.bincount(entries.row[np.isnan(entries.data)], minlength=A.shape[0]) > 0
    return ~lacking if b is None else ~lacking & ~np.isnan(b).reshape(len(b), -1).any(axis=1)


def left_out(kept: Array | None) -> list[str]:
    """The note on what `--drop-missing` did."""
    if kept is None:
        return []
    return [f"left out {kept.size - np.count_nonzero(kept)} rows with a missing value"]


def stream_rows(
    path: FilePath,
    b_path: FilePath | None = None,
    options: ReadOptions = DEFAULTS,
    *,
    block_bytes: int = 64_000_000,
) -> RowStream | None:
    """The rows of a table or an svmlight file, or None for a format that is not stored by rows.

    A block takes at most about `block_bytes`, and holds at least one row.
    """
    # A digit and its delimiter become eight bytes.
    characters = max(min(block_bytes // 4, BLOCK_CHARACTERS), 1)
    with reading(path):
        return open_stream(Request(path, b_path, options), characters)


def open_stream(request: Request, characters: int = BLOCK_CHARACTERS) -> RowStream | None:
    kind = detect(request.path, request.options)
    if kind == "svmlight":
        return _svmlight_stream(request, characters)
    if kind not in TABLE_FORMATS:
        return None
    if kind == "text":
        refuse_graph(request.path)
    return table_stream(open_table(request.path, kind, request.options), request, characters)


def _svmlight_stream(request: Request, characters: int) -> RowStream:
    path, options, features = request.path, request.options, request.features
    if options.drop or options.categorical or (not request.b_path and options.target is not None):
        raise InputError(
            "svmlight has no column names, so --target, --drop and --categorical do not apply"
        )
    if options.transpose:
        raise InputError("svmlight has a sample on each line, so --transpose does not apply")
    if features and options.index_base is None:
        options = replace(options, index_base=features.encoding.index_base)
    base = svmlight.index_base(path, options)

    def blocks() -> Iterator[Block]:
        for A, b in svmlight.blocks(path, options, base, characters):
            if features:  # the file leaves out zeros, so it has no width to compare
                A.resize(A.shape[0], max(A.shape[1], features.width))
            yield A[:, features.numbers] if features else A, b

    labels = "set aside: the labels" if request.b_path else "target: the labels"
    notes = [labels, f"svmlight indices counted from {base}"]
    stream = RowStream(request, True, None, True, notes, blocks, 0, Encoding(index_base=base))
    if request.b_path is None:
        return stream
    vector, faults = open_vector(request.b_path, request.b_options), Faults()
    b, notes = vector.along(Rows(), options, faults)
    faults.refuse()
    stream.encoding = replace(stream.encoding, classes=vector.classes)
    return _with_response(stream, b, notes)


def table_stream(table: Table, request: Request, characters: int = BLOCK_CHARACTERS) -> RowStream:
    options, features, faults = request.options, request.features, Faults()
    labels, vector, b, pairing = table.layout.labels, None, None, list[str]()
    options = replace(
        options, drop=tuple(d for d in options.drop if d not in table.dropped_samples)
    )
    mark_ids(table, options)
    if request.b_path is not None:
        vector = open_vector(request.b_path, request.b_options, _rows(table, options))
        mark_ids(table, options, {label.casefold() for label in vector.labels})
        options = main_options(options, labels, vector)
    rows = _rows(table, replace(options, dummies=True) if features else options)
    _check_orientation(table, options, rows, vector)
    if vector is not None:
        b, pairing = vector.along(rows, options, faults)
        rows = vector.naming(rows)
    if features and vector is None and options.target is None and table.layout.named:
        options = replace(options, target=features.target_among(labels))
    layout = table.layout
    roles = assign_roles(
        labels,
        options,
        named=layout.named,
        index=layout.index,
        blank=layout.blank,
        guess_target=request.guess_target and vector is None and not features,
    )
    if not roles.predictors:
        raise InputError("no column is left for the matrix; if it has more, give --delimiter")
    if features:
        stream = _predicting(table, roles, request, faults, characters)
    else:
        if request.need_b and vector is None and roles.target is None:
            columns = listed(roles.names) if roles.names else "numbered from 0"
            cause = f"no target is named, and no file for b is given (columns: {columns})"
            faults.add(cause, "--target COLUMN")
        absent = None if b is None else ~whole_rows(np.zeros((len(b), 0)), b)
        stream = _fitting(
            table, roles, replace(request, options=options), absent, faults, characters
        )
    stream.rows, stream.notes = rows, [*stream.notes, *table.notes]
    if vector is None or b is None:
        return stream
    stream.encoding = replace(stream.encoding, target=vector.name, classes=vector.classes)
    return _with_response(stream, b, pairing)


def _rows(table: Table, options: ReadOptions) -> Rows:
    """Besides the row names, a dropped or first column may be what another file goes by."""
    layout = table.layout
    survivors = [*named_among(options.drop, layout.labels), len(layout.blank)]
    if options.dummies:
        survivors += table.text_columns(list(range(len(layout.labels))))

    @cache
    def keys() -> Any:
        cells = table.first_cells(survivors)
        varied = [j for j, c in zip(survivors, cells, strict=True) if 2 * len(set(c)) > len(c)]
        return table_keys(table, varied)

    labels = layout.labels if layout.named else ()
    return Rows(keys, cache(table.count_rows), labels, bool(options.row_names))


def _check_orientation(table: Table, options: ReadOptions, rows: Rows, b: Vector | None) -> None:
    """Refuse a table that has the target among its rows, or b's rows among its columns."""
    labels = table.layout.labels
    if b is not None:
        named = [key.names for key in b.keys if key.certain and any(map(is_text, key.names[:9]))]
        wanted = [names for names in named if 2 * len({*names} & {*labels}) > len(names)]
        if (
            wanted
            and not any(key.certain for key in rows.read_keys())
            and rows.count() == len(b.values)
        ):
            return  # a square table of similarities, say
        cause = f"its columns are named like the rows of {b.source}"
    else:
        absent = (
            options.target
            and not options.target.isdecimal()
            and not named_among([options.target], labels)
        )
        wanted = [[options.target]] if absent and options.target else []
        cause = f"{options.target!r} is one of its rows, and no column"
    for names in wanted:
        among_rows = any(not {*key.names}.isdisjoint(names) for key in rows.read_keys())
        if among_rows == (b is None) and not options.by_position:
            remedy = "--no-transpose" if options.transpose else "--transpose"
            Faults([cause], {remedy: None}).refuse()


def _fitting(
    table: Table,
    roles: Roles,
    request: Request,
    absent: Array | None,
    faults: Faults,
    characters: int,
) -> RowStream:
    design, roles, factors = fitting_design(table, roles, request.options, absent, faults)

    def blocks() -> Iterator[Block]:
        any_whole = not request.options.drop_missing
        for block in design.blocks(characters):
            any_whole = any_whole or bool(whole_rows(block, None).any())
            if roles.target is None:
                yield block, None
            else:
                yield np.ascontiguousarray(block[:, :-1]), block[:, -1].copy()
        if not any_whole:
            design.refuse()

    target = None if roles.target is None else roles.labels[roles.target]
    inputs = distinct([roles.labels[j] for j in roles.predictors]) if factors else []
    encoding = Encoding(target, factors, inputs, request.options.transpose, None, design.classes)
    count = design.survey.complete if design.survey else table.rows or 0
    nbytes = 8 * count * len(roles.names or roles.predictors)
    return RowStream(
        request, False, roles.names, bool(target), roles.notes, blocks, nbytes, encoding
    )


def _predicting(
    table: Table, roles: Roles, request: Request, faults: Faults, characters: int
) -> RowStream:
    assert request.features is not None
    labels = distinct(list(roles.labels)) if table.layout.named else None
    places, numbered = request.features.locate(labels, roles.predictors, len(roles.labels))
    target = numbered if roles.target is None and not request.b_path else roles.target
    if target in [place.column for place in places]:
        target = None
    design, order = predicting_design(table, places, target, request.options, faults)

    def blocks() -> Iterator[Block]:
        for block in design.blocks(characters):
            yield block[:, order[: len(places)]], None if target is None else block[:, -1]

    return RowStream(request, False, None, target is not None, roles.notes, blocks)


def _with_response(stream: RowStream, b: Array, pairing: list[str]) -> RowStream:
    def blocks() -> Iterator[Block]:
        start = 0
        for rows, _ in stream.blocks():
            stop = start + rows.shape[0]
            if stop <= len(b):  # else only count, for the message
                yield rows, b[start:stop]
            start = stop
        check_rows(start, b, str(stream.request.b_path))

    notes = [", ".join([f"target from {stream.request.b_path}", *pairing]), *stream.notes]
    return replace(stream, has_b=True, notes=notes, blocks=blocks)
