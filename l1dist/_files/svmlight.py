"""The svmlight and LIBSVM format: `label index:value index:value ...`."""

import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import Line, in_blocks, read_lines
from l1dist._typing import Array

_ROW = re.compile(r"\s*+[^\s:]++(?:\s++[0-9]{1,18}+:[^\s:]++)*+\s*+")
_QUERY = re.compile(r"\sqid:\d+(?!\S)")
_INDEX_ZERO = re.compile(r"0:(?<=\s0:)")  # beginning with the literal makes the search fast


def index_base(path: FilePath, options: ReadOptions) -> int:
    """0 if the file says so or uses that index anywhere, else the format's own 1."""
    if options.index_base is not None:
        return options.index_base
    for _, line in read_lines(path, options.encoding, options.skip_rows):
        row, _, comment = line.partition("#")
        if "indices are one-based" in comment:
            return 1
        if "indices are zero-based" in comment or _INDEX_ZERO.search(row):
            return 0
    return 1


def blocks(
    path: FilePath, options: ReadOptions, base: int, characters: int
) -> Iterator[tuple[Any, Array]]:
    """CSR blocks, each as wide as the widest so far, and their labels."""
    from scipy.sparse import csr_array

    width = options.n_columns or 0
    limits.check_fits(8 * width, f"a matrix of {width:,} columns")
    for lines in in_blocks(_rows(path, options), characters):
        counts = np.array([text.count(":") for _, text in lines])
        indptr = np.concatenate([[0], np.cumsum(counts)])
        tokens = _numbers(lines)
        label_at = 2 * indptr[:-1] + np.arange(len(lines))
        indices, values = np.delete(tokens, label_at).reshape(-1, 2).T
        indices = indices.astype(np.int64) - base
        line_of = np.repeat([number for number, _ in lines], counts)
        if len(indices):
            low, high = indices.argmin(), indices.argmax()
            if indices[low] < 0:
                raise InputError(f"line {line_of[low]} has the index 0; give --index-base 0")
            if options.n_columns is None:
                width = max(width, int(indices[high]) + 1)
                hint = f" (line {line_of[high]}); if that is meant, give --n-columns"
                limits.check_declared((width,), os.path.getsize(path), hint)
            elif indices[high] >= width:
                raise InputError(f"line {line_of[high]} has an index beyond --n-columns {width}")
        block = csr_array((values.copy(), indices, indptr), shape=(len(lines), width))
        block.sort_indices()
        repeated = (np.diff(block.indices) == 0) & (np.diff(line_of) == 0)
        if repeated.any():
            k = repeated.argmax()
            raise InputError(f"line {line_of[k]} has the index {block.indices[k] + base} twice")
        yield block, tokens[label_at]


def _rows(path: FilePath, options: ReadOptions) -> Iterator[Line]:
    for number, line in read_lines(path, options.encoding, options.skip_rows):
        row = line.partition("#")[0]
        if "qid" in row:
            row = _QUERY.sub("", row)
        if _ROW.fullmatch(row):
            yield number, row
        elif row.strip():
            raise InputError(f"line {number} is not `label index:value ...`: {row!r:.80}")


def _numbers(lines: list[Line]) -> Array:
    """Every label, index and value of the lines, in order."""
    joined = " ".join([text for _, text in lines]).replace(":", " ")
    try:
        tokens = np.loadtxt([joined], comments=None, ndmin=1)
        if np.isfinite(tokens).all():
            return tokens
    except ValueError:
        pass
    if len(lines) == 1:
        number, text = lines[0]
        raise InputError(
            f"line {number} has a label or value that is no finite number: {text!r:.80}"
        )
    half = len(lines) // 2  # halve until the line at fault is found
    return np.concatenate([_numbers(lines[:half]), _numbers(lines[half:])])
