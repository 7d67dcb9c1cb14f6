"""Certified sparse solutions of Ax ≈ b, from an array to a Zarr store on a Dask cluster."""

from importlib import import_module
from typing import Any

from l1dist._errors import ClusterError, ConvergenceWarning, InputError, StoreError

__version__ = "0.1.0"

# Names load on first use, so that `import l1dist` and `l1dist --help` cost no NumPy, Numba or Dask.
_HOMES: dict[str, str] = {
    "GapKind": "_core.problem",
    "PageRankResult": "_pagerank",
    "Result": "_core.result",
    "Status": "_core.result",
    "basis_pursuit": "_api.constrained",
    "bpdn": "_api.constrained",
    "constrained_lasso": "_api.constrained",
    "ingest": "_api.ingestion",
    "lambda_max": "_api.penalised",
    "lasso": "_api.penalised",
    "pagerank": "_pagerank",
    "SequentialCS": "_api.pursuit",
    "fused_lasso": "_api.generalized",
    "generalized_lasso": "_api.generalized",
    "homotopy": "_api.homotopy",
    "l1l1": "_api.robust",
    "lasso_path": "_paths.api",
    "nnls": "_api.nnls",
    "omp": "_api.greedy",
    "reweighted_bp": "_api.pursuit",
    "select": "_paths.selection",
    "spai": "_api.spai",
    "sweep": "_sweeps",
    "trend_filter": "_api.generalized",
    "spread": "_api.ingestion",
}
_SUBMODULES: tuple[str, ...] = ("estimators", "methods", "operators", "plot", "problems")

__all__ = ["ClusterError", "ConvergenceWarning", "InputError", "StoreError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"l1dist.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'l1dist' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"l1dist.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
