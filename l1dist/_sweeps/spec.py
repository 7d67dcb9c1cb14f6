"""Reading and checking a specification."""

import math
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._errors import InputError
from l1dist._files.text import read_text
from l1dist._options import check_choice
from l1dist._sweeps.entries import Entry, parse_entries, running_order
from l1dist._sweeps.names import as_text, digest, keywords_of, load_function, plain, table
from l1dist._sweeps.sources import DataFile, find_generator
from l1dist._sweeps.variables import RESERVED

MAX_CELLS = 10_000_000

_KEYS = (
    *("problem", "methods", "repeats", "seed", "grid", "cases", "solve"),
    *("max_products", "timeout", "read", "measures", "title", "quick"),
)


@dataclass(frozen=True)
class Axis:
    """A dimension of the grid: at each of its labels, some settings."""

    name: str
    labels: list[Any]
    settings: list[dict[str, Any]]

    @cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for each in self.settings for key in each))


@dataclass(frozen=True)
class Spec:
    """A checked specification."""

    generator: Callable[..., Any]
    entries: list[Entry]
    axes: list[Axis]
    fixed: dict[str, Any]
    repeats: int
    seed: int
    timeout: float | None
    measures: dict[str, Callable[..., Any]]
    record: dict[str, Any]
    """The specification as JSON, which the cube keeps and compares on resuming."""

    @cached_property
    def keys(self) -> list[str]:
        return [*self.fixed, *(key for axis in self.axes for key in axis.keys)]

    @cached_property
    def generator_keys(self) -> set[str]:
        named, takes_any = keywords_of(self.generator)
        unclaimed = [key for key in self.keys if not any(key in e.settings for e in self.entries)]
        return {key for key in self.keys if key in named or (takes_any and key in unclaimed)}

    @cached_property
    def seeded(self) -> bool:
        named, takes_any = keywords_of(self.generator)
        return "seed" in named or takes_any

    @cached_property
    def order(self) -> list[int]:
        return running_order(self.entries)

    @cached_property
    def labels(self) -> list[str]:
        return [entry.label for entry in self.entries]

    def settings_at(self, position: tuple[int, ...]) -> dict[str, Any]:
        settings = dict(self.fixed)
        for axis, index in zip(self.axes, position, strict=True):
            settings.update(axis.settings[index])
        return settings

    def instance_seed(self, arguments: dict[str, Any], repeat: int) -> int:
        return digest([self.seed, repeat, arguments])


def load_spec(source: Any, *, quick: bool = False, repeats: int | None = None) -> Spec:
    """The specification in a TOML file or a dict."""
    folder = Path()
    if isinstance(source, str | os.PathLike):
        folder = Path(source).parent
        text = read_text(source)
        try:
            source = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            pasted = [repr(mark) for mark in "\u00a0\u201c\u2018" if mark in text]
            hint = f"; type plain spaces and quotes for {', '.join(pasted)}" if pasted else ""
            raise InputError(f"{source} is not valid TOML: {error}{hint}") from None
    keys = table("the specification", source, _KEYS)
    overrides = table("quick", keys.get("quick", {}), _KEYS[:-1])
    if quick and "quick" not in keys:
        raise InputError("the specification has no [quick] table")
    keys.pop("quick", None)
    if quick:
        grid = table("grid", keys.get("grid", {})) | table("grid", overrides.get("grid", {}))
        keys |= overrides | {"grid": grid}
    if repeats is not None:
        keys["repeats"] = repeats
    return _parse(keys, folder)


def _parse(keys: dict[str, Any], folder: Path) -> Spec:
    grid = table("grid", keys.get("grid", {}))
    for name in ("problem", "methods"):
        if name not in keys:
            hint = "; in TOML it must come before [grid]" if name in grid else ""
            raise InputError(f"the specification has no {name}{hint}")
    repeats = checks.count("repeats", keys.get("repeats", 1), 1)
    seed = checks.count("seed", keys.get("seed", 0))
    lists = {name: values for name, values in grid.items() if _is_list(values)}
    _check_size(repeats, [*lists.values(), keys["methods"], keys.get("cases")])
    axes = [_axis(name, values) for name, values in lists.items()]
    axes += [_cases(keys["cases"])] if "cases" in keys else []
    generator = find_generator(keys["problem"], keys.get("read"), folder)
    measures = table("measures", keys.get("measures", {}))
    timeout = keys.get("timeout")
    defaults: dict[str, Any] = {
        name: keys[name] for name in ("solve", "max_products") if name in keys
    }
    record = plain(keys | {"repeats": repeats, "seed": seed, "grid": grid})
    record["dimensions"] = [axis.name for axis in axes]
    if isinstance(generator, DataFile):
        record["data_sha256"] = generator.checksum()
    spec = Spec(
        generator=generator,
        entries=parse_entries(keys["methods"], defaults, folder),
        axes=axes,
        fixed={name: value for name, value in grid.items() if name not in lists},
        repeats=repeats,
        seed=seed,
        timeout=None if timeout is None else checks.number("timeout", timeout, positive=True),
        measures={name: load_function(named, folder) for name, named in measures.items()},
        record=record,
    )
    running_order(spec.entries)
    _check_names(spec)
    _check_settings(spec)
    return spec


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) == 1


def _check_size(repeats: int, dimensions: list[Any]) -> None:
    lengths = [len(each[: MAX_CELLS + 1]) for each in dimensions if _is_list(each)]
    if repeats * math.prod(length or 1 for length in lengths) > MAX_CELLS:
        raise InputError(f"the sweep is over the limit of {MAX_CELLS:,} cells; split it")
    if len(lengths) > 24:
        raise InputError("the grid is over the limit of 23 dimensions")


def _axis(name: str, given: Any) -> Axis:
    values = given.tolist() if hasattr(given, "tolist") else list(given)
    return Axis(name, _distinct(name, values), [{name: value} for value in values])


def _cases(given: Any) -> Axis:
    if not isinstance(given, list | tuple):
        raise InputError("cases must be a list of tables: write [[cases]] before each")
    cases = [table("a case", case) for case in given]
    labels = [case.pop("label", number) for number, case in enumerate(cases)]
    return Axis("case", _distinct("cases", labels), cases)


def _distinct(name: str, values: list[Any]) -> list[Any]:
    if not values:
        raise InputError(f"{name} is an empty list")
    seen = set()
    for text in map(as_text, values):
        if text in seen:
            raise InputError(f"{name} lists {text} twice")
        seen.add(text)
    return values


def _check_names(spec: Spec) -> None:
    names = [*spec.keys, *spec.measures]
    for name in names:
        if name in _KEYS and name in spec.keys:
            raise InputError(f"{name} is not a setting; in TOML it must come before [grid]")
        if name in RESERVED or not name.isidentifier() or name.startswith("__"):
            raise InputError(f"{name!r} cannot name a setting or a measure; choose another name")
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice among the grid, the cases and the measures")


def _check_settings(spec: Spec) -> None:
    """Every setting must reach the generator or a method, and suit the methods that it reaches."""
    arguments = keywords_of(spec.generator)[0]
    known = dict.fromkeys([*arguments, *(name for e in spec.entries for name in e.settings)])
    solver_keys = [key for key in spec.keys if key not in spec.generator_keys]
    for key in solver_keys:
        check_choice("setting", key, known)
        if not any(entry.takes(key) for entry in spec.entries):
            raise InputError(f"the setting {key} has no effect: each method sets its own")
    try:
        signature(spec.generator).bind(
            **dict.fromkeys([*spec.generator_keys, *["seed"] * spec.seeded])
        )
    except TypeError as error:
        raise InputError(f"the grid does not suit the problem: {error}") from None
    for entry in spec.entries:
        if entry.stop_at is not None and "l2" in (*solver_keys, *entry.options):
            raise InputError("stop_at compares ‖x‖₁ and ‖Ax − b‖, so it cannot be used with l2")
        for axis in spec.axes:
            if set(axis.keys) & set(solver_keys) & set(entry.method_options):
                for settings in axis.settings:
                    entry.configured(own_settings(spec, entry, spec.fixed | settings))
        entry.configured(own_settings(spec, entry, spec.fixed))


def own_settings(spec: Spec, entry: Entry, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The entry's options, and those of the grid's `settings` that reach it."""
    reaching = (key for key in settings if key not in spec.generator_keys and entry.takes(key))
    return {key: settings[key] for key in reaching} | entry.options
