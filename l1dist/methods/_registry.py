"""The methods by name. To add one, import it and list it; the conformance tests then run on it."""

from dataclasses import fields, replace
from typing import Any

from l1dist._core.method import Method, objection
from l1dist._core.problem import Problem
from l1dist._errors import InputError
from l1dist._options import check_choice
from l1dist.methods._native.auto import Auto
from l1dist.methods._native.matrix_free import MatrixFree
from l1dist.methods._native.parallel_bcd import ParallelBCD
from l1dist.methods._native.working_set import WorkingSet
from l1dist.methods._papers.fast_bcda import FastBCDA
from l1dist.methods._papers.parnes.nesta_lasso import NestaLasso
from l1dist.methods._papers.parnes.parnes import ParNes
from l1dist.methods._papers.pdasc.pdasc import PDASC
from l1dist.methods._papers.pursuit.bpdual import BPDual
from l1dist.methods._papers.pursuit.homotopy import Homotopy
from l1dist.methods._papers.vf_nlcgs import NLCGS, VFNLCGS
from l1dist.methods._rivals.bregman import Bregman
from l1dist.methods._rivals.c_salsa import CSalsa
from l1dist.methods._rivals.fista import FISTA
from l1dist.methods._rivals.fpc import FPC
from l1dist.methods._rivals.fpc_as import FPCAS
from l1dist.methods._rivals.gpsr import GPSR
from l1dist.methods._rivals.nesta import Nesta
from l1dist.methods._rivals.sparsa import SpaRSA
from l1dist.methods._rivals.spgl1 import SPGL1
from l1dist.methods._shared.spg import SPG

_LISTED: tuple[Method, ...] = (
    WorkingSet(),
    ParallelBCD(),
    MatrixFree(),
    NLCGS(),
    VFNLCGS(),
    FastBCDA(block=1),
    FastBCDA(block=2),
    FastBCDA(block=1, accelerated=True),
    FastBCDA(block=2, accelerated=True),
    PDASC(),
    BPDual(),
    Homotopy(),
    FISTA(),
    SpaRSA(),
    GPSR(),
    FPC(),
    FPCAS(),
    NestaLasso(),
    SPG(),
    ParNes(),
    SPGL1(),
    Nesta(),
    CSalsa(),
    Bregman(),
)

REGISTRY: dict[str, Method] = {"auto": Auto(), **{method.name: method for method in _LISTED}}


def configure(method: Any, options: dict[str, Any] | None = None) -> Method:
    """The method that a name or a configured object stands for, with `options` set."""
    if not isinstance(method, Method):
        check_choice("method", method, REGISTRY)
        method = REGISTRY[method]
    known = [field.name for field in fields(method)] if options else []
    for name in options or ():
        check_choice(f"option of {method.name}", name, known)
    configured: Method = replace(method, **options) if options else method
    return configured


def resolve(method: Any, problem_name: str, options: dict[str, Any] | None = None) -> Method:
    """`configure`, for a method that must solve the problem of that name."""
    resolved = configure(method, options)
    if problem_name not in resolved.solves:
        serving = ", ".join(name for name, each in REGISTRY.items() if problem_name in each.solves)
        raise InputError(
            f"method {resolved.name!r} does not solve {problem_name}; use one of: {serving}"
        )
    return resolved


def check_serves(method: Method, problem: Problem) -> None:
    """Refuse a model or a matrix that `method` cannot serve, and name methods that can."""
    reason = objection(method, problem)
    if reason:
        able = [name for name, each in REGISTRY.items() if not objection(each, problem)]
        raise InputError(f"method {method.name!r} {reason}; use one of: {', '.join(able)}")
