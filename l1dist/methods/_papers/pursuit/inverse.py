"""Columns of a sparse approximate inverse, each solved on the few rows that it touches."""

from typing import Any, NamedTuple

import numpy as np

from l1dist._core.doubt import overshoot
from l1dist._core.problem import relative_gap
from l1dist._matrices.columns import Usage
from l1dist._point import Point
from l1dist._typing import Array, Indices
from l1dist.methods._papers.pursuit.dual import Basis, Bounds, Dual
from l1dist.methods._papers.pursuit.pools import DensePool

_INTAKE = 32


class Inverted(NamedTuple):
    """What every column's solve needs: A in both compressed forms, and λ."""

    by_columns: Any
    by_rows: Any
    lam: float


def inverse_columns(shared: Inverted, targets: range) -> list[tuple[Point, float]]:
    return [_inverse_column(shared, j) for j in targets]


def _inverse_column(shared: Inverted, j: int) -> tuple[Point, float]:
    """argmin ½‖Az − eⱼ‖² + λ‖z‖₁, and its gap.

    The residual is zero off row j and the rows of the columns in hand, so only columns that meet
    those rows can correlate with it, and the cost does not depend on the size of A.
    """
    lam = shared.lam
    columns, rows = np.empty(0, np.int64), np.array([j])
    b = residual = np.ones(1)
    z, basis = Point.of(np.zeros(0)), Basis.cold(1)
    while True:
        owners, neighbours, entries = _entries(shared.by_rows, rows)
        neighbours, places = np.unique(neighbours, return_inverse=True)
        scores = np.abs(np.bincount(places, entries * residual[owners], neighbours.size))
        outside = np.flatnonzero((scores > lam * (1 + 1e-11)) & ~np.isin(neighbours, columns))
        if not outside.size:
            break
        joining = outside[np.argsort(-scores[outside])[: _INTAKE + columns.size]]
        columns = np.union1d(columns, neighbours[joining])
        owners, touched, entries = _entries(shared.by_columns, columns)
        before, rows = rows, np.union1d(rows, touched)
        lines = np.zeros((columns.size, rows.size))
        lines[owners, np.searchsorted(rows, touched)] = entries
        b, ones = (rows == j).astype(float), np.ones(columns.size)
        dual = Dual(
            DensePool(columns, lines, Usage(shared.by_columns.shape[1])),
            b,
            Bounds(-ones, ones, -np.inf * ones, np.inf * ones),
            lam,
            basis._replace(y=Point(before, basis.y).at(rows)),
            float(np.abs(z.values).max(initial=0.0)),
        )
        for _ in dual.steps():
            pass
        basis, active = dual.basis, dual.active
        active.trim(dual.target(lam), dual.noise)
        z = Point(columns[active.columns], active.x)
        residual = b - active.times(active.x)
    y = residual * lam / max(lam, scores.max(initial=0.0))
    primal = residual @ residual / 2 + lam * np.abs(z.values).sum()
    bound = b @ y - y @ y / 2
    return z, max(relative_gap(primal, bound), overshoot(primal, bound))


def _entries(compressed: Any, lines: Indices) -> tuple[Indices, Indices, Array]:
    """For each stored entry of these lines: its line's position, its index and its value."""
    starts = compressed.indptr[lines]
    counts = compressed.indptr[lines + 1] - starts
    owners = np.repeat(np.arange(lines.size), counts)
    places = np.arange(owners.size) + (starts - np.cumsum(counts) + counts)[owners]
    return owners, compressed.indices[places], compressed.data[places]
