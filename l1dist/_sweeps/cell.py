"""Running one method on one instance."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from l1dist._api import checks
from l1dist._api.keywords import Keywords
from l1dist._api.public import checked_input
from l1dist._core.model import Model
from l1dist._core.result import Result
from l1dist._errors import InputError
from l1dist._sweeps import judging
from l1dist._sweeps.entries import POSED, UNCERTIFIED, Entry
from l1dist._sweeps.spec import Spec
from l1dist._sweeps.timing import Overdue, Timed, timed, within
from l1dist._sweeps.variables import Record, failure
from l1dist.problems import Instance

# The library's solvers mind `max_time` between iterations, and may first have to be compiled.
_GRACE_SECONDS = 120.0
# A first run also pays for imports and cold caches. If it is this short they show: run it again.
_RETIME_BELOW_SECONDS = 1.0
_warm: set[tuple[str, str, type]] = set()


class Bench(ExitStack):
    """An instance, open for cells to run on. They share the judge's model of it where they can."""

    def __init__(self, instance: Instance) -> None:
        super().__init__()
        self.instance = instance
        self._plain_model: Model | None = None

    def run(
        self, spec: Spec, entry: Entry, settings: dict[str, Any], leaders: Mapping[str, Record]
    ) -> Record:
        """The cell's record, whatever the solver does short of ending the process."""
        try:
            with ExitStack() as own:
                if keywords := entry.model_keywords(settings):
                    model = self._model(own, keywords)
                else:
                    model = self._plain_model = self._plain_model or self._model(self, {})
                return _Cell(spec, entry, settings, self.instance, leaders, model).run()
        except Overdue:
            return failure("timeout", f"no answer within the timeout of {spec.timeout:g} s")
        except (Exception, SystemExit) as error:
            return failure("error", f"{type(error).__name__}: {error}")

    def _model(self, owner: ExitStack, keywords: dict[str, Any]) -> Model:
        opening = checked_input(
            self.instance.A, self.instance.b, Keywords(**keywords, client=False)
        )
        return owner.enter_context(opening).model()


class _Cell:
    def __init__(
        self,
        spec: Spec,
        entry: Entry,
        settings: dict[str, Any],
        instance: Instance,
        leaders: Mapping[str, Record],
        model: Model,
    ) -> None:
        self.spec, self.entry, self.settings = spec, entry, settings
        self.instance, self.leaders, self.model = instance, leaders, model
        self.tol = checks.number("tol", settings.get("tol", Keywords.tol))
        if entry.lam_from and "lam_ratio" in {*entry.method_options} - entry.options.keys():
            self.settings = settings | {"lam_ratio": self._lam() / model.lambda_max()}  # Bregman's
        self.posed = self._posed()
        self.target = self._target()

    def run(self) -> Record:
        run = self._solve()
        answer = run.value
        record = self._judge(answer) | {"seconds": run.seconds, "cpu_seconds": run.cpu_seconds}
        for name, measure in self.spec.measures.items():
            try:
                record[name] = float(measure(self.instance, answer))
            except Exception as error:
                raise InputError(f"the measure {name} raised {error!r}") from error
        return record

    def _led(self, label: str, name: str) -> float:
        value = float(self.leaders[label].get(name, math.nan))
        if math.isnan(value):
            raise InputError(f"it needs the {name} of {label}, which has none")
        return value

    def _parameter(self, name: str) -> float:
        value = self.settings.get(name, getattr(self.instance, name))
        if value is None:
            names = "lam or lam_ratio" if name == "lam" else name
            raise InputError(f"the problem has no {name}; set {names} in the grid or the options")
        return checks.number(name, value)

    def _lam(self) -> float:
        entry, settings = self.entry, self.settings
        if entry.lam_from is not None:
            return self._led(entry.lam_from, "lam_used")
        if "lam_ratio" not in settings or "lam_ratio" in entry.method_options:
            return self._parameter("lam")
        if "lam" in settings:
            raise InputError("give one of lam and lam_ratio")
        return checks.number("lam_ratio", settings["lam_ratio"]) * self.model.lambda_max()

    def _posed(self) -> dict[str, float]:
        solve, settings = self.entry.solve, self.settings
        if solve == "lasso":
            return {"lam": self._lam()}
        needs_noise = (solve == "omp" and "n_nonzero" not in settings) or (
            solve == "select" and settings.get("rule") in ("mdp", "dp")
        )
        names = ("sigma",) if needs_noise else POSED.get(solve, ())
        return {name: self._parameter(name) for name in names}

    def _target(self) -> judging.Target | None:
        entry = self.entry
        if entry.stop_at is None:
            return None
        lam = self._lam() if entry.stop_rule == "penalised" else self.posed.get("lam", math.nan)
        norms = self._led(entry.stop_at, "l1_norm"), self._led(entry.stop_at, "residual_norm")
        allowed = self.posed.get("sigma", 0) * (1 + self.tol) or self.tol * self.model.b_norm
        return judging.Target(entry.stop_rule, entry.solve, *norms, lam, allowed)

    def _should_stop(self, snapshot: Any) -> bool:
        if self.target is not None and self.target.met_by(snapshot):
            return True
        return self._over_budget(snapshot.products)

    def _over_budget(self, products: float) -> bool:
        return self.entry.max_products is not None and products >= self.entry.max_products

    def _call(self) -> Callable[[], Any]:
        entry, A, timeout = self.entry, self.instance.A, self.spec.timeout
        spent = [*entry.method_options, *POSED["lasso"]]
        keywords = {key: value for key, value in self.settings.items() if key not in spent}
        if self.target is not None or entry.max_products is not None:
            keywords["callback"] = self._should_stop
        if entry.solver is not None:
            keywords = {key: value for key, value in keywords.items() if key not in self.posed}
            if "tol" not in entry.parameters:
                keywords.pop("tol", None)
            if isinstance(A, np.ndarray):  # the other methods are still to see it
                A = A.view()
                A.flags.writeable = False
            b = np.array(self.instance.b)
            if self.posed.keys() <= set(entry.parameters):
                return partial(entry.solver, A, b, **self.posed, **keywords)
            return partial(entry.solver, A, b, *self.posed.values(), **keywords)
        if entry.method is not None:
            keywords["method"] = entry.configured(self.settings)
        if timeout is not None and "max_time" in entry.parameters:
            keywords["max_time"] = min(timeout, keywords.get("max_time", timeout))
        if "client" in entry.parameters:
            keywords["client"] = False
        return partial(entry.function, A, self.instance.b, **(keywords | self.posed))

    def _solve(self) -> Timed:
        entry, limit, call = self.entry, self.spec.timeout, partial(timed, self._call())
        if entry.solver is not None:
            return within(limit, call)
        limit = None if limit is None else 2 * limit + _GRACE_SECONDS
        kind = entry.solve, entry.method.name if entry.method else "", type(self.instance.A)
        run: Timed = within(limit, call)
        if (run.compiled or kind not in _warm) and run.seconds < _RETIME_BELOW_SECONDS:
            run = within(limit, call)
        _warm.add(kind)
        return run

    def _judge(self, answer: Any) -> Record:
        model, solve = self.model, self.entry.solve
        x = checks.vector(
            "the answer", getattr(answer, "x", answer), model.matrix.shape[1], "columns"
        )
        point = judging.as_point(model, x)
        record: Record = {"nnz": int(np.count_nonzero(x)), "l1_norm": model.penalty.norm(point)}
        for name in ("products", "iterations"):
            record[name] = float(getattr(answer, name, math.nan))
        if self.instance.x_true is not None:
            record |= judging.against_truth(x, self.instance.x_true)
        error = math.nan
        if solve in UNCERTIFIED:
            norm = float(np.linalg.norm(model.residual(point)))
            record["residual_norm"] = norm
            record["objective"] = norm**2 / 2 if solve == "omp" else record["l1_norm"]
        else:
            posed = {"lam": answer.lam} if solve == "select" else self.posed
            problem = judging.pose(solve, model, posed)
            verdict = judging.certify(problem, point, getattr(answer, "dual", None), self.tol)
            error = verdict.error
            record |= {"objective": verdict.objective, "gap": verdict.gap, "lam_used": verdict.lam}
            record["residual_norm"] = verdict.residual_norm
        record = {name: float(value) for name, value in record.items()}
        return record | self._verdict(answer, error, record)

    def _verdict(self, answer: Any, error: float, record: Record) -> Record:
        status, message = "optimal", ""
        if isinstance(answer, Result):
            status, message = str(answer.status), "" if answer.converged else answer.message
        if error <= self.tol * 1.001 + 1e-14:  # two computations of one gap differ by rounding
            if self.entry.solve != "select":  # whose status also says whether its rule was met
                status, message = "optimal", ""
        elif status in ("optimal", "finished") and self.entry.solve in UNCERTIFIED:
            status = "finished"
        elif status in ("optimal", "finished"):
            status = "uncertified"
            message = f"its gap or infeasibility is {error:.1e}, over tol={self.tol:g}"
        converged = status in ("optimal", "finished")
        over_budget = self._over_budget(record["products"]) and not converged
        solved = converged or (status == "stopped" and not over_budget)
        if self.target is not None:
            # A certified answer is within tol of the optimum, and so of any target.
            slack = 2 * self.tol if converged else 1e-9
            solved = self.target.met(record["l1_norm"], record["residual_norm"], slack)
            if not solved and not over_budget:
                message = f"did not match {self.entry.stop_at}" + (message and f"; {message}")
        if over_budget and not solved:
            status, message = "max_products", f"passed {self.entry.max_products:g} products"
        verdict = {"status": status, "converged": converged, "solved": bool(solved)}
        return verdict | {"message": "" if solved else message}
