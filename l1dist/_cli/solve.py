"""`l1dist solve`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from l1dist._errors import InputError

if TYPE_CHECKING:
    from l1dist._cli.inputs import Inputs

_SHOWN = 20

# The option that chooses each problem, where --problem does not.
_CHOSEN_BY = {
    "lam": "lasso",
    "lam_ratio": "lasso",
    "sigma": "bpdn",
    "tau": "constrained_lasso",
    "rule": "select",
    "n_nonzero": "omp",
}
_PROBLEMS = (
    *("lasso", "bpdn", "basis-pursuit", "constrained-lasso", "nnls", "l1l1", "omp"),
    *("reweighted-bp", "generalized-lasso"),
)


@click.command()
@click.option("--lam", type=float, help="The Lasso with this λ.")
@click.option("--lam-ratio", type=float, help="The Lasso at this share of λ_max.")
@click.option("--sigma", type=float, help="The least ‖x‖₁ with ‖Ax − b‖ ≤ σ; 0 is basis pursuit.")
@click.option("--tau", type=float, help="The least ‖Ax − b‖ with ‖x‖₁ ≤ τ.")
@click.option(
    "--select", "rule", metavar="RULE", help="Choose λ: cv, cv-1se, bic, ebic, mdp or dp."
)
@click.option("--problem", type=click.Choice(_PROBLEMS), help="Another problem than these imply.")
@click.option("--n-nonzero", type=int, help="Orthogonal matching pursuit, with this many atoms.")
@click.option("--penalty-matrix", metavar="FILE", help="B, for the generalized Lasso.")
@problem_arguments
@model_options
@grid_options
@click.option("--cv", type=int, help="The number of folds.  [default: 5]")
@click.option("--patience", type=int, help="Stop after so many λ with no better error.")
@run_options
@click.option("--option", metavar="NAME=VALUE", multiple=True, help="An option of the method.")
@click.option("--x0", metavar="FILE", help="A warm start.")
@output_options
def solve(files: tuple[str, ...], option: tuple[str, ...], **keywords: Any) -> int:
    """Solve one problem from a file or a store.

    DATA is a table, a matrix file, a store, or PLINK files. B is a file for the target, if DATA has
    none; for genotypes, the table of phenotypes.
    """
    from inspect import signature

    from l1dist._cli.fitting import run
    from l1dist._cli.inputs import load

    function, outputs = _function(keywords), Outputs.take(keywords, *files)
    inputs = load(files, keywords)
    if inputs.b.ndim > 1 and not keywords.get("joint"):
        choice = (
            "choose one with --target, by its name or its number from 0, or " if files[1:] else ""
        )
        raise InputError(
            f"b has {inputs.b.shape[1]} columns; {choice}fit them all with `l1dist path` or --joint"
        )
    if option:
        keywords["method"] = _configured(keywords.get("method", "auto"), option)
    if outputs.plot and "history" in signature(function).parameters:
        keywords["history"] = True
    result, tested = run(function, inputs, keywords)
    result.feature_names = inputs.names
    if outputs.out:
        with outputs.out.writing() as target:
            _write(target, result, inputs)
    if outputs.score_file:
        from l1dist._cli.cohorts import write_scores

        with outputs.score_file.writing() as target:
            write_scores(target, inputs.A, result.support, result.x[result.support])
    if outputs.plot:
        with outputs.plot.writing() as target:
            _draw(target, result)
    if outputs.as_json:
        print_json(_record(result, inputs) | tested)
    else:
        show(result)
    if not result.converged:
        say(f"l1dist: not converged: {result.message}")
    return 0 if result.converged else 1


def _function(keywords: dict[str, Any]) -> Any:
    """The public function that the options ask for."""
    problem = (keywords.pop("problem") or "").replace("-", "_")
    if keywords["penalty_matrix"] is not None:
        problem = problem or "generalized_lasso"
    if (problem == "generalized_lasso") != (keywords["penalty_matrix"] is not None):
        raise InputError("--problem generalized-lasso and --penalty-matrix go together")
    chosen = [name for name in _CHOSEN_BY if keywords[name] is not None]
    if "sigma" in chosen and {"rule", "n_nonzero"} & {*chosen}:
        chosen.remove("sigma")
    if not problem and not chosen and keywords["split"] is not None:
        chosen, keywords["rule"] = ["rule"], "cv"
    if not problem and len(chosen) != 1:
        raise InputError(
            "give one of --lam, --lam-ratio, --sigma, --tau and --select, or --problem"
        )
    if not problem and chosen == ["sigma"] and keywords["sigma"] == 0:
        problem, keywords["sigma"] = "basis_pursuit", None
    return getattr(l1dist, problem or _CHOSEN_BY[chosen[0]])


def _configured(name: str, settings: tuple[str, ...]) -> Any:
    import tomllib

    from l1dist.methods._registry import configure

    options = {}
    for setting in settings:
        key, _, text = setting.partition("=")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        options[key.replace("-", "_")] = value
    return configure(name, options)


def _draw(target: Path, result: Any) -> None:
    plot = l1dist.plot
    drawn = [
        plot.solution if result.variants is None else plot.genome,
        *(getattr(plot, n) for n in ("selection", "pareto") if n in result.extras),
    ]
    if result.history is not None and result.gap_kind != "none":
        drawn.append(plot.convergence)
    figures.save(target, [partial(function, result) for function in drawn])


def _record(result: Any, inputs: "Inputs") -> dict[str, Any]:
    names = (
        *("status", "converged", "gap", "gap_kind", "objective", "lam", "intercept"),
        *("residual_norm", "method", "message", "iterations", "products", "bytes_read", "seconds"),
    )
    support = result.support
    coefficients = dict(zip(labels(result.feature_names, support), result.x[support], strict=True))
    record = {name: getattr(result, name) for name in names}
    if result.classes is not None:
        record |= {"loss": result.loss, "classes": result.classes}
    if result.covariate_x is not None:
        record["covariates"] = dict(_covariates(result))
    rows = int(inputs.fitted.sum())
    return {**record, "shape": inputs.shape, "rows": rows, "coefficients": coefficients}


def _covariates(result: Any) -> list[tuple[str, float]]:
    values = [] if result.covariate_x is None else result.covariate_x.tolist()
    names = result.covariate_names or [f"(covariate {k})" for k in range(len(values))]
    return list(zip(names, values, strict=True))


def _write(target: Path, result: Any, inputs: "Inputs") -> None:
    import numpy as np

    from l1dist._files.results import write_csv, write_dataset

    if target.suffix.lower() != ".csv":
        write_dataset(target, inputs.recorded(result.to_xarray()))
        return
    support = result.support
    rows = list(zip(labels(result.feature_names, support), result.x[support].tolist(), strict=True))
    intercept = [("(intercept)", result.intercept)] if np.any(result.intercept) else []
    cells = [(name, *np.ravel(v).tolist()) for name, v in intercept + _covariates(result) + rows]
    write_csv(target, ("feature", *_headings(result)), cells)


def _headings(result: Any) -> list[str]:
    if result.x.ndim == 1:
        return ["coefficient"]
    return [*map(str, result.target_names or range(result.x.shape[1]))]


def _numbers(values: Any, form: str = ".6g") -> str:
    each = values.ravel().tolist() if hasattr(values, "ravel") else values
    return " ".join(format(value, form) for value in (each if isinstance(each, list) else [each]))


def show(result: Any) -> None:
    """Print the certificate and the largest coefficients."""
    support = result.support
    lines = {
        "status": f"{result.status} ({result.message})",
        "objective": f"{result.objective:.10g}",
        "lam": f"{result.lam:.6g}",
        "residual": f"{result.residual_norm:.6g}",
        "intercept": _numbers(result.intercept),
        "nonzeros": f"{support.size} of {len(result.x)}",
        "method": f"{result.method}, {result.iterations} iterations, {result.seconds:.3g} s",
    }
    if result.classes is not None:
        lines["classes"] = "{1!r} against {0!r}".format(*result.classes.tolist())
    if result.covariate_x is not None:
        lines["covariates"] = ", ".join(
            f"{name} {_numbers(value)}" for name, value in _covariates(result)
        )
    for name, text in lines.items():
        click.echo(f"{name:<10} {text}")
    largest = support[
        (-(abs(result.x[support].T) ** 2))
        .reshape(len(_headings(result)), -1)
        .sum(0)
        .argsort(kind="stable")[:_SHOWN]
    ]
    names = [ascii(n) if not n.isprintable() else n for n in labels(result.feature_names, largest)]
    if names:
        width = max(len("column"), *map(len, names))
        click.echo(f"\n{'column':<{width}}  {' '.join(_headings(result))}")
        for name, value in zip(names, result.x[largest], strict=True):
            click.echo(f"{name:<{width}}  {_numbers(value, ' .6g')}")
    if support.size > _SHOWN:
        click.echo(f"... and {support.size - _SHOWN} smaller; --out or --json gives them all")
