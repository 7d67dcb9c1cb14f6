"""The options, input and output that `solve` and `path` share."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import click

from l1dist._cli.common import cluster, cluster_options, json_option, options, progress_option, say
from l1dist._cli.reading import data_options, read_options
from l1dist._errors import ConvergenceWarning, InputError
from l1dist._store.groups import is_url

problem_arguments = options(
    click.argument("data"), click.argument("b", required=False), data_options
)

# An option that is not given is not passed on, so each function keeps its own defaults.
model_options = options(
    click.option("--fit-intercept", is_flag=True, default=None, help="Fit an intercept."),
    click.option(
        "--standardize", is_flag=True, default=None, help="Penalise unit-variance columns."
    ),
    click.option("--positive", is_flag=True, default=None, help="Require x ≥ 0."),
    click.option("--bounds", type=(float, float), metavar="LOWER UPPER", help="Bounds on x."),
    click.option("--l2", type=float, help="Add ½·l2·‖x‖²."),
    click.option("--penalty-weights", metavar="FILE", help="A weight for each column."),
    click.option("--sample-weight", metavar="FILE", help="A weight for each row."),
)
run_options = options(
    click.option("--method", metavar="NAME", help="The algorithm.  [default: auto]"),
    click.option("--tol", type=float, help="The relative gap to certify.  [default: 1e-6]"),
    click.option("--max-iter", type=int, help="Stop after this many iterations."),
    click.option("--max-time", type=float, metavar="SECONDS", help="Stop after this long."),
    cluster_options,
    click.option(
        "--coordinator", type=click.Choice(["client", "scheduler"]), help="Where the loop runs."
    ),
    progress_option,
)
grid_options = options(
    click.option("--lams", metavar="A,B,...", help="The values of λ."),
    click.option("--n-lams", type=int, help="The length of the grid of λ.  [default: 100]"),
    click.option("--lam-min-ratio", type=float, help="Its end over λ_max.  [default: 0.01]"),
    click.option("--fan-out/--no-fan-out", default=None, help="Run paths as separate Dask tasks."),
)
output_options = options(
    click.option("--out", metavar="FILE", help="Write the result as .csv, .npz or .zarr."),
    click.option("--plot", metavar="FILE", help="Draw it as .png, .pdf or .svg."),
    json_option,
)


class Outputs(NamedTuple):
    out: Path | None
    plot: Path | None
    as_json: bool

    @classmethod
    def take(cls, keywords: dict[str, Any], *inputs: str | None) -> "Outputs":
        """Take these options out of a command's keywords, and check that the paths are usable."""
        from l1dist._cli import figures
        from l1dist._files import results
        from l1dist._files.outputs import check_output

        out, plot = keywords.pop("out"), keywords.pop("plot")
        # A warm start may be replaced by its successor.
        inputs += tuple(map(keywords.get, ("penalty_weights", "sample_weight", "penalty_matrix")))
        if out is not None:
            results.check_replaceable(check_output(out, results.SUFFIXES, inputs))
        return cls(
            None if out is None else Path(out),
            None if plot is None else check_output(plot, figures.SUFFIXES),
            keywords.pop("as_json"),
        )


class Inputs(NamedTuple):
    A: Any
    b: Any
    names: list[str] | None
    shape: tuple[int, int]


def is_store(data: str) -> bool:
    return is_url(data) or Path(data).is_dir() or Path(data).suffix == ".zarr"


def load(data: str, b_path: str | None, keywords: dict[str, Any]) -> Inputs:
    """Read the problem, say what was read, and leave in `keywords` only the solver's own."""
    from l1dist._api.sources import recognise
    from l1dist._files.data import read_data, read_vector
    from l1dist._files.vectors import read_response

    reading = read_options(keywords)
    if is_store(data):
        if reading.drop or (reading.target and not b_path):
            raise InputError(
                "--target and --drop apply when a store is written, by `l1dist ingest`"
            )
        source = recognise(data)
        b = source.b if b_path is None else read_response(b_path, reading)
        if b is None:
            raise InputError(f"{data} holds no b; give a file for it")
        m, n = source.data.shape
        inputs = Inputs(data, b, source.names, (m, n))  # type: ignore[arg-type]
        say(f"{data}: a store of {m} rows x {n} columns; target from {b_path or 'the store'}")
    else:
        found = read_data(data, b_path, reading)
        inputs = Inputs(found.A, found.b, found.names, found.A.shape)
        say(f"{data}: {found.summary}")
    for name in [name for name, value in keywords.items() if value is None]:
        del keywords[name]
    for name in keywords.keys() & {"penalty_weights", "sample_weight", "x0"}:
        keywords[name] = read_vector(keywords[name])
    if "lams" in keywords:
        keywords["lams"] = [click.FLOAT(text) for text in keywords["lams"].split(",")]
    return inputs


def run(function: Any, inputs: Inputs, keywords: dict[str, Any]) -> Any:
    """Call a public function with the options that were given, on the cluster that they name."""
    from inspect import signature

    accepted = signature(function).parameters
    workers, scheduler = keywords.pop("workers", None), keywords.pop("scheduler", None)
    if "progress" not in accepted:
        del keywords["progress"]
    for name in sorted(keywords.keys() - accepted.keys()):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {function.__name__}")
    for name, parameter in list(accepted.items())[2:]:
        if parameter.default is parameter.empty and name not in keywords:
            raise InputError(f"{function.__name__} needs --{name}")
    with cluster(workers, scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the exit status says it
        return function(inputs.A, inputs.b, **keywords, **({"client": client} if client else {}))


def labels(names: Any, columns: Any) -> list[str]:
    """A distinct label for each of these columns: its name, else its number."""
    from collections import Counter

    if names is None:
        return [str(column) for column in columns]
    chosen = [str(names[column]) for column in columns]
    uses = Counter(chosen)
    return [
        name if uses[name] == 1 else f"{name} [{j}]"
        for name, j in zip(chosen, columns, strict=True)
    ]
