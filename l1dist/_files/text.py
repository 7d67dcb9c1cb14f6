"""From bytes to lines: compression and encodings, told by content and never by name."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeAlias

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._files.options import FilePath

Line: TypeAlias = tuple[int, str]
"""A line's number, from 1, and its text."""

BLOCK_CHARACTERS = 2**21

_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The five bytes that the code page leaves out keep their own value, so no two labels merge.
_WINDOWS_1252 = {
    0xDC00 + k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 256)
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def _or_windows_1252(text: str, path: FilePath, advice: str = "give its --encoding") -> str:
    """`text`, with the bytes that were not UTF-8 read in the commonest legacy code page."""
    if text.isascii() or not _UNDECODED.search(text):
        return text
    warnings.warn(
        f"{path} is not UTF-8, so it is read as Windows-1252; if names come out wrong, {advice}",
        UnicodeWarning,
        stacklevel=1,  # one place, so that it is shown once for each file
    )
    return text.translate(_WINDOWS_1252)


class _FileError(InputError):
    """An `InputError` that already names its file."""


@contextmanager
def reading(path: FilePath) -> Iterator[None]:
    """Report whatever goes wrong inside as an `InputError` that names the file."""
    try:
        yield
    except _FileError:
        raise
    except InputError as error:
        raise _FileError(f"{path}: {error}") from None
    except UnicodeError as error:
        raise _FileError(f"{path}: cannot decode it ({error}); give its --encoding") from None
    except (ImportError, Warning):
        raise
    except MemoryError:
        raise _FileError(f"{path} does not fit in memory; see `l1dist ingest`") from None
    except Exception as error:  # the formats' libraries raise every kind of error on damage
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error!r:.200})"
        raise _FileError(f"cannot read {path}: {cause}") from error


def open_binary(path: FilePath) -> IO[bytes]:
    """The file's bytes, decompressed."""
    with open(path, "rb") as file:
        if not file.seekable():
            raise InputError("a pipe cannot be read twice; save the data to a file")
        start = file.read(10)
    opener = next((how for magic, how in _COMPRESSIONS.items() if re.match(magic, start)), open)
    return opener(path, "rb")


def first_bytes(path: FilePath, count: int = 2**16) -> bytes:
    """The start of the decompressed file."""
    with open_binary(path) as file:
        return file.read(count)


def _open_text(path: FilePath, encoding: str | None) -> IO[str]:
    start = first_bytes(path, 4096)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), encoding)
    if encoding is None and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 8 or min(even, odd) > len(start) / 8:
            raise InputError("it is neither text nor a known binary format")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}") from None
    errors = "strict" if encoding else "surrogateescape"
    return io.TextIOWrapper(open_binary(path), encoding or "utf-8", errors)


def read_text(path: FilePath, encoding: str | None = None, *, limited: bool = True) -> str:
    """The whole text, with "\\n" ending its lines."""
    with reading(path), _open_text(path, encoding) as file:
        text = file.read(limits.MAX_TEXT_CHARACTERS + 1 if limited else -1)
        if limited and len(text) > limits.MAX_TEXT_CHARACTERS:
            raise InputError(f"it is over the limit of {limits.MAX_TEXT_CHARACTERS:,} characters")
    return _or_windows_1252(text.lstrip("\ufeff").rstrip("\x1a"), path, "save it as UTF-8")


def read_lines(path: FilePath, encoding: str | None, skip: int = 0) -> Iterator[Line]:
    """The lines after the first `skip` that hold more than white space."""
    limit = limits.MAX_LINE_CHARACTERS
    with _open_text(path, encoding) as file:
        for number, line in enumerate(iter(lambda: file.readline(limit), ""), 1):
            if len(line) == limit:
                raise InputError(f"line {number} is over the limit of {limit:,} characters")
            line = line.strip("\n\ufeff\x1a")  # joined files have marks inside; DOS ends with ^Z
            line = line if line.isascii() else _or_windows_1252(line, path)
            if number > skip and line and not line.isspace():
                yield number, line


def in_blocks(lines: Iterable[Line], characters: int = BLOCK_CHARACTERS) -> Iterator[list[Line]]:
    """`lines` in lists of about so many characters."""
    block, size = [], 0
    for line in lines:
        block.append(line)
        size += len(line[1]) + 32  # a short line costs more than its characters
        if size >= characters:
            yield block
            block, size = [], 0
    if block:
        yield block
