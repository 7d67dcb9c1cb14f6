"""The options, input and output that `solve` and `path` share."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from l1dist._cli.common import (
    cluster,
    cluster_options,
    json_option,
    options,
    progress_option,
    say,
    storage_option,
)
from l1dist._cli.places import Output, fetched
from l1dist._cli.reading import data_options, read_options
from l1dist._errors import ConvergenceWarning, InputError, redacted
from l1dist._files.options import FilePath, ReadOptions

if TYPE_CHECKING:
    from l1dist._files.factors import Encoding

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
    click.option("--checkpoint", metavar="STORE", help="Save progress here, and resume from it."),
    cluster_options,
    click.option(
        "--coordinator", type=click.Choice(["client", "scheduler"]), help="Where the loop runs."
    ),
    storage_option,
    progress_option,
)
grid_options = options(
    click.option("--lams", metavar="A,B,...", help="The values of λ."),
    click.option("--n-lams", type=int, help="The length of the grid of λ.  [default: 100]"),
    click.option("--lam-min-ratio", type=float, help="Its end over λ_max.  [default: 0.01]"),
    click.option("--max-nonzero", type=int, help="End the path before it has more nonzeros."),
    click.option("--fan-out/--no-fan-out", default=None, help="Run paths as separate Dask tasks."),
)
output_options = options(
    click.option("--out", metavar="FILE", help="Write the result as .csv, .npz or .zarr."),
    click.option("--plot", metavar="FILE", help="Draw it as .png, .pdf or .svg."),
    json_option,
)


_VECTORS = ("penalty_weights", "sample_weight", "x0")


class Outputs(NamedTuple):
    out: Output | None
    plot: Output | None
    as_json: bool

    @classmethod
    def take(cls, keywords: dict[str, Any], *inputs: str | None) -> "Outputs":
        """Take these options out of a command's keywords, and check that the paths are usable."""
        from l1dist._cli import figures
        from l1dist._files import results

        out, plot, options = keywords.pop("out"), keywords.pop("plot"), keywords["storage_options"]
        # A warm start may be replaced by its successor.
        inputs += tuple(map(keywords.get, ("penalty_weights", "sample_weight", "penalty_matrix")))
        return cls(
            None if out is None else Output.checked(out, results.SUFFIXES, inputs, options),
            None if plot is None else Output.checked(plot, figures.SUFFIXES, (), options),
            keywords.pop("as_json"),
        )


class Inputs(NamedTuple):
    A: Any
    b: Any
    names: list[str] | None
    shape: tuple[int, int]
    encoding: "Encoding"

    def recorded(self, dataset: Any) -> Any:
        """A result or path with the record of how its table was read, for `predict`."""
        from l1dist._store.stamp import stamp

        kind, version = dataset.attrs["l1dist_kind"], 2 if self.encoding.changes_table else 1
        return dataset.assign_attrs(**self.encoding.attributes(), **stamp(kind, version))


def load(data: str, b: str | None, keywords: dict[str, Any]) -> Inputs:
    """Read the problem, say what was read, and leave in `keywords` only the solver's own."""
    from l1dist._files import companions
    from l1dist._files.data import read_data
    from l1dist._files.factors import Encoding
    from l1dist._files.formats import is_store
    from l1dist._files.pairing import Rows

    reading, options = read_options(keywords), keywords["storage_options"]
    path, b_path = fetched(data, options), fetched(b, options) if b else None
    if is_store(path):
        from l1dist._api.sources import recognise

        source = recognise(path, options)
        response = store_response(source, b_path, reading)
        if response is None:
            raise InputError(f"{data} holds no b; give a file for it")
        m, n = source.data.shape
        encoding = Encoding.of(getattr(source.data, "attributes", {}))
        encoding = replace(encoding, target=reading.target) if b_path else encoding
        inputs = Inputs(
            path, response, None if source.names is None else list(source.names), (m, n), encoding
        )
        rows, kept = Rows(), None
        say(redacted(f"{data}: a store of {m} rows x {n} columns; target from {b or 'the store'}"))
    else:
        found = read_data(path, b_path, reading)
        inputs = Inputs(found.A, found.b, found.names, found.A.shape, found.encoding)
        rows, kept = found.rows, found.kept
        say(f"{redacted(data)}: {found.summary}")
    for name in [name for name, value in keywords.items() if value is None]:
        del keywords[name]
    for name in keywords.keys() & {*_VECTORS, "penalty_matrix"}:
        file = fetched(keywords.pop(name), options)
        if name == "sample_weight":
            keywords[name] = companions.for_rows(file, reading, rows, kept)
        elif name == "penalty_matrix":
            keywords["B"] = companions.penalty_matrix(file, reading, inputs.names)
        else:  # `--out` lists only the coefficients that are not zero
            default = 0.0 if name == "x0" else None
            keywords[name] = companions.for_columns(
                file, reading, inputs.names, rows.labels, default
            )
    if "lams" in keywords:
        keywords["lams"] = [click.FLOAT(text) for text in keywords["lams"].split(",")]
    return inputs


def store_response(source: Any, b_path: FilePath | None, reading: ReadOptions) -> Any:
    """The b for a store: that of the file, by position, or else its own."""
    from l1dist._files.pairing import Rows
    from l1dist._files.vectors import check_rows, open_vector

    rows = Rows(count=lambda: source.data.shape[0], declared=bool(reading.row_names))
    vector = open_vector(b_path, replace(reading, drop_missing=False), rows) if b_path else None
    chosen = {
        "--target": reading.target and not vector,
        "--drop": reading.drop and not (vector and vector.labels),
        "--dummies": reading.dummies,
        "--categorical": reading.categorical,
        "--drop-missing": reading.drop_missing,
        "--transpose": reading.transpose,
    }
    if refused := [option for option, given in chosen.items() if given]:
        raise InputError(
            f"{' '.join(refused)}: give it when the store is written, to `l1dist ingest`"
        )
    if not vector:
        return source.b
    if vector.faults.causes:
        raise InputError(
            f"{b_path}: {'; '.join(vector.faults.causes)}. Correct the file, or leave the rows out "
            "when the store is written: `l1dist ingest DATA STORE --b FILE --drop-missing`"
        )
    if any(key.certain for key in vector.keys):
        say(f"{b_path}: paired by position, since a store keeps no row names")
    check_rows(source.data.shape[0], vector.values, str(b_path))
    return vector.values


def run(function: Any, inputs: Inputs, keywords: dict[str, Any]) -> Any:
    """Call a public function with the options that were given, on the cluster that they name."""
    from inspect import signature

    accepted = signature(function).parameters
    workers, scheduler = keywords.pop("workers", None), keywords.pop("scheduler", None)
    if "progress" not in accepted:
        del keywords["progress"]
    if "storage_options" not in accepted:
        keywords.pop("storage_options", None)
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
