"""What `ingest` is given, as a `Source`: a data file, streamed where it can be, or any matrix."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from l1dist._api.sources import Source, recognise
from l1dist._errors import InputError
from l1dist._execution.progress import reporting
from l1dist._files.data import read_data
from l1dist._files.factors import Encoding
from l1dist._files.formats import is_store
from l1dist._files.options import FilePath, ReadOptions
from l1dist._files.pairing import Key, Rows
from l1dist._files.phenotypes import phenotype_table, read_trait
from l1dist._files.streaming import left_out, stream_rows
from l1dist._files.survey import Faults
from l1dist._files.vectors import open_vector
from l1dist._store.plink_files import plink_paths
from l1dist._store.spill import Spill


def read_source(
    source: Any,
    b: Any,
    reading: ReadOptions,
    spill: Spill,
    *,
    progress: bool,
    storage_options: dict[str, Any] | None,
    say: Callable[[str], None],
) -> Source:
    """The source with its own b, or with that of the file `b`. Streamed rows go to `spill`."""
    b_path = b if isinstance(b, str | os.PathLike) else None
    if not isinstance(source, str | os.PathLike) or plink_paths(source) or is_store(source):
        return _with_b(recognise(source, storage_options), b_path, reading)
    if b is not None and b_path is None and reading.drop_missing:
        raise InputError("with drop_missing, b must be in a file, so that it loses the same rows")
    stream = stream_rows(source, b_path, reading)
    if stream is None:
        data = read_data(source, b_path, reading, need_b=False)
        say(f"{source}: {data.summary}")
        rows = None if b is None or b_path else _labels(data.rows)
        return Source(recognise(data.A).data, data.b, data.names, rows, encoding=data.encoding)
    responses: list[Any] = []
    with reporting("reading", None, progress) as reported:
        for block, response in stream:
            spill.add(spill.shape[0], 0, block)
            responses.append(response)
            reported.advance(note=f"{spill.shape[0]:,} rows")
    shape = "{} rows x {} columns".format(*spill.shape)
    say(f"{source}: {'; '.join([shape, *stream.notes, *left_out(stream.kept)])}")
    own = np.concatenate(responses) if stream.has_b and responses else None
    rows = None if b is None or b_path else _labels(stream.rows)
    return Source(spill, own, stream.names, rows, encoding=stream.encoding)


def _labels(rows: Rows) -> Any:
    """A file's row names, to which a labelled b is held."""
    keys = [key for key in rows.read_keys() if key.certain]
    return list(keys[-1].names) if keys else None


def _with_b(found: Source, b_path: FilePath | None, reading: ReadOptions) -> Source:
    if reading.dummies or reading.categorical or reading.drop_missing or reading.transpose:
        raise InputError(
            "dummies, categorical, drop_missing and transpose apply to data files only"
        )
    if b_path is None:
        if found.annotations is not None and reading.target and not reading.drop:
            return replace(found, b=found.annotation(reading.target))
        if replace(reading, classes=None) != ReadOptions():
            raise InputError("target and drop apply to data files only")
        return found
    if found.cohort is not None:
        b, encoding = read_trait(phenotype_table(b_path, reading, found.cohort.people), reading)
        return replace(found, b=b, encoding=encoding)
    labels = found.row_labels
    keys = (
        [Key(str(labels.name or ""), list(map(str, labels)))] if hasattr(labels, "equals") else []
    )
    rows, faults = Rows(lambda: keys), Faults()
    vector = open_vector(b_path, reading, rows)
    b, _ = vector.along(rows, reading, faults)
    faults.without("--drop-missing").refuse()
    return replace(found, b=b, encoding=Encoding(classes=vector.classes))
