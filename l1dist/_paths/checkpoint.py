"""Saving the points of paths as they are found, and resuming from them.

They are stored as one long point. A resumed call proves them again, all in one scan, so that a
checkpoint needs no trust and may hold points that were still on trial.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from l1dist._core.checkpoint import another_problem, difference, model_identity
from l1dist._core.model import Model
from l1dist._errors import StoreError
from l1dist._point import Point
from l1dist._store.checkpoints import load_checkpoint, save_checkpoint
from l1dist._typing import Array

_PAUSE_PER_SAVE = 10  # saving takes at most about a tenth of the time


class PathCheckpoint:
    def __init__(self, location: str, models: Sequence[Model], lams: Array) -> None:
        """The grid may grow later, but begins as `lams` does."""
        self._location, self._next_save, self._saved_count = location, -np.inf, 0
        identities = [model_identity(model) for model in models]
        self._identity = {
            "the kind of problem": "path",
            **identities[0],
            "the number of targets or folds": len(models),
            "b": float(sum((k + 1) * each["b"] for k, each in enumerate(identities))),
            "the first λ": float(lams[0]),
            "the second λ": float(lams[min(1, lams.size - 1)]),
        }
        self.paths: list[list[Point]] = [[] for _ in models]
        """The points of each path, from the first λ on."""
        if saved := load_checkpoint(location):
            self._resume(*saved, width=models[0].matrix.shape[1])

    def _resume(self, record: dict[str, Any], columns: Array, values: Array, width: int) -> None:
        if name := difference(self._identity, record["identity"]):
            raise another_problem(self._location, name)
        if columns.size != sum(map(sum, record["sizes"])) or (columns >= width).any():
            raise StoreError(
                f"the checkpoint {self._location} is damaged; delete it to start again"
            )
        first = 0
        for path, sizes in zip(self.paths, record["sizes"], strict=True):
            for size in sizes:
                path.append(Point(columns[first : first + size], values[first : first + size]))
                first += size

    def save(self, *, now: bool = False) -> None:
        """Write `paths` if they have changed, and unless the last save was too recent."""
        points = [x for path in self.paths for x in path]
        started = time.perf_counter()
        if len(points) == self._saved_count or not points or not (now or started > self._next_save):
            return
        sizes = [[x.columns.size for x in path] for path in self.paths]
        columns, values = (np.concatenate(part) for part in zip(*points, strict=True))
        save_checkpoint(
            self._location, {"identity": self._identity, "sizes": sizes}, columns, values
        )
        ended = time.perf_counter()
        self._next_save, self._saved_count = (
            ended + _PAUSE_PER_SAVE * (ended - started),
            len(points),
        )
