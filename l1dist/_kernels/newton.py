"""Active-set Newton steps on a Gram matrix G, with the Cholesky factor of its free part.

The factor is that of G + diag(shifts) on `members[:size]`; see `_subproblems.cholesky`.
"""

import numpy as np

from l1dist._kernels.coordinate import Terms, descent_slopes
from l1dist._kernels.gram import nonzeros, sweep_gram, sweep_to_the_end
from l1dist._kernels.jit import interpretable
from l1dist._kernels.triangular import append_columns, delete_columns, solve_transposed, solve_upper
from l1dist._typing import Array, Indices

DONE, UNFINISHED, WANTS_FACTOR = range(3)

DAMPING = 1e-12
"""The share of G's diagonal that is added to it.

It keeps the factor regular on dependent columns. A Newton step then runs far along the null
direction, until a coefficient reaches zero and its column leaves: a simplex pivot for free.
"""

IN_KERNEL = 160
"""Up to this size, the kernels build a factor as fast as the BLAS would."""

_ROUNDS = 8
_SWEEPS = 2


@interpretable
def solve_along(
    gram: Array,
    factor: Array,
    members: Indices,
    size: int,
    terms: Terms,
    lams: Array,
    accuracy: float,
    floors: Array,
    sweeps: int,
    most: int,
    largest: int,
    polish: bool,
    x: Array,
    correlations: Array,
    solutions: Array,
    resumed: bool,
) -> tuple[int, int, int]:
    """Solve with the thresholds scaled by each of `lams` in turn, into the rows of `solutions`.

    Slopes end below `accuracy` times their thresholds, or below their `floors`. Returns how many
    are solved, the factor's size and a code. It is `DONE` early after a solution with over `most`
    nonzeros. It builds factors of up to `largest` columns itself. With `polish`, small solutions
    are made exact. `resumed` says that Newton steps on the first are under way.
    """
    scaled, slack = Terms(np.empty(x.size), terms.lower, terms.upper, terms.l2), np.empty(x.size)
    for k in range(lams.size):
        for j in range(x.size):
            scaled.thresholds[j] = lams[k] * terms.thresholds[j]
            slack[j] = max(accuracy * scaled.thresholds[j], floors[j])
        # A factor that fits x predicts the new solution better than sweeps, which would spoil it.
        factored = (resumed and k == 0) or 0 < size == nonzeros(x)
        if factored or not sweep_to_the_end(gram, scaled, slack, sweeps, polish, x, correlations):
            size, code = _newton_rounds(
                gram, factor, members, size, largest, scaled, slack, x, correlations
            )
            if code != DONE:
                return k, size, code
        for j in range(x.size):
            solutions[k, j] = x[j]
        if nonzeros(x) > most:
            return k + 1, size, DONE
    return lams.size, size, DONE


@interpretable
def _newton_rounds(
    gram: Array,
    factor: Array,
    members: Indices,
    size: int,
    largest: int,
    terms: Terms,
    slack: Array,
    x: Array,
    correlations: Array,
) -> tuple[int, int]:
    """Minimise on x's face, sweep to find a better face, and so on; returns the size and a code.

    `WANTS_FACTOR` says that the free set has changed by more than is worth updating here.
    """
    for _ in range(_ROUNDS):
        size, matched = _match(gram, factor, members, size, largest, terms, x)
        if not matched:
            return size, WANTS_FACTOR
        before, correlations_before = x.copy(), correlations.copy()
        size = _minimise_on_face(gram, factor, members, size, terms, x, correlations)
        slopes, settled = descent_slopes(x, correlations, terms), True
        for j in range(x.size):
            settled &= abs(slopes[j]) <= slack[j]
        if settled:
            return size, DONE
        sweep_gram(gram, terms, slack, _SWEEPS, x, correlations)
        gain = 0.0
        for j in range(x.size):
            pull = correlations[j] + correlations_before[j] - terms.l2 * (x[j] + before[j])
            gain += (x[j] - before[j]) * pull / 2 + terms.thresholds[j] * (
                abs(before[j]) - abs(x[j])
            )
        if not gain > 0:  # only rounding error is left
            return size, DONE
    return size, UNFINISHED


@interpretable
def _match(
    gram: Array, factor: Array, members: Indices, size: int, largest: int, terms: Terms, x: Array
) -> tuple[int, bool]:
    joining, kept, wanted, staying = np.empty(x.size, np.bool_), np.empty(size, np.bool_), 0, 0
    for j in range(x.size):
        smooth = terms.lower[j] < x[j] < terms.upper[j] and (x[j] != 0 or terms.thresholds[j] == 0)
        joining[j] = smooth and (gram[j, j] > 0 or terms.l2 > 0)
        wanted += joining[j]
    for i in range(size):
        kept[i], joining[members[i]] = joining[members[i]], False
        staying += kept[i]
    added = wanted - staying
    if wanted > len(factor) or (added + size - staying > 24 and wanted > largest):
        return size, False
    size = _keep(factor, members, kept)
    for j in range(x.size):
        if joining[j]:
            members[staying] = j
            staying += 1
    borders, floors = np.empty((added, wanted)), np.empty(added)
    for k in range(added):
        row = gram[members[size + k]]
        for i in range(wanted):
            borders[k, i] = row[members[i]]
        floors[k] = terms.l2 + DAMPING * borders[k, size + k]
        borders[k, size + k] += floors[k]
    if added:
        append_columns(factor, size, borders, floors)
    return wanted, True


@interpretable
def _keep(factor: Array, members: Indices, kept: Array) -> int:
    size = 0
    for i in range(kept.size):
        members[size] = members[i]
        size += kept[i]
    if size < kept.size:
        delete_columns(factor, kept)
    return size


@interpretable
def _minimise_on_face(
    gram: Array,
    factor: Array,
    members: Indices,
    size: int,
    terms: Terms,
    x: Array,
    correlations: Array,
) -> int:
    """Newton steps, each of which ends on the face's minimiser or on a smaller face."""
    before, slopes = x.copy(), np.empty(x.size)
    for j in range(x.size):
        slopes[j] = correlations[j] - terms.l2 * x[j] - terms.thresholds[j] * np.sign(x[j])
    while size:
        kept = _newton_step(gram, factor, members[:size], terms, x, slopes)
        size = _keep(factor, members, kept)
        if size == kept.size:
            break
    for j in range(x.size):
        step, row = x[j] - before[j], gram[j]
        if step != 0:
            for i in range(x.size):
                correlations[i] -= step * row[i]
    return size


@interpretable
def _newton_step(
    gram: Array, factor: Array, members: Indices, terms: Terms, x: Array, slopes: Array
) -> Array:
    """Follow the Newton direction, bent at each bound or kink, to its first minimiser in t ≤ 1.

    Updates x and the members' `slopes` (negative gradients); returns which members stay free.
    """
    size = members.size
    direction, ends, limits = np.empty(size), np.empty(size), np.full(size, np.inf)
    for i in range(size):
        direction[i] = slopes[members[i]]
    curved = direction.copy()  # the Hessian times the direction
    solve_transposed(factor, direction)
    solve_upper(factor, direction)
    for i in range(size):
        j = members[i]
        ends[i] = terms.upper[j] if direction[i] > 0 else terms.lower[j]
        if terms.thresholds[j] > 0 and x[j] * np.sign(direction[i]) <= 0:
            ends[i] = min(ends[i], 0.0) if direction[i] > 0 else max(ends[i], 0.0)
        if direction[i] != 0:
            limits[i] = (ends[i] - x[j]) / direction[i]
    kept, t = np.ones(size, np.bool_), 0.0
    while True:
        first, gain, curvature = 0, 0.0, 0.0
        for i in range(size):
            gain += slopes[members[i]] * direction[i]
            curvature += curved[i] * direction[i]
            if limits[i] < limits[first]:
                first = i
        if not (gain > 0 and curvature > 0):
            return kept
        step = min(gain / curvature, 1 - t)
        blocked = limits[first] - t <= step
        if blocked:
            step = limits[first] - t
        t += step
        for i in range(size):
            moved = x[members[i]] + step * direction[i]
            passed = direction[i] != 0 and (moved - ends[i]) * np.sign(direction[i]) > 0
            x[members[i]] = ends[i] if passed else moved
            slopes[members[i]] -= step * curved[i]
        if not blocked:
            return kept
        x[members[first]] = ends[first]
        row, lost = gram[members[first]], direction[first]
        for i in range(size):
            curved[i] -= lost * row[members[i]]
        direction[first], limits[first], kept[first] = 0.0, np.inf, False
