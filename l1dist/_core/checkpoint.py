"""Saving a run's point as it goes, and resuming from it."""

import hashlib
import time
from typing import Any

import numpy as np

from l1dist._core.point import Point
from l1dist._core.problem import Problem
from l1dist._errors import InputError
from l1dist._store.checkpoints import load_checkpoint, save_checkpoint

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
        difference = self._difference(record, x)
        if difference:
            raise InputError(
                f"the checkpoint {self._location} belongs to another problem ({difference} "
                "differs); delete it, or name another"
            )
        return x, record["iteration"]

    def _difference(self, record: dict[str, Any], x: Point) -> str | None:
        for name, ours in self._identity.items():
            theirs = record["identity"].get(name)
            numbers = isinstance(ours, float) and isinstance(theirs, float)
            if not (np.isclose(ours, theirs, rtol=1e-9, atol=0) if numbers else ours == theirs):
                return name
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


def _identity(problem: Problem) -> dict[str, Any]:
    """What must match. Computed figures are floats, compared up to rounding."""
    model, penalty = problem.model, problem.model.penalty
    m, n = model.matrix.shape
    # Sines, unlike random numbers, are the same with every release of NumPy.
    rows, columns = (2 + np.sin(np.arange(size) ** 1.5) for size in (m, n))
    finite = [np.isfinite(bound) * (1 + np.sign(bound)) for bound in (penalty.lower, penalty.upper)]
    bounds = [np.where(np.isfinite(bound), bound, 0) for bound in (penalty.lower, penalty.upper)]
    pattern = b"".join(array.astype("<f8").tobytes() for array in (penalty.weights, *finite))
    return {
        "the kind of problem": problem.name,
        "the shape of A": f"{m} x {n}",
        "b": float(rows @ (np.abs(model.b) + model.b / 2)),
        "the penalty": hashlib.sha256(pattern).hexdigest(),
        "a bound": float(sum((columns * np.abs(bound)).sum() for bound in bounds)),
        "l2": float(penalty.l2),
        "A": float(columns @ np.abs(model.matrix.rmatvec(rows))),
        **{name: float(value) for name, value in problem.parameters().items()},
    }
