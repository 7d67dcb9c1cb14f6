"""Saving a run's point as it goes, and resuming from it."""

import hashlib
import time
from math import isclose
from typing import Any

import numpy as np

from l1dist._core.model import Model
from l1dist._core.problem import Problem
from l1dist._errors import InputError
from l1dist._penalties.blocks import BlockPenalty
from l1dist._point import Point
from l1dist._store.checkpoints import load_checkpoint, save_checkpoint
from l1dist._typing import Array

# Iterations shorter than this are not each worth a save.
_QUICK_SECONDS = 0.002
_SAVE_EVERY_SECONDS = 2.0


class Checkpoint:
    """The point and the iteration count; a method rebuilds the rest of its state from these."""

    def __init__(self, location: str, problem: Problem) -> None:
        self._location, self._problem = location, problem
        self._identity = _identity(problem)
        self._saved_at = self._offered_at = -np.inf

    def load(self) -> tuple[Point, int] | None:
        saved = load_checkpoint(self._location)
        if saved is None:
            return None
        record, x = saved[0], Point(*saved[1:])
        name = difference(self._identity, record["identity"]) or self._drifted(record, x)
        if name:
            raise another_problem(self._location, name)
        return x, record["iteration"]

    def _drifted(self, record: dict[str, Any], x: Point) -> str | None:
        model = self._problem.model
        drift = abs(np.linalg.norm(model.residual(x)) - record["residual_norm"])
        return "A" if drift > 1e-6 * max(model.b_norm, record["residual_norm"]) else None

    def offer(self, x: Point, iteration: int, residual_norm: float) -> None:
        now = time.perf_counter()
        slow = not self._problem.matrix.cheap_scans and now - self._offered_at > _QUICK_SECONDS
        if slow or now - self._saved_at > _SAVE_EVERY_SECONDS:
            record = {"iteration": iteration, "residual_norm": residual_norm}
            save_checkpoint(self._location, {**record, "identity": self._identity}, *x)
            self._saved_at = time.perf_counter()
        self._offered_at = time.perf_counter()


def another_problem(location: str, name: str) -> InputError:
    return InputError(
        f"the checkpoint {location} belongs to another problem ({name} differs); delete it, or "
        "name another"
    )


def difference(ours: dict[str, Any], theirs: dict[str, Any]) -> str | None:
    """The first thing in which two identities differ. Floats are compared up to rounding."""
    for name, own in ours.items():
        other = theirs.get(name)
        close = isinstance(own, float) and isinstance(other, float) and isclose(own, other)
        if not (close or own == other):
            return name
    return None


def _probes(model: Model) -> list[Array]:
    # Sines, unlike random numbers, are the same with every release of NumPy.
    return [2 + np.sin(np.arange(size) ** 1.5) for size in model.matrix.shape]


def _identity(problem: Problem) -> dict[str, Any]:
    rows, columns = _probes(problem.model)
    return {
        "the kind of problem": problem.name,
        **model_identity(problem.model),
        "A": float(columns @ np.abs(problem.matrix.rmatvec(rows))),
        **{name: float(value) for name, value in problem.parameters().items()},
    }


def model_identity(model: Model) -> dict[str, Any]:
    """What must match, as far as that costs no pass over A."""
    (m, n), (rows, columns), penalty = model.matrix.shape, _probes(model), model.penalty
    finite = [np.isfinite(bound) * (1 + np.sign(bound)) for bound in (penalty.lower, penalty.upper)]
    bounds = [np.where(np.isfinite(bound), bound, 0) for bound in (penalty.lower, penalty.upper)]
    pattern = b"".join(array.astype("<f8").tobytes() for array in (penalty.weights, *finite))
    if isinstance(penalty, BlockPenalty):
        pattern += penalty.blocks.of(np.arange(n)).astype("<i8").tobytes()
    return {
        "the shape of A": f"{m} x {n}",
        "b": float(rows @ (np.abs(model.b) + model.b / 2)),
        "the penalty": hashlib.sha256(pattern).hexdigest(),
        "a bound": float(sum((columns * np.abs(bound)).sum() for bound in bounds)),
        "l2": float(penalty.l2),
        **({} if model.loss.quadratic else {"the loss": model.loss.name}),
        **({} if model.loss.quadratic else {"the size of the residual": model.b_norm}),
    }
