"""`l1dist info`."""

from typing import Any

import click

from l1dist._cli.common import json_option, print_json, progress_option, storage_option
from l1dist._errors import redacted


@click.command()
@click.argument("store")
@click.option("--verify", is_flag=True, help="Check every chunk, and the sketch against A.")
@storage_option
@progress_option
@json_option
def info(
    store: str, verify: bool, storage_options: dict[str, Any] | None, progress: bool, as_json: bool
) -> None:
    """Describe a matrix store, and check it for damage."""
    describe(
        store, as_json=as_json, check=verify, progress=progress, storage_options=storage_options
    )


def describe(
    location: str,
    *,
    as_json: bool,
    check: bool = False,
    progress: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    from l1dist._store.groups import locate, open_node
    from l1dist._store.matrix import MatrixStore
    from l1dist._store.read_cache import reading_once
    from l1dist._store.verify import verify

    location = locate(location, storage_options)
    with reading_once():
        store = MatrixStore(open_node(location), location)
    record = {
        "store": redacted(location),
        "format_version": store.attributes["format_version"],
        "shape": store.shape,
        "layout": store.attributes["layout"],
        "dtype": str(store.dtype),
        "entries": store.nnz,
        "bytes": store.nbytes,
        "blocks": store.edges.size - 1,
        "sketch": "sketch" in store.arrays,
        "b": "b" in store.arrays,
        "names": "feature_name" in store.arrays,
    }
    if store.attributes.get("complex"):
        record["shape"], record["entries"] = (store.shape[0] // 2, store.shape[1]), store.nnz // 2
        record["dtype"] = f"complex{16 * store.dtype.itemsize}"
    if check:
        record["verified_chunks"] = verify(store, progress)
    if as_json:
        print_json(record)
        return
    record["shape"] = "{} x {}".format(*record["shape"])
    for name, value in record.items():
        text = ("yes" if value else "no") if isinstance(value, bool) else value
        click.echo(f"{name.replace('_', ' '):<16}{text}")
