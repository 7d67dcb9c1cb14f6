"""Solutions along λ, as an xarray Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from l1dist._core.model import Model
from l1dist._core.point import Point
from l1dist._core.problem import Certificate
from l1dist._core.result import described
from l1dist._store.stamp import stamp
from l1dist._typing import Array

_FIGURES = ("gap", "error", "objective", "residual_norm")


def path_dataset(
    model: Model,
    lams: Sequence[float] | Array,
    points: Sequence[Point],
    certificates: Sequence[Certificate],
    *,
    tol: float,
    method: str,
    seconds: float,
) -> Any:
    """The path of one target; `points` are in the model's coordinates."""
    features, arrays = tabulate(model, points, certificates)
    return assemble(
        model, lams, [(features, arrays)], None, tol=tol, method=method, seconds=seconds
    )


def tabulate(
    model: Model, points: Sequence[Point], certificates: Sequence[Certificate]
) -> tuple[Array, dict[str, Array]]:
    """The columns that are nonzero somewhere, and the variables along λ in the user's units."""
    points = [model.to_user(point) for point in points]
    columns = np.concatenate([np.empty(0, np.int64), *(point.columns for point in points)])
    features, places = np.unique(columns, return_inverse=True)
    rows = np.repeat(np.arange(len(points)), [point.columns.size for point in points])
    x = np.zeros((len(points), features.size))
    x[rows, places] = np.concatenate([np.empty(0), *(point.values for point in points)])
    figures = {name: np.array([getattr(each, name) for each in certificates]) for name in _FIGURES}
    intercepts, gammas = model.unpenalised_parts(features, x)
    return features, {
        "x": x,
        **figures,
        "nnz": np.count_nonzero(x, axis=1),
        "intercept": intercepts,
        **({} if gammas is None else {"covariate_x": gammas}),
    }


def assemble(
    model: Model,
    lams: Sequence[float] | Array,
    tables: Sequence[tuple[Array, dict[str, Array]]],
    targets: Sequence[Any] | None,
    *,
    tol: float,
    method: str,
    seconds: float,
) -> Any:
    """A Dataset of one table a target; with `targets` None there is one, and no such dimension."""
    import xarray

    features = np.unique(np.concatenate([own for own, _ in tables]))
    x = np.zeros((len(lams), features.size, len(tables)))
    for k, (own, arrays) in enumerate(tables):
        x[:, np.searchsorted(features, own), k] = arrays["x"]
    names = [name for name in tables[0][1] if name != "x"]
    along = {name: np.stack([arrays[name] for _, arrays in tables], axis=-1) for name in names}
    along["converged"] = along.pop("error") <= tol
    last: tuple[str, ...] = () if targets is None else ("target",)
    pick: Any = (..., 0) if targets is None else ...
    variables = {
        name: (("lam", *["covariate"] * (values.ndim - 2), *last), values[pick])
        for name, values in along.items()
    }
    coordinates: dict[str, Any] = {"lam": np.array(lams, float), "feature": features}
    if targets is not None:
        coordinates["target"] = targets
    if model.names is not None:
        labels = np.array([str(model.names[j]) for j in features], object)
        coordinates["feature_name"] = "feature", labels
    usage = model.matrix.usage
    attributes = {**stamp("path"), "method": method, "tol": tol, "columns": model.matrix.shape[1]}
    attributes |= {"products": usage.products, "bytes_read": usage.bytes_read, "seconds": seconds}
    if not along["converged"].all():
        attributes["warning"] = (
            f"{np.count_nonzero(~along['converged'])} of the path's {along['gap'].size} points are "
            f"not certified to tol={tol:g}, with gaps up to {along['gap'].max():.1e}"
        )
    variables = {"x": (("lam", "feature", *last), x[pick]), **variables}
    dataset = xarray.Dataset(variables, coordinates, attributes)
    variants = model.cohort and model.cohort.described(model.matrix.root, features, features)
    return described(dataset, model.loss.name, model.classes, model.covariate_names, variants)
