"""A fitted model, whatever form it comes in: a `Result`, a path, or the file of either."""

import io
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from l1dist._api.frames import is_a
from l1dist._core.result import Result
from l1dist._errors import InputError, StoreError
from l1dist._files.factors import Encoding
from l1dist._files.features import Features
from l1dist._files.plink import Variants
from l1dist._store.groups import damage_reported, is_url, locate, open_node
from l1dist._store.objects import Objects
from l1dist._store.stamp import check_stamp
from l1dist._typing import Array

_PARTS = (
    "x",
    "intercept",
    "feature",
    "feature_name",
    "lam",
    "target",
    "covariate_x",
    "covariate",
    "classes",
    *Variants._fields[1:],
    "mean_count",
)


@dataclass(frozen=True)
class Fitted:
    """What prediction needs. A path adds the axis `lam`, and several targets one more."""

    features: Features
    coefficients: Array
    """A row for each of `features`."""
    intercept: Array
    lams: Array
    targets: list[str] | None = None
    loss: str = "squared"
    classes: Array | None = None
    covariate_x: Array | None = None
    """A row for each covariate."""
    covariate_names: list[str] | None = None
    variants: Variants | None = None
    variant_means: Array | None = None


def fitted(model: Any, storage_options: dict[str, Any] | None = None) -> Fitted:
    if isinstance(model, Fitted):
        return model
    if isinstance(model, Result):
        parts: dict[str, Any] = {"x": model.x, "intercept": model.intercept, "lam": model.lam}
        parts["feature_name"] = model.feature_names
        parts |= {"covariate_x": model.covariate_x, "classes": model.classes}
        if model.x.ndim > 1:
            parts["target"] = list(model.target_names or range(model.x.shape[1]))
        parts |= model.variants or {}
        names = model.covariate_names
        parts["covariate"] = None if names is None else np.array([*map(str, names)])
        return _from_parts(parts, {"l1dist_kind": "result", "loss": model.loss})
    if is_a(model, "xarray", "Dataset") and {"x", "intercept"} <= set(model):
        ordered = model.transpose("lam", "feature", "covariate", ..., missing_dims="ignore")
        parts = {name: ordered[name].values for name in _PARTS if name in ordered.variables}
        if "lam" not in model.dims:  # a result, or one point of a path
            return _from_parts(parts, model.attrs, feature_axis=0)
        return _from_parts(parts, {"l1dist_kind": "path", **model.attrs})
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"model must be a Result, a path or the file of one, not {type(model).__name__}"
        )
    location = locate(model, storage_options)
    with damage_reported(location):
        parts, attributes = _read(location, storage_options)
        kind = "path" if attributes.get("l1dist_kind") == "path" else "result"
        check_stamp(attributes, kind, location)
        # Zarr reads a lost chunk as NaN, or as zeros.
        finite = np.isfinite(parts["x"]).all() and np.isfinite(parts["intercept"]).all()
        if not finite or (kind == "path" and (np.diff(parts["feature"]) <= 0).any()):
            raise StoreError(f"{location} is damaged: some of its coefficients are lost")
        return _from_parts(parts, attributes)


def _read(location: str, options: dict[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    is_file = (
        location.lower().endswith((".npz", ".csv"))
        if is_url(location)
        else Path(location).is_file()
    )
    if not is_file:
        group = open_node(location, options)
        names = [n for n in _PARTS if n in group] if is_a(group, "zarr", "Group") else []
        return {name: group[name][...] for name in names}, dict(group.attrs)
    content = Objects(location, options).get("")
    if content is None:
        raise InputError(f"there is no model at {location}")
    if not content.startswith(b"PK"):
        raise InputError(f"{location} is no whole model; save one with --out as .zarr or .npz")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
    except zipfile.BadZipFile as error:
        raise StoreError(f"{location} is damaged: {error}") from None
    return arrays, {name: value.item() for name, value in arrays.items() if not value.ndim}


def _from_parts(
    parts: Mapping[str, Any], attributes: Mapping[str, Any], feature_axis: int | None = None
) -> Fitted:
    is_path = attributes.get("l1dist_kind") == "path"
    axis = int(is_path) if feature_axis is None else feature_axis
    x, gamma, covariates = (
        np.moveaxis(parts["x"], axis, 0),
        *map(parts.get, ("covariate_x", "covariate")),
    )
    intercept = np.asarray(parts["intercept"]) + 0.0
    if not (np.isfinite(x).all() and np.isfinite(intercept).all()):
        raise InputError("the model has coefficients that are not finite")
    used = np.flatnonzero(x.any(axis=tuple(range(1, x.ndim))))
    names = parts.get("feature_name")
    names = None if names is None else list(map(str, names))
    features = Features(
        int(attributes["columns"]) if is_path else len(x),
        (parts["feature"][used] if is_path else used).tolist(),
        None if names is None else [names[j] for j in used],
        Encoding.of(attributes),
        None if is_path else names,
    )
    targets = list(map(str, parts["target"])) if np.ndim(parts.get("target", 0)) else None
    named = covariates is not None and covariates.dtype.kind not in "iu"
    variants = means = None
    if "a1" in parts:
        fields = (np.asarray(parts[name])[used] for name in Variants._fields[1:])
        variants, means = (
            Variants(np.array(features.names, object), *fields),
            parts["mean_count"][used],
        )
    return Fitted(
        *(features, x[used], intercept, np.asarray(parts["lam"]), targets),
        loss=str(attributes.get("loss", "squared")),
        classes=parts.get("classes"),
        covariate_x=None if gamma is None else np.moveaxis(gamma, axis, 0),
        covariate_names=[*map(str, covariates)] if named else None,  # type: ignore[arg-type]
        variants=variants,
        variant_means=means,
    )
