"""Logistic regression with the 1-norm, for two classes."""

from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.model_selection import check_cv
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.labels import check_rows_aligned
from l1dist._api.public import solve
from l1dist._api.responses import two_classes
from l1dist._api.small import small_lasso
from l1dist._core.penalised import lasso_on
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._losses import LOSSES
from l1dist._paths.elastic_net import cross_validate_alphas
from l1dist._typing import Array
from l1dist.estimators._base import Linear, Validating, parameters, warn_unless_converged


class _Classifier(ClassifierMixin, Linear):
    def _prepare_classes(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Any, Array, float, dict[str, Any]]:
        """As `_prepare`, with y as ±1 and the classes' weights among those of the rows."""
        X, y, total, keywords = self._prepare(X, y, sample_weight, multi_output=False, labels=True)
        try:
            signs, self.classes_ = two_classes(y)
        except InputError as error:
            check_classification_targets(y)
            cause = "y has one class" if np.unique(y).size == 1 else "y has more"
            raise InputError(f"Only binary classification is supported. {cause}: {error}") from None
        if self.class_weight is not None:
            weights = keywords["sample_weight"]
            weights = np.ones(y.size) if weights is None else weights
            if self.class_weight == "balanced":
                masses = np.bincount(signs > 0, weights)
                shares = np.divide(total / 2, masses, out=np.zeros(2), where=masses > 0)
            else:
                shares = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
            keywords["sample_weight"] = weights = weights * shares[1 * (signs > 0)]
            total = float(weights.sum())
        return X, signs, total, {**keywords, "loss": "logistic"}

    def _keep(self, result: Result, total: float) -> Self:
        warn_unless_converged(result)
        self.coef_, self.intercept_ = result.x[np.newaxis], np.array([result.intercept])
        self.n_iter_ = np.array([max(1, result.iterations)])
        self.dual_gap_ = result.gap * result.objective / total
        return self

    def decision_function(self, X: Any) -> Array:
        """The log-odds of the second class."""
        return np.asarray(self._linear_predictor(X))[:, 0]

    def predict(self, X: Any) -> Array:
        """The more probable class."""
        chosen = 1 * (self.decision_function(X) > 0)
        return self.classes_[chosen]

    def predict_proba(self, X: Any) -> Array:
        """A column for each of `classes_`."""
        return LOSSES["logistic"].predict(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, without its underflow."""
        return -np.logaddexp(0, np.outer(self.decision_function(X), [1, -1]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class LogisticLasso(_Classifier):
    """min Σ log(1 + exp(−yᵢ(xᵢᵀw + c)))/m + alpha·‖w‖₁, with y = +1 for the second class.

    `class_weight` is a dict by class, or "balanced". It multiplies the sample weights, whose sum
    stands for m. scikit-learn's C is 1/(m·alpha).

    Attributes
    ----------
    classes_, coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As for scikit-learn's `LogisticRegression`.
    dual_gap_

    Examples
    --------
    >>> from l1dist.estimators import LogisticLasso
    >>> model = LogisticLasso(0.1).fit([[-1], [1]], ["no", "yes"])
    >>> model.predict([[3]]).tolist(), model.predict_proba([[1]]).round(4)
    (['yes'], array([[0.1, 0.9]]))
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        fit_intercept: bool = True,
        class_weight: Any = None,
        max_iter: int = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
    ) -> None:
        self.__dict__.update(parameters(locals()))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """With a store that holds the classes, y may be left out."""
        alpha = checks.number("alpha", self.alpha)
        X, signs, total, keywords = self._prepare_classes(X, y, sample_weight)
        last = getattr(self, "coef_", np.empty(0)) if self.warm_start else np.empty(0)
        x0 = last[0] if last.shape == (1, self.n_features_in_) else None
        if x0 is None and keywords["sample_weight"] is None and type(self.max_iter) is int:
            plain = {name: value for name, value in keywords.items() if name != "sample_weight"}
            x0 = small_lasso(X, signs, total * alpha, **plain)
            if isinstance(x0, Result) and x0.iterations <= self.max_iter:
                return self._keep(x0, total)
        x0 = None if isinstance(x0, Result) else x0
        options = Keywords(x0=x0, max_iter=self.max_iter, **keywords)
        return self._keep(
            solve("lasso", X, signs, options, partial(lasso_on, lam=total * alpha)), total
        )


class LogisticLassoCV(Validating, _Classifier):
    """`LogisticLasso`, with the `alpha` of least deviance in stratified cross-validation.

    `alphas` is the grid, or its length; then it falls to `eps` times its top.

    Attributes
    ----------
    alpha_, alphas_
    deviance_path_ : ndarray, shape (alphas, folds)
        The mean deviance of the held-out rows.
    classes_, coef_, intercept_, n_iter_, dual_gap_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> import numpy as np
    >>> from l1dist.estimators import LogisticLassoCV
    >>> X = np.random.default_rng(0).standard_normal((60, 4))
    >>> int(LogisticLassoCV(alphas=10).fit(X, X[:, 1] > 0).coef_.argmax())
    1
    """

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        class_weight: Any = None,
        tol: float = 1e-6,
        cv: Any = None,
        positive: bool = False,
    ) -> None:
        self.__dict__.update(parameters(locals()))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose `alpha_`, and fit all rows with it. `groups` goes to the splitter."""
        check_rows_aligned(X, y=y, groups=groups)
        X, signs, total, keywords = self._prepare_classes(X, y, sample_weight)
        cv = 5 if self.cv is None else self.cv
        cv = cv if isinstance(cv, Integral) else check_cv(cv)
        found = cross_validate_alphas(
            X, signs, Keywords(**keywords), [1.0], *self._grid(), cv, groups
        )
        self.alpha_, self.alphas_, self.deviance_path_ = (
            found.alpha,
            found.alphas[0],
            found.errors[0],
        )
        return self._keep(found.result, total)
