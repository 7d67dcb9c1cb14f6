"""How much memory a solve may take for itself, beside its input."""

from l1dist._execution.threads import current_worker
from l1dist._files.limits import memory_bytes

ALWAYS_ALLOWED = 64_000_000
"""So little that nobody need be asked: reading the settings takes longer than filling it."""


def configured_budget() -> int | None:
    """`l1dist.coordinator-memory` in Dask's configuration, in bytes."""
    import dask.config
    from dask.utils import parse_bytes

    setting = dask.config.get("l1dist.coordinator-memory", None)
    return None if setting is None else int(parse_bytes(setting))


def spare_memory() -> float:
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
