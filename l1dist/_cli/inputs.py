"""The problem that `solve` and `path` are given: A, b, and what stands beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import click
import numpy as np

from l1dist._cli.common import say
from l1dist._cli.places import fetched
from l1dist._cli.reading import read_options
from l1dist._cli.splits import Split
from l1dist._errors import InputError, redacted
from l1dist._files import companions
from l1dist._files.columns import named_among
from l1dist._files.data import read_data
from l1dist._files.factors import Encoding
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.pairing import Rows
from l1dist._files.side_tables import SideTable, side_file, side_of_data
from l1dist._files.vectors import Vector, check_rows, open_vector
from l1dist._typing import Array


@dataclass(frozen=True)
class Inputs:
    """Each array has a row for each of A's."""

    A: Any
    b: Array
    names: list[str] | None
    shape: tuple[int, int]
    encoding: Encoding
    covariates: Array | None = None
    covariate_names: list[str] | None = None
    target_names: list[str] | None = None
    split: Split | None = None
    weights: Array | None = None
    usable: Array | None = None
    """The rows that have all that a fit needs, if some do not."""

    @property
    def fitted(self) -> Array:
        usable = np.ones(self.shape[0], bool) if self.usable is None else self.usable
        return usable if self.split is None else usable & (self.split.train | self.split.validation)

    def recorded(self, dataset: Any) -> Any:
        """A result or path with the record of how its table was read, for `predict`."""
        from l1dist._store.stamp import stamp

        version = max(dataset.attrs["format_version"], 2 if self.encoding.changes_table else 1)
        own = stamp(dataset.attrs["l1dist_kind"], version)
        return dataset.assign_attrs(**self.encoding.attributes(), **own)


@dataclass(frozen=True)
class Beside:
    """The options that name columns beside A and b."""

    covariate: tuple[str, ...]
    covariates: str | None
    split: str | None
    targets: tuple[str, ...]
    """Those that are joint with the last."""

    @property
    def named(self) -> tuple[str, ...]:
        return self.covariate + self.targets + (() if self.split is None else (self.split,))

    def read(
        self, inputs: Inputs, side: SideTable | None, file: SideTable | None, reading: ReadOptions
    ) -> Inputs:
        """`side` has the named columns, and `file` is that of `--covariates`."""
        parts = (
            [side.columns(self.covariate, reading.categorical)] if side and self.covariate else []
        )
        parts += [file.columns((), reading.categorical)] if file else []
        if parts:
            names = [name for _, own in parts for name in own or ()]
            values = np.hstack([own for own, _ in parts])
            distinct = len(set(names)) == values.shape[1]
            inputs = replace(inputs, covariates=values, covariate_names=names if distinct else None)
        if side and self.targets:
            values, names_found = side.columns(self.targets)
            if values.shape[1] != len(self.targets) or inputs.b.ndim > 1:
                raise InputError("each --target of --joint must be another column of numbers")
            targets = [*(names_found or ()), inputs.encoding.target or str(len(self.targets))]
            b, encoding = np.column_stack([values, inputs.b]), replace(inputs.encoding, target=None)
            inputs = replace(inputs, b=b, encoding=encoding, target_names=targets)
        if side and self.split:
            inputs = replace(inputs, split=Split.of(*side.columns([self.split], [self.split])))
        return inputs


def load(files: Sequence[str], keywords: dict[str, Any]) -> Inputs:
    """Read the problem, say what was read, and leave in `keywords` only the solver's own."""
    from l1dist._cli import cohorts

    joint = keywords["target"][:-1] if keywords["joint"] else ()
    reading, options = read_options(keywords), keywords["storage_options"]
    beside = Beside(
        keywords.pop("covariate"), keywords.pop("covariates"), keywords.pop("split"), joint
    )
    for name in [name for name, value in keywords.items() if value is None]:
        del keywords[name]
    source, data, b = cohorts.opened(files, options)
    b_path = fetched(b, options) if b else None
    if source is not None and source.cohort is not None:
        inputs, rows = cohorts.load(source, data, b_path, reading, beside, keywords), Rows()
    else:
        cohorts.refuse_options(keywords)
        inputs, rows = _load_rows(source, data, b_path, reading, beside, keywords)
    weighted = inputs.names
    if file := keywords.get("feature_groups"):
        if file == "factors":
            labels = companions.factor_groups(inputs.names, inputs.encoding)
        else:
            labels = companions.groups(
                fetched(file, options), reading, inputs.names, inputs.shape[1]
            )
        keywords["feature_groups"], weighted = labels, [*map(str, np.unique(labels))]
    for name in keywords.keys() & {"penalty_weights", "x0", "penalty_matrix"}:
        file = fetched(keywords.pop(name), options)
        if name == "penalty_matrix":
            keywords["B"] = companions.penalty_matrix(file, reading, inputs.names)
        else:  # `--out` lists only the coefficients that are not zero
            default, names = (0.0, inputs.names) if name == "x0" else (None, weighted)
            keywords[name] = companions.for_columns(file, reading, names, rows.labels, default)
    if "lams" in keywords:
        keywords["lams"] = [click.FLOAT(text) for text in keywords["lams"].split(",")]
    return inputs


def _load_rows(
    source: Any,
    data: str,
    b_path: FilePath | None,
    reading: ReadOptions,
    beside: Beside,
    keywords: dict[str, Any],
) -> tuple[Inputs, Rows]:
    """From a table, a matrix file or, as `source`, a store."""
    options, side, named = keywords.get("storage_options"), None, beside.named
    path, file = data if source else fetched(data, options), beside.covariates
    if named and not b_path:
        if source:
            raise InputError("a store has no other columns; give a file B that has them")
        side = side_of_data(path, reading, named)
    dropped = side.in_matrix(named) if side else named * (reading.target is None)
    factors = tuple(name for name in reading.categorical if not named_among([name], named))
    main = replace(reading, drop=reading.drop + dropped, categorical=factors)
    if source:
        b = store_response(source, b_path, main)
        if b is None:
            raise InputError(f"{data} holds no b; give a file for it")
        encoding = replace(source.encoding or Encoding(), classes=b.classes)
        encoding = replace(encoding, target=reading.target) if b_path else encoding
        inputs = Inputs(path, b.values, source.names, source.data.shape, encoding)
        rows, kept, (m, n) = Rows(), None, source.data.shape
        say(
            redacted(
                f"{data}: a store of {m} rows x {n} columns; target from {b_path or 'the store'}"
            )
        )
    else:
        found = read_data(path, b_path, main)
        assert found.b is not None
        inputs = Inputs(found.A, found.b, found.names, found.A.shape, found.encoding)
        rows, kept = found.rows, found.kept
        say(f"{redacted(data)}: {found.summary}")
    count = inputs.shape[0] if kept is None else kept.size
    side = side_file(b_path, reading, rows, count) if named and b_path else side
    others = side_file(fetched(file, options), reading, rows, count) if file else None
    inputs = beside.read(inputs, among(side, kept), among(others, kept), reading)
    if weights := keywords.pop("sample_weight", None):
        found_weights = companions.for_rows(fetched(weights, options), reading, rows, kept)
        inputs = replace(inputs, weights=found_weights)
    if inputs.covariates is not None or beside.targets:
        needed = [inputs.b, *([] if inputs.covariates is None else [inputs.covariates])]
        what = "a covariate" if not beside.targets else "a target or a covariate"
        inputs = replace(inputs, usable=complete(np.column_stack(needed), reading, what))
    return inputs, rows


def among(side: SideTable | None, kept: Array | None) -> SideTable | None:
    """The table for the rows that `--drop-missing` has kept."""
    if side is None or kept is None:
        return side
    return replace(side, order=np.flatnonzero(kept) if side.order is None else side.order[kept])


def complete(columns: Array, reading: ReadOptions, what: str = "a covariate") -> Array:
    """The rows that have no NaN."""
    whole = np.asarray(~np.isnan(columns).any(axis=1))
    if not whole.any():
        raise InputError(f"every row lacks {what}")
    if lacking := np.count_nonzero(~whole):
        if not reading.drop_missing:
            raise InputError(f"{lacking} rows lack {what}. To go on, give --drop-missing")
        say(f"left out {lacking} more rows, which lack {what}")
    return whole


def store_response(source: Any, b_path: FilePath | None, reading: ReadOptions) -> Vector | None:
    """The b for a store: that of the file, by position, or else its own."""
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
        classes = source.encoding and source.encoding.classes
        return None if source.b is None else Vector("the store", source.b, classes=classes)
    if vector.faults.causes:
        raise InputError(
            f"{b_path}: {'; '.join(vector.faults.causes)}. Correct the file, or leave the rows out "
            "when the store is written: `l1dist ingest DATA STORE --b FILE --drop-missing`"
        )
    if any(key.certain for key in vector.keys):
        say(f"{b_path}: paired by position, since a store keeps no row names")
    check_rows(source.data.shape[0], vector.values, str(b_path))
    return vector
