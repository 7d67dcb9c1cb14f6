"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from l1dist._core.problem import GapKind
from l1dist._errors import InputError
from l1dist._store.stamp import stamp
from l1dist._typing import Array, Indices

if TYPE_CHECKING:
    import xarray


class Status(StrEnum):
    """Why a run ended."""

    OPTIMAL = "optimal"
    """`gap <= tol`, the constraints hold, and no dominant term leaves x in doubt."""
    FINISHED = "finished"
    """A method with no certificate met its own rule."""
    STOPPED = "stopped"
    """A callback, or a paper's stopping rule, ended the run before the gap was reached."""
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    PRECISION_LIMIT = "precision_limit"
    """Rounding error stopped all progress."""
    INFEASIBLE = "infeasible"
    """No x meets the constraint."""
    NO_MINIMUM = "no_minimum"
    """Unpenalised columns separate the classes, so that the loss falls forever."""


def described(
    dataset: xarray.Dataset,
    loss: str,
    classes: Array | None,
    covariates: Sequence[Any] | None,
    variants: dict[str, Array] | None,
) -> xarray.Dataset:
    """A result or a path with all that format 1 has no place for."""
    joint = "target" in dataset["x"].dims and "target" not in dataset["gap"].dims
    plain_x = dataset["x"].dtype.kind == "f" and not joint
    if plain_x and loss == "squared" and "covariate" not in dataset.dims and variants is None:
        return dataset
    dataset = dataset.assign_coords({name: ("feature", v) for name, v in (variants or {}).items()})
    if "covariate" in dataset.dims:
        numbers = np.arange(dataset.sizes["covariate"])
        names = numbers if covariates is None else np.array([*map(str, covariates)], object)
        dataset = dataset.assign_coords(covariate=names)
    if classes is not None:
        plain = classes if classes.dtype.kind in "biuf" else np.array(classes.tolist())
        plain = plain if plain.dtype.kind in "biuf" else classes.astype(str).astype(object)
        dataset = dataset.assign_coords(classes=("class", plain))
    return dataset.assign_attrs(loss=loss, **stamp(dataset.attrs["l1dist_kind"], 2))


_SCALARS = (
    *("intercept", "lam", "objective", "residual_norm", "gap", "gap_kind", "status", "converged"),
    *("message", "method", "iterations", "products", "bytes_read", "seconds"),
)


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """A solution with its certificate.

    Attributes
    ----------
    x : ndarray of float64, shape (n,)
        The coefficients, in the user's units. They are complex if A or b is. With `joint`, x,
        `intercept`, `covariate_x` and `dual` have a last axis for the targets, whose names are
        `target_names` if they had any.
    intercept : float
        Zero unless `fit_intercept` was set.
    covariate_x : ndarray of float64, shape (k,), or None
        The coefficients of the `covariates`, whose names are `covariate_names` if they had any.
    loss : str
    classes : ndarray, shape (2,), or None
        For the logistic loss, the two values of b; x predicts the second.
    lam : float
        The λ solved for; for a constrained problem, the λ at which the Lasso has this solution.
    objective, residual_norm : float
        P(x), and ‖Ax + intercept − b‖ under the sample weights. For the logistic loss the
        residual is the loss's slope in each row.
    dual : ndarray, shape (m,)
        A feasible dual point y, from which anyone can recompute `gap`.
    gap : float
        The certificate, max(0, P − D)/P unless `gap_kind` says otherwise.
    gap_kind : GapKind
    status : Status
    message : str
        The status in words.
    method : str
        The method that ran.
    iterations : int
    products : float
        Products with A or Aᵀ; one with k columns counts k/n.
    bytes_read : int
        Bytes read from a store or from the chunks of a Dask array.
    seconds : float
    feature_names : sequence or None
        The names of the columns, where the input had any.
    variants : dict of arrays, or None
        For genotypes, each variant's `chromosome`, `position`, `a1` and `a2`; and on the support
        its `mean_count` among those fitted. `dual` is then zero for the people left out.
    history : dict of arrays, or None
        With ``history=True``: iteration, objective, gap, infeasibility (the relative excess over a
        constraint), residual_norm, products, seconds, nnz and free (the size of the method's free
        set), from the starting point on.
    extras : dict
        What only some solves produce, such as the Pareto curve or a selection curve. Where the
        working set solved a Lasso, `plan` says how.
    """

    x: Array
    intercept: Any
    lam: float
    objective: float
    residual_norm: float
    dual: Array
    gap: float
    gap_kind: GapKind
    status: Status
    message: str
    method: str
    iterations: int
    products: float
    bytes_read: int
    seconds: float
    covariate_x: Array | None = None
    covariate_names: Sequence[Any] | None = None
    loss: str = "squared"
    classes: Array | None = None
    feature_names: Sequence[Any] | None = None
    target_names: Sequence[Any] | None = None
    variants: dict[str, Array] | None = None
    history: dict[str, Array] | None = None
    extras: dict[str, Any] = field(default_factory=dict)
    _refit: Callable[[Result], Result] | None = None
    _warning: str | None = None
    """For the caller of a solve that converged, such as of a λ at the grid's edge."""

    def _defer(self, name: str, build: Callable[[], Any]) -> None:
        """Add an entry to `extras`, built when they are first read: xarray is slow to import."""
        vars(self)["_deferred"] = vars(self).pop("extras"), name, build

    if not TYPE_CHECKING:  # to which it would excuse any misspelt attribute

        def __getattr__(self, name: str) -> Any:
            if name != "extras" or "_deferred" not in vars(self):
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            extras, key, build = vars(self)["_deferred"]
            self.extras = {**extras, key: build()}
            return self.extras

    @property
    def support(self) -> Indices:
        """The numbers of the columns whose coefficients are not zero, rising."""
        return np.flatnonzero(self.x != 0 if self.x.ndim == 1 else self.x.any(axis=1))

    @property
    def converged(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.FINISHED)

    def debias(self) -> Result:
        """Least squares on the support: min ‖A_S z − b‖, free of the penalty's shrinkage.

        The loss, the intercept, the covariates, the sample weights and the bounds stay. It reads
        the support's columns from the A that was solved, so that must be unchanged.

        Examples
        --------
        >>> import numpy as np, l1dist
        >>> l1dist.lasso(np.eye(3), [3.0, 0.5, -2.0], 1.0).debias().x.round(9)
        array([ 3.,  0., -2.])
        """
        if self._refit is None:
            raise InputError("this result no longer has its matrix; call debias() before pickling")
        return self._refit(self)

    def to_xarray(self) -> xarray.Dataset:
        """The result as a Dataset: `x(feature)`, `dual(sample)` and the scalars."""
        import xarray

        scalars = {name: getattr(self, name) for name in _SCALARS}
        text = {name: str(value) for name, value in scalars.items() if isinstance(value, str)}
        numbers = {name: value for name, value in scalars.items() if name not in text}
        last = ("target",) * (self.x.ndim - 1)
        vectors = {"x": (("feature", *last), self.x), "dual": (("sample", *last), self.dual)}
        dataset = xarray.Dataset(
            {**vectors, **numbers, "intercept": (last, self.intercept)},
            coords={"feature": np.arange(len(self.x))},
            attrs={**stamp("result"), **text},
        )
        if last:
            dataset.coords["target"] = list(self.target_names or range(self.x.shape[1]))
        if self.feature_names is not None:
            names = np.array([str(name) for name in self.feature_names], object)
            dataset.coords["feature_name"] = "feature", names
        if self.covariate_x is not None:
            dataset["covariate_x"] = ("covariate", *last), self.covariate_x
        return described(dataset, self.loss, self.classes, self.covariate_names, self.variants)

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "extras": self.extras, "_refit": None}  # it travels without A
        state.pop("_deferred", None)
        return state

    def __repr__(self) -> str:
        return (
            f"Result({self.status}: {self.support.size} of {len(self.x)} coefficients nonzero, "
            f"objective={self.objective:.7g}, gap={self.gap:.1e}, lam={self.lam:.6g}, "
            f"method={self.method!r}, seconds={self.seconds:.3g})"
        )
