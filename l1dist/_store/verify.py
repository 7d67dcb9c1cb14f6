"""Checking every chunk of a matrix store against its checksum."""

from l1dist._errors import StoreError
from l1dist._execution.progress import reporting
from l1dist._execution.threads import map_threads
from l1dist._store.chunks import Chunks
from l1dist._store.matrix import MatrixStore

_NAMED = 5


def verify(store: MatrixStore, show_progress: bool = False) -> int:
    """The number of chunks, all intact; otherwise raises an error that names the damaged ones."""
    chunks = [(array, number) for array in store.arrays.values() for number in range(array.count)]
    with reporting("verifying", len(chunks), show_progress) as progress:

        def fault(chunk: tuple[Chunks, int]) -> str:
            progress.advance()
            try:
                chunk[0].decode(chunk[1])
            except StoreError as error:
                return str(error).partition(" is damaged: ")[2]
            return ""

        faults = [text for text in map_threads(fault, chunks) if text]
    if faults:
        more = f"; and {len(faults) - _NAMED} more" if len(faults) > _NAMED else ""
        raise StoreError(f"{store.location} is damaged: {'; '.join(faults[:_NAMED])}{more}")
    return len(chunks)
