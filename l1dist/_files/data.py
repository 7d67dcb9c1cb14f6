"""A problem's A and b, from any of the formats, in memory."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l1dist._errors import InputError, unknown
from l1dist._files import limits
from l1dist._files.arrays import open_variables
from l1dist._files.columns import assign_roles, listed, named_among
from l1dist._files.factors import Encoding
from l1dist._files.features import Features
from l1dist._files.formats import detect
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.pairing import Key, Rows
from l1dist._files.parquet import frame_table
from l1dist._files.streaming import (
    Request,
    RowStream,
    left_out,
    open_stream,
    table_stream,
    whole_rows,
)
from l1dist._files.survey import Faults
from l1dist._files.tables import oriented
from l1dist._files.text import reading
from l1dist._files.variables import MATRIX_NAMES, Variable, Variables
from l1dist._files.vectors import (
    Vector,
    array_vector,
    check_rows,
    main_options,
    open_vector,
    read_vector,
    table_vector,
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
    notes: list[str]
    encoding: Encoding = field(default_factory=Encoding)
    rows: Rows = field(default_factory=Rows)
    """The file's rows, those left out included."""
    kept: Array | None = None
    """Under `--drop-missing`, which of these are in A."""

    @property
    def summary(self) -> str:
        """One line: the shape, the target and what was set aside."""
        form = "" if isinstance(self.A, np.ndarray) else f", sparse with {self.A.nnz} entries"
        shape = "{} rows x {} columns".format(*self.A.shape) + form
        return "; ".join([shape, *self.remarks])

    @property
    def remarks(self) -> list[str]:
        return [*self.notes, *left_out(self.kept)]


def read_data(
    path: FilePath,
    b_path: FilePath | None = None,
    options: ReadOptions = DEFAULTS,
    *,
    need_b: bool = True,
    guess_target: bool = True,
    features: Features | None = None,
) -> Data:
    """Read A from `path`, and b from there too unless `b_path` is given.

    With a model's `features`, A has just those columns, and b is NaN where it is missing.
    """
    request = Request(path, b_path, options, need_b, features, guess_target)
    with reading(path):
        stream = open_stream(request)
        if stream is not None:
            return _gather(stream)
        with open_variables(path, detect(path, options), options) as variables:
            return _from_variables(variables, request)


def _gather(stream: RowStream) -> Data:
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
    if stream.sparse:
        from scipy.sparse import vstack

        for block in blocks:
            block.resize(block.shape[0], blocks[-1].shape[1])
        A = vstack(blocks, format="csr")
        blocks.clear()
        A = A.tocsc()
    else:
        A = np.concatenate(blocks)
    return Data(A, b, stream.names, stream.notes, stream.encoding, stream.rows, stream.kept)


def _from_variables(variables: Variables, request: Request) -> Data:
    options, b_name = request.options, None
    if request.b_path is None:
        b_name = variables.response(options.target, options.variable)
    name = variables.main(options.variable, MATRIX_NAMES, besides=b_name)
    found, notes = variables.open(name), [f"matrix {name!r}"] * bool(name)
    if b_name == name and options.target is not None:
        raise InputError(f"variable {name!r} cannot be both the matrix and the target")
    b_name = None if b_name == name else b_name
    if options.target and not (request.b_path or b_name or options.target.isdecimal()) and name:
        columns = list(map(str, found.columns or () if found.frame is None else found.frame))
        if not options.transpose and not named_among([options.target], columns):
            raise unknown("target", options.target, [*columns, *variables.loaders])
    if found.frame is not None and b_name is None:
        stream = table_stream(oriented(frame_table(found.frame, options), options), request)
        return replace(_gather(stream), notes=[f"data frame {name!r}"] * bool(name) + stream.notes)
    vector = None
    if b_name is not None:
        own = variables.open(b_name).as_array()
        vector = array_vector(own.values, None, f"variable {b_name!r}", request.b_options)
        notes.append(f"target {b_name!r}")
        request = replace(request, options=replace(options, target=None))
    return _from_matrix(found.as_array(), vector, request, notes)


def _from_matrix(
    found: Variable, vector: Vector | None, request: Request, notes: list[str]
) -> Data:
    if request.options.categorical:
        raise InputError("it holds a matrix, and --categorical applies only to tables")
    if request.options.transpose:
        found, notes = found.transposed(), [*notes, "transposed"]
    found = replace(found, values=_as_matrix(found.values))
    keys, count = [] if found.rows is None else [Key("", found.rows)], found.values.shape[0]
    rows, options = (
        Rows(lambda: keys, lambda: count, found.columns or (), bool(request.options.row_names)),
        request.options,
    )
    if request.b_path is not None:
        vector = open_vector(request.b_path, request.b_options, rows)
        options = main_options(options, found.columns or (), vector)
        notes.append(f"target from {request.b_path}")
    elif vector is None:
        vector, options = _annotation(found, request)
        notes += [f"target {vector.name!r} of obs"] if vector else []
    A, names, own, more = _divide_columns(found, replace(request, options=options))
    vector, b, kept, faults = vector or own, None, None, Faults()
    if vector is not None:
        b, pairing = vector.along(rows, options, faults)
        rows, more = vector.naming(rows), more + pairing
        faults.refuse()
        check_rows(count, b, vector.source)
    elif request.need_b:
        raise InputError(_no_target(found))
    if options.drop_missing:
        kept = whole_rows(A, None if request.features else b)
        if not kept.any():
            raise InputError("every row has a missing value")
        if not kept.all():
            A, b = A[kept], None if b is None else b[kept]
    name, classes = (vector.name, vector.classes) if vector else (None, None)
    encoding = Encoding(name, transposed=options.transpose, classes=classes)
    return Data(A, b, names, notes + more, encoding, rows, kept)


def _annotation(found: Variable, request: Request) -> tuple[Vector | None, ReadOptions]:
    """The target, if it is among the rows' annotations; and the options for the matrix."""
    options, columns = request.options, found.columns or []
    labels = [] if found.annotations is None else list(map(str, found.annotations))
    target = options.target
    if target is None and request.features:
        target = request.features.target_among(labels) or request.features.target_among(columns)
    if target is None or not labels or (target not in labels and named_among([target], columns)):
        return None, replace(options, target=target)
    if not named_among([target], labels):
        raise unknown("target", target, [*labels, *columns])
    own = ReadOptions(target, drop_missing=request.b_options.drop_missing, classes=options.classes)
    column = found.annotations.iloc[:, named_among([target], labels)[:1]]
    return table_vector(frame_table(column, own), "obs", own, Rows()), replace(options, target=None)


def _divide_columns(
    found: Variable, request: Request
) -> tuple[Any, list[str] | None, Vector | None, list[str]]:
    """A, its names, the target if it is one of the matrix's columns, and notes."""
    A, names, options = found.values, found.columns, request.options
    if options.target is None and not options.drop and not request.features:
        return A, names, None, []
    labels = names or [str(j) for j in range(A.shape[1])]
    roles = assign_roles(labels, options, named=bool(names), index=(), guess_target=False)
    columns, target, vector = roles.predictors, roles.target, None
    if request.features:
        places, numbered = request.features.locate(names, columns, len(labels))
        if any(place.level is not None for place in places):
            raise InputError("the model has factors, so it needs a table and not a matrix")
        columns, target = [place.column for place in places], numbered if target is None else target
    if target is not None:
        vector = array_vector(A[:, [target]], None, "the target", request.b_options)
        vector = replace(vector, name=labels[target])
    if isinstance(A, np.ndarray):
        limits.check_fits(len(A) * len(columns) * A.itemsize, "a copy of the matrix's columns")
    return A[:, columns], roles.names, vector, [n for n in roles.notes if n != "no header"]


def _no_target(found: Variable) -> str:
    if found.annotations is not None:
        numeric = list(found.annotations.select_dtypes(["number", "bool"]))
        if numeric:
            return f"name the target with --target, or give a file for b; obs has {listed(numeric)}"
    what = "a variable or a column's number"
    what = f"a column such as {found.columns[0]!r}" if found.columns else what
    return f"it has no b or y; give a file for b, or name {what} with --target"


def _as_matrix(array: Any) -> Any:
    if array.ndim != 2:
        raise InputError(f"it holds an array of shape {array.shape}, where a matrix is needed")
    if isinstance(array, np.ndarray):
        return array
    from scipy.sparse import csc_array

    if array.format == "coo" and array.dtype.kind not in "fc":
        # Repeated entries are summed, which could overflow a small type.
        wide = csc_array(array.astype(np.float64))
        return wide if wide.nnz < array.nnz else csc_array(array)
    return csc_array(array)
