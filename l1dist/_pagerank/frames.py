"""Graphs in tables: pandas, polars, Arrow and Dask frames, and labelled xarray matrices."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from l1dist._api.frames import as_pandas, is_a, is_dask_frame
from l1dist._errors import InputError
from l1dist._files.adjacency import column_order, mismatch
from l1dist._files.columns import listed
from l1dist._files.edge_columns import Directions, edge_columns, names_both_ends
from l1dist._files.edges import adjacency_of, both_ways, label_array, warn_of_slips
from l1dist._files.layout import Layout
from l1dist._files.options import DEFAULTS
from l1dist._files.weights import check_weights
from l1dist._typing import Array

if TYPE_CHECKING:
    import pandas as pd


def as_frame(source: Any) -> pd.DataFrame | None:
    """A table of any library as a pandas frame; None for anything else."""
    if is_a(source, "xarray", "DataArray"):
        return source.to_pandas() if source.ndim == 2 else None
    frame = as_pandas(source)
    return frame.compute() if is_dask_frame(frame) else frame


def is_unlabelled(index: pd.Index) -> bool:
    """Whether this is the numbering that pandas gives where the user gave no labels."""
    counts = index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index)))
    return counts and index.name is None


def lists_edges(frame: pd.DataFrame) -> bool:
    names = [str(name).strip() for name in frame.columns]
    return names_both_ends(names) and (
        len(frame) != len(names) or column_order(frame.index.tolist(), names) is None
    )


def from_edges(frame: pd.DataFrame, undirected: bool | None) -> tuple[sp.csr_array, Array]:
    """The adjacency of a table of edges, and its labels, which keep their type."""
    names = [str(name).strip() for name in frame.columns]
    source, target, weight, direction, rivals = edge_columns(
        Layout(names, True, [], [], []), DEFAULTS, lambda j: frame.dtypes.iloc[j].kind in "iuf"
    )
    if frame.empty:
        raise InputError("the table holds no edges")
    if rivals:
        warnings.warn(
            f"every edge has weight 1; if one of {listed([names[j] for j in rivals])} holds the "
            "weights, rename it to 'weight', and else leave it out",
            stacklevel=1,
        )
    weights = np.ones(len(frame))
    if weight is not None:
        try:
            weights = frame.iloc[:, weight].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"the column {names[weight]!r} must hold a numeric weight") from None
        check_weights(weights, lambda row: f"row {row}")
    mutual: Array | bool = bool(undirected)
    if undirected is None and direction is not None:
        cells = frame.iloc[:, direction].to_numpy(object, na_value=None).tolist()
        mutual = Directions(names[direction]).mutual(cells)
    numbers, labels = _numbered(frame.iloc[:, source], frame.iloc[:, target])
    edges = both_ways(numbers[: len(frame)], numbers[len(frame) :], weights, mutual)
    return adjacency_of(*edges, (len(labels), len(labels))), labels


def _numbered(sources: pd.Series, targets: pd.Series) -> tuple[Array, Array]:
    """The number of each source, then of each target; and the labels, sorted where they can be."""
    import pandas as pd

    if sources.dtype != targets.dtype:  # a common type might round large integers
        sources, targets = sources.astype(object), targets.astype(object)
    numbers, found = pd.factorize(pd.concat([sources, targets], ignore_index=True))
    # pandas turns integers to floats unasked, so 7.0 is 7.
    names: list[Any] = found.tolist()
    names = [int(x) if isinstance(x, float) and x.is_integer() else x for x in names]
    if numbers.min() < 0 or "" in names:
        raise InputError("a node's label is missing")
    texts = [name for name in names if isinstance(name, str)]
    if texts and not {*texts}.isdisjoint(str(name) for name in names if isinstance(name, int)):
        # One column was read as numbers and the other as text: 7 and "7" are one node.
        names = texts = list(map(str, names))
    warn_of_slips(list(dict.fromkeys(texts)))
    labels = label_array(names)
    with suppress(TypeError):  # labels of several types have no order
        labels, ranks = np.unique(labels, return_inverse=True)
        numbers = ranks[numbers]
    return numbers, labels


def from_square(frame: pd.DataFrame) -> tuple[Any, Array]:
    """The matrix of an adjacency table, with its columns in the order of its rows; its labels."""
    if frame.shape[1] == len(frame) + 1 and is_unlabelled(frame.index):
        first, rest = frame.iloc[:, 0], frame.iloc[:, 1:]
        if column_order(first.tolist(), rest.columns.tolist()) is not None:
            frame = rest.set_axis(first, axis=0)
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if len(rows) != len(columns):
        raise InputError(
            f"a table of edges needs the columns source and target, and an adjacency must be "
            f"square; this has {len(rows)} rows and the columns {listed(list(map(str, columns)))}"
        )
    order = column_order(rows, columns)
    if order is None and is_unlabelled(frame.index):
        rows = columns
    elif order is None and is_unlabelled(frame.columns):
        columns = rows
    if (order := order or column_order(rows, columns)) is None:
        raise mismatch(rows, columns)
    if all(getattr(kind, "fill_value", None) == 0 for kind in frame.dtypes) and rows:
        return sp.csc_array(frame.sparse.to_coo())[:, order], label_array(rows)
    if any(kind.kind == "c" for kind in frame.dtypes):
        raise InputError("the graph has complex edge weights")
    try:
        matrix = frame.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "an adjacency must hold numbers, and a table of edges needs the columns source and "
            f"target; this has {listed(list(map(str, frame.columns)))}"
        ) from None
    return sp.csc_array(matrix)[:, order], label_array(rows)
