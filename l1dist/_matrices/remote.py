"""What matrices that are not in this process's memory have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from l1dist._budget import ALWAYS_ALLOWED, configured_budget
from l1dist._execution.runners import Runner
from l1dist._matrices.base import Matrix
from l1dist._matrices.cache import ColumnCache
from l1dist._matrices.columns import LARGEST_GRAM, Columns, Usage
from l1dist._matrices.memory import all_columns
from l1dist._matrices.scans import Query, Ranking, Scan, Shortlist, merge
from l1dist._store.read_cache import memory_limit
from l1dist._typing import Array, Indices

# Shares of the coordinator's budget. The rest is for what is on its way, and for residuals.
_FOR_COLUMNS, _FOR_ALL = 0.6, 0.85


class Remote(Matrix):
    """Passes run where the blocks are, and gathered columns are kept while there is room."""

    cheap_scans = False

    def __init__(self, shape: tuple[int, int], runner: Runner) -> None:
        super().__init__(shape)
        self._runner, self._cache = runner, ColumnCache(self.usage)

    @abstractmethod
    def _fetch(self, columns: Indices) -> Any:
        """Some rising columns, as a dense or sparse array."""

    @abstractmethod
    def _shortlists(self, queries: Sequence[Query]) -> list[list[Shortlist]]:
        """For each part of the columns, its answers to the queries."""

    def gather(self, columns: Indices) -> Columns:
        if not columns.size:
            return all_columns(np.empty((self.shape[0], 0)), self.usage)
        return self._cache.gather(columns, self._fetch, self.holds)

    def scan(self, queries: Sequence[Query]) -> list[Scan]:
        self.usage.products += len(queries)
        parts = self._shortlists(queries)
        return [
            Scan(query.vector, self.checked(merge([part[k] for part in parts], query.count)))
            for k, query in enumerate(queries)
        ]

    def matvec(self, x: Array) -> Array:
        columns = np.flatnonzero(x)
        # A dense x would bring most of A to this process.
        if columns.size > max(1024, self.shape[1] // 8) and not self._has(columns):
            return self._combine_in_place(columns, x[columns])
        return self.combine(columns, x[columns])

    @cached_property
    def _budget(self) -> float:
        configured = configured_budget()
        return max(ALWAYS_ALLOWED, memory_limit() / 2) if configured is None else configured

    @property
    def _column_bytes(self) -> float:
        """Of a gathered column, with the copies that growing and centring make of it."""
        return 3 * 8 * self.column_entries

    @property
    def _columns_held_bytes(self) -> float:
        return self._column_bytes * self._cache.count

    def fits(self, count: int) -> bool:
        entries = self.column_entries * count
        return (
            3 * 8 * entries + 4 * 8 * min(count, LARGEST_GRAM) ** 2 * (count**2 <= 8 * entries)
            <= self._budget
        )

    def holds(self, count: int) -> bool:
        return self._column_bytes * count <= _FOR_COLUMNS * self._budget

    def has_room(self, nbytes: float) -> bool:
        return nbytes + self._columns_held_bytes <= _FOR_ALL * self._budget

    def _has(self, columns: Indices) -> bool:
        return self._cache.holds(columns)

    def _counted(self, replies: list[tuple[Any, Usage]]) -> list[Any]:
        """The outputs of tasks, whose work is added to this matrix's."""
        self.usage.products += sum(usage.products for _, usage in replies)
        self.usage.bytes_read += sum(usage.bytes_read for _, usage in replies)
        return [output for output, _ in replies]

    def close(self) -> None:
        self._runner.close()


def unranked(queries: Sequence[Query]) -> list[Query]:
    """The queries without their rankings, which may be n long and are sent apart, once."""
    blank = Ranking(np.ones(1), np.ones(1))
    return [query._replace(ranking=blank) for query in queries]
