"""What the commands do for genotypes: the join by ID, the filters and the score file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from l1dist._cli.common import say
from l1dist._cli.places import fetched, is_file
from l1dist._errors import InputError, redacted
from l1dist._files.columns import listed
from l1dist._files.factors import Encoding
from l1dist._files.formats import is_store
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.outputs import replacing
from l1dist._files.phenotypes import phenotype_table, read_trait
from l1dist._files.plink import People, read_listed_people
from l1dist._files.side_tables import SideTable
from l1dist._store.plink_files import plink_paths
from l1dist._typing import Array

if TYPE_CHECKING:
    from l1dist._api.sources import Source
    from l1dist._cli.inputs import Beside, Inputs

FILTERS = ("min_maf", "max_missing")
PATIENCE = 5
"""A path of genotypes could go on for hours after its validation error has turned."""


def opened(files: Sequence[str], options: Any) -> tuple["Source | None", str, str | None]:
    """DATA and B, with DATA's source if it is genotypes or a store.

    A shell's chr*.bed makes several arguments of DATA.
    """
    count = next((k for k, file in enumerate(files) if not plink_paths(file)), len(files))
    if len(files) > max(1, count) + 1:
        raise InputError(f"unexpected argument {files[-1]!r}: only PLINK files may be several")
    data = f"{files[0]} to {files[count - 1]}" if count > 1 else files[0]
    b, path = next(iter(files[max(1, count) :]), None), data.removeprefix("file://")
    if not count and (is_file(path, options) if "://" in path else not is_store(path)):
        return None, data, b
    from l1dist._api.sources import recognise

    return recognise(list(files[:count]) if count else path, options), path, b


def refuse_options(keywords: dict[str, Any]) -> None:
    for name in (*FILTERS, "keep", "score_file"):
        if keywords.get(name) is not None:
            raise InputError(f"--{name.replace('_', '-')} applies only to genotypes")


def trait(
    source: "Source", side: SideTable | None, reading: ReadOptions, besides: Sequence[str] = ()
) -> tuple[Array, Encoding]:
    """Each person's target, or NaN: from the phenotype table, or else the genotypes' own."""
    if side is None:
        if reading.target is not None or source.b is None:
            raise InputError("give a table of phenotypes as B, and name one with --target")
        return source.b, source.encoding or Encoding()
    return read_trait(side, reading, besides)


def listed_people(people: People, keywords: dict[str, Any]) -> Array:
    """The mask of `--keep`."""
    if (file := keywords.pop("keep", None)) is None:
        return np.ones(len(people), bool)
    path = fetched(file, keywords.get("storage_options"))
    return people.rows_in(read_listed_people(path), str(path)) >= 0


def load(
    source: "Source",
    data: str,
    b_path: FilePath | None,
    reading: ReadOptions,
    beside: "Beside",
    keywords: dict[str, Any],
) -> "Inputs":
    from l1dist._cli.inputs import Inputs

    assert source.cohort is not None
    keywords.pop("score_file", None)
    people, options = source.cohort.people, keywords.get("storage_options")
    if reading.transpose or reading.by_position:
        raise InputError("--transpose and --by-position do not apply to genotypes")
    if beside.named and not b_path:
        raise InputError("--covariate and --split name columns of a phenotype table; give it as B")
    paths = [
        f and fetched(f, options) for f in (beside.covariates, keywords.pop("sample_weight", 0))
    ]
    side, file, weights = (
        phenotype_table(p, reading, people) if p else None for p in (b_path, *paths)
    )
    b, encoding = trait(source, side, reading, beside.named)
    names = source.cohort.variants.ids.tolist()
    inputs = beside.read(Inputs(source, b, names, source.data.shape, encoding), side, file, reading)
    if weights is not None:
        inputs = replace(inputs, weights=weights.columns()[0][:, -1])
    causes: dict[str, Any] = {"are not in --keep": ~listed_people(people, keywords)}
    causes |= {f"are not in {t.path}": t.order < 0 for t in (side, file, weights) if t}  # type: ignore[operator]
    needed = {
        encoding.target or "phenotype": inputs.b,
        "covariate": inputs.covariates,
        "weight": inputs.weights,
    }
    for name, values in needed.items():
        if values is not None:
            what = "lack a covariate" if values is inputs.covariates else f"have no {name}"
            causes[what] = np.isnan(values).reshape(len(b), -1).any(axis=1)
    usable, counted = np.ones(len(people), bool), []
    for cause, who in causes.items():
        counted += [f"{count} {cause}"] if (count := np.count_nonzero(who & usable)) else []
        usable &= ~who
    if not usable.any():
        raise InputError(f"nobody is left to fit: {', '.join(counted)}")
    target = f"target {encoding.target!r}" if encoding.target else "target from its own table"
    left_out = f"; left out {np.count_nonzero(~usable)} people: {', '.join(counted)}" * bool(
        counted
    )
    say(redacted("{}: {} people x {} variants; ".format(data, *inputs.shape) + target + left_out))
    return replace(inputs, usable=usable)


def passing(source: "Source", kept: Array, keywords: dict[str, Any], client: Any) -> Array | None:
    """The mask of the variants that pass the filters, among the people who are `kept`."""
    from l1dist._api.sources import opened as opened_matrix

    least, most = (keywords.pop(name, None) for name in FILTERS)
    if least is None and most is None:
        return None
    with opened_matrix(source.data.of_people(kept), client) as matrix:
        twos, missing, ones, nones = matrix.tallies(np.arange(matrix.shape[1]))[0].T  # type: ignore[attr-defined]
    called = twos + ones + nones
    gappy = missing / (called + missing) > (1 if most is None else most)
    rare = (2 * np.minimum(twos, nones) + ones) / np.maximum(2 * called, 1) < (least or 0)
    causes = [f"{np.count_nonzero(gappy)} have over {most} of their calls missing"] * (
        most is not None
    )
    causes += [f"{np.count_nonzero(rare & ~gappy)} have a minor allele frequency below {least}"] * (
        least is not None
    )
    if (gappy | rare).all():
        raise InputError(f"no variant is left: {', '.join(causes)}")
    say(f"left out {np.count_nonzero(gappy | rare)} variants: {', '.join(causes)}")
    return np.asarray(~(gappy | rare))


def write_scores(target: Path, source: "Source", columns: Array, effects: Array) -> None:
    """The file that `plink2 --score FILE 1 2 3 header` takes."""
    assert source.cohort is not None
    uses, chosen = Counter(source.names), source.cohort.variants.take(columns[effects != 0])
    if unclear := [name for name in chosen.ids if uses[name] > 1 or name == "."]:
        say(f"l1dist: warning: PLINK cannot tell which variants are meant by {listed(unclear)}")
    rows = zip(chosen.ids, chosen.a1, effects[effects != 0].tolist(), strict=True)
    with replacing(target) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.write("ID\tA1\tBETA\n")
        file.writelines(f"{name}\t{allele}\t{effect!r}\n" for name, allele, effect in rows)
