"""Cross-validation, with folds as row weights on the one matrix."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from l1dist._api import checks
from l1dist._core.model import Model
from l1dist._core.path import tabulate
from l1dist._errors import InputError
from l1dist._paths.tracks import Found, Track
from l1dist._typing import Array


class Fold(NamedTuple):
    training: Track
    test_weights: Array


def _splits(cv: Any, b: Array, groups: Any) -> Iterator[tuple[Any, Any]]:
    if hasattr(cv, "split") and not isinstance(cv, str):
        try:
            yield from cv.split(np.zeros((b.size, 1)), b, groups)
        except ValueError as error:
            raise InputError(f"cv cannot split these rows: {error}") from None
        return
    if groups is not None:
        raise InputError("groups needs a splitter that uses it, such as GroupKFold, as cv")
    if not isinstance(cv, Integral) and hasattr(cv, "__iter__") and not isinstance(cv, str):
        yield from cv
        return
    if checks.count("cv", cv, 2) > b.size:
        raise InputError(f"cv={cv} is more folds than there are rows (n_samples={b.size})")
    rows = np.arange(b.size)
    for test in np.array_split(rows, int(cv)):
        yield np.delete(rows, test), test


def make_folds(cv: Any, b: Array, row_weights: Array | None, groups: Any) -> list[Fold]:
    weights, rows, folds = (
        np.ones(b.size) if row_weights is None else row_weights,
        np.arange(b.size),
        [],
    )
    for number, split in enumerate(_splits(cv, b, groups)):
        try:
            training, test = (weights * np.bincount(rows[part], minlength=b.size) for part in split)
        except (IndexError, TypeError, ValueError):
            raise InputError(f"fold {number} of cv is not a pair of lists of A's rows") from None
        if not training.any() or not test.any():
            raise InputError(f"fold {number} of cv has no row of positive weight to fit or to test")
        folds.append(Fold(Track(b, training, training.sum() / weights.sum()), test))
    if not folds:
        raise InputError("cv gave no folds")
    return folds


def held_out_errors(fold: Fold, model: Model, found: Found) -> Array:
    """The weighted mean squared error on the fold's test rows, at each λ."""
    features, table = tabulate(model, found.points, found.certificates)
    matrix, weights = model.matrix.root, fold.test_weights
    if matrix.cheap_columns and matrix.fits(features.size):
        images = matrix.gather(features).images(table["x"])
    else:
        images = np.array([matrix.combine(features, x) for x in table["x"]])
    misfits = fold.training.b - table["intercept"][:, np.newaxis] - images
    return misfits**2 @ weights / weights.sum()
