"""Sparse approximate inverses."""

import warnings
from contextlib import closing
from typing import Unpack

import numpy as np
import scipy.sparse

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import public
from l1dist._api.signatures import InverseKeywords
from l1dist._api.sources import sparse_copy
from l1dist._errors import ConvergenceWarning
from l1dist._execution.cluster import connected
from l1dist._execution.runners import Job, make_runner
from l1dist._execution.threads import even_slices, pinned_threads, serial_blas
from l1dist._typing import MatrixLike
from l1dist.methods._papers.pursuit.inverse import Inverted, inverse_columns

_TASKS_PER_SLOT = 4


@public(InverseKeywords)
def spai(
    A: MatrixLike, lam: float, **keywords: Unpack[InverseKeywords]
) -> "scipy.sparse.csc_array":
    """A sparse M with AM ≈ I: column j minimises ½‖Az − eⱼ‖² + λ‖z‖₁.

    Each column is certified to `tol`, or there is a warning. The columns are shared among the
    workers of the current or the named Dask client, each of which gets all the nonzeros of A.

    Parameters
    ----------
    A
        As for `lasso`; m x n, and usually square and sparse.
    lam : float
        λ > 0, in the units of A's entries. Column j is zero if row j has no entry above λ in size,
        so scale the rows first if they differ widely.
    **keywords

    Returns
    -------
    scipy.sparse.csc_array, shape (n, m)

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> l1dist.spai(np.diag([1.0, 2.0]), 0.1).toarray().round(9)
    array([[0.9  , 0.   ],
           [0.   , 0.475]])
    """
    lam, options = checks.number("lam", lam, positive=True), Keywords(**keywords)
    tol, matrix = options.controls().tol, sparse_copy(A, options.client, options.storage_options)
    m, n = matrix.shape
    if not m * n:
        return scipy.sparse.csc_array((n, m))

    def plan(slots: int) -> list[Job]:
        parts = even_slices(m, _TASKS_PER_SLOT * slots)
        return [Job(k % slots, (range(m)[part],)) for k, part in enumerate(parts)]

    # The solves are too small to release the GIL for long, so threads would only contend.
    with connected(options.client) as client, closing(make_runner(client)) as runner:
        shared = Inverted(matrix, matrix.tocsr(), lam)
        with pinned_threads(1), serial_blas():
            parts = runner.run("spai", inverse_columns, plan, shared)
    points, gaps = zip(*(solved for part in parts for solved in part), strict=True)
    if max(gaps) > tol:
        warnings.warn(
            f"{sum(gap > tol for gap in gaps)} of the {m} columns are not certified to "
            f"tol={tol:g}, with gaps up to {max(gaps):.1e}",
            ConvergenceWarning,
            stacklevel=3,
        )
    rows, values = (np.concatenate(field) for field in zip(*points, strict=True))
    starts = np.cumsum([0, *(point.columns.size for point in points)])
    return scipy.sparse.csc_array((values, rows, starts), shape=(n, m)).sorted_indices()
