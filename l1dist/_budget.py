"""How much memory a solve may take for itself, beside its input."""

import time
from collections.abc import Callable
from functools import lru_cache

from l1dist._execution.cluster import setting
from l1dist._execution.threads import current_worker
from l1dist._files.limits import memory_bytes

Room = Callable[[float], bool]
"""Whether so many bytes may be held."""

_MOMENT_SECONDS = 0.25
ALWAYS_ALLOWED = 64_000_000
"""So little that nobody need be asked: reading the settings takes longer than filling it."""


def configured_budget() -> int | None:
    """`l1dist.coordinator-memory` in Dask's configuration, in bytes."""
    from dask.utils import parse_bytes

    budget = setting("coordinator-memory", None)
    return None if budget is None else int(parse_bytes(budget))


def spare_memory() -> float:
    """As it was within the last moment: a solve asks often, and the system answers slowly."""
    return _spare_memory(time.monotonic() // _MOMENT_SECONDS)


@lru_cache(maxsize=1)
def _spare_memory(moment: float) -> float:
    """Half of what this process could still take: of the machine, its container or its worker."""
    import psutil

    worker = current_worker()
    limit = (worker and worker.memory_manager.memory_limit) or memory_bytes()
    used = psutil.Process().memory_info()
    private = used.rss - getattr(used, "shared", 0)  # mapped pages can be dropped
    return float(min(psutil.virtual_memory().available, limit - private)) / 2


def may_hold(total: float, held: float = 0.0) -> bool:
    """Whether a solve that has `held` bytes for some purpose may have `total` for it."""
    if total <= ALWAYS_ALLOWED:
        return True
    budget = configured_budget()
    return total <= (held + spare_memory() if budget is None else budget)
