"""Calling a public function on the rows that are fitted, and scoring those that test."""

import warnings
from inspect import signature
from typing import Any

import numpy as np

from l1dist._api.sources import Source, recognise
from l1dist._cli import cohorts
from l1dist._cli.common import cluster, say
from l1dist._cli.inputs import Inputs
from l1dist._errors import ConvergenceWarning, InputError
from l1dist._typing import Array


def run(function: Any, inputs: Inputs, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The answer, and its scores on the test rows, from the cluster that the options name."""
    workers, scheduler = keywords.pop("workers", None), keywords.pop("scheduler", None)
    filters = {name: keywords.pop(name, None) for name in cohorts.FILTERS}
    options, genotypes = keywords.get("storage_options"), isinstance(inputs.A, Source)
    if inputs.split is not None:
        say(inputs.split.summary(inputs.usable))
    A, b = _posed(inputs, keywords)
    if function.__name__ == "select" and genotypes and keywords.get("rule") in ("cv", "cv-1se"):
        keywords.setdefault("patience", cohorts.PATIENCE)
    _check_options(function, keywords)
    with cluster(workers, scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the exit status says it
        warnings.filterwarnings("ignore", "left out .* people")  # as was said, with the reasons
        passing = cohorts.passing(A, inputs.fitted, filters, client) if genotypes else None
        if passing is not None:
            weights = keywords.get("penalty_weights", 1.0)
            keywords["penalty_weights"] = np.where(passing, weights, np.inf)
        answer = function(A, b, **keywords, **({"client": client} if client else {}))
        if inputs.target_names and hasattr(answer, "target_names"):
            answer.target_names = inputs.target_names
        elif inputs.target_names:
            answer = answer.assign_coords(target=inputs.target_names)
        return answer, _tested(answer, inputs, client, options)


def _check_options(function: Any, keywords: dict[str, Any]) -> None:
    accepted = signature(function).parameters
    for name in {"progress", "storage_options"} - accepted.keys():
        keywords.pop(name, None)
    if keywords.get("loss") == "squared":
        del keywords["loss"]
    for name in sorted(keywords.keys() - accepted.keys()):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {function.__name__}")
    for name, parameter in list(accepted.items())[2:]:
        if parameter.default is parameter.empty and name not in keywords:
            raise InputError(f"{function.__name__} needs --{name}")


def _posed(inputs: Inputs, keywords: dict[str, Any]) -> tuple[Any, Any]:
    """A and b. Genotypes leave a row out by its NaN, a store by its weight, and others outright."""
    A, b, fitted, weights = inputs.A, inputs.b, inputs.fitted, inputs.weights
    rows: Any = slice(None)
    if inputs.encoding.classes and keywords.get("loss") == "logistic":
        b = np.array(inputs.encoding.classes, object)[1 * (b == 1)]
    if isinstance(A, Source):
        b = np.where(fitted, b.T, np.nan).T
    elif not fitted.all() and isinstance(A, str):
        b, weights = np.nan_to_num(b), fitted * (1.0 if weights is None else weights)
    elif not fitted.all():
        rows, A = fitted, A[fitted]
    if weights is not None:
        keywords["sample_weight"] = weights[rows]
    if inputs.covariates is not None:
        keywords["covariates"] = _named(np.nan_to_num(inputs.covariates[rows]), inputs)
    if inputs.split is not None and keywords.get("rule") in ("cv", "cv-1se"):
        train, validation = (np.flatnonzero((part & fitted)[rows]) for part in inputs.split[:2])
        if validation.size and "cv" in keywords:
            raise InputError("the validation rows of --split take the place of --cv")
        keywords |= {"cv": [(train, validation)]} if validation.size else {}
    return A, b[rows]


def _named(covariates: Array, inputs: Inputs) -> Any:
    if inputs.covariate_names is None:
        return covariates
    from l1dist._api.responses import Named

    return Named(covariates, inputs.covariate_names)


def _tested(answer: Any, inputs: Inputs, client: Any, options: Any) -> dict[str, Any]:
    if inputs.split is None:
        return {}
    from l1dist._api.fitted import fitted
    from l1dist._api.prediction import linear_predictor, with_covariates
    from l1dist._cli.scores import in_words, scores

    rows = inputs.split.test & (True if inputs.usable is None else inputs.usable)
    if not rows.any():
        return {}
    model, source = fitted(answer), recognise(inputs.A, options)
    z = linear_predictor(model, source, np.array(model.features.numbers, np.int64), client)[rows]
    covariates = None if inputs.covariates is None else inputs.covariates[rows]
    found = scores(model, with_covariates(model, z, covariates), inputs.b[rows])
    for target, score in found.items():
        say(f"test: {in_words(target, score)}")
    return {"test": found.get("", found)}
