"""What the estimators share: their input, their predictions and their warnings."""

import os
import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from l1dist._api import checks
from l1dist._api.cohorts import join
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_rows_aligned
from l1dist._api.sources import is_a, is_dask_array, opened, recognise
from l1dist._core.result import Result
from l1dist._errors import ConvergenceWarning, InputError
from l1dist._paths.grids import falling_grid
from l1dist._store.plink_files import plink_paths
from l1dist._typing import Array

_CHECKS = {"accept_sparse": ["csc", "csr"], "dtype": "numeric"}
_SPARSE = (scipy.sparse.csr_matrix, scipy.sparse.csc_matrix)
_PLAIN = (np.ndarray, *_SPARSE, scipy.sparse.csr_array, scipy.sparse.csc_array)


class _Unconverged(ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter for either library's warning."""


def _is_out_of_core(X: Any) -> bool:
    named = isinstance(X, str | os.PathLike) or bool(plink_paths(X))
    return named or is_dask_array(X) or is_a(X, "zarr", "Array")


def _needs_no_validation(X: Any, y: Any, multi_output: bool) -> bool:
    """Whether scikit-learn's checks, which cost more than a small fit, would change nothing."""
    if type(X) not in _PLAIN or type(y) is not np.ndarray or X.ndim != 2 or 0 in X.shape:
        return False
    shaped = y.shape[:1] == X.shape[:1] and y.size > 0 and y.ndim <= 1 + multi_output
    return shaped and X.dtype.kind in "fiu" and y.dtype.kind in "fiu"


def warn_unless_converged(result: Result) -> None:
    if not result.converged:
        warnings.warn(result.message, _Unconverged, stacklevel=3)


class Linear(BaseEstimator):
    """What regressors and classifiers share."""

    coef_: Array
    intercept_: Any
    n_iter_: Any
    dual_gap_: Any

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any, *, multi_output: bool, labels: bool = False
    ) -> tuple[Any, Array, float, dict[str, Any]]:
        """X, y, the total weight by which scikit-learn divides its loss, and l1dist's keywords."""
        check_rows_aligned(X, y=y, sample_weight=sample_weight)
        if _needs_no_validation(X, y, multi_output):
            self._note_width(X.shape[1])
        elif _is_out_of_core(X):
            source = recognise(X)
            if y is None and source.b is None:
                raise InputError("y is missing; it may be left out only where a store holds it")
            checks.check_real("X", getattr(source.data, "dtype", float))
            words = source.encoding.classes if y is None and source.encoding and labels else None
            X, y = source, source.b if y is None else y
            if source.cohort is not None:
                self._alleles = source.cohort.variants.a1
                joined = join(source, {"y": y, "sample_weight": sample_weight})
                X, (y, sample_weight) = replace(joined.source, cohort=None), joined.values.values()
            y = y if words is None else np.array(words)[1 * (y == 1)]
            y = np.asarray(y) if labels else checks.floats("y", y)
            y = y if multi_output else column_or_1d(y, warn=True)
            self._note_width(source.data.shape[1])
            if source.names is not None:
                self.feature_names_in_ = np.array(source.names, object)
        else:
            # The solver's first pass finds entries that are not finite.
            options = {
                "multi_output": multi_output,
                "y_numeric": not labels,
                "ensure_all_finite": False,
            }
            X, y = validate_data(self, X, y, **options, **_CHECKS)
        weights = None
        if sample_weight is not None:
            weights = Keywords(sample_weight=sample_weight).row_weights(len(y))
        keywords = {"fit_intercept": self.fit_intercept, "positive": self.positive, "tol": self.tol}
        keywords |= {"sample_weight": weights}
        return X, y, len(y) if weights is None else float(weights.sum()), keywords

    def _note_width(self, width: int) -> None:
        self.n_features_in_ = width
        self.__dict__.pop("feature_names_in_", None)

    def _linear_predictor(self, X: Any) -> Any:
        """X @ coef_.T + intercept_: lazily for a Dask array, else as a NumPy array."""
        check_is_fitted(self)
        if not _is_out_of_core(X):
            return validate_data(self, X, reset=False, **_CHECKS) @ self.coef_.T + self.intercept_
        source = recognise(X)
        if source.data.shape[1] != self.n_features_in_:
            raise InputError(f"X has {source.data.shape[1]} features, not {self.n_features_in_}")
        fitted_names = list(getattr(self, "feature_names_in_", source.names or []))
        if source.names is not None and list(source.names) != fitted_names:
            raise InputError("the store's feature names are not those that were fitted, in order")
        a1 = source.cohort and source.cohort.variants.a1
        if a1 is not None and (a1 != getattr(self, "_alleles", a1)).any():
            raise InputError("the variants count other alleles than in the fit; see l1dist.predict")
        if is_dask_array(X) and isinstance(X._meta, np.ndarray):
            return X @ self.coef_.T + self.intercept_
        with opened(source.data, None) as matrix:
            images = np.array([matrix.matvec(x) for x in np.atleast_2d(self.coef_)]).T
        return (images if self.coef_.ndim > 1 else images[:, 0]) + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class Validating(BaseEstimator):
    """What the estimators that cross-validate share."""

    # The splitter asks for `groups`, if anything does.
    __metadata_request__fit: ClassVar[dict[str, str]] = {"groups": UNUSED}

    def _grid(self) -> tuple[Array, bool]:
        """The falling alphas, and whether they are only shares of the top one."""
        relative = self.alphas is None or isinstance(self.alphas, Integral)
        if relative:
            count = checks.count("alphas", getattr(self, "n_alphas", None) or self.alphas or 100, 1)
            eps = checks.number("eps", self.eps, positive=True)
            grid = falling_grid(count, min(eps, 1 / eps)) * max(1.0, eps)
        else:
            grid = np.sort(checks.floats("alphas", self.alphas))[::-1]
        return grid, relative

    def get_metadata_routing(self) -> Any:
        """`fit` passes on what its splitter asks for."""
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=check_cv(self.cv), method_mapping=to_split)


def parameters(arguments: dict[str, Any]) -> dict[str, Any]:
    """A constructor's arguments, which scikit-learn wants stored as they are."""
    return {name: value for name, value in arguments.items() if name != "self"}
