"""What an answer on genotypes records, so that it can serve another cohort."""

from typing import Any, NamedTuple

import numpy as np

from l1dist._files.plink import Variants
from l1dist._typing import Array, Indices


class Fitting(NamedTuple):
    matrix: Any
    variants: Variants
    kept: Array
    """The mask of the people who are fitted."""
    remark: str | None

    def described(self, used: Indices, columns: Indices) -> dict[str, Array]:
        """The table of the variants `columns`, with the mean count for those that are `used`."""
        table, means = self.variants.take(columns)._asdict(), np.full(columns.size, np.nan)
        counts, fills = self.matrix.tallies(used)
        totals = counts @ [2, 0, 1, 0] + counts[:, 1] * fills
        means[np.searchsorted(columns, used)] = totals / self.matrix.shape[0]
        del table["ids"]
        return {**table, "mean_count": means}

    def for_everyone(self, y: Array) -> Array:
        spread = np.zeros((self.kept.size, *y.shape[1:]), y.dtype)
        spread[self.kept] = y
        return spread
