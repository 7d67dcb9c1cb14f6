"""The shared keywords that each public function takes, with their types.

`Keywords` has their defaults, and `DOCS` their meaning.
"""

from collections.abc import Callable
from typing import Any, Literal, TypedDict

from l1dist._core.driver import Snapshot
from l1dist._core.method import Method
from l1dist._core.result import Result
from l1dist._typing import Location, MatrixLike, VectorLike


class Penalised(TypedDict, total=False):
    penalty_weights: VectorLike | None
    positive: bool


class Weighted(TypedDict, total=False):
    sample_weight: VectorLike | None


class Centred(Weighted, total=False):
    fit_intercept: bool


class NormModel(Penalised, Centred, total=False):
    """The model keywords that leave the penalty a weighted 1-norm."""

    standardize: bool


class SeparableModel(NormModel, total=False):
    bounds: tuple[VectorLike | None, VectorLike | None] | None
    l2: float


class OnBlocks(TypedDict, total=False):
    feature_groups: VectorLike | None
    joint: bool


class Regression(SeparableModel, OnBlocks, total=False):
    loss: str
    covariates: MatrixLike | None


class Tolerance(TypedDict, total=False):
    tol: float


class Limits(Tolerance, total=False):
    max_iter: int | None
    max_time: float | None


class PathRun(Limits, total=False):
    method: str | Method
    x0: VectorLike | Result | None
    callback: Callable[[Snapshot], object] | None
    progress: bool
    checkpoint: Location | None


class Run(PathRun, total=False):
    history: bool


class Reach(TypedDict, total=False):
    client: Any
    storage_options: dict[str, Any] | None


class Place(Reach, total=False):
    coordinator: Literal["client", "scheduler"]


class LassoKeywords(Regression, Run, Place): ...


class LambdaMaxKeywords(Regression, Place): ...


class PathKeywords(Regression, PathRun, Place): ...


class ConstrainedKeywords(NormModel, OnBlocks, Run, Place): ...


class LeastSquaresKeywords(Centred, Run, Place): ...


class SignalKeywords(Weighted, Run): ...


class RobustKeywords(Penalised, Centred, Run, Place): ...


class GreedyKeywords(Centred, Place): ...


class HomotopyKeywords(NormModel, Tolerance, Place): ...


class DualKeywords(Limits, Place): ...


class InverseKeywords(Tolerance, Reach): ...


class ReweightingKeywords(Penalised, Limits, Place, total=False):
    progress: bool
