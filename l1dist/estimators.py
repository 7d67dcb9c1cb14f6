"""Drop-in replacements for scikit-learn's `Lasso`, `ElasticNet`, `LassoCV` and `ElasticNetCV`.

They also fit and predict on Dask arrays, Zarr arrays and stores. `tol` is the certified relative
gap. `precompute`, `copy_X`, `selection`, `random_state`, `n_jobs` and `verbose` are accepted and
change nothing: X is never modified, and the solver makes those choices itself. Cross-validation
also leaves the limit on iterations to the solver.
"""

import os
import warnings
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse

try:
    from sklearn import exceptions
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.model_selection import check_cv
    from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "l1dist.estimators needs scikit-learn: install the extra `sklearn`"
    ) from error

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_rows_aligned
from l1dist._api.public import solve
from l1dist._api.sources import is_a, is_dask_array, opened, recognise
from l1dist._core import lasso
from l1dist._core.result import Result
from l1dist._errors import ConvergenceWarning, InputError
from l1dist._paths.elastic_net import cross_validate_alphas
from l1dist._paths.grids import falling_grid
from l1dist._typing import Array

__all__ = ["ElasticNet", "ElasticNetCV", "Lasso", "LassoCV"]

_CHECKS = {"accept_sparse": ["csc", "csr"], "dtype": "numeric"}
_SPARSE = (scipy.sparse.csr_matrix, scipy.sparse.csc_matrix)
_PLAIN = (np.ndarray, *_SPARSE, scipy.sparse.csr_array, scipy.sparse.csc_array)


class _Unconverged(ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter for either library's warning."""


def _is_out_of_core(X: Any) -> bool:
    return isinstance(X, str | os.PathLike) or is_dask_array(X) or is_a(X, "zarr", "Array")


def _needs_no_validation(X: Any, y: Any) -> bool:
    """Whether scikit-learn's checks, which cost more than a small fit, would change nothing."""
    if type(X) not in _PLAIN or type(y) is not np.ndarray or X.ndim != 2 or 0 in X.shape:
        return False
    return y.shape == X.shape[:1] and X.dtype.kind in "fiu" and y.dtype.kind in "fiu"


def _warn_unless_converged(result: Result) -> None:
    if not result.converged:
        warnings.warn(result.message, _Unconverged, stacklevel=3)


def _ratio(value: Any) -> float:
    ratio = checks.number("l1_ratio", value)
    if ratio > 1:
        raise InputError(f"l1_ratio must be at most 1, not {ratio:g}")
    return ratio


class _Linear(RegressorMixin, BaseEstimator):
    coef_: Array
    intercept_: Any
    n_iter_: Any
    dual_gap_: Any

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any, *, multi_output: bool
    ) -> tuple[Any, Array, float, dict[str, Any]]:
        """X, y, the total weight by which scikit-learn divides its loss, and l1dist's keywords."""
        check_rows_aligned(X, y=y, sample_weight=sample_weight)
        if _needs_no_validation(X, y):
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
        elif _is_out_of_core(X):
            source = recognise(X)
            if y is None and source.b is None:
                raise InputError("y is missing; it may be left out only where a store holds it")
            y = checks.floats("y", source.b if y is None else y)
            y = y if multi_output else column_or_1d(y, warn=True)
            self.n_features_in_ = source.data.shape[1]
            self.__dict__.pop("feature_names_in_", None)
            if source.names is not None:
                self.feature_names_in_ = np.array(source.names, object)
        else:
            # The solver's first pass finds entries that are not finite.
            options = {"multi_output": multi_output, "y_numeric": True, "ensure_all_finite": False}
            X, y = validate_data(self, X, y, **options, **_CHECKS)
        weights = None
        if sample_weight is not None:
            weights = Keywords(sample_weight=sample_weight).row_weights(len(y))
        keywords = {"fit_intercept": self.fit_intercept, "positive": self.positive, "tol": self.tol}
        keywords |= {"sample_weight": weights}
        return X, y, len(y) if weights is None else float(weights.sum()), keywords

    def predict(self, X: Any) -> Any:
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
        if is_dask_array(X) and isinstance(X._meta, np.ndarray):
            return X @ self.coef_.T + self.intercept_
        with opened(source.data, None) as matrix:
            images = np.array([matrix.matvec(x) for x in np.atleast_2d(self.coef_)]).T
        return (images if self.coef_.ndim > 1 else images[:, 0]) + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class ElasticNet(MultiOutputMixin, _Linear):
    """min ‖y − Xw‖²/(2m) + alpha·l1_ratio·‖w‖₁ + ½·alpha·(1 − l1_ratio)·‖w‖².

    Attributes
    ----------
    coef_, sparse_coef_, intercept_, n_iter_, dual_gap_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from l1dist.estimators import ElasticNet
    >>> ElasticNet(0.1, l1_ratio=1.0).fit([[0], [1], [2]], [0, 1, 2]).coef_.round(6)
    array([0.85])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = 1000,
        copy_X: bool = True,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.__dict__.update(_parameters(locals()))

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, check_input: bool = True
    ) -> Self:
        """Fit each column of y. With a store that holds the target, y may be left out."""
        alpha, ratio = checks.number("alpha", self.alpha), _ratio(self.l1_ratio)
        X, y, total, keywords = self._prepare(X, y, sample_weight, multi_output=True)
        targets, starts = y.reshape(len(y), -1).T, [None] * (y.size // len(y))
        if self.warm_start and hasattr(self, "coef_"):
            last = np.atleast_2d(self.coef_)
            starts = list(last) if last.shape == (len(targets), self.n_features_in_) else starts
        keywords |= {"l2": total * alpha * (1 - ratio), "max_iter": self.max_iter}
        pose, results = partial(lasso.Lasso, lam=total * alpha * ratio), []
        for target, x0 in zip(targets, starts, strict=True):
            results.append(solve("lasso", X, target, Keywords(x0=x0, **keywords), pose))
            _warn_unless_converged(results[-1])
        intercepts = [each.intercept for each in results]
        self.intercept_ = (
            np.array(intercepts) if y.ndim > 1 and self.fit_intercept else intercepts[0]
        )
        iterations = [max(1, each.iterations) for each in results]
        gaps = np.array([each.gap * each.objective / total for each in results])
        if len(results) > 1:
            self.coef_, self.n_iter_ = np.array([each.x for each in results]), iterations
            self.dual_gap_ = gaps
        else:
            self.coef_, self.n_iter_, self.dual_gap_ = results[0].x, iterations[0], gaps[0]
        return self

    @property
    def sparse_coef_(self) -> Any:
        return scipy.sparse.csr_matrix(self.coef_)


class Lasso(ElasticNet):
    """min ‖y − Xw‖²/(2m) + alpha·‖w‖₁, with the attributes of `ElasticNet`.

    Examples
    --------
    >>> from l1dist.estimators import Lasso
    >>> Lasso(0.1).fit([[0], [1], [2]], [0, 1, 2]).predict([[3]]).round(6)
    array([2.7])
    """

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.__dict__.update(_parameters(locals()))


class ElasticNetCV(_Linear):
    """The elastic net, with the `alpha` and `l1_ratio` of least error in cross-validation.

    `l1_ratio` is a number or a list of them. `alphas` is the grid, or its length (as is
    `n_alphas`); then it falls to `eps` times its top, which differs for each ratio.

    Attributes
    ----------
    alpha_, l1_ratio_, alphas_, mse_path_, coef_, intercept_, n_iter_, dual_gap_, n_features_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> from l1dist.estimators import ElasticNetCV
    >>> X = np.random.default_rng(0).standard_normal((30, 4))
    >>> ElasticNetCV(l1_ratio=[0.1, 1.0]).fit(X, 2 * X[:, 1]).l1_ratio_
    1.0
    """

    # The splitter asks for `groups`, if anything does.
    __metadata_request__fit: ClassVar[dict[str, str]] = {"groups": UNUSED}

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        n_alphas: int | None = None,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-6,
        cv: Any = None,
        copy_X: bool = True,
        verbose: Any = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.__dict__.update(_parameters(locals()))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose by cross-validation, and fit all rows. `groups` goes to the splitter."""
        check_rows_aligned(X, y=y, groups=groups)
        ratios = [_ratio(each) for each in np.ravel(self.l1_ratio)]
        X, y, total, keywords = self._prepare(X, y, sample_weight, multi_output=False)
        relative = self.alphas is None or isinstance(self.alphas, Integral)
        if relative:
            count = checks.count("alphas", self.n_alphas or self.alphas or 100, 1)
            eps = checks.number("eps", self.eps, positive=True)
            grid = falling_grid(count, min(eps, 1 / eps)) * max(1.0, eps)
        else:
            grid = np.sort(checks.floats("alphas", self.alphas))[::-1]
        cv = 5 if self.cv is None else self.cv
        cv = cv if isinstance(cv, Integral) else check_cv(cv)
        found = cross_validate_alphas(
            X, y, Keywords(**keywords), ratios, grid, relative, cv, groups
        )
        result = found.result
        _warn_unless_converged(result)
        self.alphas_ = found.alphas if relative and len(ratios) > 1 else found.alphas[0]
        self.mse_path_, self.alpha_ = np.squeeze(found.errors), found.alpha
        if "l1_ratio" in vars(self):
            self.l1_ratio_ = found.ratio
        self.coef_, self.intercept_ = result.x, result.intercept
        self.n_iter_, self.dual_gap_ = (
            max(1, result.iterations),
            result.gap * result.objective / total,
        )
        return self

    def get_metadata_routing(self) -> Any:
        """`fit` passes on what its splitter asks for."""
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=check_cv(self.cv), method_mapping=to_split)


class LassoCV(ElasticNetCV):
    """The Lasso, with the `alpha` of least mean squared error in cross-validation.

    `alphas` is the grid, or its length (as is `n_alphas`); then it falls to `eps` times its top.

    Attributes
    ----------
    alpha_, alphas_, mse_path_, coef_, intercept_, n_iter_, dual_gap_, n_features_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> from l1dist.estimators import LassoCV
    >>> X = np.random.default_rng(0).standard_normal((30, 4))
    >>> LassoCV().fit(X, 2 * X[:, 1]).coef_.round(1)
    array([0., 2., 0., 0.])
    """

    l1_ratio = 1.0

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        n_alphas: int | None = None,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-6,
        copy_X: bool = True,
        cv: Any = None,
        verbose: Any = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.__dict__.update(_parameters(locals()))


def _parameters(arguments: dict[str, Any]) -> dict[str, Any]:
    """A constructor's arguments, which scikit-learn wants stored as they are."""
    return {name: value for name, value in arguments.items() if name != "self"}
