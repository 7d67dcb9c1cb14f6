"""Solutions along λ, as an xarray Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from l1dist._core.model import Model
from l1dist._core.problem import Certificate
from l1dist._core.result import described
from l1dist._point import Point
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
    features, x = model.coefficients(points)
    figures = {name: np.array([getattr(each, name) for each in certificates]) for name in _FIGURES}
    intercepts, gammas = model.unpenalised_parts(features, x)
    return features, {
        "x": x,
        **figures,
        "nnz": np.count_nonzero(x.any(axis=2) if model.targets else x, axis=1),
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
    """A Dataset of one table a target; or of one for all that are joint, or for the only one."""
    import xarray

    features = np.unique(np.concatenate([own for own, _ in tables]))
    first = tables[0][1]
    x = np.zeros((len(lams), features.size, *model.targets, len(tables)), first["x"].dtype)
    for k, (own, arrays) in enumerate(tables):
        x[..., k][:, np.searchsorted(features, own)] = arrays["x"]
    names = [name for name in first if name != "x"]
    along = {name: np.stack([arrays[name] for _, arrays in tables], axis=-1) for name in names}
    along = {"x": x, **along, "converged": along["error"] <= tol}
    del along["error"]
    variables = {}
    for name, values in along.items():
        values = values[..., 0] if len(tables) == 1 else values
        inner = {"x": ("feature",), "covariate_x": ("covariate",)}.get(name, ())
        variables[name] = ("lam", *inner, "target")[: values.ndim], values
    coordinates: dict[str, Any] = {"lam": np.array(lams, float), "feature": features}
    if targets is not None:
        coordinates["target"] = targets
    if model.names is not None:
        labels = np.array([str(model.names[j]) for j in features], object)
        coordinates["feature_name"] = "feature", labels
    usage, width = model.matrix.usage, model.matrix.shape[1] // model.run
    attributes = {**stamp("path"), "method": method, "tol": tol, "columns": width}
    attributes |= {"products": usage.products, "bytes_read": usage.bytes_read, "seconds": seconds}
    if not along["converged"].all():
        attributes["warning"] = (
            f"{np.count_nonzero(~along['converged'])} of the path's {along['gap'].size} points are "
            f"not certified to tol={tol:g}, with gaps up to {along['gap'].max():.1e}"
        )
    dataset = xarray.Dataset(variables, coordinates, attributes)
    variants = model.cohort and model.cohort.described(features, features)
    return described(dataset, model.loss.name, model.classes, model.covariate_names, variants)
