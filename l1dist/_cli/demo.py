"""`l1dist demo`."""

import tempfile

import click

import l1dist
from l1dist._cli.common import cluster, progress_option, say
from l1dist._cli.solve import show

_ROWS, _COLUMNS, _SPIKES = 400, 50_000, 10


@click.command()
@click.option("--workers", type=click.IntRange(1), default=2, help="Dask workers to start.")
@progress_option
def demo(workers: int, progress: bool) -> int:
    """Make a wide problem, store it, and solve it on a Dask cluster."""
    import numpy as np

    say(f"Hiding {_SPIKES} spikes among {_COLUMNS:,} unknowns, with {_ROWS} noisy measurements ...")
    random = np.random.default_rng(0)
    A = random.standard_normal((_COLUMNS, _ROWS)).T / np.sqrt(_ROWS)
    spikes = random.choice(_COLUMNS, _SPIKES, replace=False)
    b = A[:, spikes] @ random.choice([-1.0, 1.0], _SPIKES) + 1e-3 * random.standard_normal(_ROWS)
    with tempfile.TemporaryDirectory() as folder:
        say(f"Writing the {A.nbytes / 1e6:.0f} MB matrix to a Zarr store ...")
        store = l1dist.ingest(A, f"{folder}/demo.zarr", b, progress=progress)
        say(f"Solving on {workers} Dask workers (a first run also compiles) ...")
        with cluster(workers, None) as client:
            result = l1dist.lasso(store, lam_ratio=0.1, client=client, progress=progress)
    show(result)
    found = np.isin(spikes, result.support).sum()
    click.echo(
        f"\nFound {found} of the {_SPIKES} spikes and {result.support.size - found} other columns, "
        f"reading {result.bytes_read / A.nbytes:.0%} of the matrix's bytes.\n"
        f"Certificate: the objective is within a relative gap of {result.gap:.1e} of the minimum."
    )
    return 0 if result.converged else 1
