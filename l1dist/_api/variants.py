"""Finding a model's variants in another cohort."""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

from l1dist._api.fitted import Fitted
from l1dist._errors import InputError
from l1dist._files.columns import listed
from l1dist._files.plink import Variants
from l1dist._typing import Indices

_UNKNOWN = ("0", ".")  # PLINK's allele where a cohort has only the other


def matched(model: Fitted, theirs: Variants) -> tuple[Fitted, Indices]:
    """The model for the cohort's own counts, and the column of each of its coefficients.

    Where A1 and A2 are swapped, g is 2 less the cohort's count. A variant that is not found stays
    at its mean among those who were fitted, so that it moves no prediction against another.
    """
    assert model.variants is not None and model.variant_means is not None
    ours, keys = model.variants, _keys(model.variants)
    wanted, candidates = set(keys), defaultdict(list)
    for j, key in enumerate(_keys(theirs)):
        if key in wanted:
            candidates[key].append(j)
    columns, signs = np.zeros(len(keys), np.int64), np.zeros(len(keys))
    for k, key in enumerate(keys):
        usable = [(j, sign) for j in candidates[key] if (sign := _sign(ours, k, theirs, j))]
        ranks = [
            (theirs.position[j] != ours.position[k], j != model.features.numbers[k])
            for j, _ in usable
        ]
        if usable and ranks.count(min(ranks)) == 1:
            columns[k], signs[k] = usable[ranks.index(min(ranks))]
    _report(keys, [bool(candidates[key]) for key in keys], signs.tolist())
    x, found = model.coefficients, signs != 0
    constants = np.where(found, 1 - signs, model.variant_means)
    distinct, places = np.unique(columns[found], return_inverse=True)
    own = np.zeros((distinct.size, *x.shape[1:]))
    np.add.at(own, places, (x[found].T * signs[found]).T)
    intercept = model.intercept + np.tensordot(constants, x, 1)
    return replace(model, coefficients=own, intercept=np.asarray(intercept)), distinct


def _keys(variants: Variants) -> list[str]:
    """The IDs; a variant without one goes by its place."""
    keys: list[str] = variants.ids.tolist()
    for j in np.flatnonzero(variants.ids == "."):
        keys[j] = f"{variants.chromosome[j].removeprefix('chr')}:{variants.position[j]}"
    return keys


def _sign(ours: Variants, k: int, theirs: Variants, j: int) -> int:
    """1 if the alleles agree, −1 if they are swapped, and else 0."""
    own, other = ((v.a1[at].upper(), v.a2[at].upper()) for v, at in ((ours, k), (theirs, j)))
    for sign, alleles in (1, other), (-1, other[::-1]):
        known = [(a, b) for a, b in zip(own, alleles, strict=True) if not {a, b} & {*_UNKNOWN}]
        if own == alleles or (known and all(a == b for a, b in known)):
            return sign
    return 0


def _report(keys: list[str], named: list[bool], signs: list[float]) -> None:
    lost = {"are absent": list[str](), "have other alleles or several matches": list[str]()}
    for key, is_named, sign in zip(keys, named, signs, strict=True):
        [*lost.values()][is_named].extend([key] * (not sign))
    causes = " and ".join(f"{len(ids)} {why} ({listed(ids)})" for why, ids in lost.items() if ids)
    if keys and not any(signs):
        raise InputError(f"none of the model's variants can be used: {causes}")
    if causes:
        warnings.warn(
            f"of the model's {len(keys)} variants, {causes}; each counts as its mean in the fit",
            stacklevel=5,
        )
