"""Output files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from l1dist._errors import InputError


def check_output(
    path: str | os.PathLike[str], suffixes: Collection[str] | None, inputs: Iterable[object] = ()
) -> Path:
    """Refuse, before any long work, a path that could not be written or that holds other data."""
    target = Path(path)
    suffix = target.suffix.lower()
    if suffixes is not None and suffix not in suffixes:
        raise InputError(f"cannot write {target}: the name must end in {' or '.join(suffixes)}")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    for source in inputs if target.exists() else ():
        if (
            isinstance(source, str | os.PathLike)
            and Path(source).exists()
            and target.samefile(source)
        ):
            raise InputError(f"cannot write {target}: it is also an input; choose another name")
    is_store = suffixes is not None and suffix == ".zarr" and (target / "zarr.json").exists()
    if target.is_dir() and any(target.iterdir()) and not is_store:
        raise InputError(f"cannot write {target}: it is a folder with other files in it")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    return target


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path at which to write a file or a folder; it takes `target`'s place on success."""
    scratch = Path(
        tempfile.mkdtemp(prefix=f".{target.name}.", suffix=".partial", dir=target.parent)
    )
    try:
        draft = scratch / target.name
        yield draft
        if target.is_dir() or (draft.is_dir() and target.exists()):
            target.rename(scratch / "replaced")  # a folder cannot be swapped in one step
        draft.replace(target)
    finally:
        if (scratch / "replaced").exists() and not target.exists():  # the swap did not finish
            (scratch / "replaced").rename(target)
        shutil.rmtree(scratch, ignore_errors=True)


def csv_text(name: object) -> str:
    """`name` as a CSV field that a spreadsheet will not run as a formula."""
    text = str(name)
    if not text.startswith(("=", "+", "-", "@", "\t", "\r")):
        return text
    try:
        float(text)
    except ValueError:
        return "'" + text
    return text
