"""The formats that are stored row by row, read in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from l1dist._errors import InputError
from l1dist._files import svmlight
from l1dist._files.columns import assign_roles
from l1dist._files.formats import detect
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.tables import open_table
from l1dist._files.text import BLOCK_CHARACTERS, reading
from l1dist._files.vectors import check_rows, read_response
from l1dist._typing import Array

Block: TypeAlias = tuple[Any, Array | None]


@dataclass(frozen=True)
class RowStream:
    """Yields `(A_rows, b_rows or None)`, reading the file anew each time it is iterated.

    Blocks are float64: dense, or CSR with a width that may grow from one block to the next.
    """

    path: FilePath
    sparse: bool
    names: list[str] | None
    has_b: bool
    notes: list[str]
    """What was taken as the target, and what was set aside."""
    blocks: Callable[[], Iterator[Block]]
    declared_bytes: int = 0
    """The size of the whole matrix, where the file says so beforehand."""

    def __iter__(self) -> Iterator[Block]:
        with reading(self.path):
            yield from self.blocks()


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
        kind = detect(path, options)
        if kind == "svmlight":
            stream = _svmlight_stream(path, options, characters, has_b=b_path is None)
        elif kind in ("text", "xlsx", "parquet"):
            stream = _table_stream(path, kind, options, characters, has_b=b_path is None)
        else:
            return None
    return stream if b_path is None else _with_response(stream, b_path, options)


def _svmlight_stream(
    path: FilePath, options: ReadOptions, characters: int, *, has_b: bool
) -> RowStream:
    if options.drop or (has_b and options.target is not None):
        raise InputError("svmlight has no column names, so --target and --drop do not apply")
    base = svmlight.index_base(path, options)
    labels = "target: the labels" if has_b else "set aside: the labels"
    notes = [labels, f"svmlight indices counted from {base}"]
    return RowStream(
        path, True, None, True, notes, lambda: svmlight.blocks(path, options, base, characters)
    )


def _table_stream(
    path: FilePath, kind: str, options: ReadOptions, characters: int, *, has_b: bool
) -> RowStream:
    table = open_table(path, kind, options)
    layout = table.layout
    # With a file for b, --target chooses among that file's columns.
    roles = assign_roles(
        layout.labels,
        options if has_b else replace(options, target=None),
        named=layout.named,
        index=layout.index,
        blank=layout.blank,
        guess_target=has_b,
    )
    if not roles.predictors:
        raise InputError("no column is left for the matrix; if it has more, give --delimiter")

    def blocks() -> Iterator[Block]:
        for block in open_table(path, kind, options).blocks(roles.used, characters, finite=True):
            if roles.target is None:
                yield block, None
            else:
                yield np.ascontiguousarray(block[:, :-1]), block[:, -1].copy()

    notes = roles.notes + [f"line {number} taken as a title" for number in layout.titles]
    nbytes = 8 * (table.rows or 0) * len(roles.predictors)
    return RowStream(path, False, roles.names, roles.target is not None, notes, blocks, nbytes)


def _with_response(stream: RowStream, b_path: FilePath, options: ReadOptions) -> RowStream:
    b = read_response(b_path, options)

    def blocks() -> Iterator[Block]:
        start = 0
        for rows, _ in stream.blocks():
            stop = start + rows.shape[0]
            if stop <= len(b):  # else only count, for the message
                yield rows, b[start:stop]
            start = stop
        check_rows(start, b, str(b_path))

    return replace(
        stream, has_b=True, notes=[f"target from {b_path}", *stream.notes], blocks=blocks
    )
