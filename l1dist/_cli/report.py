"""`l1dist report`."""

from pathlib import Path

import click

from l1dist._cli.common import say


@click.command()
@click.argument("cube", metavar="CUBE.zarr")
@click.option("--out", required=True, metavar="REPORT.html", help="The page to write.")
def report(cube: str, out: str) -> int:
    """Write a sweep's profiles, means, recovery curves and failures as one HTML page."""
    from l1dist._files.outputs import check_output, replacing
    from l1dist._store.cube import read_cube
    from l1dist._sweeps.report import page

    target = check_output(out, (".html", ".htm"))
    text = page(read_cube(cube), Path(cube).name)
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8")
    say(f"wrote {out}")
    return 0
