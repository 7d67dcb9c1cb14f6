"""`l1dist ingest`."""

from dataclasses import replace
from typing import Any

import click

from l1dist._cli.common import (
    cluster,
    cluster_options,
    json_option,
    progress_option,
    say,
    storage_option,
)
from l1dist._cli.info import describe
from l1dist._cli.places import fetched
from l1dist._cli.reading import data_options, genotype_options, loss_option, read_options
from l1dist._errors import InputError


@click.command()
@click.argument("data", nargs=-1, required=True, metavar="DATA")
@click.argument("store")
@click.option("--b", "b", metavar="FILE", help="A file for the target, if DATA has none.")
@data_options
@genotype_options
@loss_option
@click.option("--overwrite", is_flag=True, help="Replace an existing store.")
@click.option(
    "--sketch/--no-sketch", default=None, help="Add the int8 copy.  [default: for floats]"
)
@click.option("--compress", is_flag=True, help="Compress: smaller, but far slower to solve.")
@click.option("--block-columns", type=click.IntRange(1), help="Columns to a block.")
@cluster_options
@storage_option
@progress_option
@json_option
def ingest(
    data: tuple[str, ...],
    store: str,
    b: str | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Write a matrix to a Zarr store, in bounded memory. PLINK files may be several."""
    from l1dist._api.ingestion import write_store
    from l1dist._api.store_writer import Options
    from l1dist._cli import cohorts
    from l1dist._cli.cohorts import FILTERS
    from l1dist._store.plink_files import plink_paths

    reading = read_options(keywords)
    del keywords["loss"]
    options = keywords["storage_options"]
    b_path, filters = b and fetched(b, options), {n: keywords.pop(n) for n in (*FILTERS, "keep")}
    if plink_paths(data[0]) or any(value is not None for value in filters.values()):
        source, _, stray = cohorts.opened(data, options)
    else:
        source, stray = None, (data[1:] or [None])[0]
    if stray:
        raise InputError(f"unexpected argument {stray!r}: only PLINK files may be several")
    with cluster(workers, scheduler) as client:
        own = Options(client=client, **keywords)
        if source is None or source.cohort is None:
            cohorts.refuse_options(filters)
        else:
            kept = cohorts.listed_people(source.cohort.people, {**filters, **keywords})
            own = replace(own, people=kept, variants=cohorts.passing(source, kept, filters, client))
        given = source or fetched(data[0], options)
        location = write_store(given, store, b_path or None, None, reading, own, say)
    describe(location, as_json=as_json, storage_options=options)
