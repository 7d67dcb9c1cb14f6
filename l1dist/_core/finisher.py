"""When a run is handed to the exact finish: where its answer is in doubt, or float64 has failed."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from l1dist._core.doubt import lopsided
from l1dist._core.least_squares import may_be_stiff
from l1dist._core.method import Iterate
from l1dist._core.problem import PATIENT, QUICK, Certificate, GapKind, Problem
from l1dist._point import Point

# A method that iterates is left to remove a doubt of up to this many times `tol` itself, and is
# given as many iterations again, and these more, to remove any.
_SLIGHT_DOUBT, _GRACE = 1e3, 200
# A doubt of this many times the gap shows terms that no ordinary problem has.
_LOPSIDED = 1e4
# Below this error, a stall is the fault of `tol`, and no exact finish would help.
_AS_GOOD_AS_EXACT = 1e-13


class Judged(NamedTuple):
    """An iterate with its verdict, which is `confirmed` once examined, and free of recurrences."""

    iterate: Iterate
    x: Point
    certificate: Certificate
    confirmed: bool = False


class Finisher:
    """Tries the finish at most twice in a run: with a small budget, and with a large one."""

    def __init__(
        self, problem: Problem, exact_method: bool, tol: float, expired: Callable[[], bool]
    ) -> None:
        self._problem, self._exact, self._tol, self._expired = problem, exact_method, tol, expired
        self._doubted_at: int | None = None  # the iteration at which the gap met `tol` in vain
        self._tried = 0.0
        self.done = False

    def settled(self, judged: Judged, iteration: int) -> Judged:
        """`judged`; or, if its figures meet `tol` but leave a doubt, perhaps the exact solution."""
        certificate, tol = judged.certificate, self._tol
        if judged.iterate.provisional or not certificate.shortfall <= tol:
            return judged
        if certificate.error <= tol:
            # From an exact method, people expect far more digits than `tol` promises.
            rough = certificate.doubt > max(tol / _SLIGHT_DOUBT, _LOPSIDED * certificate.shortfall)
            if not (self._exact and (rough or certificate.loose)):
                return judged
            unproven = certificate.loose and certificate.kind is GapKind.RESIDUAL
            finished = self._finish(judged, PATIENT if unproven else QUICK)
            return finished if unproven or finished.certificate.error <= tol else judged
        self._doubted_at = iteration if self._doubted_at is None else self._doubted_at
        if iteration > 2 * self._doubted_at + _GRACE:
            return self._finish(judged, PATIENT)
        if judged.confirmed and (self._exact or certificate.error > _SLIGHT_DOUBT * tol):
            return self._finish(judged, QUICK)
        return judged

    def after_stall(self, judged: Judged) -> Judged:
        """A method that was only slow keeps its own failure."""
        certificate = judged.certificate
        came_near = self._doubted_at is not None or certificate.shortfall <= self._tol
        hopeful = not certificate.error <= max(self._tol, _AS_GOOD_AS_EXACT)
        return self._finish(judged, PATIENT) if hopeful and (self._exact or came_near) else judged

    def after_refusal(self, judged: Judged) -> Judged:
        """That no x is feasible may be an illusion of the same kind."""
        model = self._problem.model
        suspect = not self.done and (lopsided(model.b, 1e6) or may_be_stiff(model))
        return self._finish(judged, PATIENT) if suspect else judged

    def _finish(self, judged: Judged, budget: float) -> Judged:
        if self.done or budget <= self._tried:
            return judged
        self._tried = budget
        found = self._problem.finished(judged.x, budget, self._expired)
        if found is None:
            return judged
        self.done = True
        iterate = replace(
            judged.iterate, residual=found.residual, provisional=False, infeasible=found.infeasible
        )
        return Judged(iterate, found.x, found.certificate, True)
