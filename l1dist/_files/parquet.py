"""Tables that Arrow reads: Parquet, a folder of its parts, Feather, and frames in memory."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import is_index_name
from l1dist._files.formats import parquet_parts
from l1dist._files.layout import Layout
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.table import Cells, Table
from l1dist._files.text import BLOCK_CHARACTERS, first_bytes, open_binary
from l1dist._typing import Array

Batches = Callable[[int], Iterator[Any]]
"""Gives record batches of at most so many rows."""


class ArrowTable(Table):
    """Typed columns; the index that pandas stores among them counts as row names."""

    typed = True

    def __init__(self, schema: Any, rows: int | None, read: Batches, options: ReadOptions) -> None:
        self._schema, self.rows, self._read = schema, rows, read
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [
            j
            for j, name in enumerate(schema.names)
            if name in stored or not name or is_index_name(name) or (options.row_names and j == 0)
        ]
        labels = [name.strip() for name in schema.names]
        self.layout = Layout(labels, True, [] if options.row_names is False else index, [], [])

    def first_cells(self, columns: list[int]) -> Sequence[Sequence[str]]:
        batch = next(filter(len, self._read(60)), None) if columns else None
        return [[] if batch is None else _texts(batch.column(j)) for j in columns]

    def text_columns(self, columns: list[int]) -> list[int]:
        types = self._schema.types
        return [j for j in columns if not _is_numeric(types[j])]

    def blocks(
        self, numeric: list[int], text: list[int], characters: int = BLOCK_CHARACTERS
    ) -> Iterator[Cells]:
        first = 1
        # Each batch has a cost for each column, which a few rows of a wide table would not repay.
        for batch in self._read(max(characters // (8 * len(self.layout.labels)), 64)):
            numbers = np.empty((len(numeric), len(batch)))
            for k, j in enumerate(numeric):
                numbers[k] = self.numbers(batch.column(j), first, j)
            texts = [_texts(batch.column(j)) for j in text]
            yield Cells(range(first, first + len(batch)), numbers.T, texts)
            first += len(batch)

    def batches(self, used: list[int], rows: int) -> Iterator[tuple[int, list[Any]]]:
        """The number of each batch's first row, from 1, and its Arrow columns; none has a null."""
        first = 1
        for batch in self._read(rows):
            for j in used:
                if batch.column(j).null_count:
                    row = first + batch.column(j).to_pylist().index(None)
                    raise self._fault(row, j, "missing value")
            yield first, [batch.column(j) for j in used]
            first += len(batch)

    def numbers(self, column: Any, first: int, j: int) -> Array:
        """An Arrow column as float64, with NaN for null."""
        if not _is_numeric(column.type):
            raise self._fault(first, j, f"its type is {column.type}, not a number")
        column = column.dictionary_decode() if hasattr(column, "dictionary") else column
        return column.to_numpy(zero_copy_only=False).astype(np.float64)

    def _fault(self, row: int, j: int, cause: str) -> InputError:
        label = self.layout.labels[j]
        return InputError(
            f"row {row}, column {label!r}: {cause}; correct it, or leave the column out with "
            f"--drop {label!r}"
        )


class ParquetTable(ArrowTable):
    """A Parquet or Feather file, or a folder of Parquet parts."""

    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        if Path(path).is_dir():
            super().__init__(*_parts(Path(path)), options)
        elif first_bytes(path, 4) == b"PAR1":
            super().__init__(*_parquet(path), options)
        else:
            super().__init__(*_feather(path), options)


def frame_table(frame: Any, options: ReadOptions) -> ArrowTable:
    """A pandas frame as a table."""
    import pyarrow

    table = pyarrow.Table.from_pandas(frame.rename(columns=str))
    return ArrowTable(table.schema, len(table), lambda rows: iter(table.to_batches(rows)), options)


def _parquet(path: FilePath) -> tuple[Any, int, Batches]:
    from pyarrow.parquet import ParquetFile

    def read(rows: int) -> Iterator[Any]:
        with open_binary(path) as file:
            table = ParquetFile(file, buffer_size=2**16, pre_buffer=False)
            yield from table.iter_batches(rows, use_threads=False)

    with open_binary(path) as file:
        table = ParquetFile(file)
        return table.schema_arrow, table.metadata.num_rows, read


def _feather(path: FilePath) -> tuple[Any, None, Batches]:
    from pyarrow import feather, ipc

    def opened(file: Any) -> tuple[Any, Iterator[Any]]:
        start = first_bytes(path, 4)
        if start == b"FEA1":
            table = feather.read_table(file)
            return table.schema, iter(table.to_batches())
        if start != b"ARRO":
            stream = ipc.open_stream(file)
            return stream.schema, iter(stream)
        reader = ipc.open_file(file)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))

    def read(rows: int) -> Iterator[Any]:
        with open_binary(path) as file:
            for batch in opened(file)[1]:
                batch.validate(full=True)  # the format has no checksum, and Arrow trusts offsets
                yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))

    with open_binary(path) as file:
        return opened(file)[0], None, read


def _parts(folder: Path) -> tuple[Any, int, Batches]:
    """The parts in the order of their numbers; folders named `column=value` give columns."""
    import pyarrow
    import pyarrow.dataset

    def numbered(part: Path) -> list[Any]:
        return [int(s) if k % 2 else s for k, s in enumerate(re.split(r"(\d+)", str(part)))]

    files = [str(part) for part in sorted(parquet_parts(folder), key=numbered)]
    dataset = pyarrow.dataset.dataset(files, partitioning="hive", partition_base_dir=str(folder))
    parts = list(dataset.get_fragments())
    schemas = [part.physical_schema for part in parts]
    for part, own in zip(parts, schemas, strict=True):
        if differing := set(own.names) ^ set(schemas[0].names):
            raise InputError(
                f"its parts {Path(parts[0].path).name} and {Path(part.path).name} are not of one "
                f"table: only one has the column {min(differing)!r}"
            )
    try:
        schema = pyarrow.unify_schemas([dataset.schema, *schemas], promote_options="permissive")
    except pyarrow.ArrowException as error:
        raise InputError(f"its parts are not of one table: {error}") from None

    def read(rows: int) -> Iterator[Any]:
        for part in parts:
            yield from part.to_batches(
                schema, batch_size=rows, batch_readahead=0, use_threads=False
            )

    return schema, dataset.count_rows(), read


def _is_numeric(kind: Any) -> bool:
    from pyarrow import types

    kind = kind.value_type if types.is_dictionary(kind) else kind
    tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null)
    return any(is_kind(kind) for is_kind in tests)


def _texts(column: Any) -> list[str]:
    values = column.to_pylist()
    return ["" if v is None or v != v else " ".join(str(v).splitlines()).strip() for v in values]


def as_labels(values: list[Any]) -> list[str]:
    """A column's values as text. pandas turns integers to floats unasked, so 7.0 is 7."""
    if any(value != value or value == "" for value in values):
        raise InputError("a node's label is missing")
    return [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values]
