"""Parquet tables, a block of rows at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._files.columns import is_index_name
from l1dist._files.layout import Layout
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.text import open_binary
from l1dist._typing import Array


class ParquetTable:
    """A Parquet file; the index that pandas stores in it counts as row names."""

    may_be_decimal_commas = False

    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        import pyarrow.parquet

        self._path = path
        with open_binary(path) as file:
            table = pyarrow.parquet.ParquetFile(file)
            schema, self.rows = table.schema_arrow, table.metadata.num_rows
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [
            j
            for j, name in enumerate(schema.names)
            if name in stored or not name or is_index_name(name) or (options.row_names and j == 0)
        ]
        labels = [name.strip() for name in schema.names]
        self.layout = Layout(labels, True, [] if options.row_names is False else index, [], [])

    def batches(self, used: list[int], rows: int) -> Iterator[tuple[int, list[Any]]]:
        """The number of each batch's first row, from 1, and its Arrow columns; none has a null."""
        import pyarrow.parquet

        first = 1
        with open_binary(self._path) as file:
            table = pyarrow.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
            for batch in table.iter_batches(rows, use_threads=False):
                for j in used:
                    if batch.column(j).null_count:
                        row = first + batch.column(j).to_pylist().index(None)
                        raise self._fault(row, j, "missing value")
                yield first, [batch.column(j) for j in used]
                first += len(batch)

    def blocks(self, used: list[int], characters: int, *, finite: bool) -> Iterator[Array]:
        """The columns `used`, as float64. Infinity is let through only if not `finite`."""
        # Each batch has a cost for each column, which a few rows of a wide table would not repay.
        rows = max(characters // (8 * len(self.layout.labels)), 64)
        for first, columns in self.batches(used, rows):
            block = np.column_stack(
                [self.numbers(column, first, j) for column, j in zip(columns, used, strict=True)]
            )
            bad = ~np.isfinite(block) if finite else np.isnan(block)
            if bad.any():
                i, k = np.argwhere(bad)[0]
                raise self._fault(first + i, used[k], f"missing or infinite value {block[i, k]}")
            yield block

    def numbers(self, column: Any, first: int, j: int) -> Array:
        """An Arrow column as float64."""
        from pyarrow import types

        if types.is_dictionary(column.type):
            column = column.dictionary_decode()
        kinds = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if not any(is_kind(column.type) for is_kind in kinds):
            raise self._fault(first, j, f"its type is {column.type}, not a number")
        return column.to_numpy(zero_copy_only=False).astype(np.float64)

    def _fault(self, row: int, j: int, cause: str) -> InputError:
        label = self.layout.labels[j]
        return InputError(
            f"row {row}, column {label!r}: {cause}; correct it, or leave the column out with "
            f"--drop {label!r}"
        )


def as_labels(values: list[Any]) -> list[str]:
    """A column's values as text. pandas turns integers to floats unasked, so 7.0 is 7."""
    if any(value != value or value == "" for value in values):
        raise InputError("a node's label is missing")
    return [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values]
