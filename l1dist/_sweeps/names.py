"""The keys of a specification, the functions that it names, and its values as JSON."""

import hashlib
import importlib
import importlib.util
import inspect
import json
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

from l1dist._errors import InputError, unknown
from l1dist._options import check_choice


def table(what: str, value: Any, known: Collection[str] | None = None) -> dict[str, Any]:
    """`value` as a dict. Where the keys are `known`, they may come in any letter case."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a table, not {value!r:.80}")
    if known is None:
        return {str(key): item for key, item in value.items()}
    checked: dict[str, Any] = {}
    for key, item in value.items():
        name = str(key).lower()
        check_choice(f"key in {what}", name, known)
        if name in checked:
            raise InputError(f"{what} has the key {name!r} twice")
        checked[name] = item
    return checked


def load_function(reference: Any, folder: Path) -> Callable[..., Any]:
    """A callable, or the one that "package.module:function" or "file.py:function" names."""
    if callable(reference):
        return reference
    if not isinstance(reference, str) or ":" not in reference:
        raise InputError(f'expected a function or "package.module:function", not {reference!r}')
    home, _, name = reference.rpartition(":")
    file = home if home.endswith(".py") else home.replace(".", "/") + ".py"
    path = next((place / file for place in (folder, Path()) if (place / file).is_file()), None)
    try:
        importable = path is None or home in sys.modules
        module = importlib.import_module(home) if importable else _run_file(path)
    except Exception as error:
        raise InputError(f"cannot import {home}: {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        functions = [key for key, item in vars(module).items() if callable(item)]
        raise unknown(f"function of {home}", name, functions)
    return function


def _run_file(path: Any) -> Any:
    """A module that cannot be imported by name, so its functions travel to workers by value."""
    name = f"_sweep_{path.stem}"
    found: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(found)
    try:
        found.loader.exec_module(module)
    finally:
        del sys.modules[name]
    return module


def keywords_of(function: Callable[..., Any]) -> tuple[list[str], bool]:
    """The names that `function` takes by keyword, and whether it takes any others."""
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return names, any(p.kind is p.VAR_KEYWORD for p in parameters)


def plain(value: Any) -> Any:
    """`value` in JSON's types, the same in every process; 1.0 and 1 are one value."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if abs(value) < 1e400 else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, partial):
        return plain([value.func, value.args, value.keywords])
    if is_dataclass(value) and not isinstance(value, type):
        own = {field.name: getattr(value, field.name) for field in fields(value)}
        return plain([type(value), own])
    if isinstance(value, Path):
        return str(value)
    if callable(value):
        named = value if hasattr(value, "__qualname__") else type(value)
        return f"{named.__module__}:{named.__qualname__}"
    raise InputError(f"a specification cannot hold {value!r:.80}; use numbers, text and lists")


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(plain(value), sort_keys=True)


def digest(value: Any) -> int:
    """63 bits that depend on `value` alone."""
    return int.from_bytes(hashlib.sha256(as_text([value]).encode()).digest()[:8]) >> 1


def source_checksums(functions: Iterable[Any]) -> dict[str, str]:
    """By name, a checksum of each file outside this library that defines one of `functions`."""
    codes = (getattr(getattr(each, "func", each), "__code__", None) for each in functions)
    paths = {Path(code.co_filename).resolve() for code in codes if code is not None}
    library = Path(__file__).resolve().parents[1]
    return {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in sorted(paths)
        if path.is_file() and not path.is_relative_to(library)
    }
