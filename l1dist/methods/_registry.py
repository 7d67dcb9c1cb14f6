"""The methods by name. To add one, import it and list it; the conformance tests then run on it."""

from dataclasses import fields, replace
from typing import Any

from l1dist._core.method import Method, objection
from l1dist._core.problem import Problem
from l1dist._errors import InputError, unknown
from l1dist.methods import _listed_a, _listed_b, _listed_c
from l1dist.methods._auto import Auto
from l1dist.methods._parallel_bcd import ParallelBCD
from l1dist.methods._working_set import WorkingSet

_LISTED: tuple[Method, ...] = (
    WorkingSet(),
    ParallelBCD(),
    *_listed_a.LISTED,
    *_listed_b.LISTED,
    *_listed_c.LISTED,
)

REGISTRY: dict[str, Method] = {"auto": Auto(), **{method.name: method for method in _LISTED}}


def resolve(method: Any, problem_name: str, options: dict[str, Any] | None = None) -> Method:
    """The method that a name or a configured object stands for, with `options` set."""
    serving = [name for name, each in REGISTRY.items() if problem_name in each.solves]
    if not isinstance(method, Method):
        if not isinstance(method, str) or method not in REGISTRY:
            raise unknown("method", method, serving)
        method = REGISTRY[method]
    if problem_name not in method.solves:
        raise InputError(
            f"method {method.name!r} does not solve {problem_name}; "
            f"use one of: {', '.join(serving)}"
        )
    known = [field.name for field in fields(method)] if options else []
    for name in options or ():
        if name not in known:
            raise unknown(f"option of {method.name}", name, known)
    resolved: Method = replace(method, **options) if options else method
    return resolved


def check_serves(method: Method, problem: Problem) -> None:
    """Refuse a model or a matrix that `method` cannot serve, and name methods that can."""
    reason = objection(method, problem)
    if reason:
        able = [name for name, each in REGISTRY.items() if not objection(each, problem)]
        raise InputError(f"method {method.name!r} {reason}; use one of: {', '.join(able)}")
