"""Genotypes as a matrix. A missing call is its variant's mean over everyone in the file."""

import numpy as np

from l1dist._matrices.base import PIECE_BYTES
from l1dist._matrices.columns import Columns
from l1dist._matrices.genotype_columns import GenotypeColumns
from l1dist._matrices.stored import Stored
from l1dist._plans import Layout
from l1dist._store.packed import line_bytes
from l1dist._typing import Array, Indices


class StoredGenotypes(Stored):
    """Scans estimate from the calls themselves, so nothing is stored beside them."""

    @property
    def layout(self) -> Layout:
        return Layout(*self.shape, self._store.nnz, 1, packed=True)

    def _pieces(self, count: int) -> int:
        return 1 + 4 * line_bytes(self.shape[0]) * count // PIECE_BYTES

    def tallies(self, columns: Indices) -> tuple[Array, Array]:
        """For some rising variants: the count of each code, and what a missing call stands for."""
        if self._has(columns) and columns.size:
            parts = [_tally(self.gather(columns), None, None)]
        else:
            parts = self.visit(_tally, columns, lambda piece: None)
        counts, fills = map(np.concatenate, zip(*parts, strict=True))
        return counts, fills


def _tally(columns: Columns, _own: None, _shared: None) -> tuple[Array, Array]:
    assert isinstance(columns, GenotypeColumns)
    return columns.counts, columns.fills
