"""The options and outputs that `solve` and `path` share."""

from typing import Any, NamedTuple

import click

from l1dist._cli.common import (
    cluster_options,
    json_option,
    options,
    progress_option,
    storage_option,
)
from l1dist._cli.places import Output
from l1dist._cli.reading import data_options, file_arguments, genotype_options, loss_option
from l1dist._errors import InputError

problem_arguments = options(file_arguments, data_options, genotype_options)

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
    click.option("--joint", is_flag=True, default=None, help="One support for every --target."),
    click.option(
        "--feature-groups", metavar="FILE", help="A group for each column; or `factors`, for those."
    ),
    loss_option,
    click.option(
        "--covariate",
        metavar="COLUMN",
        multiple=True,
        help="An unpenalised column of B, or else of DATA; repeatable.",
    ),
    click.option("--covariates", metavar="FILE", help="A file of unpenalised columns."),
    click.option("--split", metavar="COLUMN", help="It marks each row as train, val or test."),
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
    click.option("--score-file", metavar="FILE", help="Write ID A1 BETA, for plink2 --score."),
    json_option,
)


_FILES = (
    "penalty_weights",
    "sample_weight",
    "penalty_matrix",
    "covariates",
    "keep",
    "feature_groups",
)


class Outputs(NamedTuple):
    out: Output | None
    plot: Output | None
    score_file: Output | None
    as_json: bool

    @classmethod
    def take(cls, keywords: dict[str, Any], *inputs: str | None) -> "Outputs":
        """Take these options out of a command's keywords, and check that the paths are usable."""
        from l1dist._cli import figures
        from l1dist._files import results
        from l1dist._store.plink_files import plink_paths

        out, plot, options = keywords.pop("out"), keywords.pop("plot"), keywords["storage_options"]
        inputs += tuple(
            str(path.with_suffix(suffix))
            for file in inputs
            for path in plink_paths(file) or ()
            for suffix in (".bed", ".bim", ".fam", ".pgen", ".pvar", ".psam")
        )
        # A warm start may be replaced by its successor.
        inputs += tuple(map(keywords.get, _FILES))
        scores = keywords["score_file"]
        if scores and keywords["joint"]:
            raise InputError("--score-file takes one target, so not --joint")
        return cls(
            None if out is None else Output.checked(out, results.SUFFIXES, inputs, options),
            None if plot is None else Output.checked(plot, figures.SUFFIXES, (), options),
            None if scores is None else Output.checked(scores, None, inputs, options),
            keywords.pop("as_json"),
        )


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
