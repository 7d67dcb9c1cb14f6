"""`l1dist predict`."""

import io
import sys
from typing import Any

import click

from l1dist._cli.common import cluster, cluster_options, say, storage_option
from l1dist._cli.places import Output
from l1dist._cli.reading import file_arguments, source_options


@click.command()
@click.argument("model", metavar="MODEL.zarr")
@file_arguments
@click.option("--covariates", metavar="FILE", help="If they are in neither B nor DATA.")
@click.option("--out", metavar="FILE", help="Write the CSV here, and not to standard output.")
@source_options
@cluster_options
@storage_option
def predict(
    model: str,
    files: tuple[str, ...],
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    **keywords: Any,
) -> None:
    """Apply a saved result or path to new rows, and print CSV.

    DATA is a file, encoded as the model's table was, a store or genotypes. If it or B holds the
    target, the error is reported. A logistic model gives the probability of its second class.
    """
    from l1dist._api.fitted import fitted
    from l1dist._cli.new_rows import predicted
    from l1dist._cli.scores import in_words, scores
    from l1dist._files.results import Verbatim, print_csv, write_csv
    from l1dist._losses import LOSSES

    options, inputs = keywords["storage_options"], (model, *files, keywords["covariates"])
    output = out and Output.checked(out, (".csv",), inputs, options)
    found = fitted(model, options)
    with cluster(workers, scheduler) as client:
        names, z, observed = predicted(found, files, keywords, client)
    scored = {} if observed is None else scores(found, z, observed)
    points = [f"lam={lam!r}" for lam in found.lams.tolist()] if found.lams.ndim else ["prediction"]
    if found.targets is not None:
        points = [f"{point} target={target}" for point in points for target in found.targets]
    values = LOSSES[found.loss].predict(z).reshape(len(z), -1)
    rows = ([Verbatim(name), *row.tolist()] for name, row in zip(names, values, strict=True))
    if output:
        with output.writing() as target:
            write_csv(target, ["row", *points], rows)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):  # whatever the locale, as in a file
            sys.stdout.reconfigure(encoding="utf-8")
        print_csv(sys.stdout, ["row", *points], rows)
    for name, score in scored.items():
        say(in_words(name, score))
