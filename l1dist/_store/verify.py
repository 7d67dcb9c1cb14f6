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
    arrays = store.arrays.values()
    loads = [partial(array.load, number) for array in arrays for number in range(array.count)]
    _run(store, "verifying", loads, show_progress)
    audits = [partial(store.audit, block) for block in range(store.edges.size - 1)]
    _run(store, "comparing", audits, show_progress)
    store.check_not_replaced()
    return len(loads)


def _run(
    store: MatrixStore, label: str, checks: Sequence[Callable[[], object]], show_progress: bool
) -> None:
    with reporting(label, len(checks), show_progress) as progress:

        def fault(check: Callable[[], object]) -> str:
            progress.advance()
            try:
                check()
            except StoreError as error:
                return str(error)
            return ""

        faults = [text for text in map_threads(fault, checks) if text]
    if faults:
        first, *others = (text.removesuffix(f"; {REINGEST}") for text in faults[:_NAMED])
        parts = [first, *(text.partition(": ")[2] for text in others)]
        parts += [f"and {len(faults) - _NAMED} more"] * (len(faults) > _NAMED)
        parts += [REINGEST] * all(text.endswith(REINGEST) for text in faults)
        raise StoreError("; ".join(parts))
