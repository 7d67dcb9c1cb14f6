"""A graph's links, and the layouts that the solvers derive from them, each made once."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from l1dist._kernels import pagerank_push as push
from l1dist._kernels import pagerank_single as single
from l1dist._kernels.pagerank_local import OutLinks
from l1dist._kernels.pagerank_sweeps import InLinks, reverse
from l1dist._typing import Array

if TYPE_CHECKING:
    from l1dist._store.graph import Address

Layout = TypeVar("Layout")


class Links:
    """Weighted out-links, as given: rows are normalised only when a solver reaches them.

    Any number of threads may share one. If it is mapped from `store`, it travels to a worker as
    that address alone.
    """

    def __init__(self, arrays: tuple[Array, Array, Array], store: Address | None = None) -> None:
        # One set of types, read-only as a mapped file is, so that each kernel compiles once.
        types = (np.int64, np.int32, np.float64)
        views = [np.ascontiguousarray(a, t).view() for a, t in zip(arrays, types, strict=True)]
        for view in views:
            view.flags.writeable = False
        self.out = OutLinks(*views)
        self.size = len(self.out.indptr) - 1
        self.store = store
        self.patch_room = 2**12
        """The size of patch that earlier seeds needed, which spares later ones false starts."""
        self._lock = threading.RLock()
        self._layouts: dict[str, tuple[object, Any]] = {}
        self._idle: list[push.Scratch] = []

    def in_links(self, alpha: float) -> InLinks:
        """αHᵀ, for the sweeps of a block."""
        return self._layout("in_links", lambda: reverse(*self.out, alpha), alpha)

    def profile(self) -> push.Profile:
        return self._layout("profile", lambda: push.profile(self.out))

    def condensed(self) -> single.Condensed:
        return self._layout("condensed", self._condense)

    @contextmanager
    def scratch(self) -> Iterator[push.Scratch]:
        """Zeroed arrays for one thread. They are kept for the next, unless an error soils them."""
        with self._lock:
            scratch = self._idle.pop() if self._idle else push.empty_scratch(self.size)
        yield scratch
        self._idle.append(scratch)

    def _layout(self, name: str, build: Callable[[], Layout], variant: object = None) -> Layout:
        with self._lock:
            if name not in self._layouts or self._layouts[name][0] != variant:
                self._layouts[name] = variant, build()
            return self._layouts[name][1]

    def _condense(self) -> single.Condensed:
        component = single.components(self.out)
        counts = single.count_inflow(self.out, component)
        order = np.lexsort((-counts[:, 0], -component))
        even = bool(self.profile().even.all())
        return single.condense(self.out, component, counts, order, even)

    def __sizeof__(self) -> int:
        return 0 if self.store else sum(part.nbytes for part in self.out)

    def __reduce__(self) -> tuple[Any, ...]:
        return (mapped, (self.store,)) if self.store else (Links, (tuple(self.out),))


def mapped(store: Address) -> Links:
    from l1dist._store.graph import map_links

    return Links(map_links(store), store)
