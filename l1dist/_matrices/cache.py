"""The coordinator's copy of columns that are dear to fetch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from l1dist._kernels.lookup import positions_in
from l1dist._matrices.columns import Columns, Usage
from l1dist._matrices.memory import in_memory, side_by_side
from l1dist._typing import Indices


class ColumnCache:
    """Fetches each column once, and forgets those not asked for only when it must.

    Columns already handed out stay valid: held entries are never overwritten.
    """

    def __init__(self, usage: Usage) -> None:
        self._usage = usage
        self._columns = np.empty(0, np.int64)
        self._held: Any = None  # dense: an m x capacity array, filled from the left

    @property
    def count(self) -> int:
        return self._columns.size

    def holds(self, columns: Indices) -> bool:
        return bool((positions_in(self._columns, columns) >= 0).all())

    def gather(
        self, columns: Indices, fetch: Callable[[Indices], Any], fits: Callable[[int], bool]
    ) -> Columns:
        """`fetch` gets rising column numbers; `fits` says how many columns may be held."""
        slots = positions_in(self._columns, columns)
        missing = np.sort(columns[slots < 0])
        if missing.size:
            if self._held is not None and not fits(self._columns.size + missing.size):
                kept = slots[slots >= 0]
                self._held, self._columns = self._held[:, kept], self._columns[kept]
            self._append(fetch(missing))
            self._columns = np.concatenate([self._columns, missing])
            slots = positions_in(self._columns, columns)
        return in_memory(self._held, self._usage).gather(slots)

    def _append(self, fetched: Any) -> None:
        used, added = self._columns.size, fetched.shape[1]
        if scipy.sparse.issparse(fetched):
            self._held = side_by_side([self._held, fetched]) if used else fetched.tocsc()
            return
        if not used or self._held.shape[1] < used + added:
            grown = np.empty((fetched.shape[0], 2 * used + added), fetched.dtype, order="F")
            if used:
                grown[:, :used] = self._held[:, :used]
            self._held = grown
        self._held[:, used : used + added] = fetched
