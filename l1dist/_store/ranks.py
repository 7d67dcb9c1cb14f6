"""PageRank results as a Zarr group that grows seed by seed.

Along `entry` lie `row`, `rank`, `column` and `score`; `row` and `column` index the coordinates
`seed` and `node`. The attributes `seeds_done` and `entries_done` are written last, so whatever an
interrupted run left beyond them is discarded.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from l1dist._errors import InputError
from l1dist._files.outputs import replacing
from l1dist._store.graph_arrays import (
    CHUNK,
    add_vector,
    open_stamped,
    whole,
)
from l1dist._store.groups import consolidate, damage_reported
from l1dist._store.stamp import stamp
from l1dist._typing import Array

_ENTRIES = {"row": np.int64, "rank": np.int32, "column": np.int32, "score": np.float64}
_BLANK_FACTS = {"error": np.nan, "dropped": np.nan, "gap": np.nan, "converged": False}


class RankStore:
    """The store of one run, made afresh or taken up where it stopped.

    `settings` become attributes; their `fingerprint` tells this run from any other.
    """

    def __init__(self, path: Path, settings: Mapping[str, Any], seeds: Array, nodes: Array) -> None:
        self.path = path
        if not (path / "zarr.json").exists():
            _create(path, settings, seeds, nodes)
        self._group = open_stamped(path, "pagerank", "r+")
        if self._group.attrs.get("fingerprint") != settings["fingerprint"]:
            raise InputError(
                f"{path} holds a run with another graph, other seeds or other settings; "
                "delete it, or choose another name"
            )
        with damage_reported(path):
            self.seeds_done: int = self._group.attrs["seeds_done"]
            self._entries_done: int = self._group.attrs["entries_done"]
            self._check_progress(len(seeds))
            for name in _ENTRIES:
                self._group[name].resize((self._entries_done,))
            names = (*_ENTRIES, *_BLANK_FACTS, "seed", "node")
            with zarr.config.set({"array.write_empty_chunks": True}):  # read as an array is opened
                self._arrays = {name: whole(self._group, name) for name in names}

    def _check_progress(self, n_seeds: int) -> None:
        """The counts must agree with the arrays, before anything beyond them is discarded."""
        group, seeds, entries = self._group, self.seeds_done, self._entries_done
        lengths = {group[name].shape[0] for name in _ENTRIES}
        finished = seeds == n_seeds and lengths == {entries}
        if min(lengths) < entries or seeds > n_seeds or (group.attrs["complete"] and not finished):
            raise ValueError("its arrays are not of the lengths that it records")
        if any(group[name].shape != (n_seeds,) for name in _BLANK_FACTS):
            raise ValueError("its arrays are not of the number of seeds")
        rows = group["row"]
        # An interrupted append may have lengthened `row` and not yet written to it: that reads 0.
        too_few = entries < rows.shape[0] and 0 < rows[entries] < seeds
        if too_few or (entries and rows[entries - 1] >= seeds):
            raise ValueError("its counts of seeds and of entries do not agree")
        if np.isnan(group["error"][:seeds]).any():
            raise ValueError("it counts a seed that has no result")

    def append(self, entries: Mapping[str, Array], facts: Mapping[str, Array]) -> None:
        """Add the next seeds' entries and facts, as one step that happens or does not."""
        seeds = slice(self.seeds_done, self.seeds_done + len(facts["error"]))
        with damage_reported(self.path):
            for name in _ENTRIES:
                self._arrays[name].append(entries[name])
            for name in _BLANK_FACTS:
                self._arrays[name][seeds] = facts[name]
        self.seeds_done = seeds.stop
        self._entries_done += len(entries["score"])
        self._group.update_attributes(
            {"seeds_done": self.seeds_done, "entries_done": self._entries_done}
        )

    def finish(self) -> dict[str, Array]:
        """Mark the store complete, and return the facts of every seed."""
        self._group.update_attributes({"complete": True})
        consolidate(str(self.path))
        with damage_reported(self.path):
            return {name: self._arrays[name][:] for name in _BLANK_FACTS}

    def entries(self) -> Iterator[dict[str, Array]]:
        """All entries, a chunk at a time; there is always one chunk at least."""
        with damage_reported(self.path):
            arrays = {name: whole(self._group, name) for name in _ENTRIES}
            for first in range(0, max(1, self._entries_done), CHUNK):
                yield {name: array[first : first + CHUNK] for name, array in arrays.items()}


def _create(path: Path, settings: Mapping[str, Any], seeds: Array, nodes: Array) -> None:
    progress = {"seeds_done": 0, "entries_done": 0, "complete": False}
    with replacing(path) as draft:
        attributes = {**stamp("pagerank"), **settings, **progress}
        group = zarr.create_group(str(draft), zarr_format=3, attributes=attributes)
        add_vector(group, "seed", "seed", seeds)
        add_vector(group, "node", "node", nodes)
        for name, blank in _BLANK_FACTS.items():
            add_vector(group, name, "seed", np.full(len(seeds), blank))
        for name, dtype in _ENTRIES.items():
            add_vector(group, name, "entry", np.empty(0, dtype))
