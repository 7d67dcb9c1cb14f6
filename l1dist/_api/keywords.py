"""The model keywords and the run keywords, which the public functions share."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._api.labels import check_aligned
from l1dist._core.driver import Controls
from l1dist._errors import InputError
from l1dist._losses import LOSSES
from l1dist._options import check_choice
from l1dist._penalties.separable import Penalty
from l1dist._store.groups import locate
from l1dist._typing import Array


@dataclass(frozen=True)
class Keywords:
    """Every shared keyword with its default. A function takes those that have a meaning for it."""

    penalty_weights: Any = None
    positive: bool = False
    bounds: Any = None
    l2: float = 0.0
    fit_intercept: bool = False
    standardize: bool = False
    sample_weight: Any = None

    loss: str = "squared"
    covariates: Any = None
    feature_groups: Any = None
    joint: bool = False

    method: Any = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    max_time: float | None = None
    x0: Any = None
    callback: Any = None
    progress: bool = False
    history: bool = False
    checkpoint: Any = None

    client: Any = None
    coordinator: str = "client"
    storage_options: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        for name in ("positive", "fit_intercept", "standardize", "joint"):
            checks.flag(name, getattr(self, name))
        check_choice("loss", self.loss, LOSSES)
        check_choice("coordinator", self.coordinator, ["client", "scheduler"])
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be callable, not {self.callback!r}")

    def controls(self) -> Controls:
        """The driver's keywords; the run's clock starts here."""
        max_iter, max_time = self.max_iter, self.max_time
        return Controls(
            tol=checks.number("tol", self.tol),
            max_iter=None if max_iter is None else checks.count("max_iter", max_iter),
            max_time=None
            if max_time is None
            else checks.number("max_time", max_time, finite=False),
            callback=self.callback,
            progress=bool(self.progress),
            history=bool(self.history),
            checkpoint=None
            if self.checkpoint is None
            else locate(self.checkpoint, self.storage_options),
        )

    def penalty(self, width: int, names: Any = None) -> Penalty:
        l2 = checks.number("l2", self.l2)
        if self.penalty_weights is None and self.bounds is None:
            return _uniform_penalty(width, bool(self.positive), l2)
        weights = np.array([1.0])
        self.column_labels(names)
        if self.penalty_weights is not None:
            weights = checks.per_column("penalty_weights", self.penalty_weights, width)
            checks.check_non_negative("penalty_weights", weights)
        lower, upper = self._bounds(width)
        excluded = np.isinf(weights)
        if excluded.any():
            if (excluded & ((lower > 0) | (upper < 0))).any():
                raise InputError(
                    "a column with an infinite penalty weight has bounds that exclude 0"
                )
            lower, upper = np.where(excluded, 0.0, lower), np.where(excluded, 0.0, upper)
            weights = np.where(excluded, 1.0, weights)
        return Penalty(width, weights, lower, upper, l2)

    def column_labels(self, names: Any) -> Any:
        """The labels of the columns, on which A (`names`), the weights and the bounds agree."""
        names = check_aligned("penalty_weights", self.penalty_weights, names, "columns")
        for bound in self._bound_pair():
            names = check_aligned("a bound", bound, names, "columns")
        return names

    def _bound_pair(self) -> tuple[Any, Any]:
        try:
            lower, upper = (None, None) if self.bounds is None else self.bounds
        except (TypeError, ValueError):
            raise InputError("bounds must be a pair (lower, upper)") from None
        return lower, upper

    def _bounds(self, width: int) -> tuple[Array, Array]:
        lower, upper = self._bound_pair()
        lower = checks.per_column("the lower bound", -np.inf if lower is None else lower, width)
        upper = checks.per_column("the upper bound", np.inf if upper is None else upper, width)
        lower = np.maximum(lower, 0) if self.positive else lower
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            cause = "bounds and positive leave" if self.positive else "bounds leave"
            raise InputError(f"{cause} no value for column {np.argmax(empty)}")
        return lower, upper

    def row_weights(self, rows: int, labels: Any = None) -> Array | None:
        if self.sample_weight is None:
            return None
        check_aligned("sample_weight", self.sample_weight, labels, "rows")
        given = self.sample_weight
        given = np.full(rows, given) if np.asarray(given).ndim == 0 else given
        weights = checks.vector("sample_weight", given, rows, "rows")
        checks.check_non_negative("sample_weight", weights)
        if rows and not weights.any():
            raise InputError("sample_weight is zero for all rows; it needs a positive weight")
        return weights


@lru_cache(maxsize=16)
def _uniform_penalty(width: int, positive: bool, l2: float) -> Penalty:
    """Shared between calls, so that thousands of small fits work out its properties once."""
    return Penalty(width, lower=np.array([0.0 if positive else -np.inf]), l2=l2)


DOCS = {
    "penalty_weights": "array_like, shape (n,)\nwⱼ ≥ 0. Zero leaves a column unpenalised, "
    "and infinity excludes it.",
    "positive": "bool\nRequire x ≥ 0.",
    "bounds": "(lower, upper)\nEach is a number, a value for each column, or None.",
    "l2": "float\nAdds ½·l2·‖x‖².",
    "fit_intercept": "bool\nFit an unpenalised intercept. A is centred implicitly, never copied.",
    "standardize": "bool\nPenalise on the scale of unit-variance columns (ddof = 0, under the "
    "sample weights);\nx is still in the user's units.",
    "sample_weight": "array_like, shape (m,)\nHow many times each row counts in the loss.",
    "loss": '{"squared", "logistic"}\nThe second is Σ sᵢ·log(1 + exp(−yᵢzᵢ)) in place of ½‖r‖². '
    "b then holds two values\nof any type, of which the later in sort order is y = +1.",
    "covariates": "array_like or frame, shape (m, k)\nColumns beside A that are neither penalised "
    "nor bounded. They may be collinear.",
    "feature_groups": "array_like, shape (n,)\nA label for each column. The 1-norm becomes "
    "Σ w_g‖x_g‖₂, where w_g is the root of the\ngroup's size, or its `penalty_weights` in the "
    "sorted order of the labels.",
    "joint": "bool\nb is m x k and x is n x k; the 1-norm becomes Σⱼ ‖row j of x‖₂.",
    "method": "str or an object from `l1dist.methods`",
    "tol": "float\nThe relative gap at which the answer is certified.",
    "max_iter": "int\nBy default the method's own limit.",
    "max_time": "float\nSeconds, checked between iterations.",
    "x0": "array_like, shape (n,)\nA warm start; it need not be feasible.",
    "callback": "callable\nCalled after each iteration with an object that has `iteration`, `x`, "
    "`objective`, `gap`,\n`residual_norm` and `products`. Returning True stops the run.",
    "progress": "bool\nReport long work on standard error.",
    "history": "bool\nKeep figures for each iteration in `Result.history`.",
    "checkpoint": "path or URL\nSave the point there as the run goes, and resume from it if it "
    "exists.",
    "client": "Dask client, scheduler address or False\nBy default the current client, else "
    "threads; False forces threads. An array in memory\nmoves to the workers only if a client is "
    "named here.",
    "coordinator": '{"client", "scheduler"}\nWhere the loop and its small problems run: here, or '
    "on the coordinator worker.",
    "storage_options": "dict\nFor fsspec, for every URL of the call.",
}
