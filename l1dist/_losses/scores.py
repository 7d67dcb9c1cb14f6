"""Figures of merit beside the deviance."""

import numpy as np

from l1dist._typing import Array


def area_under_curve(cases: Array, scores: Array, weights: Array | None = None) -> float:
    """The chance that a case outscores a control, ties counting half; NaN if either is absent."""
    weights = np.ones(cases.size) if weights is None else weights
    ranks = np.unique(scores, return_inverse=True)[1]
    positive, negative = (np.bincount(ranks, weights * side) for side in (cases, ~cases))
    pairs = positive.sum() * negative.sum()
    return float(positive @ (np.cumsum(negative) - negative / 2) / pairs) if pairs else np.nan
