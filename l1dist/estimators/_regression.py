"""Least squares with the 1-norm or the elastic net, as scikit-learn scales them."""

from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.model_selection import check_cv

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_rows_aligned
from l1dist._api.public import solve
from l1dist._api.small import small_lasso
from l1dist._core import lasso
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._paths.elastic_net import cross_validate_alphas
from l1dist.estimators._base import Linear, Validating, parameters, warn_unless_converged


def _ratio(value: Any) -> float:
    ratio = checks.number("l1_ratio", value)
    if ratio > 1:
        raise InputError(f"l1_ratio must be at most 1, not {ratio:g}")
    return ratio


class _Regressor(RegressorMixin, Linear):
    def predict(self, X: Any) -> Any:
        """X @ coef_.T + intercept_: lazily for a Dask array, else as a NumPy array."""
        return self._linear_predictor(X)


class ElasticNet(MultiOutputMixin, _Regressor):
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
        self.__dict__.update(parameters(locals()))

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, check_input: bool = True
    ) -> Self:
        """Fit each column of y. With a store that holds the target, y may be left out."""
        alpha, ratio = checks.number("alpha", self.alpha), _ratio(self.l1_ratio)
        found = None
        if sample_weight is None and not self.warm_start and type(y) is np.ndarray:
            options = {"fit_intercept": self.fit_intercept, "positive": self.positive}
            lam, l2 = y.size * alpha * ratio, y.size * alpha * (1 - ratio)
            found = small_lasso(X, y, lam, l2=l2, tol=self.tol, **options)
        if (
            isinstance(found, Result)
            and type(self.max_iter) is int
            and found.iterations <= self.max_iter
        ):
            self._note_width(found.x.size)
            self.coef_, self.intercept_, self.n_iter_ = found.x, found.intercept, found.iterations
            self.dual_gap_ = np.float64(found.gap * found.objective / y.size)
            return self
        X, y, total, keywords = self._prepare(X, y, sample_weight, multi_output=True)
        targets, starts = (
            y.reshape(len(y), -1).T,
            [found if isinstance(found, np.ndarray) else None] * (y.size // len(y)),
        )
        if self.warm_start and hasattr(self, "coef_"):
            last = np.atleast_2d(self.coef_)
            starts = list(last) if last.shape == (len(targets), self.n_features_in_) else starts
        keywords |= {"l2": total * alpha * (1 - ratio), "max_iter": self.max_iter}
        pose, results = partial(lasso.Lasso, lam=total * alpha * ratio), []
        for target, x0 in zip(targets, starts, strict=True):
            results.append(solve("lasso", X, target, Keywords(x0=x0, **keywords), pose))
            warn_unless_converged(results[-1])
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
        self.__dict__.update(parameters(locals()))


class ElasticNetCV(Validating, _Regressor):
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
        self.__dict__.update(parameters(locals()))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose by cross-validation, and fit all rows. `groups` goes to the splitter."""
        check_rows_aligned(X, y=y, groups=groups)
        ratios = [_ratio(each) for each in np.ravel(self.l1_ratio)]
        X, y, total, keywords = self._prepare(X, y, sample_weight, multi_output=False)
        grid, relative = self._grid()
        cv = 5 if self.cv is None else self.cv
        cv = cv if isinstance(cv, Integral) else check_cv(cv)
        found = cross_validate_alphas(
            X, y, Keywords(**keywords), ratios, grid, relative, cv, groups
        )
        result = found.result
        warn_unless_converged(result)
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
        self.__dict__.update(parameters(locals()))
