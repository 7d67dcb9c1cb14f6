"""`lasso_path`."""

import time
from typing import TYPE_CHECKING, Unpack

import numpy as np

from l1dist._api.keywords import Keywords
from l1dist._api.public import public
from l1dist._api.signatures import PathKeywords
from l1dist._core.model import share_baselines
from l1dist._core.path import assemble, tabulate
from l1dist._paths.fan_out import paths_for
from l1dist._paths.grids import checked_lams, falling_grid
from l1dist._paths.solver import make_models, solver_for
from l1dist._typing import MatrixLike, VectorLike

if TYPE_CHECKING:
    import xarray


@public(PathKeywords)
def lasso_path(
    A: MatrixLike,
    b: VectorLike | None = None,
    lams: VectorLike | None = None,
    *,
    n_lams: int = 100,
    lam_min_ratio: float = 0.01,
    max_nonzero: int | None = None,
    fan_out: bool | str = "auto",
    **keywords: Unpack[PathKeywords],
) -> "xarray.Dataset":
    """Minimise ½‖Ax − b‖² + λ·Σ wⱼ|xⱼ| at each λ of a grid, and certify every point.

    Only `max_nonzero` cuts the path short. A point that `max_time` (for the whole path), `max_iter`
    (for each λ) or a callback left uncertified is there, with `converged` false and a warning.

    Parameters
    ----------
    A
        As for `lasso`.
    b : array_like, shape (m,) or (m, k)
        Several columns are several targets, on one grid; each has its own path unless `joint`.
    lams : array_like
        The grid, reported in the order given. By default `n_lams` values, geometric from
        `lambda_max` (the largest over the targets) down to `lam_min_ratio` times that.
    n_lams : int
    lam_min_ratio : float
    max_nonzero : int
        End the path before the first λ at which some target has more nonzeros than this.
    fan_out : bool or "auto"
        True runs targets and stretches of the path as Dask tasks, each with its own scans; False
        lets them share scans. "auto" fans out many paths of an array to a larger cluster.
    **keywords

    Returns
    -------
    xarray.Dataset
        `x(lam, feature)`, and `gap`, `objective`, `residual_norm`, `nnz`, `intercept` and
        `converged` along `lam`. `feature` holds just the columns that are nonzero somewhere.
        Several targets add the last dimension, `target`.

    Examples
    --------
    >>> import numpy as np, l1dist
    >>> path = l1dist.lasso_path(np.eye(3), [3.0, 0.5, -2.0], [2.5, 1.0])
    >>> path.feature.values, path.x.values.round(9)
    (array([0, 2]), array([[ 0.5,  0. ],
           [ 2. , -1. ]]))
    """
    grid = falling_grid(n_lams, lam_min_ratio) if lams is None else checked_lams(lams)
    options = Keywords(**keywords)
    with solver_for(
        A, b, options, fan_out, several_targets=True, max_nonzero=max_nonzero
    ) as solver:
        inputs, controls = solver.inputs, solver.controls
        first, *others = inputs.separate_targets
        specs = [solver.spec(first)]
        specs += [specs[0]._replace(b=target) for target in others]
        models = make_models(inputs, specs)
        paths = paths_for(solver, specs, models)
        paths.begin(grid.size)
        if lams is None:
            share_baselines(models)
            grid = grid * max(model.lambda_max() for model in models)
        order = np.argsort(-grid, kind="stable")
        found = paths.advance(grid[order], grid.size)
        order = order[: len(found[0].points)]
        grid, back = grid[np.sort(order)], np.argsort(order)
        tables = [
            tabulate(model, [each.points[k] for k in back], [each.certificates[k] for k in back])
            for model, each in zip(models, found, strict=True)
        ]
    targets = (inputs.target_names or list(range(inputs.b.shape[1]))) if inputs.b.ndim > 1 else None
    seconds = time.perf_counter() - controls.started
    return assemble(
        models[0], grid, tables, targets, tol=controls.tol, method=found[0].method, seconds=seconds
    )
