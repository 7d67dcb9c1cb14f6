"""Numeric and sparse variables of MATLAB's version 5 files (those of `save -v6` and `-v7`).

SciPy's compiled reader trusts a file's type codes, and one damaged byte can crash the interpreter.
A file is a run of elements, each a tag (type, size) and its bytes; a variable is an element that
holds further elements: flags, shape, name and values. A struct's values are its fields' names,
and a variable for each.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files import limits
from l1dist._typing import Array

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 16: "u1", _MATRIX: "u1"}
_STRUCT_CLASS, _SPARSE_CLASS, _NUMERIC_CLASSES = 2, 5, range(5, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEADER_BYTES = 4096


def mat5_loaders(file: IO[bytes], file_bytes: int) -> dict[str, Callable[[], Any]]:
    """A function for each numeric variable that loads it."""
    order = "<" if file.read(128).endswith(b"IM") else ">"

    def load(start: int) -> Any:
        file.seek(start)
        return _variable(_elements(_body(file, order), order), file_bytes)

    loaders: dict[str, Callable[[], Any]] = {}
    start = 128
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(order + "II", tag)
        if kind not in (_MATRIX, _COMPRESSED):
            raise InputError(f"it is damaged at byte {start}")
        head = file.read(min(size, _HEADER_BYTES))
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _HEADER_BYTES)[8:]
        parts = _elements(memoryview(head), order)
        if head and (form := int(next(parts)[0]) & 0xFF) in (_STRUCT_CLASS, *_NUMERIC_CLASSES):
            next(parts)  # the shape
            name = next(parts).tobytes().decode("latin-1")  # MATLAB's own data has none
            if name and form == _STRUCT_CLASS:
                file.seek(start)
                loaders |= _fields(name, _body(file, order), order, file_bytes)
            elif name:
                loaders[name] = partial(load, start)
        start = file.seek(start + 8 + size)
    return loaders


def _fields(
    name: str, body: memoryview, order: str, file_bytes: int
) -> dict[str, Callable[[], Any]]:
    """The numeric variables in a variable: itself, or the fields of a single struct."""
    if not body:
        return {}
    parts = _elements(body, order)
    form = int(next(parts)[0]) & 0xFF
    if form in _NUMERIC_CLASSES:
        return {name: lambda: _variable(_elements(body, order), file_bytes)}
    if form != _STRUCT_CLASS or math.prod(next(parts).tolist()) != 1 or name.count(".") > 2:
        return {}
    _, width, names = next(parts), int(next(parts)[0]), next(parts).tobytes()
    found: dict[str, Callable[[], Any]] = {}
    for at in range(0, len(names), max(width, 1)):
        field = names[at : at + width].partition(b"\0")[0].decode("latin-1")
        found |= _fields(f"{name}.{field}", next(parts).data, order, file_bytes)
    return found


def _body(file: IO[bytes], order: str) -> memoryview:
    kind, size = struct.unpack(order + "II", file.read(8))
    limits.check_fits(size, "the variable")
    body = file.read(size)
    if kind == _MATRIX:
        return memoryview(body)
    _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(body, 8))
    limits.check_fits(size, "the variable")
    # Asking for a little more than is declared reaches the checksum.
    stream = zlib.decompressobj()
    body = stream.decompress(body, size + 64)
    if not stream.eof and len(body) != size + 8:
        raise InputError("it is damaged: a compressed variable does not have its declared size")
    return memoryview(body)[8:]


def _elements(body: memoryview, order: str) -> Iterator[Array]:
    at = 0
    while True:
        kind, size = struct.unpack_from(order + "II", body, at)
        if kind >> 16:  # up to four bytes share their tag's eight
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + -size % 8
        if kind not in _TYPES or start + size > len(body):
            raise InputError("it is damaged or cut short")
        dtype = np.dtype(order + _TYPES[kind])
        values = np.frombuffer(body, dtype, size // dtype.itemsize, start)
        yield values.astype(dtype.newbyteorder("="), copy=False)


def _variable(parts: Iterator[Array], file_bytes: int) -> Any:
    flags, shape, _ = int(next(parts)[0]), tuple(next(parts).tolist()), next(parts)

    def read_values() -> Array:
        real = next(parts)
        if not flags & _COMPLEX_FLAG:
            return real
        if len(imaginary := next(parts)) != len(real):
            raise InputError("it is damaged: the two parts of a complex variable differ in size")
        single = real.dtype == np.float32
        return real + imaginary.astype(np.complex64 if single else complex) * 1j

    if flags & 0xFF != _SPARSE_CLASS:
        values = read_values()
        if min(shape) < 0 or len(values) != math.prod(shape):
            raise InputError(f"it is damaged: a variable of shape {shape} has {len(values)} values")
        return values.reshape(shape, order="F")
    from scipy.sparse import csc_array

    limits.check_declared(shape, file_bytes)
    indices, indptr = next(parts), next(parts)
    nnz = int(indptr[-1])
    indices = indices[:nnz]
    # MATLAB tags a logical matrix's bytes as doubles, but all that it stores are true.
    values = read_values()
    if flags & _LOGICAL_FLAG and len(values) < len(indices):
        values = np.ones(len(indices), bool)
    return csc_array((values[:nnz], indices, indptr), shape=shape, copy=True)
