"""The columns that a worker keeps between visits. A worker that lacks them reads them again."""

import threading
import weakref
from dataclasses import replace

from l1dist._matrices.cache import ColumnCache
from l1dist._matrices.columns import Columns, Usage
from l1dist._matrices.memory import LineForm
from l1dist._matrices.pool import Fetch, Pool
from l1dist._store.genotypes import ColumnStore
from l1dist._store.read_cache import memory_limit
from l1dist._typing import Indices

_SHARE = 0.3  # of a worker's memory; Dask starts to spill at twice that


class WorkerColumns:
    """They are of the store last visited, and go when that is closed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: weakref.WeakKeyDictionary[ColumnStore, Pool | ColumnCache]
        self._kept = weakref.WeakKeyDictionary()

    def gather(self, store: ColumnStore, columns: Indices, fetch: Fetch, usage: Usage) -> Columns:
        n, room = store.shape[1], _SHARE * memory_limit()
        with self._lock:
            if store not in self._kept:
                self._kept.clear()
                form = LineForm.of(store)
                self._kept[store] = (
                    Pool(form, min(n, int(room / form.nbytes))) if form else ColumnCache(usage)
                )
            kept = self._kept[store]
            if isinstance(kept, Pool):
                return kept.gather(columns, fetch, usage)
            gathered = kept.gather(columns, fetch, lambda count: 36 * count * store.nnz <= n * room)
        return replace(gathered, usage=usage)  # type: ignore[type-var]


WORKER_COLUMNS = WorkerColumns()
