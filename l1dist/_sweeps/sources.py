"""Where a sweep's instances come from: a generator or a data file."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from l1dist import problems
from l1dist._errors import InputError, unknown
from l1dist._files.options import ReadOptions
from l1dist._store.groups import is_url, open_node
from l1dist._sweeps.names import load_function, table
from l1dist.problems import Instance


@dataclass(frozen=True)
class DataFile:
    """A generator with no arguments. Each worker reads the file for itself."""

    path: str
    b_path: str | None
    options: ReadOptions

    def __call__(self) -> Instance:
        from l1dist._api.sources import recognise
        from l1dist._files.data import read_data
        from l1dist._files.vectors import read_response

        b: Any
        if self._is_store:
            A, b = self.path, recognise(self.path).b
            b = b if self.b_path is None else read_response(self.b_path, self.options)
        else:
            data = read_data(self.path, self.b_path, self.options)
            A, b = data.A, data.b
        return Instance(A, b)

    @property
    def _is_store(self) -> bool:
        return is_url(self.path) or Path(self.path).is_dir()

    def checksum(self) -> str:
        """Of the files' contents and a store's attributes, so that a resumed sweep sees edits."""
        total = hashlib.sha256()
        if self._is_store:
            total.update(repr(dict(open_node(self.path).attrs)).encode())
        for path in filter(None, [None if self._is_store else self.path, self.b_path]):
            try:
                with open(path, "rb") as file:
                    total.update(hashlib.file_digest(file, "sha256").digest())
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
        return total.hexdigest()


def find_generator(problem: Any, read: Any, folder: Path) -> Callable[..., Any]:
    """The function that the keys `problem` and `read` stand for."""
    builtin = [name for name in problems.__all__ if name != "Instance"]
    if isinstance(problem, str | Path) and problem not in builtin:
        if is_url(str(problem)) or (folder / problem).exists():
            keys = table("read", read or {}, ["b", *(field.name for field in fields(ReadOptions))])
            b_path = str((folder / keys.pop("b")).absolute()) if "b" in keys else None
            path = problem if is_url(str(problem)) else (folder / problem).absolute()
            try:
                return DataFile(str(path), b_path, ReadOptions(**keys))
            except TypeError as error:
                raise InputError(f"a value in read has the wrong type: {error}") from None
        if ":" not in str(problem):
            if Path(problem).suffix:
                raise InputError(f"there is no data file {folder / problem}")
            raise unknown("problem", problem, builtin)
    if read is not None:
        raise InputError("read applies only where problem is a data file")
    if isinstance(problem, str) and problem in builtin:
        problem = getattr(problems, problem)
    return load_function(problem, folder)


def as_instance(made: Any) -> Instance:
    """What a generator returned: an `Instance`, or its fields as a tuple or a dict."""
    if isinstance(made, Instance):
        return made
    if isinstance(made, tuple) and len(made) in (2, 3):
        return Instance(*made)
    if isinstance(made, dict):
        return Instance(**made)
    raise InputError(
        f"a problem must return an Instance, (A, b) or (A, b, x_true), not {type(made).__name__}"
    )
