"""The entries of a specification's `methods`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from inspect import signature
from pathlib import Path
from typing import Any

import l1dist
from l1dist._api import checks
from l1dist._api.signatures import Place, SeparableModel
from l1dist._core.method import Method
from l1dist._errors import InputError, unknown
from l1dist._options import check_choice
from l1dist._sweeps.names import keywords_of, load_function, table
from l1dist.methods._registry import REGISTRY, resolve

POSED = {
    "lasso": ("lam", "lam_ratio"),
    "bpdn": ("sigma",),
    "constrained_lasso": ("tau",),
    "basis_pursuit": (),
}
"""The problems that any solver may be given, and the settings that pose each."""
UNCERTIFIED = ("omp", "reweighted_bp")
SOLVES = (*POSED, "select", *UNCERTIFIED)
STOP_RULES = ("objective", "penalised", "norms")

_KEYS = ("label", "solve", "method", "options", "stop_at", "stop_rule", "lam_from", "max_products")
_SET_BY_SWEEP = ("A", "b", "method", "callback", "checkpoint", "progress", *Place.__annotations__)


@dataclass(frozen=True)
class Entry:
    """One label along the cube's `method` dimension."""

    label: str
    solve: str
    method: Method | None
    solver: Callable[..., Any] | None
    """The user's own function, in place of the library's."""
    options: dict[str, Any]
    stop_at: str | None
    stop_rule: str
    lam_from: str | None
    max_products: float | None

    @property
    def function(self) -> Callable[..., Any]:
        return self.solver or getattr(l1dist, self.solve)

    @cached_property
    def parameters(self) -> list[str]:
        """What the function takes by keyword."""
        return keywords_of(self.function)[0]

    @cached_property
    def method_options(self) -> list[str]:
        method: Any = self.method
        return [field.name for field in fields(method)] if method else []

    @cached_property
    def settings(self) -> list[str]:
        """The names that `options` and the grid may set."""
        own = [name for name in self.parameters if name not in _SET_BY_SWEEP]
        if self.solver:  # `tol` is for the judge, even if the solver has no use for it
            own = [name for name in own if name not in self._positional]
            own += [*POSED[self.solve], "tol"]
        if self.stop_rule == "penalised":
            own += POSED["lasso"]
        return [*own, *self.method_options]

    @property
    def _positional(self) -> list[str]:
        """What the user's solver calls A, b and the problem's parameter."""
        posed = POSED[self.solve][:1]
        by_name = not posed or posed[0] in self.parameters
        return list(signature(self.function).parameters)[: 2 if by_name else 3]

    @property
    def leaders(self) -> list[str]:
        """The labels whose answers it needs first."""
        return [label for label in (self.stop_at, self.lam_from) if label is not None]

    def takes(self, name: str) -> bool:
        """Whether the grid's `name` reaches it: its own options come first."""
        if name in POSED["lasso"] and (self.lam_from or self.options.keys() & POSED["lasso"]):
            return False
        return name in self.settings and name not in self.options

    def configured(self, settings: Mapping[str, Any]) -> Method | None:
        """The method, with those of `settings` that are its options."""
        if self.method is None:
            return None
        options = {name: settings[name] for name in self.method_options if name in settings}
        options = {name: None if _is_none(value) else value for name, value in options.items()}
        return resolve(self.method, _served(self.solve), options)

    def model_keywords(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {name: settings[name] for name in SeparableModel.__annotations__ if name in settings}


def _is_none(value: Any) -> bool:
    return isinstance(value, str) and value == "none"  # TOML has no null


def _served(solve: str) -> str:
    return "lasso" if solve == "select" else solve


def parse_entries(given: Any, defaults: dict[str, Any], folder: Path) -> list[Entry]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not listed:
        raise InputError("methods is empty")
    entries = [_entry(each, defaults, folder) for each in listed]
    labels = [entry.label for entry in entries]
    for entry in entries:
        if labels.count(entry.label) > 1:
            raise InputError(f"two methods have the label {entry.label!r}; give each its own")
        for leader in entry.leaders:
            check_choice("label", leader, labels)
    return entries


def running_order(entries: list[Entry]) -> list[int]:
    """Positions in `entries`, each after those of its leaders."""
    labels = [entry.label for entry in entries]
    try:
        order = list(TopologicalSorter({e.label: e.leaders for e in entries}).static_order())
    except CycleError as error:
        raise InputError(f"methods wait for each other: {' -> '.join(error.args[1])}") from None
    return [labels.index(label) for label in order]


def _entry(given: Any, defaults: dict[str, Any], folder: Path) -> Entry:
    keys = table("a method", given if isinstance(given, Mapping) else {"method": given}, _KEYS)
    keys = defaults | keys
    named, solve = keys.get("method"), keys.get("solve")
    if isinstance(named, str) and named in UNCERTIFIED:
        named, solve = None, named
    if solve is not None and solve not in SOLVES:
        raise unknown("solve", solve, SOLVES)
    method = solver = None
    if callable(named) or (isinstance(named, str) and ":" in named):
        solver, solve = load_function(named, folder), solve or "lasso"
        label = getattr(solver, "__name__", type(solver).__name__)
        if solve not in POSED:
            raise InputError(f"a solver of your own must solve one of: {', '.join(POSED)}")
    elif solve in UNCERTIFIED:
        label = solve
        if named is not None:
            raise InputError(f"{solve} takes no method")
    else:
        solve = solve or _first_served(named)
        method = resolve("auto" if named is None else named, _served(solve))
        label = method.name if isinstance(named, Method) else named or "auto"
    limit = keys.get("max_products")
    entry = Entry(
        label=str(keys.get("label", label)),
        solve=solve,
        method=method,
        solver=solver,
        options=table("options", keys.get("options", {})),
        stop_at=keys.get("stop_at"),
        stop_rule=keys.get("stop_rule", "objective"),
        lam_from=keys.get("lam_from"),
        max_products=None if limit is None else checks.number("max_products", limit),
    )
    _check(entry, has_rule="stop_rule" in keys)
    return entry


def _first_served(named: Any) -> str:
    if isinstance(named, str) and named not in REGISTRY:
        raise unknown("method", named, [*REGISTRY, *UNCERTIFIED])
    solves = getattr(REGISTRY[named] if isinstance(named, str) else named, "solves", POSED)
    return next((name for name in POSED if name in solves), "lasso")


def _check(entry: Entry, has_rule: bool) -> None:
    takes_any = entry.solver is not None and keywords_of(entry.solver)[1]
    for name in entry.options:
        if name not in entry.settings and not takes_any:
            raise unknown(f"option of {entry.label}", name, entry.settings)
    entry.configured(entry.options)
    check_choice("stop_rule", entry.stop_rule, STOP_RULES)
    if has_rule and entry.stop_at is None:
        raise InputError(f"{entry.label} has a stop_rule but no stop_at")
    own_lams = set(POSED["lasso"]) - set(entry.method_options)
    if entry.lam_from is not None and entry.options.keys() & own_lams:
        raise InputError(f"{entry.label} has both lam_from and a λ of its own")
    watched = entry.stop_at is not None or entry.max_products is not None
    if watched and (entry.solve not in POSED or "callback" not in entry.parameters):
        raise InputError(
            f"{entry.label} cannot have stop_at or max_products: they need a solver of "
            f"{', '.join(POSED)} that takes a callback"
        )
