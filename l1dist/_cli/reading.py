"""The options that say how to read a file."""

from dataclasses import fields
from typing import Any

import click

from l1dist._cli.common import options
from l1dist._files.options import ReadOptions

_file_options = options(
    click.option("--drop", metavar="COLUMN", multiple=True, help="Leave a column out; repeatable."),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1251."),
    click.option("--delimiter", metavar="CHAR", help="Between values: a character, tab or space."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--header/--no-header", default=None, help="Whether the first row is names."),
    click.option(
        "--skip-rows", type=click.IntRange(0), default=0, metavar="N", help="Pass over N lines."
    ),
    click.option(
        "--row-names/--no-row-names", default=None, help="Whether the first column names the rows."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--variable", metavar="NAME", help="The matrix in a .mat or .npz file."),
)
text_options = options(
    click.option("--weight-column", metavar="COLUMN", help="The column of edge weights."),
    _file_options,
)
source_options = options(
    click.option(
        "--target", metavar="COLUMN", multiple=True, help="The column or variable that holds b."
    ),
    _file_options,
    click.option("--index-base", type=click.IntRange(0, 1), help="svmlight's first index."),
    click.option("--n-columns", type=click.IntRange(1), help="The width of an svmlight matrix."),
    click.option("--drop-missing", is_flag=True, help="Leave out rows with a missing value."),
    click.option(
        "--transpose/--no-transpose", default=None, help="Whether the file's rows are the features."
    ),
    click.option(
        "--by-position", is_flag=True, help="Pair files by position, whatever their names say."
    ),
)
data_options = options(
    source_options,
    click.option("--dummies", is_flag=True, help="Make 0/1 columns of each column of text."),
    click.option(
        "--categorical",
        metavar="COLUMN",
        multiple=True,
        help="Make 0/1 columns of this column; repeatable.",
    ),
)


file_arguments = click.argument("files", nargs=-1, required=True, metavar="DATA [B]")
genotype_options = options(
    click.option(
        "--min-maf", type=click.FloatRange(0, 0.5), help="Leave out variants that are rarer."
    ),
    click.option(
        "--max-missing",
        type=click.FloatRange(0, 1),
        help="Leave out variants with a larger share of missing calls.",
    ),
    click.option("--keep", metavar="FILE", help="Use only the people with these IDs."),
)
loss_option = click.option(
    "--loss", type=click.Choice(["squared", "logistic"]), help="The second is for two classes."
)


def read_options(kwargs: dict[str, Any]) -> ReadOptions:
    """Take the reading options out of a command's keywords."""
    names = [field.name for field in fields(ReadOptions)]
    given = {name: kwargs.pop(name) for name in names if name in kwargs}
    if isinstance(given.get("target"), tuple):  # as for any other option, the last one counts
        given["target"] = (given["target"] or [None])[-1]
    given["classes"] = () if kwargs.get("loss") == "logistic" else None
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})
