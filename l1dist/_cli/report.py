"""`l1dist report`."""

from pathlib import Path
from typing import Any

import click

from l1dist._cli.common import storage_option
from l1dist._cli.places import Output


@click.command()
@click.argument("cube", metavar="CUBE.zarr")
@click.option("--out", required=True, metavar="REPORT.html", help="The page to write.")
@storage_option
def report(cube: str, out: str, storage_options: dict[str, Any] | None) -> int:
    """Write a sweep's profiles, means, recovery curves and failures as one HTML page."""
    from l1dist._files.outputs import replacing
    from l1dist._store.cube import read_cube
    from l1dist._store.groups import locate
    from l1dist._sweeps.report import page

    output = Output.checked(out, (".html", ".htm"), (), storage_options)
    text = page(read_cube(locate(cube, storage_options)), Path(cube).name)
    with output.writing() as target, replacing(target) as draft:
        draft.write_text(text, encoding="utf-8")
    return 0
