"""Which format a file has, told by its content."""

import json
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Literal

from l1dist._errors import InputError
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import first_bytes, open_binary, read_lines

Format = Literal[
    "text", "xlsx", "parquet", "svmlight", "mtx", "npy", "npz", "mat", "hdf5", "r", "10x", "anndata"
]
"""Arrow's files all count as "parquet": Feather too, and a folder of parts."""

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SVMLIGHT = re.compile(r"\s*([-+.,\deE]+\s+)?(qid|-?\d+):[^\s:,;]+(\s|$)")
_R = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
)
_GRAPH = re.compile(rb"^\s*graph\s*\[|<graphml|<gexf|^\*vertices\s", re.I | re.M)
_BY_PANDAS = "in pandas, read it by {} and save it by to_parquet"
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or encrypted workbook; save it as .xlsx or CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "OpenDocument; save it as .xlsx or CSV",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": "from Stata; " + _BY_PANDAS.format("read_stata"),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file; " + _BY_PANDAS.format("read_sas"),
    rb"\$FL[23]": "an SPSS file; " + _BY_PANDAS.format("read_spss"),
    rb"ORC[\0-\x08\x0a-\x1f]\0|ORC\n\x06": "ORC; " + _BY_PANDAS.format("read_orc"),
    rb"SQLite format 3\0": "an SQLite database; export the table as CSV",
    rb"Obj\x01": "an Avro file; save it as Parquet or CSV",
    rb"CDF[\x01\x02\x05]": "classic netCDF; open it with xarray, and pass l1dist the variable",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save it by to_parquet or numpy.save",
    rb"\x6c\x1b[\x01\x02\x10]": "a PLINK file; give it uncompressed, as NAME.bed or NAME.pgen",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it by zstd -d",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "an archive; unpack it",
    rb"%PDF-\d": "a PDF; export the table as CSV",
    rb"(?i)\s*<(!doctype html|html)": "a web page; download the raw file instead",
    rb"\s*(\[\s*)?\{\s*\"[^\"]*\"\s*:": "JSON; " + _BY_PANDAS.format("read_json"),
    rb"(?i)(\s*%[^\n]*\n)*+\s*@relation\s": "ARFF; convert it to CSV by scipy.io.arff",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data by git lfs pull",
}


def is_store(location: FilePath) -> bool:
    """Whether this is for Zarr to open, and not a data file or a folder of such."""
    path = Path(location)
    if "://" in os.fspath(location):
        return True
    if not path.exists():
        return path.suffix == ".zarr"
    return path.is_dir() and folder_format(path) is None


def folder_format(folder: Path) -> Format | None:
    """The format of a folder of data files; None for any other, such as a store."""
    for name in ("zarr.json", ".zattrs"):
        with suppress(OSError, ValueError, AttributeError):
            attributes = json.loads((folder / name).read_bytes())
            kind = attributes.get("attributes", attributes).get("encoding-type")
            return "anndata" if kind == "anndata" else None
    if any((folder / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")):
        return None
    if tenx_matrices(folder):
        return "10x"
    if next(parquet_parts(folder), None):
        return "parquet"
    if table := next(folder.glob("*.[ct]sv*"), None):
        raise InputError(f"{folder} is a folder; give one of its files, such as {table}")
    return None


def tenx_matrices(folder: Path) -> list[Path]:
    return sorted(p for p in folder.glob("*matrix.mtx*") if not p.name.startswith("."))


def parquet_parts(folder: Path) -> Iterator[Path]:
    """The Parquet files in a folder and in its `column=value` folders, but not its notes."""
    for path in folder.iterdir():
        if path.name.startswith(("_", ".")):
            continue
        if path.is_dir():
            yield from parquet_parts(path) if "=" in path.name else ()
        elif path.suffix in (".parquet", ".parq", ".pq") or (
            not path.suffix and first_bytes(path, 4) == b"PAR1"
        ):
            yield path


def refuse_graph(path: FilePath) -> None:
    if _GRAPH.search(first_bytes(path, 1024)):
        raise InputError("it is a graph, and no table; `l1dist pagerank` takes graphs")


def detect(path: FilePath, options: ReadOptions) -> Format:
    """The format of the file, inside any compression."""
    if Path(path).is_dir():
        if kind := folder_format(Path(path)):
            return kind
        raise InputError("it is a folder, but not of Parquet parts, 10x files or AnnData")
    start = first_bytes(path, 1024)
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith((b"PAR1\x15", b"ARROW1\0", b"FEA1\0", b"\xff\xff\xff\xff")):
        return "parquet"
    if _R.match(start):
        return "r"
    if _HDF5 in (start[:8], start[512:520]):
        return "hdf5"
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    for magic, what in _NOT_READ.items():
        if re.match(magic, start, re.S):
            raise InputError(f"it is {what}")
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
