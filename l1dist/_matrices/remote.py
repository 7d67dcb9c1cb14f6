"""What matrices that are not in this process's memory have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from l1dist._execution.cluster import setting
from l1dist._execution.runners import Runner
from l1dist._matrices.base import Matrix
from l1dist._matrices.cache import ColumnCache
from l1dist._matrices.columns import LARGEST_GRAM, Columns, Usage
from l1dist._matrices.memory import all_columns
from l1dist._matrices.scans import Query, Ranking, Scan, Shortlist, merge
from l1dist._store.read_cache import memory_limit
from l1dist._typing import Array, Indices

_ALWAYS_FITS_BYTES = 64_000_000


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
        return self._cache.gather(columns, self._fetch, self.fits)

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
        if columns.size > max(1024, self.shape[1] // 8) and not self._cache.holds(columns):
            return self._combine_in_place(columns, x[columns])
        return self.combine(columns, x[columns])

    def fits(self, count: int) -> bool:
        entries = self.column_entries * count
        with_gram = count <= LARGEST_GRAM and count**2 <= 8 * entries
        needed = 3 * 8 * entries + 4 * 8 * count**2 * with_gram
        if self._configured_room is not None:
            return needed <= self._configured_room
        return needed <= _ALWAYS_FITS_BYTES or needed <= memory_limit() / 2

    @cached_property
    def _configured_room(self) -> int | None:
        from dask.utils import parse_bytes

        room = setting("coordinator-memory", None)
        return None if room is None else parse_bytes(room)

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
