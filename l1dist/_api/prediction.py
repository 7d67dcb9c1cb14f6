"""Applying a fitted model to new rows."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from l1dist._api import frames
from l1dist._api.cohorts import join
from l1dist._api.fitted import Fitted, fitted
from l1dist._api.labels import check_rows_aligned, naming_entries
from l1dist._api.responses import covariate_columns
from l1dist._api.sources import Source, is_complex, opened, recognise
from l1dist._api.variants import matched
from l1dist._core.block_model import Form
from l1dist._core.result import Result
from l1dist._errors import InputError, non_finite
from l1dist._files.factors import canonical, indicators, report_unseen
from l1dist._files.features import Features, Place
from l1dist._losses import LOSSES
from l1dist._matrices.base import Matrix
from l1dist._typing import Array, Indices, Location, MatrixLike

if TYPE_CHECKING:
    import xarray


def predict(
    model: "Result | xarray.Dataset | Fitted | Location",
    A: MatrixLike,
    covariates: MatrixLike | None = None,
    *,
    client: Any = None,
    storage_options: dict[str, Any] | None = None,
) -> Array:
    """z = Ax + Zγ + intercept; for the logistic loss, the second class's probability 1/(1 + e⁻ᶻ).

    Only those columns of A are read whose coefficients are not zero.
    Columns are matched by name where both the model and A have names, so A may have others, in
    any order. Otherwise A must have the columns that were fitted. A feature named `column=level`
    is made from that column of a frame, and a level that the fit never saw is warned of.

    Genotypes are matched by their variants' IDs and alleles, and flipped where A1 and A2 are
    swapped. One that is not found is warned of, and counts as its mean in the fit. People whom the
    covariates lack get NaN.

    Parameters
    ----------
    model : Result, path, or the path or URL of one that was saved as .zarr or .npz
    A
        As for `lasso`.
    covariates : array_like or frame, shape (m, k)
        Z, if the model was fitted with any. They too are matched by name.
    client, storage_options
        As for `lasso`.

    Returns
    -------
    ndarray, shape (m,)
        For a path (m, lam), or (m, lam, target) if it has several targets.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> result = l1dist.lasso(np.eye(3), [3.0, 0.5, -2.0], 1.0)
    >>> l1dist.predict(result, [[1.0, 7.0, 1.0], [2.0, 7.0, 0.0]]).round(9)
    array([1., 4.])
    """
    found = fitted(model, storage_options)
    check_rows_aligned(A, covariates=covariates)
    if (covariates is None) != (found.covariate_x is None):
        cause = "has covariates, so it needs" if covariates is None else "takes no"
        raise InputError(f"the model {cause} covariates=")
    source = recognise(A, storage_options) if frames.column_names(A) is None else A
    z = of_matrix(found, source, client, storage_options)
    if covariates is None or not (isinstance(source, Source) and source.cohort):
        return LOSSES[found.loss].predict(with_covariates(found, z, covariates))
    joined, everyone = join(source, {"covariates": covariates}), np.full(z.shape, np.nan)
    z = with_covariates(found, z[joined.kept], joined.values["covariates"])
    everyone[joined.kept] = LOSSES[found.loss].predict(z)
    return everyone


def of_matrix(model: Fitted, A: Any, client: Any, storage_options: dict[str, Any] | None) -> Array:
    """Ax + intercept."""
    if isinstance(A, Source) and A.cohort is not None and model.variants is not None:
        model, columns = matched(model, A.cohort.variants)
        return linear_predictor(model, A, columns, client)
    return linear_predictor(model, *_find_columns(model.features, A, storage_options), client)


def with_covariates(model: Fitted, z: Array, covariates: Any) -> Array:
    """z + Zγ."""
    if model.covariate_x is None:
        return z
    given, wanted = frames.column_names(covariates), model.covariate_names
    if given is not None and wanted is not None and given != list(range(len(given))):
        places = {str(name): j for j, name in enumerate(given)}
        if absent := [name for name in wanted if name not in places]:
            raise InputError(f"the model's covariates {absent} are not among those given")
        covariates = frames.as_pandas(covariates, [places[name] for name in wanted])
    Z = covariate_columns(covariates, len(z))[0]
    if Z.shape[1] != len(model.covariate_x):
        raise InputError(f"the model has {len(model.covariate_x)} covariates, not {Z.shape[1]}")
    return z + np.tensordot(Z, model.covariate_x, 1)


def linear_predictor(model: Fitted, source: Source, columns: Indices, client: Any = None) -> Array:
    """z, given the column of `source` that holds each of the model's features."""
    x = model.coefficients.reshape(len(columns), model.intercept.size)
    data = source.data
    with naming_entries(source.row_labels, source.names), np.errstate(all="ignore"):
        if isinstance(data, np.ndarray) or scipy.sparse.issparse(data):
            data = data if getattr(data, "format", "csc") in ("csc", "csr") else data.tocsc()
            z = _product(data, columns, x)
        else:
            with opened(data, client, complex_too=True) as matrix:
                z = _product_of_parts(matrix, columns, x)
    if not np.isfinite(z).all():
        raise InputError("the predictions are not finite in float64; rescale A")
    return z.reshape(len(z), *model.intercept.shape) + model.intercept


def _product(A: Any, columns: Indices, x: Array) -> Array:
    z = np.zeros((A.shape[0], x.shape[1]), complex if is_complex(A) else x.dtype)
    dense = isinstance(A, np.ndarray)
    step = max(1, 2**23 // max(1, A.shape[0]) if dense else len(columns))
    for start in range(0, len(columns), step):
        chosen = columns[start : start + step]
        part = A[:, chosen].astype(complex if is_complex(A) else float, copy=False)
        z += part @ x[start : start + step]
        if not np.isfinite(z).all():
            _refuse_non_finite(part, chosen)
    return z


def _product_of_parts(matrix: Matrix, columns: Indices, x: Array) -> Array:
    """Ax, where either may be complex."""
    if matrix.parts == 1 and not is_complex(x):
        return _gathered_product(matrix, columns, x)
    form = Form(matrix.parts, True, x.shape[1:])
    own = (matrix.parts * columns[:, np.newaxis] + np.arange(matrix.parts)).ravel()
    z = _gathered_product(matrix, own, form.flat_x(x).reshape(own.size, form.channels))
    return form.user_x(z.ravel())


def _gathered_product(matrix: Matrix, columns: Indices, x: Array) -> Array:
    z = np.zeros((matrix.shape[0], x.shape[1]))
    if not matrix.cheap_columns:
        for k, values in enumerate(x.T):
            z[:, k] = matrix.matvec(np.bincount(columns, values, matrix.shape[1]))
        return z
    order = np.argsort(columns)
    step = max(1, int(2**24 // max(1, matrix.column_entries)))
    for part in np.split(order, range(step, len(order), step)) if len(order) else ():
        gathered = matrix.gather(columns[part])
        z += gathered.images(np.ascontiguousarray(x[part].T)).T
        if not np.isfinite(z).all():
            _refuse_non_finite(gathered.dense(), columns[part])
    return z


def _refuse_non_finite(part: Any, columns: Indices) -> None:
    entries = scipy.sparse.coo_array(part)
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        raise non_finite("A", entries.data[k], entries.row[k], columns[entries.col[k]])


def _find_columns(
    features: Features, A: Any, storage_options: dict[str, Any] | None
) -> tuple[Source, Indices]:
    labels = frames.column_names(A)
    if labels is not None:
        named = labels != list(range(len(labels)))
        places = _locate(features, labels if named else None, len(labels))
        return _from_frame(A, places), np.arange(len(places))
    source = recognise(A, storage_options)
    places = _locate(features, source.names, source.data.shape[1])
    if any(place.level is not None for place in places):
        raise InputError("the model has factors; give A as a frame, or with their 0/1 columns")
    return source, np.array([place.column for place in places], np.intp)


def _locate(features: Features, labels: Any, width: int) -> list[Place]:
    if labels is None and width == features.width:
        return [Place(j) for j in features.numbers]
    # An array has no column for the target, as a file without a header may have.
    bare = replace(features, encoding=replace(features.encoding, target=None))
    return bare.locate(labels and list(map(str, labels)), range(width), width)[0]


def _from_frame(frame: Any, places: list[Place]) -> Source:
    """A column for each feature. Nothing else of the frame is converted, or even read."""
    columns = list(dict.fromkeys(place.column for place in places)) or [0]
    chosen = frames.as_pandas(frame, columns)
    at = {column: k for k, column in enumerate(columns)}
    if len(places) == len(columns) and all(place.level is None for place in places):
        return recognise(chosen)
    chosen = chosen.compute() if frames.is_dask_frame(chosen) else chosen
    A, texts = np.empty((len(chosen), len(places)), order="F"), dict[int, list[str]]()
    for k, place in enumerate(places):
        column = chosen.iloc[:, [at[place.column]]]
        if place.level is None:
            A[:, k : k + 1] = frames.dense_entries(column)
            continue
        if place.column not in texts:
            cells = column.iloc[:, 0].to_numpy(object, na_value="").tolist()
            texts[place.column] = [str(cell).strip() for cell in cells]
            if place.levels is not None:
                found = map(canonical, set(texts[place.column]) - {""})
                report_unseen(str(column.columns[0]), found, place.levels)
        A[:, k : k + 1] = indicators(texts[place.column], [place.level], [""])
    names = [chosen.columns[at[place.column]] for place in places]
    return Source(A, names=names, row_labels=chosen.index)
