"""The public function."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from l1dist._api import checks
from l1dist._errors import InputError
from l1dist._execution.cluster import connected, local_cluster
from l1dist._execution.progress import reporting
from l1dist._store.cube import PENDING, writing
from l1dist._store.locations import locate
from l1dist._sweeps.grid import Grid
from l1dist._sweeps.ledger import Ledger
from l1dist._sweeps.spec import load_spec
from l1dist._sweeps.variables import NO_ANSWER

if TYPE_CHECKING:
    import xarray


def sweep(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    quick: bool = False,
    repeats: int | None = None,
    retry_failed: bool = False,
    progress: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xarray.Dataset:
    """Run each method on each problem of a grid, and judge the answers.

    Parameters
    ----------
    spec : path or dict
        A TOML file, or the same as a dict, in which `problem` and `methods` may be callables.
    out : path or URL
        A Zarr cube that receives cells as they finish. If it exists, the sweep resumes.
    client : Dask client, scheduler address or False
        By default the current client; with none, cells run one by one in this process.
    workers : int
        In place of `client`: start so many worker processes on 127.0.0.1 for this sweep.
    quick : bool
        Apply the specification's `[quick]` table.
    repeats : int
        In place of the specification's.
    retry_failed : bool
        On resuming, also run the cells whose status is error, timeout or crashed.
    progress : bool
        Show the share done and the time left on standard error.
    storage_options : dict
        For fsspec, where `out` is a URL.

    Returns
    -------
    xarray.Dataset
        With the grid's dimensions, `method` and `repeat`. A cell that fails has a `status` and
        a `message`, and raises nothing.

    Examples
    --------
    >>> import l1dist
    >>> grid = {"n": 256, "density": [0.02, 0.05]}
    >>> cube = l1dist.sweep({"problem": "nlcgs", "methods": ["auto"], "repeats": 3, "grid": grid})
    >>> dict(cube.sizes), bool(cube.converged.all())
    ({'density': 2, 'method': 1, 'repeat': 3}, True)
    """
    if workers is not None:
        workers = checks.count("workers", workers, 1)
        if client is not None:
            raise InputError("give workers or a client (--workers or --scheduler), not both")
    grid = Grid(load_spec(spec, quick=quick, repeats=repeats))
    with writing(None if out is None else locate(out, storage_options), grid.layout()) as cube:
        to_run = cube.has_status([PENDING, *NO_ANSWER] if retry_failed else [PENDING])
        if to_run.any():
            place = local_cluster(workers, threads_per_worker=1) if workers else connected(client)
            left = int(to_run.sum())
            label = "sweep" if to_run.all() else f"sweep, resumed with {left} cells left"
            with reporting(label, left, progress) as bar, place as connection:
                bar.leave_out(bar.worked)  # the start of the cluster
                _run(Ledger(grid, cube, to_run, bar), connection)
        return cube.dataset()


def _run(ledger: Ledger, client: Any) -> None:
    from l1dist._sweeps.dispatch import OnCluster, run_here

    try:
        if client is None:
            run_here(ledger)
        else:
            OnCluster(ledger, client).run()
    finally:
        ledger.write()
