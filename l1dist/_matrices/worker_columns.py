"""The columns that a worker keeps between visits. A worker that lacks them reads them again."""

import threading
import weakref
from dataclasses import replace

import numpy as np

from l1dist._matrices.cache import ColumnCache
from l1dist._matrices.columns import Columns, Usage
from l1dist._matrices.dense_lines import compilable
from l1dist._matrices.pool import Fetch, Pool
from l1dist._store.matrix import MatrixStore
from l1dist._store.read_cache import memory_limit
from l1dist._typing import Indices

_SHARE = 0.3  # of a worker's memory; Dask starts to spill at twice that


class WorkerColumns:
    """They are of the store last visited, and go when that is closed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: weakref.WeakKeyDictionary[MatrixStore, Pool | ColumnCache]
        self._kept = weakref.WeakKeyDictionary()

    def gather(self, store: MatrixStore, columns: Indices, fetch: Fetch, usage: Usage) -> Columns:
        (m, n), room = store.shape, _SHARE * memory_limit()
        with self._lock:
            if store not in self._kept:
                self._kept.clear()
                capacity = min(n, int(room / (m * store.dtype.itemsize)))
                pooled = not store.sparse and compilable(np.empty(0, store.dtype))
                self._kept[store] = Pool(m, store.dtype, capacity) if pooled else ColumnCache(usage)
            kept = self._kept[store]
            if isinstance(kept, Pool):
                return kept.gather(columns, fetch, usage)
            gathered = kept.gather(columns, fetch, lambda count: 36 * count * store.nnz <= n * room)
        return replace(gathered, usage=usage)  # type: ignore[type-var]


WORKER_COLUMNS = WorkerColumns()
