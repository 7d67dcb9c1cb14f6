"""Folds of cross-validation, as row weights on the one matrix."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from l1dist._api import checks
from l1dist._errors import InputError
from l1dist._typing import Array


class Fold(NamedTuple):
    """The rows that test, and those that train: a run of rows, or how often each row is named."""

    test: slice | Array
    training: Array | None
    """None for all the other rows."""

    def weights(self, rows: int, row_weights: Array | None) -> tuple[Array, Array]:
        """The weights of the rows in training, and in the test."""
        test = self.test
        if isinstance(test, slice):
            test = np.zeros(rows)
            test[self.test] = 1
        training = 1.0 - test if self.training is None else 1.0 * self.training
        return (
            (training, 1.0 * test)
            if row_weights is None
            else (training * row_weights, test * row_weights)
        )


def _splits(cv: Any, b: Array, groups: Any) -> Iterator[tuple[Any, Any]]:
    if not hasattr(cv, "split"):
        yield from cv
        return
    try:
        yield from cv.split(np.zeros((len(b), 1)), b, groups)
    except ValueError as error:
        raise InputError(f"cv cannot split these rows: {error}") from None


def _consecutive(cv: Any, rows: int) -> list[Fold]:
    count = checks.count("cv", cv, 2)
    if count > rows:
        raise InputError(f"cv={cv} is more folds than there are rows (n_samples={rows})")
    size, longer = divmod(rows, count)
    edges = [k * size + min(k, longer) for k in range(count + 1)]
    return [Fold(slice(edges[k], edges[k + 1]), None) for k in range(count)]


def _stratified(cv: Any, b: Array) -> list[Fold]:
    """Each class in runs of consecutive rows, with as nearly as may be its share of every fold."""
    count = len(_consecutive(cv, len(b)))
    numbers, dealt = np.empty(len(b), np.int64), 0
    for rows in (b == b[0], b != b[0]):
        size = int(np.count_nonzero(rows))
        numbers[rows], dealt = np.sort((dealt + np.arange(size)) % count), dealt + size
    return [Fold(1 * (numbers == k), None) for k in range(count)]


def _counted(number: int, split: Any, kept: Array) -> Fold:
    rows = np.arange(kept.size)
    try:
        training, test = (np.bincount(rows[part], minlength=rows.size)[kept] for part in split)
    except (IndexError, TypeError, ValueError):
        raise InputError(f"fold {number} of cv is not a pair of lists of A's rows") from None
    return Fold(test, None if (training + test == 1).all() else training)


def make_folds(
    cv: Any,
    b: Array,
    row_weights: Array | None,
    groups: Any,
    *,
    classes: bool = False,
    kept: Array | None = None,
) -> list[Fold]:
    """With `classes`, b is ±1, and a number of folds is stratified by it.

    Pairs of row numbers count all rows, of which b has those that are `kept`.
    """
    is_number = isinstance(cv, Integral | str) or not (
        hasattr(cv, "split") or hasattr(cv, "__iter__")
    )
    if groups is not None and (is_number or not hasattr(cv, "split")):
        raise InputError("groups needs a splitter that uses it, such as GroupKFold, as cv")
    if is_number:
        folds = _stratified(cv, b) if classes else _consecutive(cv, len(b))
    else:
        rows = np.ones(len(b), bool) if kept is None or hasattr(cv, "split") else kept
        folds = [_counted(k, split, rows) for k, split in enumerate(_splits(cv, b, groups))]
    for number, fold in enumerate(folds if row_weights is not None or not is_number else []):
        if not all(part.any() for part in fold.weights(len(b), row_weights)):
            raise InputError(f"fold {number} of cv has no row of positive weight to fit or to test")
    for number, fold in enumerate(folds if classes else []):
        if np.unique(b[fold.weights(len(b), row_weights)[0] > 0]).size < 2:
            raise InputError(
                f"fold {number} of cv has only one class to fit; cross-validation needs at least "
                "two rows of each, in different folds"
            )
    if not folds:
        raise InputError("cv gave no folds")
    return folds
