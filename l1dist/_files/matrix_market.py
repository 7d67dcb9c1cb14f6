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
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern", "complex")


def read_matrix_market(path: FilePath, options: ReadOptions) -> Any:
    """A float64 or complex array, or a COO array for the coordinate form."""
    lines = read_lines(path, options.encoding, options.skip_rows)
    sparse, field, symmetry = _banner(*next(lines))
    sign, parts = _MIRROR_SIGN[symmetry], {"pattern": 0, "complex": 2}.get(field, 1)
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
    entries = _entries(body, 2 * sparse + parts, count, (m, n) if sparse else None)
    values = entries[:, 2 * sparse :] @ [1, 1j][:parts] if parts else np.ones(len(entries))
    mirrored = sign * (values.conj() if symmetry == "hermitian" else values) if sign else values
    if sparse:
        return _from_coordinates(entries, values, mirrored, (m, n), sign)
    if not sign:
        return values.reshape((m, n), order="F")
    A = np.zeros((n, n), values.dtype)
    j, i = np.triu_indices(n, sign < 0)  # the lower triangle, column by column
    A[j, i], A[i, j] = mirrored, values
    return A


def _banner(number: int, text: str) -> tuple[bool, str, str]:
    words = text.lower().split()
    match words[1:]:
        case ["matrix", "coordinate" | "array" as form, field, symmetry]:
            if field in _FIELDS and symmetry in _MIRROR_SIGN:
                return form == "coordinate", field, symmetry
    raise InputError(f"line {number} is not a Matrix Market banner: {text!r:.80}")


def _entries(body: Iterator[Line], width: int, count: int, shape: tuple[int, int] | None) -> Array:
    blocks, seen = [np.empty((0, width))], 0
    for lines in in_blocks(body):
        blocks.append(_parse(lines, width, shape))
        seen += len(lines)
        if seen > count:
            raise InputError(f"it has more entries than the {count:,} that its header declares")
    if seen < count:
        raise InputError(f"it is cut short: {seen:,} entries of the {count:,} that it declares")
    return np.concatenate(blocks)


def _parse(lines: list[Line], width: int, shape: tuple[int, int] | None) -> Array:
    """With a `shape`, each line begins with its row and column."""
    try:
        texts = [text.replace("D", "e").replace("d", "e") for _, text in lines]  # Fortran's 1D0
        block = np.loadtxt(texts, comments="%", ndmin=2)
        if block.shape == (len(lines), width) and np.isfinite(block).all():
            at = block[:, :2]
            if shape is None or ((at >= 1) & (at <= shape) & (at == np.floor(at))).all():
                return block
    except ValueError:
        pass
    if len(lines) == 1:
        where = "a {} x {} matrix counted from 1".format(*shape) if shape else "the matrix"
        raise InputError(
            f"line {lines[0][0]} is not a finite entry of {where}: {lines[0][1]!r:.80}"
        )
    half = len(lines) // 2  # halve until the line at fault is found
    return np.concatenate([_parse(part, width, shape) for part in (lines[:half], lines[half:])])


def _from_coordinates(
    entries: Array, values: Array, mirrored: Array, shape: tuple[int, int], sign: int
) -> Any:
    from scipy.sparse import coo_array

    i, j = entries[:, :2].T.astype(np.int64) - 1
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
        values = np.concatenate([values, mirrored[off]])
    return coo_array((values, (i, j)), shape=shape)
