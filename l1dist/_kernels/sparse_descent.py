"""The Lasso on sparse columns, in one kernel: sweeps pick a face, and conjugate gradients solve."""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._kernels.jit import interpretable
from l1dist._kernels.logistic_steps import add, dot
from l1dist._kernels.sparse import Lines, add_lines, dot_line, sweep_lines
from l1dist._typing import Array, Indices

_QUICK = 0.3  # sweeps beat conjugate gradients while each gains under this share of the last
_WRONG_FACE = 3  # as in `_subproblems.descent`
_MOST_HALVINGS = 10
_NULL = 1e-14


class Centred(NamedTuple):
    """Column k is  line k − offsets[k]·roots,  orthogonal to the roots unless `mass` is 0."""

    lines: Lines
    offsets: Array
    roots: Array
    mass: float
    curvatures: Array


@interpretable
def image_of(columns: Centred, step: Array, out: Array) -> None:
    out[:] = 0
    add_lines(columns.lines, 0, step, True, out)
    if columns.mass:
        add(-dot(columns.offsets, step), columns.roots, out)


@interpretable
def _sweep(
    columns: Centred, terms: Terms, order: Indices, x: Array, residual: Array
) -> tuple[float, float]:
    """Returns about twice the gain, and the largest slope that it met."""
    lines, offsets, roots, mass, curvatures = columns
    before, gain, steepest = x.copy(), 0.0, 0.0
    shift = sweep_lines(lines, offsets, mass, curvatures, terms, order, x, residual)
    if shift:
        add(shift, roots, residual)
    for k in range(x.size):
        slope = curvatures[k] * (x[k] - before[k])
        gain, steepest = gain + slope * (x[k] - before[k]), max(steepest, abs(slope))
    return gain, steepest


@interpretable
def _on_face(
    columns: Centred, lam: float, slack: float, most: int, x: Array, residual: Array
) -> int:
    """Conjugate gradients on the support, and a search back to a descent; returns their steps."""
    face, curvatures = np.flatnonzero(x), columns.curvatures
    slopes, direction, step = np.empty(face.size), np.zeros(x.size), np.zeros(x.size)
    image, energy, steps = np.empty(residual.size), np.inf, 0
    for i, k in enumerate(face):
        slopes[i] = dot_line(columns.lines, k, residual) - lam * np.sign(x[k])
    while steps < most:
        last, energy, misfit, steepest, diagonal = energy, 0.0, 0.0, 0.0, 0.0
        for i, k in enumerate(face):
            energy, steepest = (
                energy + slopes[i] ** 2 / curvatures[k],
                max(steepest, abs(slopes[i])),
            )
            if x[k] * (x[k] + step[k]) < 0:
                misfit += curvatures[k] * (x[k] + step[k]) ** 2
        if not (steepest > slack and misfit <= _WRONG_FACE * energy):
            break
        for i, k in enumerate(face):
            direction[k] = slopes[i] / curvatures[k] + energy / last * direction[k]
            diagonal += curvatures[k] * direction[k] ** 2
        image_of(columns, direction, image)
        length, steps = energy / max(dot(image, image), _NULL * diagonal), steps + 1
        for i, k in enumerate(face):
            step[k] += length * direction[k]
            slopes[i] -= length * dot_line(columns.lines, k, image)
    for _ in range(_MOST_HALVINGS if steps else 0):
        price = 0.0
        for k in face:
            direction[k] = step[k] if x[k] * (x[k] + step[k]) > 0 else -x[k]
            price, step[k] = price + lam * np.sign(x[k]) * direction[k], step[k] / 2
        image_of(columns, direction, image)
        if dot(image, residual) - dot(image, image) / 2 > price:
            add(1.0, direction, x)
            add(-1.0, image, residual)
            break
    return steps + 1


@interpretable
def descend(
    columns: Centred, lam: float, lower: float, slack: float, most: int, x: Array, residual: Array
) -> int:
    """Until a sweep meets no slope above `slack`, or for about `most` steps; returns how many."""
    terms = Terms(np.full(x.size, lam), np.full(x.size, lower), np.full(x.size, np.inf), 0.0)
    order, last, spent = np.arange(x.size), np.inf, 0
    while spent < most:
        (gain, steepest), spent = _sweep(columns, terms, order, x, residual), spent + 1
        if not steepest > slack:
            break
        if gain > _QUICK * last:
            spent += _on_face(columns, lam, slack / 2, most - spent, x, residual)
            gain = np.inf
        last = gain
    return spent
