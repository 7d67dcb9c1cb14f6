"""From a table's columns to those of A and b: numbers as they are, and factors as 0/1 columns."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import Roles, distinct, find, listed
from l1dist._files.factors import canonical, indicators, report_unseen, sorted_levels
from l1dist._files.features import Place
from l1dist._files.numerals import is_text
from l1dist._files.options import ReadOptions
from l1dist._files.survey import Faults, Survey
from l1dist._files.table import Cells, Table
from l1dist._files.text import BLOCK_CHARACTERS
from l1dist._typing import Array


@dataclass
class Design:
    """The columns `used` of a table as numbers. A clean table is read once, with no survey."""

    table: Table
    used: list[int]
    check: Callable[[Survey], Faults]
    """Judges a survey of these columns."""
    gaps: Sequence[int] | slice = ()
    """The columns of a block in which NaN may stand for a missing value."""
    finite: bool = True
    levels: dict[int, list[str]] = field(default_factory=dict)
    """For each text column, the levels that become columns."""
    survey: Survey | None = None
    classes: list[str] | None = None

    def inspect(self, survey: Survey, faults: Faults) -> None:
        """Take in a survey: its faults go to `faults`, and R's T and F become numbers."""
        self.survey = survey
        faults.include(self.check(survey))
        for j in survey.logical:
            self.levels[j] = ["t" if survey.columns[j].words.cell.islower() else "T"]

    def classify(self, j: int, known: Sequence[str]) -> None:
        """Read the text of column j, the last, as 0 for the first class and 1 for the second."""
        assert self.survey is not None
        found, label = sorted_levels(self.survey.columns[j].values), self.table.layout.labels[j]
        if known and (strangers := [level for level in found if level not in known]):
            warnings.warn(
                f"column {label!r} has {listed(strangers)}, and the model's classes are "
                f"{listed(known)}; those rows are not scored",
                stacklevel=2,
            )
        if not known and len(found) != 2:
            raise InputError(
                f"the logistic loss needs two classes, but column {label!r} has {len(found)}: "
                + listed(found)
            )
        self.classes = list(known or found)
        self.levels[j] = self.classes[1:]

    def blocks(self, characters: int = BLOCK_CHARACTERS) -> Iterator[Array]:
        numeric = [j for j in self.used if j not in self.levels]
        width = len(numeric) + sum(map(len, self.levels.values()))
        step = max(1, characters // max(width, 1))  # factors make a block wider than its text
        for cells in self.table.blocks(numeric, list(self.levels), characters):
            if cells.strays or (self.finite and np.isinf(cells.numbers).any()):
                self.refuse()
            for start in range(0, len(cells.lines), step):
                block = self._expand(cells, slice(start, start + step), width)
                missing = np.isnan(block)
                missing[:, self.gaps] = False
                if missing.any():
                    self.refuse()
                yield block

    def _expand(self, cells: Cells, rows: slice, width: int) -> Array:
        numbers = cells.numbers[rows]
        if not self.levels:
            return numbers
        block, texts = (
            np.empty((len(numbers), width)),
            dict(zip(self.levels, cells.texts, strict=True)),
        )
        plain, at = [], 0
        for j in self.used:
            if j in self.levels:
                part = self._indicators(j, texts[j][rows])
                block[:, at : at + part.shape[1]] = part
                at += part.shape[1]
            else:
                plain.append(at)
                at += 1
        block[:, plain] = numbers
        return block

    def _indicators(self, j: int, cells: Sequence[str]) -> Array:
        if not (self.classes and j == self.used[-1]):
            return indicators(cells, self.levels[j], self.table.missing)
        both = indicators(cells, self.classes, self.table.missing)
        return np.where(both.any(axis=1, keepdims=True), both[:, 1:], np.nan)

    def refuse(self) -> NoReturn:
        """Having met one fault, raise them all."""
        self.check(self.survey or Survey(self.table, self.used)).refuse()
        raise InputError("no row of data is left")


def worded(table: Table, target: list[int], options: ReadOptions) -> list[int]:
    """The target's column, if it is to be read as two classes of text."""
    if options.classes is None or len(target) != 1:
        return []
    words = table.typed or any(map(is_text, table.first_cells(target)[0]))
    return target if options.classes or (words and table.text_columns(target)) else []


def fitting_design(
    table: Table, roles: Roles, options: ReadOptions, absent: Array | None, faults: Faults
) -> tuple[Design, Roles, dict[str, list[str]]]:
    """The design for a fit, the roles as it leaves them, and each factor's levels."""
    labels, target = roles.labels, roles.used[len(roles.predictors) :]
    chosen = {find(name, labels) for name in options.categorical}
    for j in chosen.difference(roles.predictors):
        raise InputError(f"column {labels[j]!r} is no predictor, so --categorical does not apply")
    gaps = slice(None) if options.drop_missing else ()
    design = Design(table, roles.used, lambda survey: survey.faults(options, target), gaps)
    if not (options.dummies or chosen or faults.causes or table.text_columns(roles.used)):
        return design, roles, {}
    words = worded(table, target, options)
    survey = Survey(table, roles.used, [*chosen, *words], absent)
    design.inspect(survey, faults)
    faults.refuse()
    for j in words:
        design.classify(j, options.classes or ())
    kept = [j for j in roles.predictors if j not in survey.ids]
    if not kept:
        raise InputError("no column is left for the matrix: all are IDs; see --categorical")
    design.used = kept + target
    inputs = distinct([labels[j] for j in kept])
    factors, names = {}, []
    for j, name in zip(kept, inputs, strict=True):
        if j in survey.text and j not in survey.logical:
            factors[name] = design.levels[j] = sorted_levels(survey.columns[j].levels)
            names += [f"{name}={level}" for level in factors[name]]
        else:
            names.append(name)
    notes = [f"factors: {listed(list(factors))}"] * bool(factors)
    if survey.ids:
        notes.append(f"set aside as IDs: {listed([labels[j] for j in sorted(survey.ids)])}")
    renamed = distinct(names) if factors or survey.ids else roles.names
    return design, Roles(labels, kept, roles.target, renamed, roles.notes + notes), factors


def predicting_design(
    table: Table, places: list[Place], target: int | None, options: ReadOptions, faults: Faults
) -> tuple[Design, list[int]]:
    """The design for a model's features and then the target, and where in a block each one is.

    No other column is read, and the target may be missing.
    """
    wanted: dict[int, list[str]] = {place.column: [] for place in places}
    for place in places:
        wanted[place.column] += [] if place.level is None else [place.level]
    scored = [] if target is None or target in wanted else [target]
    used, factors = [*wanted, *scored], {j: levels for j, levels in wanted.items() if levels}
    gaps = slice(None) if options.drop_missing else [-1] * len(scored)
    design = Design(table, used, lambda survey: survey.faults(options, used), gaps, levels=factors)
    words = worded(table, scored, options)
    survey = Survey(table, used, [*factors, *words], optional=scored)
    design.inspect(survey, faults)
    faults.refuse()
    for j in words:
        design.classify(j, options.classes or ())
    for j, known in {p.column: p.levels for p in places if p.levels is not None}.items():
        report_unseen(table.layout.labels[j], map(canonical, survey.columns[j].values), known)
    made: list[tuple[int, str | None]] = []
    for j in used:
        made += [(j, level) for level in wanted.get(j, ())] or [(j, None)]
    at = {feature: k for k, feature in enumerate(made)}
    asked = [(place.column, place.level) for place in places] + [(j, None) for j in scored]
    return design, [at[feature] for feature in asked]
