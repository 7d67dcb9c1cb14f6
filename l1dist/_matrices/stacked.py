"""[A, hI], which gives each row a slack column of its own, without copying A or forming I."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, SupportsFloat

import numpy as np
import scipy.sparse

from l1dist._execution.threads import even_slices
from l1dist._matrices.base import Matrix, Output, Visitor
from l1dist._matrices.columns import Columns, Moments, Usage
from l1dist._matrices.dense_columns import DenseColumns
from l1dist._matrices.scans import Query, Ranking, Scan, merge, shortlist
from l1dist._matrices.sparse import SparseColumns
from l1dist._typing import Array, Indices

# Up to this many slack columns for each dense one, the BLAS gains more than their zeros cost.
_SLACKS_PER_DENSE_COLUMN = 4


class _SharedUsage(Usage):
    """Charges A with its share of the work on columns of which the rest are slacks."""

    def __init__(self, whole: Usage, share: float) -> None:
        super().__init__(whole.width)
        self._whole, self._share = whole, share

    def count_columns(self, columns: SupportsFloat) -> None:
        self._whole.count_columns(self._share * float(columns))


class Stacked(Matrix):
    """Columns 0 to n − 1 are those of `base`, and column n + i is `height` times eᵢ."""

    def __init__(self, base: Matrix, height: float) -> None:
        m, n = base.shape
        super().__init__((m, n + m), base.usage)
        self.cheap_columns, self.cheap_scans = base.cheap_columns, base.cheap_scans
        self.foreign = base.foreign
        self.base, self.height, self._split = base, height, n
        self._halves: dict[Ranking, tuple[Ranking, Ranking]] = {}

    @property
    def column_entries(self) -> float:
        return self.base.column_entries

    def fits(self, count: int) -> bool:
        return self.base.fits(min(count, (1 + _SLACKS_PER_DENSE_COLUMN) * self._split))

    def correlate(self, vectors: Array) -> Array:
        return np.hstack([self.base.correlate(vectors), self.height * vectors])

    def matvec(self, x: Array) -> Array:
        return self.base.matvec(x[: self._split]) + self.height * x[self._split :]

    def combine(self, columns: Indices, values: Array) -> Array:
        own = columns < self._split
        slacks = np.zeros(self.shape[0])
        slacks[columns[~own] - self._split] = self.height * values[~own]
        return self.base.combine(columns[own], values[own]) + slacks

    def gather(self, columns: Indices) -> Columns:
        own, slack = np.flatnonzero(columns < self._split), np.flatnonzero(columns >= self._split)
        left, rows = self.base.gather(columns[own]), columns[slack] - self._split
        if not slack.size:
            return left
        m, usage = self.shape[0], _SharedUsage(self.usage, own.size / columns.size)
        if isinstance(left, SparseColumns):
            entries = left.matrix
        elif slack.size > _SLACKS_PER_DENSE_COLUMN * own.size:
            entries = scipy.sparse.csc_array(left.dense())
        else:
            lines = np.zeros((columns.size, m))
            lines[own], lines[slack, rows] = left.dense().T, self.height
            return DenseColumns.of(lines, np.arange(columns.size), usage)
        units = np.full(slack.size, self.height), rows, np.arange(slack.size + 1)
        both = scipy.sparse.hstack([entries, scipy.sparse.csc_array(units, (m, slack.size))], "csc")
        return SparseColumns.of(both[:, np.argsort(np.concatenate([own, slack]))], usage)

    def scan(self, queries: Sequence[Query]) -> list[Scan]:
        """A is scanned where it lives, and the slacks here."""
        halves = [self._halved(query.ranking) for query in queries]
        scans = self.base.scan(
            [query._replace(ranking=left) for query, (left, _) in zip(queries, halves, strict=True)]
        )
        answers = []
        for query, (_, right), scan in zip(queries, halves, scans, strict=True):
            slacks = self.height * query.vector
            found = shortlist(slacks, query._replace(ranking=right), self._split)
            whole = None if scan.correlations is None else np.append(scan.correlations, slacks)
            answers.append(Scan(query.vector, merge([scan.found, found], query.count), whole))
        return answers

    def _halved(self, ranking: Ranking) -> tuple[Ranking, Ranking]:
        # The same objects each time, so that a cluster receives their n-vectors only once.
        if ranking not in self._halves:
            left, right = slice(self._split), slice(self._split, None)
            self._halves[ranking] = ranking.take(left), ranking.take(right)
        return self._halves[ranking]

    def visit(
        self,
        visitor: Visitor[Output],
        columns: Indices,
        own: Callable[[slice], Any],
        shared: Any = None,
    ) -> list[Output]:
        # In turn, because the base may be an operator or a cluster, which one thread must call.
        pieces = even_slices(columns.size, self._pieces(columns.size))
        return [visitor(self.gather(columns[piece]), own(piece), shared) for piece in pieces]

    def moments(self, weights: Array | None = None) -> Moments:
        means, squares = self.base.moments(weights)
        weights = np.ones(self.shape[0]) if weights is None else weights
        shares = weights / weights.sum()
        return Moments(
            np.append(means, self.height * shares),
            np.append(squares, self.height**2 * weights * (1 - shares)),
        )

    def column_norms(self) -> Array:
        return np.append(self.base.column_norms(), np.full(self.shape[0], self.height))

    def refuse_non_finite(self) -> NoReturn:
        self.base.refuse_non_finite()
