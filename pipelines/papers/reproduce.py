"""Run the papers' experiments, and print our figures beside theirs as Markdown.

    python -m pipelines.papers.reproduce nlcgs bcda --out results

With no names it runs them all. Each leaves a cube and a report; run it again to resume.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import click

import l1dist
from l1dist._execution.threads import thread_count
from l1dist._sweeps.report import page
from l1dist._sweeps.variables import NO_ANSWER
from pipelines.papers.tables import TABLES

PAPERS = Path(__file__).with_name("specs")


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--workers", type=click.IntRange(0), help="One a core by default; 0 for this process."
)
@click.option("--repeats", type=click.IntRange(1), help="In place of each specification's.")
@click.option("--quick", is_flag=True, help="Tiny sizes, which show only that it runs.")
@click.option("--retry-failed", is_flag=True, help="Run again the cells that gave no answer.")
def main(names, out, workers, repeats, quick, retry_failed):
    out.mkdir(parents=True, exist_ok=True)
    workers = thread_count() if workers is None else workers or None
    unanswered = 0
    for name in names or TABLES:
        stem = name + "-quick" * quick + (f"-{repeats}" if repeats else "")
        started = time.monotonic()
        try:
            cube = l1dist.sweep(
                PAPERS / f"{name}.toml",
                out / f"{stem}.zarr",
                workers=workers,
                quick=quick,
                repeats=repeats,
                retry_failed=retry_failed,
                progress=True,
            )
        except l1dist.InputError as error:
            raise click.ClickException(f"{name}: {error}") from None
        click.echo(f"{name}: {time.monotonic() - started:.0f} s", err=True)
        (out / f"{stem}.html").write_text(page(cube, stem), encoding="utf-8")
        print_tables(name, cube, quick)
        unanswered += int(cube.status.isin(NO_ANSWER).sum())
    sys.exit(1 if unanswered else 0)


def print_tables(name, cube, quick):
    statuses = Counter(cube.status.values.flat)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    size = "Quick size, not the paper's. " * quick
    print(f"### {cube.attrs['specification']['title']}\n")
    print(f"{size}Repeats: {cube.sizes['repeat']}. Cells: {counts}.\n")
    for message in set(cube.message.values[cube.status.isin(NO_ANSWER).values]):
        print(f"Failed: {message}\n")
    for table in TABLES[name](cube):
        print(table, flush=True)


if __name__ == "__main__":
    main()
