"""What every public solve function does around its own work."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial, wraps
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np

from l1dist._api import checks
from l1dist._api.cohorts import join
from l1dist._api.frames import column_names
from l1dist._api.groups import block_penalty, form_of
from l1dist._api.keywords import DOCS, Keywords
from l1dist._api.labels import check_aligned, check_labels, naming_entries
from l1dist._api.responses import Beside, covariate_columns, two_classes
from l1dist._api.sources import Source, opened, recognise
from l1dist._core.block_model import BlockModel, Form
from l1dist._core.cohort import Fitting
from l1dist._core.debias import debiased
from l1dist._core.driver import drive, report
from l1dist._core.model import Model
from l1dist._core.penalised import lasso_on
from l1dist._core.problem import Problem
from l1dist._core.result import Result, Status
from l1dist._core.smooth_model import SmoothModel
from l1dist._errors import ConvergenceWarning, InputError, unknown
from l1dist._execution.cluster import time_limit
from l1dist._execution.coordinator import on_coordinator
from l1dist._execution.threads import serial_blas
from l1dist._losses import LOSSES
from l1dist._matrices.base import Matrix
from l1dist._matrices.columns import Moments
from l1dist._penalties.separable import Penalty
from l1dist._point import Point
from l1dist._typing import Array
from l1dist.methods._registry import check_serves, resolve

Function = TypeVar("Function", bound=Callable[..., Any])


def public(shared_keywords: type) -> Callable[[Function], Function]:
    """Spell out a function's `**keywords`, a `TypedDict`, in its signature and its docstring.

    The wrapper also moves the call to the coordinator worker if asked, and warns, at the caller's
    line, of a result that did not converge.
    """

    types = shared_keywords.__annotations__
    names = [each.name for each in fields(Keywords) if each.name in types]

    def decorate(function: Function) -> Function:
        own = [
            p for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD
        ]
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=getattr(Keywords, name),
                annotation=types[name],
            )
            for name in names
        ]
        signature = inspect.signature(function).replace(parameters=[*own, *shared])
        known = frozenset(signature.parameters)

        @wraps(function)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - known:
                error = unknown("keyword", name, signature.parameters)
                raise TypeError(f"{function.__name__}() got an {error}")
            if len(arguments) > 1 and own[1].name == "b" and _misplaced(*arguments[:2]):
                raise InputError(
                    f"b must be a vector, not {arguments[1]!r}; where a store holds b, give the "
                    "arguments after it by keyword"
                )
            max_time = keywords.get("max_time")
            with nullcontext() if max_time is None else time_limit(max_time):
                if keywords.get("coordinator") == "scheduler":
                    answer = on_coordinator(wrapper, arguments, keywords)
                else:
                    answer = function(*arguments, **keywords)
            given = {**dict(zip(signature.parameters, arguments, strict=False)), **keywords}
            if isinstance(answer, Result) and answer._refit is None and given.get("A") is not None:
                fit = {name: keywords[name] for name in _REFIT_KEYWORDS if name in keywords}
                answer._refit = partial(_refit, given["A"], given.get("b"), fit)
            warn_unless_converged(answer, stacklevel=3)
            return answer

        wrapper.__signature__ = signature  # type: ignore[attr-defined]
        entries = "\n".join(f"{name} : " + DOCS[name].replace("\n", "\n    ") for name in names)
        wrapper.__doc__ = (function.__doc__ and inspect.cleandoc(function.__doc__)) or ""
        wrapper.__doc__ = wrapper.__doc__.replace("**keywords", entries)
        return cast(Function, wrapper)

    return decorate


def _misplaced(A: Any, b: Any) -> bool:
    """Whether b is rather a λ or a rule, after a store that holds the real b."""
    return isinstance(b, (str, Real)) and isinstance(A, (str, os.PathLike))


def warn_unless_converged(answer: Any, stacklevel: int = 2) -> None:
    """Warn of a result, or of a path with the attribute `warning`, that lacks its certificate."""
    if isinstance(answer, Result):
        quiet = answer.converged or answer.status is Status.STOPPED
        message = None if quiet else answer.message
        if answer._warning:
            warnings.warn(answer._warning, stacklevel=stacklevel)
    else:
        message = getattr(answer, "attrs", {}).get("warning")
    if message:
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


@dataclass(frozen=True)
class CheckedInput:
    """A checked A and b, open for work."""

    source: Source
    matrix: Matrix
    b: Array
    keywords: Keywords
    beside: Beside = field(default_factory=Beside)
    target_names: list[Any] | None = None

    def model(self, *, looks_ahead: bool = False) -> Model:
        weights = self.keywords.row_weights(len(self.b), self.source.row_labels)
        return self.model_of(self.b, weights, self.penalty(), looks_ahead=looks_ahead)

    def penalty(self) -> Penalty:
        width, labels = self.matrix.shape[1] // self.matrix.parts, self.source.column_labels
        if self.form is None:
            return self.keywords.penalty(width, labels)
        return block_penalty(self.keywords, self.form, width, labels)

    @cached_property
    def form(self) -> Form | None:
        """Set where the penalty is on blocks."""
        return form_of(self.keywords, self.matrix.parts, self.b)

    @property
    def separate_targets(self) -> list[Array]:
        apart = self.b.ndim > 1 and not self.keywords.joint
        return [*np.ascontiguousarray(self.b.T)] if apart else [self.b]

    def model_of(
        self,
        b: Array,
        row_weights: Array | None,
        penalty: Penalty,
        moments: Moments | None = None,
        *,
        looks_ahead: bool = False,
    ) -> Model:
        """The model for one target, or one fold."""
        keywords, loss = self.keywords, LOSSES[self.keywords.loss]
        kind: Any = partial(Model, looks_ahead=looks_ahead)
        if self.form is not None or not loss.quadratic:
            kind = partial(BlockModel, self.form) if self.form else partial(SmoothModel, loss)
        model = kind(
            self.matrix,
            b,
            penalty,
            row_weights=row_weights,
            fit_intercept=bool(keywords.fit_intercept),
            standardize=bool(keywords.standardize),
            covariates=self.beside.covariates,
            names=self.source.names,
            moments=moments,
        )
        model.classes, model.covariate_names = self.beside.classes, self.beside.covariate_names
        model.target_names = self.target_names
        if self.source.cohort is not None and self.beside.kept is not None:
            model.cohort = Fitting(
                self.matrix, self.source.cohort.variants, self.beside.kept, self.beside.remark
            )
        return model

    def x0(self, model: Model) -> Point | None:
        x0 = self.keywords.x0
        if x0 is None:
            return None
        labels = self.keywords.column_labels(self.source.column_labels)
        if isinstance(x0, Result):
            check_labels("x0", x0.feature_names, labels, "columns")
            x0 = x0.x
        check_aligned("x0", x0, labels, "columns")
        width, form = self.matrix.shape[1] // self.matrix.parts, self.form
        values = checks.floats("x0", x0, complex_too=bool(form and form.is_complex))
        if not model.targets:
            return model.from_user(checks.as_vector("x0", values, width, "columns"))
        if values.shape != (width, *model.targets):
            raise InputError(f"x0 has shape {values.shape}, but x has {(width, *model.targets)}")
        return model.from_user(values)


@contextmanager
def checked_input(
    A: Any, b: Any, keywords: Keywords, *, several_targets: bool = False, complex_too: bool = False
) -> Iterator[CheckedInput]:
    source = recognise(A, keywords.storage_options)
    if b is None and source.b is None:
        holder = "the .fam or the store" if source.cohort else "a store"
        raise InputError(f"b is missing; it may be left out only where {holder} holds it")
    words = source.encoding.classes if b is None and source.encoding else None
    b, beside = (
        source.b if b is None else source.annotation(b) if isinstance(b, str) else b,
        Beside(),
    )
    by_row = {"b": b, "sample_weight": keywords.sample_weight, "covariates": keywords.covariates}
    if source.cohort is not None:
        source, kept, by_row, remark = join(source, by_row)
        b, beside = by_row.pop("b"), Beside(kept=kept, remark=remark)
        keywords = replace(keywords, **by_row)
    rows, names = source.row_labels, column_names(b) if several_targets or keywords.joint else None
    for name, value in by_row.items():
        rows = check_aligned(name, value, rows, "rows")
    source = source if rows is source.row_labels else replace(source, row_labels=rows)
    with (
        opened(source.data, keywords.client, complex_too=complex_too) as matrix,
        naming_entries(rows, source.names),
    ):
        m = matrix.shape[0] // matrix.parts
        if LOSSES[keywords.loss].classifies:
            b, classes = two_classes(b, words)
            beside = beside._replace(classes=classes)
        if keywords.covariates is not None:
            covariates, own = covariate_columns(keywords.covariates, m)
            beside = beside._replace(covariates=covariates, covariate_names=own)
        targets = checks.targets(b, m, complex_too=complex_too)
        if keywords.joint and targets.ndim == 1:
            if np.ndim(b) != 2:
                raise InputError("joint needs a b with a column for each target")
            targets = targets[:, np.newaxis]
        if targets.ndim > 1 and not (several_targets or keywords.joint):
            raise InputError(
                f"b has {targets.shape[1]} columns; several targets go to lasso_path"
                + ", or give joint=True" * complex_too
            )
        with nullcontext() if matrix.foreign else serial_blas():
            yield CheckedInput(source, matrix, targets, keywords, beside, names)


def solve(
    name: str, A: Any, b: Any, keywords: Keywords, pose: Callable[[Model], Problem]
) -> Result:
    """Run the chosen method on the problem, of the kind `name`, that `pose` makes of the model."""
    method, controls = resolve(keywords.method, name), keywords.controls()
    with checked_input(A, b, keywords, complex_too=name in _ON_BLOCKS) as inputs:
        model = inputs.model(looks_ahead=method.looks_ahead)
        x0 = inputs.x0(model)
        problem = pose(model)
        check_serves(method, problem)
        return report(model, drive(problem, method, controls, x0), controls)


_REFIT_KEYWORDS = (
    "positive",
    "bounds",
    "fit_intercept",
    "sample_weight",
    "loss",
    "covariates",
    "joint",
    "storage_options",
)
_ON_BLOCKS = ("lasso", "bpdn", "basis_pursuit", "constrained_lasso")


def _refit(A: Any, b: Any, fit: dict[str, Any], result: Result) -> Result:
    keywords = Keywords(**fit)
    controls = keywords.controls()
    if not LOSSES[keywords.loss].quadratic:
        on_support = replace(
            keywords, penalty_weights=np.where(result.x != 0, 0, np.inf), x0=result.x
        )
        refit = solve("lasso", A, b, on_support, lambda model: lasso_on(model, 0.0))
        warn_unless_converged(refit, stacklevel=4)
        return replace(refit, lam=result.lam, _refit=result._refit)
    with checked_input(A, b, keywords, complex_too=True) as inputs:
        model = inputs.model()
        x = result.x if inputs.form is None else inputs.form.flat_x(result.x)
        refit = report(model, debiased(model, Point.of(x), result.method), controls)
    return replace(
        refit, lam=result.lam, message="least squares on the support", _refit=result._refit
    )
