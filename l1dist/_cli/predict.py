"""`l1dist predict`."""

import io
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from l1dist._cli.common import cluster, cluster_options, say, storage_option
from l1dist._cli.places import Output, fetched
from l1dist._cli.reading import read_options, source_options
from l1dist._errors import InputError, redacted

if TYPE_CHECKING:
    from l1dist._api.models import Fitted
    from l1dist._files.data import Data
    from l1dist._typing import Array


@click.command()
@click.argument("model", metavar="MODEL.zarr")
@click.argument("data")
@click.argument("b", required=False)
@click.option("--out", metavar="FILE", help="Write the CSV here, and not to standard output.")
@source_options
@cluster_options
@storage_option
def predict(
    model: str,
    data: str,
    b: str | None,
    out: str | None,
    storage_options: dict[str, Any] | None,
    workers: int | None,
    scheduler: str | None,
    **keywords: Any,
) -> None:
    """Apply a saved result or path to new rows, and print CSV.

    DATA is a file, encoded as the model's table was, or a store. If it or B holds the target, the
    error is reported.
    """
    import numpy as np

    from l1dist._api import prediction
    from l1dist._api.models import fitted
    from l1dist._api.sources import Source, recognise
    from l1dist._cli.solving import store_response
    from l1dist._files.data import read_data
    from l1dist._files.formats import is_store
    from l1dist._files.results import Verbatim, print_csv, write_csv

    output = out and Output.checked(out, (".csv",), (model, data, b), storage_options)
    transpose = keywords["transpose"]
    found, reading = fitted(model, storage_options), read_options(keywords)
    path, b_path = fetched(data, storage_options), fetched(b, storage_options) if b else None
    if is_store(path):
        source = recognise(path, storage_options)
        observed = store_response(source, b_path, reading)
        with cluster(workers, scheduler) as client:
            z = prediction.predict(found, source, client=client)
        names: Any = range(len(z))
    else:
        if transpose is None:
            reading = replace(reading, transpose=found.features.encoding.transposed)
        read = read_data(path, b_path, reading, need_b=False, features=found.features)
        say(f"{redacted(data)}: {'; '.join([f'{read.A.shape[0]} rows', *read.remarks])}")
        names, observed = _row_names(read, found), read.b
        source = Source(read.A, names=found.features.names)
        z = prediction.linear_predictor(found, source, np.arange(read.A.shape[1]))
    scores = [] if observed is None else _scores(found, z, observed)
    header = ["row", *_headings(found)]
    rows = (
        [Verbatim(name), *row.tolist()]
        for name, row in zip(names, z.reshape(len(z), -1), strict=True)
    )
    if output:
        with output.writing() as target:
            write_csv(target, header, rows)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):  # whatever the locale, as in a file
            sys.stdout.reconfigure(encoding="utf-8")
        print_csv(sys.stdout, header, rows)
    for line in scores:
        say(line)


def _row_names(read: "Data", model: "Fitted") -> list[Any]:
    """The file's row names, else a column of text that is like such, else numbers from 0."""
    from itertools import compress

    from l1dist._files.factors import is_id
    from l1dist._files.numerals import is_text

    count = read.A.shape[0] if read.kept is None else len(read.kept)
    keys = [
        key
        for key in read.rows.read_keys()
        if key.certain
        or (
            key.label not in model.features.encoding.factors
            and is_text(key.names[0])
            and is_id(len(set(key.names)), count)
        )
    ]
    keys.sort(key=lambda key: (not key.certain, not key.label))
    names = keys[0].names if keys else range(count)
    return list(names if read.kept is None else compress(names, read.kept))


def _headings(model: "Fitted") -> list[str]:
    points = [f"lam={lam!r}" for lam in model.lams.tolist()] if model.lams.ndim else ["prediction"]
    if model.targets is None:
        return points
    return [f"{point} target={target}" for point in points for target in model.targets]


def _scores(model: "Fitted", z: "Array", observed: "Array") -> list[str]:
    """R² and the mean squared error, over the rows that have the target; on a path, the best."""
    import numpy as np

    targets = model.targets or [""]
    observed = observed.reshape(len(z), -1)
    if observed.shape[1] != len(targets):
        raise InputError(
            f"the model has {len(targets)} targets, and b has {observed.shape[1]} columns; "
            "see --target"
        )
    lines = []
    for k, target in enumerate(targets):
        known = ~np.isnan(observed[:, k])
        if not known.any():
            continue
        b = observed[known, k]
        errors = np.mean((z.reshape(len(z), -1, len(targets))[known, :, k] - b[:, None]) ** 2, 0)
        best = int(errors.argmin())
        score = 1 - errors[best] / b.var() if b.var() else np.nan
        lines.append(
            f"target {target}: " * bool(target)
            + f"R² {score:.6g}, mean squared error {errors[best]:.6g}, on {b.size} rows"
            + (f", at the best lam, {model.lams[best]:.6g}" if model.lams.ndim else "")
        )
    return lines
