"""`l1dist path`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

import l1dist
from l1dist._cli import figures
from l1dist._cli.common import print_json, say
from l1dist._cli.solving import (
    Outputs,
    grid_options,
    labels,
    model_options,
    output_options,
    problem_arguments,
    run_options,
)

_SHOWN = 20
_FIGURES = ("nnz", "objective", "residual_norm", "intercept", "gap", "converged")


@click.command()
@problem_arguments
@grid_options
@click.option("--exact", is_flag=True, help="The exact path at its knots, in place of a grid.")
@click.option("--lam-min", type=float, help="Where the exact path ends.  [default: 0]")
@model_options
@run_options
@output_options
def path(files: tuple[str, ...], exact: bool, **keywords: Any) -> int:
    """Solve the Lasso along a grid of λ.

    DATA is a table, a matrix file, a store, or PLINK files. B is a file for the targets, if DATA
    has none. The score file is that of the last λ.
    """
    from l1dist._cli.cohorts import write_scores
    from l1dist._cli.fitting import run
    from l1dist._cli.inputs import load

    outputs = Outputs.take(keywords, *files)
    inputs = load(files, keywords)
    dataset, tested = run(l1dist.homotopy if exact else l1dist.lasso_path, inputs, keywords)
    names = labels(inputs.names, dataset["feature"].values)
    if inputs.names is not None and "a1" not in dataset.coords:
        dataset = dataset.assign_coords(feature_name=("feature", names))
    apart = dataset["gap"].sizes.get("target", 0)
    targets = [dataset.isel(target=k) for k in range(apart)] or [dataset]
    if outputs.out:
        with outputs.out.writing() as target:
            _write(target, inputs.recorded(dataset), names)
    if outputs.score_file:
        with outputs.score_file.writing() as target:
            write_scores(target, inputs.A, dataset["feature"].values, targets[0]["x"].values[-1])
    if outputs.plot:
        with outputs.plot.writing() as target:
            figures.save(target, [partial(l1dist.plot.path, each) for each in targets[:8]])
    if outputs.as_json:
        along = {name: dataset[name].values for name in ("lam", *_FIGURES)}
        coefficients = dict(zip(names, dataset["x"].transpose("feature", ...).values, strict=True))
        if "covariate_x" in dataset:
            along["covariates"] = dict(zip(*_covariates(dataset), strict=True))
        rows = int(inputs.fitted.sum())
        print_json(
            {**along, "shape": inputs.shape, "rows": rows, "coefficients": coefficients, **tested}
        )
    else:
        for each in targets:
            _show(each)
        if not outputs.out:
            say("--out or --json gives the coefficients")
    if "warning" in dataset.attrs:
        say(f"l1dist: not converged: {dataset.attrs['warning']}")
    return int("warning" in dataset.attrs)


def _covariates(dataset: Any) -> tuple[list[str], Any]:
    names = dataset["covariate"].values.tolist()
    names = [name if isinstance(name, str) else f"(covariate {name})" for name in names]
    return names, dataset["covariate_x"].transpose("covariate", ...).values


def _write(target: Path, dataset: Any, names: list[str]) -> None:
    import numpy as np

    from l1dist._files.results import write_csv, write_dataset

    if target.suffix.lower() != ".csv":
        write_dataset(target, dataset)
        return
    figures = dataset[list(_FIGURES)].to_dataframe(dataset["intercept"].dims).reset_index()
    x = np.moveaxis(dataset["x"].values, 1, -1).reshape(len(figures), len(names))
    if "covariate_x" in dataset:
        own, values = _covariates(dataset)
        names, x = own + names, np.hstack([values.reshape(len(own), -1).T, x])
    rows = zip(figures.itertuples(index=False), x.tolist(), strict=True)
    write_csv(target, [*figures.columns, *names], ([*left, *right] for left, right in rows))


def _show(dataset: Any) -> None:
    count = dataset.sizes["lam"]
    if "target" in dataset.coords and not dataset["target"].ndim:
        click.echo(f"target {dataset['target'].item()}")
    click.echo(f"{'lam':>12} {'nonzeros':>9} {'objective':>14} {'residual':>12} {'gap':>8}")
    for k in sorted({round(step * (count - 1) / (_SHOWN - 1)) for step in range(_SHOWN)}):
        lam, nnz, objective, norm, gap = (
            dataset[name].values[k] for name in ("lam", "nnz", "objective", "residual_norm", "gap")
        )
        click.echo(f"{lam:12.5g} {nnz:9d} {objective:14.8g} {norm:12.6g} {gap:8.0e}")
    certified = int(dataset["converged"].sum())
    click.echo(f"{certified} of {count} points certified")
