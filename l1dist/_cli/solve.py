"""`l1dist solve`."""

import warnings
from pathlib import Path
from typing import Any

import click

import l1dist
from l1dist._cli.common import cluster, print_json, say
from l1dist._cli.solving import (
    check_applies,
    labels,
    load,
    model_options,
    problem_arguments,
    run_options,
)
from l1dist._errors import ConvergenceWarning, InputError

_SHOWN = 20

# The option that chooses each problem, where --problem does not.
_CHOSEN_BY = {"lam": "lasso", "lam_ratio": "lasso"}


@click.command()
@click.option("--lam", type=float, help="The Lasso with this λ.")
@click.option("--lam-ratio", type=float, help="The Lasso at this share of λ_max.")
@problem_arguments
@model_options
@run_options
@click.option("--x0", metavar="FILE", help="A warm start.")
@click.option("--checkpoint", metavar="STORE", help="Save progress here, and resume from it.")
@click.option("--out", metavar="FILE", help="Write the result as .csv, .npz or .zarr.")
def solve(
    data: str,
    b: str | None,
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **keywords: Any,
) -> int:
    """Solve one problem from a file or a store.

    DATA is a table, a matrix file or a store. B is a file for the target, if DATA has none.
    """
    from l1dist._files.outputs import check_output
    from l1dist._files.results import SUFFIXES

    function = _function(keywords)
    target = None if out is None else check_output(out, SUFFIXES)
    inputs = load(data, b, keywords)
    check_applies(function, keywords)
    with cluster(workers, scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the status says it
        result = function(inputs.A, inputs.b, client=client, **keywords)
    result.feature_names = inputs.names
    if target is not None:
        _write(target, result)
    if as_json:
        print_json(_record(result, inputs.shape))
    else:
        show(result)
    if not result.converged:
        say(f"l1dist: not converged: {result.message}")
    return 0 if result.converged else 1


def _function(keywords: dict[str, Any]) -> Any:
    chosen = [name for name in _CHOSEN_BY if keywords[name] is not None]
    if len(chosen) != 1:
        raise InputError("give one of --lam and --lam-ratio")
    return getattr(l1dist, _CHOSEN_BY[chosen[0]])


def _record(result: Any, shape: tuple[int, int]) -> dict[str, Any]:
    names = (
        *("status", "converged", "gap", "gap_kind", "objective", "lam", "intercept"),
        *("residual_norm", "method", "message", "iterations", "products", "bytes_read", "seconds"),
    )
    support = result.support
    coefficients = dict(zip(labels(result.feature_names, support), result.x[support], strict=True))
    return {**{n: getattr(result, n) for n in names}, "shape": shape, "coefficients": coefficients}


def _write(target: Path, result: Any) -> None:
    from l1dist._files.results import write_csv, write_dataset

    if target.suffix.lower() != ".csv":
        write_dataset(target, result.to_xarray())
        return
    support = result.support
    rows = list(zip(labels(result.feature_names, support), result.x[support].tolist(), strict=True))
    intercept = [("(intercept)", result.intercept)] if result.intercept else []
    write_csv(target, ("feature", "coefficient"), intercept + rows)


def show(result: Any) -> None:
    """Print the certificate and the largest coefficients."""
    support = result.support
    lines = {
        "status": f"{result.status} ({result.message})",
        "objective": f"{result.objective:.10g}",
        "lam": f"{result.lam:.6g}",
        "residual": f"{result.residual_norm:.6g}",
        "intercept": f"{result.intercept:.6g}",
        "nonzeros": f"{support.size} of {result.x.size}",
        "method": f"{result.method}, {result.iterations} iterations, {result.seconds:.3g} s",
    }
    for name, text in lines.items():
        click.echo(f"{name:<10} {text}")
    largest = support[(-abs(result.x[support])).argsort(kind="stable")[:_SHOWN]]
    names = [ascii(n) if not n.isprintable() else n for n in labels(result.feature_names, largest)]
    if names:
        width = max(len("column"), *map(len, names))
        click.echo(f"\n{'column':<{width}}  coefficient")
        for name, value in zip(names, result.x[largest], strict=True):
            click.echo(f"{name:<{width}}  {value: .6g}")
    if support.size > _SHOWN:
        click.echo(f"... and {support.size - _SHOWN} smaller; --out or --json gives them all")
