"""A problem's A and b, from any of the formats, in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.arrays import open_variables
from l1dist._files.columns import assign_roles, listed
from l1dist._files.formats import detect
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.streaming import RowStream, stream_rows
from l1dist._files.text import reading
from l1dist._files.vectors import (
    RESPONSE_NAMES,
    as_response,
    check_rows,
    read_response,
    read_vector,
)
from l1dist._typing import Array

__all__ = ["Data", "read_data", "read_vector"]


@dataclass(frozen=True)
class Data:
    """What a file held. A NaN in a binary matrix is left to the solver's scan, which says where."""

    A: Any
    """An array, a memory map or a CSC array, in the type in which it was stored."""
    b: Array | None
    names: list[str] | None
    summary: str
    """One line: the shape, the target and what was set aside."""


def read_data(
    path: FilePath,
    b_path: FilePath | None = None,
    options: ReadOptions = DEFAULTS,
    *,
    need_b: bool = True,
) -> Data:
    """Read A from `path`, and b from there too unless `b_path` is given."""
    with reading(path):
        stream = stream_rows(path, b_path, options)
        if stream is None:
            A, b, names, notes = _read_arrays(path, b_path, options)
            if need_b and b is None:
                raise InputError("it has no b or y; give a file for b, or name it with --target")
        else:
            names, notes = stream.names, stream.notes
            if need_b and not stream.has_b:
                columns = listed(names) if names else "numbered from 0"
                raise InputError(
                    f"name the target with --target, or give a file for b; columns: {columns}"
                )
            A, b = _gather(stream)
    form = "" if isinstance(A, np.ndarray) else f", sparse with {A.nnz} entries"
    shape = f"{A.shape[0]} rows x {A.shape[1]} columns{form}"
    return Data(A, b, names, "; ".join([shape, *notes]))


def _gather(stream: RowStream) -> tuple[Any, Array | None]:
    limits.check_fits(stream.declared_bytes, "the matrix")
    blocks, responses, nbytes = [], [], 0
    for rows, b in stream:
        nbytes += 16 * rows.nnz if stream.sparse else rows.nbytes
        limits.check_fits(nbytes, "the matrix")
        blocks.append(rows)
        if b is not None:
            responses.append(b)
    if not blocks:
        raise InputError("it holds no rows of data")
    b = np.concatenate(responses) if responses else None
    if not stream.sparse:
        return np.concatenate(blocks), b
    from scipy.sparse import vstack

    for block in blocks:
        block.resize(block.shape[0], blocks[-1].shape[1])
    A = vstack(blocks, format="csr")
    blocks.clear()
    return A.tocsc(), b


def _read_arrays(
    path: FilePath, b_path: FilePath | None, options: ReadOptions
) -> tuple[Any, Array | None, list[str] | None, list[str]]:
    b, names, notes = None, None, []
    with open_variables(path, detect(path, options), options) as variables:
        target = options.target if b_path is None else None
        unnamed = "" in variables.loaders
        elsewhere = unnamed or b_path is not None
        b_name = None if elsewhere else variables.choose(target, RESPONSE_NAMES, "--target")
        name = variables.main(options.variable, ("a", "x"), besides=b_name)
        A = _as_matrix(variables.load(name))
        notes += [] if unnamed else [f"matrix {name!r}"]
        if b_name not in (None, name):
            b, source = as_response(variables.load(str(b_name))), f"variable {b_name!r}"
            notes.append(f"target {b_name!r}")
        elif b_name == name and target is not None:
            raise InputError(f"variable {name!r} cannot be both the matrix and the target")
    by_number = ReadOptions(target if unnamed else None, options.drop)
    if by_number != DEFAULTS:
        labels = [str(j) for j in range(A.shape[1])]
        roles = assign_roles(labels, by_number, named=False, index=(), guess_target=False)
        if roles.target is not None:
            b, source = as_response(A[:, [roles.target]]), "the target"
        if isinstance(A, np.ndarray):
            limits.check_fits(A.nbytes, "a copy of the matrix without those columns")
        A, names, notes = A[:, roles.predictors], roles.names, notes + roles.notes
    if b_path is not None:
        b, source = read_response(b_path, options), str(b_path)
        notes.append(f"target from {b_path}")
    if b is not None:
        check_rows(A.shape[0], b, source)
    return A, b, names, notes


def _as_matrix(array: Any) -> Any:
    if array.ndim != 2:
        raise InputError(f"it holds an array of shape {array.shape}, where a matrix is needed")
    if isinstance(array, np.ndarray):
        return array
    from scipy.sparse import csc_array

    if array.format == "coo" and array.dtype.kind != "f":
        # Repeated entries are summed, which could overflow a small type.
        wide = csc_array(array.astype(np.float64))
        return wide if wide.nnz < array.nnz else csc_array(array)
    return csc_array(array)
