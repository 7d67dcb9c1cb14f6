"""`l1dist ingest`."""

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
from l1dist._cli.reading import data_options, read_options


@click.command()
@click.argument("data")
@click.argument("store")
@click.option("--b", "b", metavar="FILE", help="A file for the target, if DATA has none.")
@data_options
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
    data: str,
    store: str,
    b: str | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Write a matrix to a Zarr store, in bounded memory."""
    from l1dist._api.blocks import Options
    from l1dist._api.ingestion import write_store

    reading = read_options(keywords)
    options = keywords["storage_options"]
    source, b_path = fetched(data, options), fetched(b, options) if b else None
    with cluster(workers, scheduler) as client:
        location = write_store(
            source, store, b_path, None, reading, Options(client=client, **keywords), say
        )
    describe(location, as_json=as_json, storage_options=options)
