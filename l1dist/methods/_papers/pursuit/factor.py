"""The Q-less QR factor of the active columns."""

import numpy as np

from l1dist._kernels import pursuit as kernels
from l1dist._kernels.dense import add_lines
from l1dist._kernels.triangular import delete_columns, solve_transposed, solve_upper
from l1dist._typing import Array, Indices

ROUNDING = 1e-14
"""A part of Ax below this share of ‖b‖ is rounding error."""


class Factor:
    """Independent columns S and a triangular R with RᵀR = SᵀS.

    Each column carries its label, its norm, its coefficient in `x`, and in `sides` the bound at
    which it is active: 1 for the upper, −1 for the lower, and 0 where they are equal.
    """

    def __init__(self, rows: int) -> None:
        self.size, self._corrected = 0, False
        self.lines, self.R = np.empty((0, rows)), np.empty((0, 0))
        self._indices, self._numbers = np.empty((2, 0), np.int64), np.empty((3, 0))
        self._resize(0)

    def _resize(self, size: int) -> None:
        self.size = size
        self.slots, self.columns = self._indices[0, :size], self._indices[1, :size]
        numbers = self._numbers
        self.norms, self.x, self.sides = numbers[0, :size], numbers[1, :size], numbers[2, :size]

    def _grow(self) -> None:
        size, rows = self.size, self.lines.shape[1]
        room = min(rows, max(2 * size, 32))
        lines, R = np.empty((room, rows)), np.zeros((room, room))
        indices, numbers = np.tile(np.arange(room), (2, 1)), np.empty((3, room))
        lines[:size], R[:size, :size] = self.lines, self.R
        indices[:, :size], numbers[:, :size] = self._indices, self._numbers
        self.lines, self.R, self._indices, self._numbers = lines, R, indices, numbers

    def add(self, label: int, column: Array, side: float = 0.0, x: float = 0.0) -> bool:
        """Append a column, unless it depends on the others."""
        size = self.size
        if size == column.size:
            return False
        if size == len(self.lines):
            self._grow()
        line = self.lines[self._indices[0, size]]
        line[:] = column
        norm, self._corrected = kernels.append_column(
            self.lines, self.slots, self.R, line, self._corrected
        )
        if norm:
            self._resize(size + 1)
            self.columns[size], self.norms[size] = label, norm
            self.x[size], self.sides[size] = x, side
        return bool(norm)

    def delete(self, k: int) -> None:
        kept = np.ones(self.size, bool)
        kept[k] = False
        delete_columns(self.R, kept)
        freed, last = self.slots[k], self.size - 1
        for table in (self._indices, self._numbers):
            table[:, k:last] = table[:, k + 1 : last + 1]
        self.slots[last] = freed  # no column moves in memory
        self._resize(last)

    def keep_first(self, size: int) -> None:
        self._resize(size)

    def column(self, k: int) -> Array:
        line: Array = self.lines[self.slots[k]]
        return line

    def times(self, x: Array) -> Array:
        """Sx."""
        product = np.zeros(self.lines.shape[1])
        add_lines(self.lines, self.slots, np.zeros(self.size), x, 0, product)
        return product

    def fit(self, h: Array, passes: int = 1) -> tuple[Array, Array]:
        """argmin ‖h − Sx‖ and its residual; corrected if `passes` is 2, or if digits were lost."""
        return kernels.least_squares(self.lines, self.slots, self.R, np.array(h), passes)

    def levelled(self, y: Array, levels: Array) -> Array:
        """The point nearest to y at which Sᵀy = `levels`."""
        for _ in range(2):
            step = levels - self.lines[self.slots] @ y
            solve_transposed(self.R, step)
            solve_upper(self.R, step)
            y = y + self.times(step)
        return y

    def trim(self, h: Array, noise: float) -> Indices:
        """Fit x to h, and delete the weakest columns while the fit loses no more than `noise`.

        This is Algorithm 3. Returns the labels of the deleted columns.
        """
        self.x[:], residual = self.fit(h, 2)
        allowed, trimmed = np.hypot(kernels.length(residual), noise), []
        while self.size:
            k = int(np.argmin(np.abs(self.x) * self.norms))
            label, side, x = int(self.columns[k]), self.sides[k], self.x[k]
            if abs(x) * self.norms[k] > 1e3 * noise:
                break
            column = self.column(k).copy()
            self.delete(k)
            step, after = self.fit(residual + x * column)
            if kernels.length(after) > allowed and self.add(label, column, side, x):
                break
            self.x += step
            residual = after
            trimmed.append(label)
        return np.array(trimmed, np.int64)
