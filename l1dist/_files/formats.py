"""Which format a file has, told by its content."""

import re
import zipfile
from itertools import islice
from typing import Literal

from l1dist._errors import InputError
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import first_bytes, open_binary, read_lines

Format = Literal["text", "xlsx", "parquet", "svmlight", "mtx", "npy", "npz", "mat", "hdf5"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SVMLIGHT = re.compile(r"\s*([-+.,\deE]+\s+)?(qid|-?\d+):[^\s:,;]+(\s|$)")


def detect(path: FilePath, options: ReadOptions) -> Format:
    """The format of the file, inside any compression."""
    start = first_bytes(path, 1024)
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if _HDF5 in (start[:8], start[512:520]):
        return "hdf5"
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    if start.startswith(b"PK\3\4"):
        with open_binary(path) as file:
            members = zipfile.ZipFile(file).namelist()
        if "[Content_Types].xml" in members:
            return "xlsx"
        if any(member.endswith(".npy") for member in members):
            return "npz"
        raise InputError("it is a zip archive, but neither .xlsx nor .npz; unpack it")
    for _, line in islice(read_lines(path, options.encoding, options.skip_rows), 1000):
        line = line[:200].lstrip()
        if line.lower().lstrip("%").startswith("matrixmarket"):
            return "mtx"
        if _SVMLIGHT.match(line) and not options.delimiter:
            return "svmlight"
        if not line.startswith("#") and len(line.partition("#")[0].split()) > 1:
            break  # a label alone may be an empty svmlight row, but this is a table
        if not re.match(r"#|[-+.\deE]+\s*(#|$)", line):
            break
    return "text"
