"""Making a store cold, on Linux, without root and without touching other files."""

import os
from pathlib import Path


def files(folder):
    return sorted(path for path in Path(folder).rglob("*") if path.is_file())


def drop_from_cache(folder):
    os.sync()
    for path in files(folder):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
