"""The rows that `predict` is given, read as the model's own were."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from l1dist._api import prediction
from l1dist._api.fitted import Fitted
from l1dist._api.sources import Source
from l1dist._cli import cohorts
from l1dist._cli.common import say
from l1dist._cli.inputs import among, complete, store_response
from l1dist._cli.places import fetched
from l1dist._cli.reading import read_options
from l1dist._errors import InputError, redacted
from l1dist._files.columns import listed, named_among
from l1dist._files.data import Data, read_data
from l1dist._files.factors import is_id
from l1dist._files.features import Features
from l1dist._files.numerals import is_text
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.pairing import Rows
from l1dist._files.phenotypes import phenotype_table
from l1dist._files.side_tables import SideTable, side_file, side_of_data
from l1dist._typing import Array


class Predicted(NamedTuple):
    names: Sequence[Any]
    z: Array
    observed: Array | None


def predicted(
    model: Fitted, files: Sequence[str], keywords: dict[str, Any], client: Any
) -> Predicted:
    options, transpose = keywords["storage_options"], keywords["transpose"]
    source, data, b = cohorts.opened(files, options)
    b_path, file = (name and fetched(name, options) for name in (b, keywords["covariates"]))
    worded = model.classes is not None and model.classes.dtype.kind not in "biuf"
    classes = tuple(map(str, model.classes)) if worded else None  # type: ignore[arg-type]
    reading = replace(read_options(keywords), classes=classes)
    if file and model.covariate_x is None:
        raise InputError("the model has no covariates")
    if source is None and transpose is None:
        reading = replace(reading, transpose=model.features.encoding.transposed)
    if source is None:
        found, side = _of_file(model, fetched(data, options), b_path, file, reading)
    elif source.cohort is None:
        found, side = _of_store(model, source, b_path, file, reading, client)
    else:
        found, side = _of_cohort(model, source, b_path, file, reading, client)
        reading = replace(reading, drop_missing=True)
    if model.covariate_x is None:
        return found
    if side is None:
        names = listed(model.covariate_names or [*map(str, range(len(model.covariate_x)))])
        raise InputError(
            f"the model has the covariates {names}; give them in B, or by --covariates"
        )
    count = len(model.covariate_x)
    covariates = side.features(Features(count, [*range(count)], model.covariate_names))
    whole = complete(covariates, reading)
    z = prediction.with_covariates(model, found.z[whole], covariates[whole])
    observed = None if found.observed is None else found.observed[whole]
    return Predicted([*compress(found.names, whole)], z, observed)


def _columns_of_covariates(model: Fitted) -> list[str]:
    names = model.covariate_names or []
    return list(dict.fromkeys([*names, *(name.partition("=")[0] for name in names)]))


def _target(model: Fitted, side: SideTable, reading: ReadOptions) -> str | None:
    """The target's column in a table that holds covariates, if it is there."""
    found = model.features.target_among(side.table.layout.labels)
    return reading.target or (None if found and found.isdecimal() else found)  # DATA's numbering


def _of_file(
    model: Fitted,
    path: FilePath,
    b_path: FilePath | None,
    file: FilePath | None,
    reading: ReadOptions,
) -> tuple[Predicted, SideTable | None]:
    side, main, scored = None, reading, b_path
    if b_path and reading.target is None:
        with suppress(InputError):  # B is then no table
            table = side_of_data(b_path, reading.dialect, ())
            main = replace(reading, target=_target(model, table, reading))
        if main.target is None and model.covariate_x is not None and not file:
            scored = None
    elif not (b_path or file) and (wanted := _columns_of_covariates(model)):
        side = side_of_data(path, reading, wanted)
        labels = side.table.layout.labels
        own = side.in_matrix([labels[j] for j in named_among(wanted, labels)])
        main = replace(reading, drop=reading.drop + own)
    read = read_data(path, scored, main, need_b=False, features=model.features)
    say(f"{redacted(str(path))}: {'; '.join([f'{read.A.shape[0]} rows', *read.remarks])}")
    if model.covariate_x is not None and (other := file or b_path):
        count = read.A.shape[0] if read.kept is None else read.kept.size
        side = side_file(other, reading, read.rows, count)
    source = Source(read.A, names=model.features.names)
    z = prediction.linear_predictor(model, source, np.arange(read.A.shape[1]))
    observed = read.b if b_path else _joint_targets(model, path, reading, read)
    return Predicted(_row_names(read, model), z, observed), among(side, read.kept)


def _joint_targets(model: Fitted, path: FilePath, reading: ReadOptions, read: Data) -> Array | None:
    """The columns named as the model's several targets, if the table has them; else its b."""
    with suppress(InputError):
        if model.targets and not all(map(str.isdecimal, model.targets)):
            side = among(side_of_data(path, reading, model.targets), read.kept)
            return None if side is None else side.columns(model.targets)[0]
        return read.b
    return read.b if read.b is not None and read.b.ndim > 1 else None


def _of_store(
    model: Fitted,
    source: Source,
    b_path: FilePath | None,
    file: FilePath | None,
    reading: ReadOptions,
    client: Any,
) -> tuple[Predicted, SideTable | None]:
    side, count = None, source.data.shape[0]
    if model.covariate_x is not None and (other := file or b_path):
        side = side_file(other, reading, Rows(), count)
        if not file:
            reading = replace(reading, target=_target(model, side, reading))
            b_path = b_path if reading.target else None
    observed = store_response(source, b_path, reading)
    z = prediction.of_matrix(model, source, client, None)
    return Predicted(range(count), z, observed and observed.values), side  # type: ignore[arg-type]


def _of_cohort(
    model: Fitted,
    source: Source,
    b_path: FilePath | None,
    file: FilePath | None,
    reading: ReadOptions,
    client: Any,
) -> tuple[Predicted, SideTable | None]:
    assert source.cohort is not None
    people, known = source.cohort.people, model.features.encoding.target
    side, others = (p and phenotype_table(p, reading, people) for p in (b_path, file))
    say("{} people x {} variants".format(*source.data.shape))
    # The phenotype of the .fam may be another trait than one that the model knows by its name.
    observed = source.b if known == (source.encoding and source.encoding.target) else None
    if side:
        target = _target(model, side, reading)
        if target or (len(side.free) == 1 and model.covariate_x is None):
            observed = cohorts.trait(source, side, replace(reading, target=target))[0]
    z = prediction.of_matrix(model, source, client, None)
    return Predicted(people.names, z, observed), others or side or None


def _row_names(read: Data, model: Fitted) -> list[Any]:
    """The file's row names, else a column of text that is like such, else numbers from 0."""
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
