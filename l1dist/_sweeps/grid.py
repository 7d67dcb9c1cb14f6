"""The numbering of a sweep's cells, and the cube's layout.

A row is one point of the grid in one repeat, with a cell for each method. Rows run with the repeat
slowest, so that an unfinished cube spans the grid, and with the solvers' axes fastest, so that the
rows of one instance are neighbours.
"""

import math
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from l1dist import __version__
from l1dist._store.cube import Layout
from l1dist._sweeps.names import as_text, source_checksums
from l1dist._sweeps.sources import DataFile
from l1dist._sweeps.spec import Spec
from l1dist._sweeps.variables import AGAINST_TRUTH, EMPTY

_CHUNK_CELLS = 8192


class Grid:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.shape = (*(len(axis.labels) for axis in spec.axes), len(spec.entries), spec.repeats)
        drawn = [bool(spec.generator_keys.intersection(axis.keys)) for axis in spec.axes]
        self._fastest_first = sorted(range(len(drawn)), key=lambda axis: (drawn[axis], -axis))
        self.rows = math.prod(self.shape[:-2]) * spec.repeats
        self.rows_per_instance = math.prod(
            self.shape[k] for k, each in enumerate(drawn) if not each
        )

    def place(self, row: int) -> tuple[tuple[int, ...], int]:
        """The row's position along the axes, and its repeat."""
        position = [0] * len(self._fastest_first)
        for axis in self._fastest_first:
            row, position[axis] = divmod(row, self.shape[axis])
        return tuple(position), row

    def cells(self, row: int) -> range:
        """The row's cells, in the order of the methods."""
        position, repeat = self.place(row)
        point = 0
        for index, size in zip(position, self.shape, strict=False):
            point = point * size + index
        methods, repeats = self.shape[-2:]
        return range(point * methods * repeats + repeat, (point + 1) * methods * repeats, repeats)

    def layout(self) -> Layout:
        spec = self.spec
        coordinates = {axis.name: (axis.name, _coordinate(axis.labels)) for axis in spec.axes}
        coordinates["method"] = "method", _coordinate(spec.labels)
        coordinates["repeat"] = "repeat", np.arange(spec.repeats)
        sizes = dict(zip(coordinates, self.shape, strict=True))
        for axis in spec.axes:
            for key in set(axis.keys) - {axis.name}:
                values = [case.get(key, "default") for case in axis.settings]
                coordinates[key] = axis.name, _coordinate(values)
        truth = {} if isinstance(spec.generator, DataFile) else AGAINST_TRUTH
        libraries = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray")
        versions = {"l1dist": __version__, "python": platform.python_version()}
        attributes = {
            "specification": spec.record,
            "versions": versions | {name: version(name) for name in libraries},
            "threads": 1,
            "source_sha256": source_checksums(
                [spec.generator, *spec.measures.values(), *(each.solver for each in spec.entries)]
            ),
        }
        empty = EMPTY | truth | dict.fromkeys(spec.measures, math.nan)
        return Layout(sizes, self._chunks(), coordinates, empty, attributes)

    def _chunks(self) -> tuple[int, ...]:
        """Cells that finish together share a chunk."""
        chunks, room = [1] * len(self.shape), _CHUNK_CELLS
        for axis in (-2, *self._fastest_first, -1):
            chunks[axis] = min(self.shape[axis], room)
            room //= chunks[axis]
        return tuple(chunks)


def _coordinate(values: list[Any]) -> np.ndarray:
    """Numbers or flags where all are; else text."""
    flags = {isinstance(value, bool) for value in values}
    if len(flags) == 1 and all(isinstance(value, int | float | np.number) for value in values):
        numbers = np.array(values)
        if numbers.dtype != object:
            return numbers
    return np.array([as_text(value) for value in values], object)
