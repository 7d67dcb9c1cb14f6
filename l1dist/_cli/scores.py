"""How well predictions match the target."""

import numpy as np

from l1dist._api.fitted import Fitted
from l1dist._errors import InputError
from l1dist._files.columns import listed
from l1dist._losses import LOSSES
from l1dist._losses.scores import area_under_curve
from l1dist._typing import Array

Score = dict[str, float]
_WORDS = {"r2": "R²", "mse": "mean squared error", "auc": "AUC", "deviance": "mean deviance"}


def scores(model: Fitted, z: Array, observed: Array) -> dict[str, Score]:
    """For each target, over the rows that have it; on a path, at the best λ.

    A class of text is observed as its number, 0 or 1.
    """
    targets = model.targets or [""]
    observed, z = observed.reshape(len(z), -1), z.reshape(len(z), -1, len(targets))
    if observed.shape[1] != len(targets):
        raise InputError(
            f"the model has {len(targets)} targets, and b has {observed.shape[1]} columns; "
            "see --target"
        )
    known = ~np.isnan(observed) & ~np.isnan(z[:, 0])
    return {
        target: _score(model, z[known[:, k], :, k], observed[known[:, k], k])
        for k, target in enumerate(targets)
        if known[:, k].any()
    }


def _score(model: Fitted, z: Array, b: Array) -> Score:
    loss = LOSSES[model.loss]
    b = _signs(model, b) if loss.classifies else b
    errors = 2 * loss.value(b[:, np.newaxis], z).mean(axis=0)
    best = int(errors.argmin())
    if loss.classifies:
        found = {"auc": area_under_curve(b > 0, z[:, best]), "deviance": errors[best]}
    else:
        found = {"r2": 1 - errors[best] / b.var() if b.var() else np.nan, "mse": errors[best]}
    return found | {"rows": b.size} | ({"lam": model.lams[best]} if model.lams.ndim else {})


def _signs(model: Fitted, b: Array) -> Array:
    assert model.classes is not None
    own = model.classes.tolist() if model.classes.dtype.kind in "biuf" else [0, 1]
    found = np.unique(b).tolist()
    if not set(found) <= set(own) and len(found) != 2:
        shown, expected = ([f"{value:g}" for value in values] for values in (found, own))
        raise InputError(
            f"the target has {listed(shown)}; the model's classes are {listed(expected)}"
        )
    # Another cohort may code its two classes in another way, as 1 and 2 for 0 and 1.
    return np.where(b == (own if set(found) <= set(own) else found)[1], 1.0, -1.0)


def in_words(target: str, score: Score) -> str:
    figures = [f"{word} {score[key]:.6g}" for key, word in _WORDS.items() if key in score]
    place = f", at the best lam, {score['lam']:.6g}" if "lam" in score else ""
    return (
        f"target {target}: " * bool(target)
        + f"{', '.join(figures)}, on {score['rows']} rows{place}"
    )
