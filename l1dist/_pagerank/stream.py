"""Writing a long batch as it is solved, so that it needs little memory and can resume.

Ranks always stream to a Zarr store. For a CSV or NumPy file that store lies beside it, as
NAME.partial.zarr, until the run is complete and the file can appear whole.
"""

import csv
import hashlib
import shutil
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1dist._errors import StoreError
from l1dist._files.outputs import csv_text, replacing
from l1dist._pagerank.job import Answers, Job
from l1dist._pagerank.links import Links
from l1dist._pagerank.result import ranked_entries
from l1dist._pagerank.seeds import Seeds
from l1dist._store.ranks import RankStore
from l1dist._typing import Array

_SAVE_SECONDS = 2.0
_SAVE_ENTRIES = 2**21
_LABELS_AT_ONCE = 2**16


def fingerprint(graph: Links, labels: Array, seeds: Seeds, job: Job) -> str:
    """A digest of all that decides the answers. It must not change: stored runs resume by it."""
    digest = hashlib.sha256(f"({job!r}, {(len(seeds), graph.size)}, [".encode())
    for first in range(0, len(labels), _LABELS_AT_ONCE):
        listed = repr(labels[first : first + _LABELS_AT_ONCE].tolist())[1:-1]
        digest.update((", " * bool(first) + listed).encode())
    digest.update(b"])" if job.eps is None else f"], {job.eps!r})".encode())
    for part in (*graph.out, seeds.indptr, seeds.nodes.astype("i8"), seeds.weights):
        digest.update(part.data)
    return digest.hexdigest()


def stream(
    answers: Callable[[int], Generator[Answers, None, None]],
    out: Any,
    identity: str,
    job: Job,
    labels: Array,
    names: Array,
) -> tuple[dict[str, Array], Callable[[], sp.csr_array]]:
    """Write `answers(first seed not yet stored)` to `out`; return the facts and a reader."""
    target = Path(out).absolute()
    suffix = target.suffix.lower()
    path = target if suffix == ".zarr" else target.with_name(f"{target.name}.partial.zarr")
    settings = {name: value for name, value in asdict(job).items() if value is not None}
    store = RankStore(path, {**settings, "fingerprint": identity}, names, labels)
    with closing(answers(store.seeds_done)) as tasks:
        _save_all(store, tasks)
    facts, shape = store.finish(), (len(names), len(labels))
    read: Callable[[], sp.csr_array]
    if suffix == ".zarr":
        read = partial(_store_scores, store, shape)
        return facts, partial(_if_unchanged, path / "seed", _version(path / "seed"), read)
    with replacing(target) as draft:
        if suffix == ".csv":
            counts = _write_csv(draft, store, names, labels)
            read = partial(_csv_scores, target, counts, labels)
            # 1 and "1" read back alike.
            if labels.dtype == object and len(set(_fields(labels))) < len(labels):
                read = partial(sp.csr_array, _store_scores(store, shape))
        else:
            entries = _all_entries(store)
            _write_npz(draft, entries, facts, names, labels)
            read = partial(_matrix, entries, shape)
    shutil.rmtree(path)
    return facts, partial(_if_unchanged, target, _version(target), read)


def _save_all(store: RankStore, tasks: Iterable[Answers]) -> None:
    waiting: list[Answers] = []
    size, due = 0, time.monotonic() + _SAVE_SECONDS
    for answers in tasks:
        waiting.append(answers)
        size += answers.counts.sum()
        if size >= _SAVE_ENTRIES or time.monotonic() >= due:
            _save(store, waiting)
            waiting, size, due = [], 0, time.monotonic() + _SAVE_SECONDS
    if waiting:
        _save(store, waiting)


def _save(store: RankStore, parts: list[Answers]) -> None:
    counts, (columns,), (scores,), facts = Answers.chain(parts).in_one_piece()
    rank, column, score = ranked_entries(counts, columns, scores)
    row = np.repeat(store.seeds_done + np.arange(len(counts)), counts)
    store.append({"row": row, "rank": rank, "column": column, "score": score}, facts)


def _fields(labels: Array) -> Array:
    """What is written for each label; integers need no text made for them in advance."""
    if labels.dtype.kind in "iu":
        return labels
    return np.array([csv_text(label) for label in labels.tolist()], object)


def _write_csv(path: Path, store: RankStore, names: Array, labels: Array) -> Array:
    """Returns the number of lines of each seed."""
    seeds, nodes, counts = _fields(names), _fields(labels), np.zeros(len(names), np.int64)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["seed", "rank", "node", "score"])
        for part in store.entries():
            columns = seeds[part["row"]], part["rank"], nodes[part["column"]], part["score"]
            writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
            counts += np.bincount(part["row"], minlength=len(names))
    return counts


def _write_npz(
    path: Path, entries: dict[str, Array], facts: dict[str, Array], names: Array, labels: Array
) -> None:
    def plain(values: Array) -> Array:  # objects would be pickled
        return np.array(list(map(str, values))) if values.dtype == object else values

    arrays: dict[str, Any] = {"seed": plain(names), "node": plain(labels), **entries, **facts}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def _all_entries(store: RankStore) -> dict[str, Array]:
    parts = list(store.entries())
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _matrix(entries: dict[str, Array], shape: tuple[int, int]) -> sp.csr_array:
    return sp.csr_array((entries["score"], (entries["row"], entries["column"])), shape=shape)


def _store_scores(store: RankStore, shape: tuple[int, int]) -> sp.csr_array:
    return _matrix(_all_entries(store), shape)


def _csv_scores(path: Path, counts: Array, labels: Array) -> sp.csr_array:
    import pandas as pd
    from pyarrow import csv as arrow  # which, unlike pandas, reads every float back exactly

    kind = labels.dtype.name if labels.dtype.kind in "iu" else "string"
    table = arrow.read_csv(
        path,
        parse_options=arrow.ParseOptions(newlines_in_values=True),
        convert_options=arrow.ConvertOptions(
            column_types={"node": kind, "score": "float64"}, include_columns=["node", "score"]
        ),
    )
    entries = {
        "row": np.repeat(np.arange(len(counts)), counts),
        "column": pd.Index(_fields(labels)).get_indexer(table["node"].to_numpy()),
        "score": table["score"].to_numpy(),
    }
    return _matrix(entries, (len(counts), len(labels)))


def _version(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _if_unchanged(path: Path, version: Any, read: Callable[[], sp.csr_array]) -> sp.csr_array:
    if _version(path) != version:
        raise StoreError(
            f"cannot read the scores: {path} has been changed or removed since the run"
        )
    return read()
