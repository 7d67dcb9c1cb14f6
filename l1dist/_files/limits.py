"""The limits on what is read, which docs/files.md states."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from l1dist._errors import InputError

MAX_LINE_CHARACTERS = 2**27
MAX_TEXT_CHARACTERS = 2**26
"""For a text that is read whole, such as a sweep specification."""
FREE_DIMENSION = 30_000_000
DIMENSION_PER_BYTE = 10
"""Empty rows and columns cost memory but no file space, so beyond FREE_DIMENSION of them the
file must be large in proportion."""
ENTRIES_PER_BYTE = 100_000
"""Beyond what compression achieves, for a plain Zarr array of over a billion entries."""
MEMORY_SHARE = 0.5
"""Blocks are joined by a copy, so a matrix may take this share of the memory."""


def memory_bytes() -> int:
    """The machine's memory, or the container's if that is less."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows; psutil comes with distributed
        import psutil

        total = psutil.virtual_memory().total
    return min([total, *_cgroup_limits()])


def _cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """The memory limits of this process's control group, such as a SLURM job's, and those above."""
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top = root / "memory" if controllers else root
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((top / folder / name).read_text())


def check_fits(nbytes: float, what: str) -> None:
    """Refuse to hold `nbytes` of `what` in memory if they do not fit."""
    allowed = MEMORY_SHARE * memory_bytes()
    if nbytes > allowed:
        raise InputError(
            f"{what} needs {nbytes / 1e9:.3g} GB or more, and the limit in memory is "
            f"{allowed / 1e9:.3g} GB; write it to a store with `l1dist ingest DATA STORE.zarr`, "
            "and use the store. It streams tables, Parquet, svmlight and .npy, but no other format"
        )


def check_declared(shape: tuple[int, ...], file_bytes: int, hint: str = "") -> None:
    """Refuse a sparse shape that is out of all proportion to the file that declares it."""
    allowed = FREE_DIMENSION + DIMENSION_PER_BYTE * file_bytes
    if max(shape) > allowed:
        raise InputError(
            f"it declares {max(shape):,} rows or columns, and the limit for a file of "
            f"{file_bytes:,} bytes is {allowed:,}{hint}"
        )


def check_stored(shape: tuple[int, ...], stored_bytes: int) -> None:
    """Refuse a Zarr array that is nearly all absent chunks, each of which would read as zeros."""
    check_declared(shape, stored_bytes)
    if shape[0] * shape[1] > ENTRIES_PER_BYTE * max(stored_bytes, 10_000):
        raise InputError(
            f"the Zarr array declares {shape[0]:,} x {shape[1]:,} entries but stores only "
            f"{stored_bytes:,} bytes; its chunks are missing, or it belongs in a sparse store"
        )
