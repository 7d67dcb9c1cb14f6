"""`--split`: the rows that train, those that choose λ, and those that test."""

from typing import NamedTuple

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import listed
from l1dist._typing import Array

_MARKS = {"train": 0, "training": 0, "val": 1, "valid": 1, "validation": 1, "test": 2}


class Split(NamedTuple):
    """Masks of the rows. One without a mark is in none."""

    train: Array
    validation: Array
    test: Array

    @classmethod
    def of(cls, indicators: Array, names: list[str] | None) -> "Split":
        """From the 0/1 columns of a factor."""
        marks = [name.rpartition("=")[2] for name in names or ()]
        if strangers := [mark for mark in marks if mark.lower() not in _MARKS]:
            raise InputError(
                f"--split takes the marks train, val and test, not {listed(strangers)}"
            )
        parts = np.array([_MARKS[mark.lower()] for mark in marks])
        split = cls(*(np.asarray((indicators[:, parts == k] == 1).any(axis=1)) for k in range(3)))
        if not split.train.any():
            raise InputError("--split marks no row as train")
        return split

    def summary(self, usable: Array | None) -> str:
        masks = [*self, ~np.any(self, axis=0)]
        counts = [np.count_nonzero(mask if usable is None else mask & usable) for mask in masks]
        unmarked = f"; left out {counts[3]} with no mark" if counts[3] else ""
        return "split: {} rows to train, {} to validate, {} to test".format(*counts) + unmarked
