"""The variables of a file that holds several, and the choice among them."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import distinct, find, listed, named_among

MATRIX_NAMES = ("a", "x")
RESPONSE_NAMES = ("b", "y")

Loaders: TypeAlias = dict[str, Callable[[], Any]]
"""For each variable, a function that gives its array or its `Variable`."""


@dataclass(frozen=True)
class Variable:
    """An array with the names that its file gives it; or else a pandas `frame`."""

    values: Any = None
    rows: list[str] | None = None
    columns: list[str] | None = None
    annotations: Any = None
    """A frame with a row for each row."""
    frame: Any = None

    def transposed(self) -> "Variable":
        return Variable(self.values.T, self.columns, self.rows and distinct(self.rows))

    def as_array(self) -> "Variable":
        if self.frame is None:
            return self
        if words := list(self.frame.select_dtypes(exclude=["number", "bool"])):
            raise InputError(
                f"the data frame's columns {listed(words)} are not numbers; only a frame that "
                "holds its own target may have such columns"
            )
        return Variable(
            self.frame.to_numpy(float, na_value=np.nan), None, list(map(str, self.frame))
        )


@dataclass(frozen=True)
class Variables:
    """The numeric variables of a file. A field of a struct or list is named `outer.field`."""

    loaders: Loaders
    nested: frozenset[str] = frozenset()

    def _named(self, wanted: str) -> list[str]:
        names, wanted = list(self.loaders), wanted.replace("$", ".")
        whole = [names[j] for j in named_among([wanted], names)]
        fields = [
            n for n in names if n in self.nested and _field(n).casefold() == wanted.casefold()
        ]
        return whole or [n for n in fields if _field(n) == wanted] or fields

    def choose(
        self, wanted: str | None, usual: Sequence[str], option: str, within: str | None = None
    ) -> str | None:
        """The variable `wanted`, else the one with a usual name, if there is one."""
        names = list(self.loaders)
        if wanted is not None:
            found = self._named(wanted) or [names[find(wanted, names, "numeric variable")]]
        else:
            found = [name for name in names if name.lower() in usual]
            fields = [name for name in self.nested if _field(name).lower() in usual]
            fields = [name for name in fields if within in (None, _outer(name))]
            found = sorted(fields) if fields and (within or not found) else found
            own = {_field(name) for name in found}
            if "A" in own and "X" not in own:  # beside A, a small x is the solution
                found = [name for name in found if _field(name) == "A"]
            if "A" in map(_field, names) and "b" in own:  # and beside A and b, y is the dual
                found = [name for name in found if _field(name) == "b"]
        if len(found) > 1:
            raise InputError(f"it holds {listed(found)}; choose one with {option}")
        return found[0] if found else None

    def response(self, target: str | None, matrix: str | None) -> str | None:
        """The variable for b; None if there is none, or if `target` is rather a column."""
        if len(self.loaders) == 1:
            return None
        chosen, usual = self._named(matrix)[:1] if matrix else [], RESPONSE_NAMES
        if target is None:
            if not chosen and self.nested:
                likely = [name for name in self.loaders if _field(name).lower() in usual]
                chosen = [self.main(None, MATRIX_NAMES, likely)]
            return self.choose(None, usual, "--target", _outer(chosen[0]) if chosen else None)
        if self._named(target):
            return self.choose(target, usual, "--target")
        names = list(self.loaders)
        numbered = names[int(target)] if target.isdecimal() and int(target) < len(names) else None
        return None if [numbered] == chosen else numbered

    def main(
        self,
        wanted: str | None,
        usual: Sequence[str],
        besides: Collection[str | None] | str | None = None,
    ) -> str:
        """As `choose`, but else the only variable there is, those `besides` apart."""
        apart = [besides] if isinstance(besides, str) else besides or ()
        others = [name for name in self.loaders if name not in apart]
        if not others:
            raise InputError("it holds no array of numbers to read")
        if list(self.loaders) == [""]:
            return ""
        name = self.choose(wanted, usual, "--variable")
        plain = [other for other in others if other not in self.nested]
        if wanted is None and len(plain) == 1 and (name is None or name in self.nested):
            return plain[0]  # the struct beside it holds settings, perhaps
        if name is None and len(others) > 1:
            raise InputError(f"it holds {listed(others)}; choose one with --variable")
        return others[0] if name is None else name

    def open(self, name: str) -> Variable:
        """A frame, or an array, dense or sparse, of at most two dimensions."""
        found = self.loaders[name]()
        found = found if isinstance(found, Variable) else Variable(found)
        if found.frame is not None:
            return found
        array, what = found.values, f"variable {name!r}" if name else "the array"
        if array.dtype.kind not in "biufc":
            raise InputError(f"{what} holds {array.dtype}, not numbers")
        if array.ndim > 2:
            raise InputError(f"{what} has the shape {array.shape}, which is not that of a matrix")
        # SciPy's compiled code trusts the indices, so a file's must be checked before any use.
        if hasattr(array, "check_format"):
            if (np.diff(array.indptr) < 0).any():
                raise InputError("it is damaged: the index of its sparse matrix is out of order")
            array.check_format(full_check=True)
        return replace(found, columns=found.columns and distinct(found.columns))

    def load(self, name: str) -> Any:
        """The array alone."""
        return self.open(name).as_array().values


def _field(name: str) -> str:
    return re.sub(r".*\.", "", name)


def _outer(name: str) -> str:
    return name.rpartition(".")[0]


def needed(module: str, extra: str) -> ModuleType:
    """A reader that is not installed by default."""
    try:
        return import_module(module)
    except ModuleNotFoundError:
        raise InputError(f"reading it needs {module}: pip install 'l1dist[{extra}]'") from None
