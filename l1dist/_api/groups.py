"""From `feature_groups`, `joint` and the types of A and b to a penalty on blocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_aligned
from l1dist._core.block_model import Form
from l1dist._errors import InputError
from l1dist._matrices.blocks import Blocks
from l1dist._penalties.blocks import BlockPenalty
from l1dist._typing import Array, Indices


def form_of(keywords: Keywords, parts: int, b: Array) -> Form | None:
    """None for the plain, separable model."""
    is_complex = parts == 2 or b.dtype.kind == "c"
    causes = {"complex data": is_complex, "joint": keywords.joint}
    causes["feature_groups"] = keywords.feature_groups is not None
    if (cause := next((name for name, holds in causes.items() if holds), None)) is None:
        return None
    if keywords.loss != "squared" or keywords.bounds is not None:
        other = "bounds" if keywords.loss == "squared" else f"the {keywords.loss} loss"
        raise InputError(f"{cause} cannot be combined with {other}")
    if is_complex and keywords.positive:
        raise InputError("positive has no meaning for complex data")
    return Form(parts, is_complex, b.shape[1:] if keywords.joint else ())


def block_penalty(keywords: Keywords, form: Form, width: int, names: Any) -> BlockPenalty:
    groups = None
    if keywords.feature_groups is not None:
        check_aligned("feature_groups", keywords.feature_groups, names, "columns")
        labels, groups = numbered(keywords.feature_groups, width)
        weights = group_weights(keywords.penalty_weights, labels, groups)
        keywords = replace(keywords, penalty_weights=weights[groups])
    plain = keywords.penalty(width, names)
    arrays = (plain.weights, plain.lower, plain.upper)
    weights, lower, upper = (a if a.size == 1 else np.repeat(a, form.run) for a in arrays)
    blocks = Blocks(width, form.run, groups)
    return BlockPenalty(width * form.run, weights, lower, upper, plain.l2, blocks=blocks)


def numbered(given: Any, width: int) -> tuple[Array, Indices]:
    """The sorted labels, and each column's place among them."""
    try:
        labels = np.asarray(given)
    except ValueError:
        labels = np.empty((0, 0))
    if labels.shape != (width,):
        size = f"{labels.size} labels" if labels.ndim == 1 else "no flat list of labels"
        raise InputError(f"feature_groups has {size}, but A has {width} columns")
    if labels.dtype.kind in "Of":
        from pandas import isna

        if (missing := np.flatnonzero(isna(labels))).size:
            raise InputError(f"feature_groups has no label at position {missing[0]} (from 0)")
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError:
        raise InputError(
            "the labels of feature_groups cannot be sorted: their types differ"
        ) from None


def group_weights(given: Any, labels: Array, groups: Indices) -> Array:
    if given is None:
        return np.sqrt(np.bincount(groups, minlength=labels.size))
    check_aligned("penalty_weights", given, labels.tolist(), "groups")
    weights = checks.floats("penalty_weights", given, infinite=True)
    if weights.ndim and weights.shape != labels.shape:
        raise InputError(
            f"penalty_weights has {weights.size} entries, but there are {labels.size} groups"
        )
    checks.check_non_negative("penalty_weights", weights := np.broadcast_to(weights, labels.shape))
    return weights
