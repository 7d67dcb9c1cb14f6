"""Estimators for scikit-learn: replacements for its Lassos and elastic nets, and classifiers.

They also fit and predict on Dask arrays, Zarr arrays and stores. `tol` is the certified relative
gap. `precompute`, `copy_X`, `selection`, `random_state`, `n_jobs` and `verbose` are accepted and
change nothing: X is never modified, and the solver makes those choices itself. Cross-validation
also leaves the limit on iterations to the solver.
"""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        "l1dist.estimators needs scikit-learn: install the extra `sklearn`"
    ) from error

from l1dist.estimators._blocks import GroupLasso, MultiTaskLasso
from l1dist.estimators._classification import LogisticLasso, LogisticLassoCV
from l1dist.estimators._regression import ElasticNet, ElasticNetCV, Lasso, LassoCV

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LogisticLasso",
    "LogisticLassoCV",
    "MultiTaskLasso",
]
