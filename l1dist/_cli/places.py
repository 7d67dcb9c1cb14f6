"""Files that a command is given by URL: fetched to read, and uploaded once written."""

import json
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from l1dist._cli.common import say
from l1dist._errors import InputError, redacted
from l1dist._files.options import FilePath

_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".npy", ".npz", ".mat", ".xlsx", ".h5ad")
_ROOT = "zarr.json"


def _objects(url: str, options: dict[str, Any] | None) -> Any:
    from l1dist._store.objects import Objects

    return Objects(url, options)


def _plain(location: str) -> str:
    return location.removeprefix("file://")


@dataclass(frozen=True)
class _Copy:
    """A local file that messages know by its URL."""

    path: str
    url: str

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return redacted(self.url)


def is_file(url: str, options: dict[str, Any] | None) -> bool:
    """Whether a URL is that of a file, and not of a store."""
    if (suffix := Path(url.rstrip("/").rpartition("/")[2]).suffix) in ("", ".zarr"):
        return False
    from l1dist._store.locations import filesystem

    system, path = filesystem(url, options)
    if not (found := system.isfile(path)) and suffix in _DATA_SUFFIXES and not system.isdir(path):
        raise InputError(f"there is no file at {url} that may be read")
    return bool(found)


def fetched(location: str, options: dict[str, Any] | None) -> FilePath:
    """A local copy, which lasts as long as the command, of a file at a URL; else `location`."""
    location = _plain(location)
    if "://" not in location or not is_file(location, options):
        return location
    from l1dist._store.locations import filesystem

    (system, path), name = filesystem(location, options), location.rpartition("/")[2]
    folder = click.get_current_context().with_resource(tempfile.TemporaryDirectory())
    copy = Path(folder, name.partition("?")[0])
    system.get_file(path, str(copy))
    return _Copy(str(copy), location)


@dataclass(frozen=True)
class Output:
    """A path or URL that was found fit to write to."""

    location: str
    options: dict[str, Any] | None = None

    @classmethod
    def checked(
        cls,
        location: str,
        suffixes: Collection[str] | None,
        inputs: Iterable[object],
        options: dict[str, Any] | None,
    ) -> "Output":
        """Refuse, before any long work, a place that holds an input or other data."""
        from l1dist._files.outputs import check_output

        output = cls(_plain(location).rstrip("/"), options)
        if "://" not in output.location:
            check_output(output.location, suffixes, inputs)
            root = Path(output.location, _ROOT)
            output._check_kind(root.read_bytes() if root.is_file() else None)
            return output
        if suffixes is not None and output.suffix not in suffixes:
            raise InputError(
                f"cannot write {location}: the name must end in {' or '.join(suffixes)}"
            )
        if output.location in [str(source).rstrip("/") for source in inputs]:
            raise InputError(f"cannot write {location}: it is also an input; choose another name")
        objects = _objects(output.location, options)
        if output.suffix == ".zarr" and objects.children():
            if (document := objects.get(_ROOT)) is None:
                raise InputError(f"cannot write {location}: it holds other files")
            output._check_kind(document)
        return output

    def _check_kind(self, document: bytes | None) -> None:
        """A result may take the place of another, but not of a matrix, a cube or the like."""
        if document is None:
            return
        kind = "Zarr store that l1dist did not write"
        with suppress(ValueError, KeyError, TypeError):
            kind = json.loads(document)["attributes"]["l1dist_kind"]
        if kind not in ("result", "path"):
            raise InputError(
                f"cannot write {self.location}: it holds a {kind}; choose another name"
            )

    @property
    def suffix(self) -> str:
        return Path(self.location).suffix.lower()

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A local path at which to write the file or folder."""
        if "://" not in self.location:
            yield Path(self.location)
        else:
            with tempfile.TemporaryDirectory() as folder:
                draft = Path(folder, f"output{self.suffix}")
                yield draft
                self._upload(draft)
        say(f"wrote {redacted(self.location)}")

    def _upload(self, draft: Path) -> None:
        objects = _objects(self.location, self.options)
        if draft.is_file():
            objects.put("", draft.read_bytes())
            return
        if not (old := objects.sizes()):
            _put_folder(draft, objects)
            return
        # An object store cannot swap folders, so a whole copy stands by while the old one goes.
        spare = _objects(f"{self.location}.{uuid.uuid4().hex[:8]}.partial", self.options)
        keys = _put_folder(draft, spare)
        objects.delete(_ROOT)
        objects.delete_all(old)
        _put_folder(draft, objects)
        spare.delete_all(keys)


def _put_folder(folder: Path, objects: Any) -> list[str]:
    """The root's document goes last, so that nothing opens until all is there."""
    from l1dist._store.objects import results

    keys = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    rest = [key for key in keys if key != _ROOT]
    results([objects.submit(objects.put, key, (folder / key).read_bytes()) for key in rest])
    objects.put(_ROOT, (folder / _ROOT).read_bytes())
    return keys
