"""The one check of every labelled argument. Entries pair by position, so labels must agree."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from l1dist._errors import InputError


def labels_of(value: Any) -> Any:
    """The labels along a pandas or xarray vector, or down the rows of a table; else None."""
    if value is None or isinstance(value, np.ndarray):
        return None
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        lengthy = [name for name in value.dims if value.sizes[name] > 1]
        return value.indexes.get(lengthy[0]) if lengthy else None
    index = getattr(value, "index", None)
    if hasattr(index, "compute"):
        return index
    if not hasattr(index, "equals"):
        return None
    return value.columns if value.ndim == 2 and len(value) == 1 < value.shape[1] else index


def check_aligned(name: str, value: Any, labels: Any, of: str) -> Any:
    """Refuse a `value` whose labels contradict `labels`, those of the rows or columns (`of`).

    Returns the labels to which further arguments are held: `labels`, or else those of `value`.
    """
    return check_labels(name, labels_of(value), labels, of)


def check_rows_aligned(A: Any, **arguments: Any) -> None:
    """`check_aligned` for each argument, against the rows of A and against each other."""
    labels = labels_of(A)
    for name, value in arguments.items():
        labels = check_aligned(name, value, labels, "rows")


def check_labels(name: str, own: Any, labels: Any, of: str) -> Any:
    """`check_aligned`, for an argument whose labels are `own`."""
    if own is None or labels is None:
        return own if labels is None else labels
    own, labels = _computed(own), _computed(labels)
    if own is None or labels is None or len(own) != len(labels):  # the check of shapes says so
        return labels
    if hasattr(own, "equals") and own.equals(labels):
        return labels
    given, expected = _keys(own), _keys(labels)
    if given == expected:
        return labels
    known = set(expected)
    strangers = [k for k, key in enumerate(given) if key not in known]
    advice = "reindex it, or pass its bare values to pair them by position"
    if not strangers and known == set(given):
        raise InputError(f"{name} has the labels of the {of} in another order; {advice}")
    counting = [str(k) for k in range(len(given))]
    if counting in (given, expected):
        # 0, 1, 2... is what pandas gives for no labels, and meets any subset of rows by chance.
        other = expected if given == counting else given
        shared = [int(key) for key in other if key.isdecimal() and int(key) < len(other)]
        if len(other) - len(shared) > max(1, len(other) // 100) or shared == sorted(shared):
            return own if expected == counting else labels
    if len(strangers) == len(given):  # labels of another kind say nothing about the order
        return labels
    absent = known.difference(given)
    causes = [f"has {own[k]!r}, which they lack" for k in strangers[:1]]
    causes += [f"lacks {labels[k]!r}" for k, key in enumerate(expected) if key in absent][:1]
    raise InputError(
        f"the labels of {name} only partly match those of the {of}: it {', and '.join(causes)}; "
        + advice
    )


def _computed(labels: Any) -> Any:
    """A Dask index as pandas'; None if it repeats, as where each partition counts from 0."""
    if not hasattr(labels, "compute"):
        return labels
    index = labels.compute()
    return index if index.is_unique else None


def _keys(labels: Any) -> list[str]:
    """Labels as text, since stores keep them so; 7, 7.0 and "7" are one label."""
    values = labels.tolist() if hasattr(labels, "tolist") else labels
    return [str(int(v) if isinstance(v, float) and v.is_integer() else v).strip() for v in values]


@contextmanager
def naming_entries(rows: Any, columns: Sequence[Any] | None) -> Iterator[None]:
    """Add its labels to the error for an entry of A that is not finite."""
    try:
        yield
    except InputError as error:
        if hasattr(error, "entry") and str(error).startswith("A "):
            row, column = error.__dict__.pop("entry")
            places = [] if columns is None else [f"column {columns[column]!r}"]
            if rows is not None and not hasattr(rows, "compute"):
                places.append(f"the row labelled {rows[row : row + 1].tolist()[0]!r}")
            if places:
                error.args = (f"{error}: in {', at '.join(places)}",)
        raise
