"""Regression with a 2-norm on groups of columns, or on the rows of several targets."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import solve
from l1dist._api.small_blocks import block_lasso
from l1dist._core.penalised import lasso_on
from l1dist._errors import InputError
from l1dist._typing import Array
from l1dist.estimators._base import Linear, parameters, warn_unless_converged

_MANY_ROUNDS = 100


class _OnBlocks(RegressorMixin, Linear):
    def _fit(self, X: Any, y: Array, total: float, keywords: dict[str, Any]) -> Self:
        lam, shape = total * checks.number("alpha", self.alpha), (self.n_features_in_, *y.shape[1:])
        last = getattr(self, "coef_", np.empty(0)).T if self.warm_start else np.empty(0)
        x0, result = last if last.shape == shape else None, None
        if keywords.get("sample_weight") is None and x0 is None and self.max_iter >= _MANY_ROUNDS:
            plain = {name: value for name, value in keywords.items() if name != "sample_weight"}
            result = block_lasso(X, y, lam, **plain)
        if result is None:
            options = Keywords(x0=x0, max_iter=self.max_iter, **keywords)
            result = solve("lasso", X, y, options, lambda model: lasso_on(model, lam))
        warn_unless_converged(result)
        self.coef_, self.intercept_ = result.x.T, result.intercept
        self.n_iter_, self.dual_gap_ = (
            max(1, result.iterations),
            result.gap * result.objective / total,
        )
        return self

    def predict(self, X: Any) -> Any:
        """X @ coef_.T + intercept_."""
        return self._linear_predictor(X)


class GroupLasso(_OnBlocks):
    """min ‖y − Xw − c‖²/(2m) + alpha·Σ_g weights_g·‖w_g‖₂.

    `groups` is a label for each column, a list of lists of columns, or a number of consecutive
    columns to a group. `weights` has a value for each group, in the sorted order of the labels or
    that of the lists; by default the square root of its size.

    Attributes
    ----------
    coef_, intercept_, n_iter_, dual_gap_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> import numpy as np
    >>> from l1dist.estimators import GroupLasso
    >>> model = GroupLasso(["a", "b", "a"], 1 / 3, weights=[1, 1], fit_intercept=False)
    >>> model.fit(np.eye(3), [3.0, 0.5, 4.0]).coef_.round(6)
    array([2.4, 0. , 3.2])
    """

    def __init__(
        self,
        groups: Any = 1,
        alpha: float = 1.0,
        *,
        weights: Any = None,
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
    ) -> None:
        self.__dict__.update(parameters(locals()))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """With a store that holds the target, y may be left out."""
        X, y, total, keywords = self._prepare(X, y, sample_weight, multi_output=False)
        groups = {"feature_groups": self._labels(), "penalty_weights": self.weights}
        return self._fit(X, y, total, keywords | groups)

    def _labels(self) -> Any:
        groups, width = 1 if self.groups is None else self.groups, self.n_features_in_
        if isinstance(groups, Integral):
            return np.arange(width) // checks.count("groups", groups, 1)
        flat = isinstance(groups, np.ndarray) and groups.ndim == 1 and groups.dtype != object
        if flat or not np.iterable(groups) or not any(np.ndim(group) for group in groups):
            return groups
        columns = np.concatenate([np.ravel(group) for group in groups])
        if sorted(columns.tolist()) != list(range(width)):
            raise InputError(f"groups must list each of the {width} columns once")
        sizes = [*map(np.size, groups)]
        return np.repeat(np.arange(len(sizes)), sizes)[np.argsort(columns)]


class MultiTaskLasso(_OnBlocks):
    """min ‖Y − XW − c‖_F²/(2m) + alpha·Σⱼ ‖row j of W‖₂, as scikit-learn's.

    Attributes
    ----------
    coef_ : ndarray, shape (targets, features)
    intercept_, n_iter_, dual_gap_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> import numpy as np
    >>> from l1dist.estimators import MultiTaskLasso
    >>> model = MultiTaskLasso(0.5, fit_intercept=False).fit(np.eye(2), [[3, 4], [0.5, 0]])
    >>> model.coef_.round(6)
    array([[2.4, 0. ],
           [3.2, 0. ]])
    """

    positive = False

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.__dict__.update(parameters(locals()))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """y has a column for each target."""
        X, y, total, keywords = self._prepare(X, y, sample_weight, multi_output=True)
        if y.ndim != 2:
            raise InputError("For mono-task outputs, use Lasso")
        return self._fit(X, y, total, keywords | {"joint": True})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags
