"""Conjugate gradients on the face of x: its free coefficients move, and keep their signs."""

import numpy as np

from l1dist._kernels.coordinate import Terms, minimiser
from l1dist._kernels.jit import interpretable
from l1dist._kernels.neighbours import Regressions, precondition
from l1dist._typing import Array


@interpretable
def inverses_on_face(terms: Terms, curvatures: Array, x: Array) -> Array:
    """One over the curvature of each free coefficient, and zero for the rest."""
    inverses = np.zeros(x.size)
    for j in range(x.size):
        free = terms.lower[j] < x[j] < terms.upper[j] and (x[j] != 0 or terms.thresholds[j] == 0)
        if free and curvatures[j] + terms.l2 > 0:
            inverses[j] = 1 / (curvatures[j] + terms.l2)
    return inverses


@interpretable
def turn(
    terms: Terms,
    curvatures: Array,
    regressions: Regressions,
    slack: Array,
    x: Array,
    trial: Array,
    correlations: Array,
    last_energy: float,
    direction: Array,
) -> tuple[float, float, float, float]:
    """Turn `direction` into the next conjugate one at `trial`, where Aᵀr is `correlations`.

    Returns two measures, each twice what single coordinates could gain. The first is the energy,
    for the free ones; it is zero once they are within half their slack. The second is for what
    says that the face is wrong: coordinates that would leave a kink or a bound, or have passed one.
    Then come ‖direction‖², and the same weighted by the curvatures.
    """
    slopes, steps, misfit, settled = np.zeros(x.size), np.empty(x.size), 0.0, True
    for j in range(x.size):
        curvature, threshold = curvatures[j] + terms.l2, terms.thresholds[j]
        if regressions.precisions[j] > 0:
            slope = correlations[j] - terms.l2 * trial[j] - (threshold if x[j] > 0 else -threshold)
            slopes[j] = slope
            settled &= 2 * abs(slope) <= slack[j]
            misfit += curvature * (_on_face(terms, j, x[j], trial[j]) - trial[j]) ** 2
        else:
            misfit += (
                curvature * (minimiser(x[j], correlations[j], curvatures[j], terms, j) - x[j]) ** 2
            )
    energy, square, diagonal = precondition(regressions, slopes, steps), 0.0, 0.0
    for j in range(x.size):
        direction[j] = steps[j] + energy / last_energy * direction[j]
        square += direction[j] ** 2
        diagonal += curvatures[j] * direction[j] ** 2
    return 0.0 if settled else energy, misfit, square, diagonal


@interpretable
def advance(
    length: float,
    direction: Array,
    trial: Array,
    pull: Array,
    correlations: Array,
    moved: Array,
    image: Array,
) -> None:
    """Move `trial` along `direction`, and keep its correlations and its image in step."""
    for j in range(trial.size):
        trial[j] += length * direction[j]
        correlations[j] -= length * pull[j]
    for i in range(image.size):
        image[i] += length * moved[i]


@interpretable
def cut_to_face(terms: Terms, x: Array, trial: Array) -> Array:
    """Clip `trial` to the bounds and to the signs of x, in place; returns what was added to it."""
    correction = np.zeros(x.size)
    for j in range(x.size):
        value = _on_face(terms, j, x[j], trial[j])
        correction[j], trial[j] = value - trial[j], value
    return correction


@interpretable
def _on_face(terms: Terms, j: int, x: float, trial: float) -> float:
    crossed = terms.thresholds[j] > 0 and trial * np.sign(x) <= 0
    return float(min(max(0.0 if crossed else trial, terms.lower[j]), terms.upper[j]))
