"""The speed of the sweep itself: two workers against one, and the overhead of tiny cells."""

import resource
import tempfile
import time

import click
import numpy as np

import l1dist
from l1dist._execution.cluster import local_cluster


def timed_sweep(spec, workers):
    """The seconds, on workers that have started and compiled, and the cube."""
    with (
        local_cluster(workers, threads_per_worker=1) as client,
        tempfile.TemporaryDirectory() as at,
    ):
        l1dist.sweep(spec, client=client, repeats=2 * workers)
        started = time.perf_counter()
        cube = l1dist.sweep(spec, f"{at}/cube.zarr", client=client)
        seconds = time.perf_counter() - started
        peak = max(client.run(peak_megabytes).values())
    if not cube.solved.all():
        raise SystemExit(f"cells failed: {set(cube.message.values.flat)}")
    return seconds, cube, peak


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def tiny(seed):
    return np.eye(4), np.random.default_rng(seed).standard_normal(4)


def shrink(A, b, lam):
    return b - b.clip(-lam, lam)


def scaling(repeats):
    grid = {"n": 2048, "family": ["R2", "R3"], "density": [0.025, 0.1]}
    spec = {"problem": "nlcgs", "methods": ["vf-nlcgs", "sparsa"], "repeats": repeats, "grid": grid}
    one, two = (timed_sweep(spec, workers)[0] for workers in (1, 2))
    print(f"{8 * repeats} cells: {one:.1f} s on one worker, {two:.1f} s on two: {one / two:.2f}x")


def overhead(cells):
    """All but the solver's own time counts: generating, judging, sending and writing."""
    for count in (cells // 10, cells):
        grid = {"lam": np.linspace(0.1, 1, 10)}
        spec = {"problem": tiny, "methods": [shrink], "repeats": count // 10, "grid": grid}
        seconds, cube, peak = timed_sweep(spec, 2)
        spare = 1000 * (2 * seconds - float(cube.seconds.sum())) / cube.seconds.size
        print(
            f"{cube.seconds.size:,} cells on two workers: {seconds:.1f} s; overhead "
            f"{spare / 2:.2f} ms a cell, or {spare:.2f} ms of one core; peak memory "
            f"{peak_megabytes():.0f} MB in the driver and {peak:.0f} MB in a worker"
        )


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["scaling", "overhead"]))
@click.option("--repeats", default=30, show_default=True, help="Of the scaling grid.")
@click.option("--cells", default=100_000, show_default=True, type=click.IntRange(100))
def main(parts, repeats, cells):
    if "scaling" in parts or not parts:
        scaling(repeats)
    if "overhead" in parts or not parts:
        overhead(cells)


if __name__ == "__main__":
    main()
