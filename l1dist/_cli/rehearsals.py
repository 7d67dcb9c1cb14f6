"""Small problems that between them reach the kernels which most users need."""

import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import l1dist
from l1dist._typing import Array


def _problem(m: int, n: int, dtype: Any = float) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    A = (1 + random.standard_normal((m, n))).astype(dtype)
    return A, A[:, : min(m, n) // 2].sum(axis=1) + random.standard_normal(m)


def _lassos(A: Any, b: Array) -> None:
    weights = np.linspace(1, 2, b.size)
    l1dist.lasso(A, b, lam_ratio=0.01, client=False)
    l1dist.lasso(A, b, lam_ratio=0.002, fit_intercept=True, client=False)
    l1dist.lasso(A, b, lam_ratio=0.01, fit_intercept=True, sample_weight=weights, client=False)
    l1dist.lasso(A, b > b.mean(), lam_ratio=0.1, loss="logistic", fit_intercept=True, client=False)
    l1dist.select(A, b, "cv", n_lams=8, cv=2, fit_intercept=True, standardize=True, client=False)


def _dense() -> None:
    shapes = (60, 8), (2100, 400), (400, 2100)
    for shape, dtype, order in product(shapes, (np.float64, np.float32), "CF"):
        A, b = _problem(*shape, dtype)
        _lassos(np.asarray(A, order=order), b)  # type: ignore[call-overload]


def _sparse() -> None:
    for shape, dtype in product(((3000, 100), (1000, 3000)), (np.float64, np.float32)):
        A, b = _problem(*shape, dtype)
        for form in scipy.sparse.csr_array, scipy.sparse.csc_array:
            _lassos(form(A * (A > 3)), b)


def _stores() -> None:
    A, b = _problem(300, 3000)
    sources = A, A.astype(np.float32), A.astype(np.int8), scipy.sparse.csc_array(A * (A > 3))
    with tempfile.TemporaryDirectory() as folder:
        for number, source in enumerate(sources):
            _lassos(l1dist.ingest(source, Path(folder) / f"{number}.zarr", client=False), b)


def _other_problems() -> None:
    A, b = _problem(40, 100)
    l1dist.basis_pursuit(A, b)
    l1dist.bpdn(l1dist.problems.recovery(m=60, n=200, k=5).A, np.ones(60), 1.0, method="spgl1")
    l1dist.constrained_lasso(A, b, 5.0)
    l1dist.nnls(A, b)
    l1dist.nnls(np.vstack([A[:, :6], np.full(6, 1e12)]), np.append(b, 1e12))  # the exact finish
    l1dist.homotopy(A, b)
    l1dist.omp(A, b, n_nonzero=5)
    l1dist.l1l1(A, b, 1.0)
    l1dist.fused_lasso(b, 1.0)


def _blocks() -> None:
    for m, n in (60, 8), (6000, 40), (100, 2100):
        A, b = _problem(m, n)
        for matrix in A, np.asfortranarray(A), scipy.sparse.csr_array(A * (A > 3)):
            l1dist.lasso(matrix, b, lam_ratio=0.01, feature_groups=np.arange(n) // 4, client=False)
            l1dist.lasso(matrix, A[:, :5] + 1, lam_ratio=0.01, joint=True, client=False)
    l1dist.bpdn(l1dist.operators.PartialFourier(256, np.arange(60)), 1j * b[:60], 1.0)


def _genotypes() -> None:
    random, people, variants = np.random.default_rng(0), 400, 3000
    b = random.standard_normal(people)
    with tempfile.TemporaryDirectory() as folder:
        bed = Path(folder) / "cohort.bed"
        bed.write_bytes(b"\x6c\x1b\x01" + random.bytes(variants * people // 4))
        bed.with_suffix(".fam").write_text("".join(f"f {i} 0 0 0 -9\n" for i in range(people)))
        bed.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j} A C\n" for j in range(variants)))
        _lassos(bed, b)


def _graphs() -> None:
    graph = l1dist.Graph(scipy.sparse.csr_array(_problem(200, 200)[0] > 3).astype(float))
    forms: list[dict[str, float]] = [{}, {"lam": 1e-3}, {"eps": 1e-3}]
    for seeds, form in product(([0], list(range(20))), forms):
        l1dist.pagerank(graph, seeds, client=False, **form)  # type: ignore[arg-type]


REHEARSALS: dict[str, Callable[[], None]] = {
    "dense arrays": _dense,
    "sparse matrices": _sparse,
    "stores": _stores,
    "genotypes": _genotypes,
    "groups, joint targets and complex data": _blocks,
    "other problems": _other_problems,
    "graphs": _graphs,
}
