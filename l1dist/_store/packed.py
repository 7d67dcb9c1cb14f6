"""Variants in memory, at two bits a call.

A line is the calls of the people who are kept, padded with 11 to whole runs, and then four float64:
how many of its calls are 00, 01 and 10, and what a missing call stands for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1dist._typing import Array, Indices

RUN_BYTES = 16
FIGURES = 4
TWOS, MISSING, ONES, FILL = range(FIGURES)


def padded_bytes(people: int) -> int:
    return RUN_BYTES * -(-people // (4 * RUN_BYTES))


def line_bytes(people: int) -> int:
    return padded_bytes(people) + 8 * FIGURES


def figures_of(lines: Array) -> Array:
    return lines.view(np.float64)[:, -FIGURES:]


@dataclass(frozen=True)
class Packed:
    """A block of columns, as an array or a sparse matrix is."""

    lines: Array
    people: int
    nbytes: int
    """As stored."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.people, len(self.lines)

    def __getitem__(self, where: tuple[slice, Indices]) -> "Packed":
        lines = self.lines[where[1]]
        return Packed(lines, self.people, self.nbytes * len(lines) // len(self.lines))


class Packer:
    """Makes blocks from the rows of a .bed, for the people in the mask `kept`."""

    def __init__(self, everyone: int, kept: Array | None) -> None:
        self.everyone, self.kept = everyone, kept
        self.people = everyone if kept is None else int(np.count_nonzero(kept))

    @cached_property
    def _selection(self) -> tuple[Array, Indices]:
        from l1dist._kernels.calls import selection_masks

        assert self.kept is not None
        return selection_masks(self.kept, padded_bytes(self.everyone) // 8)

    def __call__(self, rows: Array) -> Packed:
        from l1dist._kernels.calls import select_calls

        lines = np.empty((len(rows), line_bytes(self.everyone)), np.uint8)
        lines[:, : rows.shape[1]] = rows
        counts = _finish(lines, self.everyone)
        called = np.maximum(self.everyone - counts[:, MISSING], 1)
        fills = (2 * counts[:, TWOS] + counts[:, ONES]) / called
        if self.kept is not None:
            whole, lines = lines, np.zeros((len(rows), line_bytes(self.people)), np.uint8)
            select_calls(whole.view(np.uint64), *self._selection, lines.view(np.uint64))
            _finish(lines, self.people)
        figures_of(lines)[:, FILL] = fills
        return Packed(lines, self.people, rows.nbytes)


def _finish(lines: Array, people: int) -> Array:
    """Pad the lines, whatever their file has there, and count their calls."""
    from l1dist._kernels.calls import count_calls

    whole, left = divmod(people, 4)
    lines[:, whole : whole + bool(left)] |= 0xFF << 2 * left & 0xFF
    lines[:, whole + bool(left) : padded_bytes(people)] = 0xFF
    counts = np.empty((len(lines), FILL))
    count_calls(lines.view(np.uint64), padded_bytes(people) // 8, counts)
    figures_of(lines)[:, :FILL] = counts
    return counts
