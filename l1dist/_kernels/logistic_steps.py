"""What the kernels for a logistic fit share, on dense columns and on sparse ones."""

from typing import NamedTuple

from l1dist._kernels.jit import interpretable
from l1dist._kernels.logistic import evaluate
from l1dist._typing import Array

LOSS, PENALTY, TOP, SLOPE, SQUARE, INTERCEPT, INTERCEPT_TERMS, FIGURES = range(8)

MOST_ROUNDS, MOST_STEPS, _MOST_HALVINGS = 40, 40, 30
SHARE_OF_TOL = 0.4
ALWAYS_EXACT, EXACT = 5000, 1e-10
"""On columns with so few entries, slopes this small cost too little to leave out."""
_ROUNDING = 64 * 2.0**-52


class Rows(NamedTuple):
    """The linear predictor z, and the loss there."""

    b: Array
    z: Array
    values: Array
    residual: Array
    curvatures: Array


@interpretable
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@interpretable
def total_of(vector: Array) -> float:
    total = 0.0
    for i in range(vector.size):
        total += vector[i]
    return total


@interpretable
def add(factor: float, line: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += factor * line[i]


@interpretable
def loss_at(rows: Rows) -> float:
    evaluate(rows.b, rows.z, rows.values, rows.residual, rows.curvatures)
    return total_of(rows.values)


@interpretable
def best_shift(rows: Rows) -> float:
    """Move z by a constant until the residual sums to zero."""
    shift = 0.0
    for _ in range(MOST_STEPS):
        step = min(max(total_of(rows.residual) / total_of(rows.curvatures), -1.0), 1.0)
        shift += step
        for i in range(rows.z.size):
            rows.z[i] += step
        loss_at(rows)
        if not abs(step) > 1e-8:
            break
    return shift


@interpretable
def worst_slope(x: Array, pulls: Array, lam: float, lower: float) -> float:
    worst = 0.0
    for k in range(x.size):
        pull = pulls[k]
        outward = (pull if x[k] > 0 or lower == 0 else -pull if x[k] < 0 else abs(pull)) - lam
        worst = max(worst, abs(outward) if x[k] != 0 else outward)
    return worst / lam


@interpretable
def search(rows: Rows, change: Array, x: Array, aim: Array, lam: float, loss: float) -> float:
    """Move towards `aim`, where z has moved by `change`, to a descent; returns the share taken."""
    share, taken = 1.0, 0.0
    for _ in range(_MOST_HALVINGS):
        add(share - taken, change, rows.z)
        gain, taken = loss * (1 + _ROUNDING) - loss_at(rows), share
        for k in range(x.size):
            trial = x[k] + share * (aim[k] - x[k])
            gain += lam * (abs(x[k]) * (1 + _ROUNDING) - abs(trial))
        if gain >= 0:
            break
        share /= 2
    for k in range(x.size):
        x[k] = aim[k] if taken == 1 else x[k] + taken * (aim[k] - x[k])
    return taken


@interpretable
def note_figures(
    rows: Rows, top: float, slope: float, offset: float, residual: Array, own: Array
) -> None:
    """All but the terms of x, which start from zero."""
    own[LOSS], own[SQUARE] = total_of(rows.values), dot(rows.residual, rows.residual)
    own[TOP], own[SLOPE], own[PENALTY] = top, slope, 0.0
    own[INTERCEPT], own[INTERCEPT_TERMS] = offset, 0.0
    for i in range(residual.size):
        residual[i] = rows.residual[i]
