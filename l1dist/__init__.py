"""Certified sparse solutions of Ax ≈ b, from an array to a Zarr store on a Dask cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from l1dist._errors import ClusterError, ConvergenceWarning, InputError, StoreError

if TYPE_CHECKING:  # the names of _HOMES, for type checkers and editors
    from l1dist import estimators as estimators
    from l1dist import methods as methods
    from l1dist import operators as operators
    from l1dist import plot as plot
    from l1dist import problems as problems
    from l1dist._api.bpdual import bpdual as bpdual
    from l1dist._api.constrained import basis_pursuit as basis_pursuit
    from l1dist._api.constrained import bpdn as bpdn
    from l1dist._api.constrained import constrained_lasso as constrained_lasso
    from l1dist._api.generalized import fused_lasso as fused_lasso
    from l1dist._api.generalized import generalized_lasso as generalized_lasso
    from l1dist._api.generalized import trend_filter as trend_filter
    from l1dist._api.greedy import omp as omp
    from l1dist._api.homotopy import homotopy as homotopy
    from l1dist._api.ingestion import ingest as ingest
    from l1dist._api.ingestion import spread as spread
    from l1dist._api.nnls import nnls as nnls
    from l1dist._api.penalised import lambda_max as lambda_max
    from l1dist._api.penalised import lasso as lasso
    from l1dist._api.prediction import predict as predict
    from l1dist._api.pursuit import SequentialCS as SequentialCS
    from l1dist._api.pursuit import reweighted_bp as reweighted_bp
    from l1dist._api.robust import l1l1 as l1l1
    from l1dist._api.spai import spai as spai
    from l1dist._core.problem import GapKind as GapKind
    from l1dist._core.result import Result as Result
    from l1dist._core.result import Status as Status
    from l1dist._pagerank import Graph as Graph
    from l1dist._pagerank import PageRankResult as PageRankResult
    from l1dist._pagerank import pagerank as pagerank
    from l1dist._paths.api import lasso_path as lasso_path
    from l1dist._paths.selection import select as select
    from l1dist._sweeps import sweep as sweep

__version__ = "0.1.0"

# Names load on first use, so that `import l1dist` and `l1dist --help` cost no NumPy, Numba or Dask.
_HOMES: dict[str, str] = {
    "GapKind": "_core.problem",
    "Graph": "_pagerank",
    "PageRankResult": "_pagerank",
    "Result": "_core.result",
    "SequentialCS": "_api.pursuit",
    "Status": "_core.result",
    "basis_pursuit": "_api.constrained",
    "bpdn": "_api.constrained",
    "bpdual": "_api.bpdual",
    "constrained_lasso": "_api.constrained",
    "fused_lasso": "_api.generalized",
    "generalized_lasso": "_api.generalized",
    "homotopy": "_api.homotopy",
    "ingest": "_api.ingestion",
    "l1l1": "_api.robust",
    "lambda_max": "_api.penalised",
    "lasso": "_api.penalised",
    "lasso_path": "_paths.api",
    "nnls": "_api.nnls",
    "omp": "_api.greedy",
    "pagerank": "_pagerank",
    "predict": "_api.prediction",
    "reweighted_bp": "_api.pursuit",
    "select": "_paths.selection",
    "spai": "_api.spai",
    "spread": "_api.ingestion",
    "sweep": "_sweeps",
    "trend_filter": "_api.generalized",
}
_SUBMODULES: tuple[str, ...] = ("estimators", "methods", "operators", "plot", "problems")

__all__ = ["ClusterError", "ConvergenceWarning", "InputError", "StoreError", *_HOMES]


def _load(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"l1dist.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'l1dist' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"l1dist.{_HOMES[name]}"), name)
    return globals()[name]


if not TYPE_CHECKING:  # or they would take any misspelt name for one
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
