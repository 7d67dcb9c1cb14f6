"""Matrix Market files.

SciPy's reader takes the leading digits of a malformed value (1,5 becomes 1) and allocates what the
header declares, so the lines are parsed here.
"""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import Line, in_blocks, read_lines
from l1dist._typing import Array

_MIRROR_SIGN = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")


def read_matrix_market(path: FilePath, options: ReadOptions) -> Any:
    """A float64 array, or a COO array for the coordinate form."""
    lines = read_lines(path, options.encoding, options.skip_rows)
    sparse, pattern, sign = _banner(*next(lines))
    body = (line for line in lines if not line[1].lstrip().startswith("%"))
    number, text = next(body, (2, ""))
    sizes = text.split()
    if len(sizes) != 2 + sparse or not all(size.isdecimal() and len(size) < 20 for size in sizes):
        raise InputError(f"line {number} should give the size of the matrix: {text!r:.80}")
    m, n = int(sizes[0]), int(sizes[1])
    if sign and m != n:
        raise InputError(f"line {number}: a symmetric matrix cannot be {m} x {n}")
    limits.check_declared((m, n), os.path.getsize(path))
    count = int(sizes[2]) if sparse else n * (n + sign) // 2 if sign else m * n
    limits.check_fits(24 * count if sparse else 8 * m * n, f"the {m:,} x {n:,} matrix")
    entries = _entries(body, 3 - pattern if sparse else 1, count, (m, n))
    if sparse:
        return _from_coordinates(entries, (m, n), sign)
    if not sign:
        return entries.reshape((m, n), order="F")
    A = np.zeros((n, n))
    j, i = np.triu_indices(n, sign < 0)  # the lower triangle, column by column
    A[j, i] = sign * entries[:, 0]
    A[i, j] = entries[:, 0]
    return A


def _banner(number: int, text: str) -> tuple[bool, bool, int]:
    words = text.lower().split()
    if "complex" in words:
        raise InputError("it holds complex numbers, and only real data is supported")
    match words[1:]:
        case ["matrix", "coordinate" | "array" as form, field, symmetry]:
            if field in _FIELDS and symmetry in _MIRROR_SIGN:
                return form == "coordinate", field == "pattern", _MIRROR_SIGN[symmetry]
    raise InputError(f"line {number} is not a Matrix Market banner: {text!r:.80}")


def _entries(body: Iterator[Line], width: int, count: int, shape: tuple[int, int]) -> Array:
    blocks, seen = [np.empty((0, width))], 0
    for lines in in_blocks(body):
        blocks.append(_parse(lines, width, shape))
        seen += len(lines)
        if seen > count:
            raise InputError(f"it has more entries than the {count:,} that its header declares")
    if seen < count:
        raise InputError(f"it is cut short: {seen:,} entries of the {count:,} that it declares")
    return np.concatenate(blocks)


def _parse(lines: list[Line], width: int, shape: tuple[int, int]) -> Array:
    try:
        texts = [text.replace("D", "e").replace("d", "e") for _, text in lines]  # Fortran's 1D0
        block = np.loadtxt(texts, comments="%", ndmin=2)
        if block.shape == (len(lines), width) and np.isfinite(block).all():
            at = block[:, :2]
            if width == 1 or ((at >= 1) & (at <= shape) & (at == np.floor(at))).all():
                return block
    except ValueError:
        pass
    if len(lines) == 1:
        raise InputError(
            f"line {lines[0][0]} is not a finite entry of a {shape[0]} x {shape[1]} matrix counted "
            f"from 1: {lines[0][1]!r:.80}"
        )
    half = len(lines) // 2  # halve until the line at fault is found
    return np.concatenate([_parse(part, width, shape) for part in (lines[:half], lines[half:])])


def _from_coordinates(entries: Array, shape: tuple[int, int], sign: int) -> Any:
    from scipy.sparse import coo_array

    i, j = entries[:, :2].T.astype(np.int64) - 1
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    if sign:
        lower, upper = i > j, i < j
        twice = np.intersect1d((i * shape[0] + j)[lower], (j * shape[0] + i)[upper])
        if twice.size:
            row, column = divmod(int(twice[0]), shape[0])
            raise InputError(
                f"it is declared symmetric but gives entry ({row + 1}, {column + 1}) in both "
                "triangles; keep one triangle, or declare it general"
            )
        if sign < 0 and values[i == j].any():
            raise InputError("it is declared skew-symmetric but its diagonal is not zero")
        off = lower | upper
        i, j = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
        values = np.concatenate([values, sign * values[off]])
    return coo_array((values, (i, j)), shape=shape)
