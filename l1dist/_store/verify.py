"""Checking all of a matrix store: each chunk's checksum and seal, and each column's sketch."""

from collections.abc import Callable, Sequence
from functools import partial

from l1dist._errors import StoreError
from l1dist._execution.progress import reporting
from l1dist._execution.threads import map_threads
from l1dist._store.chunks import REINGEST
from l1dist._store.matrix import MatrixStore

_NAMED = 5


def verify(store: MatrixStore, show_progress: bool = False) -> int:
    """The number of chunks, all intact; otherwise raises an error that names the faults."""
    audits = [partial(store.audit, block) for block in range(store.edges.size - 1)]
    faults = _faults("verifying", audits, show_progress)
    chunks = [(array, number) for array in store.arrays.values() for number in range(array.count)]
    loads = [partial(array.load, k) for array, k in chunks if not array.has_checked(k)]
    faults = list(dict.fromkeys(faults + _faults("verifying the rest", loads, show_progress)))
    store.check_not_replaced()
    if faults:
        first, *others = (text.removesuffix(f"; {REINGEST}") for text in faults[:_NAMED])
        parts = [first, *(text.partition(": ")[2] for text in others)]
        if len(faults) > _NAMED:
            parts.append(f"and {len(faults) - _NAMED} more")
        if all(text.endswith(REINGEST) for text in faults):
            parts.append(REINGEST)
        raise StoreError("; ".join(parts))
    return len(chunks)


def _faults(label: str, checks: Sequence[Callable[[], object]], show_progress: bool) -> list[str]:
    with reporting(label, len(checks), show_progress) as progress:

        def fault(check: Callable[[], object]) -> str:
            progress.advance()
            try:
                check()
            except StoreError as error:
                return str(error)
            return ""

        return [text for text in map_threads(fault, checks) if text]
