"""`l1dist sweep`."""

from collections import Counter

import click

from l1dist._cli.common import (
    cluster_options,
    json_option,
    print_json,
    progress_option,
    say,
    storage_option,
)


@click.command()
@click.argument("spec", metavar="SPEC.toml")
@click.option("--out", required=True, metavar="CUBE.zarr", help="The cube to write, or to resume.")
@click.option("--quick", is_flag=True, help="Apply the specification's [quick] table.")
@click.option("--repeats", type=click.IntRange(1), help="In place of the specification's.")
@click.option("--retry-failed", is_flag=True, help="Run again the cells that gave no answer.")
@cluster_options
@storage_option
@progress_option
@json_option
def sweep(
    spec: str,
    out: str,
    quick: bool,
    repeats: int | None,
    retry_failed: bool,
    workers: int | None,
    scheduler: str | None,
    storage_options: dict[str, object] | None,
    progress: bool,
    as_json: bool,
) -> int:
    """Run a grid of problems and methods into a cube.

    By default it starts a worker for each core. Run it again to resume. The exit status is 1 if
    any cell is not solved.
    """
    from l1dist import _sweeps
    from l1dist._execution.threads import thread_count

    cube = _sweeps.sweep(
        spec,
        out,
        client=scheduler,
        workers=workers or (None if scheduler else thread_count()),
        quick=quick,
        repeats=repeats,
        retry_failed=retry_failed,
        progress=progress,
        storage_options=storage_options,
    )
    statuses, solved = Counter(cube.status.values.flat), cube.solved.values
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    say(f"{out}: {solved.sum()} of {solved.size} cells solved ({counts})")
    for message, count in Counter(cube.message.values[~solved]).most_common(3):
        say(f"  {count} x {message}")
    if as_json:
        totals = {"cells": solved.size, "solved": solved.sum(), "statuses": statuses}
        print_json({"out": out, "sizes": dict(cube.sizes), **totals})
    return 0 if solved.all() else 1
